"""The plan of a trim step."""

from typing import Any

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.recipe import steps
from calib_tasks.statistics.failures import CapTooLow, Failure
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.steps.trim import Trim, TrimFit
from calib_tasks.weighting.plan import Plan, Setting

_SLIGHT_RAISE = 1.1


class TrimPlan(Plan):
    method = "cap"

    def __init__(self, setting: Setting, spec: steps.Trim) -> None:
        self.setting, self.terms, self._cap = setting, " × ".join(spec.by) or "1", spec.max
        self._classes = setting.sample.classes(spec.by, setting.statuses.respondents)
        self.width = self._classes.count
        self.step = Trim(spec.max, Model.of_groups(self._classes.index, self._classes.count))

    def explain(self, failure: Failure) -> CalibError:
        assert isinstance(failure, CapTooLow)
        means = zip(self._classes.names(failure.classes), failure.means, strict=True)
        return CalibError(
            f"{self.setting.title}: `max: {self._cap:g}` is below the mean weight, so the excess has nowhere to go.",
            (f"{name}: mean weight {mean:.6g}" for name, mean in means),
            "Raise `max`, or use coarser classes in `by`.",
        )

    def notices(self, fit: TrimFit) -> list[str]:
        if (most := fit.factors.max()) <= _SLIGHT_RAISE:
            return []
        return [
            f"{self.setting.title}: the excess raises other weights by up to {most - 1:.0%}, which can bias estimates. "
            "Raise `max`, or keep the excess among similar units with `by`."
        ]

    def details(self, fit: TrimFit) -> dict[str, Any]:
        return {"cap": self._cap, "capped": int(fit.capped.sum())}

    def parameters(self, fit: TrimFit) -> dict[str, float]:
        return dict(zip(self._classes.names(np.arange(self._classes.count)), fit.factors.tolist(), strict=True))
