"""How much of a respondent's own answer the steps take out of its residual.

Run backward, a step turns s = w′u′ into s - L A⁻¹ R′ s. So the chain is a product of such maps, and one less its
diagonal is the leverage. Trimming and eligibility move weight without fitting the answers, and add none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from calib_tasks.statistics.arrays import Mask, Sparse, Vector, crossing, divide, scale_columns, spread
from calib_tasks.statistics.chain import Chain, Fit, Variant
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.factored import Coefficients, diagonal, factored
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.linear import Basis, Inverse
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.steps.boosted import BoostedFit, BoostedPropensity
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit
from calib_tasks.statistics.steps.classes import HandoverFit, ScoreClassesFit
from calib_tasks.statistics.steps.propensity import ModelledFit

MOST = 0.9


@dataclass(frozen=True)
class Regression:
    """L = diag(`out`) x and R = diag(`into`) z, with the `inverse` that gives x's coefficients from z's moments."""

    x: Model
    out: Vector
    z: Model
    into: Vector
    inverse: Inverse
    calibrates: bool = False


@dataclass(frozen=True)
class Leverage:
    chain: Chain
    design: Design
    variant: Variant

    @cached_property
    def of_psus(self) -> Vector:
        """For each unit: its PSU's leverage in the calibrations, beyond its stratum's, and its own in the response."""
        design, first = self.design, self.design.stages[0]
        own = self._share(Model.of_groups(design.psus, len(first.parent)), calibrations=True)
        shared = self._share(Model.of_groups(design.strata, len(first.drawn)), calibrations=True)[first.parent]
        drawn = first.drawn[first.parent]
        beyond = np.where(drawn > 1, np.maximum(divide(drawn * own - shared, drawn - 1), 0), own)
        return np.clip(beyond[design.psus] + self._of_response, 0, MOST)

    @cached_property
    def of_units(self) -> Vector:
        """The same with the unit, or the household that shares its weight, in place of the PSU."""
        households = [step.households for step in self.chain.steps if getattr(step, "households", None)]  # type: ignore[attr-defined]
        groups = Model.of_groups(*households[-1]) if households else self._respondents
        return np.clip(np.maximum(groups.to_units(self._share(groups, True)), 0) + self._of_response, 0, MOST)

    def most_among(self, psus: Mask) -> float:
        """About the largest `of_psus` in these PSUs, and rather more: what strata and later steps take is left in."""
        units = psus[self.design.psus] & self.chain.respondents
        clusters = Model.of_groups(*crossing([(self.design.psus, len(psus))], units))
        first = self.design.stages[0]
        fewest = max(first.drawn[first.parent[psus]].min(), 2)
        most = self._share(clusters, True, overlaps=False).max(initial=0) * fewest / (fewest - 1)
        if not all(step.calibrates for step in self._steps):
            most += self._share(_one_by_one(units), False, overlaps=False).max(initial=0)
        return min(most, MOST)

    def restored(self, values: Gradient, leverage: Vector) -> Gradient:
        """t₀ + r b / √(1 - H)."""
        return values + values.added_by_responding(self.chain.respondents) * (1 / np.sqrt(1 - leverage) - 1)

    def calibrated(self, members: Sparse) -> Vector:
        """For each domain, the share of its size that the last calibration's totals account for."""
        if not (calibrations := [step for step in self._steps if step.calibrates]):
            return np.zeros(members.shape[0])
        step = calibrations[-1]
        weighted = scale_columns(members, step.out * step.into)
        explained = step.inverse.diagonal_between(step.z.summed(weighted), step.x.summed(weighted))
        return np.clip(divide(explained, weighted.sum(axis=1)), 0, 1)

    @cached_property
    def _steps(self) -> list[Regression]:
        found = (
            _regression(step, fit, self.chain, self.variant)
            for step, fit in zip(self.chain.steps, self.chain.fits, strict=True)
        )
        return list(filter(None, found))

    @cached_property
    def _respondents(self) -> Model:
        return _one_by_one(self.chain.respondents)

    @cached_property
    def _of_response(self) -> Vector:
        if all(step.calibrates for step in self._steps):
            return np.zeros(len(self.chain.respondents))
        return self._respondents.to_units(self._share(self._respondents, calibrations=False))

    @cached_property
    def _overlaps(self) -> dict[tuple[int, int], Coefficients]:
        """C in I - Σ L_a C_ab R_b′, for a before b: what a's fit would take, had b not taken it already."""
        steps, found = self._steps, dict[tuple[int, int], Coefficients]()
        for b, last in enumerate(steps[1:], 1):
            inverse = last.inverse.solve_transposed(factored(sparse.eye_array(last.z.width, format="csr"), None))
            for a in reversed(range(b)):
                crosses = {k: steps[a].z.cross(steps[k].x, steps[a].into * steps[k].out) for k in range(a + 1, b + 1)}
                total = -crosses.pop(b) @ inverse
                for k, cross in crosses.items():
                    total += -cross @ found[k, b]
                found[a, b] = steps[a].inverse.solve_transposed(total)
        return found

    def _share(self, groups: Model, calibrations: bool, overlaps: bool = True) -> Vector:
        """What the calibrations, or the response models, take of a shift in the answers of one whole group."""
        shift: Vector = np.ones(len(self.chain.respondents)) * self.chain.respondents
        if calibrations and (fitted := [step for step in self._steps if step.calibrates]):
            # The shift to which the group's total is most sensitive: w²/c, and nothing at a bound.
            shift = divide(fitted[-1].out, fitted[-1].into)
        taken = np.zeros(groups.width)
        for a, step in enumerate(self._steps):
            if step.calibrates != calibrations:
                continue
            left = groups.cross(step.x, step.out * (shift != 0))
            taken += step.inverse.diagonal_between(groups.cross(step.z, step.into * shift), left)
            for b, later in enumerate(self._steps[a + 1 :] if overlaps else (), a + 1):
                taken += diagonal(left, self._overlaps[a, b], groups.cross(later.z, later.into * shift))
        return divide(taken, groups.to_cells(shift))


def _regression(step: object, fit: Fit, chain: Chain, variant: Variant) -> Regression | None:
    respondents = chain.respondents
    if isinstance(fit, CalibrationFit):
        problem, (inverse, k) = fit.problem, fit.regression(variant)
        return Regression(problem.x, fit.weights, problem.z, problem.x.to_units(divide(k, fit.factor)), inverse, True)
    fit = fit.grouped if isinstance(fit, ScoreClassesFit) else fit
    if isinstance(fit, HandoverFit) and not fit.sets_sample:
        classes = fit.step.classes
        basis = fit.weights if fit.step.weighted else 1.0 * respondents
        mean = spread(divide(1.0, classes.to_cells(basis)), classes.cells)  # type: ignore[arg-type]
        return Regression(classes, basis * mean, classes, 1.0 * respondents, _inverse(classes, None))
    if isinstance(fit, ModelledFit | BoostedFit):
        assert fit.probability is not None
        p, weighted = fit.probability, getattr(step, "weighted", True)
        basis = chain.state.sample if weighted else np.ones(len(p))
        if isinstance(step, BoostedPropensity):
            v = step.model.v
            return Regression(v, basis * respondents, v, (1 - p) * respondents, _inverse(v, basis * p * (1 - p)))
        assert isinstance(fit, ModelledFit)
        response = fit.response
        # A respondent's score less what it would be as a nonrespondent.
        gain = divide(response.score, 1 - p) * respondents
        return Regression(
            response.model.v, basis * gain, response.model.v, response.score * respondents, response.inverse
        )
    return None


def _one_by_one(units: Mask) -> Model:
    return Model.of_groups(np.where(units, np.cumsum(units) - 1, units.sum()), int(units.sum()))


def _inverse(model: Model, weights: Vector | None) -> Inverse:
    gram = model.gram(np.ones(model.height) if weights is None else model.to_cells(weights))
    kept = Basis.of(gram).kept
    return Inverse(gram, kept, kept)
