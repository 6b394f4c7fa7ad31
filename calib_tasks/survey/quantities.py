"""The sample's columns that a step or an estimate reads as numbers."""

from calib_tasks.recipe.estimates import Estimate
from calib_tasks.recipe.steps import EstimatedInstruments, Step
from calib_tasks.recipe.terms import parse_terms


def step_quantities(step: Step) -> list[str]:
    texts: list[str | None] = []
    names: list[object] = []
    if (model := step.propensity) is not None:
        texts, names = [model.terms], [model.column]
    if (spec := step.calibrate) is not None:
        instruments = spec.instruments.terms if isinstance(spec.instruments, EstimatedInstruments) else spec.instruments
        texts = [spec.terms, spec.household_terms, spec.sample_terms, instruments]
        names = [spec.q, *(spec.weight_bounds or ())]
    names += [name for text in texts if text for term in parse_terms(text) for name in term.numbers]
    return [name for name in names if isinstance(name, str)]


def estimated_quantities(spec: Estimate) -> tuple[str, ...]:
    return () if spec.categorical else spec.variables
