"""What `small_sample: true` does to a linearized variance, and the test of whether a sample needs it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_tasks.estimation.linearization import Derivatives
from calib_tasks.notices import WarningNotice
from calib_tasks.statistics.arrays import Vector, divide, sums
from calib_tasks.statistics.degrees import Footprint, design_terms, satterthwaite
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.leverage import Leverage
from calib_tasks.statistics.nonresponse import Nonresponse
from calib_tasks.statistics.squares import evaluate
from calib_tasks.statistics.variance import Variances, linearization_variance
from calib_tasks.weighting.weighted import Weighted

# With this many PSUs for each fitted parameter the test is skipped; and it warns of standard errors so much too small.
_PSUS_ENOUGH = 50
_MOST_PSUS = 20_000
_SHORTFALL = 0.08
# A sample of more units is first probed in so many PSUs: the heaviest, and as many that are evenly spaced.
_MANY_UNITS = 20_000
_PROBED = 100


@dataclass(frozen=True)
class SmallSample:
    weighted: Weighted
    found: Derivatives
    nonresponse: Nonresponse

    @cached_property
    def values(self) -> Gradient:
        return self._leverage.restored(self.found.values, self._leverage.of_psus)

    @cached_property
    def by_unit(self) -> Gradient | None:
        return self._by_unit(self.found.values)

    def variances(self, full: bool, of: Gradient | None = None) -> Variances:
        """`of` are the linearized values of other estimates than the recipe's."""
        design, leverage, values = self.weighted.survey.design, self._leverage, of or self.found.values
        return linearization_variance(
            design, leverage.restored(values, leverage.of_psus), self.nonresponse, full, self._by_unit(values)
        )

    def degrees(self, footprint: Footprint) -> Vector:
        """Satterthwaite's."""
        design, ratios = self.weighted.survey.design, self.found.point.ratios
        terms = design_terms(design, self.values)
        if not self.weighted.chain.respondents.all() and self.by_unit is not None:
            terms += self.nonresponse.terms(self.by_unit, design.fraction)
        df = satterthwaite(design, terms) if terms else np.full(len(ratios.domain), np.inf)
        df *= divide(np.maximum(footprint.usual_degrees, 1), footprint.drawn, 1.0)[ratios.domain]
        return np.maximum(df, 1)

    def most_degrees(self, footprint: Footprint) -> Vector:
        """For a mean or ratio, what its domain's effective PSUs allow."""
        ratios, effective = self.found.point.ratios, footprint.effective_psus(self.found.point.weights)
        most = np.where(footprint.certain, np.inf, np.maximum(effective - 1, 1))[ratios.domain]
        return np.where(ratios.divided, most, np.inf)

    def domain_factor(self, footprint: Footprint) -> Vector:
        """A domain's mean is fitted to its own PSUs, which costs as leverage does, unless leverage has counted it."""
        ratios = self.found.point.ratios
        excess = self._domain_excess(footprint) * (1 - self._leverage.calibrated(ratios.members))
        return 1 + excess[ratios.domain] * ratios.divided

    def _by_unit(self, values: Gradient) -> Gradient | None:
        """The values for the variance of response that an fpc gives back, in which units vary and not PSUs."""
        if not self.weighted.survey.design.without_replacement:
            return None
        return self._leverage.restored(values, self._leverage.of_units)

    def _domain_excess(self, footprint: Footprint) -> Vector:
        effective, drawn = footprint.effective_psus(self.found.point.weights), footprint.drawn
        factor = divide(effective, effective - 1, 1.0) * divide(drawn - 1, drawn, 1.0)
        return np.maximum(factor - 1, 0) * ~footprint.certain

    def warnings(self, footprint: Footprint) -> Iterator[WarningNotice]:
        """For a recipe without the option. Only the PSUs' part of the variance is compared."""
        design = self.weighted.survey.design
        psus, parameters = len(design.stages[0].parent), 1 + sum(plan.width for plan in self.weighted.plans)
        if psus > min(_PSUS_ENOUGH * parameters, _MOST_PSUS) or not design.forms:
            return
        if len(design.weights) > _MANY_UNITS and self._clearly_enough(footprint):
            return
        before, after = (evaluate(design.forms[:1], values) for values in (self.found.values, self.values))
        judged = before > np.nan_to_num(self.found.rounding, nan=np.inf)
        ratios = (after * self.domain_factor(footprint))[judged] / before[judged]
        if judged.any() and (shortfall := 1 - np.median(ratios) ** -0.5) > _SHORTFALL:
            yield WarningNotice(
                "small-sample",
                f"The sample is small for its weighting or its domains: standard errors are typically "
                f"{shortfall:.0%} too small, and intervals too short. Set `variance: {{small_sample: true}}`.",
            )

    def _clearly_enough(self, footprint: Footprint) -> bool:
        """Whether the largest leverage that a probe finds would leave most standard errors near enough."""
        design, point = self.weighted.survey.design, self.found.point
        sizes = sums(design.psus, point.weights, len(design.stages[0].parent))
        probed = np.zeros(len(sizes), bool)
        probed[np.argsort(sizes)[-_PROBED:]] = probed[:: max(len(sizes) // _PROBED, 1)] = True
        room = (1 - self._leverage.most_among(probed)) / (1 - _SHORTFALL) ** 2
        excess = self._domain_excess(footprint)[point.ratios.domain] * point.ratios.divided
        return bool(1 + np.quantile(excess, 0.9) < room)

    @cached_property
    def _leverage(self) -> Leverage:
        return Leverage(self.weighted.chain, self.weighted.survey.design, self.found.variant)
