"""The stages, and `weigh`, which runs them in a row."""

from collections.abc import Mapping
from dataclasses import replace

from calib_tasks import contracts, limits
from calib_tasks.batches import Workers
from calib_tasks.errors import CalibError, Problems
from calib_tasks.estimation.agenda import read_agenda
from calib_tasks.estimation.linearization import differentiate
from calib_tasks.estimation.variance import estimate
from calib_tasks.handles import record_of
from calib_tasks.pipeline.handles import Linearized, Result, Weighting, check_result
from calib_tasks.recipe.document import RecipeSource
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.schemas import check_own_schema, with_schema_faults
from calib_tasks.survey.survey import read_survey
from calib_tasks.weighting.weighted import begin, run_steps


def weigh(recipe: RecipeSource, sample: object = None, *, variables: Mapping[str, object] | None = None) -> Result:
    """Computes and checks a recipe's weights and estimates, without Prefect and without writing anything.

    `recipe` is a path, a dict or a `Recipe`. `sample`, a pandas, polars or Arrow table, stands in for the recipe's
    `sample.path`, and `variables` fill the likes of {period}. Raises `CalibError` for any input that it refuses.
    """
    return weigh_inputs(Inputs.of(recipe, sample, variables))


def weigh_inputs(inputs: Inputs) -> Result:
    with contracts.in_a_row():
        return compute_variance(linearize(calibrate(fit_propensity(validate_frame(inputs)))))


@limits.within_memory("reading the inputs", "Use fewer rows, columns or categories")
def validate_frame(inputs: Inputs, thorough: bool = False) -> Weighting:
    """Reads and checks all that the recipe names, and reports every fault at once."""
    problems = Problems()
    try:
        survey = read_survey(inputs, problems)
    except CalibError as refusal:
        # The steps and the estimates cannot look at their columns now, but the recipe's schema can.
        raise with_schema_faults(refusal, inputs) from None
    agenda = read_agenda(begin(survey, problems, thorough), problems)
    survey.sample.notices += check_own_schema(inputs, problems)
    problems.raise_if_any()
    contracts.check(contracts.SAMPLE, survey.units, "validate_frame")
    return Weighting(agenda)


@limits.within_memory("adjusting for nonresponse", "Use fewer or coarser terms")
def fit_propensity(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the eligibility and propensity steps, or those up to step number `through`."""
    agenda = record_of(weighting)
    return Weighting(replace(agenda, weighted=run_steps(agenda.weighted, "fit_propensity", through)))


@limits.within_memory("calibrating", "Use fewer or coarser terms")
def calibrate(weighting: Weighting, through: int | None = None) -> Weighting:
    """Runs the calibrate and trim steps, or those up to step number `through`."""
    agenda = record_of(weighting)
    return Weighting(replace(agenda, weighted=run_steps(agenda.weighted, "calibrate", through)))


@limits.within_memory("linearizing the estimates", "Ask for fewer estimates at a time")
def linearize(weighting: Weighting) -> Linearized:
    """Computes the estimates, and runs the steps backward from them."""
    return Linearized((record_of(weighting), differentiate(record_of(weighting))))


@limits.within_memory("computing the variances", "Ask for fewer estimates or replicates")
def compute_variance(linearized: Linearized, workers: Workers | None = None) -> Result:
    """Turns linearized values, or replicates, into standard errors and intervals."""
    return check_result(Result(estimate(*record_of(linearized), workers or Workers())), "compute_variance")
