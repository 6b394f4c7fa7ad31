import shutil
from pathlib import Path

import pytest

from calib_tasks.errors import CalibError
from calib_tasks.store import Record, Store
from tests.store.publishing import NAME, publish, stored_files


@pytest.fixture
def store(root):
    store = Store(root)
    for label in "abc":
        publish(store, label)
    store.record_failure(Record(name=NAME), "max_cv", {"totals.csv": b"totals"}, {"report.html": b"failed"})
    assert store.verify(NAME) == []
    return store


def flipped(content, position, bit=1):
    return content[:position] + bytes([content[position] ^ bit]) + content[position + 1 :]


def test_a_flipped_byte_in_any_file_is_found_and_named(store, root):
    for path in stored_files(root):
        content = path.read_bytes()
        for position in (0, len(content) // 2, len(content) - 1):
            path.write_bytes(flipped(content, position))
            faults = store.verify(NAME)
            assert faults and all(path.name in fault for fault in faults)
            assert all(fault.startswith(("version ", "failed attempt ")) for fault in faults)
        path.write_bytes(content)


def test_every_byte_of_the_newest_manifest_is_covered_without_a_receipt(tmp_path):
    store = Store(tmp_path)
    store.publish(Record(name=NAME), {}, {})
    (tmp_path / "names/survey/receipts/000001.sha256").unlink()
    path = tmp_path / "names/survey/versions/000001.json"
    content = path.read_bytes()
    changes = [flipped(content, position, 2) for position in range(len(content))]
    for changed in [*changes, content + b"\n", content[:-1], content.replace(b" ", b"\t", 1), b"", b"[]"]:
        path.write_bytes(changed)
        assert store.verify(NAME)


def test_any_missing_file_is_found_but_a_last_receipt(store, root):
    unnoticed = set()
    for path in stored_files(root):
        content = path.read_bytes()
        path.unlink()
        if not any(path.name in fault and "missing" in fault for fault in store.verify(NAME)):
            unnoticed.add(path.name)
        path.write_bytes(content)
    assert unnoticed == {"000003.sha256", f"{store.attempts(NAME)[0].id}.sha256"}


def test_a_version_removed_with_its_receipt_leaves_a_gap(store, root):
    for path in root.glob("names/survey/*/000002.*"):
        path.unlink()
    (fault,) = store.verify(NAME)
    assert fault.startswith("version 2") and "missing" in fault


def test_a_lost_newest_version_keeps_its_number(store, root):
    path = root / "names/survey/versions/000003.json"
    content = path.read_bytes()
    path.unlink()
    with pytest.raises(CalibError, match=r"version 3.*missing"):
        store.manifest(NAME)
    manifest = publish(store)
    assert manifest.version == 4 and "Version 3" in manifest.notices[0]
    assert len(store.verify(NAME)) == 1
    path.write_bytes(content)
    assert store.verify(NAME) == []


def test_a_sound_manifest_from_elsewhere_breaks_the_chain(store, root, tmp_path):
    publish(Store(tmp_path / "other"), "a")
    shutil.copytree(tmp_path / "other", root, dirs_exist_ok=True)
    (fault,) = store.verify(NAME)
    assert "000001.json is not the one that version 2" in fault


def test_a_manifest_under_another_number_is_found(store, root):
    shutil.copy(root / "names/survey/versions/000003.json", root / "names/survey/versions/000004.json")
    assert "holds version 3" in store.verify(NAME)[0]


def test_a_damaged_object_is_never_read_and_is_mended_with_a_notice(store):
    ref = store.manifest(NAME).inputs["sample.csv"]
    Path(store.locate(ref)).write_bytes(b"id\n2\n")
    with pytest.raises(CalibError, match="altered"):
        store.read(ref)
    assert "sample.csv" in publish(store).notices[0]
    assert store.verify(NAME) == []


def test_nothing_is_published_after_an_altered_manifest(store, root):
    path = root / "names/survey/versions/000003.json"
    path.write_bytes(path.read_bytes().replace(b'"label": "c"', b'"label": "d"'))
    with pytest.raises(CalibError, match=r"version 3.*altered"):
        publish(store)
