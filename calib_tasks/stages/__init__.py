"""The stages of a weighting as plain functions. `weigh` chains them, and the Prefect tasks wrap them."""

from calib_tasks.stages.estimation import Linearized, compute_variance, linearize
from calib_tasks.stages.inputs import Inputs
from calib_tasks.stages.pipeline import weigh, weigh_inputs
from calib_tasks.stages.result import Result
from calib_tasks.stages.weighting import Weighting, calibrate, fit_propensity, validate_frame

__all__ = [
    "Inputs",
    "Linearized",
    "Result",
    "Weighting",
    "calibrate",
    "compute_variance",
    "fit_propensity",
    "linearize",
    "validate_frame",
    "weigh",
    "weigh_inputs",
]
