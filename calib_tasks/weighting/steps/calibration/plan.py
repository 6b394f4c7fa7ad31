"""The plan of a calibration step."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks import editions, limits
from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe import steps
from calib_tasks.recipe.terms import maximal, parse_terms
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.distances import Linear, MaximumLikelihood, Modified, Raking
from calib_tasks.statistics.failures import Failure, NobodyLeft, Separated
from calib_tasks.statistics.steps.calibration import Calibration
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit
from calib_tasks.survey.totals.given import Column, figure
from calib_tasks.weighting.layout import Layout, lay_out
from calib_tasks.weighting.plan import Plan, Setting
from calib_tasks.weighting.room import Room
from calib_tasks.weighting.steps.calibration.known import Known
from calib_tasks.weighting.steps.calibration.options import Options
from calib_tasks.weighting.steps.calibration.refusals import explain_calibration
from calib_tasks.weighting.steps.calibration.thin_cells import thinned

DISTANCES = {"greg": Linear(), "raking": Raking(), "ml": MaximumLikelihood(), "laitila": Modified(), "logit": None}
_WEAK_INSTRUMENT_F = 10
_VANISHING = 1e-6


class CalibrationPlan(Plan):
    """`known` has the population's terms and totals, and `sampled` lays out the sample's terms."""

    step: Calibration

    def __init__(self, setting: Setting, spec: steps.Calibrate) -> None:
        self.setting, self.spec, self.method = setting, spec, spec.method
        self.known: Known | None = None
        self.sampled: Layout | None = None
        problems = Problems()
        with problems.collecting():
            if setting.totals is not None:
                self.known = Known(setting, spec, setting.totals)
        with problems.collecting():
            if spec.sample_terms is not None:
                terms = maximal(parse_terms(spec.sample_terms))
                terms = thinned(setting, terms, spec.min_respondents, None, {}) if spec.min_respondents else terms
                self.sampled = lay_out(setting.sample, terms, setting.statuses.eligible)
        with problems.collecting():
            self.options = Options(setting, spec)
        problems.raise_if_any()
        self.layouts = [*(self.known.layouts if self.known else ()), *filter(None, [self.sampled])]
        self.population, self._costs = (self.known.population, self.known.costs) if self.known else (None, {})
        self.reference = self.known.reference if self.known else None
        self.terms = " + ".join(
            f"{term}{' (households)' * layout.of_households}" for layout in self.layouts for term in layout.cells
        )
        self.step = self._calibration()
        self.width = self.step.x.width
        self._room = Room(self.step.cells, setting.title, in_blocks=spec.instruments is None)
        if self.options.instrument_layout is not None:
            Room(self.options.instrument_layout.model, setting.title, in_blocks=False)

    def _calibration(self) -> Calibration:
        spec, options, respondents = self.spec, self.options, self.setting.statuses.respondents.units
        known, x = self.known, self.layouts[0].model if self.known else self.layouts[0].model.restricted(respondents)
        for layout in self.layouts[1:]:
            x = x.beside(layout.model, respondents)
        limits.require(x.width, limits.MODEL_COLUMNS, f"{self.setting.title}: the number of totals")
        costs = None
        if known is not None and self._costs:
            costs = np.full(x.width, np.inf)
            costs[: known.layouts[0].model.width] = [self._costs.get(c.term, np.inf) for c in known.layouts[0].columns]
        # Scaling the incoming weights leaves the solution unchanged only if the factor can undo it.
        scalable = spec.method in ("greg", "raking", "ml") and spec.q is None and spec.instruments is None
        return Calibration(
            x=x,
            totals=known.totals if known else np.zeros(0),
            distance=DISTANCES[spec.method],
            respondents=respondents,
            counts=np.concatenate([layout.counts for layout in self.layouts]),
            sampled=self.sampled.model if self.sampled else None,
            population=self.population if scalable and known and known.size_is_hard else None,
            costs=costs,
            q=options.q,
            instruments=options.instruments,
            bounds=options.bounds,
            weight_bounds=options.weight_bounds,
            households=options.households,
            free=known.free_cells if known else None,
            bounds_at_vertex=self.setting.edition == editions.FIRST,
        )

    @property
    def columns(self) -> list[Column]:
        return [column for layout in self.layouts for column in layout.columns]

    @property
    def border(self) -> int:
        return len(self._room.partition.border)

    def precheck(self) -> None:
        self.step.check_totals(self.setting.design.weights)

    def explain(self, failure: Failure) -> CalibError:
        if isinstance(failure, NobodyLeft | Separated) and self.options.response_model is not None:
            return self.options.response_model.explain(failure)
        return explain_calibration(failure, self.setting, self.spec, self.columns)

    def margins(self, fit: CalibrationFit, final: Vector) -> dict[str, np.ndarray]:
        """Each total beside what the weights gave for it before this step, after it, and at the end."""
        x, problem = self.step.x, fit.problem
        after = x.totals(fit.weights)
        figures = {
            "total": problem.totals,
            "before": x.totals(problem.state.weights),
            "after": after,
            "final": x.totals(final),
            "scale": np.maximum(problem.sizes, x.sizes(x.to_cells(np.abs(fit.weights)))),
        }
        unmet = np.array([total for _, total in self._unmet])
        of_unmet = {"total": unmet, "scale": np.abs(unmet)}
        return self._labels | {
            name: np.append(values, of_unmet.get(name, np.zeros(len(unmet)))) for name, values in figures.items()
        }

    @property
    def _unmet(self) -> list[tuple[Column, float]]:
        return self.known.unmet if self.known else []

    @cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        columns = [*self.columns, *(column for column, _ in self._unmet)]
        known = np.ones(len(columns), bool)
        known[len(self.step.totals) : self.width] = False
        return {
            "step": np.full(len(columns), self.setting.number),
            "term": np.array([column.margin for column in columns], object),
            "category": np.array([column.category for column in columns], object),
            "source": np.where(known, "population", "sample"),
            "soft": known & np.array([column.term in self._costs for column in columns]),
        }

    def notices(self, fit: CalibrationFit) -> list[str]:
        title, notices = self.setting.title, []
        present = fit.problem.weights != 0
        if self.step.reconciliation is not None:
            notices.append(
                f"{title}: the sample's totals were first brought into line with the population totals that "
                "they overlap."
            )
        if fit.problem.tightest:
            notices.append(
                f"{title}: the tightest bounds, widened by 1%, are [{fit.problem.bounds[0]:.6g}, "
                f"{fit.problem.bounds[1]:.6g}]."
            )
        if (
            self.spec.method in ("raking", "ml")
            and (fit.factor[present] < _VANISHING * fit.problem.distance.level).any()
        ):
            text = f"{title}: the totals could be met only by giving some respondents next to no weight."
            notices.append(WarningNotice("extreme-weights", text))
        if fit.strength is not None and fit.strength < 1:
            f = (present.sum() - len(fit.equations.rows)) * fit.strength**2 / (1 - fit.strength**2)
            if f < _WEAK_INSTRUMENT_F:
                text = (
                    f"{title}: weak instruments (correlation {fit.strength:.3f} with the terms, F = {f:.1f}). "
                    "Weights and standard errors are unreliable; choose instruments that are closer to the terms."
                )
                notices.append(WarningNotice("weak-instruments", text))
        if self._costs:
            soft = pd.DataFrame(self.margins(fit, fit.weights)).query("soft")
            worst = soft.loc[((soft["after"] - soft["total"]).abs() / soft["scale"].replace(0, 1)).idxmax()]
            notices.append(
                f"{title}: of {counted(len(soft), 'soft total')}, the furthest missed is {worst['term']} "
                f"{worst['category']}: "
                f"{worst['after']:,.6g} for {figure(worst['total'])}. The margins table has them all."
            )
        return notices

    def details(self, fit: CalibrationFit) -> dict[str, Any]:
        details = {"totals": self.step.x.width, "rank": len(fit.equations.rows), "iterations": fit.solution.iterations}
        if self.spec.bounds is None:
            return details
        return details | {"bounds": [bound if np.isfinite(bound) else None for bound in fit.problem.bounds]}

    def parameters(self, fit: CalibrationFit) -> dict[str, float]:
        """λ, and the level that multiplies F."""
        multipliers, found = fit.solution.multipliers, {"level": float(fit.problem.distance.level)}
        for layout in [self.options.instrument_layout] if self.options.instrument_layout else self.layouts:
            named = layout.named(multipliers[: layout.model.width])
            found |= {f"{name} (sample)" if name in found else name: value for name, value in named.items()}
            multipliers = multipliers[layout.model.width :]
        return found
