"""Approvals, rejections, withdrawals and erasures: their races, and what `verify` makes of them."""

import itertools
import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest

from calib_tasks.errors import CalibError
from calib_tasks.store import Ledger, Record, Store
from calib_tasks.store.claims import LEASE_HOURS
from calib_tasks.store.disk import DiskFiles
from calib_tasks.store.layout import object_path
from tests.store.publishing import NAME, approve, holds, publish, race, reject, stored_files, submit
from tests.versions.publishing import flip

OPERATIONS = ("children", "read", "sha256", "create", "replace", "move", "remove")


def interrupted(act, rival, point):
    """Calls `rival` before operation number `point` of `act`, and tells whether there was such a one."""
    numbers, met = itertools.count(), []

    def hooked(real):
        def call(*arguments):
            if next(numbers) == point:
                met.append(point)
                rival()
            return real(*arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in OPERATIONS:
            patch.setattr(DiskFiles, name, hooked(getattr(DiskFiles, name)))
        act()
    return bool(met)


def each_point(root):
    for point in itertools.count():
        yield point, Store(shutil.copytree(root, f"{root}-{point}"))


def erase_first(store):
    return store.erase([store.manifest(NAME, 1)], "Expired")


def test_a_withdrawn_version_keeps_its_number_and_is_neither_current_nor_a_baseline(store):
    first, second = publish(store, "a"), publish(store, "b")
    event = store.withdraw(NAME, 2, " Wrong totals ")
    assert (event.reason, store.withdraw(NAME, 2, "Again")) == ("Wrong totals", event)
    assert (store.manifest(NAME), store.manifest(NAME, 2), store.history(NAME)) == (first, second, [first, second])
    assert store.read(publish(store, "c").outputs["report.html"]) == b"c: 3 after 1"
    for version in (1, 3):
        store.withdraw(NAME, version, "Wrong")
    with pytest.raises(CalibError, match="all are withdrawn"):
        store.manifest(NAME)
    for version, reason in ((4, "Wrong"), (1, " ")):
        with pytest.raises(CalibError, match=r"no version 4|reason is empty"):
            store.withdraw(NAME, version, reason)


def test_processes_that_approve_at_once_give_one_version(store, root):
    submit(store)
    assert race(root, count=4) == [1] * 4
    assert len(store.history(NAME)) == len(store.ledger(NAME).events) == 1 and store.verify(NAME) == []


@pytest.mark.parametrize(("first", "second"), [(approve, reject), (reject, approve)])
def test_of_an_approval_and_a_rejection_one_holds(store, root, first, second):
    draft, winners = submit(store), set()
    for point, copy in each_point(root):
        won = []

        def tried(act, copy=copy, won=won):
            try:
                act(copy)
                won.append(act)
            except CalibError as refusal:
                assert "by reviewer" in str(refusal)

        if not interrupted(lambda: tried(first), lambda: tried(second), point):
            break
        (winner,) = won
        winners.add(winner)
        assert copy.ledger(NAME).state(draft) == ("published" if winner is approve else "rejected")
        assert len(copy.history(NAME)) == (winner is approve) and copy.verify(NAME) == []
    assert winners == {approve, reject}


def test_an_approver_overtaken_at_any_point_is_judged_against_the_newcomer(store, root):
    submit(store)
    for point, copy in each_point(root):
        seen = {}

        def finish(version, earlier, seen=seen):
            seen[version] = len(earlier)
            return {}

        if not interrupted(lambda copy=copy: approve(copy, finish=finish), lambda copy=copy: publish(copy), point):
            break
        (approved,) = (manifest for manifest in copy.history(NAME) if manifest.draft)
        assert seen[approved.version] == approved.version - 1 and copy.verify(NAME) == []


def test_an_erasure_at_any_point_of_a_publication_leaves_it_whole(store, root):
    publish(store)
    for point, copy in each_point(root):
        if not interrupted(lambda copy=copy: publish(copy, name="other"), lambda copy=copy: erase_first(copy), point):
            break
        assert copy.verify("other") == copy.verify(NAME) == []
    assert point > 10


def test_a_publication_that_starts_at_any_point_of_an_erasure_and_ends_after_it_is_whole(store, root, monkeypatch):
    for member in vars(Ledger).values():
        if hasattr(member, "lock"):  # Python 3.11's cached_property has one lock for all instances.
            monkeypatch.setattr(member, "lock", nullcontext())
    publish(store)
    for point, copy in each_point(root):
        stored, erased = threading.Event(), threading.Event()

        def finish(version, earlier, stored=stored, erased=erased):
            stored.set()
            erased.wait()
            return {}

        with ThreadPoolExecutor(1) as pool:

            def start(copy=copy, stored=stored):
                pool.submit(copy.publish, Record(name="other"), {"sample.csv": b"id\n1\n"}, {}, finish=finish)
                assert stored.wait(60)

            try:
                met = interrupted(lambda copy=copy: erase_first(copy), start, point)
            finally:
                erased.set()
        if not met:
            break
        assert copy.verify("other") == copy.verify(NAME) == []
    assert point > 10


def test_a_claim_from_another_machine_holds_until_its_lease_ends(store, root):
    paths = [object_path(publish(store).inputs["sample.csv"])]
    for hours, left in ((0, True), (LEASE_HOURS + 1, False)):
        claim = {"machine": "other", "process": 1, "time": time.time() - hours * 3600, "paths": paths}
        (root / "claims/1.json").write_text(json.dumps(claim))
        assert ("a run is storing just now" in " ".join(erase_first(store).left)) == holds(store, b"id\n1\n") == left


def test_an_erasure_keeps_what_a_lost_record_may_need_and_refuses_beside_a_damaged_one(store, root):
    publish(store, "a"), publish(store, "b", name="other")
    path = root / "names/other/versions/000001.json"
    content = path.read_bytes()
    flip(path)
    with pytest.raises(CalibError, match="altered"):
        erase_first(store)
    assert store.ledger(NAME).events == []
    path.unlink()
    assert "a lost record" in erase_first(store).left[0]
    assert holds(store, b"weights b") and not holds(store, b"weights a")
    path.write_bytes(content)


@pytest.fixture
def eventful(store):
    submit(store), approve(store), publish(store, "b")
    store.withdraw(NAME, 2, "Wrong")
    store.erase([store.manifest(NAME, 2)], "Expired")
    publish(store, "c"), submit(store, "d"), reject(store)
    assert store.verify(NAME) == []
    return store


def test_a_flipped_byte_in_any_file_is_found(eventful, root):
    for path in stored_files(root):
        flip(path)
        assert any(path.name in fault for fault in eventful.verify(NAME)), path
        flip(path)


def test_a_lost_event_does_not_bring_a_version_back(eventful, root):
    (root / "names/survey/events/000002.json").unlink()
    with pytest.raises(CalibError, match=r"event 2.*missing"):
        eventful.manifest(NAME)
    assert "event 2" in eventful.verify(NAME)[0]


def test_events_removed_with_their_receipts_are_missed_by_a_later_version_or_a_kept_digest(eventful, root):
    kept = [eventful.ledger(NAME).events[-1].digest, eventful.manifest(NAME, 1).digest]
    assert eventful.verify(NAME, kept) == []
    for number, unaided in ((4, False), (3, True)):
        (root / f"names/survey/events/00000{number}.json").unlink()
        (root / f"names/survey/receipts/event-00000{number}.sha256").unlink()
        assert any("though version 3 refers to it" in fault for fault in eventful.verify(NAME)) == unaided
        assert kept[0] in eventful.verify(NAME, kept)[-1]


def test_erased_data_that_come_back_from_a_backup_are_found(store):
    path = Path(store.locate(publish(store).inputs["sample.csv"]))
    content = path.read_bytes()
    erase_first(store)
    path.write_bytes(content)
    (fault,) = store.verify(NAME)
    assert "was erased, but is still in the store" in fault


def test_a_manifest_holds_no_text_that_may_quote_the_data(store, root):
    check = {"gate": "sample", "name": "ages", "outcome": "warning", "observed": "1 row", "examples": ["SECRET"]}
    warning = {"code": "row-of-sums", "text": "SECRET warning"}
    record = Record(name=NAME, gates=[check], notices=["SECRET warning", "SECRET"], warnings=[warning])
    entries = [store.publish(record, {}, {}), store.record_failure(record, "SECRET reason", {}, {})]
    assert not any(b"SECRET" in path.read_bytes() for path in stored_files(root / "names"))
    assert [*store.history(NAME), *store.attempts(NAME)] == entries
    assert (entries[0].record, entries[1].reason) == (record, "SECRET reason")
    store.erase(entries, "Expired")
    assert not holds(store, b"SECRET")
    (left,) = store.manifest(NAME).warnings
    assert (left.code, left.text) == ("row-of-sums", "A row that may hold sums was read as a unit")
