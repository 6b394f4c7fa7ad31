"""The recipe's estimates as ratios of weighted totals, with a label for each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems
from calib_tasks.estimation.domains import Domains, read_domains
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.estimates import Estimate
from calib_tasks.statistics.arrays import Index, Sparse, Vector, membership
from calib_tasks.statistics.degrees import Footprint
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.expansions import differences
from calib_tasks.statistics.inequality import Gini, PovertyRate
from calib_tasks.statistics.quantiles import Distributions
from calib_tasks.survey.sample import Among
from calib_tasks.survey.survey import Survey
from calib_tasks.tables import match_codes
from calib_tasks.tables.cells import TEXT

_OMIT = (
    "Impute these answers, or set `missing: omit` on the estimate to leave those respondents out of it. "
    "Where a blank means none or no, give the column a `fill` instead."
)


@dataclass(frozen=True)
class Versus:
    """`limiting` gives, for each domain but the `reference`, the one of the two that has fewer PSUs."""

    reference: int
    limiting: Index


@dataclass(frozen=True)
class Estimand:
    """A part of one of the recipe's estimates. `members` are each domain's respondents who answered.

    `everyone` has one row, with all who answered, whether or not they are in a domain.
    """

    spec: Estimate
    domains: Domains
    members: Sparse
    values: tuple[Vector, ...] = ()
    categories: Domains | None = None
    everyone: Sparse | None = None
    versus: Versus | None = None

    @property
    def size(self) -> int:
        return (self.domains.count - bool(self.versus)) * (self.categories.count if self.categories else 1)

    @property
    def p(self) -> float | None:
        return self.spec.levels[0]

    @property
    def reach(self) -> Sparse:
        """The respondents, with or without an answer, of the domains that its ratios have as members."""
        return self.domains.members[self.versus.limiting] if self.versus else self.domains.members

    @cached_property
    def is_share(self) -> bool:
        """A proportion or a rate, or the mean of a variable that is 0 or 1; or a difference between such."""
        if self.spec.statistic != "mean":
            return self.spec.statistic in ("proportion", "poverty_rate")
        values = self.values[0].take(self.members.indices)
        return all(np.isin(part, (0, 1)).all() for part in (values[:100], values))

    def estimate(self, weights: Vector) -> Vector:
        ratios, distributions = self.ratios(weights)
        return ratios.estimate(weights) if distributions is None or self.p is None else distributions.quantile(self.p)

    def ratios(self, weights: Vector) -> tuple[Ratios, Distributions | None]:
        """For a quantile that comes with its distributions, the ratios are the shares at or below it."""
        if self.p is None:
            ratios = self._by_domain(weights)
        else:
            distributions = Distributions(self.members, self.values[0], weights)
            if self.versus is None:
                return distributions.share_up_to(distributions.quantile(self.p)), distributions
            ratios = distributions.expansion(self.p, weights)
        return differences(ratios, self.versus.reference, self.versus.limiting) if self.versus else ratios, None

    def labels(self) -> dict[str, np.ndarray]:
        spec, repeats, domains = self.spec, self.categories.count if self.categories else 1, self.domains.labels
        fixed = {"name": spec.name, "statistic": spec.statistic, "variable": " / ".join(spec.variables)}
        if isinstance(spec.p, tuple):
            fixed["category"] = str(self.p)
        if self.versus:
            ((column, shown),) = domains.items()
            fixed["versus"], domains = shown[self.versus.reference], {column: np.delete(shown, self.versus.reference)}
        labels = {name: np.full(self.size, value, object) for name, value in fixed.items()}
        if self.categories is not None:
            labels["category"] = np.tile(self.categories.labels[spec.variables[0]], self.size // repeats)
        return labels | {f"by_{name}": np.repeat(values, repeats) for name, values in domains.items()}

    def _by_domain(self, weights: Vector) -> Ratios:
        statistic, domains, categories = self.spec.statistic, self.domains, self.categories
        if categories is not None:
            cells = domains.count * categories.count
            inside = (domains.index < domains.count) & (categories.index < categories.count)
            cell = np.where(inside, domains.index * categories.count + categories.index, cells)
            return Ratios.of_categories(self.members, membership(cell, cells), statistic == "proportion")
        if statistic == "mean":
            return Ratios.of_means(self.members, self.values[0])
        if statistic == "gini":
            return Gini(self.members, self.values[0]).expansion(weights)
        if self.everyone is not None:
            return PovertyRate(self.members, self.everyone, self.values[0], self.spec.line).expansion(weights)
        return Ratios.of(self.members, *self.values)


def read_estimands(survey: Survey) -> list[Estimand]:
    reader, problems, estimands = _Reader(survey), Problems(), []
    size = 0
    for spec in (part for entry in survey.recipe.estimates for part in entry.parts):
        with problems.collecting():
            estimands.append(reader.estimand(spec))
            size += estimands[-1].size
            limits.require(size, limits.ESTIMATES, f"With {spec.name!r}, the number of estimates", "Use fewer domains.")
    problems.raise_if_any()
    values = sum(estimand.members.nnz for estimand in estimands)
    limits.require(values, limits.DERIVATIVE_VALUES, "Respondents × statistics", "Ask for fewer at a time.")
    return estimands


def label_table(estimands: list[Estimand]) -> dict[str, pd.api.extensions.ExtensionArray]:
    parts = [estimand.labels() for estimand in estimands]
    found = sorted(dict.fromkeys(name for part in parts for name in part), key="versus".__eq__)
    names = dict.fromkeys(["name", "statistic", "variable", "category", *found])
    blank = np.zeros(0, object)
    return {
        name: pd.array(
            np.concatenate([blank, *(part.get(name, np.full(len(part["name"]), None)) for part in parts)]), dtype=TEXT
        )
        for name in names
    }


class _Reader:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._sample = survey, survey.sample
        self._among: dict[str | None, Among] = {None: survey.statuses.respondents}
        self._domains: dict[tuple[str | None, tuple[str, ...], bool], Domains] = {}

    def estimand(self, spec: Estimate) -> Estimand:
        sample, categorical, among = self._sample, spec.categorical, self._subpopulation(spec)
        factors, numbers = (spec.by + spec.variables, ()) if categorical else (spec.by, spec.variables)
        nobody = Among(np.zeros(sample.size, bool), "")
        try:
            sample.require(among if spec.missing == "refuse" else nobody, factors, numbers, _OMIT)
            if spec.poverty_rate and spec.missing == "refuse":
                advice = f"The poverty line rests on all respondents, also those outside `where`. {_OMIT}"
                sample.require(self._among[None], (), numbers, advice)
        except CalibError:
            if advice := self._on_tick_box(spec, among):
                sample.require(among, factors, numbers, advice)
            raise
        domains, values = self._domains_of(spec.by, spec), tuple(map(sample.numbers, numbers))
        sample.counts_as_amounts(numbers, self._among[None] if spec.poverty_rate else among)
        categories = self._domains_of(spec.variables, spec) if categorical else None
        members = domains.members
        if spec.missing == "omit":
            missing = (
                categories.index == categories.count if categories else np.isnan(sum(values, np.zeros(sample.size)))
            )
            members = membership(np.where(missing, domains.count, domains.index), domains.count)
            if spec.statistic not in ("total", "count") and (advice := self._on_tick_box(spec, among)):
                sample.notices.append(
                    WarningNotice("blank-may-mean-no", f"The estimate {spec.name!r} omits blanks. {advice}")
                )
        if not members.nnz:
            columns = " and ".join(factors + numbers)
            raise sample.refusal(
                columns, "has no answer from any respondent", nobody.units, f"Remove the estimate {spec.name!r}."
            )
        answered = self._among[None].units & ~np.isnan(values[0]) if spec.poverty_rate else None
        everyone = None if answered is None else membership((~answered).astype(np.intp), 1)
        versus = None if spec.versus is None else self._versus(spec, spec.versus, domains, members)
        return Estimand(spec, domains, members, values, categories, everyone, versus)

    def _versus(self, spec: Estimate, code: str, domains: Domains, members: Sparse) -> Versus:
        (column,), place = spec.by, f"The `versus` of {spec.name!r}"
        codes, answers = self._sample.codes(column), np.diff(members.indptr)
        matched, notices = match_codes([code], codes, place)
        self._sample.notices += notices
        reference = int(domains.index[codes.index == matched[code]].min()) if matched else domains.count
        if reference == domains.count or not answers[reference]:
            raise CalibError(
                f"{place}: no respondent who answered has that code of {column!r}.",
                [f"asked for: {code}", "there are: " + ", ".join(domains.labels[column][answers > 0][:20])],
                "Name one of its domains.",
            )
        if domains.count == 1:
            raise CalibError(f"{place}: {column!r} has no other domain to set against it.", advice="Leave it out.")
        footprint, others = Footprint(self._survey.design, members), np.delete(np.arange(domains.count), reference)
        psus = np.where(footprint.certain & (answers > 0), np.inf, footprint.psus)
        return Versus(reference, np.where(psus[reference] < psus[others], reference, others))

    def _subpopulation(self, spec: Estimate) -> Among:
        if spec.where is not None and spec.where not in self._among:
            place, variables = f"The `where` of {spec.name!r}", self._survey.inputs.variables
            units = self._sample.holds(spec.where, variables, place, self._among[None], "who are left out")
            if not units.any():
                raise CalibError(f"{place} holds for no respondent.", advice="Correct it, or remove the estimate.")
            self._among[spec.where] = Among(units, "respondent")
        return self._among[spec.where]

    def _on_tick_box(self, spec: Estimate, among: Among) -> str:
        """Without its blanks, a box that is ticked or left empty comes out at 100%."""
        column = spec.variables[0]
        if self._sample.table.find(column) is None:
            return ""
        index = self._sample.table.codes(column).index[among.units]
        given = index[index >= 0]
        if not 1 < len(given) < len(index) or given.min() < given.max():
            return ""
        return (
            f"All who answered {column!r} gave one answer. If a blank means no, as for a tick box, set "
            f"`sample.columns: {{{column}: {{fill: 0}}}}`."
        )

    def _domains_of(self, columns: tuple[str, ...], spec: Estimate) -> Domains:
        key = spec.where, columns, spec.missing == "category"
        if key not in self._domains:
            self._domains[key] = read_domains(self._survey, columns, self._among[spec.where].units, key[2])
        return self._domains[key]
