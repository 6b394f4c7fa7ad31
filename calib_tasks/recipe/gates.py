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
    max_sample_change: Annotated[float, Field(ge=0, le=1), NUMERAL] | None = None
    """The share by which the number of sampled units may differ from the previous version's: 0.05 for 5%."""
    sign_off: bool = False
    """Every run leaves a draft, which is published only when someone approves it."""
    warnings: Literal["show", "fail"] = "show"
    """With `fail`, a warning whose code is not under `accept` stops the publication."""
