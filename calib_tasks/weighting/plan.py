"""What every planned step offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.statistics.chain import Step
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.failures import Failure
from calib_tasks.survey.response import Statuses
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Totals


@dataclass(frozen=True)
class Setting:
    """A step's place in its recipe, and the survey that it works on."""

    number: int
    kind: str
    sample: Sample
    statuses: Statuses
    design: Design
    totals: Totals | None
    edition: int

    @property
    def title(self) -> str:
        return f"Step {self.number} ({self.kind})"


class Plan(ABC):
    """`terms` are those really used, and `width` counts their columns or classes."""

    setting: Setting
    step: Step
    method: str
    terms: str
    width: int = 0

    @abstractmethod
    def __init__(self, setting: Setting, spec: Any) -> None: ...

    @abstractmethod
    def explain(self, failure: Failure) -> CalibError: ...

    @property
    def border(self) -> int:
        """The columns outside any block, in which every estimate has a coefficient."""
        return 0

    def precheck(self) -> None:  # noqa: B027
        """Raises the `Failure`s that show without solving. Fitting finds them too."""

    def notices(self, fit: Any) -> list[str]:
        return []

    def details(self, fit: Any) -> dict[str, Any]:
        """Diagnostics that only this kind of step has."""
        return {}

    @abstractmethod
    def parameters(self, fit: Any) -> dict[str, float]: ...
