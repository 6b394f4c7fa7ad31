"""Where the notes below a table begin, if a rule, a heading or a footnote's mark shows it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.formats.rows import Row, filled, has_number, words_in
from calib_tasks.tables.numerals import looks_numeric

_RULE = re.compile(r"[-_=~─━═—–][-_=~─━═—– +]{2,}")
_HEADING = re.compile(
    r"(foot)?not[ae]s?|(symbol )?legend|symbols|sources?|fu(ss|ß)noten|anmerkungen|\D.*[:：]", re.IGNORECASE
)
_MARK = re.compile(r"(note )?[(\[]?([0-9]{1,2}|[a-z])[.)\]:]?|[*†‡§¹²³⁴⁵⁶⁷⁸⁹.…:/-]{1,3}", re.IGNORECASE)
_MARKED = re.compile(r"©|[(\[]?([0-9]{1,2}|[a-z])[)\]] |[*†‡¹²³]")
_PHRASE_WORDS = 3


class Line(NamedTuple):
    row: Row
    after_gap: bool


def is_rule(row: Row) -> bool:
    cells = _cells(row)
    return bool(cells) and all(map(_RULE.fullmatch, cells))


def is_footnote(row: Row) -> bool:
    """A mark and its text."""
    cells = _cells(row)
    return len(cells) > 1 and bool(_MARK.fullmatch(cells[0])) and words_in(cells[1]) > 0 and _is_prose(cells[1:])


def notes_at_foot(lines: Sequence[Line], width: int) -> int:
    """How many of a table's last lines are notes."""
    start = len(lines)
    while start and _could_be_note(lines[start - 1].row, width):
        start -= 1
    if not start:
        return 0
    # Where the second column has wording of its own, a footnote must have clearly more.
    usual = max((words_in(cell) for line in lines[:start] for cell in _cells(line.row)[1:2]), default=0)
    codes = {code for line in lines[:start] for code in _cells(line.row)[:1]}
    for position, (row, after_gap) in enumerate(lines[start:], start):
        first, *others = _cells(row)
        opens = is_rule(row) or (not others and _HEADING.fullmatch(first))
        if is_footnote(row) and words_in(" ".join(others)) >= max(_PHRASE_WORDS, usual + 2):
            opens = after_gap or (first not in codes and (first == "1" or not first.isalnum()))
        if opens and _numbered_from_one([line.row for line in lines[position:]]):
            return len(lines) - position
    return 0


def _could_be_note(row: Row, width: int) -> bool:
    cells = _cells(row)
    if is_rule(row) or is_footnote(row):
        return True
    if filled(row) == 1:
        return words_in(cells[0]) > 0 or bool(_MARKED.match(cells[0]))
    # A sentence falls into several cells if it holds the separator.
    return (
        words_in(cells[0]) > (not _MARKED.match(cells[0]))
        and (len(row) != width or _MARKED.match(cells[0]) or not has_number(row))
        and _is_sentence(row)
    )


def _is_sentence(row: Row) -> bool:
    return all(cell.startswith(" ") for cell in row[1:] if cell)


def _is_prose(cells: Sequence[str]) -> bool:
    return len(cells) == 1 or (words_in(cells[0]) >= _PHRASE_WORDS and not looks_numeric(cells[-1]))


def _numbered_from_one(rows: Sequence[Row]) -> bool:
    """Units with an id and one word in them are no footnotes."""
    numbered = [_cells(row) for row in rows if is_footnote(row) and _cells(row)[0].isdigit()]
    return not numbered or numbered[0][0] == "1" or all(words_in(cells[1]) >= _PHRASE_WORDS for cells in numbered)


def _cells(row: Row) -> list[str]:
    return [text for cell in row if (text := cell.strip(PADDING))]
