"""A reference survey's sampling error, against the numerical derivative in its weights."""

import numpy as np
import pandas as pd
import pytest

from tests.surveys import DESIGNS, refusal, survey, weigh

FRAME = survey(7)
REFERENCE = survey(8, size=120).assign(d=lambda frame: 2 * frame["d"])
DESIGN = {"weight": "d", "clusters": ["psu_number"]}
REFERENCE["psu_number"] = np.arange(120) // 20
ESTIMATES = [{"name": "total", "total": "y"}, {"name": "mean", "mean": "y", "by": ["sex"]}]
CHAINS = [
    [{"method": "greg", "terms": "sex + num(x)"}],
    [{"method": "raking", "terms": "region * num(x) + age", "shares_of": "respondents"}],
    [{"method": "ml", "terms": "sex × age + region", "free": {"age": ["mid"]}}],
    [{"method": "raking", "terms": "sex × age + num(x)", "free": {"age": ["mid"]}, "shares_of": 1000}],
    [{"method": "raking", "terms": "region + sex", "sample_terms": "sex × stratum + num(u)"}],
    [{"method": "greg", "terms": "region + age", "soft": {"age": 1}}],
    [{"method": "raking", "terms": "sex", "household_terms": "region", "same_weight_within": "home"}],
    [{"method": "raking", "terms": "age + num(x)"}, {"method": "greg", "terms": "sex"}],
]


def run(folder, chain, reference=REFERENCE, source=None, **variance):
    reference.to_parquet(folder / "reference.parquet")
    population = {"path": folder / "reference.parquet"} | (source or {"design": DESIGN})
    steps = [{"calibrate": step | {"population": population}} for step in chain]
    return weigh(FRAME, *steps, design=DESIGNS["clustered"], estimates=ESTIMATES, **variance)


@pytest.mark.parametrize("chain", CHAINS, ids=str)
def test_the_totals_part_is_the_references_variance_of_the_derivative(tmp_path, chain):
    def estimates(psu, change):
        moved = REFERENCE.assign(d=REFERENCE["d"] * (1 + change * (REFERENCE["psu_number"] == psu)))
        return run(tmp_path, chain, moved, {"weight": "d"}).estimates["estimate"]

    totals = np.array([(estimates(psu, 1e-4) - estimates(psu, -1e-4)) / 2e-4 for psu in range(6)])
    found, exact = run(tmp_path, chain, covariance=True), run(tmp_path, chain, source={"weight": "d"}).estimates
    np.testing.assert_allclose(found.estimates["var_totals"], 6 * totals.var(axis=0, ddof=1), rtol=1e-4)
    np.testing.assert_allclose(found.estimates["se"] ** 2, exact["se"] ** 2 + found.estimates["var_totals"])
    np.testing.assert_allclose(found.estimates["var_sampling"], exact["var_sampling"])
    np.testing.assert_allclose(np.diag(found.covariance), found.estimates["se"] ** 2)
    assert (found.estimates["df"] <= exact["df"]).all() and "var_totals" not in exact


@pytest.mark.parametrize("chain", [CHAINS[0], CHAINS[2], CHAINS[7]], ids=str)
def test_replicate_weights_carry_the_references_error(tmp_path, chain):
    result, linearized = run(tmp_path, chain, method="jackknife"), run(tmp_path, chain).estimates
    np.testing.assert_allclose(result.estimates["var_totals"], linearized["var_totals"], rtol=0.03)
    totals = result.replicate_weights.drop(columns="id").T @ FRAME["y"]
    from_weights = result.replicate_scales["scale"].to_numpy() @ (totals - result.estimates["estimate"][0]) ** 2
    assert from_weights == pytest.approx(result.estimates["se"][0] ** 2)


def test_a_reference_may_come_with_replicate_weights(tmp_path):
    left_out = {f"d{psu + 1}": REFERENCE["d"] * 1.2 * (REFERENCE["psu_number"] != psu) for psu in range(6)}
    design = {"weight": "d", "replicate_weights": {"prefix": "d", "scale": 5 / 6}}
    supplied = run(tmp_path, CHAINS[1], pd.concat([REFERENCE, pd.DataFrame(left_out)], axis=1), {"design": design})
    pd.testing.assert_frame_equal(supplied.estimates, run(tmp_path, CHAINS[1]).estimates)


def test_what_cannot_allow_for_a_reference_is_refused(tmp_path):
    REFERENCE.to_parquet(path := tmp_path / "reference.parquet")
    steps = [
        {"calibrate": {"method": "greg", "terms": "sex", "population": {"path": path, "design": design}}}
        for design in (DESIGN, {"weight": "d"})
    ]
    assert "err together" in refusal(FRAME, *steps)
    assert "take the totals as exact" in refusal(FRAME, steps[0], method="lundstrom-sarndal")
