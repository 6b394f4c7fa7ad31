"""The schema that a recipe asks of its sample's file."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import pandera.pandas as pa

from calib_tasks.errors import CalibError
from calib_tasks.expressions import Expression, parse_expression
from calib_tasks.expressions.tree import Arithmetic, Call, Comparison, kind_of, parts_of
from calib_tasks.expressions.tree import Column as Reference
from calib_tasks.expressions.variables import filled
from calib_tasks.preparation.needs import columns_in
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.columns import Column
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.quantities import estimated_quantities, step_quantities
from calib_tasks.survey.response import STATUSES
from calib_tasks.survey.totals.layouts import read_totals
from calib_tasks.tables.keys import position_named
from calib_tasks.tables.numerals import looks_numeric


@dataclass(frozen=True)
class Ask:
    """What one use of a column asks of it. `codes` that are not `binding` are asked of some units only."""

    use: str
    numeric: bool = False
    complete: bool = False
    unique: bool = False
    limits: tuple[pa.Check, ...] = ()
    codes: tuple[str, ...] = ()
    binding: bool = True

    def allowing(self, missing_codes: Collection[str]) -> "Ask":
        if not missing_codes or self.unique:
            return self
        return replace(
            self,
            numeric=self.numeric and all(map(looks_numeric, missing_codes)),
            limits=self.limits if self.complete else (),
            codes=self.codes and (*self.codes, *missing_codes),
        )


def derived_schema(
    recipe: Recipe, variables: Mapping[str, str], categories: Mapping[str, Collection[str]] | None = None
) -> pa.DataFrameSchema:
    """`categories` has the codes that the totals have, by variable."""
    file, asks = recipe.sample, dict[str, list[Ask]]()
    for name, ask in _asks(recipe, variables, categories or {}):
        asks.setdefault(name, []).append(ask)
    for name, column in reversed(file.columns.items()):
        for source, ask in list(_of_sources(name, column, asks.pop(name, []), variables)):
            asks.setdefault(source, []).append(ask)
    keys = [file.id, *(name for join in file.join for name in join.by)]
    columns = {}
    for name, own in asks.items():
        if position_named(name) is None:
            # Rows that `where` leaves out may hold anything, and a joined file may bring any column but the keys.
            own = [Ask(ask.use) if file.where else ask.allowing(file.missing_codes) for ask in own]
            columns[name] = _column(own, required=not file.join or name in keys)
    if (replicates := recipe.design.replicate_weights) and replicates.prefix:
        numbered = _column([Ask("Replicate weights", numeric=not file.where)], required=not file.join, regex=True)
        columns[f"^{re.escape(replicates.prefix)}[0-9]+$"] = numbered
    description = f"A row for each sampled unit of {recipe.name}, responding or not"
    if file.where:
        description += f". Only the rows where {file.where} are used, so no cell is judged here"
    return pa.DataFrameSchema(columns, name=recipe.name, description=description)


def totals_categories(inputs: Inputs) -> tuple[dict[str, list[str]], list[str]]:
    """Each variable's codes and value labels in the totals, and a notice for totals that cannot be read."""
    categories, notices = dict[str, list[str]](), []
    for number, step in enumerate(inputs.recipe.steps, 1):
        if step.calibrate is None or not step.calibrate.known_terms:
            continue
        try:
            totals = read_totals(step.calibrate, inputs, f"step {number}")
        except CalibError as error:
            notices.append(f"The codes of step {number} are left out. {error.summary.splitlines()[0]}")
            continue
        for name, codes in totals.spellings().items():
            categories.setdefault(name, [*codes, *totals.labels.get(name, {}).values()])
    return categories, notices


def _asks(
    recipe: Recipe, variables: Mapping[str, str], categories: Mapping[str, Collection[str]]
) -> Iterator[tuple[str, Ask]]:
    design, response = recipe.design, recipe.response
    share = pa.Check.in_range(0, 1, include_min=False)
    designed = [
        ([recipe.sample.id], Ask("The unit's id", unique=True)),
        ([design.weight], Ask("The design weight", numeric=True, limits=(pa.Check.ge(0),))),
        ([design.probability], Ask("The inclusion probability", numeric=True, limits=(share,))),
        (design.stratum_columns, Ask("The stratum")),
        (design.clusters, Ask("A cluster")),
        (design.population_size, Ask("A population size", numeric=True, limits=(pa.Check.gt(0),))),
        (design.sampling_fraction, Ask("A sampling fraction", numeric=True, limits=(pa.Check.in_range(0, 1),))),
    ]
    for names, ask in designed:
        yield from ((name, replace(ask, complete=True)) for name in names if name)
    for name in design.replicate_weights.columns if design.replicate_weights else ():
        yield name, Ask("A replicate weight", numeric=True)
    if response is not None:
        listed = tuple(code for status in STATUSES for code in getattr(response, status))
        codes = listed if response.given(*STATUSES[1:]) else ()
        yield response.column, Ask("The response status", complete="" not in listed, codes=codes)
    for number, step in enumerate(recipe.steps, 1):
        free = (step.calibrate and step.calibrate.free) or {}
        for name in step.spec.columns:
            is_known = step.calibrate is not None and name in categories
            codes = (*categories[name], *free.get(name, ())) if is_known else ()
            use = f"Step {number}, {step.kind}"
            yield name, Ask(use, numeric=name in step_quantities(step), codes=codes, binding=response is None)
    for spec in recipe.estimates:
        for name in spec.columns:
            yield filled(name, variables), Ask(f"The estimate {spec.name}", numeric=name in estimated_quantities(spec))
    for key, text in (("certainty", design.certainty), ("where", recipe.sample.where)):
        yield from (
            (name, Ask(f"For `{key}`")) for name in (columns_in(parse_expression(text), variables) if text else ())
        )
    yield from ((name, Ask("The key of a join")) for join in recipe.sample.join for name in join.by)
    if (within := getattr(recipe.variance.df_correction, "within", None)) is not None:
        yield within, Ask("For the variance")


def _of_sources(name: str, column: Column, asks: list[Ask], variables: Mapping[str, str]) -> Iterator[tuple[str, Ask]]:
    """What is asked of a declared column, as far as it tells what to ask of those that it is made from."""
    use, expression = f"For the column {name}", column.expression
    if expression is not None and not isinstance(expression.tree, Reference):
        amounts = _amounts(expression)
        yield from ((filled(source, variables), Ask(use, numeric=source in amounts)) for source in expression.columns)
        return
    if column.bands is not None:
        asks = [Ask(use, numeric=True)]
    elif column.recode is not None:
        listed = tuple(code for codes in column.recode.values() for code in codes)
        asks = [Ask(use, codes=listed if column.others == "refuse" else ())]
    elif column.order or not asks:
        asks = [*asks, Ask(use, codes=column.order)]
    source = filled(expression.columns[0] if expression else column.source or name, variables)
    for ask in asks:
        yield source, replace(ask, complete=ask.complete and column.fill is None).allowing(column.missing_codes)


def _amounts(expression: Expression) -> set[str]:
    """The columns that it reads as numbers in every row."""
    found, waiting = set[str](), [expression.tree]
    while waiting:
        node = waiting.pop()
        is_comparison = isinstance(node, Comparison) and "numbers" in map(kind_of, parts_of(node))
        is_function = isinstance(node, Call) and node.function not in ("missing", "first_number")
        if is_comparison or is_function or isinstance(node, Arithmetic):
            found.update(part.name for part in parts_of(node) if isinstance(part, Reference))
            waiting += parts_of(node)
    return found


def _column(asks: list[Ask], required: bool, regex: bool = False) -> pa.Column:
    numeric = any(ask.numeric for ask in asks)
    checks = [check for ask in asks if numeric for check in ask.limits][:1]
    if coded := [ask for ask in asks if ask.codes]:
        strictest = min(coded, key=lambda ask: (not ask.binding, len(ask.codes)))
        checks.append(pa.Check.isin(_as_read(strictest.codes), raise_warning=not strictest.binding))
    return pa.Column(
        float if numeric else None,
        checks,
        coerce=numeric,
        nullable=not any(ask.complete for ask in asks),
        unique=any(ask.unique for ask in asks),
        required=required,
        regex=regex,
        description="; ".join(dict.fromkeys(ask.use for ask in asks)),
    )


def _as_read(codes: Collection[str]) -> list[object]:
    """A reader of the file may take a code for a number or a truth value."""
    typed: list[object] = []
    for code in codes:
        with suppress(ValueError):
            if looks_numeric(code):
                typed.append(int(code) if code.lstrip("-").isdigit() else float(code))
        typed += [code.lower() == "true"] if code.lower() in ("true", "false") else []
    return list(dict.fromkeys([*filter(None, codes), *typed]))
