"""Running a study, and what it found: the table of results, and the failures and notices of its runs."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks.batches import Workers, in_turn
from calib_tasks.errors import CalibError, counted
from calib_tasks.simulation.experiment import Experiment, prepare
from calib_tasks.simulation.processes import in_processes
from calib_tasks.simulation.study import StudySource, load_study
from calib_tasks.simulation.trials import Case, Tally
from calib_tasks.statistics.performance import performance
from calib_tasks.tables.cells import TEXT

_REMARKS = dict.fromkeys(("response", "recipe", "kind", "message", "details"), TEXT)
_REMARKS |= dict.fromkeys(("first_sample", "samples"), "int64")


class Findings:
    """`results` has a row for each response mechanism, recipe and estimate; `remarks` one for each kind of message."""

    def __init__(self, experiment: Experiment, tallies: dict[Case, Tally]) -> None:
        self.experiment, self.study = experiment, experiment.study
        cases = [(response, recipe.name) for response in experiment.trials.responses for recipe in self.study.recipes]
        table = pd.concat([_rows(experiment, case, tallies[case]) for case in cases], ignore_index=True)
        domains = [name for name in table if name.startswith("by_")]
        names = [name for name in table if name not in domains]
        at = names.index("true_value")
        self.results = table[[*names[:at], *domains, *names[at:]]].astype(dict.fromkeys(domains, TEXT))
        remarks = [(*case, *asdict(remark).values()) for case in cases for remark in tallies[case].remarks.values()]
        self.remarks = pd.DataFrame(remarks, columns=list(_REMARKS)).astype(_REMARKS)
        self.notices = experiment.notices + self._notices_on_runs()

    def __repr__(self) -> str:
        return f"<Findings of {self.study.name!r}: {self.study.repetitions:,} samples>"

    @property
    def diagnostics(self) -> dict[str, Any]:
        trials = self.experiment.trials
        inclusion = trials.sampler.probabilities
        return {
            "population": len(inclusion),
            "expected_sample": round(float(inclusion.sum()), 6),
            "repetitions": self.study.repetitions,
            "seed": self.study.seed,
            "thin_below": self.study.thin_below,
            "response_rates": {name: float(theta.mean()) for name, theta in trials.responses.items()},
            "failed_runs": int(self._cases["failed"].sum()),
        }

    @property
    def _cases(self) -> pd.DataFrame:
        return self.results.drop_duplicates(["response", "recipe"])

    def _notices_on_runs(self) -> list[str]:
        notices, total = [], self.study.repetitions
        for case in self.remarks[self.remarks["kind"] == "failure"].itertuples():
            notices.append(
                f"{case.recipe}, under {case.response}, failed in {case.samples:,} of {total:,} samples, which its "
                f"figures leave out: {case.message.splitlines()[0]}"
            )
        if thin := int(self._cases["thin_samples"].max()):
            notices.append(
                f"In up to {thin:,} of {total:,} samples a weighting cell had under "
                f"{counted(self.study.thin_below, 'respondent')}; see `thin_samples`."
            )
        lacks = {
            "no_value": "had no value in some samples, which their figures leave out",
            "no_interval": "had no interval in some samples, which count as not covering",
        }
        for column, lack in lacks.items():
            if names := list(self.results["name"][self.results[column] > 0].unique()):
                notices.append(f"Rows of {', '.join(names)} {lack}; see `{column}`.")
        return notices


def _rows(experiment: Experiment, case: Case, tally: Tally) -> pd.DataFrame:
    response, recipe = case
    truth = next(fit.truth for fit in experiment.trials.fits if recipe in fit.variants)
    estimate, se, lower, upper = np.stack(tally.figures, axis=1)
    valued = ~np.isnan(estimate)
    figures = performance(truth.values, estimate, se, lower, upper)
    counts = {
        "runs": valued.sum(axis=0),
        "no_value": (~valued).sum(axis=0) - tally.counts["failed"],
        "no_interval": (valued & np.isnan(lower + upper)).sum(axis=0),
    }
    labels = {"response": response, "recipe": recipe, **{name: truth.labels[name] for name in truth.labels}}
    known = {
        "true_value": truth.values,
        "population_units": truth.units,
        "approximate_bias": experiment.approximate_biases[case],
    }
    return pd.DataFrame(labels | known | figures | counts | tally.counts)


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
