"""The interior-point method against scipy's, on programs that are small enough for both."""

from dataclasses import replace

import numpy as np
import pytest

from calib_tasks.statistics import feasibility
from calib_tasks.statistics.feasibility import Reach
from tests.statistics.test_blocks import design_matrix


def reach(floor, ceiling, scale=1.0, quantity=False):
    x, random = design_matrix(40)
    if quantity:
        x = x.tolil()
        x[:, -1] = random.normal(size=(x.shape[0], 1))
    x, weights = x.T.tocsr(), random.uniform(1, 9, x.shape[0]) * (random.random(x.shape[0]) > 0.05)
    totals = x @ (weights * scale * random.uniform(0.6, 1.6, len(weights)))
    floor, ceiling = (np.resize(limit, len(weights)) * scale for limit in (floor, ceiling))
    return Reach(x, weights, totals, abs(x) @ weights * scale, floor, ceiling, floor, ceiling)


def inside(monkeypatch):
    monkeypatch.setattr(feasibility, "_FEW_CELLS", 0)
    monkeypatch.setattr(feasibility, "_minimize", None)


@pytest.mark.parametrize("quantity", [False, True])
@pytest.mark.parametrize(
    "limits", [(0, np.inf), (-np.inf, np.inf), (0, np.inf, 5000), ([0.6, -np.inf, 0], [np.inf, 1.6])], ids=str
)
def test_the_narrowest_range_is_as_wide_as_scipys(monkeypatch, limits, quantity):
    asked = reach(*limits, quantity=quantity)
    low, high = asked.narrowest()
    inside(monkeypatch)
    found = asked.narrowest()
    assert found[1] - found[0] == pytest.approx(high - low, rel=1e-7)
    within = replace(asked, low=np.maximum(asked.low, found[0]), high=np.minimum(asked.high, found[1]))
    assert not within.shortfall().any()


def test_totals_that_are_met_already_get_the_least_range(monkeypatch):
    asked = reach(0, np.inf)
    inside(monkeypatch)
    low, high = replace(asked, totals=asked.x @ asked.weights).narrowest()
    assert low <= 1 + 1e-9 and high >= 1 - 1e-9 and high - low == pytest.approx(feasibility.NARROWEST)


def test_totals_that_are_out_of_reach_only_together_are_missed_by_scipys_amount(monkeypatch):
    asked = reach(0, np.inf)
    totals = asked.totals.copy()
    totals[-5:] *= 1.1
    asked = replace(asked, totals=totals)
    expected = asked.shortfall()
    assert expected.any() and asked.narrowest() is None
    inside(monkeypatch)
    known = asked.sizes > 0
    missed = [np.abs(missing[known] / asked.sizes[known]).sum() for missing in (asked.shortfall(), expected)]
    assert missed[0] == pytest.approx(missed[1], rel=1e-6) and asked.narrowest() is None
