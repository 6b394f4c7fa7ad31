"""What a file of totals holds, and how its variables are found in the sample."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.recipe.terms import quoted
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line, values
from calib_tasks.survey.starter.weights import weight_lines
from calib_tasks.survey.totals.figures import FIGURES
from calib_tasks.survey.totals.margins import SUM_LABEL
from calib_tasks.tables import Table, loose_key, match_codes
from calib_tasks.tables.missing import labelled_gaps
from calib_tasks.tables.numerals import looks_numeric

_SEXES = (
    r"m|males?|m[ae]n|männer|männlich|hommes?|hombres?",
    r"f|females?|wom[ae]n|frauen|weiblich|femmes?|mujer(es)?",
)
_AGE = r"(resp|respondent|rid|r)?age(p|yrs?|years|inyears)?|alter|âge|edad"
_AGE_GROUP = r"(r|rec)?(age|alter|âge|edad).*"
_FROM_BIRTH = re.compile(r"(?i)under|below|less than|unter|moins de|menos de|<|Y_LT")
_FEWEST_IN_A_BAND = 10


@dataclass
class Source:
    """`key` is `totals` or `population`. `prepared` are the columns that the sample needs to meet it."""

    key: str
    file: dict[str, Any]
    variables: list[str] = field(default_factory=list)
    prepared: list[Line] = field(default_factory=list)
    is_frame: bool = False


def source_of(path: str, tables: list[Table], sample: Candidates) -> Source:
    source = Source("totals", {"path": path})
    for table in tables:
        theirs = Candidates(table)
        _figures(theirs, sample, source)
        for column in theirs.named(".*"):
            _variable(column, sample, source)
    return source


def _figures(theirs: Candidates, sample: Candidates, source: Source) -> None:
    if across := _across(theirs, sample):
        source.file["across"] = across
        source.variables.append(across["name"])
        figures = [column for header in across["columns"] if (column := theirs.get(header))]
    elif not (
        figures := [column for column in theirs if loose_key(column.name) in FIGURES and not sample.get(column.name)]
    ):
        design = values(weight_lines(theirs, False)[0])
        if design or theirs.table.rows >= sample.table.rows:
            source.key, source.is_frame = "population", not design
        if design:
            source.file |= design if design.keys() == {"weight"} else {"design": design}
    theirs.taken.update(column.name for column in figures)
    # Counts are whole, which settles whether 15,040 has decimals.
    for mark in ".," if any(column.numbers is None for column in figures) else "":
        table = replace(theirs.table, notation=replace(theirs.table.notation, declared=mark))
        with suppress(CalibError):
            if not any(np.nan_to_num(table.numbers(column.name) % 1).any() for column in figures):
                source.file["decimal"] = mark


def _across(theirs: Candidates, sample: Candidates) -> dict[str, Any] | None:
    """A cross-table's headers are the categories of one of the sample's columns."""
    headers = [column.name for column in theirs if not sample.get(column.name)]
    matches = {column.name: found for column in sample if (found := _matching(headers, column))}
    if not matches:
        return None
    name = max(matches, key=lambda name: len(matches[name]))
    return {"name": name, "columns": matches[name]}


def _variable(theirs: Candidate, sample: Candidates, source: Source) -> None:
    """By its name; else by its categories, if just one column has them; else as groups of the sample's ages."""
    own = sample.get(theirs.name)
    if theirs.is_named(_AGE_GROUP) and not (own and _covers(theirs, own)) and _age_groups(theirs, sample, source):
        return
    if own is None and theirs.is_categorical:
        alike = [column for column in sample if _matching(theirs.categories, column)]
        own = alike[0] if len(alike) == 1 and alike[0].name not in source.variables else None
    if own is None or not (own.is_categorical or (not source.is_frame and _covers(theirs, own))):
        return
    source.variables.append(own.name)
    column: dict[str, Any] = {} if sample.get(theirs.name) else {"from": theirs.name}
    if not _covers(theirs, own) and (found := _matching(theirs.categories, own)) and theirs.is_complete:
        column |= {"recode": {code: [spelling] for spelling, code in found.items()}, "others": "keep"}
    if column:
        source.file.setdefault("columns", {})[own.name] = theirs.name if len(column) == 1 else column


def _covers(theirs: Candidate, own: Candidate) -> bool:
    with suppress(CalibError):
        found = {own.codes.shown(at) for at in match_codes(theirs.categories, own.codes, own.name)[0].values()}
        return found >= set(own.categories) - set(own.no_answers)
    return False


def _matching(spellings: list[str], own: Candidate) -> dict[str, str] | None:
    """The category for each spelling, if all categories have one. Bare numbers, or yes and no, would fit any column."""
    if not own.is_categorical or len(needed := [code for code in own.categories if code not in own.no_answers]) < 2:
        return None
    if all(looks_numeric(code) or loose_key(code) in ("yes", "no") for code in needed):
        return None
    meanings = list(map(_meaning, spellings))
    by_meaning = {key: spelling for key, spelling in zip(meanings, spellings, strict=True) if meanings.count(key) == 1}
    found = {by_meaning[_meaning(code)]: code for code in needed if _meaning(code) in by_meaning}
    return found if len(found) == len(needed) else None


def _meaning(code: str) -> str:
    key = loose_key(code)
    sexes = [words for words in _SEXES if re.fullmatch(words, key) or re.search(rf"\b(?=\w\w)({words})\b", key)]
    return sexes[0] if len(sexes) == 1 and not re.search(r"\d", key) else key


def _age_groups(theirs: Candidate, sample: Candidates, source: Source) -> bool:
    age = next((column for column in sample if column.is_named(_AGE) and not column.is_categorical), None)
    starts = dict(sorted(_starts(theirs), key=lambda entry: entry[1]))
    if age is None or age.numbers is None or len(starts) < 2 or len(set(starts.values())) < len(starts):
        return False
    gaps = labelled_gaps(age.numbers, age.codes.labels, ())
    ages = np.sort(age.numbers[~np.isin(age.numbers, list(gaps)) & ~np.isnan(age.numbers)])
    # Groups that are numbered 1, 2, 3 are no ages.
    if not len(ages) or (all(map(looks_numeric, starts)) and max(starts.values()) < np.median(ages)):
        return False
    name = next(name for name in (theirs.name, "age_group", f"{age.name}_band") if not sample.get(name))
    edges = _edges(list(starts.values()), ages)
    bands: Any = starts
    if len(edges) < len(starts) and theirs.is_complete:
        bands, numbered = (
            edges,
            f"first_number(`{theirs.name}`)" if not theirs.name.isidentifier() else f"first_number({theirs.name})",
        )
        for code in (code for code, start in starts.items() if _FROM_BIRTH.match(code) and '"' not in code):
            numbered = f'0 if `{theirs.name}` == "{code}" else {numbered}'
        source.file.setdefault("columns", {})[name] = {"from": numbered, "bands": edges}
    elif name != theirs.name:
        source.file.setdefault("columns", {})[name] = quoted(theirs.name)
    column = {"from": age.name} | ({"missing_codes": list(gaps.values())} if gaps else {}) | {"bands": bands}
    is_cut = ages[0] > edges[0] + 1
    reason = f"check: the youngest unit is {ages[0]:g}, but its group's total counts from {edges[0]}" if is_cut else ""
    source.prepared.append(Line(name, column, reason))
    source.variables.append(name)
    return True


def _starts(theirs: Candidate) -> Iterator[tuple[str, int]]:
    for code in theirs.categories:
        if (number := re.search(r"\d{1,3}", code)) and not SUM_LABEL.fullmatch(loose_key(code)):
            yield code, 0 if _FROM_BIRTH.match(code) else int(number[0])


def _edges(starts: list[int], ages: np.ndarray) -> list[int]:
    """From the group of the youngest unit on. A group with few units joins the next, and the last the one before."""
    below = dict(zip(starts, np.searchsorted(ages, starts).tolist(), strict=True))
    edges = [max([start for start in starts if not below[start]], default=starts[0])]
    for start in starts:
        if min(below[start] - below[edges[-1]], len(ages) - below[start]) >= _FEWEST_IN_A_BAND:
            edges.append(start)
    return edges
