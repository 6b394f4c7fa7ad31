"""Which column says who responded."""

import re

import numpy as np

from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line
from calib_tasks.tables import loose_key

_NAME = r"(response|resp|interview|survey|final|field|case)?(status|outcome|disposition|disp|result)(code)?|response"
_FLAG = r"resp|responded|respondent|completed?|interviewed"
_STATUSES = {
    "unknown": r".*unknown.*|undetermined",
    "ineligible": r".*(ineligible|not eligible|out.of.scope).*|.*abroad|emigrated|vacant|demolished|deceased|closed",
    "nonrespondent": r".*(non.?respon|no response|refus|no.?n?.?contact|not (at )?home).*|away|absent|unable|no answer",
    "respondent": r"(survey |eligible |full )?(respond(ent|ed)|response|completed?|interview(ed)?)( interview)?",
}
_ANSWERS = {"respondent": r"1|yes|y|true", "nonrespondent": r"0|no|n|false"}


def response_line(columns: Candidates) -> Line:
    """In use only if every code speaks for itself: a marital `status` or a treatment's `outcome` is none."""
    doubted = None
    for column in columns.named(f"{_NAME}|{_FLAG}", r"response status|disposition|interview outcome"):
        if not (column.is_categorical and column.is_complete):
            continue
        listed = _listed(column, _STATUSES)
        if None in listed and (column.is_named(_FLAG) or _explains_blanks(column, columns)):
            listed = min(listed, _listed(column, _ANSWERS), key=lambda listed: len(listed.get(None, ())))
        if "respondent" not in listed:
            continue
        columns.taken.add(column.name)
        others = listed.pop(None, [])
        if others and "nonrespondent" in listed:
            listed["nonrespondent"] += others
        section = {"column": column.name} | {
            status: listed[status] for status in reversed(_STATUSES) if status in listed
        }
        if others and "nonrespondent" in listed:
            return Line("response", section, f"check that {', '.join(others)} belongs among the nonrespondents")
        if others:
            reason = f"left out: list {', '.join(others)} too. Until then every unit counts as a respondent"
            doubted = doubted or Line("response", section, reason, used=False)
        elif len(listed) > 1:
            return Line("response", section)
    example = {"column": "status", "respondent": ["complete"], "nonrespondent": ["refused"]}
    return doubted or Line("response", example, "none was found, so every unit counts as a respondent", used=False)


def _listed(column: Candidate, patterns: dict[str, str]) -> dict[str | None, list[str]]:
    listed: dict[str | None, list[str]] = {}
    for code in column.categories:
        words = loose_key(code).replace("_", " ")
        status = next((status for status, pattern in patterns.items() if re.fullmatch(pattern, words)), None)
        listed.setdefault(status, []).append(code)
    return listed


def _explains_blanks(column: Candidate, columns: Candidates) -> bool:
    """Nonrespondents have no answers."""
    codes = column.codes
    said_no = [bool(re.fullmatch(_ANSWERS["nonrespondent"], loose_key(codes.shown(at)))) for at in range(column.count)]
    silent = np.array(said_no)[codes.index]
    return bool(silent.any()) and any(np.array_equal(other.blank, silent) for other in columns)
