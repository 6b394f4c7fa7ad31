"""A column of codes, held as positions in its list of distinct values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Codes:
    """`values[index[row]]` is a row's code; an index of -1 marks a blank. Every value occurs in some row."""

    index: NDArray[np.intp]
    values: Sequence[str]
    labels: Mapping[str, str] = field(default_factory=dict)

    def shown(self, position: int) -> str:
        """The value label where the file has one, else the code."""
        value = self.values[position]
        return self.labels.get(value, value)
