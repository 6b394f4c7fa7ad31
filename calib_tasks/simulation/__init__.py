"""Simulation studies: recipes tried on repeated samples from a known population. docs/simulation.md describes them."""

from calib_tasks.simulation.experiment import Experiment, prepare
from calib_tasks.simulation.findings import Findings, run_experiment, simulate
from calib_tasks.simulation.stored_study import publish_findings, rerun
from calib_tasks.simulation.study import Study, load_study
