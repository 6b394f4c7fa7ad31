"""Figures into lines and columns: a cross-table with the domains across, or a list with a line for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from calib_tasks.recipe.estimates import Estimate
from calib_tasks.report.release.figures import Figure, Scale
from calib_tasks.report.release.model import BLANK, Cell, Column, Line, Table
from calib_tasks.report.release.wording import Wording, statistic_name

BASE = "Unweighted base"
_ALL = "Total"
# More domains of a `by` than this go down the page, and a table beyond the other two sizes is a list.
_DOMAINS_ACROSS = 12
_MOST_COLUMNS = 200
_MOST_CROSSED = 50_000


@dataclass(frozen=True)
class Layout:
    """`scales` has one for each variable."""

    spec: Estimate
    figures: Sequence[Figure]
    scales: Mapping[str, Scale]
    wording: Wording

    def fill(self, table: Table) -> None:
        spec = self.spec
        across = spec.banner or (spec.by[-1:] if spec.categorical and spec.versus is None else ())
        columns = self._columns(across)
        most = _MOST_COLUMNS if spec.banner else _DOMAINS_ACROSS
        if across and len(columns) <= most and len(self.figures) <= _MOST_CROSSED:
            self._cross(table, across, columns)
        else:
            self._list(table)

    @property
    def _periods(self) -> list[str]:
        return list(dict.fromkeys(period for figure in self.figures for period in figure.changes))

    def _columns(self, across: Sequence[str]) -> list[tuple[str, str]]:
        """Each column's variable and code. A `by` before them may lack some, so the longest run gives the order."""
        runs: dict[tuple[object, ...], dict[tuple[str, str], None]] = {}
        for figure in self.figures:
            column = _column_of(figure, across)
            section = frozenset(item for item in figure.domain.items() if item != column)
            runs.setdefault((column[0], figure.variable, section), {})[column] = None
        found = dict.fromkeys(column for run in sorted(runs.values(), key=len, reverse=True) for column in run)
        return sorted(found, key=lambda column: across.index(column[0]) if column[0] else -1)

    def _cross(self, table: Table, across: Sequence[str], columns: list[tuple[str, str]]) -> None:
        spec, wording, periods = self.spec, self.wording, self._periods
        table.is_crossed, table.with_total = True, bool(spec.banner)
        table.columns = [Column(wording.heading(name) if name else "", code) for name, code in columns]
        sections: dict[tuple[str, ...], dict[str | None, dict[tuple[str, str], Figure]]] = {}
        for figure in self.figures:
            section = figure.variable, *(figure.domain[name] for name in spec.by if name not in across)
            sections.setdefault(section, {}).setdefault(figure.category, {})[_column_of(figure, across)] = figure
        for (variable, *codes), rows in sections.items():
            scale, path = self.scales[variable], self._variable(variable)
            path += [f"{wording.heading(name)}: {code}" for name, code in zip(spec.by, codes, strict=False)]
            lines = [Line("heading", " · ".join(path), [])] if path else []
            for category, row in rows.items():
                figures = [row.get(column) for column in columns]
                lines.append(Line("figure", self._category(category, scale), list(map(scale.level, figures))))
                lines.append(Line("margin", "Margin of error", list(map(scale.margin, figures))))
                for period in periods:
                    cells = [_changes(scale, figure, period) for figure in figures]
                    lines.append(Line("change", f"Change since {period}", [change for change, _, _ in cells]))
                    lines.append(Line("margin", "Margin of error", [margin for _, margin, _ in cells]))
            bases = {column: figure.n for row in rows.values() for column, figure in row.items()}
            lines.append(Line("base", BASE, [Cell(bases.get(column, 0)) for column in columns]))
            table.lines += (line._replace(indented=bool(path) and line.kind != "heading") for line in lines)

    def _list(self, table: Table) -> None:
        spec, periods, interval = self.spec, self._periods, f"{self.wording.confidence} interval"
        is_difference, one_base = spec.versus is not None, spec.categorical and not spec.by and not spec.banner
        table.stub = self.wording.heading(spec.by[-1]) if spec.by and not spec.categorical and not spec.banner else ""
        table.columns = [
            Column("", "Difference" if is_difference else "Estimate"),
            Column("", "Margin of error"),
            Column(interval, "From"),
            Column(interval, "To"),
            *[Column("", "p-value")] * is_difference,
            *(Column(f"Since {at}", label) for at in periods for label in ("Change", "Margin of error", "p-value")),
            *[Column("", "Smaller base" if is_difference else BASE)] * (not one_base),
        ]
        heading = ""
        for figure in self.figures:
            scale = self.scales[figure.variable]
            *path, label = self._path(figure, scale)
            if heading != (heading := " · ".join(path)) and heading:
                table.lines.append(Line("heading", heading, []))
            cells = [scale.level(figure), scale.margin(figure), *scale.limits(figure)]
            cells += [scale.p_value(figure)] * is_difference
            cells += [cell for period in periods for cell in _changes(scale, figure, period)]
            table.lines.append(Line("figure", label, cells + [Cell(figure.n)] * (not one_base), bool(heading)))
        if one_base:
            table.lines.append(Line("base", BASE, [Cell(self.figures[0].n), *[BLANK] * (len(table.columns) - 1)]))

    def _path(self, figure: Figure, scale: Scale) -> list[str]:
        """What tells a line from the others, from its heading down to its own label."""
        spec, heading = self.spec, self.wording.heading
        path, domain = self._variable(figure.variable), [(name, figure.domain[name]) for name in spec.by]
        category = [] if figure.category is None else [self._category(figure.category, scale)]
        if spec.categorical:
            domain += [item for item in figure.domain.items() if item[0] in spec.banner]
            return [*path, *(f"{heading(name)}: {code}" for name, code in domain), *category]
        if spec.banner:
            name, code = _column_of(figure, spec.banner)
            own = [heading(name), code] if name else [code]
        else:
            own = [domain.pop()[1]] if domain else []
        path += [*category, *(f"{heading(name)}: {code}" for name, code in domain), *own]
        return path or [self._category(None, scale)]

    def _variable(self, variable: str) -> list[str]:
        return [self.wording.question(variable)] if len(self.scales) > 1 else []

    def _category(self, category: str | None, scale: Scale) -> str:
        if self.spec.categorical:
            return str(category)
        return statistic_name(self.spec, scale.percent, self.spec.levels[0] if category is None else float(category))


def _column_of(figure: Figure, across: Sequence[str]) -> tuple[str, str]:
    return next(((name, code) for name, code in figure.domain.items() if name in across), ("", _ALL))


def _changes(scale: Scale, figure: Figure | None, period: str) -> tuple[Cell, Cell, Cell]:
    """The change, its margin of error and its p-value."""
    change = figure.changes.get(period) if figure else None
    cell = BLANK if figure is None else scale.change(change, figure)
    return (cell, BLANK, BLANK) if cell.value is None else (cell, scale.margin(change), scale.p_value(change))
