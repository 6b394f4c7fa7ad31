"""A declared column, made from the table so far."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from calib_tasks.errors import CalibError, counted
from calib_tasks.expressions import Expression, parse_expression
from calib_tasks.expressions.spans import require_uncut
from calib_tasks.expressions.tree import Call, Choice, Node, Number, kind_of
from calib_tasks.expressions.tree import Column as Reference
from calib_tasks.expressions.variables import filled
from calib_tasks.notices import WarningNotice
from calib_tasks.preparation.prepared import Part, PreparedTable
from calib_tasks.recipe.columns import Column
from calib_tasks.tables import Codes, loose_key, match_codes, merge_spellings, natural_key, parse_number
from calib_tasks.tables.cells import EXACT_INTEGERS, TEXT, as_typed
from calib_tasks.tables.numerals import looks_numeric
from calib_tasks.tables.spellings import TRUTHS


def with_columns(table: PreparedTable, declared: Mapping[str, Column], variables: Mapping[str, str]) -> PreparedTable:
    for name, column in declared.items():
        part = _Making(table, name, column, variables).part()
        if column.source is None:
            table = table if (own := table.find(name)) == name else table.without([own or name])
        table = table.with_parts({name: part})
    return table


def renamed_column(table: PreparedTable, name: str, column: Column, variables: Mapping[str, str]) -> str | None:
    """The column that it starts from, unless it is computed. A file's own name wins over reading it as arithmetic."""
    if column.source is None:
        return name
    text, expression = filled(column.source, variables), column.expression
    if expression is not None and isinstance(expression.tree, Reference):
        return filled(expression.tree.name, variables)
    is_constant = expression is not None and not expression.columns
    return text if expression is None or (not is_constant and table.find(text)) else None


class _Making:
    def __init__(self, table: PreparedTable, name: str, column: Column, variables: Mapping[str, str]) -> None:
        self._table, self._name, self._column, self._variables = table, name, column, variables
        self._place = f"{table.name}, columns.{name}"

    def part(self) -> Part:
        column, part = self._column, self._source()
        label = column.label or part.label
        if column.missing_codes:
            part = self._without(part, column.missing_codes)
        if column.regroups:
            part = replace(self._banded(part) if column.bands else self._recoded(part), origin=part.origin or part)
        if column.fill is not None:
            part = replace(self._filled(part, column.fill), origin=part.origin)
        if column.order:
            part = replace(self._ordered(part, column.order), origin=part.origin)
        return replace(part, label=label)

    def _source(self) -> Part:
        table, text, expression = self._table, self._column.source, self._column.expression
        if (name := renamed_column(table, self._name, self._column, self._variables)) is None:
            assert expression is not None
            if isinstance(expression.tree, Number) and expression.tree.text in table.columns:
                raise CalibError(
                    f"{self._place}: {text} is a number, and also the name of a column.",
                    advice=f"Write '`{text}`' for the column, or {text} + 0 for the number.",
                )
            return self._computed(expression)
        try:
            return table.part(name)
        except CalibError as absent:
            try:
                parse_expression(text or "1")
            except CalibError as unread:
                raise absent.within(f"{self._place} is neither a column nor an expression. {unread}") from None
            raise absent.within(f"{self._place}:") from None

    def _computed(self, expression: Expression) -> Part:
        arguments = self._table, self._variables, self._place
        kind = kind_of(expression.tree)
        if kind == "numbers" or (kind == "either" and self._holds_quantities(expression.tree)):
            values = expression.numbers(*arguments)
            read = expression.numbered(self._table, values, self._variables, self._place)
            numbered = self._coded(read.index, read.values) if read else None
            return replace(self._table.made(self._name, pd.Series(values)), numbered=numbered)
        codes = expression.codes(*arguments)
        if kind == "either" and _can_be_numbers(codes):
            with suppress(CalibError):
                return self._table.made(self._name, pd.Series(expression.numbers(*arguments)), codes.labels)
        return self._coded(codes.index, codes.values, codes.labels)

    def _holds_quantities(self, node: Node) -> bool:
        """Spares columns of plain numbers the listing of their distinct values."""
        if isinstance(node, Choice):
            return self._holds_quantities(node.then) and self._holds_quantities(node.otherwise)
        if not isinstance(node, Reference):
            return True
        part = self._table.part(filled(node.name, self._variables))
        return _is_quantity(part) and not part.value_labels

    def _coded(self, index: np.ndarray, values: Sequence[str], labels: Mapping[str, str] | None = None) -> Part:
        cells = pd.Series(pd.Categorical.from_codes(index, pd.Index(list(values), dtype=TEXT)))
        return self._table.made(self._name, cells, labels)

    def _matched(self, spellings: Sequence[str], codes: Codes) -> dict[str, str]:
        """Each spelling's code. A code counts that has a value label, also if no row has it."""
        known = list(dict.fromkeys([*codes.values, *codes.labels]))
        positions, notices = match_codes(spellings, Codes(codes.index, known, codes.labels), self._place)
        self._table.note(*notices)
        return {spelling: known[position] for spelling, position in positions.items()}

    def _merged(self, part: Part, declared: Sequence[str]) -> Codes:
        codes, notices = merge_spellings(part.codes(), declared, self._place)
        self._table.note(*notices)
        return codes

    def _warn_of(self, unknown: Sequence[str], key: str) -> None:
        if unknown:
            text = f"{self._place}: no row has {' or '.join(map(repr, unknown[:5]))}, which `{key}` lists."
            self._table.note(WarningNotice("unknown-code", f"{text} Check the spelling."))

    def _blanks(self, part: Part) -> np.ndarray:
        """As `missing(x)` tells them."""
        test = Expression("", Call("missing", (Reference(part.key),)))
        return test.verdicts(part.table, place=self._place).holds

    def _without(self, part: Part, spellings: Sequence[str]) -> Part:
        matched: dict[str, str] = {}
        # Listing a quantity's distinct values would take long, and numbers are matched without it.
        if part.value_labels or part.cells.dtype.kind not in "iuf" or not all(map(looks_numeric, spellings)):
            matched = self._matched(spellings, self._merged(part, spellings))
        # That nobody gave the code 99 this time is no surprise, but a word may be misspelt.
        words = [code for code in spellings if code.strip() and not looks_numeric(code)]
        self._warn_of([word for word in words if word not in matched], "missing_codes")
        codes = [matched.get(spelling, spelling) for spelling in spellings]
        order = part.order and [code for code in part.order if code not in codes]
        return replace(part, table=replace(part.table, missing_codes=(*part.table.missing_codes, *codes)), order=order)

    def _banded(self, part: Part) -> Part:
        edges, names = self._column.edges, self._column.band_names
        values = as_typed(part.numbers(), edges)
        self._table.note(*part.table.doubts_on_amounts(part.key, values >= edges[0]))
        if part.numbered is not None:
            read = part.numbered.codes()
            require_uncut(Codes(np.where(np.isnan(values), -1, read.index), read.values), edges, self._place)
        index = np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right") - 1)
        return replace(self._coded(index, names), order=names)

    def _recoded(self, part: Part) -> Part:
        recode, others = self._column.recode or {}, self._column.others
        categories = {spelling: category for category, spellings in recode.items() for spelling in spellings}
        blank = categories.pop("", None)
        codes = self._merged(part, list(categories))
        matched = self._matched(list(categories), codes)
        becomes: dict[str, str] = {}
        for spelling, code in matched.items():
            if becomes.setdefault(code, categories[spelling]) != categories[spelling]:
                raise CalibError(f"{self._place}: `recode` lists {spelling!r} under two categories, in two spellings.")
        unlisted = [code for code in codes.values if code not in becomes]
        if unlisted and others != "refuse":
            self._warn_of([spelling for spelling in categories if spelling not in matched], "recode")
        order, labels = list(recode), {}
        if others == "keep":
            # A category that is a code already, or the label of one that stays, is that code.
            same = self._matched(order, codes)
            same = {name: code for name, code in same.items() if code in unlisted or loose_key(name) == loose_key(code)}
            becomes = {code: same.get(name, name) for code, name in becomes.items()} | {code: code for code in unlisted}
            blank = blank and same.get(blank, blank)
            labels = {code: codes.labels[code] for code in {*unlisted, *same.values()} & codes.labels.keys()}
            former = part.listed or sorted(codes.values, key=natural_key)
            order = [*(becomes.get(code, code) for code in former), *(same.get(name, name) for name in order)]
            order = list(dict.fromkeys(order))
        positions = {category: position for position, category in enumerate(order)}
        by_code = [positions[becomes[code]] if code in becomes else -1 for code in codes.values]
        index = np.array([*by_code, positions[blank] if blank else -1])[codes.index]
        if unlisted and others == "refuse":
            unplaced = (index < 0) & (codes.index >= 0)
            advice = "List each under a category, or set `others` to keep or missing."
            self._require_none(codes, unplaced & ~self._blanks(part), "recode", advice)
            index[unplaced] = positions[blank] if blank else -1
        return replace(self._coded(index, order, labels), order=order)

    def _filled(self, part: Part, spelling: str) -> Part:
        blanks, labels = self._blanks(part), part.value_labels
        by_label = {loose_key(label): code for code, label in labels.items()}
        code = spelling if spelling in labels else by_label.get(loose_key(spelling), spelling)
        if part.cells.dtype.kind in "iuf":
            code = TRUTHS.get(loose_key(code), code)
        if part.listed is None and not labels and looks_numeric(code):
            with suppress(CalibError):
                numbers = np.where(blanks, parse_number(code), part.numbers())
                if _is_quantity(part) or _can_be_numbers(part.codes()):
                    return self._table.made(self._name, pd.Series(numbers))
        codes = part.codes()
        code = self._matched([code], codes).get(code, code)
        values = list(dict.fromkeys([*codes.values, code]))
        order = (listed := part.listed) and list(dict.fromkeys([*listed, code]))
        return replace(self._coded(np.where(blanks, values.index(code), codes.index), values, labels), order=order)

    def _ordered(self, part: Part, spellings: Sequence[str]) -> Part:
        codes = self._merged(part, spellings)
        matched = self._matched(spellings, codes)
        order = list(dict.fromkeys(matched.get(spelling, spelling) for spelling in spellings))
        positions = {code: position for position, code in enumerate(order)}
        index = np.array([*(positions.get(code, -1) for code in codes.values), -1])[codes.index]
        if (unplaced := (index < 0) & (codes.index >= 0)).any():
            advice = "List each under `order`, or under `missing_codes` if it is no answer."
            self._require_none(codes, unplaced & ~self._blanks(part), "order", advice)
        return replace(self._coded(index, order, codes.labels), order=order)

    def _require_none(self, codes: Codes, unlisted: np.ndarray, key: str, advice: str) -> None:
        found, counts = np.unique(codes.index[unlisted], return_counts=True)
        if len(found):
            examples = (
                f"{codes.shown(at)!r}: {counted(int(rows), 'row')}" for at, rows in zip(found, counts, strict=True)
            )
            problem = f"{self._place} has {counted(len(found), 'code')} that `{key}` does not list."
            raise CalibError(problem, examples, advice)


def _is_quantity(part: Part) -> bool:
    cells = part.cells
    return cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and not (cells.abs() >= EXACT_INTEGERS).any())


def _can_be_numbers(codes: Codes) -> bool:
    """Neither `01` nor a code of 16 digits would stay the same."""
    return not any(
        (code[:1] == "0" and code[1:2].isdigit()) or (len(code) > 15 and code.isdigit()) for code in codes.values
    )
