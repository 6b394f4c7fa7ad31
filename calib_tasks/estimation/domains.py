"""The respondents by the codes of some columns, in the order of the rows of estimates."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib_tasks import editions, limits
from calib_tasks.statistics.arrays import Index, Mask, Sparse, crossing, membership, one_of_each
from calib_tasks.survey.sample import require_crossable
from calib_tasks.survey.survey import Survey
from calib_tasks.tables import match_codes, natural_key

MISSING = "(missing)"
# Of 1.10.2, which is no decimal, the 1.
_LEADING_NUMBER = re.compile(r"\s*[-+]?(?:\d*\.\d+(?![.\d])|\d+,\d\d?$|\d+)(?:[eE][-+]?\d+$)?", re.ASCII)


@dataclass(frozen=True)
class Domains:
    """`index` gives each respondent's domain, or `count` for none."""

    index: Index
    count: int
    labels: dict[str, np.ndarray]

    @cached_property
    def members(self) -> Sparse:
        return membership(self.index, self.count)


def read_domains(survey: Survey, columns: tuple[str, ...], among: Mask, with_missing: bool) -> Domains:
    """A unit that lacks a code is in no domain, unless `with_missing` makes that a code too."""
    codes, inside = [survey.sample.codes(column) for column in columns], among
    require_crossable(columns, codes)
    for column in () if with_missing else codes:
        inside = inside & (column.index >= 0)
    factors = [(column.index + 1 if with_missing else column.index, len(column.values) + 1) for column in codes]
    index, count = crossing(factors, inside)
    limits.require(
        count, limits.ESTIMATES, f"The number of domains or categories of {' × '.join(columns)}", "Use fewer."
    )
    unit = one_of_each(index, count)
    named = [_ranked(survey, name, column.index[unit]) for name, column in zip(columns, codes, strict=True)]
    if len(columns) == 1:
        ((place, shown),) = named
        count, labels = len(shown), {columns[0]: shown}
    else:
        place, count = crossing([(rank, len(shown)) for rank, shown in named], np.ones(count, bool))
        order = np.argsort(place)
        labels = {column: shown[rank[order]] for column, (rank, shown) in zip(columns, named, strict=True)}
    return Domains(np.append(place, count).take(index), count, labels)


def _ranked(survey: Survey, column: str, positions: Index) -> tuple[Index, np.ndarray]:
    """Each position's rank, and the labels by rank. The position -1, of the missing, comes last.

    A label that two codes share is followed by the code.
    """
    codes, (used, which) = survey.sample.codes(column), np.unique(positions, return_inverse=True)
    values = [codes.values[at] if at >= 0 else "" for at in used.tolist()]
    shown = pd.Index([codes.shown(at) if at >= 0 else MISSING for at in used.tolist()])
    labels = [
        f"{label} ({value})" if shared and value else label
        for value, label, shared in zip(values, shown, shown.duplicated(False), strict=True)
    ]
    declared, first_edition = survey.recipe.sample.columns.get(column), survey.inputs.edition == editions.FIRST
    order, whole = survey.sample.table.order(column) or [], bool(declared and declared.order)
    if not order and not first_edition and not all(map(_LEADING_NUMBER.fullmatch, codes.labels)):
        order = list(codes.labels)
    matched = match_codes(order, codes, f"The order of {column!r}")[0] if order else {}
    places = {matched[code]: place for place, code in enumerate(order) if code in matched} | {-1: len(order) + 1}
    keys = [
        (places.get(at, len(order)), 0 if first_edition else _leading_number(value), natural_key(value))
        for at, value in zip(used.tolist(), values, strict=True)
    ]
    present = set(used.tolist())
    for place, code in enumerate(order if whole else ()):
        if matched.get(code) not in present:
            keys.append((place, 0, natural_key(code)))
            labels.append(codes.shown(matched[code]) if code in matched else codes.labels.get(code, code))
    ranked = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(ranked)[which], np.array(labels, object)[ranked]


def _leading_number(code: str) -> float:
    found = _LEADING_NUMBER.match(code)
    return float(found[0].replace(",", ".")) if found else np.inf
