"""Small random surveys, and recipes on them, for the tests."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import calib_tasks
from calib_tasks.handles import record_of

RESPONSE = {"column": "status", "respondent": ["ok"], "nonrespondent": ["refused"]}
ALL_STATUSES = RESPONSE | {"ineligible": ["gone"], "unknown": ["lost"]}
DESIGNS = {
    "plain": {"weight": "d"},
    "stratified": {"weight": "d", "strata": "stratum", "population_size": ["units"]},
    "clustered": {"weight": "d", "strata": "stratum", "clusters": ["psu"]},
    "clustered with fpc": {"strata": "stratum", "clusters": ["psu"], "population_size": ["psus"]},
    "two-stage": {"strata": "stratum", "clusters": ["psu"], "population_size": ["psus", "psu_size"]},
}


def survey(seed=0, size=240, statuses=False):
    """Three strata, PSUs of ten, and households of two whose members share `d`, `region` and their status."""
    random = np.random.default_rng(seed)
    row = np.arange(size)
    home, psu = row // 2, row // 10
    x = random.gamma(4, 1, size)
    u = random.normal(size=size)
    frame = pd.DataFrame(
        {
            "id": row + 1,
            "stratum": np.array(list("abc"))[psu % 3],
            "psu": psu // 3,
            "home": home,
            "units": size * (2 + psu % 3),
            "psus": size // 10 * (1 + psu % 3),
            "psu_size": 20 + 5 * (psu % 4),
            "d": random.uniform(5, 15, size)[home],
            "region": random.choice(["north", "south", "east"], size)[home],
            "sex": random.choice(["F", "M"], size),
            "age": random.choice(["young", "mid", "old"], size),
            "x": x,
            "u": u,
            "z": x + random.normal(size=size),
            "q": random.uniform(0.5, 2, size)[home],
            "p": random.uniform(0.5, 0.9, size),
            "y": 10 + 2 * x + u + 3 * random.normal(size=size),
        }
    )
    responds = random.random(size) < expit(0.3 + 0.15 * x + 0.7 * u)
    frame["status"] = np.where(responds[2 * home], "ok", "refused")
    if statuses:
        frame.loc[home % 11 == 0, "status"] = "gone"
        frame.loc[home % 13 == 0, "status"] = "lost"
    return frame


def totals(frame, weights=None, seed=0):
    """Inline totals near what the weights give, for every margin that the tests use."""
    tilt = np.random.default_rng(seed).uniform(0.9, 1.2, len(frame))
    frame = frame.assign(w=(frame["d"] if weights is None else weights) * tilt)
    frame["wx"] = frame["w"] * frame["x"]
    crossed = frame.groupby(["sex", "age"])["w"].sum()
    return {
        "region": frame.groupby("region")["w"].sum().to_dict(),
        "sex × age": {sex: crossed[sex].to_dict() for sex in ("F", "M")},
        "region × num(x)": frame.groupby("region")["wx"].sum().to_dict(),
    }


def calibration(frame, method="raking", terms="region + sex × age", **options):
    given, named = totals(frame), set(re.findall(r"\w+", terms or "")) - {"num"}
    used = {margin: cells for margin, cells in given.items() if named & set(re.findall(r"\w+", margin))}
    return {"calibrate": {"method": method, "terms": terms, "totals": used or given, **options}}


def weigh(frame, *steps, design=None, response=RESPONSE, estimates=None, **variance):
    recipe = {
        "name": "test",
        "sample": {"id": "id"} if "id" in frame else {},
        "design": {"weight": "d"} if design is None else design,
        "response": response if "status" in frame else None,
        "steps": list(steps),
        "estimates": [{"name": "y", "total": "y"}] if estimates is None else estimates,
        "variance": variance,
    }
    return calib_tasks.weigh(recipe, sample=frame)


def refusal(*arguments, **keywords):
    with pytest.raises(calib_tasks.CalibError) as caught:
        weigh(*arguments, **keywords)
    return str(caught.value)


def assert_same(one, other, rtol=1e-8):
    """Two results have the same weights, estimates and standard errors."""
    np.testing.assert_allclose(one.weights["weight"], other.weights["weight"], rtol=rtol)
    np.testing.assert_allclose(one.estimates[["estimate", "se"]], other.estimates[["estimate", "se"]], rtol=rtol)


def linearized_values(result):
    """Units × estimates."""
    values = record_of(result).linearized
    return np.column_stack([values.column(estimate) for estimate in range(values.width)])
