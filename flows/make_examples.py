"""Writes the example surveys' data. Each sample is drawn from a simulated population, whose totals are exact.

python flows/make_examples.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from scipy.special import expit

REGIONS = ["North", "East", "South", "West", "Central", "Coast"]
AGE_GROUPS = {"0-15": 0, "16-24": 16, "25-34": 25, "35-49": 35, "50-64": 50, "65+": 65}
AREA_REGION = np.repeat(np.arange(6), [900, 500, 700, 400, 1100, 400])
ANSWERS = ["in_labour_force", "unemployed", "hours"]
Tables = dict[str, pd.DataFrame]


def age_group(age: np.ndarray) -> np.ndarray:
    return np.array(list(AGE_GROUPS))[np.digitize(age, list(AGE_GROUPS.values())) - 1]


def counts(population: pd.DataFrame, *margins: list[str]) -> pd.DataFrame:
    table = pd.concat(population.groupby(margin).size().rename("total").reset_index() for margin in margins)
    return table[[*(name for margin in margins for name in margin), "total"]]


def persons_of_areas(random: np.random.Generator) -> pd.DataFrame:
    """Six regions of 4,000 areas, with 150 persons in each."""
    area = np.repeat(np.arange(len(AREA_REGION)), 150)
    size, hardship = len(area), random.normal(size=len(AREA_REGION))[area]
    age, female = random.integers(16, 75, size), random.random(size) < 0.51
    renting = random.random(size) < expit(1.2 - 0.04 * age + 0.5 * hardship)
    population = pd.DataFrame(
        {
            "region": np.array(REGIONS)[AREA_REGION[area]],
            "area": area,
            "sex": np.where(female, "F", "M"),
            "age": age,
            "age_group": age_group(age),
            "tenure": np.where(renting, "renting", "owning"),
            "hardship": hardship,
        }
    )
    return population.join(answers(random, population))


def answers(random: np.random.Generator, persons: pd.DataFrame) -> pd.DataFrame:
    size, age, female, renting = len(persons), persons["age"], persons["sex"] == "F", persons["tenure"] == "renting"
    active = random.random(size) < expit(2 - ((age - 42) / 15) ** 2 - 0.4 * female)
    unemployed = active & (random.random(size) < expit(-2 - 0.025 * age + 1.1 * renting + 0.3 * persons["hardship"]))
    hours = (active & ~unemployed) * random.normal(38 - 6 * female, 8).clip(2).round()
    return pd.DataFrame(dict(zip(ANSWERS, (active, unemployed, hours), strict=True))).astype(int)


def draw_areas(random: np.random.Generator) -> np.ndarray:
    """25 in each region."""
    regions = (np.flatnonzero(region == AREA_REGION) for region in range(6))
    return np.concatenate([random.choice(areas, 25, replace=False) for areas in regions])


def interviewed(
    random: np.random.Generator, persons: pd.DataFrame, drawn: np.ndarray, chance: np.ndarray
) -> pd.DataFrame:
    """Young renters respond least."""
    sample = persons.iloc[drawn].reset_index(drop=True)
    responded = chance < expit(0.4 + 0.022 * sample["age"] - 0.9 * (sample["tenure"] == "renting"))
    given = sample[ANSWERS].astype("Int64").where(responded)
    sample = sample.drop(columns=["hardship", *ANSWERS])
    sample.insert(0, "person", np.arange(1, len(drawn) + 1))
    per_area = len(drawn) / 150
    sample["base_weight"] = (np.bincount(AREA_REGION) / 25 * 150 / per_area)[AREA_REGION[sample["area"]]].round(4)
    sample["status"] = np.where(responded, "complete", random.choice(["refused", "away"], len(drawn)))
    return sample.join(given)


def labour_force(random: np.random.Generator) -> Tables:
    """20 persons drawn in each area."""
    population = persons_of_areas(random)
    drawn = np.concatenate([150 * area + random.choice(150, 20, replace=False) for area in np.sort(draw_areas(random))])
    sample = interviewed(random, population, drawn, random.random(len(drawn)))
    return {"sample": sample, "totals": counts(population, ["region"], ["sex", "age_group"])}


def business(random: np.random.Generator) -> Tables:
    """Strata by size, the largest firms all taken. Tax turnover is looked up for the sample alone."""
    size = 12_000
    employees = np.ceil(random.lognormal(1.7, 1.25, size)).astype(int)
    band = np.digitize(employees, [10, 50, 200])
    industry = random.choice(4, size, p=[0.2, 0.15, 0.3, 0.35])
    tax_turnover = (employees * np.array([160, 130, 240, 90])[industry] * random.lognormal(0, 0.4, size)).round()
    population = pd.DataFrame(
        {
            "size_band": np.array(["1-9", "10-49", "50-199", "200+"])[band],
            "firms_in_band": np.bincount(band)[band],
            "industry": np.array(["manufacturing", "construction", "trade", "services"])[industry],
            "employees": employees,
            "tax_turnover": tax_turnover.astype(int),
        }
    )
    members = [np.flatnonzero(band == number) for number in range(4)]
    drawn = np.concatenate(
        [
            random.choice(firms, min(len(firms), n), replace=False)
            for firms, n in zip(members, [300, 250, 150, size], strict=True)
        ]
    )
    responded = random.random(len(drawn)) < expit(-1.3 + 0.32 * np.log(tax_turnover[drawn]))
    sample = population.iloc[drawn].reset_index(drop=True)
    sample.insert(0, "firm", [f"{number:05}" for number in drawn])
    sample["responded"] = np.where(responded, "yes", "no")
    turnover = tax_turnover[drawn] * random.lognormal(0.03, 0.15, len(drawn))
    investment = turnover * random.exponential(0.05, len(drawn)) * (random.random(len(drawn)) < 0.7)
    for name, values in {"turnover": turnover, "investment": investment}.items():
        sample[name] = pd.Series(values.round(), dtype="Int64").where(responded)
    staff = pd.DataFrame({"of": ["employees"], "total": [employees.sum()]})
    totals = pd.concat([counts(population, ["size_band"], ["industry"]), staff])
    return {"sample": sample, "totals": totals[["size_band", "industry", "of", "total"]]}


def household(random: np.random.Generator) -> Tables:
    """1,500 addresses, some vacant and some never reached. A responding household has a row for each member."""
    size = 60_000
    region, flat = random.integers(0, 4, size), random.random(size) < 0.4
    occupied = random.random(size) < 0.93
    members = occupied * (1 + random.poisson(np.where(flat, 0.7, 1.6)))
    address = np.repeat(np.arange(size), members)
    first = np.r_[True, address[1:] != address[:-1]]
    age = np.where(first, random.integers(20, 88, len(address)), random.triangular(0, 8, 85, len(address)).astype(int))
    earnings = (age >= 18) * random.lognormal(10 - 0.3 * flat[address] - 0.3 * (age >= 65), 0.6)
    persons = pd.DataFrame(
        {
            "address": address,
            "sex": random.choice(["F", "M"], len(address)),
            "age_group": age_group(age),
            "income": (np.bincount(address, earnings, size)[address] / np.sqrt(members[address])).round().astype(int),
        }
    )
    persons["poor"] = np.where(persons["income"] < 0.6 * persons["income"].median(), "yes", "no")
    addresses = pd.DataFrame(
        {"address": np.arange(size), "region": np.array(REGIONS)[region], "dwelling": np.where(flat, "flat", "house")}
    )
    reached = random.random(size) < np.where(flat, 0.85, 0.95)
    willing = random.random(size) < expit(0.5 - 0.5 * flat + 0.2 * members)
    addresses["outcome"] = np.select([~reached, ~occupied, willing], ["no contact", "vacant", "interviewed"], "refused")
    addresses["base_weight"] = np.bincount(region)[region] / 375
    drawn = addresses.iloc[
        np.sort(
            np.concatenate([random.choice(np.flatnonzero(region == number), 375, replace=False) for number in range(4)])
        )
    ]
    interviewed = persons[persons["address"].isin(drawn["address"][drawn["outcome"] == "interviewed"])]
    sample = drawn.merge(interviewed, how="left").astype({"income": "Int64"})
    sample.insert(0, "row", np.arange(1, len(sample) + 1))
    return {"sample": sample, "totals": counts(persons.merge(addresses), ["region"], ["sex", "age_group"])}


def waves(random: np.random.Generator) -> Tables:
    """A rotating panel: the same 150 areas each month, in each of which a sixth of the 18 persons are replaced."""
    population = persons_of_areas(random)
    tables, rotations = {}, 6
    queues = np.array([150 * area + random.permutation(150) for area in np.sort(draw_areas(random))])
    willing = random.random(len(population))
    for number, month in enumerate(("2026-01", "2026-02", "2026-03")):
        drawn = np.sort(queues[:, 3 * number : 3 * (number + rotations)].ravel())
        # Most keep their answers, and their readiness to give them, from one month to the next.
        moving = random.random(len(population)) < 0.1
        population.loc[moving, ANSWERS] = answers(random, population)[moving]
        willing = np.where(random.random(len(population)) < 0.2, random.random(len(population)), willing)
        tables[f"sample-{month}"] = interviewed(random, population, drawn, willing[drawn]).assign(person=drawn + 1)
        tables[f"totals-{month}"] = counts(population, ["region"], ["sex", "age_group"])
    return tables


def poll(random: np.random.Generator, folder: Path) -> None:
    """1,200 adults, of whom the old and women are the easier to reach; and a table as an office would publish it."""
    size = 400_000
    age, female = random.triangular(0, 30, 98, size).astype(int), random.random(size) < 0.51
    reach = (age >= 20) * expit(-1.5 + 0.03 * age + 0.3 * female)
    drawn = random.choice(size, 1200, replace=False, p=reach / reach.sum())
    mood = 0.025 * (age[drawn] - 45) - 0.3 * female[drawn] + random.logistic(size=len(drawn))
    answers = {
        "caseid": np.arange(1001, 1001 + len(drawn)),
        "sex": 1 + female[drawn],
        "age": np.where(random.random(len(drawn)) < 0.02, 99, age[drawn]),
        "q1": np.where(random.random(len(drawn)) < 0.06, 8, 4 - np.digitize(mood, [-1.2, 0, 1.4])),
        "q2_web": np.where(random.random(len(drawn)) < expit(3 - 0.05 * age[drawn]), 1, np.nan),
    }
    scale = ["Strongly approve", "Somewhat approve", "Somewhat disapprove", "Strongly disapprove"]
    labels = {
        "sex": {1: "Male", 2: "Female"},
        "age": {99: "Refused"},
        "q1": dict(enumerate(scale, 1)) | {8: "Not sure"},
    }
    questions = {"q1": "Do you approve of the way the council is doing its job?", "q2_web": "Gets local news online"}
    pyreadstat.write_sav(
        pd.DataFrame(answers), folder / "poll.sav", column_labels=questions, variable_value_labels=labels
    )
    groups = pd.crosstab(np.minimum(age // 5, 16), female).to_numpy()
    names = ["All ages", *(f"{5 * group} to {5 * group + 4} years" for group in range(16)), "80 years and over"]
    rows = [
        f'{name},"{men + women:,}","{men:,}","{women:,}"'
        for name, (men, women) in zip(names, [groups.sum(axis=0), *groups], strict=True)
    ]
    lines = [
        "Resident population by age and sex",
        "Persons",
        "",
        "Age,Both sexes,Men,Women",
        *rows,
        "",
        "Simulated data.",
    ]
    (folder / "population.csv").write_text("\n".join(lines) + "\n", encoding="utf-8", newline="")


def main(folder: Path = Path(__file__).parent) -> None:
    for survey in (labour_force, business, household, waves):
        (folder / survey.__name__).mkdir(exist_ok=True)
        for name, table in survey(np.random.default_rng(1)).items():
            table.to_csv(folder / survey.__name__ / f"{name}.csv", index=False, lineterminator="\n")
    (folder / "poll").mkdir(exist_ok=True)
    poll(np.random.default_rng(1), folder / "poll")


if __name__ == "__main__":
    main()
