"""Which rows below the header hold no data: empty rows, notes, and the header again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from calib_tasks.errors import counted
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.header import Row, filled

_NOTE_START = re.compile(r"(#|\*|//|†|©|※)+\s*[^\W\d]{2}|# |(sources?|notes?|footnotes?)\b|[^\W\d]+ ?(: |：)", re.I)
_WORD = re.compile(r"[^\W\d_]{2,}")
_PROSE_WORDS = 4


@dataclass(frozen=True)
class _LoneCell:
    position: int
    text: str
    after_gap: bool


class Body:
    """Is shown every row in turn, and then says which of those it let through are notes."""

    def __init__(self, header: Row) -> None:
        self._header = list(header)
        self._single_column = len(header) == 1
        self._first = next(position for position, title in enumerate(header) if title.strip(PADDING))
        self._lone: list[_LoneCell] = []
        self._rows = 0
        self._last_full = -1
        self._after_gap = False
        self._empty = self._pending_empty = 0
        self._repeats: list[int] = []

    def admits(self, row: Row, number: int) -> bool:
        """`number` is the row's line in the file."""
        if len(row) > self._first + 1 and row[-1].strip(PADDING):
            cells = 2
        else:
            cells = filled(row)
        if not cells and not self._single_column:
            self._after_gap = True
            self._pending_empty += 1
            return False
        if row == self._header and not self._single_column:
            self._repeats.append(number)
            return False
        text = next((cell for cell in row[: self._first + 1] if cell.strip(PADDING)), "") if cells == 1 else ""
        if (text or (row and row[0].startswith("# "))) and not self._single_column:
            self._lone.append(_LoneCell(self._rows, text or row[0], self._after_gap))
        elif cells:
            self._last_full, self._after_gap = self._rows, False
            self._empty, self._pending_empty = self._empty + self._pending_empty, 0
        self._rows += 1
        return True

    def dropped(self, first_cells: Sequence[str], short: set[int]) -> set[int]:
        """Positions among the admitted rows. `short` are those written with too few separators to be data."""
        if self._single_column:
            return set(range(self._last_full + 1, self._rows))
        lone = {cell.position for cell in self._lone}
        others = [text for position, text in enumerate(first_cells) if position not in lone] if lone else []
        codes = set(others)
        # Where the first column's own codes read like notes, the wording of a lone cell proves nothing.
        marked = any(_NOTE_START.match(text) for text in others[:1000])
        wordy = any(len(_WORD.findall(text)) >= _PROSE_WORDS for text in others[:1000])

        def is_note(cell: _LoneCell) -> bool:
            text, words = cell.text.strip(PADDING), len(_WORD.findall(cell.text))
            if cell.text in codes:
                return False
            if (_NOTE_START.match(text) and not marked) or (words >= _PROSE_WORDS and not wordy):
                return True
            below = cell.position > self._last_full
            is_short = cell.position in short
            phrase = words > 0 and (" " in text or not text.isascii())
            return (below and cell.after_gap and (phrase or (is_short and words > 0))) or (is_short and words > 2)

        return {cell.position for cell in self._lone if is_note(cell)}

    def notices(self, name: str, unit: str, dropped: Sequence[int]) -> list[str]:
        """`dropped` are line numbers. The notes themselves are not quoted, in case one is a unit's id."""
        notices = []
        if self._empty:
            notices.append(f"{name}: skipped {counted(self._empty, 'empty row')}.")
        if dropped and not self._single_column:
            notices.append(f"{name}: skipped {counted(len(dropped), 'note')} ({_some(unit, dropped)}).")
        if self._repeats:
            notices.append(f"{name}: skipped the header where it is repeated ({_some(unit, self._repeats)}).")
        return notices


def _some(unit: str, numbers: Sequence[int]) -> str:
    return f"{unit}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{', …' * (len(numbers) > 5)}"
