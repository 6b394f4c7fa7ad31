"""A release as it is laid out. The page and the workbook only draw it."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

UNRELIABLE, SIGNIFICANT = "†", "*"
SUPPRESSED, NOBODY, UNKNOWN = "x", "–", ".."
# As many columns as fit across a sheet of paper on its side.
_ACROSS = 12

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


def panels_of(table: Table) -> list[list[int]]:
    """The columns of each part of a wide table. Each repeats the total, and a group is cut only if it fits in none."""
    if not table.is_crossed:
        return [list(range(len(table.columns)))]
    first = [0] * table.with_total
    panels, start = [list(first)], len(first)
    for _, length in grouped(table.columns[start:]):
        if len(panels[-1]) > len(first) and len(panels[-1]) + length > _ACROSS:
            panels.append(list(first))
        for column in range(start, start := start + length):
            if len(panels[-1]) == _ACROSS:
                panels.append(list(first))
            panels[-1].append(column)
    return panels
