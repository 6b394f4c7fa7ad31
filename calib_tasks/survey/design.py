"""The sampling design, from the sample's columns, and notices on designs that are seldom what was meant."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe import model
from calib_tasks.statistics.arrays import Index, Vector, crossing, divide, one_of_each, sums
from calib_tasks.statistics.design import Design, Stage
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.joint import read_joint
from calib_tasks.survey.sample import Sample


def read_design(sample: Sample, inputs: Inputs) -> Design:
    spec, everyone, problems = inputs.recipe.design, sample.everyone, Problems()
    weights = None
    with problems.collecting():
        if spec.weight is not None:
            weights = sample.positive(spec.weight, everyone, "design weights")
        elif spec.probability is not None:
            weights = 1 / sample.positive(spec.probability, everyone, "inclusion probabilities", at_most=1)
    with problems.collecting():
        sample.require(everyone, [spec.strata] if spec.strata else [], spec.population_size)
    clusters = []
    for column in spec.clusters:
        with problems.collecting():
            codes = sample.labels(column, everyone)
            clusters.append((codes.index, len(codes.values)))
    problems.raise_if_any()

    stages = _stages(sample, spec, clusters)
    if weights is None:
        weights = 1 / Design(np.ones(sample.size), stages).fraction if spec.population_size else np.ones(sample.size)
    design = Design(weights, stages, spec.lonely)
    sample.notices += design_notices(sample, spec, design, clusters)
    if spec.joint_probabilities is not None:
        joint = read_joint(sample, inputs, spec.joint_probabilities, design)
        return Design(weights, stages, joint=joint, sen_yates_grundy=spec.joint_form == "sen-yates-grundy")
    if inputs.recipe.estimates or inputs.recipe.variance.replicated:
        _check_lonely(sample, spec, design)
    return design


def _stages(sample: Sample, spec: model.Design, clusters: list[tuple[Index, int]]) -> tuple[Stage, ...]:
    """With replacement at the first stage, the later ones add nothing of their own."""
    above, parents = np.zeros(sample.size, np.intp), 1
    if spec.strata is not None:
        above, parents = sample.codes(spec.strata).index, len(sample.codes(spec.strata).values)
    stages = []
    for depth in range(max(len(spec.population_size), 1)):
        index, parent, count = None, above, sample.size
        if depth < len(clusters):
            index, count = crossing([(above, parents), clusters[depth]], sample.everyone.units)
            parent = above[one_of_each(index, count)]
        population = (
            _population(sample, spec, depth, above, parents) if spec.population_size else np.full(parents, np.inf)
        )
        stages.append(Stage(index, parent, population))
        if (overdrawn := stages[-1].fraction > 1).any():
            unit = one_of_each(above, parents)
            raise CalibError(
                f"{sample.name}: column {spec.population_size[depth]!r} is smaller than the number sampled.",
                (
                    f"{_parent_name(sample, spec, depth, unit[at])}: {stages[-1].drawn[at]:.0f} sampled of "
                    f"{population[at]:g}"
                    for at in np.flatnonzero(overdrawn)
                ),
                "`population_size` counts the clusters (or units) that could have been drawn; it is not a fraction.",
            )
        if index is not None:
            above, parents = index, count
    return tuple(stages)


def _population(sample: Sample, spec: model.Design, depth: int, above: Index, parents: int) -> Vector:
    column = spec.population_size[depth]
    sizes = sample.positive(column, sample.everyone, "population sizes")
    population = sizes[one_of_each(above, parents)]
    if (differs := sizes != population[above]).any():
        rows = np.flatnonzero(differs)
        rows = rows[np.unique(above[rows], return_index=True)[1]]
        raise CalibError(
            f"{sample.name}: column {column!r} must be the same throughout each {'cluster' if depth else 'stratum'}.",
            (
                f"{_parent_name(sample, spec, depth, row)}: {sizes[row]:g} and {population[above[row]]:g}"
                for row in rows.tolist()
            ),
            "Correct it, or declare the `strata` and `clusters` that it belongs to.",
        )
    return population


def _check_lonely(sample: Sample, spec: model.Design, design: Design) -> None:
    for depth, stage in enumerate(design.stages):
        if not stage.lonely.any():
            continue
        what = "a single PSU" if depth == 0 else f"a single draw at stage {depth + 1}"
        count = counted(int(stage.lonely.sum()), *(("stratum", "strata") if depth == 0 else ("cluster",)))
        hopeless = stage.lonely.all() and (spec.lonely == "average" or (depth == 0 and len(stage.parent) == 1))
        if spec.lonely != "fail" and not hopeless:
            sample.notices.append(f"{count} with {what}: the variance follows `lonely: {spec.lonely}`.")
            continue
        unit = one_of_each(stage.to_units(stage.parent), len(stage.lonely))
        raise CalibError(
            f"{sample.name}: {count} with {what}, from which no variance can be estimated.",
            (_parent_name(sample, spec, depth, row) for row in unit[stage.lonely]),
            "No other is left to stand in; check `strata` and `clusters`."
            if hopeless
            else "Merge each with a similar one, or set `design.lonely` to certainty, average or adjust.",
        )


def _parent_name(sample: Sample, spec: model.Design, depth: int, row: int) -> str:
    named = [(column, sample.table.codes(column)) for column in (spec.strata, *spec.clusters[:depth]) if column]
    return ", ".join(f"{column} = {codes.shown(codes.index[row])}" for column, codes in named) or "the whole sample"


# Weights and population sizes may differ by this factor, and below this sampling fraction they may differ by any.
_DISAGREEMENT = 1.5
_SLIGHT_FRACTION = 0.05


def design_notices(
    sample: Sample, spec: model.Design, design: Design, clusters: list[tuple[Index, int]]
) -> Iterator[str]:
    if spec.weight is not None and design.weights.max() <= 1 and design.weights.min() < 1:
        yield f"No design weight in {spec.weight!r} is above 1. If they are probabilities, set `design.probability`."
    for depth, (outer, inner) in enumerate(pairwise(clusters)):
        pairs = crossing([outer, inner], sample.everyone.units)[1]
        if 1 < inner[1] < outer[1] == pairs:
            yield (
                f"Each {spec.clusters[depth]!r} lies within one {spec.clusters[depth + 1]!r}. `clusters` go outermost "
                "first; the wrong order understates standard errors."
            )
    if spec.population_size and (spec.weight or spec.probability):
        fraction = design.stages[0].fraction
        units = sums(design.strata, None, len(fraction))
        ratio = divide(sums(design.strata, design.weights * design.fraction, len(fraction)), units, 1.0)
        apart = np.maximum(ratio, 1 / ratio) * (fraction > _SLIGHT_FRACTION)
        if count := int((apart > _DISAGREEMENT).sum()):
            yield (
                f"In {counted(count, 'stratum', 'strata')} the design weights disagree with `population_size`, at "
                f"worst by a factor of {apart.max():.3g}. Standard errors follow `population_size`: check that it "
                "counts the population, and has a column for each stage."
            )
