import shutil
from decimal import Decimal
from itertools import combinations

import fsspec
import numpy as np
import pandas as pd
import pytest

from calib_tasks import Version, load_version, weigh
from calib_tasks.handles import record_of
from calib_tasks.store import Store, parquet_bytes
from calib_tasks.tables import FileOptions, table_from_frame
from calib_tasks.tables.frame_bytes import frame_bytes, stored_frame
from calib_tasks.versions.agreement import TOLERANCE
from calib_tasks.versions.reproduction import reproduce
from tests.versions.publishing import RAKE, RECIPE, TOTALS, draft_of, small_sample

BOOTSTRAP = {"method": "bootstrap", "replicates": 8, "seed": 5, "covariance": True}


def assert_identical(survey, *compared):
    shutil.rmtree(survey.folder)
    found = reproduce(load_version("small", store=survey.store))
    assert found.reproduced, found
    assert {comparison.largest for comparison in found.comparisons} == {0}
    assert {"weights", "estimates", "standard errors", *compared} <= {each.what for each in found.comparisons}


def calibrating(**keys):
    return {"steps": [{"calibrate": {"method": "raking", "terms": "sex + age"} | keys}]}


RECIPES = {
    "variables": calibrating(totals="{kind}.csv") | {"variables": {"kind": "totals"}},
    "inline totals": calibrating(
        totals={"sex": {"F": "52%", "M": "48%"}, "age": {"young": 45, "old": 55}}, shares_of=900
    ),
    "a list of files": calibrating(totals=["sex.csv", {"path": "age.csv", "separator": ";", "decimal": ","}]),
    "a frame": calibrating(population="sample.csv"),
    "a suite": {"gates": {"sample": "suite.yaml"}},
    "no id and no estimates": {"sample": "sample.csv", "estimates": []},
    "jackknife": {"variance": {"method": "jackknife"}},
    "joint probabilities": {"design": {"weight": "d", "joint_probabilities": "joint.csv"}},
}


@pytest.mark.parametrize("sections", RECIPES.values(), ids=RECIPES)
def test_a_recipe_reproduces_with_its_files_gone(survey, sections):
    d = small_sample()["d"]
    pairs = [(a + 1, b + 1, 0.98 / d[a] / d[b]) for a, b in combinations(range(48), 2)]
    survey.write("joint.csv", pd.DataFrame(pairs, columns=["id_a", "id_b", "probability"]))
    survey.write("sex.csv", "sex,total\nF,520\nM,480\n")
    survey.write("age.csv", "age;total\nyoung;450,5\nold;549,5\n")
    survey.write("suite.yaml", "expectations: [{type: expect_column_values_to_not_be_null, kwargs: {column: hours}}]")
    survey.publish(**sections)
    assert_identical(survey)


def test_urls_that_differ_only_in_their_queries_are_different_files(survey):
    memory = fsspec.filesystem("memory")
    memory.pipe({"/audit/export?sheet=1": small_sample().to_csv().encode(), "/audit/export?sheet=2": TOTALS.encode()})
    url = "memory://audit/export?sheet="
    version = survey.publish(sample={"path": url + "1", "id": "id"}, **calibrating(totals=url + "2"))
    memory.rm("/audit", recursive=True)
    assert version.weights["weight"].sum() == pytest.approx(1000)
    assert_identical(survey)


def test_inline_totals_may_hold_numpy_numbers(survey):
    totals = {"sex": {"F": np.int64(520), "M": np.float32(480.5)}}
    draft_of(weigh(RECIPE | calibrating(terms="sex", totals=totals), small_sample()), survey.store).publish()
    assert_identical(survey)


def mixed(values):
    return pd.Series([value if row // 4 % 2 else str(value) for row, value in enumerate(values)], dtype=object)


FRAMES = {
    "categoricals": lambda f: f.astype({"id": "category", "sex": "category", "income": "category"}).assign(
        psu=pd.Categorical(f["psu"], ["unused", *range(12, 0, -1)])
    ),
    "mixed columns": lambda f: f.assign(id=mixed(f["id"]), psu=mixed(f["psu"]), income=mixed(f["income"])),
    "whole and broken numbers": lambda f: f.assign(
        psu=pd.Series([p if p % 2 else p + 0.5 for p in f["psu"]], dtype=object)
    ),
    "a named index": lambda f: f.iloc[::-1].set_index(["id", "region"]),
    "nullable types": lambda f: f.assign(income=f["income"].where(f["status"] == "yes")).convert_dtypes(),
    "arrow types": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "odd unused columns": lambda f: pd.concat(
        [
            f,
            f[["hours"]],
            pd.DataFrame({7: [{"a": 1}, [2]] * 24, "z": 1j, "bad": pd.Series(["\udc80"] * 48, dtype=object)}),
        ],
        axis=1,
    ),
}


@pytest.mark.parametrize("change", FRAMES.values(), ids=FRAMES)
def test_a_frame_reproduces_under_a_seeded_bootstrap(survey, change):
    survey.publish(change(small_sample()), variance=BOOTSTRAP)
    assert_identical(survey, "covariance", "replicate weights", "replicate scales")


def test_a_frame_keeps_its_booleans_decimal_mark_and_missing_codes(survey):
    frame = small_sample()
    frame["status"] = frame["status"] == "yes"
    frame["income"] = pd.Series(["1.250,5", 1.125, -9, "n/a", Decimal("2.500"), "3,25"] * 8, dtype=object)
    survey.publish(
        frame,
        sample={"id": "id", "decimal": ",", "missing_codes": ["-9", "n/a"]},
        response={"column": "status", "respondent": [True]},
        estimates=[{"name": "income", "total": "income", "missing": "omit"}],
    )
    assert_identical(survey)


NUMBERS = [
    pd.Series([0.1, 2, None], dtype="float32"),
    pd.Series([0.1, 2, None], dtype="float16"),
    pd.Series([2**62 + 1, 2**62 + 2, None], dtype="Int64"),
    pd.Series([2**70, 3, None], dtype=object),
    pd.Series([True, False, None], dtype="boolean"),
    pd.Series([True, 2, np.float32(0.1)], dtype=object),
    pd.Series([Decimal("1.50"), Decimal("10"), Decimal("9")]),
    pd.Series([1.5, 0, None], dtype="Sparse[float]"),
    pd.Series([None, None, None], dtype=object),
    pd.Series([10, 9, None], dtype="category"),
]
OTHERS = [
    pd.Series(pd.cut([1, 50, np.nan], [0, 9, 10, 99])),
    pd.Series(pd.to_datetime(["2024-01-31", None, "2023-05-01"]).tz_localize("Europe/Oslo")),
    pd.Series(pd.to_timedelta([10, 9, None], unit="D")),
    pd.Series(pd.period_range("2024-11", periods=3, freq="M")),
    pd.Series([b"a", b"\xff", None]),
    pd.Series([" ", "NA", None], dtype="string"),
]


@pytest.mark.parametrize("column", NUMBERS + OTHERS, ids=lambda column: str(column.dtype))
def test_a_stored_column_is_read_as_the_original_is(column):
    frame = pd.DataFrame({"x": column})
    given, stored = (
        table_from_frame("x", f, FileOptions(decimal=",")) for f in (frame, stored_frame(frame_bytes(frame)))
    )
    assert list(stored.codes("x").values) == list(given.codes("x").values)
    assert stored.codes("x").index.tolist() == given.codes("x").index.tolist()
    if any(column is numeric for numeric in NUMBERS):
        np.testing.assert_array_equal(stored.numbers("x"), given.numbers("x"))


def republished(version, table, change):
    """As a release that computed something else would have stored it."""
    store, manifest = record_of(version).store, record_of(version).manifest
    inputs, outputs = (
        {name: store.read(ref) for name, ref in refs.items()} for refs in (manifest.inputs, manifest.outputs)
    )
    outputs[f"{table}.parquet"] = parquet_bytes(change(version.table(table)))
    return Version(store, store.publish(manifest.record, inputs, outputs))


def test_each_table_that_differs_is_named(survey):
    version = survey.publish(variance=BOOTSTRAP)
    for table, change, named in [
        ("weights", lambda t: t.assign(weight=t["weight"] * (1 + 10 * TOLERANCE)), ["weights"]),
        ("weights", lambda t: t.assign(weight=t["weight"] * (1 + TOLERANCE / 10)), []),
        ("weights", lambda t: t.assign(id=t["id"] + "0"), ["weights"]),
        ("estimates", lambda t: t.assign(estimate=t["estimate"] * 1.00001), ["estimates"]),
        ("estimates", lambda t: t.assign(se=t["se"].mask(t.index == 1)), ["standard errors"]),
        ("estimates", lambda t: t.assign(cv=t["cv"] * 1.001), ["measures of precision"]),
        ("estimates", lambda t: t.assign(deff=t["deff"].fillna(1) * 1.001), ["measures of precision"]),
        ("estimates", lambda t: t.assign(df=t["df"] + 0.5), ["measures of precision"]),
        ("estimates", lambda t: t.drop(columns="cv"), []),
        ("margins", lambda t: t.assign(before=t["before"] + 0.01), ["margins"]),
        ("margins", lambda t: t.assign(category=t["category"].str.lower()), ["margins"]),
        ("parameters", lambda t: t.assign(value=t["value"] + 1e-5), ["parameters"]),
        ("units", lambda t: t.assign(psu=t["psu"][::-1].to_numpy()), ["units"]),
        ("covariance", lambda t: t * 1.001, ["covariance"]),
        ("replicate_weights", lambda t: t.assign(replicate_2=t["replicate_1"]), ["replicate weights"]),
        ("replicate_scales", lambda t: t.iloc[1:], ["replicate scales"]),
    ]:
        found = reproduce(republished(version, table, change))
        assert [comparison.what for comparison in found.comparisons if comparison.problem] == named
        assert found.reproduced == (not named)


def test_linearized_totals_are_compared_as_a_product(survey):
    version = survey.publish()
    doubled = republished(version, "linearized_totals", lambda t: t.assign(value=t["value"] * 2))
    assert [found.what for found in reproduce(doubled).comparisons if found.problem] == ["linearized totals"]
    assert reproduce(republished(doubled, "linearized_loadings", lambda t: t.assign(value=t["value"] / 2))).reproduced


def test_the_manifests_figures_are_compared(survey):
    survey.publish()
    survey.publish(small_sample()[:40])
    store = Store(survey.store)
    store.withdraw("small", 2, "Cut short")
    manifest = record_of(survey.publish(gates={"max_cv": 9, "max_shift": 9, "max_sample_change": 0})).manifest
    store.withdraw("small", 1, "Was the baseline at the time")
    (step,), diagnostics = manifest.steps, manifest.diagnostics
    check, *others = sorted(manifest.gates, key=lambda check: check["gate"] == "weights")
    reworded = [check | {"observed": "in other words"}, *others]
    for update, named in [
        ({}, []),
        ({"diagnostics": diagnostics | {"response_rate": 0.99}}, ["diagnostics"]),
        ({"diagnostics": diagnostics | {"units": 49}}, ["diagnostics"]),
        ({"diagnostics": {"units": 48}}, []),
        ({"steps": [step | {"factor_max": 1.0}]}, ["steps"]),
        ({"steps": [step | {"iterations": 99}]}, []),
        ({"steps": []}, ["steps"]),
        ({"gates": [check | {"outcome": "warning"}, *others]}, ["gates"]),
        ({"gates": [check | {"observed": check["observed"].replace("0.", "0.0")}, *others], "packages": {}}, ["gates"]),
        ({"gates": others}, ["gates"]),
        ({"gates": reworded}, ["gates"]),
        ({"gates": reworded, "packages": {"calib-tasks": "0.0"}}, []),
    ]:
        found = reproduce(Version(store, manifest.model_copy(update=update)))
        assert [comparison.what for comparison in found.comparisons if comparison.problem] == named, update
        assert found.reproduced == (not named)


def test_a_suites_verdicts_are_compared_from_the_second_edition(survey):
    survey.write("suite.yaml", "expectations: [{type: expect_column_values_to_not_be_null, kwargs: {column: hours}}]")
    manifest = record_of(survey.publish(gates={"sample": "suite.yaml"})).manifest
    gates = [check | {"outcome": "warning"} if check["gate"] == "sample" else check for check in manifest.gates]
    for edition, reproduced in ((1, True), (2, False)):
        version = Version(Store(survey.store), manifest.model_copy(update={"gates": gates, "edition": edition}))
        assert reproduce(version).reproduced == reproduced


def test_other_packages_are_named_and_a_refused_rerun_fails(survey):
    manifest = record_of(survey.publish()).manifest
    update = {
        "packages": manifest.packages | {"numpy": "1.0"},
        "recipe": manifest.recipe | {"steps": [{"calibrate": RAKE | {"totals": str(survey.folder / "totals.csv")}}]},
    }
    found = reproduce(Version(Store(survey.store), manifest.model_copy(update=update)))
    assert found.packages == [{"package": "numpy", "before": "1.0", "after": np.__version__}]
    assert not found.reproduced
    assert "not among the stored inputs" in found.faults[0]
