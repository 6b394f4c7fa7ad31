"""Whether a model's equations fit in memory. That depends on how its columns are linked, more than on their number."""

from functools import cached_property

import numpy as np
from scipy import sparse

from calib_tasks import limits
from calib_tasks.statistics.blocks import Partition
from calib_tasks.statistics.model import Model

_ADVICE = (
    f"Over {int(limits.SOLVER_VALUES**0.5):,} columns must fall into blocks, like `region × (sex + tenure) + age`, "
    "and have no `instruments`. Use fewer categories. A quantity is written num(x)."
)


class Room:
    """Refuses a model that is too large."""

    def __init__(self, model: Model, title: str, in_blocks: bool = True) -> None:
        self._model, self._title, self._in_blocks = model, title, in_blocks
        if model.width**2 > limits.SOLVER_VALUES:
            self._require(self.partition.values)

    @cached_property
    def partition(self) -> Partition:
        """The cross products are formed some columns at a time, so that too many are refused before they are held."""
        model, columns = self._model, np.arange(self._model.width)
        if not self._in_blocks:
            return Partition([], columns)
        table = model.unpacked(model.packed)
        by_column, parts, entries = table.T.tocsr(), [], 0
        most = min(int((np.diff(table.indptr).astype(np.int64) ** 2).sum()), model.width**2)
        step = model.width // (1 + most // limits.SOLVER_VALUES) + 1
        for start in range(0, model.width, step):
            parts.append(by_column[start : start + step] @ table)
            self._require(entries := entries + parts[-1].nnz)
        return Partition.of(sparse.vstack(parts, format="csr"), columns)

    def _require(self, values: int) -> None:
        what = f"{self._title}: the number of values in the equations of its {self._model.width:,} columns"
        limits.require(values, limits.SOLVER_VALUES, what, _ADVICE)
