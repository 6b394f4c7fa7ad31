"""Which rows below the header hold no data: empty rows, notes, and the header again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from calib_tasks.errors import counted
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.formats.header import Row, filled
from calib_tasks.tables.numerals import looks_numeric

_MARKER = re.compile(r"\s*(# |(sources?|not[ae]s?|footnotes?|quelle|fuente|fonte|bron|källa|kilde) ?:)", re.IGNORECASE)
_NOTE_START = re.compile(r"([#*/†©※¹²³]+|[(\[]?\w[)\]] )\s*[^\W\d]{2}|[^\W\d]+ ?(: |：)")
_WORD = re.compile(r"[^\W\d_]{2,}")
_PHRASE_WORDS, _SENTENCE_WORDS = 4, 7


@dataclass(frozen=True)
class _Candidate:
    position: int
    text: str
    after_gap: bool


class Body:
    """Is shown every row in turn, and then says which of those it let through are notes."""

    def __init__(self, header: Row, first: int) -> None:
        """`first` is the position of the table's first column."""
        self._header = list(header)
        self._single_column = len(header) == 1
        self._first = first
        self._candidates: list[_Candidate] = []
        self._rows = 0
        self._last_full = -1
        self._after_gap = False
        self._empty = self._pending_empty = 0
        self._repeats: list[int] = []

    def admits(self, row: Row, number: int) -> bool:
        """`number` is the row's line in the file."""
        if self._single_column:
            # An empty line is a missing value here, unless nothing follows it.
            self._last_full = self._rows if filled(row) else self._last_full
        elif not "".join(row).strip(PADDING):
            self._after_gap = True
            self._pending_empty += 1
            if len(row) > 1:
                self._count_empty()
            return False
        elif row == self._header:
            self._repeats.append(number)
            return False
        elif text := self._possible_note(row):
            self._candidates.append(_Candidate(self._rows, text, self._after_gap))
        else:
            self._last_full, self._after_gap = self._rows, False
            self._count_empty()
        self._rows += 1
        return True

    def dropped(self, first_cells: Sequence[str], short: set[int]) -> set[int]:
        """Positions among the admitted rows. `short` are those written with too few separators to be data."""
        if self._single_column:
            return set(range(self._last_full + 1, self._rows))
        doubted = {candidate.position for candidate in self._candidates}
        others = [text for position, text in enumerate(first_cells) if position not in doubted] if doubted else []
        codes = set(others)
        # Where the first column's own codes read like notes, the wording of a lone cell proves nothing.
        codes_are_marked = any(_NOTE_START.match(text) or _MARKER.match(text) for text in others[:1000])
        most_words = max((len(_WORD.findall(text)) for text in others[:1000]), default=0)

        def is_note(candidate: _Candidate) -> bool:
            text, words = candidate.text.strip(PADDING), len(_WORD.findall(candidate.text))
            is_below, is_short = candidate.position > self._last_full, candidate.position in short
            stands_apart = is_below or is_short or candidate.after_gap
            if candidate.text in codes:
                return False
            if not codes_are_marked and (_MARKER.match(text) or (stands_apart and _NOTE_START.match(text))):
                return True
            if words >= max(_PHRASE_WORDS if stands_apart else _SENTENCE_WORDS, most_words + 2):
                return True
            is_worded = words > 0 and (is_short or " " in text or not text.isascii())
            return (is_below and candidate.after_gap and is_worded) or (is_short and words > max(2, most_words))

        return {candidate.position for candidate in self._candidates if is_note(candidate)}

    def _possible_note(self, row: Row) -> str:
        if not "".join(row[self._first + 1 :]).strip(PADDING):
            return "".join(row) if filled(row) == 1 else ""
        # A marked note may hold the separator, but a full row with a figure in it is data.
        if _MARKER.match(row[0]) and (len(row) != len(self._header) or not any(map(looks_numeric, row))):
            return row[0]
        return ""

    def _count_empty(self) -> None:
        self._empty, self._pending_empty = self._empty + self._pending_empty, 0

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
