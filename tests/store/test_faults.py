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
from calib_tasks.store import Record, Store, StoreUnavailable
from tests.store.publishing import NAME, publish, python, stored_files

CALLS = ("mkdir", "open", "write", "fsync", "link", "replace", "unlink")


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


def die_at_each_point():
    """Forks from a process without threads, since an interpreter's start for each point would be slow."""
    template = sys.argv[1]
    publish(Store(f"{template}-warm-up"))
    for point in itertools.count():
        shutil.copytree(template, f"{template}-{point}")
        if not (child := os.fork()):
            break_calls(setattr, point, lambda: os.kill(os.getpid(), signal.SIGKILL))
            publish(Store(f"{template}-{point}"), "b", key="run")
            os._exit(0)
        if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
            print(point)
            return


@pytest.mark.parametrize("versions", [0, 1])
def test_a_process_killed_at_each_point(store, root, versions):
    root.mkdir()
    earlier = [publish(store) for _ in range(versions)]
    code = "from tests.store.test_faults import die_at_each_point; die_at_each_point()"
    points = int(python(code, root, stdout=subprocess.PIPE).communicate()[0])
    published = [assert_whole_and_working(Store(f"{root}-{point}"), earlier) for point in range(points + 1)]
    assert points > 20 and published == sorted(published) and not published[0] and published[-2]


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
