"""Simulation studies: recipes tried on repeated samples from a known population. docs/simulation.md describes them."""

from calib_tasks.simulation.experiment import Experiment, prepare
from calib_tasks.simulation.findings import Findings
from calib_tasks.simulation.publishing import publish_findings, rerun
from calib_tasks.simulation.running import run_experiment, simulate
from calib_tasks.simulation.study import Study, load_study

__all__ = [
    "Experiment",
    "Findings",
    "Study",
    "load_study",
    "prepare",
    "publish_findings",
    "rerun",
    "run_experiment",
    "simulate",
]
