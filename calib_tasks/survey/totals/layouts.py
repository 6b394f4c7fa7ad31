"""The layouts in which totals come: one wide table, a long table, a mapping in the recipe, or a frame to sum."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe.files import File
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, Terms, maximal, parse_terms, variables
from calib_tasks.statistics.arrays import sums
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Totals
from calib_tasks.tables import Table, loose_key, parse_number

_OTHER_NAMES_FOR_TOTAL = ("count", "freq", "frequency", "population", "n", "share", "percent", "proportion", "target")
_TIMES = re.compile(r"\s*[×*:]\s*")
Namer = Callable[[str], str]


def read_totals(spec: Calibrate, inputs: Inputs, step: str) -> Totals:
    terms = parse_terms(spec.terms or "1")
    if spec.population is not None:
        return _from_frame(spec.population, terms, inputs)
    names = variables(terms + parse_terms(spec.rescale_to or "1"))
    by_key = {loose_key(name): name for name in names}
    totals = Totals(f"`totals` of {step}")

    def variable(text: str) -> str:
        """The recipe's spelling of a variable that the totals name."""
        name = text if text in names else by_key.get(loose_key(text), text.strip())
        if name != text and name in names:
            totals.notices.append(f"{totals.source}: {text!r} was taken for {name!r}.")
        return name

    if isinstance(spec.totals, dict):
        for text, given in spec.totals.items():
            _from_mapping(totals, text, given, variable)
        totals.notices += [
            f"{totals.source}: {margin} is not among the terms, and was not used."
            for margin in totals.margins
            if names and variables((margin,)) and not set(variables((margin,))) & set(names)
        ]
        return totals
    totals.source = ", ".join(inputs.name(file.path) for file in spec.totals or ())
    problems = Problems()
    for file in spec.totals or ():
        with problems.collecting():
            for table in inputs.tables(
                file, [*names, "total", "of", "variable", "category"], all_sheets=True, all_columns=True
            ):
                _from_table(totals, table, names, variable)
    problems.raise_if_any()
    return totals


def _from_table(totals: Totals, table: Table, names: list[str], variable: Namer) -> None:
    limits.require(table.rows, limits.TOTALS_ROWS, f"{table.name}: the number of rows of totals")
    own = {table.find(name) for name in names}
    total_column = _total_column(table, own, totals)
    if total_column is None:
        return
    values, percents = table.numbers(total_column), table.percents(total_column)
    special = {
        name: found for name in ("of", "variable", "category") if (found := table.find(name)) and found not in own
    }
    is_long = "variable" in special and "category" in special
    columns = [name for name in dict.fromkeys(table.columns) if name.strip() and name != total_column]
    text = {name: _texts(table, name) for name in columns}
    of = text.pop(special["of"]) if "of" in special else [""] * table.rows
    if blank := [
        row
        for row in np.flatnonzero(np.isnan(values)).tolist()
        if of[row] or any(column[row] for column in text.values())
    ]:
        problem = f"{table.name}: column {total_column!r} is blank in {counted(len(blank), 'row')}."
        examples = (
            f"{table.place(row)}: {', '.join(filter(None, [*(column[row] for column in text.values()), of[row]]))}"
            for row in blank
        )
        raise CalibError(problem, examples, "Fill in each total, with 0 for an empty category.")
    wide = {} if is_long else {variable(name): column for name, column in text.items()}
    if not is_long and len(wide) < len(text):
        raise CalibError(f"{table.name}: two columns have the same name but for case or padding.", advice="Keep one.")
    if is_long and (extra := [name for name in text if name not in special.values()]):
        totals.notices.append(f"{table.name}: the columns {', '.join(map(repr, extra))} were not used.")
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        place = f"{table.name}, {table.place(row)}"
        quantities = _split(of[row], names, variable)
        codes = {name: column[row] for name, column in wide.items() if column[row]}
        if is_long:
            named, category = _split(text[special["variable"]][row], names, variable), text[special["category"]][row]
            if category:
                codes = _long_codes(named, category, place)
            elif not quantities and [loose_key(name) for name in named] not in (["1"], ["total"], ["population"]):
                quantities = named
        totals.add(codes, quantities, float(values[row]), place, bool(percents[row]))
    totals.notices += table.notices


def _total_column(table: Table, own: set[str | None], totals: Totals) -> str | None:
    """None for a sheet of notes, which has neither totals nor a variable."""
    if found := table.find("total"):
        return found
    others = [name for name in table.columns if loose_key(name) in _OTHER_NAMES_FOR_TOTAL and name not in own]
    if len(others) == 1:
        totals.notices.append(f"{table.name}: column {others[0]!r} was taken for the totals.")
        return others[0]
    if table.name not in totals.source and not any(own):
        totals.notices.append(f"{table.name} has no column `total`, and was not used.")
        return None
    raise CalibError(
        f"{table.name} has no column 'total'.",
        [f"its columns: {', '.join(table.columns[:50])}"],
        "Give each total a row, with its categories in the variables' columns and its figure under `total`. A "
        "cross-table needs a row for each cell. If the columns ran together, set `separator`.",
    )


def _texts(table: Table, column: str) -> list[str]:
    codes = table.codes(column)
    values = [*map(codes.shown, range(len(codes.values))), ""]
    return [values[position] for position in codes.index.tolist()]


def _split(text: str, names: list[str], variable: Namer) -> list[str]:
    """`sex × age` names two variables, unless it is one variable's name."""
    if not text:
        return []
    parts = [text] if variable(text) in names else _TIMES.split(text.strip())
    return [variable(re.sub(r"^num\((.*)\)$", r"\1", part)) for part in parts]


def _long_codes(named: list[str], category: str, place: str) -> dict[str, str]:
    codes = [category] if len(named) == 1 else _TIMES.split(category.strip())
    if len(codes) != len(named):
        problem = f"{place}: the category does not fit the variable."
        raise CalibError(
            problem, [category], "Name the variable in every row; write a crossing as `sex × age` and `F × 16-24`."
        )
    return dict(zip(named, codes, strict=True))


def _from_mapping(totals: Totals, text: str, given: Any, variable: Namer) -> None:
    """A level of nesting for each factor. A bare name with a bare number is a quantity."""
    term = parse_terms(text)[-1]
    if len(term.factors) == 1 and not term.numbers and not isinstance(given, dict):
        term = Term(numbers=term.factors)
    factors, of = [variable(name) for name in term.factors], [variable(name) for name in term.numbers]

    def descend(codes: tuple[str, ...], inner: Any) -> None:
        place = ".".join(["totals", text, *codes])
        if isinstance(inner, dict) != (len(codes) < len(factors)):
            raise CalibError(
                f"{totals.source}: {place} is not nested as {term} needs.",
                advice="Nest one level for each variable: {sex × age: {F: {young: 30}}}.",
            )
        if isinstance(inner, dict):
            for code, deeper in inner.items():
                descend((*codes, str(code)), deeper)
            return
        try:
            value = parse_number(str(inner))
        except CalibError as error:
            raise CalibError(f"{totals.source}: {place}: {error}") from None
        if not math.isfinite(value):
            raise CalibError(f"{totals.source}: {place} is not a number.")
        if isinstance(inner, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", inner):
            totals.notices.append(f"{totals.source}: the points in {text} were read as decimal marks.")
        totals.add(dict(zip(factors, codes, strict=True)), of, value, place, "%" in str(inner))

    descend((), given)


def _from_frame(file: File, terms: Terms, inputs: Inputs) -> Totals:
    names = variables(terms)
    (table,) = inputs.tables(file, names, all_columns=not names)
    frame, totals = Sample(table, None, {}), Totals(table.name)
    if not table.rows:
        raise CalibError(f"{table.name} has no rows.", advice="A population frame has a row for each member.")
    frame.require(
        frame.everyone,
        [name for term in terms for name in term.factors],
        [name for term in terms for name in term.numbers],
    )
    for term in maximal(terms):
        classes = frame.classes(term.factors, frame.everyone)
        limits.require(classes.count, limits.TOTALS_ROWS, f"{table.name}: the number of cells of {term}")
        values = np.prod([frame.numbers(name) for name in term.numbers], axis=0) if term.numbers else None
        positions = classes.positions()
        for cell, total in enumerate(sums(classes.index, values, classes.count).tolist()):
            codes = {
                name: codes.values[at[cell]]
                for name, codes, at in zip(term.factors, classes.codes, positions, strict=True)
            }
            totals.add(codes, term.numbers, total, table.name)
        totals.labels |= {name: dict(codes.labels) for name, codes in zip(term.factors, classes.codes, strict=True)}
    totals.notices += table.notices + frame.notices
    return totals
