"""On S3, a publication's requests do not grow with the history, and the copies that allow it never decide anything."""

import gzip
import json
from pathlib import Path

import pytest

from calib_tasks import CalibError
from calib_tasks.handles import record_of
from calib_tasks.store import Approval, Record, Run, Store
from calib_tasks.store.encoding import encode, sealed
from calib_tasks.store.log import receipt_for
from calib_tasks.versions.approval import load_draft
from calib_tasks.versions.baseline import HISTORY_SHOWN
from calib_tasks.versions.draft import Draft
from tests.store.publishing import NAME, publish
from tests.versions.publishing import Survey, small_sample


@pytest.fixture
def opened(s3):
    """Each call gives the store as a new process would have it."""
    location = f"{s3.new_bucket()}/store"
    return lambda: Store(location, s3.options)


def month(version):
    return f"{1950 + version // 12}-{version % 12 + 1:02}"


def add_versions(s3, store, name, through):
    """Copies of the newest, chained as a writer would, and unknown to the checkpoint."""
    filesystem, folder, newest = s3.filesystem(), f"{store.location}/names/{name}", store.manifest(name).version
    content, files = filesystem.cat_file(f"{folder}/versions/{newest:06d}.json"), {}
    fields = {key: value for key, value in json.loads(content).items() if key not in ("digest", "version", "key")}
    for version in range(newest + 1, through + 1):
        links = {"previous": receipt_for(content).decode().strip(), "period": fields["period"] and month(version)}
        content = encode({"version": version}, fields | links)
        files |= {f"versions/{version:06d}.json": content, f"receipts/{version:06d}.sha256": receipt_for(content)}
    filesystem.pipe({f"{folder}/{path}": content for path, content in files.items()}, batch_size=8)


@pytest.mark.parametrize(
    ("sign_off", "last"),
    [(False, 5), pytest.param(True, 5, marks=pytest.mark.slow), pytest.param(False, 1000, marks=pytest.mark.slow)],
)
def test_requests_do_not_grow_with_the_history(s3, opened, tmp_path, sign_off, last):
    survey = Survey(tmp_path)

    def requests_of_next(run):
        survey.write("sample.csv", small_sample().eval(f"income = income * {1 + run / 1000}"))
        result, store = survey.weigh(gates={"max_shift": 100, "sign_off": sign_off}), opened()
        with s3.requests() as requests:
            store.require_writable("small")
            draft = Draft(store, record_of(result).survey.inputs, Run(), result, key=f"run {run}")
            (draft.submit if sign_off else draft.publish)()
        if not sign_off:
            return [len(requests)]
        with s3.requests() as of_approval:
            load_draft(opened(), "small").approve(Approval(name="reviewer"))
        return [len(requests), len(of_approval)]

    early = [requests_of_next(run) for run in range(3)][-1]
    if last > HISTORY_SHOWN:
        add_versions(s3, opened(), "small", last - 2)
    for _ in range(3):
        opened().record_failure(Record(name="small"), "Refused.", {}, {})
    late = [requests_of_next(run) for run in range(opened().manifest("small").version, last)][-1]

    assert late == early and max(late) < 60
    page = opened().read((manifest := opened().manifest("small")).outputs["report.html"]).decode()
    assert manifest.version == last and f"from version {max(1, last - HISTORY_SHOWN)} (" in page


@pytest.mark.slow
def test_nor_do_they_with_periods_changes_and_withdrawals(s3, opened, tmp_path):
    survey = Survey(tmp_path)
    estimates = [{"name": "income", "mean": "income", "change": [1, 12]}]

    def requests_of(version):
        rotated = small_sample(version).eval(
            f"id = id + 4 * {version}\npsu = psu + {version}\nd = d + {version / 1000}"
        )
        survey.write("sample.csv", rotated.sample(frac=1, random_state=version))
        sections = {"period": "{period}", "estimates": estimates, "gates": {"max_shift": 100}}
        result, store = survey.weigh(variables={"period": month(version)}, **sections), opened()
        with s3.requests() as requests:
            store.require_writable("small")
            published = Draft(store, record_of(result).survey.inputs, Run(), result, key=str(version)).publish()
        assert published.version == version and published.changes["se"].notna().all() == (version > 12)
        return len(requests)

    early = [requests_of(version) for version in range(1, 15)][-1]
    add_versions(s3, store := opened(), "small", 997)
    for version in range(20, 900, 100):
        store.withdraw("small", version, "Wrong")
    late = [requests_of(version) for version in (998, 999, 1000)][-1]
    assert late <= early < 60


@pytest.fixture
def folder(opened):
    for label in "abc":
        publish(opened(), label)
    return f"{opened().location}/names/{NAME}"


def test_a_record_that_is_altered_or_lost_behind_its_copy_is_noticed(s3, opened, folder):
    filesystem, path, store = s3.filesystem(), f"{folder}/versions/000001.json", opened()
    content = filesystem.cat_file(path)
    assert len(store.history(NAME)) == 3
    filesystem.pipe_file(path, content.replace(b'"a"', b'"z"'))
    for reader in (store, opened()):
        with pytest.raises(CalibError, match=r"version 1.*was altered"):
            reader.history(NAME)
    filesystem.rm_file(path)
    assert [manifest.version for manifest in opened().history(NAME)] == [2, 3]


def test_a_damaged_checkpoint_is_reported_ignored_and_replaced(s3, opened, folder):
    filesystem, path = s3.filesystem(), f"{folder}/checkpoint.json.gz"
    filesystem.pipe_file(path, filesystem.cat_file(path)[:-20])
    assert ["checkpoint" in fault for fault in opened().verify(NAME)] == [True]
    assert publish(opened()).version == 4
    assert opened().verify(NAME) == []


def test_verify_finds_a_copy_that_was_rewritten_with_its_digest(s3, opened, folder):
    filesystem, path = s3.filesystem(), f"{folder}/checkpoint.json.gz"
    document = json.loads(gzip.decompress(filesystem.cat_file(path)))
    copy = document["records"][f"names/{NAME}/versions/000002.json"]
    fields = json.loads(copy[1]) | {"variables": {"label": "z"}}
    copy[1] = sealed({key: value for key, value in fields.items() if key != "digest"}).decode()
    filesystem.pipe_file(path, gzip.compress(json.dumps(document).encode()))
    assert ["checkpoint" in fault for fault in opened().verify(NAME)] == [True]


def test_an_attempt_of_format_1_is_not_copied_since_it_may_quote_ids(s3, opened):
    filesystem, frozen, location = s3.filesystem(), Path(__file__).with_name("format_1"), opened().location
    for path in filter(Path.is_file, frozen.rglob("*")):
        filesystem.pipe_file(f"{location}/{path.relative_to(frozen).as_posix()}", path.read_bytes())
    (name,) = opened().names()
    publish(opened(), name=name)
    (path,) = filesystem.glob(f"{location}/names/*/checkpoint.json.gz")
    copied = json.loads(gzip.decompress(filesystem.cat_file(path)))["records"]
    assert [path.split("/")[2] for path in copied] == ["versions"] * 3 and opened().attempts(name)
