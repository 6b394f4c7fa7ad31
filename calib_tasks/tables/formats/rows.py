"""What can be told of a row of text from its cells."""

import re
from collections.abc import Sequence

from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.keys import loose_key
from calib_tasks.tables.numerals import MISSING_WORDS, looks_numeric

Row = Sequence[str]

_WORD = re.compile(r"[^\W\d_]{2,}")


def filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip(PADDING))


def wanted_in(row: Row, keys: set[str]) -> int:
    return len(keys.intersection(map(loose_key, row))) if keys else 0


def words_in(cell: str) -> int:
    return len(_WORD.findall(cell))


def has_number(row: Row) -> bool:
    return any(map(looks_numeric, row))


def is_data(row: Row) -> bool:
    return filled(row) > 1 and has_number(row)


def is_text(cell: str) -> bool:
    """Neither a number nor a way to write that there is none."""
    return loose_key(cell) not in MISSING_WORDS and any(map(str.isalpha, cell)) and not looks_numeric(cell)


def heads_numbers(row: Row, below: Row) -> bool:
    return any(is_text(cell) and looks_numeric(other) for cell, other in zip(row, below, strict=False))


def column_of(rows: Sequence[Row], position: int) -> list[str]:
    """The cells that are filled."""
    return [cell for row in rows for cell in row[position : position + 1] if cell.strip(PADDING)]
