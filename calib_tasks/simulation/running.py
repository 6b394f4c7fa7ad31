"""Runs a study's samples in batches, without Prefect."""

from calib_tasks.errors import CalibError
from calib_tasks.simulation.experiment import Experiment, prepare
from calib_tasks.simulation.findings import Findings
from calib_tasks.simulation.processes import in_processes
from calib_tasks.simulation.study import StudySource, load_study
from calib_tasks.simulation.trials import Case, Tally
from calib_tasks.stages.batches import Workers, in_turn

_RUNS_IN_A_BATCH = 200
# Below this, starting other interpreters costs more than it saves.
_RUNS_WORTH_PROCESSES = 1000


def simulate(
    study: StudySource, *, repetitions: int | None = None, seed: int | None = None, workers: Workers | None = None
) -> Findings:
    """Runs a study, without Prefect and without writing anything.

    `study` is a path, a dict or a `Study`. A long one uses this machine's cores. To run it elsewhere pass
    `workers=Workers(mapper)`, where `mapper(job, batches)` yields `job(batch)` for each batch in order; the job holds
    its data and can be pickled.
    """
    return run_experiment(prepare(load_study(study, repetitions, seed)), workers)


def run_experiment(experiment: Experiment, workers: Workers | None = None, batch_size: int | None = None) -> Findings:
    """Neither `workers` nor `batch_size` changes a number."""
    study, trials = experiment.study, experiment.trials
    cases = len(study.recipes) * len(trials.responses)
    local = in_processes if cases * study.repetitions >= _RUNS_WORTH_PROCESSES else in_turn
    size = batch_size or max(_RUNS_IN_A_BATCH // cases, 1)
    tallies: dict[Case, Tally] = {}
    for _, found in (workers or Workers()).run(trials, study.repetitions, size, "Samples", local):
        for case, tally in found.items():
            tallies.setdefault(case, Tally()).extend(tally)
    if all(tally.counts["failed"] == study.repetitions for tally in tallies.values()):
        first = next(iter(next(iter(tallies.values())).remarks.values()))
        cause = CalibError(first.details)
        cause.summary = first.message
        raise cause.within(f"Every recipe failed in all {study.repetitions:,} samples. The first failure:")
    return Findings(experiment, tallies)
