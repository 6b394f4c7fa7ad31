"""First estimates, of the columns that have no other role."""

import re
from typing import Any

import numpy as np

from calib_tasks.statistics.arrays import Mask
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line
from calib_tasks.tables.missing import labelled_gaps

_MOST_ESTIMATES = 12
_NO_QUESTION = r".*(id|key|num|number|code|date|time|year|zip)|label|wave|period"


def estimate_lines(columns: Candidates, respondents: Mask) -> tuple[list[Line], list[Line]]:
    """Also the sample's `columns` that they need."""
    lines, prepared = list[Line](), []
    for column in columns.named(".*"):
        if len(lines) == _MOST_ESTIMATES:
            break
        answered = respondents & ~column.blank
        # In a tick box all gave one answer, and only its author knows what a blank means.
        if len(np.unique(column.codes.index[answered])) < 2:
            continue
        if column.is_categorical:
            statistic, gaps = "proportion", column.missing_words
        elif column.numbers is not None and not _is_code(column):
            statistic = "mean"
            gaps = list(labelled_gaps(column.numbers, column.codes.labels, ()).values())
        else:
            continue
        estimate: dict[str, Any] = {"name": column.name, statistic: column.name}
        if gaps:
            prepared.append(Line(column.name, {"missing_codes": gaps}))
        if gaps or (respondents & ~answered).any():
            estimate["missing"] = "omit"
        lines.append(Line(None, estimate))
    return lines or [Line(None, {"name": "average", "mean": "income"}, used=False)], prepared


def _is_code(column: Candidate) -> bool:
    assert column.numbers is not None
    if column.has_fractions:
        return False
    is_padded = any(re.match(r"0\d", code) for code in column.codes.values[:1000])
    is_labelled = sum(code in column.codes.labels for code in column.codes.values[:1000]) > column.count / 2
    return is_padded or is_labelled or column.is_named(_NO_QUESTION) or float(np.nanmin(column.numbers)) > 1e9
