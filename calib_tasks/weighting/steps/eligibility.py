"""The plan of an eligibility step."""

import numpy as np

from calib_tasks.errors import CalibError, counted
from calib_tasks.recipe import steps
from calib_tasks.statistics.chain import Chain
from calib_tasks.statistics.failures import Failure, NobodyLeft
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.steps.classes import Eligibility, HandoverFit
from calib_tasks.survey.response import UNKNOWN
from calib_tasks.weighting.plan import Plan, Setting


class EligibilityPlan(Plan):
    method = "classes"

    def __init__(self, setting: Setting, spec: steps.Eligibility) -> None:
        self.setting, self.terms = setting, " × ".join(spec.by) or "1"
        self._classes = setting.sample.classes(spec.by, setting.statuses.weighted)
        self.width = self._classes.count
        groups = Model.of_groups(self._classes.index, self._classes.count)
        self.step = Eligibility(groups, setting.statuses.status < UNKNOWN, setting.statuses.eligible.units)

    def precheck(self) -> None:
        Chain.begin(self.setting.design.weights, self.setting.statuses.respondents.units).then(self.step)

    def explain(self, failure: Failure) -> CalibError:
        assert isinstance(failure, NobodyLeft)
        count = counted(len(failure.classes), "class", "classes")
        problem = f"{self.setting.title}: in {count}, no unit's eligibility is known."
        return CalibError(problem, self._classes.names(failure.classes), "Use coarser classes in `by`.")

    def parameters(self, fit: HandoverFit) -> dict[str, float]:
        return dict(zip(self._classes.names(np.arange(self._classes.count)), fit.rates.tolist(), strict=True))
