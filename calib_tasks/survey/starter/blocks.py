"""The tables in an office's file, between its titles and its notes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from calib_tasks.tables.formats.grid import Grid
from calib_tasks.tables.formats.rows import Row, filled
from calib_tasks.tables.numerals import looks_numeric

_YEAR = re.compile(r"(19|20)\d\d")
_CENSUS_YEARS = 10
_TIME = re.compile(r"(?i)(date|year|period|time|jahr|année|año)\W*")


@dataclass
class Block:
    """`first` and `last` are the numbers of its header and of its last row. `above` are the titles and captions.

    `sheet` is blank where there is no other.
    """

    sheet: str
    header: Row
    first: int
    last: int
    above: list[Row]

    @property
    def names(self) -> list[str]:
        return [title or f"#{position}" for position, title in enumerate(self.header, 1)]

    @property
    def captions(self) -> list[str]:
        """What a line such as `gender, Male` says, the title nearest to the table, and the sheet's name."""
        cells = [list(filter(None, row)) for row in self.above]
        pairs = [row[1] for row in cells if len(row) == 2]
        return list(filter(None, [*pairs, *[row[0] for row in cells if len(row) == 1][-1:], self.sheet]))


def blocks_in(sheet: str, grid: Grid) -> Iterator[Block]:
    """A table runs on over empty rows and lone headings, up to a row of several texts."""
    block: Block | None = None
    texts: Grid = {}
    for number, row in grid.items():
        if not _has_figures(row):
            texts |= {number: row} if filled(row) else {}
            continue
        # Figures have names, unless they are in a single column that only has a title.
        if any(filled(text) > 1 for text in texts.values()) or (texts and block is None):
            yield from [block] if block else ()
            first = max(texts, key=lambda line: (filled(texts[line]), line))
            block = Block(sheet, texts[first], first, number, [text for line, text in texts.items() if line < first])
        if block:
            block.last = number
        texts = {}
    yield from [block] if block else ()


def _has_figures(row: Row) -> bool:
    """Years across a header are none, nor is a caption such as `date, 2020`."""
    label, *cells = [cell for cell in row if cell] or [""]
    numbers = [cell for cell in cells if looks_numeric(cell)]
    if all(map(_YEAR.fullmatch, numbers)) and numbers:
        steps = [int(later) - int(year) for year, later in pairwise(numbers)]
        is_series = any(steps) and all(abs(step) <= _CENSUS_YEARS for step in steps)
        return not (is_series or _TIME.fullmatch(label))
    return bool(numbers)
