"""Whether the sample's `where` leaves out parts of strata, as it does when it is used for a subpopulation."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_tasks.errors import CalibError, counted
from calib_tasks.expressions import Expression
from calib_tasks.expressions.tree import Joined
from calib_tasks.notices import WarningNotice
from calib_tasks.preparation.on_demand import OnDemand
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.paths import calendar_variables

_CALENDAR = set(calendar_variables(datetime(2000, 1, 1)))


@dataclass(frozen=True)
class Strata:
    """The columns whose groups `where` should keep or leave out whole, and that of the design weights."""

    columns: Sequence[str]
    nouns: tuple[str, str]
    weight: str | None

    @staticmethod
    def of(recipe: Recipe) -> "Strata":
        design = recipe.design
        weight = design.weight or design.probability
        if design.strata:
            return Strata(design.stratum_columns, ("stratum", "strata"), weight)
        return Strata(design.clusters[:1], ("PSU", "PSUs"), weight)

    @property
    def needs(self) -> list[str]:
        return [*self.columns, *filter(None, [self.weight])]

    def warnings(
        self, name: str, table: OnDemand, where: Expression, variables: Mapping[str, str], kept: NDArray[np.bool_]
    ) -> list[WarningNotice]:
        """Rows without a design weight, and those of another period, are plainly not of this sample."""
        if not self.columns or kept.all():
            return []
        left_out = ~kept
        with suppress(CalibError):
            left_out &= ~np.isnan(table.numbers(self.weight)) if self.weight else True
        tree = where.tree
        conditions = tree.parts if isinstance(tree, Joined) and tree.word == "and" else (tree,)
        for part in (Expression("", node) for node in conditions):
            if part.variables and set(part.variables) <= _CALENDAR and len(part.columns) == 1:
                with suppress(CalibError):
                    left_out &= part.verdicts(table, variables, f"{name}, where").holds
        groups = np.zeros(table.rows, np.intp)
        try:
            for codes in map(table.codes, self.columns):
                groups = pd.factorize(groups * (len(codes.values) + 1) + codes.index + 1)[0]
        except CalibError:
            return []  # Reading the design tells what is wrong with these columns.
        thinned = (np.bincount(groups, kept) > 0) & (np.bincount(groups, left_out) > 0)
        if not thinned.any():
            return []
        text = (
            f"{name}: `where` leaves out part of {counted(int(thinned.sum()), *self.nouns)}. If these units were "
            "sampled, the standard errors need them: move the condition to the estimates' `where`."
        )
        return [WarningNotice("where-thins-strata", text)]
