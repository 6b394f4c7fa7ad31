"""Files of SPSS, Stata and SAS."""

import io
import warnings
from typing import Any

import pandas as pd

from calib_tasks import limits
from calib_tasks.tables.cells import cell_text
from calib_tasks.tables.damage import damaged, refusing_damage
from calib_tasks.tables.header import Request
from calib_tasks.tables.numerals import Notation
from calib_tasks.tables.table import Table

KINDS = {"sav": "an SPSS file", "dta": "a Stata file", "sas7bdat": "a SAS file", "xport": "a SAS transport file"}


def read_statistical(data: bytes, request: Request, format: str) -> Table:
    import pyreadstat

    name, options = request.name, request.options

    def read(**arguments: Any) -> tuple[pd.DataFrame, Any]:
        return getattr(pyreadstat, f"read_{format}")(io.BytesIO(data), encoding=options.encoding, **arguments)

    with refusing_damage(name, KINDS[format], "If its text is in another code page, set `encoding`."):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _, metadata = read(metadataonly=True)
            limits.require(metadata.number_rows or 0, limits.ROWS, f"{name}: the number of rows")
            columns, chosen = request.choose(metadata.column_names)
            frame, _ = read(usecols=[columns[column] for column in chosen] or columns[:1])
        if metadata.number_rows and len(frame) != metadata.number_rows:
            raise damaged(name, KINDS[format], "it has fewer rows than it declares")
        cells = {column: frame[columns[column]] for column in chosen}
    labels = {
        column: {
            cell_text(code): label for code, label in metadata.variable_value_labels.get(columns[column], {}).items()
        }
        for column in chosen
    }
    return Table(
        name,
        len(frame),
        columns,
        cells,
        labels=labels,
        notation=Notation(options.decimal),
        missing_codes=options.missing_codes,
        stores_integers_as_doubles=True,
    )
