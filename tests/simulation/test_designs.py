from itertools import combinations

import numpy as np
import pytest

from calib_tasks.simulation import load_study, prepare
from calib_tasks.simulation.sampler import WEIGHT
from calib_tasks.statistics.sampling import allocate, proportional_probabilities

DESIGNS = {
    "simple": {"size": 60},
    "proportional": {"size": 60, "strata": "region"},
    "neyman": {"size": 60, "strata": "region", "neyman": "y"},
    "given": {"size": {"North": 48, "South": 2, "West": 10}, "strata": "region"},
    "cluster": {"size": 10, "cluster": "area"},
    "two-stage": {"size": 15, "strata": "region", "cluster": "area", "within": 5},
    "pps": {"size": 150, "proportional_to": "x"},
    "pps two-stage": {"size": 8, "cluster": "area", "proportional_to": "x", "within": 3},
}


def trials_of(study, design):
    return prepare(load_study(study(design=design))).trials


def expected_probabilities(name, frame):
    region, area = frame.groupby("region"), frame.groupby("area")
    members, units = area["y"].transform("size"), region["y"].transform("size")
    match name:
        case "simple" | "proportional":
            return np.full(240, 1 / 4)
        case "neyman":
            shares = region["y"].std() * region.size()
            drawn, remainder = divmod(60 * shares / shares.sum(), 1)
            drawn[remainder.nlargest(round(remainder.sum())).index] += 1
            return frame["region"].map(drawn) / units
        case "given":
            return frame["region"].map(DESIGNS[name]["size"]) / units
        case "cluster":
            return np.full(240, 1 / 3)
        case "two-stage":
            drawn = frame["region"].map({"North": 3 / 6, "South": 5 / 9, "West": 7 / 15})
            return drawn * np.minimum(5 / members, 1)
        case "pps":
            probability = 150 * frame["x"] / frame["x"].sum()
            for _ in range(100):
                probability = np.minimum(probability * 150 / probability.sum(), 1)
            return probability
    return 8 * area["x"].transform("sum") / frame["x"].sum() * 3 / members


@pytest.mark.parametrize("name", DESIGNS)
def test_units_are_drawn_as_often_as_their_weights_say(name, study, frame):
    trials, draws, random = trials_of(study, DESIGNS[name]), 2000, np.random.default_rng(0)
    expected = np.asarray(expected_probabilities(name, frame))
    np.testing.assert_allclose(1 / trials.frame[WEIGHT], expected)
    samples = [trials.sampler.draw(random) for _ in range(draws)]
    assert all(len(np.unique(units)) == len(units) for units in samples)
    seen = np.bincount(np.concatenate(samples), minlength=len(frame)) / draws
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / draws) + 1e-12).all()


def stage_variance(values, population):
    return population**2 * (1 - len(values) / population) * values.var() / len(values)


def textbook_variance(design, sample, frame):
    if "proportional_to" in design:
        psus = sample.assign(t=sample["y"] * sample["w"])[sample["w"] > 1]
        totals = psus.groupby("area" if "cluster" in design else psus.index)["t"].sum()
        return len(totals) * totals.var()
    variance = 0.0
    for region, drawn in sample.groupby("region") if "strata" in design else [(None, sample)]:
        stratum = frame if region is None else frame[frame["region"] == region]
        if "cluster" not in design:
            variance += stage_variance(drawn["y"], len(stratum))
            continue
        sizes, areas = stratum.groupby("area").size(), drawn.groupby("area")["y"]
        variance += stage_variance((areas.mean() * sizes).dropna(), len(sizes))
        variance += len(sizes) / len(areas) * sum(stage_variance(y, sizes[area]) for area, y in areas)
    return variance


@pytest.mark.parametrize("name", DESIGNS)
def test_each_sample_gets_its_design_s_textbook_variance(name, study, frame):
    trials = trials_of(study, DESIGNS[name])
    ((_, drawn),) = trials.samples(0)
    sample = frame.loc[drawn.index].assign(w=drawn[WEIGHT])
    ((estimate,), (se,), _, _) = trials(range(1))["complete", "plain"].figures[0]
    assert estimate == pytest.approx(sample["y"] @ sample["w"])
    assert se**2 == pytest.approx(textbook_variance(DESIGNS[name], sample, frame))


def test_every_pair_can_be_drawn_with_unequal_probabilities(study, frame):
    sampler, random = trials_of(study, DESIGNS["pps two-stage"]).sampler, np.random.default_rng(0)
    samples = (np.unique(frame["area"].to_numpy()[sampler.draw(random)]) for _ in range(1500))
    assert len({pair for areas in samples for pair in combinations(areas, 2)}) == 30 * 29 / 2


@pytest.mark.parametrize(
    ("size", "shares", "available", "expected"),
    [
        (10, [1, 1, 1], [9, 9, 9], [4, 3, 3]),
        (20, [100, 1, 1], [6, 50, 50], [6, 7, 7]),
        (12, [100, 1, 0], [50, 50, 1], [9, 2, 1]),
        (12, [1, 0], [5, 50], [5, 7]),
        (9, [3, 1], [4, 5], [4, 5]),
    ],
)
def test_allocation_keeps_the_size_within_each_stratum_s_limits(size, shares, available, expected):
    assert allocate(size, np.array(shares, float), np.array(available)).tolist() == expected


def test_a_certain_unit_can_make_another_certain():
    probabilities = proportional_probabilities(np.array([100.0, 10, 1, 1, 2]), 3)
    np.testing.assert_allclose(probabilities, [1, 1, 0.25, 0.25, 0.5])
