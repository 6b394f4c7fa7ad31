"""The stages of a weighting as plain functions. `weigh` chains them, and the Prefect tasks wrap them."""

from calib_tasks.pipeline.handles import Linearized, Result, Weighting
from calib_tasks.pipeline.stages import (
    calibrate,
    compute_variance,
    fit_propensity,
    linearize,
    validate_frame,
    weigh,
    weigh_inputs,
)
from calib_tasks.survey.inputs import Inputs
