"""format_1/ is a store as the first release wrote it. Never write it again: later releases must open it as it is."""

import shutil
from pathlib import Path

from calib_tasks.store import Store
from tests.store.publishing import publish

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
