"""First estimates, of the columns that have no other role."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from calib_tasks.statistics.arrays import Index, Mask
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line
from calib_tasks.tables.missing import labelled_gaps

_MOST_QUESTIONS = 12
_MOST_IN_BANNER = 4
_MOST_BANNER_CATEGORIES = 8
_NO_QUESTION = r".*(id|key|num|number|code|date|time|year|zip)|label|wave|period"
_BACKGROUND = r"(rec|c|r)?(sex|gender|region|age(group|band|cat|r)?|educ\w*|race\w*|ethnic\w*)"


def estimate_lines(columns: Candidates, respondents: Mask, psus: Index) -> tuple[list[Line], list[Line]]:
    """Also the sample's `columns` that they need."""
    background = [column for column in columns if column.is_named(_BACKGROUND) and column.is_categorical]
    banner = [column.name for column in background if _divides(column, respondents, psus)][:_MOST_IN_BANNER]
    questions = [column for column in columns.named(".*") if column not in background]
    if not (chosen := list(islice(_with_statistics(questions, respondents), _MOST_QUESTIONS))):
        chosen, banner = list(_with_statistics(background, respondents)), []
    lines = []
    for name, statistic in (("answers", "proportion"), ("averages", "mean")):
        if own := [(column, gaps) for column, its, gaps in chosen if its == statistic]:
            estimate: dict[str, Any] = {"name": name, statistic: [column.name for column, _ in own]}
            has_blanks = any(gaps or (respondents & column.blank).any() for column, gaps in own)
            estimate |= ({"banner": banner} if banner else {}) | ({"missing": "omit"} if has_blanks else {})
            lines.append(Line(None, estimate))
    prepared = [Line(column.name, {"missing_codes": gaps}) for column, _, gaps in chosen if gaps]
    return lines or [Line(None, {"name": "average", "mean": "income"}, used=False)], prepared


def _with_statistics(columns: list[Candidate], respondents: Mask) -> Iterator[tuple[Candidate, str, list[str]]]:
    """And with the codes that mean missing."""
    for column in columns:
        # In a tick box all gave one answer, and only its author knows what a blank means.
        if len(np.unique(column.codes.index[respondents & ~column.blank])) < 2:
            continue
        if column.is_categorical:
            yield column, "proportion", column.missing_words
        elif column.numbers is not None and not _is_code(column):
            yield column, "mean", list(labelled_gaps(column.numbers, column.codes.labels, ()).values())


def _divides(column: Candidate, respondents: Mask, psus: Index) -> bool:
    """A domain needs several PSUs for a standard error."""
    if column.blank[respondents].any() or not 1 < column.count <= _MOST_BANNER_CATEGORIES:
        return False
    codes = column.codes.index[respondents]
    return all(len(np.unique(psus[respondents][codes == code])) > 2 for code in np.unique(codes))


def _is_code(column: Candidate) -> bool:
    assert column.numbers is not None
    if column.has_fractions:
        return False
    is_padded = any(re.match(r"0\d", code) for code in column.codes.values[:1000])
    is_labelled = sum(code in column.codes.labels for code in column.codes.values[:1000]) > column.count / 2
    return is_padded or is_labelled or column.is_named(_NO_QUESTION) or float(np.nanmin(column.numbers)) > 1e9
