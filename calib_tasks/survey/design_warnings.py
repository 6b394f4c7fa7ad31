"""Warnings on designs that can be carried out, but are seldom what was meant."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe import design as section
from calib_tasks.recipe.terms import quoted
from calib_tasks.statistics.arrays import Index, Mask, crossing, divide, sums
from calib_tasks.statistics.design import Design
from calib_tasks.survey.design_codes import missing_words, twins
from calib_tasks.survey.sample import Sample

# Weights and population sizes may differ by this factor, and below this sampling fraction they may differ by any.
_DISAGREEMENT = 1.5
_SLIGHT_FRACTION = 0.05


def design_warnings(
    sample: Sample, spec: section.Design, design: Design, clusters: list[tuple[Index, int]], certain: Mask
) -> Iterator[WarningNotice]:
    for column in spec.stratum_columns:
        codes, where = sample.codes(column), f"{sample.name}, column {column!r}"
        yield from (*missing_words(codes, where), *twins(codes, where))
    # Weights that were scaled to add to 1 are below 1 too.
    if (
        spec.weight
        and design.weights.max() <= 1
        and design.weights.min() < design.weights.max()
        and abs(design.weights.sum() - 1) > 1e-3
    ):
        yield WarningNotice(
            "weights-like-probabilities",
            f"No design weight in {spec.weight!r} is above 1. If they are probabilities, set `design.probability`.",
        )
    for depth, (outer, inner) in enumerate(pairwise(clusters)):
        if 1 < inner[1] < outer[1] == crossing([outer, inner], sample.everyone.units)[1]:
            yield WarningNotice(
                "clusters-order",
                f"Each {spec.clusters[depth]!r} lies within one {spec.clusters[depth + 1]!r}. `clusters` go outermost "
                "first; the wrong order understates standard errors.",
            )
    if spec.corrections and (spec.weight or spec.probability):
        yield from _against_corrections(spec.correction_key, design)
    if certain.any() and len(design.stages) == 1 and (design.weights[certain] > _DISAGREEMENT).any():
        yield WarningNotice(
            "variance-understated",
            f"{sample.name}: units in PSUs taken with certainty have weights above 1, but add no sampling variance. "
            "If they were drawn within their PSUs, add the column of those draws (or the id) to `clusters`.",
        )
    # A poll's weights may start at 1 by convention, so weights alone say too little.
    if (spec.probability or (spec.weight and spec.strata)) and spec.joint_probabilities is None:
        yield from _undeclared_certainty(sample, spec, design)


def _against_corrections(key: str, design: Design) -> Iterator[WarningNotice]:
    fraction = design.stages[0].fraction
    units = sums(design.strata, design.weights > 0, len(fraction))
    ratio = divide(sums(design.strata, design.weights * design.fraction, len(fraction)), units, 1.0)
    apart = np.maximum(ratio, divide(1.0, ratio)) * (fraction > _SLIGHT_FRACTION) * (ratio > 0)
    if count := int((apart > _DISAGREEMENT).sum()):
        yield WarningNotice(
            "population-size-disagrees",
            f"In {counted(count, 'stratum', 'strata')} the design weights disagree with `{key}`, at worst by a factor "
            f"of {apart.max():.3g}. Standard errors follow `{key}`: check that it describes the population, and has a "
            "column for each stage.",
        )


def _undeclared_certainty(sample: Sample, spec: section.Design, design: Design) -> Iterator[WarningNotice]:
    weights, first = design.weights, design.stages[0]
    if not (weights == 1).any() or (weights <= 1).all() or ((weights > 0) & (weights < 1)).any():
        return
    sure = sums(design.psus, weights != 1, len(first.parent)) == 0
    if count := int((sure & (first.fraction < 1)[first.parent] & ~first.lonely[first.parent]).sum()):
        column = spec.probability or spec.weight
        yield WarningNotice(
            "certainty-undeclared",
            f"{sample.name}: {counted(count, 'PSU')} with {column} = 1 counted as drawn by chance, which overstates "
            f"standard errors. If they were sure to be taken, set `design.certainty` to {quoted(str(column))} == 1.",
        )
