"""polars and Arrow tables as samples, totals and frames."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from calib_tasks import CalibError, weigh

SAMPLE = pl.DataFrame(
    {
        "id": [2**60 + number for number in range(6)],
        "sex": pl.Series(list("FFMMMM"), dtype=pl.Categorical),
        "level": pl.Series(["low", "high"] * 3, dtype=pl.Enum(["low", "mid", "high"])),
        "pay": [Decimal("1.5"), Decimal(2), None, Decimal(4), Decimal(5), Decimal(6)],
        "hours": pl.Series([1, None, 3, 4, 5, 6], dtype=pl.UInt8),
        "answered": [True, True, True, True, True, False],
        "day": [datetime.date(2024, 1, day) for day in range(1, 7)],
        "unused": [[1, 2]] * 6,
    }
)
WEIGHTS = np.array([30, 30, 40 / 3, 40 / 3, 40 / 3, 0])
FORMS = {
    "polars": lambda frame: frame,
    "arrow": lambda frame: frame.to_arrow(),
    "arrow in pieces": lambda frame: pa.concat_tables([frame[:1].to_arrow(), frame[1:].to_arrow()]),
    "record batch": lambda frame: frame.rechunk().to_arrow().to_batches()[0],
    "pandas on arrow": lambda frame: frame.to_pandas(use_pyarrow_extension_array=True),
}


def recipe(**totals):
    return {
        "name": "tables",
        "sample": {"id": "id", "columns": {"late": 'day >= "2024-01-04"'}},
        "response": {"column": "answered", "respondent": [True]},
        "steps": [{"calibrate": {"method": "raking", "terms": "sex", **totals}}],
        "estimates": [{"name": name, "total": name, "missing": "omit"} for name in ("pay", "hours", "late")],
    }


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_samples_own_types_are_read(form):
    result = weigh(recipe(totals=form(pl.DataFrame({"sex": ["F", "M"], "total": [60, 40]}))), form(SAMPLE))
    assert result.weights["id"].tolist() == SAMPLE["id"].to_list()
    np.testing.assert_allclose(result.weights["weight"], WEIGHTS)
    values = [[1.5, 2, 0, 4, 5, 0], [1, 0, 3, 4, 5, 0], [0, 0, 0, 1, 1, 0]]
    np.testing.assert_allclose(result.estimates["estimate"], np.array(values) @ WEIGHTS)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_totals_in_memory_take_a_files_keys(table):
    crossed = {"path": table({"year": [2023, 2024], "F": [1, 60], "M": [1, 40]}), "where": "year == 2024"}
    cells = table({"sex": ["F", "M", "M"], "count": [60.0, 15, 25]})
    for totals in (
        {"totals": crossed | {"across": {"name": "sex", "columns": ["F", "M"]}}},
        {"totals": [table({"sex": [sex], "total": [total]}) for sex, total in (("F", 60), ("M", 40))]},
        {"population": table({"sex": ["F"] * 60 + ["M"] * 40})},
        {"population": {"path": cells, "weight": "count"}},
    ):
        np.testing.assert_allclose(weigh(recipe(**totals), SAMPLE).weights["weight"], WEIGHTS)


def test_a_lazy_table_is_told_what_to_do():
    with pytest.raises(CalibError, match="collect"):
        weigh(recipe(totals={"sex": {"F": 60, "M": 40}}), SAMPLE.lazy())
    with pytest.raises(CalibError, match="collect"):
        weigh(recipe(totals=SAMPLE.lazy()), SAMPLE)
