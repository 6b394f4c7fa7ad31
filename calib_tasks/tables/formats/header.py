"""Where the header is among the first rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.tables.cells import PADDING
from calib_tasks.tables.formats.request import Columns, Request
from calib_tasks.tables.formats.rows import Row, filled, has_number, heads_numbers, is_data, wanted_in
from calib_tasks.tables.formats.subheads import above_figures, count_subheads
from calib_tasks.tables.numerals import looks_numeric

HEAD_ROWS = 120
_MOST_SUBTITLES = 8
_SMALLEST_TABLE = 3


@dataclass(frozen=True)
class Head:
    """`number` is the header's line or row, from 1. `subheads` counts the rows between it and those `below`."""

    above: Sequence[Row]
    header: Row
    subheads: int
    below: Sequence[Row]
    number: int

    @staticmethod
    def at(rows: Sequence[Row], position: int, number: int, request: Request) -> "Head":
        header, *below = (row[request.span] for row in rows[position:])
        subheads = 0 if request.is_first_edition else count_subheads(header, below)
        return Head(rows[:position], header, subheads, below[subheads:], number)

    def notices(self, request: Request, columns: Columns, unit: str) -> list[str]:
        name, place, notices = request.name, f"{unit} {self.number}", []
        if titles := sum(1 for row in self.above if filled(row)):
            skipped = f"{name}: the header is on {place}; skipped {counted(titles, 'row')}"
            doubt = f"{skipped} above it, which look like another table. Set `rows` to the table that is meant."
            notices.append(
                WarningNotice("table-layout", doubt) if _has_table(self.above) else f"{skipped} of titles above it."
            )
        if self.subheads:
            notices.append(f"{name}: skipped {counted(self.subheads, 'further header row')} below {place}.")
        # In a column that is read, the words are refused or are meant.
        elif above_figures(self.below, except_at=columns.chosen.values()):
            text = f"{name}: the row below the header on {place} has words above numbers, but was read as data."
            notices.append(WarningNotice("table-layout", f"{text} If it is a second header, remove it."))
        last_named = max((position for position, title in enumerate(self.header) if title.strip(PADDING)), default=0)
        if (unnamed := last_named + 1 - len(columns.names)) > 0:
            notices.append(f"{name}: ignored {counted(unnamed, 'column')} without a name.")
        return notices


def find_header(rows: Sequence[Row], request: Request) -> int | None:
    """The row that has most of the wanted names, or else the first as wide as the table. None if all are empty."""
    if request.options.rows:
        return 0 if rows else None
    position = _likeliest(rows, request.keys)
    return position if position is None or request.is_first_edition else _past_subtitles(rows, position, request.keys)


def _likeliest(rows: Sequence[Row], keys: set[str]) -> int | None:
    widths = [filled(row) for row in rows]
    if not any(widths):
        return None
    by_shape = _first_wide_row(rows, widths)
    scores = [wanted_in(row, keys) if width > 1 else 0 for row, width in zip(rows, widths, strict=True)]
    best = scores.index(max(scores))
    if not scores[best]:
        return _lone_name(rows, widths, keys, by_shape)
    # `Total, 100` at the foot of a table is no header, and no table above the best row may be skipped as a title.
    if scores[best] == 1 and best > by_shape and has_number(rows[best]):
        return by_shape
    for earlier in range(best - 2):
        if scores[earlier] and not has_number(rows[earlier]) and all(map(is_data, rows[earlier + 1 : earlier + 3])):
            return earlier
    return best


def _past_subtitles(rows: Sequence[Row], best: int, keys: set[str]) -> int:
    """`Sex, Total` above a table has wanted names too. The header is the row that has the figures below it."""
    is_named = wanted_in(rows[best], keys) > 0
    if not is_named and best and is_data(rows[best]) and heads_numbers(rows[best - 1], rows[best]):
        # Only the figures' column has a name, and the others are wanted by their position.
        return best - 1 if not rows[best - 1][0].strip(PADDING) and any(key.startswith("#") for key in keys) else best
    for later in range(best + 1, min(best + _MOST_SUBTITLES, len(rows) - 1)):
        row, title = rows[later], rows[best]
        if filled(row) > 1 and not has_number(row) and heads_numbers(row, rows[later + 1]):
            gain = wanted_in(row, keys) - wanted_in(title, keys)
            is_apart = not all(map(filled, rows[best + 1 : later]))
            is_wider = filled(row) > filled(title) + (not title[0].strip(PADDING))
            is_labelled = title[0].rstrip().endswith(":")
            has_names = wanted_in(row, keys) > 0 or not is_named
            if has_names and (is_apart or is_wider or is_labelled or (is_named and gain >= 0)):
                return later
        # Lines such as `Year, 2024` may stand between, but no row of the table.
        if (
            is_data(row)
            and filled(row) >= filled(title)
            and not any(filled(other) > filled(row) for other in rows[later:])
        ):
            break
        if is_data(row) and is_named and not has_number(title) and later == best + 1 and is_data(rows[later + 1]):
            break
    return best


def _has_table(rows: Sequence[Row]) -> bool:
    return any(
        filled(row) > 1
        and not has_number(row)
        and heads_numbers(row, rows[position + 1])
        and all(map(is_data, rows[position + 1 : position + 1 + _SMALLEST_TABLE]))
        for position, row in enumerate(rows[:-_SMALLEST_TABLE])
    )


def no_header(name: str, place: str) -> CalibError:
    advice = "Set `rows` to the row with the column names and the table's last row, counted from 1."
    return CalibError(f"{name}: `rows` puts the header on {place}, which has no column names.", advice=advice)


def empty_file(name: str) -> CalibError:
    return CalibError(f"{name} is empty.", advice="It needs a row of column names, and the data below it.")


def _first_wide_row(rows: Sequence[Row], widths: list[int]) -> int:
    first = next(position for position, width in enumerate(widths) if width)
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return first
    usual = max(counts, key=lambda width: (counts[width], width))
    # One short is allowed for the unnamed column of an index.
    for position, (row, width) in enumerate(zip(rows, widths, strict=True)):
        has_index = not row or not row[0].strip(PADDING)
        if width > 1 and width + has_index >= usual and not row[0].startswith("# "):
            all_numbers = all(looks_numeric(cell) for cell in row if cell.strip(PADDING))
            return first if all_numbers else position
    return first


def _lone_name(rows: Sequence[Row], widths: list[int], keys: set[str], by_shape: int) -> int:
    """A table with one named column has its header in a row that looks like a title."""
    for position, row in enumerate(rows):
        if widths[position] == 1 and wanted_in(row, keys):
            is_above_numbers = position < by_shape and has_number(rows[by_shape])
            return position if widths[by_shape] == 1 or is_above_numbers else by_shape
    return by_shape
