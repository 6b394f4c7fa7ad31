"""Replicate weights that come with a file."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.design import Design
from calib_tasks.statistics.arrays import Vector, divide
from calib_tasks.statistics.design import Supplied
from calib_tasks.survey.sample import Among, Sample
from calib_tasks.tables import Table, loose_key

# Replicates stand for the population that the weights do, within this factor on average.
_SAME_SIZE = 1.5
# Nor do they lie to one side of it by more than their own spread and rounding explain.
_SPREADS, _ROUNDING = 4, 0.005


def with_replicates(read: Callable[[Sequence[str]], Table], wanted: Sequence[str], spec: Design | None) -> Table:
    """Only the header tells which columns a prefix names."""
    table = read(wanted)
    if spec is None or spec.replicate_weights is None or spec.replicate_weights.prefix is None:
        return table
    return read([*wanted, *_numbered(table, spec).values()])


def read_replicates(sample: Sample, spec: Design, weights: Vector) -> Supplied:
    given = spec.replicate_weights
    assert given is not None
    columns = list(given.columns) or _by_prefix(sample, spec)
    scales = np.array(given.scale if isinstance(given.scale, tuple) else [given.scale] * len(columns))
    if len(columns) < 2 or len(scales) != len(columns):
        problem = f"{sample.name} has {counted(len(columns), 'replicate weight')}, for {counted(len(scales), 'scale')}."
        raise CalibError(problem, advice="Name two or more, with one `scale` for all or one for each.")
    limits.require(len(columns), limits.REPLICATES, "The number of replicate weights")
    limits.require(len(columns) * sample.size, limits.REPLICATE_WEIGHTS, "Replicates × units")
    sample.require(
        Among(weights > 0, "unit"), numbers=columns, advice="A unit that a replicate leaves out has 0 there."
    )
    copies = np.array([np.nan_to_num(sample.numbers(column)) for column in columns])
    if (lost := (weights == 0) & copies.any(axis=0)).any():
        problem = f"is 0 for {counted(int(lost.sum()), 'unit')} with replicate weights that are not"
        raise sample.refusal(str(spec.weight), problem, lost, "Name the weight that the replicates belong to.")
    ratios = copies.sum(axis=1) / weights.sum()
    problem = f"{sample.name}: the replicate weights add to {ratios.mean():.3g} times what {spec.weight!r} does."
    advice = "Name the weight that they belong to. If they are factors, or it was scaled, scale them under `columns`."
    if not 1 / _SAME_SIZE < ratios.mean() < _SAME_SIZE:
        raise CalibError(problem, advice=advice)
    if abs(ratios.mean() - 1) > max(_ROUNDING, _SPREADS * ratios.std(ddof=1)):
        sample.notices.append(WarningNotice("variance-unreliable", f"{problem} {advice}"))
    copies *= divide(1.0, weights)
    return Supplied(copies, scales, given.df or len(columns) - 1)


def _numbered(table: Table, spec: Design) -> dict[tuple[int, str], str]:
    assert spec.replicate_weights is not None
    pattern = re.compile(re.escape(loose_key(str(spec.replicate_weights.prefix))) + "([0-9]{1,6})")
    others = (name for name in table.columns if loose_key(name) != loose_key(str(spec.weight)))
    return {(int(found[1]), name): name for name in others if (found := pattern.fullmatch(loose_key(name)))}


def _by_prefix(sample: Sample, spec: Design) -> list[str]:
    """A gap or a 0 would mean that one was lost, or that the full sample's weight is among them."""
    numbered = sorted(_numbered(sample.table, spec))
    if not numbered or [number for number, _ in numbered] != list(range(1, len(numbered) + 1)):
        raise CalibError(
            f"{sample.name}: the columns that `replicate_weights.prefix` names must be numbered from 1, without a gap.",
            [f"found: {', '.join(name for _, name in numbered) or 'none'}"],
            "Correct the prefix, or list the replicate weights under `columns`.",
        )
    return [name for _, name in numbered]
