"""Which rows below the header hold no data: empty rows, notes, the header again, and another table."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from calib_tasks.errors import counted
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.formats.footnotes import Line, notes_at_foot
from calib_tasks.tables.formats.header import HEAD_ROWS, Head
from calib_tasks.tables.formats.neighbours import one_below_the_other
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.formats.rows import Row, filled, has_number, heads_numbers, is_text, wanted_in, words_in
from calib_tasks.tables.numerals import looks_numeric

_MARKER = re.compile(r"\s*(# |(sources?|not[ae]s?|footnotes?|quelle|fuente|fonte|bron|källa|kilde) ?:)", re.IGNORECASE)
_NOTE_START = re.compile(r"([#*/†©※¹²³]+|[(\[]?\w[)\]] )\s*[^\W\d]{2}|[^\W\d]+ ?(: |：)")
_PHRASE_WORDS, _SENTENCE_WORDS = 4, 7


@dataclass(frozen=True)
class _Candidate:
    position: int
    text: str
    after_gap: bool


@dataclass(frozen=True)
class _Heading:
    """A row that heads another table, if figures follow it. The table above would end on line `last`."""

    row: Row
    number: int
    last: int


class Body:
    """Is shown every row in turn, and then says which of those it let through are notes."""

    def __init__(self, head: Head, first: int, request: Request) -> None:
        """`first` is the position of the table's first column."""
        header, self._number, self._request, self._keys = head.header, head.number, request, request.keys
        self.next_table: int | None = None
        self._titles = {title for title in header if is_text(title)}
        self._heading: _Heading | None = None
        self._gap_start = self._title = 0
        self._tail: deque[tuple[Row, bool]] = deque(maxlen=HEAD_ROWS)
        self._header = list(header)
        self._single_column = len(header) == 1
        self._first = first
        # What stands to the right of the last column makes no row.
        named = [at for at, title in enumerate(header) if title.strip(PADDING) or f"#{at + 1}" in self._keys]
        self._end = None if request.is_first_edition or not named or named[-1] + 1 == len(header) else named[-1] + 1
        self._candidates: list[_Candidate] = []
        self._rows = 0
        self._last_full = -1
        self._after_gap = False
        self._empty = self._pending_empty = 0
        self._repeats: list[int] = []

    def admits(self, row: Row, number: int) -> bool:
        """`number` is the row's line in the file."""
        after_gap = self._after_gap
        if self._single_column:
            # An empty line is a missing value here, unless nothing follows it.
            self._last_full = self._rows if filled(row) else self._last_full
        elif not "".join(row[: self._end]).strip(PADDING):
            self._after_gap, self._gap_start = True, self._gap_start or number
            self._pending_empty += 1
            if len(row) > 1:
                self._count_empty()
            return False
        elif row == self._header:
            if self._title and self._last_full >= 0:
                self._note_table(_Heading(row, number, (self._gap_start or self._title) - 1))
            self._repeats.append(number)
            self._gap_start = self._title = 0
            return False
        elif text := self._possible_note(row):
            self._candidates.append(_Candidate(self._rows, text, self._after_gap))
            self._title = number if words_in(text) else 0
        else:
            if self._heading or self._after_gap or self._title or not self._titles.isdisjoint(row):
                self._watch_for_table(row, number)
            self._last_full, self._after_gap, self._gap_start, self._title = self._rows, False, 0, 0
            self._count_empty()
        self._tail.append((row, after_gap))
        self._rows += 1
        return True

    def row(self, position: int) -> Row:
        """One of the last rows admitted. Those further up are forgotten, and come out empty."""
        return self._tail[position - self._rows][0] if self._rows - position <= len(self._tail) else []

    def dropped(self, first_cells: Sequence[str], short: set[int]) -> set[int]:
        """Positions among the admitted rows. `short` are those written with too few separators to be data."""
        if self._single_column:
            return set(range(self._last_full + 1, self._rows))
        doubted = {candidate.position for candidate in self._candidates}
        foot = self._rows
        if not self._request.is_first_edition:
            foot -= notes_at_foot([Line(*line) for line in self._tail], len(self._header))
        last_full = min(self._last_full, foot - 1)
        while last_full in doubted:
            last_full -= 1
        others = (
            [text for position, text in enumerate(first_cells[:foot]) if position not in doubted] if doubted else []
        )
        codes = set(others)
        # Where the first column's own codes read like notes, the wording of a lone cell proves nothing.
        codes_are_marked = any(_NOTE_START.match(text) or _MARKER.match(text) for text in others[:1000])
        most_words = max((words_in(text) for text in others[:1000]), default=0)

        def is_note(candidate: _Candidate) -> bool:
            text, words = candidate.text.strip(PADDING), words_in(candidate.text)
            is_below, is_short = candidate.position > last_full, candidate.position in short
            stands_apart = is_below or is_short or candidate.after_gap
            if candidate.text in codes:
                return False
            if not codes_are_marked and (_MARKER.match(text) or (stands_apart and _NOTE_START.match(text))):
                return True
            if words >= max(_PHRASE_WORDS if stands_apart else _SENTENCE_WORDS, most_words + 2):
                return True
            is_worded = words > 0 and (is_short or " " in text or not text.isascii())
            return (is_below and candidate.after_gap and is_worded) or (is_short and words > max(2, most_words))

        return {candidate.position for candidate in self._candidates if is_note(candidate)} | set(
            range(foot, self._rows)
        )

    def _watch_for_table(self, row: Row, number: int) -> None:
        heading, self._heading = self._heading, None
        if heading and heads_numbers(heading.row, row):
            self._note_table(heading)
        elif self._last_full >= 0 and not has_number(row):
            is_apart = self._after_gap or bool(self._title)
            if wanted_in(row, self._keys) > 1 or (is_apart and heads_numbers(row, self.row(self._last_full))):
                self._heading = _Heading(row, number, (self._gap_start or self._title or number) - 1)

    def _note_table(self, heading: _Heading) -> None:
        if self._request.takes_several and not self._request.is_first_edition and wanted_in(heading.row, self._keys):
            raise one_below_the_other(self._request, self._number, heading.last, heading.number)
        self.next_table = self.next_table or heading.number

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
        if self.next_table:
            text = f"{name}: another table seems to begin on {unit} {self.next_table}, and was read with the first."
            notices.append(WarningNotice("table-layout", f"{text} Set `rows` to the one that is meant."))
        return notices


def _some(unit: str, numbers: Sequence[int]) -> str:
    return f"{unit}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{', …' * (len(numbers) > 5)}"
