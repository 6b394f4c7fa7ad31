"""As SQLite is tested: fail the first system call, then the second, and so on, and check the store after each."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys

import pytest

from calib_tasks.errors import CalibError
from calib_tasks.store import Record, Store, StoreUnavailable, files
from tests.store.publishing import NAME, approve, holds, publish, python, reject, stored_files, submit

CALLS = ("mkdir", "open", "write", "fsync", "link", "replace", "rename", "unlink")


def break_calls(assign, first, fault, calls=CALLS, lasting=True):
    """Calls `fault` before system call number `first`, and if `lasting` before each later one. Returns those met."""
    numbers, met = itertools.count(), []

    def broken(real):
        def call(*arguments, **options):
            number = next(numbers)
            if number == first or (lasting and number > first):
                met.append(number)
                fault()
            return real(*arguments, **options)

        return call

    for name in calls:
        assign(os, name, broken(getattr(os, name)))
    return met


def no_space():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def assert_whole_and_working(store, earlier):
    """Returns whether the interrupted run had published."""
    history = store.history(NAME)
    assert history[: len(earlier)] == earlier and len(history) - len(earlier) in (0, 1)
    assert not history or store.verify(NAME) == []
    assert publish(store, "b", key="run").version == len(earlier) + 1
    assert publish(store, "c").version == len(earlier) + 2
    assert store.verify(NAME) == []
    return len(history) > len(earlier)


ACTS = {
    "publish": lambda store: publish(store, "b", key="run"),
    "approve": approve,
    "reject": reject,
    "withdraw": lambda store: store.withdraw(NAME, 2, "Wrong"),
    "erase": lambda store: store.erase([store.manifest(NAME, 1)], "Expired"),
}


def die_at_each_point():
    """Forks from a process without threads, since an interpreter's start for each point would be slow."""
    template, act = sys.argv[1], ACTS[sys.argv[2]]
    # Threads that race to make a folder add calls, so that a number would not mean the same point in each run.
    files.THREADS = 1
    publish(Store(f"{template}-warm-up"))
    for point in itertools.count():
        shutil.copytree(template, f"{template}-{point}")
        if not (child := os.fork()):
            break_calls(setattr, point, lambda: os.kill(os.getpid(), signal.SIGKILL))
            act(Store(f"{template}-{point}"))
            os._exit(0)
        if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
            print(point)
            return


def killed_at_each_point(root, act):
    """The stores that the kills leave, and last that of the act carried through."""
    code = "from tests.store.test_faults import die_at_each_point; die_at_each_point()"
    points = int(python(code, root, act, stdout=subprocess.PIPE).communicate()[0])
    assert points > 10
    return [Store(f"{root}-{point}") for point in range(points + 1)]


@pytest.mark.parametrize("versions", [0, 1])
def test_a_process_killed_at_each_point(store, root, versions):
    root.mkdir()
    earlier = [publish(store) for _ in range(versions)]
    published = [assert_whole_and_working(killed, earlier) for killed in killed_at_each_point(root, "publish")]
    assert published == sorted(published) and not published[0] and published[-2]


def test_an_approver_killed_at_each_point(store, root):
    publish(store)
    draft, states = submit(store), []
    for killed in killed_at_each_point(root, "approve"):
        states.append(killed.ledger(NAME).state(draft))
        assert killed.verify(NAME) == []
        if states[-1] != "pending":
            with pytest.raises(CalibError, match="approved by reviewer"):
                reject(killed)
        manifest, new = approve(killed, "deputy")
        assert manifest.approval.name == ("deputy" if states[-1] == "pending" else "reviewer")
        assert (manifest.version, manifest.inputs, new) == (2, draft.inputs, states[-1] != "published")
        assert len(killed.history(NAME)) == 2 and killed.verify(NAME) == []
    assert [state for state, _ in itertools.groupby(states)] == ["pending", "approved", "published"]


def test_a_rejecter_killed_at_each_point(store, root):
    draft, states = submit(store), []
    for killed in killed_at_each_point(root, "reject"):
        states.append(killed.ledger(NAME).state(draft))
        assert killed.verify(NAME) == []
    assert [state for state, _ in itertools.groupby(states)] == ["pending", "rejected"]


def test_a_withdrawer_killed_at_each_point(store, root):
    versions, current = [publish(store, "a"), publish(store, "b")], []
    for killed in killed_at_each_point(root, "withdraw"):
        current.append(killed.manifest(NAME).version)
        assert killed.history(NAME) == versions and killed.verify(NAME) == []
        ACTS["withdraw"](killed)
        assert (killed.manifest(NAME).version, len(killed.ledger(NAME).events)) == (1, 1)
    assert [version for version, _ in itertools.groupby(current)] == [2, 1]


def test_an_eraser_killed_at_each_point(store, root):
    store.publish(Record(name=NAME, notices=["SECRET"]), {"sample.csv": b"SECRET", "shared.csv": b"id\n1\n"}, {})
    publish(store)
    stages = []
    for killed in killed_at_each_point(root, "erase"):
        faults = killed.verify(NAME)
        assert all(fault.startswith("version 1") and "Run `calib erase` again" in fault for fault in faults)
        stages.append((len(killed.ledger(NAME).events), holds(killed, b"SECRET")))
        assert bool(faults) == (stages[-1] == (1, True))
        ACTS["erase"](killed)
        assert killed.verify(NAME) == [] and not holds(killed, b"SECRET") and len(killed.ledger(NAME).events) == 1
    assert [stage for stage, _ in itertools.groupby(stages)] == [(0, True), (1, True), (1, False)]


def test_an_erasure_removes_what_a_killed_publisher_left(store, root):
    publish(store, "a")
    for killed in killed_at_each_point(root, "publish"):
        assert killed.erase(killed.history(NAME), "Expired").left == []
        assert not holds(killed, b"weights b") and killed.verify(NAME) == []


@pytest.mark.parametrize("lasting", [True, False])
def test_a_disk_that_fills_at_each_point(tmp_path, lasting):
    for point in itertools.count():
        store = Store(tmp_path / str(point))
        earlier = [publish(store)]
        with pytest.MonkeyPatch.context() as patch:
            met = break_calls(patch.setattr, point, no_space, CALLS[:-1], lasting)
            try:
                reported = bool(publish(store, "b", key="run"))
            except StoreUnavailable as error:
                assert "no space left" in str(error)
                reported = False
        assert not list((tmp_path / str(point)).rglob(".partial-*"))
        assert assert_whole_and_working(store, earlier) == reported
        if not met:
            break
    assert point > 20


@pytest.mark.parametrize("limit", [0, 12, 500])
def test_a_real_limit_on_file_size(store, root, limit):
    earlier = [publish(store)]
    code = f"""
import resource, sys
from tests.store.publishing import Store, publish
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
sys.dont_write_bytecode = True
publish(Store(sys.argv[1]), "a longer label")
"""
    assert "StoreUnavailable" in python(code, root, stderr=subprocess.PIPE).communicate()[1]
    assert not assert_whole_and_working(store, earlier)


def test_a_disk_without_hard_links_is_refused(store, root, monkeypatch):
    def unsupported(*paths):
        raise OSError(errno.EPERM, "")

    monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises(CalibError, match="without hard links"):
        store.publish(Record(name=NAME), {}, {})
    assert stored_files(root) == []
