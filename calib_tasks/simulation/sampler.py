"""A study's design, read from its frame: the sampler, and the columns by which a sample declares that design."""

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe.model import Design
from calib_tasks.simulation.mechanisms import positions_of
from calib_tasks.simulation.study import Sampling
from calib_tasks.statistics.arrays import Index, Vector, crossing, divide, one_of_each, sums
from calib_tasks.statistics.sampling import LEAST_DRAWS, Sampler, allocate
from calib_tasks.survey.sample import Classes, Sample

WEIGHT, STRATUM, PSU, PSUS, UNITS = "<weight>", "<stratum>", "<psu>", "<psus in stratum>", "<units in psu>"
# A population so large that its draws count as made with replacement.
_ENDLESS = 1e15


def read_sampler(spec: Sampling, frame: Sample) -> Sampler:
    everyone, problems = frame.everyone, Problems()
    with problems.collecting():
        frame.require(everyone, [spec.strata] if spec.strata else [], [spec.neyman] if spec.neyman else [])
    with problems.collecting():
        clusters = frame.labels(spec.cluster, everyone) if spec.cluster else None
    with problems.collecting():
        sizes = frame.positive(spec.proportional_to, everyone, "sizes") if spec.proportional_to else None
    problems.raise_if_any()
    classes = frame.classes([spec.strata] if spec.strata else [], everyone)
    psus, count = np.arange(frame.size), frame.size
    if clusters is not None:
        psus, count = crossing([(classes.index, classes.count), (clusters.index, len(clusters.values))], everyone.units)
    strata = classes.index[one_of_each(psus, count)]
    measure = None if sizes is None else sums(psus, sizes, count)
    available = np.bincount(strata)
    if isinstance(spec.size, dict):
        drawn = _given(spec.size, classes, frame)
    else:
        _require_room(spec, spec.size, available, frame)
        shares = sums(strata, measure, classes.count)
        if spec.neyman is not None:
            shares = shares * _spread(sums(psus, frame.numbers(spec.neyman), count), strata)
        drawn = allocate(spec.size, shares if shares.any() else available * 1.0, available)
    if (over := np.flatnonzero(drawn > available)).size:
        raise CalibError(
            f"`design.size` asks for more than {frame.name} has in {counted(len(over), 'stratum', 'strata')}.",
            (f"{name}: {drawn[at]:,} of {available[at]:,}" for name, at in zip(classes.names(over), over, strict=True)),
            "Ask for no more than there are.",
        )
    sampler = Sampler(psus, strata, drawn, measure, spec.within)
    _require_variance(sampler, classes)
    return sampler


def declared_design(spec: Sampling) -> Design:
    return Design(
        weight=WEIGHT,
        strata=STRATUM if spec.strata or spec.proportional_to else None,
        clusters=(PSU,) if spec.cluster else (),
        population_size=(PSUS, UNITS) if spec.within else (PSUS,),
    )


def design_columns(sampler: Sampler) -> dict[str, np.ndarray]:
    """For each unit of the frame. Unequal draws count as made with replacement, and certain PSUs form a stratum."""
    strata = sampler.strata
    population = np.bincount(strata)[strata] * 1.0
    if sampler.measure is not None:
        certain = sampler.psu_probabilities == 1
        strata = 2 * strata + certain
        population = np.where(certain, np.bincount(strata)[strata], _ENDLESS)
    by_psu = {STRATUM: strata, PSUS: population, UNITS: sampler.psu_sizes * 1.0}
    columns: dict[str, np.ndarray] = {name: values[sampler.psus] for name, values in by_psu.items()}
    return columns | {PSU: sampler.psus, WEIGHT: 1 / sampler.probabilities}


def _given(sizes: dict[str, int], classes: Classes, frame: Sample) -> Index:
    (column,), (codes,) = classes.columns, classes.positions()
    by_code = {at: sizes[code] for code, at in positions_of(list(sizes), column, frame, "`design.size`").items()}
    if lacking := [number for number, at in enumerate(codes.tolist()) if at not in by_code]:
        problem = f"`design.size` leaves out {counted(len(lacking), 'stratum', 'strata')} of {frame.name}."
        raise CalibError(problem, classes.names(lacking), "Give each a size.")
    return np.array([by_code[at] for at in codes.tolist()])


def _spread(values: Vector, strata: Index) -> Vector:
    count = np.bincount(strata)
    deviations = values - (sums(strata, values, len(count)) / count)[strata]
    return np.sqrt(divide(sums(strata, deviations**2, len(count)), count - 1.0))


def _require_room(spec: Sampling, size: int, available: Index, frame: Sample) -> None:
    if size > available.sum():
        held = counted(int(available.sum()), "cluster" if spec.cluster else "unit")
        raise CalibError(f"`design.size` is {size:,}, but {frame.name} has {held}.", advice="Ask for no more.")
    if size < (least := np.minimum(LEAST_DRAWS, available).sum()):
        raise CalibError(
            f"`design.size` is {size:,}, too few for a variance, which needs two draws in each stratum.",
            advice=f"Ask for at least {least:,}.",
        )


def _require_variance(sampler: Sampler, classes: Classes) -> None:
    certain = sums(sampler.strata, sampler.psu_probabilities == 1, classes.count)
    if (lonely := np.flatnonzero(sampler.drawn - certain == 1)).size:
        raise CalibError(
            f"`design` leaves a single draw to chance in {counted(len(lonely), 'stratum', 'strata')}, "
            "from which no variance can be estimated.",
            classes.names(lonely),
            "Draw more there, or merge strata.",
        )
