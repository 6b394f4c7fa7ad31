"""Checks that decide whether a run may publish. Great Expectations is imported only when a suite is loaded or run."""

from calib_tasks.gates.checks import Check, Gate, GateFailed, require_passed
from calib_tasks.gates.engine import warm_up
from calib_tasks.gates.pairs import pair_estimates
from calib_tasks.gates.shorthands import check_estimates, check_weights
from calib_tasks.gates.suite import Suite, load_suite
from calib_tasks.gates.verdicts import run_suite
