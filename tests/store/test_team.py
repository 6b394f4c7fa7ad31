"""A store that several Unix users share."""

import os
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

from calib_tasks.store import Store
from tests.store.publishing import NAME, approve, publish, python, submit

TEAM, FIRST, SECOND, OUTSIDER = 54321, 54322, 54323, 54324
needs_root = pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can change users")


@pytest.fixture
def shared():
    """Outside pytest's own folders, which other users cannot enter."""
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, -1, TEAM)
        Path(folder).chmod(0o2775)
        yield Path(folder)


def as_user(user, root, code, groups=(TEAM,)):
    """The imports come before the change of user, who may not be able to read this checkout."""
    program = f"""
import os, sys
from tests.store.publishing import *
publish(Store({str(root)!r} + "-warm-up"))
import shutil; shutil.rmtree({str(root)!r} + "-warm-up")
os.setgroups({list(groups)}); os.setgid({user}); os.setuid({user}); os.umask(0o077)
store = Store({str(root)!r})
{code}
"""
    return python(program, stderr=subprocess.PIPE).communicate()[1]


@needs_root
def test_two_users_publish_approve_and_erase_in_turn(shared):
    for user, code in [
        (FIRST, "publish(store, 'a')"),
        (SECOND, "store.require_writable(NAME); publish(store, 'b'); submit(store)"),
        (FIRST, "approve(store); store.withdraw(NAME, 2, 'Wrong')"),
        (SECOND, "store.erase([store.manifest(NAME, 1)], 'Expired'); assert store.verify(NAME) == []"),
    ]:
        assert as_user(user, shared, code) == ""
    owners = [path.stat().st_uid for path in sorted(shared.glob("names/survey/versions/*"))]
    assert owners == [FIRST, SECOND, FIRST] and {path.stat().st_gid for path in shared.rglob("*")} == {TEAM}
    for code in ("store.history(NAME)", "store.require_writable()"):
        assert "permission denied" in as_user(OUTSIDER, shared, code, groups=())


@needs_root
def test_a_second_user_learns_before_the_work_that_a_store_is_private(shared):
    shared.chmod(0o777)
    assert as_user(FIRST, shared, "publish(store)") == ""
    assert "permission denied" in as_user(SECOND, shared, "store.require_writable(NAME)")


@pytest.mark.parametrize(("mode", "made"), [(0o2770, {0o2770, 0o660}), (0o770, {0o700, 0o600})])
def test_files_follow_the_group_only_in_a_setgid_folder(root, mode, made):
    root.mkdir()
    root.chmod(mode)
    store = Store(root)
    store.require_writable(NAME)
    assert list(root.iterdir()) == []
    publish(store), submit(store), approve(store)
    assert {stat.S_IMODE(path.stat().st_mode) for path in root.rglob("*")} == made
