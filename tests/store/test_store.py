import hashlib
import json
import os
import stat
import subprocess

import numpy as np
import pandas as pd
import pytest

from calib_tasks.errors import CalibError
from calib_tasks.store import (
    Approval,
    Attempt,
    DraftEntry,
    Event,
    Manifest,
    Record,
    Store,
    StoreUnavailable,
    parquet_bytes,
)
from calib_tasks.store.layout import name_folder
from calib_tasks.tables.cells import TEXT
from tests.store.publishing import NAME, publish, python, race, stored_files


def test_versions_are_numbered_and_chained(store, root):
    first, second = publish(store, "a"), publish(store, "b")
    assert store.history(NAME) == [first, second]
    assert (store.manifest(NAME), store.manifest(NAME, 1)) == (second, first)
    content = (root / "names/survey/versions/000001.json").read_bytes()
    assert (first.previous, second.previous) == (None, hashlib.sha256(content).hexdigest())
    assert first.digest == hashlib.sha256(b"".join(content.splitlines(keepends=True)[:-2])).hexdigest()
    assert store.read(second.outputs["report.html"]) == b"b: 2 after 1"
    assert store.locate(second.outputs["report.html"]).endswith(".html")
    assert {"python", "numpy"} <= set(first.packages)
    assert first.run.user and first.created.utcoffset().total_seconds() == 0
    assert len(list(root.glob("objects/*/*"))) == 5, "the sample is stored once"


def test_reading_creates_nothing(store, root):
    assert store.history(NAME) == store.attempts(NAME) == store.names() == []
    for read in (store.manifest, store.verify):
        with pytest.raises(CalibError, match="survey"):
            read(NAME)
    assert not root.exists()


def test_refusals_list_what_exists(store):
    manifest = [publish(store), publish(store)][-1]
    for version in (0, 3, -1):
        with pytest.raises(CalibError, match="1 to 2"):
            store.manifest(NAME, version)
    with pytest.raises(CalibError, match="holds 'survey'"):
        store.manifest("surveys")
    with pytest.raises(CalibError, match="no table"):
        store.table(manifest, "weights.parquet")


def test_locations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CALIB_STORE", raising=False)
    assert Store().location == str(tmp_path / "calib-store")
    monkeypatch.setenv("CALIB_STORE", (tmp_path / "a b").as_uri())
    assert Store().location == str(tmp_path / "a b")
    for url in ("sftp://me:hunter2@127.0.0.1/store", "s3://me:hun/ter2@bucket/store", "memory://store", "s3://"):
        with pytest.raises(CalibError) as refusal:
            Store(url)
        assert "ter2" not in str(refusal.value)


def test_a_file_in_place_of_the_folder_is_refused_for_good(root):
    root.write_text("")
    with pytest.raises(CalibError, match="not a directory") as refusal:
        publish(Store(root))
    assert not isinstance(refusal.value, StoreUnavailable)


def test_files_are_private_whatever_the_umask(store, root):
    umask = os.umask(0)
    try:
        publish(store)
        store.record_failure(Record(name=NAME), "why", {}, {})
    finally:
        os.umask(umask)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in [root, *root.rglob("*")]}
    assert modes == {(True, 0o700), (False, 0o600)}


def test_any_name_is_safe_and_distinct(store, root):
    names = ["../x", "a/b", "a\\b", "a-b", "CON", "con", "Lfs", "lfs", "Ærø 調査", "調査", "x" * 999, ".", "", "a\0\n"]
    for name in names:
        assert publish(store, name=name).version == 1
        assert store.verify(name) == []
    assert store.names() == sorted(names)
    assert list(root.parent.iterdir()) == [root]
    folders = {folder.name.lower() for folder in (root / "names").iterdir()}
    assert len(folders) == len(names) and "lfs" in folders and "con" not in folders


def test_the_folders_of_names_never_change():
    assert name_folder("labour-force") == "names/labour-force"
    assert (
        name_folder("Enquête 2025") == "names/enquete-2025~" + hashlib.sha256("Enquête 2025".encode()).hexdigest()[:16]
    )


def test_manifests_are_strict_json_without_credentials(store, root):
    url = "s3://me:hun/ter2@bucket/a.csv?version=3&X-Amz-Signature=hunter2"
    figures = {"nan": np.nan, "inf": np.float32("inf"), "n": np.int64(3), "array": np.array([1, np.nan]), "na": pd.NA}
    record = Record(name=NAME, recipe={"sample": [url]}, diagnostics=figures, approval=Approval(name="Åse"))
    manifest = store.publish(record, {url: b"1"}, {})
    text = (root / "names/survey/versions/000001.json").read_text(encoding="utf-8")
    document = json.loads(text, parse_constant=pytest.fail)
    assert document["diagnostics"] == {"nan": None, "inf": None, "n": 3, "array": [1, None], "na": None}
    assert "ter2" not in text and "version=3" in text
    assert manifest.inputs[manifest.recipe["sample"][0]].suffix == ".csv"
    assert manifest.approval == record.approval


def test_a_newer_format_is_refused_before_its_fields_are_read(store, root):
    publish(store)
    (root / "names/survey/versions/000002.json").write_text('{"format": 3, "name": ["other"]}')
    for action in (store.history, store.manifest, lambda name: publish(store)):
        with pytest.raises(CalibError, match=r"(?s)format 3.*Upgrade"):
            action(NAME)


@pytest.mark.parametrize("model", [Manifest, Attempt, DraftEntry, Event])
def test_every_field_is_described(model):
    schema = model.model_json_schema()
    for part in (schema, *schema["$defs"].values()):
        assert [name for name, field in part["properties"].items() if "description" not in field] == []


def test_finish_may_abandon_the_publication(store):
    with pytest.raises(ZeroDivisionError):
        store.publish(Record(name=NAME), {}, {"a": b"1"}, finish=lambda version, earlier: 1 / 0)
    assert store.history(NAME) == []


@pytest.mark.parametrize(("rivals_key", "numbers_tried"), [("other", [1, 2]), ("run", [1])])
def test_the_loser_of_a_race_finishes_again_unless_its_key_won(store, rivals_key, numbers_tried):
    record, tried = Record(name=NAME), []

    def finish(version, earlier):
        tried.append(version)
        record.diagnostics["earlier"] = len(earlier)
        if version == 1:
            publish(store, "rival", key=rivals_key)
        return {}

    manifest = store.publish(record, {}, {}, finish=finish, key="run")
    assert tried == numbers_tried
    assert (manifest.version, manifest.key) == (len(tried), "run") and manifest == store.manifest(NAME)
    assert manifest.diagnostics == ({} if rivals_key == "run" else {"earlier": 1})


def test_a_key_publishes_once(store):
    first = publish(store, key="run")
    publish(store)
    assert publish(store, "again", key="run") == first
    assert len(store.history(NAME)) == 2


def test_failed_attempts_take_no_number(store):
    refused = store.record_failure(Record(name="A b"), "no totals", {}, {}, "refused")
    assert store.names() == ["A b"] and store.verify("A b") == []
    publish(store, name="A b")
    failed = store.record_failure(Record(name="A b"), "max_cv", {}, {"report.html": b"<p>"}, outcome="gate_failed")
    assert store.attempts("A b") == [refused, failed]
    assert (refused.after_version, failed.after_version, failed.reason) == (None, 1, "max_cv")
    assert store.read(failed.outputs["report.html"]) == b"<p>"
    assert publish(store, name="A b").version == 2


def test_tables_come_back_as_they_went_in(store):
    frame = pd.DataFrame({"id": ["01", "NA", None], "weight": [1.5, 0, np.nan], "n": [1, 2, 3]})
    manifest = store.publish(Record(name=NAME), {}, {"weights.parquet": parquet_bytes(frame.set_axis([7, 8, 9]))})
    pd.testing.assert_frame_equal(store.table(manifest, "weights.parquet"), frame.astype({"id": TEXT}))


def test_history_imports_nothing_heavy(store, root):
    publish(store)
    code = "import sys; from calib_tasks.store import Store; Store(sys.argv[1]).history('survey'); print(*sys.modules)"
    modules = set(python(code, root, stdout=subprocess.PIPE).communicate()[0].split())
    assert "calib_tasks.store" in modules
    assert not modules & {"pandas", "pyarrow", "numpy", "fsspec", "prefect"}


def test_eight_processes_get_eight_versions(store, root):
    assert race(root) == list(range(1, 9))
    assert store.verify(NAME) == []
    for manifest in store.history(NAME):
        assert store.read(manifest.outputs["report.html"]).endswith(
            b"%d after %d" % (manifest.version, manifest.version - 1)
        )
    assert not [path for path in stored_files(root) if path.name.startswith(".")]


def test_racing_retries_of_one_run_publish_once(store, root):
    assert race(root, key="run", count=4) == [1] * 4
    assert len(store.history(NAME)) == 1
