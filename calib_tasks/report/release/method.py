"""A short statement of the method, written from the recipe and the run's diagnostics. It names no file."""

from collections.abc import Iterator

from calib_tasks.errors import counted
from calib_tasks.recipe import steps
from calib_tasks.recipe.terms import Term, parse_terms
from calib_tasks.report.formats import percent, whole
from calib_tasks.report.release.model import SUPPRESSED, UNRELIABLE
from calib_tasks.report.release.wording import Wording, listed
from calib_tasks.store import Record

_CALIBRATIONS = {
    "raking": "raked",
    "greg": "calibrated by generalized regression",
    "logit": "calibrated by bounded raking",
    "ml": "calibrated by maximum likelihood",
    "laitila": "calibrated by Laitila’s method",
}
_RESPONSE_MODELS = {
    "groups": "the response rate within groups of",
    "logit": "response probabilities from a logistic model on",
    "probit": "response probabilities from a probit model on",
    "boosted": "response probabilities from boosted trees on",
}
_VARIANCES = {
    "linearization": "linearization",
    "lundstrom-sarndal": "Lundström and Särndal’s two-phase formulas",
    "jackknife": "the jackknife",
    "bootstrap": "the bootstrap",
    "supplied replicates": "the survey’s replicate weights",
}


def method_statement(record: Record, wording: Wording) -> dict[str, str]:
    parts = {
        "Sample": _sample(record, wording),
        "Weighting": _weighting(record, wording),
        "Margins of error": _precision(wording),
        "Small groups": _small_groups(wording),
    }
    return {heading: " ".join(sentences) for heading, sentences in parts.items()}


def _sample(record: Record, wording: Wording) -> Iterator[str]:
    found, design = record.diagnostics, wording.recipe.design
    respondents = counted(found["statuses"]["respondent"]["units"], "respondent")
    if record.response_rate is None:
        yield f"The figures rest on {respondents}."
    else:
        yield f"The figures rest on {respondents}, from a sample of {whole(found['units'])}."
        yield f"The weighted response rate among the eligible is {percent(record.response_rate)}."
    parts = [counted(found["psus"], "cluster")] * bool(design.clusters)
    parts += [counted(found["strata"], "stratum", "strata")] * bool(design.strata)
    if parts:
        yield f"The sample has {' in '.join(parts)}."


def _weighting(record: Record, wording: Wording) -> Iterator[str]:
    recipe, found = wording.recipe, record.diagnostics
    given = recipe.design.given("weight", "probability", "population_size", "sampling_fraction")
    if not recipe.steps:
        yield "The sample’s own weights were used as they are." if given else "The figures are not weighted."
    else:
        yield "Weighting began from the design weights." if given else "Weighting began from equal weights."
    for step in recipe.steps:
        yield from _step(step.spec, wording)
    if recipe.steps or given:
        yield (
            f"Unequal weights give a design effect of {found['design_effect']:.2f} by Kish’s formula, and an "
            f"effective sample of {whole(found['effective_sample_size'])}."
        )


def _step(spec: steps.StepSpec, wording: Wording) -> Iterator[str]:
    if isinstance(spec, steps.Eligibility):
        yield "The weight of units of unknown eligibility was spread over the others."
    elif isinstance(spec, steps.Propensity):
        model = f"{_RESPONSE_MODELS[spec.model]} {_terms(spec.terms, wording)}" if spec.terms else None
        yield f"Weights were adjusted for nonresponse by {model or 'known response probabilities'}."
    elif isinstance(spec, steps.Calibrate):
        source = "a reference survey’s" if spec.population and spec.population.design else "the population’s"
        targets = {
            f"{source} figures": spec.terms,
            f"{source} households": spec.household_terms,
            "the whole sample’s figures": spec.sample_terms,
        }
        to = [f"to {whose} for {_terms(terms, wording)}" for whose, terms in targets.items() if terms]
        limited = ", within limits" if spec.bounds or spec.weight_bounds else ""
        yield f"Weights were {_CALIBRATIONS[spec.method]} {', and '.join(to)}{limited}."
        provisos = {
            "The members of a household share one weight.": spec.same_weight_within,
            "Crossings with thin cells gave way to their margins.": spec.min_respondents,
            "Some of those figures are met only approximately.": spec.soft,
        }
        yield from (text for text, applies in provisos.items() if applies)
    elif isinstance(spec, steps.Trim):
        which = "Extreme" if spec.min and spec.max else "The smallest" if spec.min else "The largest"
        missed = ", so the population’s figures may be met only approximately" * spec.may_miss_totals
        yield f"{which} weights were trimmed{missed}."
    else:
        yield f"Weights were adjusted by a {type(spec).__name__.lower()} step."


def _terms(text: str, wording: Wording) -> str:
    def named(term: Term) -> str:
        return " by ".join(map(wording.short, (*term.numbers, *term.factors))) or "the overall size"

    return listed(map(named, parse_terms(text)))


def _precision(wording: Wording) -> Iterator[str]:
    recipe = wording.recipe
    design = recipe.design
    aspects = {
        "the strata": design.strata,
        "the clusters": design.clusters,
        "the sampling fractions": design.corrections or design.joint_probabilities,
        "the weighting": recipe.steps or design.weight or design.probability,
    }
    allowed = [aspect for aspect, applies in aspects.items() if applies]
    yield (
        f"A margin of error is half the width of a {wording.confidence} confidence interval, which for a percentage or "
        "a quantile need not be symmetric. Where it lies all to one side, as at 0%, the margin is its whole width."
    )
    yield (
        f"Standard errors come from {_VARIANCES[recipe.variance_method]}"
        + ", with corrections for small samples" * recipe.variance.small_sample
        + (f", and allow for {listed(allowed)}." if allowed else ".")
    )
    if any(spec.change for spec in recipe.estimates):
        how = "takes the samples as independent" if recipe.independent_periods else "allows for the samples’ overlap"
        yield f"The margin of a change between periods {how}."
    if not recipe.steps and design.weight and not design.replicate_weights:
        yield "Any earlier adjustment of the weights is taken as fixed."
    yield "The margins assume a random sample, and leave out bias from coverage, nonresponse or the questions’ wording."


def _small_groups(wording: Wording) -> Iterator[str]:
    limits = wording.recipe.reliability
    yield "The unweighted base is the number of respondents behind a figure."
    yield (
        f"A figure is marked {UNRELIABLE} if its base is under {limits.min_respondents:,}, if its margin of error is "
        f"unknown or above {100 * limits.max_margin_of_share:g} points (for a percentage) or "
        f"{100 * limits.max_margin:g}% of the figure (for others), or if it has under {limits.min_df:g} degrees of "
        "freedom."
    )
    if limits.suppress_below > 1:
        yield f"It is suppressed ({SUPPRESSED}) if its base is under {limits.suppress_below:,}."
    yield "Rounded percentages may not add to 100."
