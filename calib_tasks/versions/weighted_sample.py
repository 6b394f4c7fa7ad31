"""The sample's own file with the weights added."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError, counted
from calib_tasks.preparation import Needs, kept_rows
from calib_tasks.preparation.prepared import PreparedTable
from calib_tasks.survey.inputs import Inputs
from calib_tasks.tables.cells import cell_text
from calib_tasks.tables.formats.detection import format_of, unpacked
from calib_tasks.tables.supplied import Supplied, free_names, numbered_ids
from calib_tasks.versions.prepared_sample import as_file, prepared_table

SUFFIXES = _OWN, _PREPARED = "_weighted", "_prepared"


def weighted_sample(
    inputs: Inputs, weights: pd.DataFrame, replicates: pd.DataFrame | None, file_format: str | None
) -> tuple[Mapping[str, bytes], list[str]]:
    """The files by their names, which are never the sample's own, and notices.

    One is the file as supplied, where rows that `where` left out get no weight. If the recipe joins or derives columns,
    another has the rows and columns that the recipe read.
    """
    file, wanted = inputs.recipe.sample, inputs.recipe.columns
    table = inputs.sample_as_supplied(Needs.of(file, Needs(wanted, {}), inputs.variables), all_columns=True)
    data = None if inputs.frame is not None or file.is_frame else inputs.content(file)
    supplied = Supplied.of(table, data, file.encoding, file_format)
    units = prepared_table(inputs) if file.is_prepared else PreparedTable.of(table)
    rows = np.arange(table.rows) if (kept := kept_rows(units)) is None else kept
    if len(rows) != len(weights) or (
        file.id is not None and list(map(cell_text, units.ids(file.id))) != list(map(cell_text, weights[file.id]))
    ):
        advice = "Give its first and last row under `rows`, or export without --with-sample and merge by the id."
        raise CalibError(f"{table.name}, read with all its columns, has other rows than were weighted.", advice=advice)

    added = weights[["weight"]].reset_index(drop=True)
    if replicates is not None:
        added = added.join(replicates.drop(columns=file.id or []).reset_index(drop=True))
    stem = "sample" if data is None or file.sql else PurePosixPath(inputs.name(file.path or "")).name.split(".")[0]
    own, prepared = (f"{re.sub(r'[^-0-9A-Za-z_]+', '_', stem)[:100]}{suffix}.{supplied.format}" for suffix in SUFFIXES)
    contents = {own: (supplied, added.set_axis(rows).reindex(range(table.rows)))}
    if file.columns or file.join:
        contents[prepared] = as_file(units, file.id, supplied.format), added
    # Both files call the weights the same.
    names = free_names(added.columns, [*supplied.frame.columns, *units.columns])
    labels = {
        names[name]: f"{name.replace('_', ' ').capitalize()}, by the recipe {inputs.recipe.name}" for name in added
    }
    notices = [f"{own}: the new weights are in {names['weight']!r}, since the sample has a column 'weight' already."]
    notices *= names["weight"] != "weight"
    if left_out := table.rows - len(rows):
        notices.append(f"{own}: the weights are blank in the {counted(left_out, 'row')} that `where` left out.")
    files = {name: base.written_with(new.rename(columns=names), labels) for name, (base, new) in contents.items()}
    return files, notices


def with_numbered_ids(table: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """A text file does not say that its ids are numbers, but other programs take them so, and merge only like types."""
    file = inputs.recipe.sample
    if file.id not in table or inputs.frame is not None or (ids := numbered_ids(table[file.id])) is None:
        return table
    is_text = format_of(file.id or "", unpacked(file.id or "", inputs.content(file))) == "text"
    return table.assign(**{str(file.id): ids}) if is_text else table
