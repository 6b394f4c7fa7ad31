"""Summaries of a weighting. They hold no unit's answers, so they may go to the manifest and to Prefect."""

from typing import Any

import numpy as np

from calib_tasks import editions
from calib_tasks.statistics.arrays import Vector, divide, sums
from calib_tasks.statistics.design import Design
from calib_tasks.statistics.indicators import kish_effect, r_indicator
from calib_tasks.survey.response import INELIGIBLE, NONRESPONDENT, RESPONDENT, STATUSES
from calib_tasks.weighting.plan import Plan
from calib_tasks.weighting.weighted import Weighted

VERY_LARGE = 10
_PROPENSITY_BINS = 20


def step_diagnostics(weighted: Weighted) -> list[dict[str, Any]]:
    chain, found = weighted.chain, []
    respondents = np.flatnonzero(chain.respondents)
    incoming = design = chain.design_weights[respondents]
    for plan, fit in weighted.fitted:
        weights = fit.weights[respondents]
        least, lower, median, upper, most = np.quantile(
            divide(weights, incoming, 1.0), [0, 0.25, 0.5, 0.75, 1]
        ).tolist()
        factors = {
            "factor_min": least,
            "factor_q1": lower,
            "factor_median": median,
            "factor_q3": upper,
            "factor_max": most,
        }
        found.append(_described(plan) | plan.details(fit) | factors | _of_weights(weights, design))
        incoming = weights
    return found


def survey_diagnostics(weighted: Weighted) -> dict[str, Any]:
    survey, chain = weighted.survey, weighted.chain
    design, status = survey.design, survey.statuses.status.astype(np.intp)
    units, weights = sums(status, None, len(STATUSES)), sums(status, design.weights, len(STATUSES))
    rated = survey.recipe.response is not None or survey.inputs.edition == editions.FIRST
    found = {
        **_size(design),
        "statuses": {name: {"units": int(units[at]), "weight": float(weights[at])} for at, name in enumerate(STATUSES)},
        "response_rate": _response_rate(weights) if rated else None,
        "response_rate_unweighted": _response_rate(units) if rated else None,
        "design_effect_before": kish_effect(design.weights[chain.respondents]),
        **_of_weights(chain.state.weights[chain.respondents], design.weights[chain.respondents]),
        "r_indicator": None,
        "propensity": None,
    }
    eligible = survey.statuses.eligible.units
    for probability in (fit.probability for fit in chain.fits if fit.probability is not None):
        # Known probabilities may have been given for respondents alone.
        if (probability[eligible] > 0).all():
            found["r_indicator"] = r_indicator(probability[eligible], chain.state.sample[eligible])
            bins = np.minimum((probability * _PROPENSITY_BINS).astype(np.intp), _PROPENSITY_BINS - 1)
            found["propensity"] = {
                STATUSES[at]: np.bincount(bins[status == at], minlength=_PROPENSITY_BINS).tolist()
                for at in (RESPONDENT, NONRESPONDENT)
            }
    return found


def _response_rate(by_status: Vector) -> float:
    """Respondents among the eligible, with units of unknown eligibility taken to be eligible as often as the rest."""
    eligible = by_status[RESPONDENT] + by_status[NONRESPONDENT]
    return float(by_status[RESPONDENT] / (by_status.sum() * eligible / (eligible + by_status[INELIGIBLE])))


def _of_weights(weights: Vector, design: Vector) -> dict[str, Any]:
    effect = kish_effect(weights)
    return {
        "weight_sum": float(weights.sum()),
        "weight_min": float(weights.min()),
        "weight_max": float(weights.max()),
        "design_effect": effect,
        "effective_sample_size": len(weights) / effect,
        "negative_weights": int((weights < 0).sum()),
        "very_large_weights": int((weights > VERY_LARGE * design).sum()),
    }


def planned(weighted: Weighted, estimates: int) -> dict[str, Any]:
    """What will be done, as known before any fitting."""
    survey = weighted.survey
    return {
        "name": survey.recipe.name,
        **_size(survey.design),
        "respondents": int(survey.statuses.respondents.units.sum()),
        "steps": [_described(plan) | {"columns": plan.width} for plan in weighted.plans],
        "estimates": estimates,
        "variance": survey.recipe.variance_method,
    }


def _size(design: Design) -> dict[str, int]:
    first = design.stages[0]
    return {"units": len(design.weights), "strata": len(first.population), "psus": len(first.parent)}


def _described(plan: Plan) -> dict[str, Any]:
    return {"step": plan.setting.number, "kind": plan.setting.kind, "method": plan.method, "terms": plan.terms}
