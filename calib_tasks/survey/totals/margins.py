"""Totals keyed by the sample's own codes."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.terms import Term
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Column, Entry, Totals, figure
from calib_tasks.tables import loose_key, match_codes

Key = tuple[int | str, ...]
SUM_LABEL = re.compile(
    r"(grand |sub-?)?tot(als?|aal|ale|alt|aux)\b.*|.* total|all( \w+)?|both sexes|sum|summe|summa|(ins)?gesamt"
    r"|ensemble|razem|ogółem|celkem|yhteensä|i alt|всего|итого|合計|合计|总计|総数|계"
)


@dataclass(frozen=True)
class Margin:
    """For each factor, a key has a position among the sample's codes, or a spelling that the sample lacks."""

    term: Term
    cells: dict[Key, float]
    percent: bool = False

    @property
    def sum(self) -> float:
        return math.fsum(self.cells.values())

    def summed_to(self, term: Term) -> "Margin":
        kept = [self.term.factors.index(name) for name in term.factors]
        cells: dict[Key, float] = defaultdict(float)
        for key, total in self.cells.items():
            cells[tuple(key[position] for position in kept)] += total
        return Margin(term, dict(cells), self.percent)

    def by(self, name: str) -> dict[int | str, float]:
        return {key[0]: total for key, total in self.summed_to(Term((name,), self.term.numbers)).cells.items()}

    def scaled(self, factor: float) -> "Margin":
        return replace(self, cells={key: total * factor for key, total in self.cells.items()})

    def column(self, key: Key, sample: Sample) -> Column:
        pairs = zip(self.term.factors, key, strict=True)
        return Column(
            self.term, tuple(at if isinstance(at, str) else sample.codes(name).shown(at) for name, at in pairs)
        )


def match_margins(
    totals: Totals, sample: Sample, needed: list[str], rounded: bool
) -> tuple[dict[Term, Margin], dict[str, dict[str, int | str]]]:
    """Also each spelling's key. `needed` are the terms' variables. `rounded` lets a `Total` row be off by rounding."""
    keys = {
        name: _keys(totals, sample, name, list(given), name in needed) for name, given in totals.spellings().items()
    }
    margins, problems = {}, Problems()
    for term, entries in _without_notes(totals, sample, needed).items():
        with problems.collecting():
            keyed = [
                (tuple(keys[name][code] for name, code in zip(term.factors, entry.codes, strict=True)), entry)
                for entry in entries
            ]
            margin = _margin(term, keyed, totals, sample, rounded)
            margins[margin.term] = margin
    problems.raise_if_any()
    return margins, keys


def _keys(totals: Totals, sample: Sample, name: str, given: list[str], needed: bool) -> dict[str, int | str]:
    keys: dict[str, int | str] = {code: code.strip() for code in given}
    if not needed:
        return keys
    codes, where, labels = sample.codes(name), f"{totals.source}, {name}", totals.labels.get(name, {})
    positions, notices = match_codes(given, codes, where)
    if (
        labels
        and codes.labels
        and any(loose_key(labels.get(code, code)) != loose_key(codes.shown(at)) for code, at in positions.items())
    ):
        text = f"{where}: matched by code, though the value labels differ from the sample's."
        notices.append(WarningNotice("labels-differ", text))
    if labels and not positions:
        by_label, notices = match_codes(list(labels.values()), codes, where)
        positions = {code: by_label[label] for code, label in labels.items() if label in by_label}
        notices.append(f"{where}: the frame's value labels were matched to the sample's codes.")
    totals.notices += notices
    return keys | positions


def _without_notes(totals: Totals, sample: Sample, needed: list[str]) -> dict[Term, list[Entry]]:
    """A column that the sample lacks, and that tells no two rows apart, is a note and no variable."""
    pooled: dict[Term, list[Term]] = defaultdict(list)
    for term in totals.margins:
        factors = tuple(name for name in term.factors if name in needed or sample.has(name))
        pooled[Term(factors, term.numbers)].append(term)
    margins = dict(totals.margins)
    for known, terms in pooled.items():
        if terms == [known]:
            continue
        entries = [
            replace(entry, codes=tuple(entry.codes[term.factors.index(name)] for name in known.factors))
            for term in terms
            for entry in totals.margins[term]
        ]
        if known.factors and len({entry.codes for entry in entries}) == len(entries):
            margins = {term: rows for term, rows in margins.items() if term not in terms} | {known: entries}
    return margins


def _margin(term: Term, keyed: list[tuple[Key, Entry]], totals: Totals, sample: Sample, rounded: bool) -> Margin:
    def sums_over(key: Key) -> set[int]:
        return {
            position for position, at in enumerate(key) if isinstance(at, str) and SUM_LABEL.fullmatch(loose_key(at))
        }

    rows = [(key, entry) for key, entry in keyed if not sums_over(key)]
    if not rows and len(keyed) == 1 and len(sums_over(keyed[0][0])) == len(term.factors):
        return Margin(Term(numbers=term.numbers), {(): keyed[0][1].total}, keyed[0][1].percent)
    margin = Margin(term, {}, any(entry.percent for _, entry in keyed))
    repeated = []
    for key, entry in rows or keyed:
        if key in margin.cells and (key or entry.total != margin.cells[key]):
            repeated.append(f"{margin.column(key, sample)} ({entry.place})")
        margin.cells[key] = entry.total
    if repeated:
        title = "the whole population" if term == Term() else term
        raise CalibError(
            f"{totals.source}: {counted(len(repeated), 'total')} of {title} given twice.",
            repeated,
            _advice_on_repeats(term, totals),
        )
    if not term.numbers and (negative := [(key, entry) for key, entry in rows if entry.total < 0]):
        examples = (f"{margin.column(key, sample)} ({entry.place}): {figure(entry.total)}" for key, entry in negative)
        raise CalibError(
            f"{totals.source}: a count of {term} is negative.", examples, "Correct it, or name the quantity under `of`."
        )
    summed: dict[Term, Margin] = {}
    for key, entry in keyed if rows else ():
        if over := sums_over(key):
            coarser = Term(
                tuple(name for position, name in enumerate(term.factors) if position not in over), term.numbers
            )
            if coarser not in summed:
                summed[coarser] = margin.summed_to(coarser)
            found = summed[coarser].cells.get(tuple(at for position, at in enumerate(key) if position not in over), 0.0)
            # A spreadsheet's last row may also sum the whole column, across margins.
            sums = found, totals.column_sum - entry.total
            if not any(math.isclose(whole, entry.total, rel_tol=0.01 if rounded else 1e-9) for whole in sums):
                raise CalibError(
                    f"{totals.source}: a row of {term} is labelled like a sum, but is not the sum of the others.",
                    [
                        f"{margin.column(key, sample)} ({entry.place}): {figure(entry.total)}; the others add to "
                        f"{figure(found)}"
                    ],
                    "Correct the figures, or remove the row.",
                )
            totals.notices.append(f"{totals.source}: rows that sum up {term} were skipped.")
            totals.with_sums |= {term.factors[position] for position in over}
    return margin


def _advice_on_repeats(term: Term, totals: Totals) -> str:
    finer = (other for other in totals.margins if other != term and other.spans(term))
    if not term.factors and not term.numbers:
        return "These rows have no category. Give the table a column for each variable, and fill it in."
    if blank := next((name for other in finer for name in other.factors if name not in term.factors), None):
        return f"{blank!r} is blank in these rows. If a label stands for the rows below it too, write it in each."
    return "Keep one row for each, by `where` if the table holds several years or places."
