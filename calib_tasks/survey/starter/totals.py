"""What a file of totals holds, and how its variables are found in the sample."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib_tasks.errors import CalibError
from calib_tasks.survey.starter.ages import age_groups
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line, values
from calib_tasks.survey.starter.weights import weight_lines
from calib_tasks.survey.totals.figures import FIGURES
from calib_tasks.tables import Table, loose_key, match_codes
from calib_tasks.tables.numerals import looks_numeric

_SEXES = (
    r"m|males?|m[ae]n|männer|männlich|hommes?|hombres?",
    r"f|females?|wom[ae]n|frauen|weiblich|femmes?|mujer(es)?",
)
_AGE_GROUP = r"(r|rec)?(age|alter|âge|edad).*"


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
    if (groups := age_groups(theirs, sample)) is None:
        return False
    source.prepared.append(groups.in_sample)
    source.variables.append(str(groups.in_sample.key))
    if groups.in_totals is not None:
        source.file.setdefault("columns", {})[groups.in_sample.key] = groups.in_totals
    if groups.where is not None:
        source.file["where"] = groups.where
    return True
