"""The sample as the recipe reads it, with its joined and derived columns, to be written as one file."""

import re

import pandas as pd

from calib_tasks.errors import Problems
from calib_tasks.preparation.prepared import Part, PreparedTable
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.survey import read_survey
from calib_tasks.tables.cells import TEXT
from calib_tasks.tables.export import Labels
from calib_tasks.tables.numerals import looks_numeric
from calib_tasks.tables.supplied import Supplied, typed

_WHOLE = re.compile(r"0|-?[1-9]\d{0,8}")


def prepared_table(inputs: Inputs) -> PreparedTable:
    named = read_survey(inputs, Problems()).sample.table.named
    table = inputs.sample(inputs.recipe.columns, all_columns=True, named=named)
    assert isinstance(table, PreparedTable)
    return table


def as_file(table: PreparedTable, id_column: str | None, file_format: str) -> Supplied:
    columns, wordings, value_labels = [], {}, {}
    for name, part in zip(table.columns, table.parts, strict=True):
        cells, labels = part.cells.reset_index(drop=True), dict(part.value_labels)
        if part.table.missing_codes and name != (id_column and table.find(id_column)):
            cells = cells.mask(part.codes().index < 0)
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells, labels = _categories(part, cells, has_labels=file_format in ("sav", "dta"))
        else:
            cells = typed(part.table, part.position, cells)
        columns.append(cells.rename(name))
        is_text = cells.dtype.kind not in "iuf"
        value_labels[name] = {
            code if is_text else float(code): label for code, label in labels.items() if is_text or looks_numeric(code)
        }
        wordings[name] = part.label or name
    return Supplied(pd.concat(columns, axis="columns"), file_format, Labels(wordings, value_labels))


def _categories(part: Part, cells: pd.Series, has_labels: bool) -> tuple[pd.Series, dict[str, str]]:
    """Numbered codes stay. Others are numbered from 1 where the format has labels, which keeps their order."""
    cells, labels = cells.cat.rename_categories(str), dict(part.value_labels)
    codes = list(cells.cat.categories)
    if all(map(_WHOLE.fullmatch, codes)):
        return cells.cat.rename_categories(int).astype("Int64"), labels
    if not has_labels:
        return cells.map(lambda code: labels.get(code, code), na_action="ignore").astype(TEXT), {}
    numbered = {str(number): labels.get(code, code) for number, code in enumerate(codes, 1)}
    return (cells.cat.codes.astype("Int64") + 1).mask(cells.isna()), numbered
