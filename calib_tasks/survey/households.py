"""Households among a table's units, and what each member counts for when a household counts once."""

from collections.abc import Sequence

import numpy as np

from calib_tasks.errors import CalibError, counted
from calib_tasks.recipe.terms import Terms
from calib_tasks.statistics.arrays import Index, Vector, divide, one_of_each, spread, sums
from calib_tasks.survey.sample import Among, Classes, Sample


def differing(households: Classes, values: np.ndarray) -> Index:
    """The households whose members do not all have one value."""
    inside = households.index < households.count
    member = np.append(one_of_each(households.index, households.count), 0)[households.index]
    return np.unique(households.index[(values != values[member]) & inside])


def member_shares(sample: Sample, columns: Sequence[str], terms: Terms, among: Among) -> Vector:
    """1 ÷ the household's size. Refuses terms that are not the same for all members."""
    households = sample.groups(columns, among)
    values = {name: sample.codes(name).index for term in terms for name in term.factors}
    numbers = {name: sample.numbers(name, among) for term in terms for name in term.numbers}
    for name, column in (*values.items(), *numbers.items()):
        if len(mixed := differing(households, column)):
            raise CalibError(
                f"{sample.name}: the members of {counted(len(mixed), 'household')} differ in {name!r}.",
                households.names(mixed),
                "`household_terms` describe whole households. Put a variable of persons among the `terms`.",
            )
    return spread(divide(1.0, sums(households.index, None, households.count)), households.index)
