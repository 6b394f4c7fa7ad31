"""A starter recipe and an empty totals table for a sample file."""

import json
import re
from itertools import product
from math import prod
from pathlib import PurePosixPath

import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.recipe.terms import Term, Terms, maximal, parse_terms, written
from calib_tasks.survey.sample import Sample
from calib_tasks.tables import Table, loose_key, natural_key, write_table
from calib_tasks.tables.cells import TEXT

_FEW_CATEGORIES = 30
_MOST_MARGINS = 8
# Roles are only suggested, in comments: a wrong guess that ran would be a silent wrong number.
_LIKELY_NAMES = {
    "id": r"(.*[_ ])?(id|person|serial)|id[_ ].*|caseid|respid",
    "weight": r".*(weight|wgt|wt).*|d|w|pw",
    "strata": r".*strat.*",
    "clusters": r".*(psu|cluster).*",
    "response": r".*(status|respon|outcome|disposition).*|resp",
}


def starter(table: Table, file: dict[str, str], terms: str | None) -> tuple[str, bytes]:
    if not table.rows:
        raise CalibError(f"{table.name} has no rows.", advice="It needs a row for each sampled unit.")
    sample = Sample(table, None, {})
    columns = [name for name in table.columns if name.strip() and table.columns.count(name) == 1]
    roles = {
        role: next((name for name in columns if re.fullmatch(pattern, loose_key(name))), None)
        for role, pattern in _LIKELY_NAMES.items()
    }
    others = [name for name in columns if name not in roles.values()]
    margins = maximal(parse_terms(terms)) if terms else _likely_margins(sample, others)
    named = {factor for term in margins for factor in term.factors}
    # Answers tend to come after the design's columns.
    quantity = next((name for name in reversed(others) if name not in named and _is_numeric(table, name)), "income")
    if roles["id"] is not None and table.ids(roles["id"]).is_unique and not table.ids(roles["id"]).hasnans:
        file = file | {"id": roles["id"]}
    status = roles["response"]
    codes = _categories(sample, status)[:12] if status else []
    lines = [
        f"# {table.rows:,} rows. Columns: {', '.join(map(_scalar, columns[:200]))}",
        f"name: {_scalar(PurePosixPath(file['path']).name.split('.')[0] or 'survey')}",
        f"sample: {{{', '.join(f'{key}: {_scalar(value)}' for key, value in file.items())}}}",
        "",
        "# Without a design, every unit starts at weight 1 and counts as drawn on its own.",
        "# design:",
        f"#   weight: {_scalar(roles['weight'] or 'design_weight')}",
        f"#   strata: {_scalar(roles['strata'] or 'stratum')}",
        f"#   clusters: [{_scalar(roles['clusters'] or 'psu')}]",
        "",
        "# Without a response section, every unit counts as a respondent. List each code under its status"
        + (f": {', '.join(map(_scalar, codes))}" if codes else "."),
        f"# response: {{column: {_scalar(status or 'status')}, respondent: [], nonrespondent: [], ineligible: []}}",
        "",
        "steps:",
        f"  # - propensity: {{model: logit, terms: {_scalar(written(margins))}}}",
        "  # Keep the margins whose population totals you know, and fill those in. + joins margins, × crosses",
        "  # variables, and num(x) is a quantity.",
        f"  - calibrate: {{method: raking, terms: {_scalar(written(margins))}, totals: totals.csv}}",
        "",
        "# Statistics: total, mean, ratio, count, proportion and quantile, each with an optional `by: [column]`.",
        "estimates:",
        f"  # - {{name: average, mean: {_scalar(quantity)}}}",
        "",
        "# A warning stops the publication, until its cause is mended or its code is listed under `accept`.",
        "gates: {warnings: fail}",
    ]
    return "\n".join(lines) + "\n", write_table(_empty_totals(sample, margins), "csv")


def _likely_margins(sample: Sample, columns: list[str]) -> Terms:
    """Columns with a few codes and no blanks."""
    found = [
        Term((name,))
        for name in columns
        if "`" not in name
        and 1 < len((codes := sample.codes(name)).values) <= min(_FEW_CATEGORIES, max(sample.size // 2, 2))
        and codes.index.min() >= 0
    ]
    return tuple(found[:_MOST_MARGINS]) or (Term(),)


def _empty_totals(sample: Sample, margins: Terms) -> pd.DataFrame:
    rows = []
    for term in margins:
        categories = [_categories(sample, name) for name in term.factors]
        limits.require(prod(map(len, categories)), limits.MODEL_COLUMNS, f"The number of cells in {term}")
        of = {"of": " × ".join(term.numbers)} if term.numbers else {}
        rows += [dict(zip(term.factors, cell, strict=True)) | of for cell in product(*categories)]
    return pd.DataFrame(rows, dtype=TEXT).assign(total=float("nan"))


def _categories(sample: Sample, column: str) -> list[str]:
    codes = sample.codes(column)
    return [codes.shown(at) for at in sorted(range(len(codes.values)), key=lambda at: natural_key(codes.values[at]))]


def _is_numeric(table: Table, column: str) -> bool:
    try:
        table.numbers(column)
    except CalibError:
        return False
    return True


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[\w.][\w .+×/()-]*", text) and text == text.strip() and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)
