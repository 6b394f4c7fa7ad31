from pathlib import Path

import pytest

from calib_tasks import CalibError
from calib_tasks.gates import GateFailed, require_passed
from calib_tasks.pipeline import Inputs, validate_frame
from calib_tasks.store import Run, Store
from calib_tasks.versions.draft import Draft
from calib_tasks.versions.review import review_sample
from tests.versions.publishing import TOTALS, small_sample

COLUMNS = {"sample": "hours", "weights": "weight", "estimates": "cv"}


def suite(column, most, severity="critical"):
    kwargs = f"{{column: {column}, max_value: {most}}}"
    return f"expectations: [{{type: expect_column_values_to_be_between, kwargs: {kwargs}, severity: {severity}}}]"


def failures(draft):
    with pytest.raises(GateFailed) as raised:
        draft.publish()
    return [(check.gate, check.name) for check in raised.value.checks if check.outcome == "failed"]


@pytest.mark.parametrize("gate", COLUMNS)
def test_a_suite_fails_warns_or_passes(survey, gate):
    gates = {gate: "suite.yaml"}
    survey.write("suite.yaml", suite(COLUMNS[gate], 0.001))
    assert [failed for failed, _ in failures(survey.draft(gates=gates))] == [gate]
    assert Store(survey.store).history("small") == []

    survey.write("suite.yaml", suite(COLUMNS[gate], 0.001, "warning"))
    warned = survey.publish(gates=gates).manifest
    assert [(check["gate"], check["outcome"]) for check in warned["gates"] if check["outcome"] != "passed"] == [
        (gate, "warning")
    ]
    assert "suite.yaml" in warned["inputs"]

    survey.write("suite.yaml", suite(COLUMNS[gate], 1000))
    assert [check["outcome"] for check in survey.publish(gates=gates).manifest["gates"]] == ["passed"] * len(
        warned["gates"]
    )


def test_a_sample_suite_may_spell_a_column_in_two_ways(survey):
    one = "{type: expect_column_values_to_not_be_null, kwargs: {column: %s}}"
    survey.write("sample.csv", small_sample().rename(columns={"psu": "self"}).assign(psu=small_sample()["psu"]))
    survey.write("suite.yaml", f"expectations: [{one % 'Hours'}, {one % 'hours'}, {one % 'self'}]")
    checks = survey.publish(gates={"sample": "suite.yaml"}).manifest["gates"]
    assert [check["outcome"] for check in checks if check["gate"] == "sample"] == ["passed"] * 3


def test_the_sample_gate_needs_no_fitting_and_leaves_an_attempt(survey):
    survey.write("suite.yaml", suite("hours", 0))
    survey.weigh(gates={"sample": "suite.yaml"})
    inputs = Inputs.of(survey.folder / "recipe.yaml")
    with pytest.raises(GateFailed) as raised:
        require_passed(review_sample(validate_frame(inputs)))
    attempt = Draft(Store(survey.store), inputs, Run()).abandon(raised.value)
    assert (attempt.outcome, set(attempt.outputs)) == ("gate_failed", {"recipe.yaml", "report.html"})
    assert [check["outcome"] for check in attempt.gates] == ["failed"]


def test_a_faulty_suite_is_a_refusal(survey):
    survey.write("suite.yaml", "expectations: []")
    with pytest.raises(CalibError, match="no expectations") as raised:
        survey.publish(gates={"estimates": "suite.yaml"})
    assert raised.value.exit_status == 2


@pytest.mark.parametrize("name", ["min_response_rate", "max_design_effect", "max_cv"])
def test_a_shorthand_fails_just_beyond_its_figure(survey, name):
    sample, result = small_sample(), survey.weigh()
    weights = result.weights["weight"][sample["status"] == "yes"]
    figure, tighter = {
        "min_response_rate": (sample["d"][weights.index].sum() / sample["d"].sum(), 1.001),
        "max_design_effect": (len(weights) * (weights**2).sum() / weights.sum() ** 2, 0.999),
        "max_cv": (result.estimates["cv"].max(), 0.999),
    }[name]
    assert [failed for _, failed in failures(survey.draft(gates={name: float(figure * tighter)}))] == [name]
    assert survey.publish(gates={name: float(figure / tighter)}).version == 1


def test_max_shift_is_judged_against_a_version_published_after_the_review(survey):
    survey.publish()
    draft = survey.draft(gates={"max_shift": 3})
    draft.review()
    survey.write("totals.csv", TOTALS.replace("0\n", "00\n"))
    survey.publish()
    assert failures(draft) == [("estimates", "max_shift")]
    assert len(Store(survey.store).history("small")) == 2
    assert survey.publish(gates={"max_shift": 3}).version == 3


def test_a_failure_leaves_an_attempt_with_its_report(survey):
    store, draft = Store(survey.store), survey.draft(gates={"max_cv": 0.001})
    with pytest.raises(GateFailed) as raised:
        draft.publish()
    attempt = draft.abandon(raised.value)
    assert (store.history("small"), store.attempts("small"), store.verify("small")) == ([], [attempt], [])
    assert "max_cv" in attempt.reason
    assert "small" in Path(store.locate(attempt.outputs["report.html"])).read_text(encoding="utf-8")


def swap_within_a_cell(result):
    """Meets every total still."""
    result.weights.loc[[0, 6], "weight"] = result.weights.loc[[6, 0], "weight"].to_numpy()


def halve_standard_errors(result):
    result.estimates["se"] /= 2


def drop_nonrespondents(result):
    result.weights = result.weights[result.weights["weight"] > 0]


@pytest.mark.parametrize("reviewed", [False, True])
@pytest.mark.parametrize("alter", [swap_within_a_cell, halve_standard_errors, drop_nonrespondents])
def test_an_altered_result_cannot_be_published(survey, alter, reviewed):
    draft = survey.draft()
    if reviewed:
        draft.review()
    alter(draft.result)
    with pytest.raises(GateFailed, match="was altered") as raised:
        draft.publish()
    assert "weights.parquet" not in draft.abandon(raised.value).outputs
    assert Store(survey.store).history("small") == []
