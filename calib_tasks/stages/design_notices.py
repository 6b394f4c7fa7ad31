"""Notices on designs that can be carried out, but are seldom what was meant."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.recipe import model
from calib_tasks.stages.sample import Sample
from calib_tasks.statistics.arrays import Index, crossing, divide, sums
from calib_tasks.statistics.design import Design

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
