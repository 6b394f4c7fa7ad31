"""The calibration, to the terms that the user or a file of totals names."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import Term, Terms, maximal, variables, written
from calib_tasks.statistics.arrays import Mask, crossing
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line
from calib_tasks.survey.starter.totals import Source
from calib_tasks.survey.totals.given import Totals
from calib_tasks.survey.totals.layouts import read_totals
from calib_tasks.survey.totals.sizes import is_whole
from calib_tasks.tables import loose_key, match_codes
from calib_tasks.tables.cells import TEXT

_FEWEST_IN_A_CELL = 5


def calibration_lines(
    source: Source, terms: Terms | None, inputs: Inputs, sample: Candidates, respondents: Mask
) -> tuple[list[Line], Terms]:
    name = source.readings[0].keys["path"]
    if terms is None and source.is_frame:
        raise CalibError(
            f"{name} has no column of totals or weights, so it is taken for a frame, which names no terms.",
            [f"categories that the sample has too: {', '.join(source.variables) or 'none'}"],
            "Choose with --terms, or call the column of figures `total`.",
        )
    known = terms or tuple(Term((variable,)) for variable in source.variables) or (Term(),)
    spec = Calibrate.model_validate({"method": "raking", "terms": written(known), source.key: source.files})
    if source.key == "population":
        spec = spec.model_copy(update={"free": {name: ("",) for term in known for name in term.factors}})
    try:
        totals = read_totals(spec, inputs, "the starter")
        found = None if terms else _terms_in(totals, sample, source.passed_over)
    except CalibError as error:
        if terms is None:
            raise unread(name, error) from None
        return terms_lines(terms, None, sample, respondents), terms
    terms, unused = found or (known, [])
    lines = terms_lines(terms, totals, sample, respondents, f"the sample lacks {', '.join(unused)}" * bool(unused))
    counts = [entries for margin, entries in totals.margins.items() if not margin.numbers]
    sizes = [math.fsum(entry.total for entry in entries) for entries in counts]
    # A reference survey's weights may average 1.
    is_scaled = totals.frame is not None and abs(totals.frame.weights.mean() - 1) < 0.01
    if not source.is_frame and (is_scaled or any(map(is_whole, sizes)) or any(rows[0].percent for rows in counts)):
        lines.append(Line("shares_of", "respondents", "the totals are shares; or write the population's size here"))
    return lines, terms


def unread(name: str, error: CalibError) -> CalibError:
    advice = "Name them with --terms. The recipe is then written, and you can say in it how the table is read."
    return error.within(f"The terms cannot be taken from {name}. {advice}")


def terms_lines(
    terms: Terms, totals: Totals | None, sample: Candidates, respondents: Mask, reason: str = ""
) -> list[Line]:
    lines, free = [Line("method", "raking"), Line("terms", written(terms), reason)], {}
    for name in dict.fromkeys(name for term in terms for name in term.factors):
        column = _column(sample, name)
        labels = totals.labels.get(name, {}) if totals else {}
        given = {loose_key(labels.get(code, code)) for code in totals.spellings().get(name, ())} if totals else set()
        spelt = {column.codes.shown(at): code for at, code in enumerate(column.codes.values)}
        codes = [code for code in column.no_answers if not {loose_key(code), loose_key(spelt[code])} & given]
        codes += column.missing_words + [""] * bool((column.codes.index[respondents] < 0).any())
        if codes:
            free[name] = codes
    if free:
        lines.append(Line("free", free, "respondents with these codes have no total, and keep their share"))
    if any(_is_thin(term, sample, respondents) for term in terms if len(term.factors) > 1):
        lines.append(
            Line("min_respondents", _FEWEST_IN_A_CELL, "a crossing with a smaller cell gives way to its margins")
        )
    return lines


def empty_totals(sample: Candidates, terms: Terms) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for term in maximal(terms):
        columns = [_column(sample, name) for name in term.factors]
        categories = [[code for code in column.categories if code not in column.no_answers] for column in columns]
        limits.require(math.prod(map(len, categories)), limits.MODEL_COLUMNS, f"The number of cells in {term}")
        of = {"of": " × ".join(term.numbers)} if term.numbers else {}
        rows += [dict(zip(term.factors, cell, strict=True)) | of for cell in product(*categories)]
    return pd.DataFrame(rows, dtype=TEXT).assign(total=float("nan"))


def _terms_in(totals: Totals, sample: Candidates, passed_over: set[str]) -> tuple[Terms, list[str]]:
    """Also the file's variables that the sample lacks. One with a single code, such as the year, is none."""
    spellings, terms = totals.spellings(), []
    shared = {
        name: column.name
        for name, codes in spellings.items()
        if name not in passed_over
        and (column := sample.get(name))
        and (column.is_categorical or match_codes(list(codes), column.codes, name)[0])
    }
    for margin in totals.margins:
        factors = sorted((shared[name] for name in margin.factors if name in shared), key=sample.table.columns.index)
        if all(map(sample.get, margin.numbers)) and (factors or not margin.factors):
            terms.append(replace(margin, factors=tuple(factors)))
    unused = [name for name, codes in spellings.items() if name not in {*shared, *passed_over} and len(codes) > 1]
    unused += dict.fromkeys(name for margin in totals.margins for name in margin.numbers if not sample.get(name))
    if not variables(tuple(terms)) and (unused or not terms):
        raise CalibError(
            f"{totals.source} has no variable that the sample has too.",
            [f"its variables: {', '.join(unused)}"],
            "Rename or recode them under the totals' `columns`.",
        )
    return maximal(tuple(terms)), unused


def _is_thin(term: Term, sample: Candidates, respondents: Mask) -> bool:
    columns = [_column(sample, name) for name in term.factors]
    among = respondents.copy()
    for column in columns:
        answers = [column.codes.shown(at) not in column.no_answers for at in range(len(column.codes.values))]
        among &= np.array([*answers, False])[column.codes.index] & ~column.blank
    index, count = crossing([(np.maximum(one.codes.index, 0), len(one.codes.values)) for one in columns], among)
    cells = math.prod(column.count - len(column.no_answers) for column in columns)
    return count < cells or bool((np.bincount(index[among]) < 2).any())


def _column(sample: Candidates, name: str) -> Candidate:
    """A name that the file lacks is refused, with the nearest that it has."""
    sample.table.codes(name)
    return sample.get(name) or Candidate(sample.table, name)
