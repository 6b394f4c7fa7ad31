"""Standard errors of a monthly change and an annual mean in a rotating panel, beside those that assume independence.

python flows/studies/rotating_panel.py [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import calib_tasks

SEED, MONTHS, STAY = 1, 12, 6
STRATA, AREAS, PERSONS = 4, 400, 8
ENTERING = 4
"""Areas that enter each stratum's sample each month. They stay for six months."""
QUESTIONS = [f"q{number}" for number in range(6)]
CONTRASTS = {"monthly change": {10: -1.0, 11: 1.0}, "annual mean": dict.fromkeys(range(MONTHS), 1 / MONTHS)}


def population(random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The persons, and their answers: months × persons × questions. Answers correlate 0.9 from month to month."""
    area = np.repeat(np.arange(STRATA * AREAS), PERSONS)
    size, shape = len(area), (len(area), len(QUESTIONS))
    persons = pd.DataFrame({"id": np.arange(size), "area": area, "stratum": area // AREAS, "areas": AREAS})
    persons["sex"], persons["age"], persons["x"] = (
        random.integers(0, 2, size),
        random.integers(0, 3, size),
        random.normal(size=size),
    )
    persons["p"] = expit(1 + 0.6 * persons["x"] + 0.3 * persons["sex"])
    lasting = (0.5 * persons["x"] + 0.3 * persons["age"]).to_numpy()[:, None] + 0.4 * random.normal(size=shape)[area]
    passing = [random.normal(size=shape)]
    for _ in range(1, MONTHS):
        passing.append(0.85 * passing[-1] + np.sqrt(1 - 0.85**2) * random.normal(size=shape))
    answers = lasting + np.array(passing)
    # Half the questions are answered with yes or no.
    answers[:, :, ::2] = answers[:, :, ::2] > 0.5
    return persons, answers


def recipe(persons: pd.DataFrame) -> dict:
    totals = {name: persons[name].value_counts().to_dict() for name in ("sex", "age")}
    return {
        "name": "panel",
        "sample": {"id": "id"},
        "design": {"strata": "stratum", "clusters": ["area"], "population_size": ["areas"]},
        "response": {"column": "responded", "respondent": [1], "nonrespondent": [0]},
        "steps": [
            {"propensity": {"terms": "sex + num(x)"}},
            {"calibrate": {"method": "raking", "terms": "sex + age", "totals": totals}},
        ],
        "estimates": [{"name": "mean", "mean": QUESTIONS}],
    }


def one_year(persons: pd.DataFrame, answers: np.ndarray, random: np.random.Generator) -> list[calib_tasks.Result]:
    """Four in five are as ready to respond as they were the month before."""
    queues = np.array([AREAS * stratum + random.permutation(AREAS) for stratum in range(STRATA)])
    declared, chance, results = recipe(persons), random.random(len(persons)), []
    for month in range(MONTHS):
        chance = np.where(random.random(len(persons)) < 0.2, random.random(len(persons)), chance)
        drawn = persons["area"].isin(queues[:, ENTERING * month : ENTERING * (month + STAY)].ravel()).to_numpy()
        given = dict(zip(QUESTIONS, answers[month, drawn].T, strict=True))
        sample = persons[drawn].assign(responded=1 * (chance < persons["p"])[drawn], **given)
        results.append(calib_tasks.weigh(declared, sample))
    return results


def study(samples: int) -> pd.DataFrame:
    """Pooled over the questions. Each figure's simulation error is from the jackknife over samples."""
    random = np.random.default_rng(SEED)
    persons, answers = population(random)
    found: dict[tuple[str, str], list[np.ndarray]] = {}
    for _ in range(samples):
        results = one_year(persons, answers, random)
        for contrast, weights in CONTRASTS.items():
            truth = sum(weight * answers[month].mean(axis=0) for month, weight in weights.items())
            for method in ("linked", "independent"):
                chosen = [results[month] for month in weights]
                table = calib_tasks.combine(chosen, weights.values(), independent=method == "independent")
                covers = (table["lower"] <= truth) & (truth <= table["upper"])
                figures = np.array([(table["estimate"] - truth) ** 2, table["se"] ** 2, covers], float)
                found.setdefault((contrast, method), []).append(figures)
    return pd.DataFrame({key: summary(np.array(figures)) for key, figures in found.items()}).T


def summary(figures: np.ndarray) -> dict[str, float]:
    """`figures` is samples × (squared error, variance, covers) × questions."""
    count = len(figures)
    error, variance, covers = np.moveaxis((figures.sum(axis=0) - figures) / (count - 1), 1, 0)
    found = {}
    for name, left_out in {"se/sd": np.sqrt(variance / error).mean(axis=1), "coverage": covers.mean(axis=1)}.items():
        found |= {name: left_out.mean(), f"{name} error": np.sqrt(count - 1) * left_out.std()}
    return found


if __name__ == "__main__":
    print(study(int(sys.argv[1]) if len(sys.argv) > 1 else 300).round(3))
