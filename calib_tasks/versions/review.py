"""The recipe's gates, applied to a run."""

from collections.abc import Iterable

import pandas as pd

from calib_tasks.errors import Problems, counted
from calib_tasks.gates import Check, Gate, Suite, check_estimates, check_weights, load_suite, run_suite
from calib_tasks.gates.checks import EXAMPLES_KEPT
from calib_tasks.handles import record_of
from calib_tasks.notices import WarningNotice, warnings_in
from calib_tasks.pipeline import Inputs, Result, Weighting
from calib_tasks.tables import decode_text


def load_suites(inputs: Inputs) -> dict[str, Suite]:
    suites, problems = {}, Problems()
    for gate in inputs.recipe.gates.given("sample", "weights", "estimates"):
        with problems.collecting():
            path = getattr(inputs.recipe.gates, gate)
            name = inputs.name(path)
            suites[gate] = load_suite(name, decode_text(name, inputs.read(path))[0])
    problems.raise_if_any()
    return suites


def review_sample(handle: Weighting | Result) -> list[Check]:
    """Loads all three suites, so that a faulty one is refused before any fitting."""
    survey = (record_of(handle) if isinstance(handle, Result) else record_of(handle).weighted).survey
    inputs = survey.inputs
    if inputs.sample_checks is None:
        suite = load_suites(inputs).get("sample")
        if suite is None:
            inputs.sample_checks = []
        else:
            table = inputs.sample([*inputs.recipe.columns, *suite.columns], named=survey.sample.table.named)
            inputs.sample_checks = run_suite("sample", suite, table)
    return inputs.sample_checks


def review_alterations(result: Result) -> list[Check]:
    """A failed check for each table that was changed after it was computed, since no recipe would reproduce it."""
    record = record_of(result)
    computed = {"estimates": record.estimates, "covariance": record.covariance, "weights": record.weighted.table()}
    computed["margins"] = record.weighted.margins(record.weighted.chain.state.weights)
    return [
        Check(
            gate="weights",
            name=f"result.{name} is as computed",
            outcome="failed",
            observed="it was altered afterwards; change a copy, or the recipe",
        )
        for name, table in computed.items()
        if not (getattr(result, name) is None if table is None else table.equals(getattr(result, name)))
    ]


def review_warnings(handle: Weighting | Result, further: Iterable[str] = ()) -> list[Check]:
    """`further` are notices from outside the weighting. A warning's text may quote the data, so it is an example."""
    if handle.recipe.gates.warnings != "fail":
        return []
    return [check_warnings(handle.warnings + warnings_in(further, handle.recipe.accept))]


def check_warnings(found: list[WarningNotice]) -> Check:
    """Of those that the recipe does not accept."""
    codes = ", ".join(dict.fromkeys(warning.code for warning in found))
    observed = f"{counted(len(found), 'warning')}: {codes}. Mend the cause, or list the code under `accept`"
    if not found:
        return Check(gate="sample", name="warnings", outcome="passed", observed="there are none to look at")
    return Check(gate="sample", name="warnings", outcome="failed", observed=observed, examples=found[:EXAMPLES_KEPT])


def review_weights(result: Result) -> list[Check]:
    gates, diagnostics = result.recipe.gates, result.diagnostics
    # Summed afresh from the very table that will be published.
    margins = record_of(result).weighted.margins(result.weights["weight"].to_numpy())
    totals = margins[(margins["step"] == margins["step"].max()) & ~margins["soft"]].rename(
        columns={"final": "achieved"}
    )
    checks = check_weights(
        result.weights,
        totals,
        response_rate=diagnostics["response_rate"],
        design_effect=diagnostics["design_effect"],
        min_response_rate=gates.min_response_rate,
        max_design_effect=gates.max_design_effect,
    )
    return checks + _own_suite(result, "weights", result.weights)


def review_estimates(result: Result) -> list[Check]:
    gates = result.recipe.gates
    checks = check_estimates(result.estimates, None, max_cv=gates.max_cv, max_shift=gates.max_shift)
    return checks + _own_suite(result, "estimates", result.estimates)


def _own_suite(result: Result, gate: Gate, table: pd.DataFrame) -> list[Check]:
    suite = load_suites(record_of(result).survey.inputs).get(gate)
    return [] if suite is None else run_suite(gate, suite, table)
