"""The recipe's gates."""

from typing import Annotated, Literal

from pydantic import Field

from calib_tasks.recipe.fields import NUMERAL, Name, Positive, Section


class Gates(Section):
    """What a run must pass to be published."""

    sample: Name | None = None
    """A Great Expectations suite file; so are `weights` and `estimates`."""
    weights: Name | None = None
    estimates: Name | None = None
    min_response_rate: Annotated[float, Field(ge=0, le=1), NUMERAL] | None = None
    max_design_effect: Positive | None = None
    max_cv: Positive | None = None
    max_shift: Positive | None = None
    warnings: Literal["show", "fail"] = "show"
    """With `fail`, a warning whose code is not under `accept` stops the publication."""
