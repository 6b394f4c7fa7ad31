"""The tables by which one sample is linked to another: its clusters under their own codes, with their totals."""

from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from calib_tasks.estimation.estimated import Estimated
from calib_tasks.estimation.factors import factor_tables
from calib_tasks.estimation.variance import response_of
from calib_tasks.recipe.terms import parse_terms, variables
from calib_tasks.statistics.arrays import Index, divide, one_of_each
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.factored import Factored, sum_of_squares
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.nonresponse import Nonresponse
from calib_tasks.statistics.overlap import Draw
from calib_tasks.statistics.variance import linearization_variance
from calib_tasks.survey.response import INELIGIBLE, RESPONDENT, WEIGHTLESS
from calib_tasks.survey.survey import Survey
from calib_tasks.tables import Codes
from calib_tasks.tables.cells import TEXT, as_texts, trimmed
from calib_tasks.tables.codes import IntegerValues

SAMPLE, REFERENCE = "link_stage", "link_reference"
_TRAITS, _UNITS_WITH_TRAITS = 5, 5000


def link_tables(estimated: Estimated) -> dict[str, pd.DataFrame]:
    """The first stage's totals are not among them: they are the `linearized` tables."""
    survey, values = estimated.survey, estimated.linearized
    assert values is not None
    design, response = survey.design, response_of(estimated.weighted, survey.recipe.variance.small_sample)
    tables = {"link_units": _units(survey), "link_strata": _strata(survey)} | _stages(SAMPLE, design, values, 1)
    tables["link_traits"] = _traits(survey, tables["link_units"].get("id"))
    for depth, (stage, column) in enumerate(zip(design.stages, survey.recipe.design.clusters, strict=False), 1):
        assert stage.clusters is not None
        codes = survey.sample.clusters(column, survey.sample.everyone)
        tables[f"{SAMPLE}_{depth}"]["code"] = _codes(codes, one_of_each(stage.clusters, len(stage.parent)))
    if design.fraction.any() and not survey.statuses.all_responded:
        tables["link_units"]["chance"] = response.chances * response.respondents
        tables |= factor_tables("link_response", _responses(design, estimated.by_unit or values, response))
    variance = estimated.linearized_variance
    if variance is None:
        variance = linearization_variance(design, values, response, False).total
        variance += sum(reference.variance(estimated.by_totals, False) for reference in estimated.agenda.references)
    for reference in estimated.agenda.references:
        # The samples that share a reference survey err together in their totals.
        identity = sha256(reference.design.weights.tobytes() + reference.design.psus.tobytes()).hexdigest()[:12]
        tables |= _stages(f"{REFERENCE}_{identity}", reference.design, reference.values(estimated.by_totals), 0)
    return tables | {"link_errors": pd.DataFrame({"se": np.sqrt(np.maximum(variance, 0))})}


def _stages(name: str, design: Design, values: Gradient, skipped: int) -> dict[str, pd.DataFrame]:
    tables = {}
    for depth, (draw, stage) in enumerate(zip(Draw.all_of(design), design.stages, strict=False), 1):
        tables[f"{name}_{depth}"] = pd.DataFrame(vars(draw), copy=False)
        if depth <= skipped:
            continue
        if design.supplied is None:
            count = len(stage.parent)
            totals = values.by_group(Model.of_groups(stage.to_units(np.arange(count)), count))
        else:
            totals = Factored(((np.array([values.total(copies - 1) for copies in design.supplied.copies]), None),))
        tables |= factor_tables(f"{name}_{depth}", totals)
    return tables


def _responses(design: Design, values: Gradient, response: Nonresponse) -> Factored:
    """b for each unit, changed so that its squares carry the variance of responding together, and of eligibility."""
    count = len(design.weights)
    added = values.added_by_responding(response.respondents).by_group(Model.of_groups(np.arange(count), count))
    if response.together is None and response.eligibility is None:
        return added
    if response.together is not None:
        added = response.together.mixed(added)
    carried = sum_of_squares(added, response.respondents * design.fraction * (1 - response.chances), False)
    ratio = divide(response.variance(values, design.fraction), carried, 1.0)
    stretch = sparse.diags_array(np.sqrt(np.abs(ratio)), format="csr")
    return Factored(tuple((left, stretch if right is None else right @ stretch) for left, right in added.terms))


def _units(survey: Survey) -> pd.DataFrame:
    sample, status, last = survey.sample, survey.statuses.status, survey.design.stages[-1]
    table = pd.DataFrame({"cluster": last.to_units(np.arange(len(last.parent)))})
    table["responded"] = np.where(np.isin(status, (INELIGIBLE, WEIGHTLESS)), -1, status == RESPONDENT).astype(np.int8)
    if sample.ids is not None:
        whole = sample.ids.dtype.kind == "i"
        table["id"] = sample.ids.to_numpy(np.int64) if whole else _plain(as_texts(sample.ids))
    return table


def _traits(survey: Survey, ids: pd.Series | None) -> pd.DataFrame:
    """Variables on which a unit should agree with itself, for units that their ids' hashes choose in every period."""
    if ids is None:
        return pd.DataFrame({"id": np.zeros(0, np.int64)})
    specs, sample = [step.spec for step in reversed(survey.recipe.steps)], survey.sample
    texts = [getattr(spec, key, None) for spec in specs for key in ("terms", "sample_terms")]
    names = [name for text in filter(None, texts) for name in variables(parse_terms(text))]
    names = names or [name for spec in survey.recipe.estimates for name in spec.by]
    chosen = np.arange(len(ids))
    if len(ids) > _UNITS_WITH_TRAITS:
        hashes = pd.util.hash_array(ids.to_numpy(), categorize=False)
        chosen = np.flatnonzero(hashes < 2**64 // len(ids) * _UNITS_WITH_TRAITS)
    table = pd.DataFrame({"id": ids.array[chosen]})
    for name in list(dict.fromkeys(names))[:_TRAITS]:
        if name in sample.numeric:
            values = pd.Series(sample.numeric[name][chosen])
            codes = Codes(np.where(values.isna(), -1, values > values.median()), ["low", "high"])
        else:
            codes = Codes(sample.codes(name).index[chosen], sample.codes(name).values)
        table[f"of_{name}"] = pd.array([*codes.values, None], TEXT)[codes.index]
    return table


def _strata(survey: Survey) -> pd.DataFrame:
    design, spec = survey.design, survey.recipe.design
    unit = one_of_each(design.strata, len(design.stages[0].population))
    code = pd.Series("", range(len(unit)), TEXT)
    for column in spec.stratum_columns:
        code += pd.Series(_codes(survey.sample.codes(column), unit)).astype(TEXT) + "\x1f"
    if spec.certainty is not None:
        code = code.where(design.stages[0].fraction < 1, code + "certain")
    return pd.DataFrame({"code": code})


def _codes(codes: Codes, units: Index) -> Any:
    values = codes.values
    plain = values.integers.astype(np.int64) if isinstance(values, IntegerValues) else _plain(pa.array(values[:]))
    return plain.take(codes.index[units])


def _plain(texts: pa.Array) -> Any:
    """7, 007 and 7.0 are one code from one file to the next, unless one file has two of them."""
    tidy = pc.replace_substring_regex(trimmed(texts), r"^0*([0-9]+)(\.0*)?$", r"\1")
    if not tidy.equals(texts) and pc.count_distinct(tidy).as_py() < len(texts):
        tidy = texts
    elif pc.all(pc.match_substring_regex(tidy, r"^[0-9]{1,18}$")).as_py():
        return np.asarray(tidy.cast(pa.int64()))
    return pd.array(tidy, TEXT)
