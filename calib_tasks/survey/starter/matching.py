"""Which of a table's codes and headers stand for the categories of a column of the sample."""

import re
from contextlib import suppress

from calib_tasks.errors import CalibError
from calib_tasks.survey.starter.columns import Candidate
from calib_tasks.survey.totals.margins import SUM_LABEL
from calib_tasks.tables import loose_key, match_codes
from calib_tasks.tables.numerals import looks_numeric

_SEXES = (
    r"m|males?|m[ae]n|männer|männlich|hommes?|hombres?",
    r"f|females?|wom[ae]n|frauen|weiblich|femmes?|mujer(es)?",
)
_LEVELS = re.compile(r"\s*!!\s*")


def is_sum(code: str) -> bool:
    """The Census Bureau joins a header's levels with `!!`."""
    levels = [level for level in _LEVELS.split(loose_key(code)) if not re.search(r"\b(others?|remaining)\b", level)]
    return any(SUM_LABEL.fullmatch(level) or level.startswith("all ") for level in levels)


def answers(own: Candidate) -> list[str]:
    return [code for code in own.categories if code not in own.no_answers]


def covers(theirs: Candidate, own: Candidate) -> bool:
    with suppress(CalibError):
        found = {own.codes.shown(at) for at in match_codes(theirs.categories, own.codes, own.name)[0].values()}
        return found >= set(answers(own))
    return False


def category_of(spelling: str, own: Candidate) -> str | None:
    """Bare numbers, or yes and no, would fit any column."""
    if not own.is_categorical or all(looks_numeric(code) or loose_key(code) in ("yes", "no") for code in answers(own)):
        return None
    found = [code for code in answers(own) if _meaning(code) == _meaning(spelling)]
    return found[0] if len(found) == 1 else None


def matching(spellings: list[str], own: Candidate) -> dict[str, str] | None:
    """The category for each spelling, if every category has just one."""
    if not own.is_categorical or len(needed := answers(own)) < 2:
        return None
    meanings = set(map(_meaning, needed))
    likely = [spelling for spelling in spellings if _meaning(spelling) in meanings]
    found = {spelling: code for spelling in likely if (code := category_of(spelling, own))}
    if sorted(found.values()) != sorted(needed):
        return None
    return dict(sorted(found.items(), key=lambda entry: needed.index(entry[1])))


def recoding(spellings: list[str], own: Candidate) -> dict[str, list[str]] | None:
    """The spellings of each category: one that means the same, or all under its heading, as in `White: Irish`."""
    if found := matching(spellings, own):
        return {code: [spelling] for spelling, code in found.items()}
    parts = [spelling for spelling in spellings if not is_sum(spelling)]
    if not own.is_categorical or not all(": " in spelling for spelling in parts):
        return None
    groups = {
        code: [part for part in parts if re.match(rf"{re.escape(loose_key(code))}\b[^:]*: ", loose_key(part))]
        for code in answers(own)
    }
    listed = [part for group in groups.values() for part in group]
    if len(groups) < 2 or not all(groups.values()) or sorted(listed) != sorted(parts):
        return None
    # Under that name, the run checks the sum and skips it.
    sums = [spelling for spelling in spellings if is_sum(spelling)]
    return groups | ({"Total": sums} if len(sums) == 1 else {})


def _meaning(code: str) -> str:
    key = loose_key(code)
    sexes = [words for words in _SEXES if re.fullmatch(words, key) or re.search(rf"\b(?=\w\w)({words})\b", key)]
    return sexes[0] if len(sexes) == 1 and not re.search(r"\d", key) else key
