"""A column of any type as codes: positions in its sorted list of distinct values."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calib_tasks.tables.cells import EXACT_INTEGERS, as_texts, cell_text, flags, narrowed, trimmed
from calib_tasks.tables.keys import loose_key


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


_FEW_VALUES = 1000


def encode(cells: pd.Series) -> Codes:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return _from_categorical(cells.array)
    cells = narrowed(cells)
    kind = cells.dtype.kind
    if kind in "iufb":
        return _from_numeric(cells)
    if kind in "mM":
        index, moments = pd.factorize(cells, sort=True)
        return Codes(index, [cell_text(moment) for moment in moments])
    return _from_texts(as_texts(cells))


def without_missing(codes: Codes, missing_codes: Collection[str]) -> Codes:
    if not missing_codes:
        return codes
    keys = {loose_key(code) for code in missing_codes}
    if isinstance(codes.values, IntegerValues):
        texts = pa.array(codes.values.integers).cast(pa.string())
        kept = ~flags(pc.is_in(texts, pa.array(keys, pa.string())))
    else:
        kept = np.array([loose_key(value) not in keys for value in codes.values], dtype=bool)
    return codes if kept.all() else Codes(_positions_among(kept)[codes.index], subset(codes.values, kept))


def _positions_among(kept: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Old position to new. The extra last entry keeps an index of -1 blank."""
    return np.append(np.where(kept, np.cumsum(kept, dtype=np.intp) - 1, -1), -1)


def _from_categorical(cells: pd.Categorical) -> Codes:
    categories = encode(pd.Series(cells.categories))
    index = cells.codes.astype(np.intp)
    if not np.array_equal(categories.index, np.arange(len(categories.index))):
        index = np.append(categories.index, -1)[index]
    used = np.zeros(len(categories.values) + 1, dtype=bool)
    used[index[:10_000]] = True
    if not used[:-1].all():
        used[index] = True
    if used[:-1].all():
        return Codes(index, categories.values)
    return Codes(_positions_among(used[:-1])[index], subset(categories.values, used[:-1]))


def _from_numeric(cells: pd.Series) -> Codes:
    if cells.hasnans:
        known = cells.notna().to_numpy()
        codes = _from_numeric(cells[known])
        index = np.full(len(cells), -1, dtype=np.intp)
        index[known] = codes.index
        return Codes(index, codes.values)
    stored = cells.to_numpy(dtype=getattr(cells.dtype, "numpy_dtype", cells.dtype))
    if not len(stored):
        return Codes(np.empty(0, dtype=np.intp), [])
    if stored.dtype.kind == "b":
        codes = _from_integers(stored.view(np.uint8))
        return Codes(codes.index, ["false" if value == "0" else "true" for value in codes.values])
    if stored.dtype.kind != "f":
        return _from_integers(stored)
    if float(stored.min()) >= -EXACT_INTEGERS and float(stored.max()) <= EXACT_INTEGERS:
        whole = stored.astype(np.int64)
        if np.array_equal(whole, stored):
            return _from_integers(whole)
    distinct, index = np.unique(stored, return_inverse=True)
    # An Arrow column may hold NaN apart from null.
    return without_missing(Codes(index, [cell_text(value) for value in distinct]), [""])


def _from_integers(integers: NDArray[np.integer]) -> Codes:
    low, high = int(integers.min()), int(integers.max())
    if high - low > 4 * len(integers) + 1000 or high >= 2**63:
        index, distinct = pd.factorize(integers, sort=True)
        return Codes(index, IntegerValues(distinct))
    offsets = np.subtract(integers, low, dtype=np.intp, casting="unsafe")
    used = np.zeros(high - low + 1, dtype=bool)
    used[offsets[:10_000]] = True
    if not used.all():
        used[offsets] = True
    index = offsets if used.all() else _positions_among(used)[offsets]
    return Codes(index, IntegerValues(np.flatnonzero(used) + low))


def _from_texts(texts: pa.ChunkedArray) -> Codes:
    if texts.null_count == len(texts):
        return Codes(np.full(len(texts), -1, dtype=np.intp), [])
    encoded = texts.dictionary_encode().combine_chunks()
    distinct = encoded.dictionary
    order = pc.sort_indices(distinct).to_numpy()
    order = order[flags(pc.not_equal(trimmed(distinct), ""))[order]]
    positions = np.full(len(distinct) + 1, -1, dtype=np.intp)
    positions[order] = np.arange(len(order))
    values = distinct.take(order)
    index = positions.take(encoded.indices.fill_null(-1).to_numpy())
    return Codes(index, values.to_pylist() if len(values) <= _FEW_VALUES else TextValues(values))
