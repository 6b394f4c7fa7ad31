"""Coverage of 95% intervals with and without `small_sample`, for each kind of step.

python flows/studies/small_samples.py [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import calib_tasks

SEED, SIZE = 1, 12_000
MANY = [f"class{number}" for number in range(8)]
ANSWERS = ["y0", "y1", "y2"]
LOGIT = {"propensity": {"terms": "class0 + num(u)"}}
MEANS = {"mean": ANSWERS}


def population(random: np.random.Generator) -> pd.DataFrame:
    """Households of two, in 300 areas whose sizes differ widely. x is skewed, as turnover is."""
    home, sizes = np.arange(SIZE) // 2, random.lognormal(0, 0.8, 300)
    area = np.sort(random.choice(300, SIZE // 2, p=sizes / sizes.sum()))[home]
    u, x = random.normal(size=SIZE // 2)[home], random.lognormal(0, 1, SIZE)
    frame = pd.DataFrame({"home": home, "area": area, "u": u, "x": x, "domain": random.integers(0, 40, SIZE)})
    frame[MANY] = random.integers(0, 5, (SIZE, len(MANY)))
    frame["z"] = x * random.lognormal(0, 0.3, SIZE)
    for name in ANSWERS:
        frame[name] = u + 0.3 * frame["class1"] + 0.5 * random.normal(size=300)[area] + random.normal(size=SIZE)
        frame[f"sales_{name}"] = x * random.gamma(9, 1 / 9, SIZE)
    frame["score"] = (frame["y0"] / 1.5).round()
    return frame.assign(p=expit(0.9 + 0.6 * u))


def calibration(frame: pd.DataFrame, names: list[str], method: str = "raking", **options: object) -> dict:
    totals = {name: frame["x"].sum() if name == "num(x)" else frame[name].value_counts().to_dict() for name in names}
    return {"calibrate": {"method": method, "terms": " + ".join(names), "totals": totals, **options}}


def scenarios(frame: pd.DataFrame) -> dict[str, tuple[str | None, int, list[dict], dict]]:
    """What is drawn, how many, the steps and the estimate."""
    few, many = calibration(frame, MANY[:2]), calibration(frame, MANY)
    sales, skewed = {"total": [f"sales_{name}" for name in ANSWERS]}, ["class0", "num(x)"]
    by_home = [{"propensity": {"terms": "num(u)"}}, calibration(frame, MANY[:6], "greg", same_weight_within="home")]
    return {
        "1,000 units, 9 totals": (None, 1000, [LOGIT, few], MEANS),
        "250 units, 33 totals": (None, 250, [LOGIT, many], MEANS),
        "80 units, skewed x under GREG": (None, 80, [LOGIT, calibration(frame, skewed, "greg")], sales),
        "15 areas of unequal size": ("area", 15, [LOGIT, few], MEANS),
        "Domains of about 7 respondents": (None, 400, [LOGIT, few], MEANS | {"by": "domain"}),
        "Quantiles of a tied score": (None, 300, [LOGIT, few], {"quantile": "score", "p": [0.35, 0.5, 0.7]}),
        "150 households, 25 totals": ("home", 150, by_home, MEANS),
        "250 units, 24 `sample_terms`": (
            None,
            250,
            [LOGIT, calibration(frame, MANY[:2], sample_terms=" + ".join(MANY[2:]))],
            MEANS,
        ),
        "250 units, 33 totals, after another calibration and a trim": (
            None,
            250,
            [LOGIT, calibration(frame, MANY[:4]), {"trim": {"max": {"quantile": 0.95}}}, many],
            MEANS,
        ),
        "80 units, instruments": (
            None,
            80,
            [LOGIT, calibration(frame, skewed, "greg", instruments="class0 + num(z)")],
            sales,
        ),
    }


def draw(frame: pd.DataFrame, cluster: str | None, size: int, random: np.random.Generator) -> pd.DataFrame:
    codes = frame[cluster] if cluster else frame.index.to_series()
    sample = frame[codes.isin(random.choice(codes.unique(), size, replace=False))]
    chance = random.random(SIZE)[sample["home"] if cluster == "home" else sample.index]
    return sample.assign(count=codes.nunique(), responded=1 * (chance < sample["p"]))


def study(samples: int) -> pd.DataFrame:
    """A sample that the steps refuse is left out."""
    random = np.random.default_rng(SEED)
    frame, found = population(random), {}
    for title, (cluster, size, steps, estimate) in scenarios(frame).items():
        estimates = [{"name": "estimate", **estimate}]
        truth = calib_tasks.weigh({"name": "truth", "estimates": estimates}, frame).estimates
        keys = list(truth.columns[: truth.columns.get_loc("estimate")])
        recipe = {
            "name": "study",
            "design": {"clusters": [cluster] if cluster else [], "population_size": ["count"]},
            "response": {"column": "responded", "respondent": [1], "nonrespondent": [0]},
            "steps": steps,
            "estimates": estimates,
        }
        tables = []
        for _ in range(samples):
            sample = draw(frame, cluster, size, random)
            try:
                results = [
                    calib_tasks.weigh(recipe | {"variance": {"small_sample": on}}, sample) for on in (False, True)
                ]
            except calib_tasks.CalibError:
                continue
            tables += [result.estimates.assign(corrected=on) for on, result in enumerate(results)]
        table = pd.concat(tables).merge(truth[keys].assign(truth=truth["estimate"])).dropna(subset="lower")
        table = table.assign(
            covers=table["truth"].between(table["lower"], table["upper"]), length=table["upper"] - table["lower"]
        )
        means = table.groupby("corrected").agg({"covers": "mean", "length": "mean"})
        found[title] = [*(100 * means["covers"]), means["length"][1] / means["length"][0], len(tables) / 2]
    return pd.DataFrame(found, ["without", "with", "length", "samples"]).T


if __name__ == "__main__":
    print(study(int(sys.argv[1]) if len(sys.argv) > 1 else 400).round(3).to_string())
