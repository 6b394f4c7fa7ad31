"""The line that each task logs. Prefect's server keeps them, so they hold counts, totals and codes alone."""

from collections import Counter
from collections.abc import Iterable

from calib_tasks.errors import counted
from calib_tasks.gates import Check
from calib_tasks.handles import record_of
from calib_tasks.notices import WarningNotice
from calib_tasks.pipeline import Inputs, Linearized, Result, Weighting
from calib_tasks.weighting.diagnostics import planned


def of_recipe(inputs: Inputs) -> str:
    recipe = inputs.recipe
    steps, estimates = counted(len(recipe.steps), "step"), counted(len(recipe.estimates), "estimate")
    return (
        f"The recipe {recipe.name!r} has {steps} and {estimates}, and names {counted(len(set(recipe.paths)), 'file')}."
    )


def of_sample(weighting: Weighting) -> str:
    found = planned(record_of(weighting).weighted, 0)
    return (
        f"{counted(found['units'], 'unit')} in {counted(found['strata'], 'stratum', 'strata')} and "
        f"{counted(found['psus'], 'PSU')}; {counted(found['respondents'], 'respondent')}.{_codes(weighting.warnings)}"
    )


def of_weights(weighting: Weighting) -> str:
    chain = record_of(weighting).weighted.chain
    weights = chain.state.weights[chain.respondents]
    total = float(weights.sum())
    effect = f", with a design effect of {len(weights) * float(weights @ weights) / total**2:.3f}" if total else ""
    return f"The respondents' weights now sum to {total:,.0f}{effect}."


def of_linearized(linearized: Linearized) -> str:
    agenda, derivatives = record_of(linearized)
    recipe = agenda.weighted.survey.recipe
    if derivatives is None:
        return "There is nothing to linearize."
    estimates, steps = counted(len(recipe.estimates), "estimate"), counted(len(recipe.steps), "step")
    return f"Computed {estimates}, linearized through {steps}."


def of_result(result: Result) -> str:
    rows, replicates = counted(len(result.estimates), "row"), record_of(result).replicates
    count = f", with {counted(len(replicates.names), 'replicate')}" if replicates else ""
    return (
        f"Standard errors for {rows} of estimates, by {result.recipe.variance.method}{count}.{_codes(result.warnings)}"
    )


def of_checks(checks: Iterable[Check]) -> str:
    outcomes = Counter(check.outcome for check in checks)
    warned = f", and {outcomes['warning']:,} gave a warning" if outcomes["warning"] else ""
    return f"{counted(outcomes['passed'], 'check')} passed{warned}." if outcomes else "The recipe sets no gates."


def _codes(warnings: Iterable[WarningNotice]) -> str:
    codes = ", ".join(dict.fromkeys(warning.code for warning in warnings))
    return codes and f" Warnings: {codes}."
