"""The recipe's estimates as ratios of weighted totals, with a label for each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems
from calib_tasks.notices import WarningNotice
from calib_tasks.preparation import order_of
from calib_tasks.recipe.model import Estimate
from calib_tasks.statistics.arrays import Index, Sparse, Vector, crossing, membership
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.quantiles import Distributions
from calib_tasks.survey.sample import Among
from calib_tasks.survey.survey import Survey
from calib_tasks.tables import match_codes, natural_key
from calib_tasks.tables.cells import TEXT

_OMIT = (
    "Impute these answers, or set `missing: omit` on the estimate to leave those respondents out of it. "
    "Where a blank means none or no, give the column a `fill` instead."
)


@dataclass(frozen=True)
class Domains:
    """`index` gives each respondent's domain, in the order of the rows of estimates."""

    index: Index
    count: int
    labels: dict[str, np.ndarray]

    @cached_property
    def members(self) -> Sparse:
        return membership(self.index, self.count)


@dataclass(frozen=True)
class Estimand:
    """One of the recipe's estimates. `members` are each domain's respondents who answered."""

    spec: Estimate
    domains: Domains
    members: Sparse
    values: tuple[Vector, ...] = ()
    categories: Domains | None = None

    @property
    def size(self) -> int:
        return self.domains.count * (self.categories.count if self.categories else 1)

    @property
    def p(self) -> float | None:
        return self.spec.p

    @cached_property
    def is_share(self) -> bool:
        """A proportion, or the mean of a variable that is 0 or 1."""
        if self.spec.statistic != "mean":
            return self.spec.statistic == "proportion"
        values = self.values[0].take(self.members.indices)
        return all(np.isin(part, (0, 1)).all() for part in (values[:100], values))

    def ratios(self, weights: Vector) -> tuple[Ratios, Distributions | None]:
        """For a quantile, the ratios are the shares at or below it."""
        statistic = self.spec.statistic
        if self.categories is not None:
            inside = (self.domains.index < self.domains.count) & (self.categories.index < self.categories.count)
            cell = np.where(inside, self.domains.index * self.categories.count + self.categories.index, self.size)
            return Ratios.of_categories(self.members, membership(cell, self.size), statistic == "proportion"), None
        if self.spec.p is not None:
            distributions = Distributions(self.members, self.values[0], weights)
            return distributions.share_up_to(distributions.quantile(self.spec.p)), distributions
        if statistic == "mean":
            return Ratios.of_means(self.members, self.values[0]), None
        return Ratios.of(self.members, *self.values), None

    def labels(self) -> dict[str, np.ndarray]:
        spec, repeats = self.spec, self.categories.count if self.categories else 1
        fixed = {"name": spec.name, "statistic": spec.statistic, "variable": " / ".join(spec.variables)}
        labels = {name: np.full(self.size, value, object) for name, value in fixed.items()}
        if self.categories is not None:
            labels["category"] = np.tile(self.categories.labels[spec.variables[0]], self.domains.count)
        return labels | {f"by_{name}": np.repeat(values, repeats) for name, values in self.domains.labels.items()}


def read_estimands(survey: Survey) -> list[Estimand]:
    reader, problems, estimands = _Reader(survey), Problems(), []
    for spec in survey.recipe.estimates:
        with problems.collecting():
            estimands.append(reader.estimand(spec))
            limits.require(
                sum(estimand.size for estimand in estimands),
                limits.ESTIMATES,
                f"With {spec.name!r}, the number of estimates",
                "Use fewer domains.",
            )
    problems.raise_if_any()
    values = sum(estimand.members.nnz for estimand in estimands)
    limits.require(values, limits.DERIVATIVE_VALUES, "Respondents × statistics", "Ask for fewer at a time.")
    return estimands


def label_table(estimands: list[Estimand]) -> dict[str, pd.api.extensions.ExtensionArray]:
    parts = [estimand.labels() for estimand in estimands]
    names = dict.fromkeys(["name", "statistic", "variable", "category", *(name for part in parts for name in part)])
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
        self._domains: dict[tuple[str | None, tuple[str, ...]], Domains] = {}

    def estimand(self, spec: Estimate) -> Estimand:
        sample, categorical, among = self._sample, spec.statistic in ("count", "proportion"), self._subpopulation(spec)
        factors, numbers = (spec.by + spec.variables, ()) if categorical else (spec.by, spec.variables)
        nobody = Among(np.zeros(sample.size, bool), "")
        try:
            sample.require(nobody if spec.missing == "omit" else among, factors, numbers, _OMIT)
        except CalibError:
            if advice := self._on_tick_box(spec, among):
                sample.require(among, factors, numbers, advice)
            raise
        domains, values = self._domains_of(spec.by, spec.where), tuple(map(sample.numbers, numbers))
        categories = self._domains_of(spec.variables, spec.where) if categorical else None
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
        return Estimand(spec, domains, members, values, categories)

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

    def _domains_of(self, columns: tuple[str, ...], where: str | None) -> Domains:
        if (where, columns) not in self._domains:
            inside = self._among[where].units
            for column in columns:
                inside = inside & (self._sample.codes(column).index >= 0)
            classes = self._sample.classes(columns, Among(inside, "respondent"))
            what = f"The number of domains or categories of {' × '.join(columns)}"
            limits.require(classes.count, limits.ESTIMATES, what, "Use fewer.")
            named = [self._ranked(*column) for column in zip(columns, classes.positions(), strict=True)]
            if len(columns) == 1:
                ((place, shown),) = named
                count, labels = len(shown), {columns[0]: shown}
            else:
                place, count = crossing([(rank, len(shown)) for rank, shown in named], np.ones(classes.count, bool))
                order = np.argsort(place)
                labels = {column: shown[rank[order]] for column, (rank, shown) in zip(columns, named, strict=True)}
            self._domains[where, columns] = Domains(np.append(place, count).take(classes.index), count, labels)
        return self._domains[where, columns]

    def _ranked(self, column: str, positions: Index) -> tuple[Index, np.ndarray]:
        """Each position's rank, and the labels by rank: in the column's declared order, and else in natural order.

        A label that two codes share is followed by the code.
        """
        codes, (used, which) = self._sample.codes(column), np.unique(positions, return_inverse=True)
        values, shown = [codes.values[at] for at in used.tolist()], pd.Index([codes.shown(at) for at in used.tolist()])
        labels = [
            f"{label} ({value})" if shared else label
            for value, label, shared in zip(values, shown, shown.duplicated(False), strict=True)
        ]
        declared = self._survey.recipe.sample.columns.get(column)
        order, whole = order_of(self._sample.table, column) or [], bool(declared and declared.order)
        matched = match_codes(order, codes, f"The order of {column!r}")[0] if order else {}
        places = {matched[code]: place for place, code in enumerate(order) if code in matched}
        keys = [
            (places.get(at, len(order)), natural_key(value)) for at, value in zip(used.tolist(), values, strict=True)
        ]
        present = set(used.tolist())
        for place, code in enumerate(order if whole else ()):
            if matched.get(code) not in present:
                keys.append((place, natural_key(code)))
                labels.append(codes.shown(matched[code]) if code in matched else codes.labels.get(code, code))
        ranked = sorted(range(len(keys)), key=keys.__getitem__)
        return np.argsort(ranked)[which], np.array(labels, object)[ranked]
