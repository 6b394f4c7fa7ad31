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
from calib_tasks.recipe.design import Design
from calib_tasks.recipe.paths import calendar_variables

_CALENDAR = set(calendar_variables(datetime(2000, 1, 1)))


@dataclass(frozen=True)
class Strata:
    """Tells whether `where` keeps or leaves out whole strata. A reference survey need only keep its PSUs."""

    design: Design
    of_reference: bool = False

    @property
    def needs(self) -> list[str]:
        return [*self._groups, *filter(None, [self._weight])]

    @property
    def _weight(self) -> str | None:
        return self.design.weight or self.design.probability

    @property
    def _groups(self) -> Sequence[str]:
        """Without strata a sample's PSUs stand in, unless the number of PSUs drawn enters the correction."""
        design = self.design
        return design.stratum_columns or (() if self.of_reference or design.corrections else design.clusters[:1])

    def warnings(
        self, name: str, table: OnDemand, where: Expression, variables: Mapping[str, str], kept: NDArray[np.bool_]
    ) -> list[WarningNotice]:
        """Rows without a design weight, and those of another period, are plainly not of this sample."""
        design = self.design
        if kept.all() or design.replicate_weights or not (self._groups or design.corrections or self.of_reference):
            return []
        left_out = ~kept
        with suppress(CalibError):
            left_out &= ~np.isnan(table.numbers(self._weight)) if self._weight else True
        tree = where.tree
        conditions = tree.parts if isinstance(tree, Joined) and tree.word == "and" else (tree,)
        for part in (Expression("", node) for node in conditions):
            if part.variables and set(part.variables) <= _CALENDAR and len(part.columns) == 1:
                with suppress(CalibError):
                    left_out &= part.verdicts(table, variables, f"{name}, where").holds
        try:
            groups = _crossed(table, self._groups)
            if self.of_reference and design.clusters and len(design.corrections) < 2:
                psus = _crossed(table, [*self._groups, design.clusters[0]])
                left_out &= np.bincount(psus, kept)[psus] == 0
        except CalibError:
            return []  # Reading the design tells what is wrong with these columns.
        if not (thinned := int(((np.bincount(groups, kept) > 0) & (np.bincount(groups, left_out) > 0)).sum())):
            return []
        nouns = ("stratum", "strata") if design.strata else ("PSU", "PSUs")
        advice = "move the condition to the estimates' `where`"
        if self.of_reference:
            advice = "in place of `where`, give them weight 0, as in `columns: {w: w if age >= 18 else 0}`"
        text = (
            f"{name}: `where` leaves out part of {counted(thinned, *nouns) if self._groups else 'the sample'}. "
            f"If these units were sampled, the standard errors need them: {advice}."
        )
        return [WarningNotice("where-thins-strata", text)]


def _crossed(table: OnDemand, columns: Sequence[str]) -> NDArray[np.intp]:
    groups = np.zeros(table.rows, np.intp)
    for codes in map(table.codes, columns):
        groups = pd.factorize(groups * (len(codes.values) + 1) + codes.index + 1)[0]
    return groups
