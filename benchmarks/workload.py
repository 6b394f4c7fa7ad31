"""The benchmark survey: PSUs of 50 persons in regional strata, about 70% response, and five margins."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

PSU_SIZE = 50
FEWEST_PSUS = 200
MARGINS = (["region"], ["sex", "age"], ["education"], ["tenure"], ["urban"])
# Twelve totals in each region, and 15 for the nation.
LOCAL_MARGINS = (["region", "sex"], ["region", "tenure"], ["region", "education"], ["age"])
CALIBRATIONS: dict[str, dict[str, Any]] = {
    "greg": {"method": "greg"},
    "ml": {"method": "ml"},
    "logit": {"method": "logit", "bounds": [0.5, 4]},
    "bounded": {"bounds": [1, 2.5]},
    "tightest": {"bounds": "tightest"},
}


def make_sample(rows: int, regions: int) -> pd.DataFrame:
    random = np.random.default_rng(8)
    psu = np.arange(rows) // min(PSU_SIZE, rows // FEWEST_PSUS)
    affluence = random.normal(size=psu[-1] + 1)[psu]
    levels = {"region": regions, "sex": 2, "age": 15, "education": 6, "tenure": 4, "urban": 5}
    code = {
        "region": psu % regions,
        "sex": random.integers(0, 2, rows),
        "urban": random.integers(0, 5, psu[-1] + 1)[psu],
    }
    code["age"] = np.minimum(random.triangular(0, 0, 26, rows) % 15, 14).astype(int)
    code["education"] = (
        (2.8 - code["age"] / 14 + 0.3 * affluence + 1.3 * random.normal(size=rows)).round().clip(0, 5).astype(int)
    )
    code["tenure"] = (0.8 + code["age"] / 10 + random.normal(size=rows)).round().clip(0, 3).astype(int)
    responded = random.random(rows) < expit(
        0.35 + 0.07 * code["age"] + 0.15 * code["education"] - 0.2 * code["urban"] + 0.1 * code["tenure"]
    )
    jobless = random.random(rows) < expit(-1.6 - 0.08 * code["age"] - 0.2 * code["education"] - 0.2 * affluence)
    sample = pd.DataFrame(
        {"id": np.arange(rows), "psu": psu, "d": (80 + 20 * (code["region"] % 7)) * random.uniform(0.8, 1.25, rows)}
    )
    for name, count in levels.items():
        sample[name] = pd.Categorical.from_codes(code[name], [f"{name}_{level:04}" for level in range(count)])
    sample["responded"] = responded.astype(int)
    unanswered = np.where(responded, 0.0, np.nan)
    sample["unemployed"] = jobless + unanswered
    sample["hours"] = ~jobless * random.normal(34 + 4 * code["sex"], 8).clip(1).round(1) + unanswered
    sample["income"] = random.lognormal(9.6 + 0.15 * code["education"] + 0.1 * affluence, 0.6).round() + unanswered
    return sample


def make_totals(sample: pd.DataFrame, wanted: Sequence[list[str]]) -> pd.DataFrame:
    """The whole sample's totals, tilted by region and age so that every margin has to move."""
    random, total = np.random.default_rng(9), sample["d"]
    for name in ("region", "age"):
        total = total * random.uniform(0.95, 1.1, len(sample[name].cat.categories))[sample[name].cat.codes]
    margins = pd.concat(
        total.groupby([sample[name] for name in margin]).sum().rename("total").reset_index() for margin in wanted
    )
    return margins[[*dict.fromkeys(name for margin in wanted for name in margin), "total"]]


def write(folder: Path, rows: int, regions: int = 50, csv: bool = False) -> None:
    sample = make_sample(rows, regions)
    sample.to_parquet(folder / "sample.parquet", index=False)
    make_totals(sample, MARGINS).to_csv(folder / "totals.csv", index=False)
    make_totals(sample, LOCAL_MARGINS).to_csv(folder / "local_totals.csv", index=False)
    if csv:
        sample.to_csv(folder / "sample.csv", index=False)


def recipe(job: str, folder: Path) -> dict[str, Any]:
    """`rake`; `domains` adds estimates, `chain` a logit, `bootstrap` replicates; `classes` has groups for the logit.

    `local` is `domains` with totals for each region. `count` and `proportion` are of the regions.
    After a colon may come one of the `CALIBRATIONS`, `response` for a logit in each region, or `small_sample`.
    """
    job, _, option = job.partition(":")
    terms, totals = "region + sex*age + education + tenure + urban", "totals.csv"
    if job == "local":
        terms, totals = "region × (sex + tenure + education) + age", "local_totals.csv"
    logit = [{"propensity": {"model": "logit", "terms": "age + education + tenure + urban"}}]
    classes = [{"propensity": {"model": "groups", "terms": "age × urban"}}]
    adjustment = {"chain": logit, "bootstrap": logit, "classes": classes}.get(job, [])
    if option == "response":
        adjustment = [{"propensity": {"model": "logit", "terms": "region * (sex + tenure) + age"}}]
    estimates = [
        {"name": "unemployed", "total": "unemployed", "by": ["region"]},
        {"name": "hours", "mean": "hours", "by": ["region"]},
        {"name": "income", "mean": "income", "by": ["region"]},
    ]
    design = {"weight": "d", "strata": "region", "clusters": ["psu"]}
    if job in ("count", "proportion"):
        del design["strata"]
        terms, estimates = "sex*age", [{"name": "regions", job: "region"}]
    variance = {"method": "bootstrap", "replicates": 200, "seed": 1} if job in ("bootstrap", "classes") else {}
    calibration = {"method": "raking", "terms": terms, "totals": str(folder / totals), **CALIBRATIONS.get(option, {})}
    return {
        "name": f"benchmark-{job}",
        "sample": {"path": str(folder / "sample.parquet"), "id": "id"},
        "design": design,
        "response": {"column": "responded", "respondent": ["1"]},
        "steps": [*adjustment, {"calibrate": calibration}],
        "estimates": [] if job == "rake" else estimates,
        "variance": {"small_sample": True} if option == "small_sample" else variance,
    }
