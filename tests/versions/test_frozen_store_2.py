"""frozen_store_2/ is a store of format 2, with stand-ins for its reports. Never write it again.

Version 1 was approved from a draft. Version 2 is withdrawn and erased. One draft was rejected, and one is pending.
`panel` has two periods.
"""

import shutil
from pathlib import Path

import pytest

from calib_tasks import combine, load_version
from calib_tasks.store import Approval, Store
from calib_tasks.versions.approval import load_draft
from calib_tasks.versions.reproduction import reproduce

STORE = Path(__file__).parent / "frozen_store_2"
NEWEST_EVENT = "3b42ae96c8c74c495785e342e4d69f6d0b43d0d695857d781affb81a1041e763"


def test_it_verifies_and_opens():
    store = Store(STORE)
    assert store.verify("small", [NEWEST_EVENT]) == []
    ledger = store.ledger("small")
    assert [ledger.state(draft) for draft in ledger.drafts] == ["published", "rejected", "pending"]
    assert "Not adjusted" in store.attempts("small")[0].reason
    current, gone = load_version("small", store=store), load_version("small", 2, store)
    assert (current.version, current.manifest["approval"]["name"]) == (1, "reviewer")
    assert current.estimates.loc[0, ["estimate", "se"]].tolist() == pytest.approx([459837.4992259294, 50243.8547043])
    assert gone.withdrawn and gone.erased and len(gone.estimates) == 3
    assert [warning.code for warning in gone.warnings] == ["nonresponse-unadjusted"]


def test_it_reproduces():
    found = reproduce(load_version("small", 1, STORE))
    assert found.reproduced, found


def test_its_draft_can_be_approved_and_its_rejection_holds(survey):
    store = Store(shutil.copytree(STORE, survey.store))
    version = load_draft(store, "small", "08bcf20a0899").approve(Approval(name="reviewer"))
    assert (version.version, version.weights["weight"].sum()) == (3, pytest.approx(1100))
    assert survey.draft(steps=[]).needs_approval() and store.verify("small") == []


def test_its_periods_reproduce_and_can_be_linked():
    periods = [load_version("panel", store=STORE, period=period) for period in ("2026-01", "2026-02")]
    assert Store(STORE).verify("panel") == [] and all(reproduce(version).reproduced for version in periods)
    for table in (periods[1].changes, combine(periods, [-1, 1])):
        assert table.loc[0, ["estimate", "se"]].tolist() == pytest.approx([8.964716557298345, 3.479637625023487])
