"""Rows between the header and the units: a survey platform's wording of its questions and import ids, or a rule."""

import re
from collections.abc import Collection, Sequence

from calib_tasks.tables.formats.footnotes import is_rule
from calib_tasks.tables.formats.rows import Row, column_of, filled, has_number, is_text, words_in
from calib_tasks.tables.keys import loose_key

_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']""")
_ANSWER_KINDS = ("response", "open-ended response")
_FIGURES = re.compile(r"[-+\d\s.,:/TZ%]+")
_QUESTION_WORDS = 3


def count_subheads(header: Row, below: Sequence[Row]) -> int:
    for count, row in enumerate(below[:2], start=1):
        if filled(row) and all(_IMPORT_ID.match(cell) for cell in row if cell):
            return count
    if below and filled(below[0]) > 1 and filled(below[0]) >= filled(header) and is_rule(below[0]):
        return 1
    if not _is_unlike_the_rest(below):
        return 0
    row, rest = below[0], below[1:]
    restated = sum(
        bool(_letters(title)) and _letters(title) == _letters(cell) for title, cell in zip(header, row, strict=False)
    )
    has_kinds = not row[0] and any(loose_key(cell) in _ANSWER_KINDS for cell in row)
    asks = any(_is_question(cell, column_of(rest, position)) for position, cell in enumerate(row))
    return int(
        restated > 1 or has_kinds or ((asks or bool(restated)) and (asks + restated > 1 or bool(above_figures(below))))
    )


def above_figures(below: Sequence[Row], except_at: Collection[int] = ()) -> list[int]:
    """Where a first row that is like no other has words, and the rows after it have numbers or dates."""
    if not _is_unlike_the_rest(below):
        return []
    columns = {
        at: column_of(below[1:], at) for at, cell in enumerate(below[0]) if is_text(cell) and at not in except_at
    }
    return [at for at, cells in columns.items() if len(cells) > 1 and all(map(_FIGURES.fullmatch, cells))]


def _is_unlike_the_rest(below: Sequence[Row]) -> bool:
    if len(below) < 2 or filled(below[0]) < 2 or has_number(below[0]):
        return False
    # A question with several choices has each choice's name in its own column, where it recurs.
    recurring = sum(cell in column_of(below[1:], position) for position, cell in enumerate(below[0]))
    return not recurring or any(loose_key(cell) in _ANSWER_KINDS for cell in below[0])


def _is_question(cell: str, answers: list[str]) -> bool:
    is_worded = cell.rstrip().endswith(("?", "？")) or words_in(cell) > _QUESTION_WORDS
    return (
        is_worded
        and bool(answers)
        and words_in(cell) >= max(_QUESTION_WORDS, *(words_in(answer) + 2 for answer in answers))
    )


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))
