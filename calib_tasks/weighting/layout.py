"""From terms to a model matrix on collapsed cells, with a name for each column."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.recipe.terms import Term, Terms, written
from calib_tasks.statistics.arrays import Index, Mask, Vector, crossing, one_of_each
from calib_tasks.statistics.model import Model
from calib_tasks.survey.sample import Among, Sample, require_crossable
from calib_tasks.survey.totals.given import FREE, Column

Cell = tuple[int, ...]
_GLIMPSE = 2000
# More columns than this need two units each. With fewer units, a quantity was probably taken for categories.
_FEW_COLUMNS = 10_000


@dataclass(frozen=True)
class Layout:
    """`cells` lists each term's columns in order, as positions among its factors' codes."""

    model: Model
    cells: dict[Term, list[Cell]]
    sample: Sample
    of_households: bool = False

    @cached_property
    def columns(self) -> list[Column]:
        columns = []
        for term, cells in self.cells.items():
            codes = [self.sample.codes(factor) for factor in term.factors]
            for cell in cells:
                shown = (
                    ["(free)"] * len(codes)
                    if cell == FREE
                    else [c.shown(at) for c, at in zip(codes, cell, strict=True)]
                )
                columns.append(Column(term, tuple(shown), self.of_households))
        return columns

    @property
    def counts(self) -> Mask:
        return np.repeat([not term.numbers for term in self.cells], [len(cells) for cells in self.cells.values()])

    def named(self, coefficients: Vector) -> dict[str, float]:
        names = (
            f"{column.margin}: {column.category}" if column.categories else column.margin for column in self.columns
        )
        return dict(zip(names, coefficients.tolist(), strict=True))

    def names(self, columns: Collection[int] | Index) -> Iterator[str]:
        return (str(self.columns[column]) for column in columns)


def lay_out(
    sample: Sample,
    terms: Terms,
    among: Among,
    centred: bool = False,
    free: Mapping[str, Mask] | None = None,
    shares: Vector | None = None,
) -> Layout:
    """`centred` takes the mean off quantities wherever the model's categories make up for it.

    The units that are `free` in a variable form one cell of each term with it. `shares` multiply each unit's row.
    """
    free = free or {}
    factors = list(dict.fromkeys(name for term in terms for name in term.factors))
    numbers = list(dict.fromkeys(name for term in terms for name in term.numbers))
    sample.require(among, [name for name in factors if name not in free], numbers)
    for term in terms:
        require_crossable(term.factors, [sample.codes(name) for name in term.factors])
    # One level more than there are codes, for the free.
    levels = {name: (sample.codes(name).index, len(sample.codes(name).values) + bool(free)) for name in factors}
    levels |= {
        name: (np.where(free[name], size - 1, index), size) for name, (index, size) in levels.items() if name in free
    }
    quantities = [sample.numbers(name) for name in numbers] + ([] if shares is None else [shares])
    cells, count = _collapse(list(levels.values()), quantities, among.units)
    unit, every_cell = one_of_each(cells, count), np.ones(count, bool)
    levels = {name: (index.take(unit), size) for name, (index, size) in levels.items()}
    blocks, keys, width = [], {}, 0
    most = min(limits.MODEL_COLUMNS, max(_FEW_COLUMNS, int(among.units.sum()) // 2))
    for term in terms:
        crossed, pooled = [levels[name] for name in term.factors], ~every_cell
        if masks := [free[name].take(unit) for name in term.factors if name in free]:
            pooled = np.any(masks, axis=0)
            crossed = [(np.where(pooled, size - 1, index), size) for index, size in crossed]
        column, columns = crossing(crossed, every_cell)
        width += columns
        advice = "Use fewer categories. A quantity is written num(x); without that, each of its values is a category."
        limits.require(width, most, f"The number of columns of {written(terms)[:200]}", advice)
        cell = one_of_each(column, columns)
        keys[term] = list(zip(*(index[cell].tolist() for index, _ in crossed), strict=True)) or [()]
        if pooled.any():
            keys[term][-1] = FREE
        values = [sample.numbers(name) for name in term.numbers] + ([] if shares is None else [shares])
        value = np.prod([column.take(unit) for column in values], axis=0) if values else None
        if centred and value is not None and any(other.spans(Term(term.factors)) for other in terms):
            value = (value - value.mean()) * (np.ptp(value) > 0)
        blocks.append((column, columns, value))
    return Layout(Model.of_terms(blocks, cells), keys, sample, shares is not None)


def _collapse(variables: list[tuple[Index, int]], quantities: list[Vector], among: Mask) -> tuple[Index, int]:
    """Units with the same covariates share a cell, unless a quantity has too many values for that to pay."""
    for values in quantities:
        if (found := _few_values(values, among)) is None:
            return crossing([(np.arange(len(among)), len(among))], among)
        variables.append(found)
    return crossing(variables, among)


def _few_values(values: Vector, among: Mask) -> tuple[Index, int] | None:
    if len(np.unique(values[:: max(len(values) // _GLIMPSE, 1)])) > _GLIMPSE // 8:
        return None
    index, distinct = pd.factorize(np.where(among, values, 0.0))
    return index, len(distinct)
