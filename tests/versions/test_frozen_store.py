"""frozen_store/ was written by the first release, and stands for users' stores. Never write it again.

Version 1 rakes a CSV file. Version 2 has another sample, passed as a DataFrame, other totals, and `method: greg`.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from calib_tasks import load_version
from calib_tasks.store import Store
from calib_tasks.versions.diff import diff
from calib_tasks.versions.erasure import erase_version
from calib_tasks.versions.export import Destination, export_version
from calib_tasks.versions.reproduction import reproduce

STORE = Path(__file__).parent / "frozen_store"


def test_it_verifies_and_opens():
    assert Store(STORE).verify("small") == []
    version = load_version("small", 1, STORE)
    assert version.estimates.loc[0, ["estimate", "se"]].tolist() == [459837.4992259294, 50243.854704316975]
    totals = version.linearized_totals("income")["income"]
    assert np.sqrt(6 * totals.groupby("stratum").var().sum()) == pytest.approx(50243.854704316975)
    assert version.estimate({"name": "again", "total": "income"})["se"][0] == pytest.approx(50243.854704316975)


@pytest.mark.parametrize("number", [1, 2])
def test_it_reproduces(number):
    found = reproduce(load_version("small", number, STORE))
    assert found.reproduced, found


def test_its_versions_can_be_compared():
    found = diff(*(load_version("small", number, STORE) for number in (1, 2)))
    shares = {part: share[0] for part, share in found.attribution.shares.items()}
    assert shares == pytest.approx({"sample": -2637.795866, "totals": 41108.445242, "recipe": -548.830498})
    assert (found.sample.dropped, found.sample.changed_in) == (1, {"status": 1, "income": 1})


def test_it_takes_new_versions_and_erasures(survey):
    store = Store(shutil.copytree(STORE, survey.store))
    store.withdraw("small", 2, "Wrong")
    version = survey.publish(gates={"max_shift": 0.001, "max_sample_change": 0})
    assert erase_version(store, "small", 2, "Expired").removed and store.verify("small") == []
    assert version.version == 3 and all(reproduce(load_version("small", n, store)).reproduced for n in (1, 3))
    with_notices = store.manifest("small", 2).model_copy(update={"notices": ["Unit 7 is left out."]})
    assert "Format 1 kept them in the manifest" in store.erase([with_notices], "Expired").left[-1]


def test_new_versions_keep_its_outputs_and_their_columns(survey):
    frozen, fresh = load_version("small", 2, STORE), survey.publish(variance={"covariance": True})
    assert set(frozen.manifest["outputs"]) <= set(fresh.manifest["outputs"])
    for name in frozen.manifest["outputs"]:
        if name.endswith(".parquet"):
            assert set(frozen.table(name)) <= set(fresh.table(name)), name


def test_its_versions_export_tables_for_people_outside(tmp_path):
    export_version(load_version("small", 1, STORE), Destination(tmp_path))
    page = (tmp_path / "tables.html").read_text("utf-8")
    assert "Version 1" in page and "459,837" in page and "† Unreliable" in page
    assert (tmp_path / "tables.xlsx").exists()
