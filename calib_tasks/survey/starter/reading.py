"""How a table of totals is read: its figures, its variables in the sample, and which of its rows."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.survey.starter.ages import age_groups, all_ages, holds_ages
from calib_tasks.survey.starter.choices import OWN_SUM, Choices, are_periods, listed
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.matching import answers, category_of, covers, is_sum, matching, recoding
from calib_tasks.survey.starter.text import Line, quoted, reference
from calib_tasks.survey.totals.figures import FIGURES
from calib_tasks.tables import Table, loose_key
from calib_tasks.tables.numerals import Notation, looks_numeric

_NO_COUNT = re.compile(r"(?i)margin of error|\bmoe\b|percent|%|\b(ratio|rate|median|se|cv)\b")
# Rows that differ in these are never parts of one whole.
_ALTERNATIVES = r"geo|country|refarea|unit|measures?(name)?|statistics?|indicator|variant|scenario|year|date|time\w*"
_ROUNDING = 0.005


@dataclass
class Reading:
    """The keys of one file of totals, with their `reasons`.

    `prepared` are the columns that the sample needs for it. `passed_over` are the table's that make no term.
    `headed` has the categories that all its rows belong to.
    """

    sample: Candidates
    choices: Choices
    keys: dict[str, Any]
    reasons: dict[str, str] = field(default_factory=dict)
    columns: dict[str, Line] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    prepared: list[Line] = field(default_factory=list)
    headed: dict[str, str] = field(default_factory=dict)
    passed_over: set[str] = field(default_factory=set)

    @property
    def lines(self) -> list[Line]:
        lines = [Line(key, value, self.reasons.get(key, "")) for key, value in self.keys.items()]
        return lines + [Line("columns", list(self.columns.values()))] * bool(self.columns)

    def named_figures(self, theirs: Candidates) -> list[Candidate]:
        found = [column for column in theirs if loose_key(column.name) in FIGURES and not self.sample.get(column.name)]
        return [column for column in found if _has_numbers(column)] or found

    def across(self, theirs: Candidates) -> list[Candidate]:
        """A cross-table's headers are the categories of one of the sample's columns."""
        headers = [column.name for column in self._counts(theirs)]
        matches = {own.name: found for own in self.sample if (found := matching(headers, own))}
        if not matches:
            return []
        name = max(matches, key=lambda name: len(matches[name]))
        self.keys["across"] = {"name": name, "columns": matches[name]}
        if others := [header for header in headers if header not in matches[name] and not is_sum(header)]:
            self.reasons["across"] = f"left out: {listed(others)}"
        self.variables.append(name)
        return [column for header in matches[name] if (column := theirs.get(header))]

    def chosen_figures(self, theirs: Candidates) -> list[Candidate]:
        """One of the columns of an office's table, which may be years or places."""
        if not (headers := [column.name for column in self._counts(theirs)]):
            return []
        header, reason = self.choices.chosen("column", headers) if headers[1:] else (headers[0], "its only figures")
        if loose_key(header) != "total":
            self.columns["total"] = Line("total", f"`{header}`", reason)
        return [column for column in theirs if column.name == (header if header in headers else headers[0])]

    def caption(self, text: str) -> bool:
        """A table that is headed `Male` is of that category alone."""
        found = {own.name: code for own in self.sample if own.count > 1 and (code := category_of(text, own))}
        for name, code in found.items() if len(found) == 1 and found.keys().isdisjoint(self.variables) else ():
            self.columns[name] = Line(name, quoted(code), f"the table is headed {text}")
            self.variables.append(name)
            self.headed[name] = code
            return True
        return False

    def labels(self, theirs: Candidates, figures: list[Candidate], *, is_frame: bool = False) -> None:
        """Every column but the figures: a variable of the sample, another name for one, or rows to choose from."""
        is_block = "rows" in self.keys
        theirs.taken.update(column.name for column in (*figures, *(self._figures(theirs) if is_block else ())))
        found: list[Candidate] = []
        for column in theirs.named(".*"):
            is_twin = bool(figures) and any(_follows(column, other) and _follows(other, column) for other in found)
            if not is_twin and self._variable(column, figures, is_block or column.is_complete, is_frame):
                found.append(column)
        rest = [column for column in theirs.named(".*") if column not in found and column.count > 1]
        for column in sorted(rest, key=lambda column: column.count) if figures else ():
            if (is_block or column.is_complete) and not any(_follows(column, other) for other in found):
                twins = [other for other in rest if _follows(column, other) and _follows(other, column)]
                found += [column] * self._one_of(column, twins, figures[0])
        for column in theirs if figures else ():
            is_constant = column.is_complete and column.count == 1 and column.name not in self.variables
            if column.name in theirs.taken or is_constant or any(_follows(column, other) for other in found):
                self.passed_over.add(column.name)
        if is_block:
            inside = np.array([_line(theirs.table, row) <= self.keys["rows"][1] for row in range(theirs.table.rows)])
            figures = [Candidate(theirs.table.take(inside), column.name) for column in figures]
        if "decimal" not in self.keys and (mark := _decimal(figures)):
            self.keys["decimal"] = mark

    def _figures(self, theirs: Candidates) -> list[Candidate]:
        """Labels stand to the left of the figures, and may be numbers too."""
        columns = list(theirs)
        ages = [at for at, column in enumerate(columns) if holds_ages(column) or self.sample.get(column.name)]
        return [column for column in columns[max(ages, default=0) + 1 :] if _has_numbers(column)]

    def _counts(self, theirs: Candidates) -> list[Candidate]:
        figures = self._figures(theirs) if "rows" in self.keys else [c for c in theirs if not self.sample.get(c.name)]
        figures = [column for column in figures if not column.is_named(_ALTERNATIVES)]
        return [column for column in figures if not _NO_COUNT.search(column.name)] or figures

    def _variable(self, theirs: Candidate, figures: list[Candidate], is_one_margin: bool, is_frame: bool) -> bool:
        """As ages; else by its name; else by its categories, if just one column has them."""
        own = self.sample.get(theirs.name)
        is_alike = own and covers(theirs, own) and not (own.is_categorical and _has_more_ages(theirs, own))
        if holds_ages(theirs) and not is_alike and self._ages(theirs, figures, is_one_margin):
            return True
        if own is None and (figures or theirs.is_categorical):
            alike = [column for column in self.sample if recoding(theirs.categories, column)]
            own = alike[0] if len(alike) == 1 and alike[0].name not in self.variables else None
        if own is None or not (own.is_categorical or (not is_frame and covers(theirs, own))):
            return False
        if figures and theirs.is_complete and theirs.count == 1 and loose_key(theirs.categories[0]) in ("t", "total"):
            return False
        if figures and own.count == 1 and theirs.is_complete:
            return theirs.count > 1 and self._keep(theirs, quoted(own.categories[0]), f"as in the sample's {own.name}")
        self.variables.append(own.name)
        column: dict[str, Any] = {} if self.sample.get(theirs.name) else {"from": reference(theirs.name)}
        if not covers(theirs, own) and (recode := recoding(theirs.categories, own)) and is_one_margin:
            column |= {"recode": recode, "others": "keep"}
        if column:
            self.columns[own.name] = Line(own.name, column["from"] if len(column) == 1 else column)
        return True

    def _ages(self, theirs: Candidate, figures: list[Candidate], is_one_margin: bool) -> bool:
        try:
            groups = age_groups(theirs, self.sample, is_one_margin)
        except CalibError:
            if not ((own := self.sample.get(theirs.name)) and own.is_categorical):
                raise
            return False  # The run will list the categories that differ.
        if groups is None:
            return False
        self.variables.append(groups.name)
        self.choices.made += [groups.doubt] * bool(groups.doubt)
        if others := [own.name for own in self.sample if matching(theirs.categories, own) and not holds_ages(own)]:
            self.choices.made.append(
                f"Only the ages in {theirs.name!r} are used, and not its rows for {listed(others)}."
            )
        self.prepared += [groups.in_sample] if groups.in_sample else []
        if groups.in_totals is None:
            return True
        checked = _checked_against_sum(theirs, figures[0]) if figures and is_one_margin else ""
        self.columns[groups.name] = Line(
            groups.name, groups.in_totals, "; ".join(filter(None, [groups.scope, checked]))
        )
        overlaps = list(groups.overlaps)
        if "rows" in self.keys:
            last = int(np.flatnonzero(_rows_of(theirs, groups.used))[-1])
            self.keys["rows"][1] = _line(theirs.table, last)
            overlaps = [code for code in overlaps if _rows_of(theirs, [code])[:last].any()]
        if groups.limit:
            self._where(groups.limit, "the sample has nobody older")
        if overlaps:
            left_out = ", ".join(map(quoted, overlaps))
            self._where(f"{reference(theirs.name)} not in [{left_out}]", "groups that overlap would count twice")
        return True

    def _one_of(self, column: Candidate, twins: list[Candidate], figures: Candidate) -> bool:
        """Other columns are summed over, which the run checks."""
        options = column.categories
        rows = [int(np.argmax(_rows_of(column, [code]))) for code in options]
        spelt = [[twin.codes.shown(twin.codes.index[row]) for row in rows] for twin in twins]
        if are_periods(options) or any(twin.is_named(_ALTERNATIVES) for twin in twins):
            found: tuple[str, str] | None = self.choices.chosen(column.name, options, spelt)
        else:
            found = self.choices.settled(options, spelt)
            # A subtotal may be called a total too. Ages often overlap, and then add up to more than theirs.
            if found and found[1] == OWN_SUM and not holds_ages(column):
                whole = _rows_of(column, [found[0]])
                sums = _sums(figures, ~whole, whole)
                found = found if sums and math.isclose(*sums, rel_tol=_ROUNDING) else None
        return found is not None and self._keep(column, quoted(found[0]), found[1])

    def _keep(self, column: Candidate, code: str, reason: str) -> bool:
        self._where(f"{reference(column.name)} == {code}", reason)
        return True

    def _where(self, condition: str, reason: str) -> None:
        self.keys["where"] = " and ".join(filter(None, [self.keys.get("where"), condition]))
        self.reasons["where"] = "; ".join(filter(None, [self.reasons.get("where"), reason]))


def _line(table: Table, row: int) -> int:
    return int(table.place(row).split()[-1])


def _has_numbers(column: Candidate) -> bool:
    return 2 * sum(map(looks_numeric, column.categories)) > column.count


def _has_more_ages(theirs: Candidate, own: Candidate) -> bool:
    return sum(bool(re.search(r"\d", code)) for code in theirs.categories) > len(answers(own))


def _follows(column: Candidate, other: Candidate) -> bool:
    """Each code of the other goes with one code of this."""
    return len(np.unique(np.stack([column.codes.index, other.codes.index]), axis=1).T) == len(set(other.codes.index))


def _rows_of(column: Candidate, codes: list[str]) -> np.ndarray:
    wanted = set(codes)
    return np.isin(
        column.codes.index, [at for at in range(len(column.codes.values)) if column.codes.shown(at) in wanted]
    )


def _written_with(table: Table, mark: str | None) -> Table:
    """Without the hints of other rows and columns, which the recipe may leave out."""
    return replace(table, notation=Notation(mark, table.notation.point_is_usual))


def _decimal(figures: list[Candidate]) -> str | None:
    """Counts are whole, which settles whether 15,040 has decimals."""
    sizes = {}
    for mark in ".," if any(Candidate(_written_with(c.table, None), c.name).numbers is None for c in figures) else "":
        with suppress(CalibError):
            values = np.nan_to_num([_written_with(column.table, mark).numbers(column.name) for column in figures])
            if not (values % 1).any():
                sizes[mark] = values.sum()
    # 15,000 is whole either way, but nobody writes 15 so.
    return max(sizes, key=sizes.__getitem__, default=None)


def _sums(figures: Candidate, parts: np.ndarray, whole: np.ndarray) -> tuple[float, float] | None:
    counted = Candidate(figures.table.take(parts | whole), figures.name)
    with suppress(CalibError):
        values = np.nan_to_num(_written_with(counted.table, _decimal([counted])).numbers(figures.name))
        return math.fsum(values[parts[parts | whole]]), math.fsum(values[whole[parts | whole]])
    return None


def _checked_against_sum(ages: Candidate, figures: Candidate) -> str:
    """Shows that no group was missed or counted twice."""
    if len(sums := [code for code in ages.categories if is_sum(code)]) != 1:
        return ""
    unknown = [code for code in ages.categories if re.fullmatch(r"(?i)unk(nown)?|not stated|unbekannt", code)]
    if not (both := _sums(figures, _rows_of(ages, all_ages(ages) + unknown), _rows_of(ages, sums))):
        return ""
    found, given = both
    if math.isclose(found, given, rel_tol=_ROUNDING):
        return f"all groups add up to the table's {sums[0]}"
    raise CalibError(
        f"The age groups in {ages.table.name} do not add up to its row {sums[0]!r}.",
        [f"under {figures.name!r} they add to {found:,.10g}, and that row has {given:,.10g}"],
        "See whether a group is missing, or the figures are no counts.",
    )
