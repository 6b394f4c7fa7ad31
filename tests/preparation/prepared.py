from typing import Any

import pandas as pd

from calib_tasks.notices import warnings_in
from calib_tasks.pipeline import Inputs
from calib_tasks.tables import Table


def prepared(frame: pd.DataFrame | None, design: dict[str, Any] | None = None, /, **keys: Any) -> Table:
    variables = keys.pop("variables", None)
    inputs = Inputs.of({"name": "test", "sample": keys, "design": design}, frame, variables)
    return inputs.sample(())


def shown(table: Table, column: str) -> list[str | None]:
    codes = table.codes(column)
    return [codes.shown(position) if position >= 0 else None for position in codes.index]


def warned(table: Table) -> list[str]:
    return [warning.code for warning in warnings_in(table.notices)]
