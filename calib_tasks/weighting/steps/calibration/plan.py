"""The plan of a calibration step."""

from typing import Any

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe import steps
from calib_tasks.recipe.terms import Terms, maximal, parse_terms, written
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.distances import Linear, MaximumLikelihood, Modified, Raking
from calib_tasks.statistics.failures import Failure, NobodyLeft, Separated
from calib_tasks.statistics.steps.calibration import Calibration
from calib_tasks.statistics.steps.calibration_fit import CalibrationFit
from calib_tasks.survey.totals.given import Column, Totals, figure
from calib_tasks.survey.totals.targets import Targets
from calib_tasks.weighting.layout import Layout, lay_out
from calib_tasks.weighting.plan import Plan, Setting
from calib_tasks.weighting.steps.calibration.options import Options
from calib_tasks.weighting.steps.calibration.refusals import explain_calibration
from calib_tasks.weighting.steps.calibration.thin_cells import thinned

DISTANCES = {"greg": Linear(), "raking": Raking(), "ml": MaximumLikelihood(), "laitila": Modified(), "logit": None}
_WEAK_INSTRUMENT_F = 10
_VANISHING = 1e-6


class CalibrationPlan(Plan):
    """`known` lays out the population's terms and `sampled` the sample's. `unmet` are empty soft totals."""

    step: Calibration

    def __init__(self, setting: Setting, spec: steps.Calibrate) -> None:
        self.setting, self.spec, self.method = setting, spec, spec.method
        self.known: Layout | None = None
        self.sampled: Layout | None = None
        self.unmet: list[tuple[Column, float]] = []
        self._totals: Vector = np.zeros(0)
        self.population: float | None = None
        self._size_is_hard = False
        self._costs = spec.costs
        problems = Problems()
        with problems.collecting():
            if setting.totals is not None:
                self._lay_out_known(setting.totals)
        with problems.collecting():
            if spec.sample_terms is not None:
                terms = self._thinned(maximal(parse_terms(spec.sample_terms)), None)
                self.sampled = lay_out(setting.sample, terms, setting.statuses.eligible)
        with problems.collecting():
            self.options = Options(setting, spec)
        problems.raise_if_any()
        self.layouts = [layout for layout in (self.known, self.sampled) if layout is not None]
        self.terms = written(tuple(term for layout in self.layouts for term in layout.cells))
        self.step = self._calibration()
        self.width = self.step.x.width

    def _lay_out_known(self, totals: Totals) -> None:
        sample, respondents, terms = (
            self.setting.sample,
            self.setting.statuses.respondents,
            parse_terms(self.spec.terms or "1"),
        )
        sample.require(
            respondents,
            [name for term in terms for name in term.factors],
            [name for term in terms for name in term.numbers],
        )
        targets = Targets.of(totals, self.spec, sample)
        hard = self._thinned(tuple(term for term in terms if term not in self._costs), targets)
        # A spanned term with rows of its own stays, so that those rows are checked against the finer ones.
        hard = tuple(
            dict.fromkeys(
                [
                    *maximal(hard),
                    *(term for term in terms if term in targets.given and any(other.spans(term) for other in hard)),
                ]
            )
        )
        self._costs = {term: cost for term, cost in self._costs.items() if term not in hard}
        self.known = lay_out(sample, (*hard, *self._costs), respondents)
        self._totals, self.unmet = targets.for_columns(self.known.cells, set(self._costs))
        self.population, self._size_is_hard = targets.population, any(not term.numbers for term in hard)

    def _thinned(self, terms: Terms, targets: Targets | None) -> Terms:
        least = self.spec.min_respondents
        return terms if least is None else thinned(self.setting, terms, least, targets)

    def _calibration(self) -> Calibration:
        spec, options, respondents = self.spec, self.options, self.setting.statuses.respondents.units
        x = self.layouts[0].model
        if self.sampled is not None:
            x = self.known.model.beside(self.sampled.model, respondents) if self.known else x.restricted(respondents)
        limits.require(x.width, limits.MODEL_COLUMNS, f"{self.setting.title}: the number of totals")
        costs = None
        if self.known is not None and self._costs:
            costs = np.full(x.width, np.inf)
            costs[: len(self._totals)] = [self._costs.get(column.term, np.inf) for column in self.known.columns]
        # Scaling the incoming weights leaves the solution unchanged only if the factor can undo it.
        scalable = spec.method in ("greg", "raking", "ml") and spec.q is None and spec.instruments is None
        return Calibration(
            x=x,
            totals=self._totals,
            distance=DISTANCES[spec.method],
            respondents=respondents,
            counts=np.concatenate([layout.counts for layout in self.layouts]),
            sampled=self.sampled.model if self.sampled else None,
            population=self.population if scalable and self._size_is_hard else None,
            costs=costs,
            q=options.q,
            instruments=options.instruments,
            bounds=options.bounds,
            weight_bounds=options.weight_bounds,
            households=options.households,
        )

    @property
    def columns(self) -> list[Column]:
        return [column for layout in self.layouts for column in layout.columns]

    def precheck(self) -> None:
        self.step.check_totals(self.setting.design.weights)

    def explain(self, failure: Failure) -> CalibError:
        if isinstance(failure, NobodyLeft | Separated) and self.options.response_model is not None:
            return self.options.response_model.explain(failure)
        return explain_calibration(failure, self.setting, self.spec, self.columns)

    def margins(self, fit: CalibrationFit, final: Vector) -> list[dict[str, Any]]:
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
        rows = [
            self._row(
                column, number < len(self._totals), **{name: float(values[number]) for name, values in figures.items()}
            )
            for number, column in enumerate(self.columns)
        ]
        return rows + [
            self._row(column, True, total=total, before=0.0, after=0.0, final=0.0, scale=abs(total))
            for column, total in self.unmet
        ]

    def _row(self, column: Column, known: bool, **figures: float) -> dict[str, Any]:
        source, soft = "population" if known else "sample", known and column.term in self._costs
        return {
            "step": self.setting.number,
            "term": str(column.term),
            "category": column.category,
            "source": source,
            "soft": soft,
            **figures,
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
            notices.append(f"{title}: the totals could be met only by giving some respondents next to no weight.")
        if fit.strength is not None and fit.strength < 1:
            f = (present.sum() - len(fit.equations.rows)) * fit.strength**2 / (1 - fit.strength**2)
            if f < _WEAK_INSTRUMENT_F:
                notices.append(
                    f"{title}: weak instruments (correlation {fit.strength:.3f} with the terms, F = {f:.1f}). "
                    "Weights and "
                    "standard errors are unreliable; choose instruments that are closer to the terms."
                )
        if self._costs:
            soft = [row for row in self.margins(fit, fit.weights) if row["soft"]]
            worst = max(soft, key=lambda row: abs(row["after"] - row["total"]) / (row["scale"] or 1))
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
