import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    """240 units in 30 areas of unequal size, in three regions. Larger units respond more often."""
    random = np.random.default_rng(0)
    area = np.repeat(np.arange(30), np.tile([4, 8, 12], 10))
    x = random.uniform(1, 5, len(area))
    region = np.array(["North", "South", "West"])[np.digitize(area, [6, 15])]
    return pd.DataFrame(
        {
            "region": region,
            "area": area,
            "sex": random.choice(["F", "M"], len(area)),
            "x": x,
            "y": 10 + x**2 + area / 3 + random.normal(size=len(area)) * np.where(region == "North", 12, 1),
            "theta": 0.3 + 0.13 * x,
        }
    )


@pytest.fixture
def study(frame, tmp_path):
    """Makes a study as a dict, on `frame` as it is when called."""

    def make(**keys):
        frame.to_csv(tmp_path / "frame.csv", index=False)
        return {
            "name": "trial",
            "population": str(tmp_path / "frame.csv"),
            "design": {"size": 60},
            "recipes": [{"name": "plain"}],
            "estimates": [{"name": "y", "total": "y"}],
            "repetitions": 4,
        } | keys

    return make
