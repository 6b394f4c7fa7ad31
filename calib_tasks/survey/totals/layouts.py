"""The layouts in which totals come: one wide table, a long table, or a mapping in the recipe."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, parse_terms, variables
from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.totals.figures import figures_column, multiples_in
from calib_tasks.survey.totals.frame import frame_totals
from calib_tasks.survey.totals.given import Totals
from calib_tasks.survey.totals.regrouped import added_up
from calib_tasks.tables import Table, loose_key, parse_number

_TIMES = re.compile(r"\s*[×*:]\s*")
_LONG = ("variable", "category")
Namer = Callable[[str], str]


def read_totals(spec: Calibrate, inputs: Inputs, step: str) -> Totals:
    if spec.population is not None:
        return frame_totals(spec, spec.population, inputs)
    names = variables(spec.known_terms + parse_terms(spec.rescale_to or "1"))
    names += [spec.shares_within] if spec.shares_within and spec.shares_within not in names else []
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
            for table in inputs.totals(file, [*names, "total", "of", "variable", "category"], spec.shares_within):
                _from_table(totals, table, names, variable, inputs.edition)
                totals.multiples += multiples_in(table, file)
    problems.raise_if_any()
    return totals


def _from_table(totals: Totals, table: Table, names: list[str], variable: Namer, edition: int) -> None:
    limits.require(table.rows, limits.TOTALS_ROWS, f"{table.name}: the number of rows of totals")
    own = {table.find(name) for name in names}
    total_column = figures_column(table, own, totals, edition)
    if total_column is None:
        return
    values: Vector = table.numbers(total_column)
    percents = table.percents(total_column)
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
        raise CalibError(
            problem,
            examples,
            "Fill in each total from its source: one that is withheld or unknown is not 0. Remove a mere heading.",
        )
    wide = {} if is_long else {variable(name): column for name, column in _without_twins(table, text, own).items()}
    if is_long and (extra := [name for name in text if name not in special.values()]):
        totals.notices.append(f"{table.name}: the columns {', '.join(map(repr, extra))} were not used.")
    rows = np.flatnonzero(~np.isnan(values)).tolist()
    if is_long:
        _, rows, values = added_up(table, {name: text[special[name]] for name in _LONG}, _LONG, of, rows, values)
    else:
        wide, rows, values = added_up(table, wide, names, of, rows, values)
    for row in rows:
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


def _without_twins(table: Table, text: dict[str, list[str]], own: set[str | None]) -> dict[str, list[str]]:
    """SDMX has a column of codes, `sex`, and one of their labels, `Sex`."""
    kept: dict[str, str] = {}
    for name in sorted(text, key=lambda name: name not in own):
        twin = kept.setdefault(loose_key(name), name)
        if len(set(zip(text[name], text[twin], strict=True))) > len(set(text[twin])):
            raise CalibError(
                f"{table.name}: two columns have the same name but for case or padding.", advice="Keep one."
            )
    return {name: column for name, column in text.items() if name in kept.values()}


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
