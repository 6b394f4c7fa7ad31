"""Replicate variances: every step runs again on each replicate."""

from dataclasses import dataclass

import numpy as np

from calib_tasks import editions, limits
from calib_tasks.batches import Workers, in_threads, in_turn, one_blas_thread
from calib_tasks.errors import CalibError, counted
from calib_tasks.estimation.agenda import Agenda
from calib_tasks.estimation.references import DISTURBANCE
from calib_tasks.notices import WarningNotice
from calib_tasks.statistics.arrays import Mask, Matrix, Vector, copy_turned
from calib_tasks.statistics.chain import Chain, Step
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.expansions import to_first_order
from calib_tasks.statistics.failures import Failure
from calib_tasks.statistics.replicates import Bootstrap, Extended, Given, Jackknife, Scheme
from calib_tasks.weighting.weighted import Weighted

MOST_FAILED = 0.1
# A batch is solved as one block. It holds about so many weights, within these numbers of replicates.
_BATCH_WEIGHTS = 1_250_000
_BATCH = (4, 25)
# Below this many units, threads spend longer waiting for the interpreter than they save.
_UNITS_FOR_THREADS = 10_000


@dataclass(frozen=True)
class Replicates:
    """`weights` is replicates × units. A replicate that failed has the full sample's weights and scale 0.

    The last replicates move the totals of reference surveys, and `of_references` has the range of each survey's.
    """

    scheme: Scheme
    weights: Matrix
    estimates: Matrix
    failed: Mask
    notices: list[str]
    of_references: list[range]

    @property
    def scales(self) -> Vector:
        return self.scheme.scales_for(~self.failed)

    @property
    def names(self) -> list[str]:
        return [f"replicate_{number + 1}" for number in range(len(self.failed))]


@dataclass(frozen=True)
class _Job:
    chain: Chain
    scheme: Scheme
    ratios: Ratios | None
    disturbed: dict[int, list[Step]]
    in_blocks: bool

    @one_blas_thread()
    def __call__(self, batch: range) -> tuple[Matrix, Matrix, Mask]:
        """The replicates' weights and estimates, a column for each, and which of them failed."""
        copies, failed = self.scheme.block(batch), np.zeros(len(batch), bool)
        together = self.in_blocks and not any(replicate in self.disturbed for replicate in batch)
        weights = self.chain.replicate_block(copies) if together else np.full(copies.shape, np.nan)
        for column in np.flatnonzero(np.isnan(np.ones(len(weights)) @ weights)).tolist():
            steps = self.disturbed.get(batch[column], ())
            try:
                weights[:, column] = self.chain.replicate(copies[:, column].copy(), steps)
            except Failure:
                weights[:, column], failed[column] = self.chain.weights, True
        estimates = np.zeros((0, len(batch))) if self.ratios is None else self.ratios.estimate(weights)
        return weights, np.where(failed, np.nan, estimates), failed


def replicate(agenda: Agenda, ratios: Ratios | None, workers: Workers) -> Replicates:
    weighted, method = agenda.weighted, agenda.weighted.survey.recipe.variance_method.removesuffix(" replicates")
    chain, design, spec = weighted.chain, weighted.survey.design, weighted.survey.recipe.variance
    scheme: Scheme
    if design.supplied is not None:
        scheme = Given(design.supplied)
    else:
        scheme = Jackknife(design) if method == "jackknife" else Bootstrap(design, spec.replicates, spec.seed)
    disturbed, ranges = dict[int, list[Step]](), []
    for reference in agenda.references:
        start = len(scheme.scales) + len(disturbed)
        disturbed |= dict(enumerate(reference.disturbed(chain.steps), start))
        ranges.append(range(start, len(scheme.scales) + len(disturbed)))
    if disturbed:
        scheme = Extended(scheme, len(design.weights), list(map(len, ranges)), DISTURBANCE**-2)
    count, units, width = len(scheme.scales), len(design.weights), 0 if ratios is None else len(ratios.domain)
    advice = "Use `method: bootstrap` with fewer `replicates`, or linearization."
    limits.require(count, limits.REPLICATES, f"The number of {method} replicates", advice)
    limits.require(count * max(units, width), limits.REPLICATE_WEIGHTS, "Replicates × units", advice)
    weights, estimates, failed = np.empty((count, units)), np.empty((count, width)), np.zeros(count, bool)
    local = in_threads if units >= _UNITS_FOR_THREADS else in_turn
    ratios = to_first_order(ratios) if ratios and method == "jackknife" else ratios
    # A block's replicates may stop at another point within the solver's tolerance than the first edition's did.
    job = _Job(chain, scheme, ratios, disturbed, in_blocks=weighted.survey.inputs.edition != editions.FIRST)
    size = int(np.clip(_BATCH_WEIGHTS // max(units, width), *_BATCH))
    for batch, (by_unit, by_estimate, unsolved) in workers.run(job, count, size, f"{method} replicates", local):
        rows = slice(batch.start, batch.stop)
        copy_turned(by_unit, weights[rows])
        estimates[rows], failed[rows] = by_estimate.T, unsolved
    notices = _judge_failures(weighted, job, failed)
    if partial := int(np.isnan(estimates[~failed]).any(axis=0).sum()):
        notices.append(
            WarningNotice(
                "variance-understated",
                f"{counted(partial, 'estimate')} had an empty domain in some replicates. Those were left out for that "
                "estimate and the rest scaled up, which understates the variance of so thin a domain.",
            )
        )
    return Replicates(scheme, weights, estimates, failed, notices, ranges)


def _judge_failures(weighted: Weighted, job: _Job, failed: Mask) -> list[str]:
    if not failed.any():
        return []
    numbers = np.flatnonzero(failed)
    scheme, cause = job.scheme, _cause(weighted, job, int(numbers[0]))
    found = f"{len(numbers):,} of {len(failed):,} replicates could not be weighted"
    if failed.mean() > MOST_FAILED or np.isnan(scheme.scales_for(~failed)).any():
        advice = (
            "Merge thin categories, or widen the bounds; or, with strata and clusters, use `method: linearization`."
        )
        problem = f"{found}: too many to leave out (over {MOST_FAILED:.0%}, or all of a stratum's). The first:"
        raise CalibError(problem, str(cause).splitlines(), advice)
    listed = ", ".join(str(number + 1) for number in numbers[:10]) + (", …" if len(numbers) > 10 else "")
    return [
        WarningNotice(
            "variance-understated",
            f"{found} ({listed}). They were left out and the others scaled up, which may understate the variance. "
            f"The first: {cause.summary.splitlines()[0]}",
        )
    ]


def _cause(weighted: Weighted, job: _Job, number: int) -> CalibError:
    full = weighted.chain
    chain = Chain.begin(full.design_weights, full.respondents, job.scheme.copies(number))
    for plan, step, start in zip(weighted.plans, job.disturbed.get(number, full.steps), full.fits, strict=True):
        try:
            chain = chain.then(step, start)
        except Failure as failure:
            return plan.explain(failure)
    return CalibError("It did not converge on a worker.")
