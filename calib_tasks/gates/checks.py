"""The result of one check, and the refusal that failed checks add up to."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from calib_tasks.errors import CalibError, counted

Gate = Literal["sample", "weights", "estimates"]
Outcome = Literal["passed", "warning", "failed"]

EXAMPLES_KEPT = 5
FAILURES_SHOWN = 20


class Check(BaseModel):
    """One expectation or shorthand, judged."""

    gate: Gate = Field(description="The table that was checked.")
    name: str = Field(description="What was expected, or the shorthand's name.")
    outcome: Outcome = Field(description="Only `failed` stops a publication.")
    observed: str = Field(description="What was found: counts, shares or an aggregate, never a unit's value.")
    examples: list[str] = Field(
        default_factory=list, repr=False, description="A few failing values. Microdata: for terminal and store only."
    )


class GateFailed(CalibError):
    """`checks` holds every check that was made, the passed ones too."""

    exit_status = 1

    def __init__(self, checks: Iterable[Check], advice: str = "") -> None:
        self.checks = list(checks)
        failed = [check for check in self.checks if check.outcome == "failed"]
        lines = [f"  {check.gate}: {check.name}: {check.observed}" for check in failed[:FAILURES_SHOWN]]
        if len(failed) > FAILURES_SHOWN:
            lines.append(f"  and {len(failed) - FAILURES_SHOWN} more")
        # Taken in turns, so that the few examples shown cover as many checks as they can.
        turns = zip_longest(*([f"{example} ({check.name})" for example in check.examples] for check in failed))
        super().__init__(
            "\n".join([f"{counted(len(failed), 'check')} failed, so nothing was published.", *lines]),
            examples=(f"e.g. {example}" for turn in turns for example in turn if example),
            advice=advice or "Correct the data, or change the recipe's gates if these results are acceptable.",
        )

    def redacted(self) -> Self:
        twin = super().redacted()
        twin.checks = [check.model_copy(update={"examples": []}) for check in self.checks]
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.checks,), self.__dict__


def require_passed(checks: Iterable[Check]) -> None:
    """Warnings pass."""
    checks = list(checks)
    if any(check.outcome == "failed" for check in checks):
        raise GateFailed(checks)
