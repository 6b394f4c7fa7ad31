"""Lists of distinct codes that become Python strings only when one is looked at."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class _LazyValues(Sequence[str]):
    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple | _LazyValues) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self):,} codes>"


class IntegerValues(_LazyValues):
    def __init__(self, integers: NDArray[np.integer]) -> None:
        self.integers = integers

    def __len__(self) -> int:
        return len(self.integers)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return list(IntegerValues(self.integers[position]))
        return str(self.integers[position])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.integers.tolist())


class TextValues(_LazyValues):
    def __init__(self, texts: pa.Array) -> None:
        self.texts = texts

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return self.texts[position].to_pylist()
        return self.texts[int(position)].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts.to_pylist())


def subset(values: Sequence[str], kept: NDArray[np.bool_]) -> Sequence[str]:
    if isinstance(values, IntegerValues):
        return IntegerValues(values.integers[kept])
    if isinstance(values, TextValues):
        return TextValues(values.texts.filter(kept))
    return [value for value, keep in zip(values, kept, strict=True) if keep]
