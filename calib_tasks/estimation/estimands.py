"""The recipe's estimates as ratios of weighted totals, with a label for each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import Problems
from calib_tasks.recipe.model import Estimate
from calib_tasks.statistics.arrays import Index, Sparse, Vector, crossing, membership
from calib_tasks.statistics.estimators import Ratios
from calib_tasks.statistics.quantiles import Distributions
from calib_tasks.survey.sample import Among, Sample
from calib_tasks.tables import Codes, natural_key
from calib_tasks.tables.cells import TEXT

_OMIT = "Impute these answers, or set `missing: omit` on the estimate to leave those respondents out of it."


@dataclass(frozen=True)
class Domains:
    """`index` gives each respondent's domain, in the natural order of the codes."""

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


def read_estimands(sample: Sample, specs: tuple[Estimate, ...], respondents: Among) -> list[Estimand]:
    reader, problems, estimands = _Reader(sample, respondents), Problems(), []
    for spec in specs:
        with problems.collecting():
            estimands.append(reader.estimand(spec))
            limits.require(
                sum(estimand.size for estimand in estimands),
                limits.ESTIMATES,
                f"With {spec.name!r}, the number of estimates",
                "Use fewer domains.",
            )
    problems.raise_if_any()
    values = sum(e.members.nnz * (e.categories.count if e.categories and e.spec.proportion else 1) for e in estimands)
    limits.require(
        values,
        limits.DERIVATIVE_VALUES,
        "Respondents × statistics (each category of a proportion being one)",
        "Ask for fewer at a time, or for counts.",
    )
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
    def __init__(self, sample: Sample, respondents: Among) -> None:
        self._sample, self._respondents = sample, respondents
        self._domains: dict[tuple[str, ...], Domains] = {}

    def estimand(self, spec: Estimate) -> Estimand:
        sample, categorical = self._sample, spec.statistic in ("count", "proportion")
        factors, numbers = (spec.by + spec.variables, ()) if categorical else (spec.by, spec.variables)
        nobody = Among(np.zeros(sample.size, bool), "")
        sample.require(nobody if spec.missing == "omit" else self._respondents, factors, numbers, _OMIT)
        domains, values = self._domains_of(spec.by), tuple(map(sample.numbers, numbers))
        categories = self._domains_of(spec.variables) if categorical else None
        members = domains.members
        if spec.missing == "omit":
            missing = (
                categories.index == categories.count if categories else np.isnan(sum(values, np.zeros(sample.size)))
            )
            members = membership(np.where(missing, domains.count, domains.index), domains.count)
        if not members.nnz:
            raise sample.refusal(
                " and ".join(factors + numbers),
                "has no answer from any respondent",
                nobody.units,
                f"Remove the estimate {spec.name!r}.",
            )
        return Estimand(spec, domains, members, values, categories)

    def _domains_of(self, columns: tuple[str, ...]) -> Domains:
        if columns not in self._domains:
            inside = self._respondents.units
            for column in columns:
                inside = inside & (self._sample.codes(column).index >= 0)
            classes = self._sample.classes(columns, Among(inside, "respondent"))
            limits.require(
                classes.count,
                limits.ESTIMATES,
                f"The number of domains or categories of {' × '.join(columns)}",
                "Use fewer.",
            )
            named = [
                _ranked(codes, positions) for codes, positions in zip(classes.codes, classes.positions(), strict=True)
            ]
            place, _ = crossing([(rank, classes.count) for rank, _ in named], np.ones(classes.count, bool))
            order = np.argsort(place)
            labels = {column: shown[order] for column, (_, shown) in zip(columns, named, strict=True)}
            self._domains[columns] = Domains(np.append(place, classes.count).take(classes.index), classes.count, labels)
        return self._domains[columns]


def _ranked(codes: Codes, positions: Index) -> tuple[Index, np.ndarray]:
    """Each position's rank in natural order, and its label. A label that two codes share is followed by the code."""
    used, which = np.unique(positions, return_inverse=True)
    values, shown = [codes.values[at] for at in used.tolist()], pd.Index([codes.shown(at) for at in used.tolist()])
    labels = [
        f"{label} ({value})" if shared else label
        for value, label, shared in zip(values, shown, shown.duplicated(False), strict=True)
    ]
    rank = np.argsort(sorted(range(len(values)), key=lambda at: natural_key(values[at])))
    return rank[which], np.array(labels, object)[which]
