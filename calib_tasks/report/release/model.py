"""A release as it is laid out. The page and the workbook only draw it."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

UNRELIABLE, SIGNIFICANT = "†", "*"
SUPPRESSED, NOBODY, UNKNOWN = "x", "–", ".."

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
