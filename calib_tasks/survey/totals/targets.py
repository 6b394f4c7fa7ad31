"""The total for each column of a calibration, from margins that are made to count one population."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, Terms, parse_terms
from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import FREE, Column, Totals, figure
from calib_tasks.survey.totals.margins import Key, Margin, match_margins
from calib_tasks.survey.totals.sizes import AGREEMENT, Sizes
from calib_tasks.survey.totals.sums import Sums
from calib_tasks.tables import loose_key, match_codes

_LISTED = 8


@dataclass(frozen=True)
class Targets:
    """Of persons, or of households. `population` is the size that the count margins agree on.

    `keys` gives each spelling in the totals its key, and `free` has the keys of the codes without a target.
    """

    given: dict[Term, Margin]
    source: str
    sample: Sample
    population: float | None
    keys: dict[str, dict[str, int | str]]
    free: dict[str, set[int | str]]

    def margin(self, term: Term) -> Margin:
        """As given, or summed out of finer margins, which must then agree. Cells without a target go to the rest."""
        first, *others = (
            margin.summed_to(term) for margin in _sources(term, self.given, tuple(self.given), self.source)
        )
        for other in others:
            for key in first.cells.keys() | other.cells.keys():
                one, two = first.cells.get(key, 0.0), other.cells.get(key, 0.0)
                if not math.isclose(one, two, rel_tol=10 * AGREEMENT):
                    raise CalibError(
                        f"{self.source}: finer margins give different totals for {term}.",
                        [f"{first.column(key, self.sample)}: {figure(one)} and {figure(two)}"],
                        "Correct them, or give this margin's own rows.",
                    )
        cells = {key: total for key, total in first.cells.items() if not self.is_free(term, key)}
        if len(cells) == len(first.cells) or not (rest := math.fsum(cells.values())):
            return first
        return replace(first, cells=cells).scaled(first.sum / rest)

    def is_free(self, term: Term, key: Key) -> bool:
        return any(at in self.free.get(name, ()) for name, at in zip(term.factors, key, strict=True))

    def for_columns(
        self, columns: dict[Term, list[tuple[int, ...]]], soft: set[Term]
    ) -> tuple[Vector, list[tuple[Column, float]]]:
        """Each column's total; and the soft totals that have no column, since no respondent is in them."""
        totals: list[float] = []
        unmet: list[tuple[Column, float]] = []
        problems = Problems()
        for term, cells in columns.items():
            margin, observed = self.margin(term), set(cells)
            totals += [margin.cells.get(cell, 0.0) for cell in cells]
            empty = [
                (margin.column(key, self.sample), total)
                for key, total in margin.cells.items()
                if total and key not in observed
            ]
            if lacking := [
                margin.column(cell, self.sample) for cell in cells if cell not in margin.cells and cell != FREE
            ]:
                examples = [f"in the sample only: {_listed(lacking)}"]
                examples += [f"in the totals only: {_listed([column for column, _ in empty])}"] if empty else []
                problem = f"{self.source} has no total for {counted(len(lacking), 'category', 'categories')} of {term}."
                advice = "Use the sample's codes in the totals, and give every category a row."
                advice += " A code such as a refusal, which has no total, goes under `free`."
                problems.add(CalibError(problem, examples, advice + self.sample.quantity_hint(term.factors)))
            elif empty and term not in soft:
                advice = "Merge each with a neighbouring category, in the sample and the totals"
                advice += ", or set `min_respondents: 1`." if len(term.factors) > 1 else "."
                advice += " Leave out rows that are sums, or outside the survey, with `where`."
                advice += self.sample.quantity_hint(term.factors)
                problem = (
                    f"{self.source}: {counted(len(empty), 'category', 'categories')} of {term} with a total but "
                    "no respondent."
                )
                problems.add(CalibError(problem, (f"{column}: {figure(total)}" for column, total in empty), advice))
            unmet += empty
        problems.raise_if_any()
        return np.array(totals), unmet


def read_targets(
    totals: Totals, spec: Calibrate, sample: Sample, respondents: int, expected: float | None
) -> tuple[Targets, Targets]:
    """Of persons and of households. `expected` is the population that the design weights stand for, if any."""
    persons, households = (parse_terms(text) if text else () for text in (spec.terms, spec.household_terms))
    needed = [name for term in spec.known_terms for name in term.factors]
    rounded = bool(spec.shares_of or spec.rescale_to or spec.shares_within)
    margins, keys = match_margins(totals, sample, needed, rounded)
    if spec.rescale_to is not None:
        persons += parse_terms(spec.rescale_to)
    if spec.shares_within is not None:
        persons += (Term((spec.shares_within,)),)
        if persons[-1] not in margins:
            problem = f"{totals.source} has no sizes for {spec.shares_within}, within which the shares lie."
            raise CalibError(problem, advice=f"Add rows with only {spec.shares_within} filled in.")
    # The persons have first claim on all but the households' own rows.
    of_persons = _used(persons, {term: m for term, m in margins.items() if term not in households}, totals.source)
    of_households = _used(households, {term: m for term, m in margins.items() if term not in of_persons}, totals.source)
    if Term() in margins and Term() not in of_households and any(not term.numbers for term in of_persons):
        of_persons[Term()] = margins[Term()]
    sums = Sums(totals, sample, [*needed, *filter(None, [spec.shares_within])], expected)
    of_persons, of_households = (
        {(found := sums.checked(m)).term: found for m in used.values()} for used in (of_persons, of_households)
    )
    totals.notices += sums.on_weighted_cells()
    sizes = Sizes(spec, totals, sample, respondents if spec.shares_of == "respondents" else spec.shares_of)
    of_persons, population, factor = sizes.of_persons(of_persons)
    of_households = sizes.of_households(of_households, factor, population) if households else {}
    free = {
        name: _free_keys(name, codes, keys.get(name, {}), sample, totals) for name, codes in (spec.free or {}).items()
    }
    sample.notices += totals.notices
    targets = Targets(of_persons, totals.source, sample, population, keys, free)
    return targets, replace(targets, given=of_households, population=None)


def _used(terms: Terms, margins: dict[Term, Margin], source: str) -> dict[Term, Margin]:
    used, problems = dict[Term, Margin](), Problems()
    for term in terms:
        with problems.collecting():
            used |= {margin.term: margin for margin in _sources(term, margins, terms, source)}
    problems.raise_if_any()
    return used


def _free_keys(
    name: str, codes: tuple[str, ...], keys: dict[str, int | str], sample: Sample, totals: Totals
) -> set[int | str]:
    """The totals may have such a code although no unit does."""
    positions, notices = match_codes(list(filter(None, codes)), sample.codes(name), f"`free`, {name}")
    totals.notices += notices
    words, labels = set(map(loose_key, codes)), totals.labels.get(name, {})
    spelt = (key for code, key in keys.items() if {loose_key(code), loose_key(labels.get(code, code))} & words)
    return {*positions.values(), *spelt, *([-1] if "" in codes else [])}


def _sources(term: Term, margins: dict[Term, Margin], terms: Terms, source: str) -> list[Margin]:
    if term in margins:
        return [margins[term]]
    finer = [margin for margin in margins.values() if margin.term.spans(term)]
    if not finer:
        rows = f"rows with {' and '.join(term.factors)} filled in" if term.factors else "a row blank in every variable"
        advice = f"Add {rows}" + (f", and {' × '.join(term.numbers)} under `of`." if term.numbers else ".")
        if len(term.factors) == 1 and Term(numbers=term.factors) in margins:
            advice = f"For the quantity's total, write num({term.factors[0]})."
        examples = [f"it has: {_listed(list(margins))}"] if margins else []
        raise CalibError(f"{source} has no totals for {term}.", examples, advice)
    return [margin for margin in finer if margin.term in terms] or finer


def _listed(items: list) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return "; ".join(map(str, items[:_LISTED])) + more
