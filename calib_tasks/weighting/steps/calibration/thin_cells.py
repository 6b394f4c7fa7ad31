"""Incomplete multiway weighted: crossings with thin cells give way to their lower-order terms."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from calib_tasks.errors import counted
from calib_tasks.recipe.terms import Term, Terms, maximal, written
from calib_tasks.statistics.arrays import Mask, sums
from calib_tasks.survey.totals.targets import Targets
from calib_tasks.weighting.plan import Setting


def thinned(setting: Setting, terms: Terms, least: int, targets: Targets | None, free: Mapping[str, Mask]) -> Terms:
    """Without `targets` the terms are the sample's, and a cell exists if an eligible unit is in it."""
    smallest: Callable[[Term], int] = cache(lambda term: _smallest_cell(setting, term, targets, free))
    terms = maximal(terms, free)
    while thin := [term for term in terms if len(term.factors) > 1 and smallest(term) < least]:
        worst = min(thin, key=smallest)
        lower = worst.one_order_lower()
        terms = maximal(tuple(part for term in terms for part in (lower if term == worst else [term])), free)
        setting.sample.notices.append(
            f"{setting.title}: {worst} has a cell with {counted(smallest(worst), 'respondent')}, "
            f"so it gave way to {written(tuple(lower))}."
        )
    setting.sample.notices += [
        f"{setting.title}: {term} has a category with {counted(smallest(term), 'respondent')}, but a single variable "
        "is never pooled."
        for term in terms
        if smallest(term) < least
    ]
    return terms


def _smallest_cell(setting: Setting, term: Term, targets: Targets | None, free: Mapping[str, Mask]) -> int:
    statuses = setting.statuses
    among = statuses.eligible if targets is None else statuses.respondents
    for name in set(term.factors) & set(free):
        among = replace(among, units=among.units & ~free[name])
    classes = setting.sample.classes(term.factors, among)
    if targets is not None and term.factors:
        observed = set(zip(*(positions.tolist() for positions in classes.positions()), strict=True))
        if any(total and key not in observed for key, total in targets.margin(term).cells.items()):
            return 0
    return int(sums(classes.index, statuses.respondents.units, classes.count).min())
