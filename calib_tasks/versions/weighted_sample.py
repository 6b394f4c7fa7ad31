"""The sample's own file with the weights added."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError, counted
from calib_tasks.preparation import Needs, kept_rows
from calib_tasks.survey.inputs import Inputs
from calib_tasks.tables.cells import cell_text
from calib_tasks.tables.formats.detection import format_of, unpacked
from calib_tasks.tables.supplied import Supplied, numbered_ids

SUFFIX = "_weighted"


def weighted_sample(
    inputs: Inputs, weights: pd.DataFrame, replicates: pd.DataFrame | None, file_format: str | None
) -> tuple[Mapping[str, bytes], list[str]]:
    """The file by its name, which is never the sample's own, and notices. Rows that `where` left out get no weight."""
    file, wanted = inputs.recipe.sample, inputs.recipe.columns
    table = inputs.sample_as_supplied(Needs.of(file, Needs(wanted, {}), inputs.variables), all_columns=True)
    data = None if inputs.frame is not None or file.is_frame else inputs.content(file)
    supplied = Supplied.of(table, data, file.encoding, file_format)
    units = inputs.sample(wanted) if file.is_prepared else table
    rows = np.arange(table.rows) if (kept := kept_rows(units)) is None else kept
    if len(rows) != len(weights) or (
        file.id is not None and list(map(cell_text, units.ids(file.id))) != list(map(cell_text, weights[file.id]))
    ):
        advice = "Give its first and last row under `rows`, or export without --with-sample and merge by the id."
        raise CalibError(f"{table.name}, read with all its columns, has other rows than were weighted.", advice=advice)

    added = weights[["weight"]].reset_index(drop=True)
    if replicates is not None:
        added = added.join(replicates.drop(columns=file.id or []).reset_index(drop=True))
    names = {name: supplied.free_name(name) for name in added}
    labels = {
        names[name]: f"{name.replace('_', ' ').capitalize()}, by the recipe {inputs.recipe.name}" for name in added
    }
    added = added.rename(columns=names).set_axis(rows).reindex(range(table.rows))
    stem = "sample" if data is None or file.sql else PurePosixPath(inputs.name(file.path or "")).name.split(".")[0]
    name = f"{re.sub(r'[^-0-9A-Za-z_]+', '_', stem)[:100]}{SUFFIX}.{supplied.format}"
    notices = [f"{name}: the new weights are in {names['weight']!r}, since the sample has a column 'weight' already."]
    notices *= names["weight"] != "weight"
    if left_out := table.rows - len(rows):
        notices.append(f"{name}: the weights are blank in the {counted(left_out, 'row')} that `where` left out.")
    return {name: supplied.written_with(added, labels)}, notices


def with_numbered_ids(table: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """A text file does not say that its ids are numbers, but other programs take them so, and merge only like types."""
    file = inputs.recipe.sample
    if file.id not in table or inputs.frame is not None or (ids := numbered_ids(table[file.id])) is None:
        return table
    is_text = format_of(file.id or "", unpacked(file.id or "", inputs.content(file))) == "text"
    return table.assign(**{str(file.id): ids}) if is_text else table
