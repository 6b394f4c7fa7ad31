import sys
import traceback

import pytest
import s3fs

from calib_tasks.errors import CalibError
from calib_tasks.locations import read_location
from calib_tasks.store import Record, Store, StoreUnavailable
from tests.servers import LOOPBACK, free_port
from tests.store.publishing import NAME, approve, publish, race, submit


@pytest.fixture
def store(s3):
    return Store(f"{s3.new_bucket()}/store/", s3.options)


def test_writers_see_each_other_and_keep_credentials_out(s3, store):
    other = Store(store.location, s3.options)
    assert store.history(NAME) == store.names() == []
    assert [publish(writer).version for writer in (other, store, other)] == [1, 2, 3]
    attempt = store.record_failure(Record(name="../x"), "why", {}, {"report.html": b"<p>"})
    assert (other.names(), other.attempts("../x")) == (["../x", NAME], [attempt])
    assert read_location(store.locate(attempt.outputs["report.html"]), s3.options) == b"<p>"
    filesystem = s3.filesystem()
    everything = repr(store).encode() + b"".join(map(filesystem.cat_file, filesystem.find(store.location)))
    assert s3.key.encode() not in everything and s3.secret.encode() not in everything


def test_a_flipped_byte_in_any_file_is_found(s3, store):
    publish(store)
    filesystem = s3.filesystem()
    assert store.verify(NAME) == [] and len(filesystem.find(store.location)) == 5
    for path in filesystem.find(store.location):
        content = filesystem.cat_file(path)
        filesystem.pipe_file(path, bytes([content[0] ^ 1]) + content[1:])
        assert path.rpartition("/")[2] in store.verify(NAME)[0]
        filesystem.pipe_file(path, content)


def test_the_loser_of_a_race_takes_the_next_number(store):
    def finish(version, earlier):
        if version == 1:
            publish(store, "rival")
        return {}

    assert store.publish(Record(name=NAME), {}, {}, finish=finish).version == 2
    assert store.manifest(NAME, 1).variables == {"label": "rival"}


@pytest.mark.slow
def test_eight_processes_get_eight_versions(store):
    assert race(store.location) == list(range(1, 9))
    assert store.verify(NAME) == []


def intercept_writes(monkeypatch, intercept):
    real = s3fs.S3FileSystem._pipe_file

    async def pipe_file(self, path, data, **options):
        await intercept(lambda **changes: real(self, path, data, **options | changes), path)

    monkeypatch.setattr(s3fs.S3FileSystem, "_pipe_file", pipe_file)


@pytest.mark.parametrize("client_resends", [True, False])
def test_a_lost_acknowledgement_publishes_once(store, monkeypatch, client_resends):
    async def lose_answer(write, path):
        await write()
        if "/versions/" in path:
            if client_resends:
                await write()
            raise ConnectionResetError

    intercept_writes(monkeypatch, lose_answer)
    assert publish(store).version == 1
    assert len(store.history(NAME)) == 1 and store.verify(NAME) == []


@pytest.mark.parametrize("versions", [0, 1])
def test_a_server_that_ignores_conditions_is_refused(s3, store, monkeypatch, versions):
    earlier = [publish(store) for _ in range(versions)]
    intercept_writes(monkeypatch, lambda write, path: write(mode="overwrite"))
    for act in (publish, Store.require_writable):
        with pytest.raises(CalibError, match="ignores conditional writes"):
            act(Store(store.location, s3.options))
    assert store.history(NAME) == earlier


def test_a_missing_bucket_is_refused_for_good(s3):
    for act in (publish, Store.names, Store.require_writable, lambda store: store.history(NAME)):
        with pytest.raises(CalibError, match=r"bucket.*does not exist") as refusal:
            act(Store("s3://no-such-bucket/store", s3.options))
        assert not isinstance(refusal.value, StoreUnavailable)


def test_a_report_opens_in_a_browser_and_a_probe_leaves_nothing(s3, store):
    store.require_writable(NAME)
    assert s3.filesystem().find(store.location) == []
    report = store.locate(publish(store).outputs["report.html"])
    assert s3.filesystem().info(report)["ContentType"] == "text/html; charset=utf-8"


@pytest.mark.parametrize("versioning", [False, True])
def test_a_versions_whole_life(s3, store, versioning):
    filesystem = s3.filesystem()
    if versioning:
        filesystem.make_bucket_versioned(store.location.split("/")[2])
    draft = submit(store, "SECRET")
    manifest, _ = approve(store)
    publish(store)
    store.withdraw(NAME, 2, "Wrong")
    assert store.manifest(NAME) == manifest
    erasure = store.erase([manifest, draft], "Expired")
    assert ["bucket's earlier versions" in sentence for sentence in erasure.left] == [True] * versioning
    paths = filesystem.find(store.location)
    assert {path.split("/")[2] for path in paths} == {"names", "objects"}
    assert b"SECRET" not in b"".join(map(filesystem.cat_file, paths)) and store.verify(NAME) == []


def test_a_server_that_is_down_can_be_retried(s3):
    down = {"endpoint_url": f"http://{LOOPBACK}:{free_port()}", "config_kwargs": {"retries": {"max_attempts": 0}}}
    with pytest.raises(StoreUnavailable, match="connection failed") as refusal:
        Store("s3://bucket/store", s3.options | down).history(NAME)
    assert s3.secret not in "".join(traceback.format_exception(refusal.value))


def test_inputs_that_cannot_be_read(s3, store):
    publish(store)
    for path, cause in (("absent.csv", "does not exist"), ("objects", "is a folder")):
        with pytest.raises(CalibError, match=cause):
            read_location(f"{store.location}/{path}", s3.options)


def test_the_extra_is_named_when_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(CalibError, match=r"calib-tasks\[s3\]"):
        Store("s3://bucket/store")
