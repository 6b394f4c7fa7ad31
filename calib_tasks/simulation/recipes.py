"""A study's candidates as whole recipes, with the study's own design and response."""

from calib_tasks.errors import CalibError
from calib_tasks.pipeline import Inputs
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.recipe.model import Response, Variance
from calib_tasks.recipe.steps import EstimatedInstruments, Population, Step
from calib_tasks.recipe.terms import parse_terms, variables
from calib_tasks.recipe.yaml_text import read_yaml
from calib_tasks.simulation.sampler import declared_design
from calib_tasks.simulation.study import FRAME, SOURCES_OF_TOTALS, Candidate, Study
from calib_tasks.tables import decode_text

RESPONDED = "<responded>"
_RESPONSE = Response(column=RESPONDED, respondent=("1",), nonrespondent=("0",))


def whole_recipe(candidate: Candidate, study: Study, files: Inputs) -> Recipe:
    steps, estimates, variance = candidate.steps, study.estimates, Variance()
    if candidate.path is not None:
        name = files.name(candidate.path)
        document, lines = read_yaml(name, decode_text(name, files.read(candidate.path))[0])
        given = validated(Recipe, document, name, lines)
        levels = tuple(spec.model_copy(update={"change": ()}) for spec in given.estimates)
        steps, estimates, variance = tuple(map(on_frame, given.steps)), estimates or levels, given.variance
        if not estimates:
            raise CalibError(f"{name} has no `estimates`, and nor has the study.", advice="Give either some.")
    sections = {
        "name": study.name,
        "design": declared_design(study.design),
        "response": _RESPONSE,
        "steps": steps,
        "estimates": estimates,
        "variance": candidate.variance or variance,
    }
    return validated(Recipe, sections, f"The recipe {candidate.name!r}")


def on_frame(step: Step) -> Step:
    """The step with the frame in place of its own totals."""
    if step.calibrate is None or not step.calibrate.known_terms:
        return step
    source = dict.fromkeys(SOURCES_OF_TOTALS) | {"population": Population(path=FRAME)}
    return step.model_copy(update={"calibrate": step.calibrate.model_copy(update=source)})


def answers_read_from_nonrespondents(recipe: Recipe) -> list[str]:
    """The estimated variables that some step needs for the whole sample."""
    needed: list[str] = []
    for step in recipe.steps:
        if (spec := step.calibrate) is not None:
            estimated = spec.instruments.terms if isinstance(spec.instruments, EstimatedInstruments) else None
            needed += [name for text in (spec.sample_terms, estimated) if text for name in variables(parse_terms(text))]
        elif step.trim is None:
            needed += step.spec.columns
    return list(dict.fromkeys(name for spec in recipe.estimates for name in spec.variables if name in needed))
