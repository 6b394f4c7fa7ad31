"""The starter's sections, put together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from calib_tasks.errors import CalibError, counted
from calib_tasks.recipe import load_recipe
from calib_tasks.recipe.files import File
from calib_tasks.recipe.terms import parse_terms, variables
from calib_tasks.statistics.arrays import Mask
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.starter.calibration import calibration_lines, empty_totals, terms_lines, unread
from calib_tasks.survey.starter.choices import Choices
from calib_tasks.survey.starter.columns import Candidates
from calib_tasks.survey.starter.design import design_lines, id_line
from calib_tasks.survey.starter.estimates import estimate_lines
from calib_tasks.survey.starter.response import response_line
from calib_tasks.survey.starter.text import Line, comment, values, written
from calib_tasks.survey.starter.totals import Source, as_it_is, source_of
from calib_tasks.tables import write_table

EMPTY_TOTALS = "totals.csv"
_COLUMNS_LISTED = 300


@dataclass(frozen=True)
class Starter:
    """`codebook` lists the file's columns, in comments. `totals` is a table to fill in, if the recipe needs one.

    `open_choices` has the options for each variable in the recipe.
    """

    recipe: str
    codebook: str
    totals: bytes | None
    notices: list[str]
    open_choices: dict[str, list[str]]


def starter(file: Mapping[str, str], terms: str | None, totals: str | None, placed: Callable[[str], str]) -> Starter:
    """`placed` gives a path as the recipe is to have it."""
    name = PurePosixPath(file["path"].split("?")[0]).name.split(".")[0][:200] or "survey"
    inputs = _inputs(dict(file))
    table = inputs.sample(())
    columns, chosen = Candidates(table), parse_terms(terms) if terms else None
    response = response_line(columns)
    statuses = response.value if response.used else {}
    is_adjusted = bool(terms or totals or statuses.keys() & {"nonrespondent", "unknown"})
    sample = [*(Line(*entry) for entry in {**file, "path": placed(file["path"])}.items()), id_line(columns)]
    design, psus = design_lines(columns, is_adjusted)
    respondents = _respondents(columns, statuses, values(design).get("weight"))

    prepared, template, calibration, choices = [], None, list[Line](), Choices(columns)
    if totals is not None:
        source = _source(totals, inputs, columns, has_terms=chosen is not None)
        choices = source.choices
        inputs = replace(inputs, variables={name: options[0] for name, options in choices.open.items()})
        prepared, met = source.prepared, columns
        if prepared:
            met = Candidates(replace(_inputs({**file, "columns": values(prepared)}), files=inputs.files).sample(()))
        calibration, chosen = calibration_lines(source, chosen, inputs, met, respondents)
        calibration.insert(2, source.line(placed(totals)))
    elif chosen is not None:
        calibration = terms_lines(chosen, None, columns, respondents)
        calibration.insert(2, Line("totals", EMPTY_TOTALS))
        template = write_table(empty_totals(columns, chosen), "csv")
    columns.taken.update(column.name for name in variables(chosen or ()) if (column := columns.get(name)))
    estimates, needed = estimate_lines(columns, respondents, psus)
    if prepared or needed:
        sample.append(Line("columns", prepared + needed))

    has_replicates = "replicate_weights" in values(design)
    sections = [
        Line("name", name),
        Line("sample", sample),
        Line("design", design),
        response,
        Line("steps", _steps(statuses, calibration)),
        Line("estimates", estimates),
        Line("tables", {"title": name}, "give questions a `label` and an `order` under `sample.columns`", used=False),
        *([] if has_replicates else [Line("variance", {"small_sample": True})]),
        Line("gates", {"warnings": "fail"}, "a warning stops the publication, unless its code is under `accept`"),
    ]
    listed = [f"  {column.described()}" for column in list(columns)[:_COLUMNS_LISTED]]
    size = f"{counted(table.rows, 'row')} and {counted(len(table.columns), 'column')}"
    codebook = [f"The sample has {size}:", *listed, *["  …"] * (len(table.columns) > _COLUMNS_LISTED)]
    return Starter(
        "".join(f"{text}\n" for section in sections for text in written(section)),
        "".join(f"{comment(text)}\n" for text in codebook),
        template,
        [*table.notices, *dict.fromkeys(choices.made)],
        choices.open,
    )


def _source(path: str, inputs: Inputs, columns: Candidates, has_terms: bool) -> Source:
    inputs.content(File(path=path))  # A file that is not there is refused, with or without terms.
    try:
        return source_of(path, inputs, columns)
    except CalibError as error:
        if has_terms:
            return as_it_is(path, columns)
        raise unread(path, error) from None


def _inputs(sample: dict[str, Any]) -> Inputs:
    return Inputs(load_recipe({"name": "starter", "sample": sample}))


def _respondents(columns: Candidates, statuses: Mapping[str, Any], weight: str | None) -> Mask:
    units = np.ones(columns.table.rows, bool)
    if statuses:
        codes = columns.table.codes(statuses["column"])
        units &= np.array([codes.shown(at) in statuses["respondent"] for at in range(len(codes.values))])[codes.index]
    return units & (columns.table.numbers(weight) > 0) if weight else units


def _steps(statuses: Mapping[str, Any], calibration: list[Line]) -> list[Line]:
    steps = []
    if "unknown" in statuses:
        steps.append(Line(None, {"eligibility": {}}, "spreads the weight of units of unknown eligibility"))
    if "nonrespondent" in statuses:
        reason = "one response rate for all; better, name columns that nonrespondents have too"
        steps.append(Line(None, {"propensity": {"model": "logit", "terms": 1}}, reason, used=not calibration))
    if calibration:
        return [*steps, Line(None, [Line("calibrate", calibration)])]
    example = {"calibrate": {"method": "raking", "terms": "region + sex × age_group", "totals": EMPTY_TOTALS}}
    return [*steps, Line(None, example, "`calib init` writes this step, given --totals or --terms", used=False)]
