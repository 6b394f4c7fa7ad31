"""tables.html."""

from markupsafe import Markup

from calib_tasks.report.formats import number
from calib_tasks.report.jinja import render, style_sheet
from calib_tasks.report.release.model import UNRELIABLE, Cell, Line, Release, grouped, panels_of, widths_of

# As many characters as fit across an upright sheet of paper.
_UPRIGHT = 80


def render_tables(release: Release) -> bytes:
    panels = list(map(panels_of, release.tables))
    return render(
        "tables.html",
        release=release,
        tables=list(zip(release.tables, panels, strict=True)),
        wide=any(sum(widths_of(table)) > _UPRIGHT for table in release.tables),
        grouped=grouped,
        cells=_cells,
        **style_sheet("tables.css"),
    )


def _cells(line: Line, panel: list[int], starts: list[int]) -> Markup:
    """They hold numbers and our own marks, and no text of the user's."""
    return Markup("".join(_cell(line.cells[column], column in starts) for column in panel))


def _cell(cell: Cell, starts_group: bool) -> str:
    classes = " ".join(["first"] * starts_group + ["weak"] * (UNRELIABLE in cell.mark))
    text = cell.mark if cell.value is None else cell_text(cell) + (cell.mark and f"<sup>{cell.mark}</sup>")
    return f'<td class="{classes}">{text}</td>' if classes else f"<td>{text}</td>"


def cell_text(cell: Cell) -> str:
    assert cell.value is not None
    value, unit = (100 * cell.value, "%") if cell.style == "percent" else (cell.value, "")
    least = 10.0**-cell.places
    # Neither a rare answer nor a small p-value is to read as none at all.
    if (cell.style == "percent" and 1e-9 < value < least / 2) or (cell.style == "p" and value < least):
        return f"&lt;{least:.{cell.places}f}{unit}"
    return "±" * (cell.style == "margin") + number(value, cell.places, sign=cell.style == "signed") + unit
