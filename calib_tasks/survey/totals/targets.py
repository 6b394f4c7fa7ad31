"""The total for each column of a calibration, from margins that are made to count one population."""

import math
from dataclasses import dataclass

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, Terms, parse_terms
from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Column, Totals, figure
from calib_tasks.survey.totals.margins import Margin, match_margins
from calib_tasks.tables import match_codes

_AGREEMENT = 1e-9
_ROUNDED_SHARES = 0.02
_LISTED = 8


@dataclass(frozen=True)
class Targets:
    """`population` is the size that the count margins agree on."""

    given: dict[Term, Margin]
    source: str
    sample: Sample
    population: float | None

    @staticmethod
    def of(totals: Totals, spec: Calibrate, sample: Sample) -> "Targets":
        terms = parse_terms(spec.terms or "1")
        needed = [name for term in terms for name in term.factors]
        margins = match_margins(totals, sample, needed, rounded=bool(spec.shares_of or spec.rescale_to))
        reference = parse_terms(spec.rescale_to)[0] if spec.rescale_to else None
        problems = Problems()
        used: dict[Term, Margin] = {}
        for term in (*terms, *([reference] if reference else [])):
            with problems.collecting():
                used |= {margin.term: margin for margin in _sources(term, margins, terms, totals.source)}
        problems.raise_if_any()
        if Term() in margins and any(not term.numbers for term in used):
            used[Term()] = margins[Term()]
        counts = {term: _as_counts(margin, spec, totals) for term, margin in used.items() if not term.numbers}
        population = _population(counts, reference, spec, totals)
        used |= {term: margin.scaled(population / margin.sum) for term, margin in counts.items() if population}
        if percent := [term for term in used if term.numbers and used[term].percent]:
            raise CalibError(
                f"{totals.source}: the total of {percent[0]} is a percentage.", advice="Give a quantity's sum."
            )
        targets = Targets(used, totals.source, sample, population)
        sample.notices += totals.notices + targets.notices_on_summing(terms)
        return targets

    def margin(self, term: Term) -> Margin:
        """As given, or summed out of finer margins, which must then agree."""
        first, *others = (
            margin.summed_to(term) for margin in _sources(term, self.given, tuple(self.given), self.source)
        )
        for other in others:
            for key in first.cells.keys() | other.cells.keys():
                one, two = first.cells.get(key, 0.0), other.cells.get(key, 0.0)
                if not math.isclose(one, two, rel_tol=10 * _AGREEMENT):
                    raise CalibError(
                        f"{self.source}: finer margins give different totals for {term}.",
                        [f"{first.column(key, self.sample)}: {figure(one)} and {figure(two)}"],
                        "Correct them, or give this margin's own rows.",
                    )
        return first

    def for_columns(
        self, columns: dict[Term, list[tuple[int, ...]]], soft: set[Term]
    ) -> tuple[Vector, list[tuple[Column, float]]]:
        """Each column's total; and the soft totals that have no column, since no respondent is in them."""
        totals: list[float] = []
        unmet: list[tuple[Column, float]] = []
        problems = Problems()
        for term, cells in columns.items():
            margin, observed = self.margin(term), set(cells)
            totals += [margin.cells.get(cell, np.nan) for cell in cells]
            empty = [
                (margin.column(key, self.sample), total)
                for key, total in margin.cells.items()
                if total and key not in observed
            ]
            if lacking := [margin.column(cell, self.sample) for cell in cells if cell not in margin.cells]:
                examples = [f"in the sample only: {_listed(lacking)}"]
                examples += [f"in the totals only: {_listed([column for column, _ in empty])}"] if empty else []
                problem = f"{self.source} has no total for {counted(len(lacking), 'category', 'categories')} of {term}."
                advice = "Use the sample's codes in the totals, and give every category a row."
                problems.add(CalibError(problem, examples, advice + self.sample.quantity_hint(term.factors)))
            elif empty and term not in soft:
                advice = "Merge each with a neighbouring category, in the sample and the totals"
                advice += ", or set `min_respondents: 1`." if len(term.factors) > 1 else "."
                advice += self.sample.quantity_hint(term.factors)
                problem = (
                    f"{self.source}: {counted(len(empty), 'category', 'categories')} of {term} with a total but "
                    "no respondent."
                )
                problems.add(CalibError(problem, (f"{column}: {figure(total)}" for column, total in empty), advice))
            unmet += empty
        problems.raise_if_any()
        return np.array(totals), unmet

    def notices_on_summing(self, terms: Terms) -> list[str]:
        """Summing over a column is wrong if it holds years, or if the margin leaves categories out."""
        notices, named = [], {name for term in terms for name in term.factors}
        for margin in self.given.values():
            for position, name in enumerate(margin.term.factors):
                if name in named:
                    continue
                given = sorted({str(key[position]) for key in margin.cells})
                if not self.sample.table.find(name):
                    notices += [f"{self.source}: totals were summed over {name!r}, which the sample lacks."] * (
                        len(given) > 1
                    )
                    continue
                codes = self.sample.codes(name)
                if len(set(match_codes(given, codes, self.source)[0].values())) < len(codes.values):
                    notices.append(
                        f"{self.source}: totals were summed over {name!r}, though some of the sample's codes "
                        "have no row."
                    )
        return notices


def _sources(term: Term, margins: dict[Term, Margin], terms: Terms, source: str) -> list[Margin]:
    if term in margins:
        return [margins[term]]
    finer = [margin for margin in margins.values() if margin.term.spans(term)]
    if not finer:
        rows = f"rows with {' and '.join(term.factors)} filled in" if term.factors else "a row blank in every variable"
        advice = f"Add {rows}" + (f", and {' × '.join(term.numbers)} under `of`." if term.numbers else ".")
        if len(term.factors) == 1 and Term(numbers=term.factors) in margins:
            advice = f"For the quantity's total, write num({term.factors[0]})."
        raise CalibError(f"{source} has no totals for {term}.", [f"it has: {_listed(list(margins))}"], advice)
    return [margin for margin in finer if margin.term in terms] or finer


def _as_counts(margin: Margin, spec: Calibrate, totals: Totals) -> Margin:
    size, whole = spec.shares_of, margin.sum
    if whole <= 0:
        raise CalibError(f"{totals.source}: the counts of {margin.term} add to 0.", advice="Fill in the totals.")
    if size is None:
        if margin.percent and spec.rescale_to is None:
            advice = "Set `shares_of` to the population size, or give counts."
            raise CalibError(f"{totals.source}: the totals of {margin.term} are percentages (shares).", advice=advice)
        return margin
    if not spec.rescale_to and not any(
        math.isclose(whole, full, rel_tol=_ROUNDED_SHARES) for full in ((1,) if margin.percent else (1, 100))
    ):
        if math.isclose(whole, size, rel_tol=_AGREEMENT):
            return margin
        problem = f"{totals.source}: the shares of {margin.term} add to {figure(whole)}, not to 1 or 100."
        raise CalibError(problem, advice="Correct them, or leave out `shares_of` if they are counts.")
    if not any(math.isclose(whole, full, rel_tol=_AGREEMENT) for full in (1, 100, size)):
        totals.notices.append(
            f"{totals.source}: the shares of {margin.term} add to {figure(whole)}, and were scaled to the whole."
        )
    return margin.scaled(size / whole)


def _population(counts: dict[Term, Margin], reference: Term | None, spec: Calibrate, totals: Totals) -> float | None:
    if not counts:
        if unused := spec.given("shares_of", "rescale_to"):
            raise CalibError(
                f"{totals.source}: `{unused[0]}` has no margin of counts to act on.", advice="Leave it out."
            )
        return None
    sums = {("the population size" if term == Term() else str(term)): margin.sum for term, margin in counts.items()}
    examples = [f"{name:<{max(map(len, sums))}}  {figure(whole)}" for name, whole in sums.items()]
    chosen = list(counts.values()) if reference is None else _sources(reference, counts, (), totals.source)
    population = chosen[0].sum
    if not all(math.isclose(margin.sum, population, rel_tol=_AGREEMENT) for margin in chosen):
        largest = max(chosen, key=lambda margin: margin.sum)
        advice = f"Correct the file, or set `rescale_to: {largest.term}` to scale the others to it."
        if any(
            math.isclose(whole, full, rel_tol=_ROUNDED_SHARES) and largest.sum > 2 * full
            for whole in sums.values()
            for full in (1, 100)
        ):
            advice = f"One seems to be in shares. {advice} If all are shares, set `shares_of`."
        raise CalibError(f"{totals.source}: the margins count different populations.", examples, advice)
    if reference is not None and chosen[0].percent and spec.shares_of is None:
        raise CalibError(
            f"{totals.source}: `rescale_to` names percentages (shares).",
            advice="Set `shares_of` to the population size.",
        )
    for name, whole in sums.items():
        if not math.isclose(whole, population, rel_tol=_AGREEMENT):
            totals.notices.append(f"{totals.source}: {name} was scaled from {figure(whole)} to {figure(population)}.")
    if spec.shares_of is None and math.isclose(population, 1):
        totals.notices.append(
            f"{totals.source}: the totals add to 1, and so do the weights. `shares_of` gives a population size."
        )
    return population


def _listed(items: list) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return "; ".join(map(str, items[:_LISTED])) + more
