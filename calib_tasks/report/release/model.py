"""A release as it is laid out. The page and the workbook only draw it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

UNRELIABLE, SIGNIFICANT = "†", "*"
SUPPRESSED, NOBODY, UNKNOWN = "x", "–", ".."
# In characters, beside the lines' labels: what fits across a sheet of paper on its side, and a column's least and gap.
_ACROSS, _NARROWEST, _GAP = 134, 6, 3.4
# A character of a heading, which is bold, in a font as wide as DejaVu Sans.
_BOLD = 1.2

Style = Literal["number", "percent", "margin", "signed", "p"]


class Cell(NamedTuple):
    """`mark` follows the value, or stands in for it. A `percent` holds a share."""

    value: float | None
    places: int = 0
    style: Style = "number"
    mark: str = ""


BLANK = Cell(None)


class Line(NamedTuple):
    kind: Literal["heading", "figure", "margin", "change", "base"]
    label: str
    cells: list[Cell]
    indented: bool = False


class Column(NamedTuple):
    group: str
    label: str


@dataclass
class Table:
    """`stub` heads the lines' labels. The first column of a cross-table `with_total` is that of the whole."""

    title: str
    topic: str
    measure: str
    base: str
    stub: str = ""
    columns: list[Column] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    is_crossed: bool = False
    with_total: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Release:
    """`caution` says that it is not published."""

    title: str
    edition: str
    caution: str
    note: str
    facts: dict[str, str]
    tables: list[Table]
    method: dict[str, str]


def grouped(columns: list[Column]) -> list[tuple[str, int]]:
    """Each run of columns under one heading, with its length."""
    return [(group, len(list(run))) for group, run in groupby(column.group for column in columns)]


def widths_of(table: Table) -> list[float]:
    """Each column's, for its longest figure or word."""
    widths = []
    for position, column in enumerate(table.columns):
        cells = [line.cells[position] for line in table.lines if line.cells]
        largest = max(cells, key=lambda cell: abs(cell.value or 0), default=BLANK)
        figure = f"{largest.value or 0:,.{largest.places}f}"
        word = max(map(len, column.label.split()), default=0)
        widths.append(max(_NARROWEST, len(figure), _BOLD * word) + _GAP)
    return widths


def panels_of(table: Table) -> list[list[int]]:
    """The columns of each part of a wide table. Each repeats the total, and a group is cut only if it fits in none."""
    if not table.is_crossed:
        return [list(range(len(table.columns)))]
    first, widths = [0] * table.with_total, widths_of(table)
    panels, start = [list(first)], len(first)

    def make_room(columns: Iterable[int]) -> None:
        if len(panels[-1]) > len(first) and sum(widths[column] for column in (*panels[-1], *columns)) > _ACROSS:
            panels.append(list(first))

    for _, length in grouped(table.columns[start:]):
        group = range(start, start := start + length)
        make_room(group)
        for column in group:
            make_room([column])
            panels[-1].append(column)
    return panels
