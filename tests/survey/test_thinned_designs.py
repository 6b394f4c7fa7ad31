"""Keys of a file that change its design behind the variance's back."""

import numpy as np
import pytest

import calib_tasks
from tests import surveys

DESIGN = surveys.DESIGNS["clustered"]
SAMPLE, REFERENCE = (surveys.survey(seed).drop(columns="status") for seed in (0, 1))


def codes(result):
    return {warning.code for warning in result.warnings}


def against_reference(**keys):
    step = {"method": "greg", "terms": "sex", "population": {"path": REFERENCE, "design": DESIGN, **keys}}
    return surveys.weigh(SAMPLE, {"calibrate": step}, design=DESIGN)


@pytest.mark.parametrize(
    ("where", "loses_psus"), [("psu < 5", True), ("id % 10 < 7", False), ('stratum != "a"', False)]
)
def test_a_reference_surveys_where_warns_just_when_it_changes_the_variance(where, loses_psus):
    chosen, as_domain = against_reference(where=where), against_reference(columns={"d": f"d if {where} else 0"})
    assert chosen.estimates["estimate"][0] == pytest.approx(as_domain.estimates["estimate"][0])
    assert (chosen.estimates["se"][0] != pytest.approx(as_domain.estimates["se"][0])) == loses_psus
    assert ("where-thins-strata" in codes(chosen)) == loses_psus
    assert "where-thins-strata" not in codes(as_domain)


def test_a_where_that_changes_the_sampling_fraction_warns_without_strata_too():
    recipe = {"name": "n", "sample": {"where": "x > 3"}, "design": {"population_size": ["size"]}}
    assert codes(calib_tasks.weigh(recipe, SAMPLE.assign(size=1000))) == {"where-thins-strata"}


@pytest.mark.parametrize("factor", [1, 1.2])
def test_a_weight_that_was_scaled_without_its_replicates_draws_a_warning(factor):
    halves = np.random.default_rng(0).choice([0.5, 1.5], (12, len(SAMPLE)))
    frame = SAMPLE.assign(**{f"r{number}": SAMPLE["d"] * half for number, half in enumerate(halves, 1)})
    design = {"weight": "d", "replicate_weights": {"prefix": "r", "scale": 1 / 3}}
    result = calib_tasks.weigh({"name": "n", "sample": {"columns": {"d": f"d * {factor}"}}, "design": design}, frame)
    assert codes(result) == (set() if factor == 1 else {"variance-unreliable"})
