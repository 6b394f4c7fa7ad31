"""From terms to a model matrix on collapsed cells, with a name for each column."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.recipe.terms import Term, Terms, written
from calib_tasks.statistics.arrays import Index, Mask, Vector, crossing, one_of_each
from calib_tasks.statistics.model import Model
from calib_tasks.survey.sample import Among, Sample, require_crossable
from calib_tasks.survey.totals.given import Column

Cell = tuple[int, ...]
_GLIMPSE = 2000


@dataclass(frozen=True)
class Layout:
    """`cells` lists each term's columns in order, as positions among its factors' codes."""

    model: Model
    cells: dict[Term, list[Cell]]
    sample: Sample

    @cached_property
    def columns(self) -> list[Column]:
        columns = []
        for term, cells in self.cells.items():
            codes = [self.sample.codes(factor) for factor in term.factors]
            columns += [Column(term, tuple(c.shown(at) for c, at in zip(codes, cell, strict=True))) for cell in cells]
        return columns

    @property
    def counts(self) -> Mask:
        return np.repeat([not term.numbers for term in self.cells], [len(cells) for cells in self.cells.values()])

    def named(self, coefficients: Vector) -> dict[str, float]:
        names = (
            f"{column.term}: {column.category}" if column.categories else str(column.term) for column in self.columns
        )
        return dict(zip(names, coefficients.tolist(), strict=True))

    def names(self, columns: Collection[int] | Index) -> Iterator[str]:
        return (str(self.columns[column]) for column in columns)


def lay_out(sample: Sample, terms: Terms, among: Among, centred: bool = False) -> Layout:
    """`centred` takes the mean off quantities wherever the model's categories make up for it."""
    factors = list(dict.fromkeys(name for term in terms for name in term.factors))
    numbers = list(dict.fromkeys(name for term in terms for name in term.numbers))
    sample.require(among, factors, numbers)
    for term in terms:
        require_crossable(term.factors, [sample.codes(name) for name in term.factors])
    cells, count = _collapse(sample, factors, numbers, among.units)
    unit, every_cell = one_of_each(cells, count), np.ones(count, bool)
    levels = {name: (sample.codes(name).index.take(unit), len(sample.codes(name).values)) for name in factors}
    blocks, keys, width = [], {}, 0
    for term in terms:
        column, columns = crossing([levels[name] for name in term.factors], every_cell)
        width += columns
        advice = "Use fewer categories. A quantity is written num(x); without that, each of its values is a category."
        limits.require(width, limits.MODEL_COLUMNS, f"The number of columns of {written(terms)[:200]}", advice)
        cell = one_of_each(column, columns)
        keys[term] = list(zip(*(levels[name][0][cell].tolist() for name in term.factors), strict=True)) or [()]
        value = np.prod([sample.numbers(name).take(unit) for name in term.numbers], axis=0) if term.numbers else None
        if centred and value is not None and any(other.spans(Term(term.factors)) for other in terms):
            value = (value - value.mean()) * (np.ptp(value) > 0)
        blocks.append((column, columns, value))
    return Layout(Model.of_terms(blocks, cells), keys, sample)


def _collapse(sample: Sample, factors: list[str], numbers: list[str], among: Mask) -> tuple[Index, int]:
    """Units with the same covariates share a cell, unless a quantity has too many values for that to pay."""
    variables = [(sample.codes(name).index, len(sample.codes(name).values)) for name in factors]
    for name in numbers:
        found = _few_values(sample.numbers(name), among)
        if found is None:
            return crossing([(np.arange(len(among)), len(among))], among)
        variables.append(found)
    return crossing(variables, among)


def _few_values(values: Vector, among: Mask) -> tuple[Index, int] | None:
    if len(np.unique(values[:: max(len(values) // _GLIMPSE, 1)])) > _GLIMPSE // 8:
        return None
    index, distinct = pd.factorize(np.where(among, values, 0.0))
    return index, len(distinct)
