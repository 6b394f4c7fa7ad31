"""The reference surveys that a weighting's totals come from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.statistics.arrays import Matrix
from calib_tasks.statistics.chain import Step
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.factored import Coefficients
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.reference import Reference, disturbances, values_through, variance_through
from calib_tasks.weighting.plan import Plan
from calib_tasks.weighting.steps.calibration.plan import CalibrationPlan

# Totals are moved by this share of their standard error, which keeps small counts positive and bounds within reach.
DISTURBANCE = 0.25


@dataclass(frozen=True)
class ReferenceSurvey:
    """With the steps that use it, whose totals therefore err together."""

    plans: list[CalibrationPlan]

    @property
    def design(self) -> Design:
        return self._references[0].design

    @property
    def df(self) -> float:
        design = self.design
        return design.supplied.df if design.supplied else float((design.stages[0].drawn - 1).sum())

    def values(self, by_totals: Sequence[Coefficients | None]) -> Gradient:
        return values_through(self._references, self._own(by_totals))

    def variance(self, by_totals: Sequence[Coefficients | None], full: bool) -> Matrix:
        return variance_through(self._references, self._own(by_totals), full)

    def disturbed(self, steps: tuple[Step, ...]) -> Iterator[list[Step]]:
        """The chain's steps with the totals moved, once for each direction in which they vary."""
        for changes in disturbances(self._references, [len(plan.step.totals) + 1 for plan in self.plans]):
            moved = list(steps)
            for plan, change in zip(self.plans, changes, strict=True):
                step = plan.step
                population = step.population and step.population + DISTURBANCE * change[-1]
                totals = step.totals + DISTURBANCE * change[:-1]
                moved[plan.setting.number - 1] = replace(step, totals=totals, population=population)
            yield moved

    def _own(self, by_totals: Sequence[Coefficients | None]) -> list[Coefficients]:
        return [cast("Coefficients", by_totals[plan.setting.number - 1]) for plan in self.plans]

    @property
    def _references(self) -> list[Reference]:
        return [plan.reference for plan in self.plans if plan.reference]


def reference_surveys(plans: list[Plan]) -> list[ReferenceSurvey]:
    by_file: dict[str, list[CalibrationPlan]] = {}
    for plan in plans:
        if isinstance(plan, CalibrationPlan) and plan.reference and plan.setting.totals:
            by_file.setdefault(plan.setting.totals.source, []).append(plan)
    for source, sharing in by_file.items():
        first, *others = (plan.reference.design for plan in sharing if plan.reference)
        if not all(
            np.array_equal(first.weights, other.weights) and np.array_equal(first.psus, other.psus) for other in others
        ):
            raise CalibError(
                f"{source} is a reference survey to several steps, with different rows or designs.",
                advice="Their totals err together, which can be allowed for only if both are the same in each.",
            )
    return list(map(ReferenceSurvey, by_file.values()))
