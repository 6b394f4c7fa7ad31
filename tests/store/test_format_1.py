"""format_1/ is a store as the first release wrote it. Never write it again: later releases must open it as it is."""

import json
import shutil
from pathlib import Path

import pytest

from calib_tasks.store import Store
from tests.store.publishing import publish, stored_files

KEPT = Path(__file__).with_name("format_1")
NAME = "Enquête 2025"


def test_it_opens_and_verifies():
    store = Store(KEPT)
    assert store.names() == [NAME] and store.verify(NAME) == []
    first, second = store.history(NAME)
    assert store.table(first, "weights.parquet").to_dict("list") == {"id": ["01", "02"], "weight": [1.5, 2.5]}
    assert store.read(second.inputs["sample.csv"]) == b"id\n01\n02\n"
    assert second.approval.comment == "Fine"
    assert [(attempt.outcome, attempt.after_version) for attempt in store.attempts(NAME)] == [("gate_failed", 2)]


def test_it_takes_further_versions(store, root):
    shutil.copytree(KEPT, root)
    assert publish(store, name=NAME, key="run-1.5").version == 1
    assert publish(store, name=NAME).version == 3
    assert store.verify(NAME) == []


@pytest.mark.parametrize("act", ["withdraw", "erase"])
def test_an_event_stops_the_first_release_which_reads_only_the_folder_of_versions(store, root, act):
    shutil.copytree(KEPT, root)
    store.withdraw(NAME, 2, "Wrong") if act == "withdraw" else store.erase([store.manifest(NAME)], "Expired")
    newest = max(root.glob("names/*/versions/*.json"))
    assert json.loads(newest.read_bytes())["format"] == 2
    assert store.verify(NAME) == [] and len(store.history(NAME)) == 2
    content = newest.read_bytes()
    newest.unlink()
    assert "stops older releases" in store.verify(NAME)[0]
    newest.write_bytes(content)
    assert publish(store, name=NAME).version == 3 and store.verify(NAME) == []


def test_erasing_removes_its_attempts_whole(store, root):
    shutil.copytree(KEPT, root)
    versions = store.history(NAME)
    assert store.erase([*versions, *store.attempts(NAME)], "Expired").left == []
    assert (store.attempts(NAME), store.history(NAME), store.verify(NAME)) == ([], versions, [])
    assert stored_files(root / "objects") == []
