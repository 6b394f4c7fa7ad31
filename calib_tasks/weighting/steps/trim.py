"""The plan of a trim step."""

from functools import partial
from typing import Any

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.recipe import steps
from calib_tasks.statistics.arrays import Vector
from calib_tasks.statistics.failures import Failure, MeanOutOfLimits
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.steps.trim import Trim, TrimFit
from calib_tasks.weighting.plan import Plan, Setting

_SLIGHT_RAISE = 1.1


class TrimPlan(Plan):
    def __init__(self, setting: Setting, spec: steps.Trim) -> None:
        self.setting, self.spec, self.terms = setting, spec, " × ".join(spec.by) or "1"
        self.method = "cap" if spec.min is None else "floor" if spec.max is None else "floor and cap"
        self._classes = setting.sample.classes(spec.by, setting.statuses.respondents)
        self.width = self._classes.count
        classes = Model.of_groups(self._classes.index, self._classes.count)
        self.step = Trim(partial(_limits, spec), classes, setting.statuses.respondents.units)

    def explain(self, failure: Failure) -> CalibError:
        assert isinstance(failure, MeanOutOfLimits)
        (least, most), means = failure.limits, zip(self._classes.names(failure.classes), failure.means, strict=True)
        problem, advice = f"`min: {least:g}` is above the mean weight, so the class cannot keep its sum", "Lower `min`"
        if failure.means.max() > most:
            problem, advice = (
                f"`max: {most:g}` is below the mean weight, so the excess has nowhere to go",
                "Raise `max`",
            )
        return CalibError(
            f"{self.setting.title}: {problem}.",
            (f"{name}: mean weight {mean:.6g}" for name, mean in means),
            f"{advice}, or use coarser classes in `by`.",
        )

    def notices(self, fit: TrimFit) -> list[str]:
        if (most := fit.factors.max()) <= _SLIGHT_RAISE:
            return []
        return [
            f"{self.setting.title}: the excess raises other weights by up to {most - 1:.0%}, which can bias estimates. "
            "Raise `max`, or keep the excess among similar units with `by`."
        ]

    def details(self, fit: TrimFit) -> dict[str, Any]:
        (least, most), details = fit.limits, dict[str, Any]()
        if self.spec.max is not None:
            details |= {"cap": most, "capped": int((fit.held == most).sum())}
        if self.spec.min is not None:
            details |= {"floor": least, "floored": int((fit.held == least).sum())}
        return details

    def parameters(self, fit: TrimFit) -> dict[str, float]:
        return dict(zip(self._classes.names(np.arange(self._classes.count)), fit.factors.tolist(), strict=True))


def _limits(spec: steps.Trim, weights: Vector) -> tuple[float, float]:
    def value(limit: float | steps.RelativeLimit) -> float:
        if not isinstance(limit, steps.RelativeLimit):
            return limit
        if limit.quantile is None:
            return float(limit.times_mean * weights.mean())
        rank = max(int(np.ceil(limit.quantile * len(weights) - 1e-9)) - 1, 0)
        return float(np.partition(weights, rank)[rank])

    return -np.inf if spec.min is None else value(spec.min), np.inf if spec.max is None else value(spec.max)
