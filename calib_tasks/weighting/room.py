"""Whether a model's equations fit in memory. That depends on how its columns are linked, more than on their number."""

import numpy as np
from scipy import sparse

from calib_tasks import limits
from calib_tasks.statistics.blocks import Partition
from calib_tasks.statistics.model import Model

_ADVICE = (
    f"Over {int(limits.SOLVER_VALUES**0.5):,} columns must fall into blocks, like `region × (sex + tenure) + age`, "
    "and have no `instruments`. Use fewer categories. A quantity is written num(x)."
)


def require_solvable(model: Model, title: str, in_blocks: bool = True) -> None:
    if model.width**2 > limits.SOLVER_VALUES:
        _require(partition_of(model, title).values if in_blocks else model.width**2, model, title)


def partition_of(model: Model, title: str) -> Partition:
    """The cross products are formed some columns at a time, so that too many are refused before they are held."""
    table = model.unpacked(model.packed)
    by_column, parts, entries = table.T.tocsr(), [], 0
    most = min(int((np.diff(table.indptr).astype(np.int64) ** 2).sum()), model.width**2)
    step = model.width // (1 + most // limits.SOLVER_VALUES) + 1
    for start in range(0, model.width, step):
        parts.append(by_column[start : start + step] @ table)
        _require(entries := entries + parts[-1].nnz, model, title)
    return Partition.of(sparse.vstack(parts, format="csr"), np.arange(model.width))


def _require(values: int, model: Model, title: str) -> None:
    what = f"{title}: the number of values in the equations of its {model.width:,} columns"
    limits.require(values, limits.SOLVER_VALUES, what, _ADVICE)
