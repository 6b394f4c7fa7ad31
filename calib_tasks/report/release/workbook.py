"""tables.xlsx: contents, a sheet for each table, and the method. Figures are numbers, and their marks are formats."""

import io
from datetime import datetime
from typing import Any

from calib_tasks.report.formats import clipped, printable
from calib_tasks.report.release.model import UNRELIABLE, Cell, Line, Release, Table, grouped, panels_of
from calib_tasks.tables.export import write_text

_INK, _MUTED, _ACCENT, _WASH, _RULE, _CAUTION = "#1C2733", "#5C6B7A", "#17456B", "#EEF3F7", "#D5DCE3", "#B02A2A"
# The date of the zip format's own beginning, so that the bytes do not depend on the clock.
_UNDATED = datetime(1980, 1, 1)
_STUB, _FIGURE, _TEXT = 34, 12, 100
# In characters: the widest figures' column, and what fits across a page on its side.
_WIDEST, _PAGE = 18, 125
_LONGEST_TEXT = 5000
_A4 = 9

_HEAD = {"bold": True, "font_color": "#FFFFFF", "bg_color": _ACCENT, "text_wrap": True, "valign": "bottom"}
_NOTE = {"font_color": _MUTED, "font_size": 9}
_LINES: dict[str, dict[str, Any]] = {
    "heading": {"bold": True, "font_color": _ACCENT, "top": 1, "top_color": _RULE},
    "figure": {"top": 1, "top_color": _RULE},
    "margin": {"font_color": _MUTED, "font_size": 8},
    "change": {"font_size": 9},
    "base": {"bg_color": _WASH, "top": 1, "top_color": _MUTED, "bottom": 1, "bottom_color": _MUTED, "font_size": 9},
}


def write_workbook(release: Release) -> bytes:
    import xlsxwriter

    sink = io.BytesIO()
    options = {"in_memory": True, "default_format_properties": {"font_name": "Arial", "font_size": 10}}
    with xlsxwriter.Workbook(sink, options) as book:
        book.set_properties({"title": _plain(release.title)[:250], "created": _UNDATED})
        writer = _Writer(book, release)
        writer.contents()
        for number, table in enumerate(release.tables, 1):
            writer.table(number, table)
        writer.method()
    return sink.getvalue()


class _Writer:
    def __init__(self, book: Any, release: Release) -> None:
        self._book, self._release = book, release
        self._formats: dict[tuple[object, ...], Any] = {}
        self._sheet: Any = None
        self._row = 0
        self._widths: list[int] = []
        self._first_page: list[int] = []

    def contents(self) -> None:
        release = self._release
        self._begin("Contents", [18, _TEXT - 18])
        self._paragraph(release.title, bold=True, font_size=18, font_color=_ACCENT)
        self._paragraph(release.edition, font_color=_MUTED, font_size=11)
        for paragraph in release.note.splitlines():
            self._paragraph(paragraph)
        self._row += 1
        for name, value in release.facts.items():
            self._text(0, name, font_color=_MUTED)
            self._text(1, value, bold=True)
            self._row += 1
        self._row += 1
        self._paragraph("Contents", **_HEAD)
        entries = {f"Table {at}": (table.title, table.measure) for at, table in enumerate(release.tables, 1)}
        for name, (title, measure) in (entries | {"Method": ("Sample, weighting and margins of error", "")}).items():
            link = self._format(font_color=_ACCENT, underline=1, valign="vcenter", **_LINES["figure"])
            self._sheet.write_url(self._row, 0, f"internal:'{name}'!A1", link, name)
            self._wrapped(1, title, self._widths[1], **_LINES["figure"])
            self._row += 1
            if measure:
                self._wrapped(1, measure, self._widths[1], **_NOTE)
                self._row += 1

    def method(self) -> None:
        self._begin("Method", [_TEXT - 15])
        self._paragraph("Method", bold=True, font_size=14, font_color=_ACCENT)
        for heading, text in self._release.method.items():
            self._row += 1
            self._paragraph(heading, bold=True)
            self._paragraph(text)

    def table(self, number: int, table: Table) -> None:
        sizes = [cell.value for line in table.lines for cell in line.cells if cell.value is not None]
        width = max(_FIGURE, len(f"{max(map(abs, sizes), default=0):,.0f}") + 4)
        words = (max(map(len, column.label.split()), default=0) for column in table.columns)
        widths, panels = [_STUB, *(max(width, min(word + 3, _WIDEST)) for word in words)], panels_of(table)
        self._begin(f"Table {number}", widths, 1 + len(panels[0]))
        source = [self._release.title, self._release.edition, table.topic]
        self._paragraph(" · ".join(filter(None, source)), **_NOTE)
        self._paragraph(f"Table {number}. {table.title}", bold=True, font_size=12, font_color=_ACCENT)
        self._paragraph(f"{table.measure}. Base: {table.base}", font_color=_MUTED)
        self._row += 1
        top, starts = self._row, self._headings(table)
        self._sheet.repeat_rows(top, self._row - 1)
        self._sheet.freeze_panes(self._row, 1)
        for line in table.lines:
            self._line(line, table, starts)
        if len(panels) > 1:
            self._print_in_panels(number, table, panels, top)
        self._sheet.set_row(self._row, 6)
        self._row += 1
        for note in table.notes:
            self._paragraph(note, **_NOTE)

    def _print_in_panels(self, number: int, table: Table, panels: list[list[int]], top: int) -> None:
        """Title and notes would be cut off on later pages, so on paper they move to each page's head and foot."""
        sheet, widest = self._sheet, max(sum(self._widths[1 + column] for column in panel) for panel in panels)
        sheet.set_landscape()
        sheet.print_area(top, 0, self._row - 1, len(table.columns))
        sheet.repeat_columns(0, int(table.with_total))
        sheet.set_v_pagebreaks([1 + panel[table.with_total] for panel in panels[1:]])
        sheet.set_print_scale(min(100, int(100 * _PAGE / (_STUB + widest))))
        sheet.set_margins(0.6, 0.6, 1.0, 0.9)
        title, about = f"Table {number}. {table.title}", f"{table.measure}. Base: {table.base}"
        sheet.set_header(f"&C&12&B{_for_margin(title, 150)}&B\n&10 {_for_margin(about, 85)}")
        sheet.set_footer(f"&L&8{self._release.caution}&C&8{_for_margin('  '.join(table.notes), 190)}&R&8page &P")

    def _begin(self, name: str, widths: list[int], first_page: int | None = None) -> None:
        """`first_page` is the number of columns that are printed on it."""
        self._sheet, self._row, self._widths = self._book.add_worksheet(name), 0, widths
        self._first_page = widths[:first_page]
        sheet = self._sheet
        sheet.hide_gridlines(2)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        sheet.set_paper(_A4)
        sheet.set_margins(0.6, 0.6, 0.7, 0.7)
        sheet.fit_to_pages(1, 0)
        if sum(widths) > _TEXT + 10:
            sheet.set_landscape()
        sheet.set_footer(f"&L&8{self._release.caution}&R&8&A, page &P")
        self._paragraph(self._release.caution, bold=True, font_color=_CAUTION)

    def _headings(self, table: Table) -> set[int]:
        """Returns the columns at which a group starts."""
        groups, starts, start, width = grouped(table.columns), set(), 1, self._widths[1]
        edge = {"left": 1, "left_color": "#FFFFFF"}
        self._text(0, "", **_HEAD)
        for group, length in groups:
            starts.add(start)
            look = _HEAD | edge | {"align": "center"} | ({"bottom": 1, "bottom_color": "#FFFFFF"} if group else {})
            if length > 1:
                self._sheet.merge_range(self._row, start, self._row, start + length - 1, "", self._format(**look))
            self._text(start, group, **look)
            start += length
        self._fit(max(_lines(group, 0.9 * width * length) for group, length in groups))
        self._row += 1
        self._text(0, table.stub, **_HEAD)
        for at, column in enumerate(table.columns, 1):
            self._text(at, column.label, align="right", num_format="@_0", **_HEAD, **(edge if at in starts else {}))
        self._fit(
            max(
                _lines(table.stub, _STUB),
                *(_lines(column.label, own - 2) for column, own in zip(table.columns, self._widths[1:], strict=True)),
            )
        )
        self._row += 1
        return starts if table.is_crossed else set()

    def _line(self, line: Line, table: Table, starts: set[int]) -> None:
        look = _LINES[line.kind]
        if line.kind == "heading":
            self._paragraph(line.label, **look)
            return
        self._sheet.set_row(self._row, 12 if line.kind == "margin" else 17)
        indent = line.indented + (line.kind in ("margin", "change"))
        self._wrapped(0, line.label, _STUB - indent, indent=indent, **look)
        for column, cell in enumerate(line.cells, 1):
            strong = column == 1 and line.kind == "figure" and (table.with_total or not table.is_crossed)
            key = line.kind, *cell[1:], cell.value is None, column in starts, strong
            if key not in self._formats:
                extras = {"left": 1, "left_color": _RULE} if column in starts else {}
                extras |= {"italic": True, "font_color": _MUTED} if UNRELIABLE in cell.mark else {"bold": strong}
                own = {"num_format": _number_format(cell), "align": "right", "valign": "vcenter"}
                self._formats[key] = self._format(**look | extras | own)
            if cell.value is not None:
                self._sheet.write_number(self._row, column, cell.value, self._formats[key])
            elif cell.mark:
                self._sheet.write_string(self._row, column, cell.mark, self._formats[key])
            else:
                self._sheet.write_blank(self._row, column, None, self._formats[key])
        self._row += 1

    def _paragraph(self, text: str, **look: Any) -> None:
        """Across the sheet's first page, in a row of its own."""
        if not text:
            return
        widths = self._first_page
        if len(widths) > 1:
            self._sheet.merge_range(self._row, 0, self._row, len(widths) - 1, "", self._format(**look))
        self._wrapped(0, text, sum(widths), **look)
        self._row += 1

    def _wrapped(self, column: int, text: str, width: float, **look: Any) -> None:
        """Spreadsheets do not fit a row to a merged cell, and some to none in a file that they did not write."""
        size = look.get("font_size", 10)
        self._text(column, text, **{"text_wrap": True, "valign": "vcenter"} | look)
        if (lines := _lines(text, width * (10 if look.get("bold") else 11) / size)) > 1 or size > 10:
            self._fit(lines, size)

    def _fit(self, lines: int, size: int = 10) -> None:
        self._sheet.set_row(self._row, min(1.3 * size * lines + 3, 409))

    def _text(self, column: int, text: str, **look: Any) -> None:
        write_text(self._sheet, self._row, column, _plain(text), self._format(**look))

    def _format(self, **look: Any) -> Any:
        key = tuple(look.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format({"font_color": _INK} | look)
        return self._formats[key]


def _number_format(cell: Cell) -> str:
    """A figure without a mark leaves room for one, so that the digits stay in line."""
    digits = "#,##0" + ("." + "0" * cell.places if cell.places else "")
    mark = f'"{cell.mark}"' if cell.mark and cell.value is not None else "_0"
    forms = {
        "number": [digits],
        "percent": [f"{digits}%"],
        "margin": [f'"±"{digits}'],
        "signed": [f"+{digits}", f"-{digits}", digits],
        "p": ['[<0.001]"<0.001"', digits],
    }
    return "@_0" if cell.value is None and cell.mark else ";".join(form + mark for form in forms[cell.style])


def _plain(text: str) -> str:
    return text if text.isprintable() and len(text) <= _LONGEST_TEXT else printable(clipped(text, _LONGEST_TEXT))


def _for_margin(text: str, length: int) -> str:
    """A page's head or foot holds 255 characters, and reads & as a command."""
    return printable(clipped(text, length)).replace("&", "＆")


def _lines(text: str, width: float) -> int:
    """How many it takes when wrapped between words."""
    lines, used = 1, 0.0
    for word in text.split() if len(text) > width else ():
        if used and used + len(word) > width:
            lines, used = lines + 1, 0
        more, used = divmod(used + len(word), width) if len(word) > width else (0, used + len(word))
        lines, used = lines + int(more), used + 1
    return lines
