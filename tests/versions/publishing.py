"""A small survey, and publishing it without Prefect."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from calib_tasks import weigh
from calib_tasks.handles import record_of
from calib_tasks.store import Run, Store
from calib_tasks.versions.draft import Draft

TOTALS = "sex,age,total\nF,,520\nM,,480\n,young,450\n,old,550\n"
OTHER_TOTALS = "sex,age,total\nF,,600\nM,,500\n,young,400\n,old,700\n"
RAKE = {"method": "raking", "terms": "sex + age", "totals": "totals.csv"}
RECIPE = {
    "name": "small",
    "sample": {"path": "sample.csv", "id": "id"},
    "design": {"weight": "d", "strata": "region", "clusters": ["psu"]},
    "response": {"column": "status", "respondent": ["yes"], "nonrespondent": ["no"]},
    "steps": [{"calibrate": RAKE}],
    "estimates": [{"name": "income", "total": "income"}, {"name": "pay", "mean": "income", "by": ["region"]}],
}


def small_sample(seed=0):
    rng, row = np.random.default_rng(seed), np.arange(48)
    return pd.DataFrame(
        {
            "id": row + 1,
            "region": np.where(row < 24, "North", "South"),
            "psu": row // 4 + 1,
            "sex": np.where(row % 2, "F", "M"),
            "age": np.where(row % 3, "old", "young"),
            "d": 15.0 + row // 4,
            "status": np.where(row % 5 == 4, "no", "yes"),
            "income": rng.integers(100, 900, 48),
            "hours": rng.integers(10, 50, 48),
        }
    )


def draft_of(result, store):
    return Draft(Store(store), record_of(result).survey.inputs, Run(user="analyst", host="office"), result)


class Survey:
    """A folder with a sample and totals, and a store beside it."""

    def __init__(self, root: Path):
        self.folder, self.store = root / "survey", root / "store"
        self.folder.mkdir()
        self.write("sample.csv", small_sample())
        self.write("totals.csv", TOTALS)

    def write(self, name, content):
        text = content if isinstance(content, str) else content.to_csv(index=False, lineterminator="\n")
        (self.folder / name).write_bytes(text.encode())

    def weigh(self, frame=None, variables=None, **sections):
        self.write("recipe.yaml", yaml.safe_dump(RECIPE | sections, sort_keys=False))
        return weigh(self.folder / "recipe.yaml", frame, variables=variables)

    def draft(self, frame=None, variables=None, **sections):
        return draft_of(self.weigh(frame, variables, **sections), self.store)

    def publish(self, frame=None, variables=None, **sections):
        return self.draft(frame, variables, **sections).publish()


def flip(path, position=None):
    content = bytearray(Path(path).read_bytes())
    content[len(content) // 2 if position is None else position] ^= 1
    Path(path).write_bytes(content)
