"""DataFrames as a version stores them."""

import pandas as pd

from calib_tasks.tables.cells import TEXT, cell_text, narrowed


def with_plain_ids(table: pd.DataFrame, id_column: str | None) -> pd.DataFrame:
    """A shallow copy without the caller's index. Ids that are neither all numbers nor all text become text."""
    table = table.reset_index(drop=True)
    if id_column in table and table[id_column].dtype.kind == "O" and table[id_column].dtype != TEXT:
        ids = narrowed(table[id_column].astype(object))
        table[id_column] = ids.map(cell_text).astype(TEXT) if ids.dtype == object else ids
    return table
