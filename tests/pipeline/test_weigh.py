"""`weigh`: its tables, its refusals and its contracts."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import calib_tasks
from calib_tasks import contracts
from calib_tasks import pipeline as stages
from tests.surveys import RESPONSE, assert_same, calibration, refusal, survey, weigh

FRAME = survey(8)
GROUPS = {"propensity": {"model": "groups", "terms": "sex"}}


def test_the_tables_columns():
    estimates = [{"name": "a", "ratio": ["y", "x"]}, {"name": "b", "count": "sex", "by": ["psu"]}]
    result = weigh(FRAME.assign(psu=FRAME["psu"] * 4), GROUPS, calibration(FRAME), estimates=estimates)
    assert list(result.weights) == ["id", "design_weight", "after_1_propensity", "after_2_calibrate", "weight"]
    assert " ".join(result.estimates) == (
        "name statistic variable category by_psu estimate se lower upper cv deff df n var_sampling "
        "var_nonresponse unreliable"
    )
    assert result.estimates.loc[0, ["variable", "statistic"]].tolist() == ["y / x", "ratio"]
    assert result.estimates["by_psu"].fillna("-").tolist() == ["-", *(str(4 * (row // 2)) for row in range(16))]
    assert result.estimates["category"][1:].tolist() == ["F", "M"] * 8
    assert result.margins["after"].tolist() == pytest.approx(result.margins["total"].tolist())
    rate = np.average(FRAME["status"] == "ok", weights=FRAME["d"] * (FRAME["sex"] == "F"))
    assert result.parameters.loc[0].tolist() == [1, "sex = F", pytest.approx(rate)]


def test_weigh_writes_nothing_and_imports_neither_prefect_nor_great_expectations(example):
    program = (
        "import sys, calib_tasks; calib_tasks.weigh('recipe.yaml'); print({'prefect', 'great_expectations'} & "
        "set(sys.modules))"
    )
    before = set(example.parent.iterdir())
    assert subprocess.check_output([sys.executable, "-c", program], cwd=example.parent, text=True) == "set()\n"
    assert set(example.parent.iterdir()) == before


def test_a_frame_stands_in_for_the_file_and_is_left_alone(example):
    frame = pd.read_csv(example.parent / "sample.csv").set_axis(range(5, 3005))
    untouched = frame.copy()
    assert_same(calib_tasks.weigh(example), calib_tasks.weigh(example, sample=frame))
    assert frame.equals(untouched)


def test_ids_come_out_as_they_went_in(tmp_path):
    ids = ["007", "7", "7.0", "a", "A", "NA", "12345678901234567890"]
    (tmp_path / "s.csv").write_text("id,y\n" + "".join(f"{id},1\n" for id in ids))
    assert (
        calib_tasks.weigh({"name": "n", "sample": {"path": tmp_path / "s.csv", "id": "id"}}).weights["id"].tolist()
        == ids
    )


def test_output_shows_value_labels_and_keeps_codes_with_one_label_apart(tmp_path):
    frame = pd.DataFrame({"g": [10, 2, 3, 3], "y": [1.0, 2, 3, 4]})
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels={"g": {2: "other", 3: "other", 10: "main"}})
    result = calib_tasks.weigh(
        {"name": "n", "sample": tmp_path / "s.sav", "estimates": [{"name": "y", "total": "y", "by": "g"}]}
    )
    assert result.estimates[["by_g", "estimate"]].to_numpy().tolist() == [
        ["other (2)", 2],
        ["other (3)", 7],
        ["main", 1],
    ]


def changed(column, value, row=3):
    return FRAME.assign(**{column: FRAME[column].astype(object).mask(FRAME.index == row, value)})


def test_all_problems_are_reported_at_once_and_the_summary_names_no_unit():
    frame = changed("d", -1).assign(id=[f"u{min(row, 200)}" for row in range(240)], sex=None, y="lots")
    with pytest.raises(calib_tasks.CalibError) as caught:
        weigh(frame, GROUPS, {"trim": {"max": 9, "by": "regoin"}})
    message, summary = str(caught.value), caught.value.summary
    assert all(
        words in message
        for words in ("'d' must be 0 or more", "unit u3", "repeats 39 ids", "'sex' is missing", "lots", "'region'?")
    )
    assert len(message) < 2500
    assert "'sex' is missing" in summary and not any(words in summary for words in ("u3", "u200", "lots"))


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (changed("id", None), {}, ["'id' is blank", "row 4"]),
        (changed("d", None), {}, ["'d' is missing", "unit 4"]),
        (changed("p", 1.5), {"design": {"probability": "p"}}, ["at most 1", "unit 4"]),
        (changed("psu", None), {"design": {"clusters": ["psu"]}}, ["'psu' is missing"]),
        (
            changed("units", 9999),
            {"design": {"strata": "stratum", "population_size": "units"}},
            ["same throughout", "stratum = a"],
        ),
        (
            FRAME.assign(f=0.1),
            {"design": {"population_size": "f"}},
            ["smaller than the number sampled", "not a fraction"],
        ),
        (FRAME.assign(one=1), {"design": {"clusters": "one", "lonely": "certainty"}}, ["a single PSU"]),
        (changed("status", "away"), {}, ["'away': 1 unit"]),
        (changed("status", "away"), {"response": {"column": "status", "respondent": "ok"}}, ["2 codes", "'refused'"]),
        (changed("status", None), {}, ["'status' is missing", 'list ""']),
        (FRAME, {"response": {"column": "status", "respondent": "done"}}, ["no unit has a respondent's code", "'ok'"]),
        (FRAME, {"response": RESPONSE | {"unknown": "lost"}}, ["needs an `eligibility` step"]),
        (FRAME.assign(y=None), {}, ["'y' is missing", "missing: omit"]),
        (FRAME.assign(y=None), {"estimates": [{"name": "y", "mean": "y", "missing": "omit"}]}, ["no answer"]),
        (FRAME.assign(g=None), {"estimates": [{"name": "y", "mean": "y", "by": "g"}]}, ["'g' is missing"]),
        (FRAME.iloc[:0], {}, ["no rows"]),
    ],
)
def test_faults_of_the_sample_are_named(frame, options, words):
    message = refusal(frame, **options)
    assert all(word in message for word in words), message


def test_a_blank_status_may_be_listed():
    frame = FRAME.assign(status=FRAME["status"].where(FRAME["status"] == "ok"))
    assert_same(weigh(frame, GROUPS, response=RESPONSE | {"nonrespondent": [""]}), weigh(FRAME, GROUPS))


def test_nonresponse_that_no_step_adjusts_for_is_noticed():
    assert "No step adjusts" in weigh(FRAME).notices[0]


def test_a_crossing_of_a_billion_cells_is_refused():
    frame = pd.DataFrame({name: np.arange(1000) for name in "abcdy"} | {"d": 1, "status": "ok"})
    assert "1,000,000,000, over the limit" in refusal(frame, {"propensity": {"model": "groups", "terms": "a × b × c"}})
    assert "1,000,000,000, over the limit" in refusal(frame, estimates=[{"name": "y", "total": "y", "by": list("abc")}])


def test_a_quantity_written_without_num_is_refused_before_it_is_fitted():
    frame = pd.DataFrame({"x": np.arange(20_000), "d": 1, "y": 1, "status": "ok"})
    assert "num(x)" in refusal(frame, {"propensity": {"model": "logit", "terms": "x"}})


def test_stages_out_of_order_are_refused(example):
    weighting = stages.validate_frame(stages.Inputs.of(example))
    with pytest.raises(calib_tasks.CalibError, match="Call fit_propensity before calibrate"):
        stages.calibrate(weighting)
    with pytest.raises(calib_tasks.CalibError, match="Call calibrate before linearize"):
        stages.linearize(stages.fit_propensity(weighting))


@pytest.mark.parametrize("switch", ["PANDERA_VALIDATION_ENABLED=False", "PANDERA_VALIDATION_DEPTH=SCHEMA_ONLY"])
def test_no_environment_variable_switches_the_contracts_off(example, switch):
    program = """
from calib_tasks import pipeline as stages
from calib_tasks.handles import record_of
weighting = stages.fit_propensity(stages.validate_frame(stages.Inputs.of("recipe.yaml")))
record_of(weighting).weighted.chain.state.weights[0] = float("inf")
stages.calibrate(weighting)
"""
    environment = os.environ | dict([switch.split("=")])
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=example.parent, env=environment, capture_output=True, text=True
    )
    assert "The input of calibrate: the step table breaks its contract" in ended.stderr


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("weights", "weight", np.nan),
        ("weights", "after_1_propensity", -np.inf),
        ("weights", "design_weight", -1.0),
        ("estimates", "se", -1.0),
        ("estimates", "n", -1),
        ("estimates", "estimate", np.inf),
        ("estimates", "statistic", "mode"),
    ],
)
def test_a_table_that_breaks_its_contract_is_refused(table, column, value):
    frame, contract = getattr(weigh(FRAME, GROUPS), table), getattr(contracts, table.upper())
    frame.loc[0, column] = value
    with pytest.raises(calib_tasks.CalibError, match=f"  {column}: "):
        contracts.check(contract, frame, "here")


def test_each_fault_is_told_once():
    with pytest.raises(calib_tasks.CalibError) as refused:
        weigh(FRAME, {"propensity": {"terms": "qqq + www"}}, estimates=[{"name": "r", "ratio": ["qqq", "kkk"]}])
    counts = [str(refused.value).count(words) for words in ("'qqq'", "'www'", "'kkk'", "its columns")]
    assert counts == [1, 1, 1, 1]
    assert b"its columns" not in pickle.dumps(refused.value.redacted())
