"""Replicates that are solved side by side get the weights that each would get alone."""

import numpy as np
import pytest

from calib_tasks.handles import record_of
from calib_tasks.statistics import halves, model
from calib_tasks.statistics.halves import Halves
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.replicates import Bootstrap
from tests.statistics.test_blocks import CHAINS, calibration, regional
from tests.surveys import ALL_STATUSES, DESIGNS, weigh


def chain_and_copies(frame, *steps, **options):
    weighted = record_of(weigh(frame, *steps, design=DESIGNS["clustered"], estimates=[], **options)).weighted
    copies = Bootstrap(weighted.survey.design, 6, 0).block(range(6))
    # Nearer to the sample, so that the chains with narrow bounds have a solution.
    copies = 1 + (copies - 1) / 4
    return weighted.chain, copies


@pytest.mark.parametrize("chain", CHAINS, ids=str)
def test_a_block_gives_each_replicates_own_weights(chain):
    statuses = "eligibility" in chain[0]
    frame, options = regional(statuses), {"response": ALL_STATUSES} if statuses else {}
    steps = [
        step if {"eligibility", "propensity", "trim"} & set(step) else calibration(frame, **step) for step in chain
    ]
    fitted, copies = chain_and_copies(frame, *steps, **options)
    block = fitted.replicate_block(copies)
    solved = np.flatnonzero(~np.isnan(block).any(axis=0))
    assert len(solved) > 3
    for column in solved:
        np.testing.assert_allclose(block[:, column], fitted.replicate(copies[:, column]), rtol=1e-6)


@pytest.mark.parametrize("first", [{"model": "logit", "terms": "region"}, {"model": "groups", "terms": "region"}, None])
def test_a_replicate_without_a_solution_leaves_the_others_theirs(first):
    frame = regional()
    chain, copies = chain_and_copies(frame, *([{"propensity": first}] if first else []), calibration(frame))
    copies[chain.respondents & (frame["region"] == "3"), 2] = 0
    block = chain.replicate_block(copies)
    assert np.isnan(block).any(axis=0).tolist() == [False, False, True, False, False, False]
    np.testing.assert_allclose(block[:, 3], chain.replicate(copies[:, 3]), rtol=1e-6)


@pytest.mark.parametrize("bundled", [False, True])
def test_halves_give_the_raked_totals(monkeypatch, bundled):
    monkeypatch.setattr(model, "FEW_CELLS", 0 if bundled else 10**6)
    random = np.random.default_rng(2)
    terms = [(random.integers(0, width, 3000), width, None) for width in (30, 4, 2, 9)]
    x = Model.of_terms(terms, np.arange(3000))
    assert (x.unpack is not None) == bundled
    weights, multipliers = random.poisson(1, (3000, 3)) * 1.5, random.normal(size=(x.width, 3))
    expected = x.table.T @ (weights * np.exp(x.table @ multipliers))
    np.testing.assert_allclose(Halves.of(x).raked_totals(weights, 2)(multipliers), 2 * expected, rtol=1e-12)
    np.testing.assert_allclose(Halves.of(x).factors(multipliers, 2), 2 * np.exp(x.table @ multipliers), rtol=1e-12)
    assert Halves.of(Model.of_terms([*terms, (terms[2][0], 2, random.random(3000))], np.arange(3000))) is None


def test_raking_by_halves_gives_each_replicates_own_weights(monkeypatch):
    monkeypatch.setattr(halves, "_SAVING", 1)
    frame = regional()
    chain, copies = chain_and_copies(frame, calibration(frame))
    assert Halves.of(chain.steps[0].x) is not None
    alone = np.column_stack([chain.replicate(column) for column in copies.T])
    np.testing.assert_allclose(chain.replicate_block(copies), alone, rtol=1e-6)
