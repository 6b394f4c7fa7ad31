"""A sample's ages in years, brought to the groups of a table of totals."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line
from calib_tasks.survey.totals.margins import SUM_LABEL
from calib_tasks.tables import loose_key
from calib_tasks.tables.missing import labelled_gaps
from calib_tasks.tables.numerals import looks_numeric

_AGE = r"(resp|respondent|rid|r)?age(p|yrs?|years|inyears)?|alter|âge|edad"
_FROM_BIRTH = re.compile(r"(?i)under|below|less than|unter|moins de|menos de|<|Y_LT")
_FEWEST_IN_A_BAND = 10
_MOST_BANDS = 20
_BAND_YEARS = 5
# A sample that reaches this age has no upper limit: its oldest are top-coded, or older ones were not met.
_NO_LIMIT = 80


@dataclass(frozen=True)
class AgeGroups:
    """The column to make on each side, and the `where` that leaves out the totals of people too old for the survey."""

    in_sample: Line
    in_totals: Any = None
    where: str | None = None


def age_groups(theirs: Candidate, sample: Candidates) -> AgeGroups | None:
    age = next((column for column in sample if column.is_named(_AGE) and not column.is_categorical), None)
    starts = _starts(theirs)
    if age is None or age.numbers is None or len(starts) < 2 or len(set(starts.values())) < len(starts):
        return None
    gaps = labelled_gaps(age.numbers, age.codes.labels, ())
    ages = np.sort(age.numbers[~np.isin(age.numbers, list(gaps)) & ~np.isnan(age.numbers)])
    # Groups that are numbered 1, 2, 3 are no ages.
    if not len(ages) or (all(map(looks_numeric, starts)) and max(starts.values()) < np.median(ages)):
        return None
    name = next(name for name in (theirs.name, "age_group", f"{age.name}_band") if not sample.get(name))
    column = {"from": age.name} | ({"missing_codes": list(gaps.values())} if gaps else {})
    edges, quoted = (
        _edges(list(starts.values()), ages),
        theirs.name if theirs.name.isidentifier() else f"`{theirs.name}`",
    )
    covered = [code for code, start in starts.items() if start >= edges[0]]
    beyond = next((start for start in starts.values() if ages[-1] < start and ages[-1] < _NO_LIMIT), None)
    last = [code for code in covered if beyond is None or starts[code] < beyond][-1]
    scope = f"check the scope: ages {ages[0]:g} to {ages[-1]:g} here, and groups {covered[0]} to {last} in the totals"
    # In a table of several margins, a row without an age belongs to another, and must stay.
    if len(edges) == len(starts) or not theirs.is_complete:
        return AgeGroups(Line(name, column | {"bands": starts}, scope), None if name == theirs.name else quoted)
    start = f"first_number({quoted})"
    for code in (code for code in starts if _FROM_BIRTH.match(code) and '"' not in code):
        start = f'(0 if {quoted} == "{code}" else {start})'
    if beyond is not None and name == theirs.name:
        name = next(name for name in ("age_band", f"{age.name}_band") if name != theirs.name and not sample.get(name))
    where = None if beyond is None else f"{start} < {beyond}"
    return AgeGroups(Line(name, column | {"bands": edges}, scope), {"from": start, "bands": edges}, where)


def _starts(theirs: Candidate) -> dict[str, int]:
    starts = {
        code: 0 if _FROM_BIRTH.match(code) else int(number[0])
        for code in theirs.categories
        if (number := re.search(r"\d{1,3}", code)) and not SUM_LABEL.fullmatch(loose_key(code))
    }
    return dict(sorted(starts.items(), key=lambda entry: entry[1]))


def _edges(starts: list[int], ages: Vector) -> list[int]:
    """From the group of the youngest unit on. A group with few units joins the next, and the last the one before."""
    below = dict(zip(starts, np.searchsorted(ages, starts).tolist(), strict=True))
    edges = [max([start for start in starts if not below[start]], default=starts[0])]
    for start in starts:
        is_edge = len(starts) <= _MOST_BANDS or start % _BAND_YEARS == 0
        if is_edge and min(below[start] - below[edges[-1]], len(ages) - below[start]) >= _FEWEST_IN_A_BAND:
            edges.append(start)
    return edges
