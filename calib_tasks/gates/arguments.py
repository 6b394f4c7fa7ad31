"""An expectation's columns and arguments, in the types in which GX is to compare them."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.gates.columns import Columns, as_times
from calib_tasks.gates.document import Unquoted, as_text, as_values
from calib_tasks.gates.expectation import LIMITS, Expectation
from calib_tasks.tables import loose_key
from calib_tasks.tables.cells import is_text, whole_as_integers

_PADDED = re.compile(r"0[0-9]")


def prepare(expectation: Expectation, columns: Columns, rows: NDArray[np.bool_]) -> tuple[dict[str, Any], pd.DataFrame]:
    """Only the columns that are needed, since GX hashes all that it is given."""
    kwargs, read, codes = dict(expectation.kwargs), {}, {}
    for name in expectation.columns:
        if expectation.reads_numbers:
            read[name] = columns.numbers(name, rows)
        elif expectation.reads_times:
            read[name] = as_times(name, columns.written(name)[rows])
        elif name in expectation.codes:
            column, codes[name] = _beside_codes(columns, name, expectation.codes[name])
            read[name] = column[rows]
        else:
            read[name] = _column(expectation, columns, name)[rows]
    if expectation.compares_columns and len({is_text(column) for column in read.values()}) > 1:
        if not expectation.type.endswith("_equal"):
            return kwargs, pd.DataFrame({name: columns.numbers(name, rows) for name in read})
        read = {name: columns.written(name)[rows] for name in read}
    if expectation.reads_times:
        for limit in filter(kwargs.get, LIMITS):
            kwargs[limit] = as_times(limit, pd.Series([str(kwargs[limit])]))[0].to_pydatetime()
    if codes and kwargs.get("value_pairs_set"):
        kwargs["value_pairs_set"] = list(zip(codes[kwargs["column_A"]], codes[kwargs["column_B"]], strict=True))
    elif codes and kwargs.get("partition_object"):
        kwargs["partition_object"] = kwargs["partition_object"] | {"values": codes[kwargs["column"]]}
    elif codes:
        kwargs["value_set"] = codes[kwargs["column"]]
    return kwargs, pd.DataFrame(read)


def _column(expectation: Expectation, columns: Columns, name: str) -> pd.Series:
    if expectation.reads_text:
        return columns.stored(name) if columns.table.is_typed else columns.written(name)
    if expectation.compares_columns or expectation.type.endswith(("_increasing", "_decreasing")):
        return columns.typed(name)
    column = columns.stored(name)
    # SPSS, SAS and workbooks have one type for all numbers, which passes for either.
    types = [str(kind).lower() for kind in expectation.kwargs.get("type_list") or [expectation.kwargs.get("type_")]]
    if columns.table.stores_integers_as_doubles and column.dtype.kind in "if" and not column.hasnans:
        return column.astype(float) if all("float" in kind for kind in types) else whole_as_integers(column)
    return column


def _beside_codes(columns: Columns, name: str, codes: list[Any]) -> tuple[pd.Series, list[Any]]:
    """A column is compared as it is written if it is text, or has a code that the suite writes as text."""
    column = columns.stored(name)
    spelt = [as_text(code) for code in codes if _is_spelt(code)]
    if not is_text(column) and not (spelt and columns.written(name).isin(spelt).any()):
        return column, as_values(codes)
    column = columns.written(name)
    # The number -9 is also the text -9.0.
    spellings = {loose_key(text): text for text in sorted(column.dropna().unique(), key=len, reverse=True)}
    return column, [
        spellings.get(loose_key(code.text), code.text) if _is_number(code) else as_text(code) for code in codes
    ]


def _is_spelt(code: Any) -> bool:
    return isinstance(code, str) or (
        isinstance(code, Unquoted) and not _is_number(code) and not isinstance(code.value, bool)
    )


def _is_number(code: Any) -> bool:
    return isinstance(code, Unquoted) and type(code.value) in (int, float) and not _PADDED.match(code.text)
