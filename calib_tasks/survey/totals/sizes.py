"""Margins of counts, shares and percentages, made to count one population."""

import math
from dataclasses import dataclass, replace

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, parse_terms
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Totals, figure
from calib_tasks.survey.totals.margins import Margin

AGREEMENT = 1e-9
_ROUNDED_SHARES = 0.02
# Margins of two sources or dates differ by less than this. Those of persons and of households differ by more.
_SAME_POPULATION = 0.1
_LARGEST_MEAN_HOUSEHOLD = 15

Margins = dict[Term, Margin]


@dataclass(frozen=True)
class Sizes:
    """`size` is the number that `shares_of` stands for."""

    spec: Calibrate
    totals: Totals
    sample: Sample
    size: float | None

    def of_persons(self, margins: Margins) -> tuple[Margins, float | None, float]:
        """The margins, the population that they count, and the factor by which counts were scaled to `shares_of`."""
        if percent := [term for term in margins if term.numbers and margins[term].percent]:
            raise self._refusal(f"the total of {percent[0]} is a percentage", "Give a quantity's sum.")
        counts = {term: margin for term, margin in margins.items() if not term.numbers}
        if self.spec.shares_within is not None:
            counts = self._from_groups(counts, self.spec.shares_within)
        for margin in counts.values():
            if margin.sum <= 0:
                raise self._refusal(f"the counts of {margin.term} add to 0", "Fill in the totals.")
            self._doubt_groups(margin, counts)
        frame, factor = self.totals.frame, 1.0
        if frame is None and not counts and (unused := self.spec.given("shares_of", "rescale_to")):
            raise self._refusal(f"`{unused[0]}` has no margin of counts to act on", "Leave it out.")
        if frame is None and not self._are_counts(counts):
            counts = {term: self._as_counts(margin) for term, margin in counts.items()}
            if self.spec.shares_of == "respondents" and len(counts) < len(margins):
                raise self._refusal("a quantity's total cannot follow shares to `respondents`", "Give counts.")
        elif self.size is not None:
            factor = self.size / (frame.weights.sum() if frame else self._population(counts))
        population = self._population(counts) if counts else None
        margins = margins | {
            term: margin.scaled(population / margin.sum) for term, margin in counts.items() if population
        }
        return (
            {term: margin.scaled(factor) for term, margin in margins.items()},
            population and population * factor,
            factor,
        )

    def of_households(self, margins: Margins, factor: float, persons: float | None) -> Margins:
        counts = {term: margin for term, margin in margins.items() if not term.numbers}
        scaled_shares = self.spec.shares_of == "respondents" and factor == 1
        sums = [margin.sum for margin in counts.values() if persons and self.totals.frame is None]
        persons = (persons or 0) / factor
        if more := [whole for whole in sums if whole > persons * (1 + AGREEMENT)]:
            problem = f"it counts {figure(more[0])} households, but only {figure(persons)} persons"
            raise self._refusal(problem, "Give counts of both in one unit, with the persons' margins under `terms`.")
        like_shares = any(is_whole(whole) and persons > _LARGEST_MEAN_HOUSEHOLD * whole for whole in sums)
        if scaled_shares or like_shares or any(margin.percent for margin in margins.values()):
            raise self._refusal("shares do not tell the number of households", "Give counts of households and persons.")
        if counts:
            self._require_agreement(counts, list(counts.values()), "Correct the totals of households.")
        return {term: margin.scaled(factor) for term, margin in margins.items()}

    def _are_counts(self, counts: Margins) -> bool:
        """For weights that average 1, a table of counts is as good as its shares."""
        return self.spec.shares_of == "respondents" and not any(
            margin.percent or is_whole(margin.sum) for margin in counts.values()
        )

    def _from_groups(self, counts: Margins, name: str) -> Margins:
        if len(crossed := {term: margin for term, margin in counts.items() if name in term.factors}) < 2:
            raise self._refusal(f"no margin of the terms is crossed with {name}", "Leave out `shares_within`.")
        own = crossed.pop(Term((name,)))
        sizes = own.by(name)
        for term, margin in crossed.items():
            wholes, at = margin.by(name), margin.term.factors.index(name)
            unfit = [
                f"{own.column((group,), self.sample)}: {figure(wholes.get(group, 0))} of {figure(sizes.get(group, 0))}"
                for group in wholes | sizes
                if group not in sizes
                or not (is_whole(whole := wholes.get(group, 0)) or math.isclose(whole, sizes[group], rel_tol=AGREEMENT))
            ]
            if unfit:
                problem = f"{self.totals.source}: the shares of {term} do not add to 1 or 100 within each {name}."
                raise CalibError(problem, unfit, f"Correct them, and give each {name} its size in a row of its own.")
            cells = {key: total and total * sizes[key[at]] / wholes[key[at]] for key, total in margin.cells.items()}
            counts = counts | {term: replace(margin, cells=cells, percent=own.percent)}
        return counts

    def _doubt_groups(self, margin: Margin, counts: Margins) -> None:
        """Read as counts, percentages within groups make all groups equally large."""
        if self.totals.frame is not None or len(margin.term.factors) < 2:
            return
        for name in margin.term.factors:
            wholes = [whole for whole in margin.by(name).values() if whole]
            if name == self.spec.shares_within or len(wholes) < 2 or not all(map(is_whole, wholes)):
                continue
            problem = f"the totals of {margin.term} add to {figure(round(wholes[0]))} within each {name}"
            advice = (
                f"If they are shares within it, give each {name} its size in a row, and set `shares_within: {name}`."
            )
            sizes = [size for size in own.cells.values() if size] if (own := counts.get(Term((name,)))) else []
            if sizes and max(sizes) <= (1 + 2 * _ROUNDED_SHARES) * min(sizes):
                return
            disagrees = any(not math.isclose(other.sum, margin.sum, rel_tol=AGREEMENT) for other in counts.values())
            if self.sample.edition > editions.FIRST and (
                sizes or ((self.size or disagrees) and not self.spec.rescale_to)
            ):
                raise self._refusal(problem, advice)
            self.totals.notices.append(
                WarningNotice("shares-within-groups", f"{self.totals.source}: {problem}. {advice}")
            )
            return

    def _as_counts(self, margin: Margin) -> Margin:
        size, whole = self.size, margin.sum
        if size is None:
            if margin.percent and self.spec.rescale_to is None:
                advice = "Set `shares_of` to the population size, or to `respondents`; or give counts."
                raise self._refusal(f"the totals of {margin.term} are percentages (shares)", advice)
            return margin
        if not self.spec.rescale_to and not (is_whole(whole) and (whole < 2 or not margin.percent)):
            if math.isclose(whole, size, rel_tol=AGREEMENT):
                return margin
            problem = f"the shares of {margin.term} add to {figure(whole)}, not to 1 or 100"
            advice = "Correct them, or leave out `shares_of` if they are counts."
            advice += f" If they are right, as when rows were left out, `rescale_to: {margin.term}` scales them."
            raise self._refusal(problem, advice)
        if not any(math.isclose(whole, full, rel_tol=AGREEMENT) for full in (1, 100, size)):
            self.totals.notices.append(
                f"{self.totals.source}: the shares of {margin.term} add to {figure(whole)}, "
                "and were scaled to the whole."
            )
        return margin.scaled(size / whole)

    def _population(self, counts: Margins) -> float:
        source, chosen = self.totals.source, list(counts.values())
        if self.spec.rescale_to is not None:
            (reference,) = parse_terms(self.spec.rescale_to)
            chosen = [counts[reference]] if reference in counts else [m for m in chosen if m.term.spans(reference)]
        self._require_agreement(counts, chosen, _advice_on_sizes(chosen))
        if self.spec.rescale_to and chosen[0].percent and self.size is None:
            raise self._refusal("`rescale_to` names percentages (shares)", "Set `shares_of` to the population size.")
        population = chosen[0].sum
        for term, margin in counts.items():
            if not math.isclose(margin.sum, population, rel_tol=AGREEMENT):
                text = f"{source}: {_title(term)} was scaled from {figure(margin.sum)} to {figure(population)}."
                if not _same_population(margin.sum, population):
                    advice = "If it counts households, it belongs in `household_terms`; else check its coverage."
                    text = WarningNotice("totals-rescaled", f"{text} {advice}")
                self.totals.notices.append(text)
        if self.size is None and math.isclose(population, 1):
            self.totals.notices.append(
                f"{source}: the totals add to 1, and so do the weights. `shares_of` gives a population size."
            )
        return population

    def _require_agreement(self, counts: Margins, chosen: list[Margin], advice: str) -> None:
        if not all(math.isclose(margin.sum, chosen[0].sum, rel_tol=AGREEMENT) for margin in chosen):
            width = max(len(_title(term)) for term in counts)
            examples = (f"{_title(term):<{width}}  {figure(margin.sum)}" for term, margin in counts.items())
            raise CalibError(f"{self.totals.source}: the margins count different populations.", examples, advice)

    def _refusal(self, problem: str, advice: str) -> CalibError:
        return CalibError(f"{self.totals.source}: {problem}.", advice=advice)


def _advice_on_sizes(margins: list[Margin]) -> str:
    """Scaling mends only margins that are of the same population."""
    largest = max(margins, key=lambda margin: margin.sum)
    if not all(_same_population(margin.sum, largest.sum) for margin in margins):
        return (
            "They are too far apart to be scaled. Put margins that count households in `household_terms`; "
            "else look for rows that are missing or counted twice."
        )
    advice = f"Correct the file, or set `rescale_to: {largest.term}` to scale the others to it."
    if any(is_whole(margin.sum) and largest.sum > 2 * margin.sum for margin in margins):
        return f"One seems to be in shares. {advice} If all are shares, set `shares_of`."
    return advice


def _same_population(whole: float, population: float) -> bool:
    """Or that population in shares, percentages or thousands."""
    sizes = (population, population / 1000, population * 1000)
    return is_whole(whole) or any(math.isclose(whole, size, rel_tol=_SAME_POPULATION) for size in sizes)


def is_whole(whole: float) -> bool:
    return any(math.isclose(whole, full, rel_tol=_ROUNDED_SHARES) for full in (1, 100))


def _title(term: Term) -> str:
    return "the population size" if term == Term() else str(term)
