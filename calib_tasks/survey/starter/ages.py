"""A sample's ages, in years or in groups, and a table's, brought to the same bands."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.expressions.spans import span_of
from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.matching import answers, is_sum
from calib_tasks.survey.starter.text import Line, quoted, reference
from calib_tasks.tables.missing import labelled_gaps
from calib_tasks.tables.numerals import looks_numeric

_AGE = r"(resp|respondent|rid|r)?age(p|yrs?|years|inyears)?|alter|âge|edad"
_AGE_GROUP = r"(r|rec)?(age(?!n)|alter(?!n)|âge|edad).*"
_AGE_WORD = re.compile(r"(?i)\b(aged?|years?|jahre?|jährige|ans?|años?)\b")
_UP_TO = re.compile(r"(?i)^(up to|bis) \d|\b(or|and) (younger|less|under)$")
_FEWEST_IN_A_BAND = 10
_MOST_BANDS = 20
_BAND_YEARS = 5
# A sample that reaches this age has no upper limit: its oldest are top-coded, or older ones were not met.
_NO_LIMIT = 80


class Span(NamedTuple):
    """`number` is the first in its code. `end` is the first age that it lacks."""

    start: int
    end: float
    number: int


@dataclass(frozen=True)
class AgeGroups:
    """The column `name` on each side, where it has to be made. `used` are the table's codes that go into it.

    `limit` leaves out the totals of people too old for the survey, and `overlaps` are codes that would count twice.
    `doubt` tells if the totals count ages that the sample lacks.
    """

    name: str
    in_sample: Line | None
    in_totals: Any
    scope: str
    used: list[str]
    limit: str | None = None
    overlaps: Collection[str] = ()
    doubt: str = ""


def holds_ages(theirs: Candidate) -> bool:
    numbered = [code for code in theirs.categories if re.search(r"\d", code)]
    is_worded = 2 * sum(bool(_AGE_WORD.search(code)) for code in numbered) > len(numbered) > 2
    is_unnamed = theirs.is_named(r"\d+|(label|group|categor|characteristic).*")
    return len(numbered) > 1 and (theirs.is_named(_AGE_GROUP) or (is_unnamed and is_worded))


def all_ages(theirs: Candidate) -> list[str]:
    """The codes that count each age once, from the table's youngest on."""
    spans = _spans(theirs.as_listed)
    return _chain(spans, min((span.start for span in spans.values()), default=0), ())


def age_groups(theirs: Candidate, sample: Candidates, is_one_margin: bool) -> AgeGroups | None:
    """None if the sample has no ages. In a table of several margins, a row without an age must stay."""
    spans = _spans(theirs.as_listed)
    years = next((column for column in sample if column.is_named(_AGE) and not column.is_categorical), None)
    grouped = [column for column in sample if column.is_named(_AGE_GROUP) and _are_groups(column)]
    if years is not None and years.numbers is not None and len(spans) > 1:
        return _from_years(theirs, spans, years, sample, is_one_margin)
    return _from_groups(theirs, spans, grouped[0], sample) if grouped and len(spans) > 1 and is_one_margin else None


def _from_years(
    theirs: Candidate, spans: dict[str, Span], age: Candidate, sample: Candidates, is_one_margin: bool
) -> AgeGroups | None:
    assert age.numbers is not None
    gaps = labelled_gaps(age.numbers, age.codes.labels, ())
    ages = np.sort(age.numbers[~np.isin(age.numbers, list(gaps)) & ~np.isnan(age.numbers)])
    starts = sorted({span.start for span in spans.values()})
    # Groups that are numbered 1, 2, 3 are no ages.
    if not len(ages) or (all(map(looks_numeric, spans)) and starts[-1] < np.median(ages)):
        return None
    held = f"ages {ages[0]:g} to {ages[-1]:g}"
    chains = (_chain(spans, start, ()) for start in reversed(starts) if start <= max(ages[0], starts[0]))
    used = next((chain for chain in chains if spans[chain[-1]].end > ages[-1]), None)
    if used is None:
        raise _misfit(theirs, f"{age.name!r} has {held}")
    if ages[-1] < _NO_LIMIT:
        used = [code for code in used if spans[code].start <= ages[-1]] or used
    scope = f"check the scope: {held} here, and groups {used[0]} to {used[-1]} in the totals"
    column = {"from": age.name} | ({"missing_codes": list(gaps.values())} if gaps else {})
    edges = _edges([spans[code].start for code in used], ages)
    is_wider = spans[used[0]].start != ages[0] or (ages[-1] < _NO_LIMIT and spans[used[-1]].end != ages[-1] + 1)
    doubt = f"The sample has {held}, and its totals run from {used[0]} to {used[-1]}. Is that its scope?" * bool(
        is_wider
    )
    if len(edges) == sum(not is_sum(code) for code in theirs.categories) or not is_one_margin:
        name = _free(sample, theirs.name, "age_group")
        bands = {code: spans[code].start for code in all_ages(theirs)}
        renamed = None if name == theirs.name else reference(theirs.name)
        return AgeGroups(name, Line(name, column | {"bands": bands}, scope), renamed, "", used, doubt=doubt)
    name = _free(sample, "age_group", besides=theirs)
    groups = _banded(theirs, spans, used, edges, name, Line(name, column | {"bands": edges}, scope), "")
    return replace(groups, doubt=doubt)


def _from_groups(theirs: Candidate, spans: dict[str, Span], own: Candidate, sample: Candidates) -> AgeGroups:
    groups = _spans(answers(own))
    edges, end = [span.start for span in groups.values()], max(span.end for span in groups.values())
    used = [code for code in _chain(spans, edges[0], [*edges, end]) if spans[code].start < end]
    if not used or spans[used[-1]].end != end:
        raise _misfit(theirs, f"{own.name!r} has {', '.join(groups)}")
    name = own.name if theirs.table.find(own.name) is None else _free(sample, "age_group", besides=theirs)
    copy = None if name == own.name else Line(name, reference(own.name))
    scope = f"groups {used[0]} to {used[-1]}, added up to the sample's"
    banded = _banded(theirs, spans, used, dict(zip(groups, edges, strict=True)), name, copy, scope)
    doubt = f"The sample's ages end with {list(groups)[-1]}, so the totals of older people are left out."
    return replace(banded, doubt=doubt) if banded.limit else banded


def _banded(
    theirs: Candidate, spans: dict[str, Span], used: list[str], bands: Any, name: str, own: Line | None, scope: str
) -> AgeGroups:
    column, first, end = reference(theirs.name), spans[used[0]].start, spans[used[-1]].end
    start = f"first_number({column})"
    if spans[used[0]].number != first:
        start = f"(0 if {column} == {quoted(used[0])} else {start})"
    numbers = {code: int(found[0]) for code in theirs.categories if (found := re.search(r"\d+", code))}
    # Those under the first edge drop out by themselves.
    inside = {code for code, span in spans.items() if span.end > first}
    others = {code: at for code, at in numbers.items() if code not in used and (at >= first or code in inside)}
    limit = f"{start} < {end:g}" if any(number >= end for number in others.values()) else None
    overlaps = [code for code, number in others.items() if number < end]
    return AgeGroups(name, own, {"from": start, "bands": bands}, scope, used, limit, overlaps)


def _misfit(theirs: Candidate, held: str) -> CalibError:
    return CalibError(
        f"The ages in {theirs.table.name} cannot be added up to the sample's.",
        [f"in the sample, {held}", f"in the table: {', '.join(list(_spans(theirs.categories))[:25])}"],
        "Take a table whose groups start and end where the sample's do.",
    )


def _free(sample: Candidates, *names: str, besides: Candidate | None = None) -> str:
    taken = [sample.table, *([besides.table] if besides else [])]
    others = ("age_band", *(f"age_band_{number}" for number in range(2, 2 + sum(len(t.columns) for t in taken))))
    return next(name for name in (*names, *others) if name[0] != "#" and not any(t.find(name) for t in taken))


def _are_groups(own: Candidate) -> bool:
    codes = answers(own) if own.count <= _MOST_BANDS else []
    spans = list(_spans(codes).values())
    is_whole = len(spans) == len(codes) > 1 and all(one.end == other.start for one, other in pairwise(spans))
    return is_whole and not any(map(looks_numeric, codes))


def _spans(codes: list[str]) -> dict[str, Span]:
    """In the order of their starts."""
    numbers = {code: int(found[0]) for code in codes if (found := re.search(r"\d+", code)) and not is_sum(code)}
    starts, spans = sorted(set(numbers.values())), {}
    is_open = any((span_of(code) or (0, 0, 0))[2] == math.inf for code in numbers)
    are_bare = all(map(looks_numeric, numbers))
    for code, number in numbers.items():
        if _UP_TO.search(code):
            spans[code] = Span(0, number + 1, number)
        elif ends := span_of(code):
            # In `15-20, 20-25` and in `Under 5`, the last number is the next group's.
            is_next = ends[1] != number or (ends[2] in starts and ends[2] + 1 not in starts)
            is_next = is_next or bool(re.search(r"(?i)\d.*(under|unter|<)\s*\d", code))
            spans[code] = Span(int(ends[1]), ends[2] + (not is_next), number)
        elif number == starts[-1] and not is_open and (are_bare or re.search(r"(?i)over|plus|above|ab |>|≥", code)):
            spans[code] = Span(number, math.inf, number)
        else:
            spans[code] = Span(number, starts[starts.index(number) + 1] if are_bare else number + 1, number)
    return dict(sorted(spans.items(), key=lambda entry: entry[1].start))


def _chain(spans: dict[str, Span], start: int, edges: Collection[float]) -> list[str]:
    """Spans from `start` on, without gap or overlap and across no edge: the furthest, the finest, the first listed."""
    onward: dict[float, list[str]] = {}

    def merit(chain: list[str]) -> tuple[float, int]:
        return spans[chain[-1]].end, len(chain)

    for code, span in reversed(spans.items()):
        if span.end > span.start and not any(span.start < edge < span.end for edge in edges):
            chain = [code, *onward.get(span.end, ())]
            if merit(chain) >= merit(onward.get(span.start, chain)):
                onward[span.start] = chain
    return onward.get(start, [])


def _edges(starts: list[int], ages: Vector) -> list[int]:
    """A group with few units joins the next, and the last the one before."""
    below, edges = dict(zip(starts, np.searchsorted(ages, starts).tolist(), strict=True)), starts[:1]
    for start in starts:
        is_edge = len(starts) <= _MOST_BANDS or start % _BAND_YEARS == 0
        if is_edge and min(below[start] - below[edges[-1]], len(ages) - below[start]) >= _FEWEST_IN_A_BAND:
            edges.append(start)
    return edges
