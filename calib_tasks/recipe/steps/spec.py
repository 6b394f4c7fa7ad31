"""What the sections of all steps share."""

from typing import ClassVar

from calib_tasks.recipe.fields import (
    Section,
)
from calib_tasks.recipe.terms import Terms, parse_terms


class StepSpec(Section):
    """`stage` names the task that runs a step. Those of fit_propensity come once each, in the order of their `rank`."""

    stage: ClassVar[str] = "calibrate"
    rank: ClassVar[int] = 2

    @property
    def columns(self) -> list[str]:
        """The sample's columns that the step reads."""
        return list(getattr(self, "by", ()))


def terms_of(text: str | None) -> Terms:
    return () if text is None else parse_terms(text)


def columns_of(*texts: str | None) -> list[str]:
    return [name for text in texts for term in terms_of(text) for name in term.factors + term.numbers]
