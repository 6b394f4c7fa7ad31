import shutil

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pyreadstat
import pytest
import yaml
from click.testing import CliRunner
from pandera.errors import SchemaErrors

from calib_tasks import CalibError, weigh
from calib_tasks.cli.schema import schema as command
from calib_tasks.recipe.yaml_text import read_yaml
from calib_tasks.versions.diff import diff
from calib_tasks.versions.reproduction import reproduce
from tests.conftest import ROOT
from tests.versions.publishing import RECIPE, Survey, small_sample


def printed(recipe):
    ended = CliRunner().invoke(command, [str(recipe)], catch_exceptions=False)
    assert ended.exit_code == 0, ended.output
    return ended.stdout


def broken(schema, frame):
    try:
        schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        return {error.schema.name for error in errors.schema_errors}
    return set()


@pytest.mark.filterwarnings("error::pandera.errors.SchemaWarning")
@pytest.mark.parametrize("name", ["labour_force", "business", "household", "poll"])
def test_an_examples_schema_accepts_its_file(name, tmp_path):
    folder = shutil.copytree(ROOT / "flows" / name, tmp_path / name)
    recipe = read_yaml(name, (folder / "recipe.yaml").read_text(encoding="utf-8"))[0]
    sample = (folder / recipe["sample"]["path"]).rename(tmp_path / recipe["sample"]["path"])
    (folder / "schema.yaml").write_text(printed(folder / "recipe.yaml"), encoding="utf-8")
    schema = pa.DataFrameSchema.from_yaml(folder / "schema.yaml")
    assert pa.DataFrameSchema.from_yaml(schema.to_yaml()) == schema
    assert not broken(schema, pd.read_spss(sample) if name == "poll" else pd.read_csv(sample))
    recipe["sample"] |= {"path": str(sample), "schema": "schema.yaml"}
    (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe, sort_keys=False), encoding="utf-8")
    assert not [notice for notice in weigh(folder / "recipe.yaml").notices if "schema.yaml" in notice]


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path)


def schema_of(survey, **sections):
    survey.write("recipe.yaml", yaml.safe_dump(RECIPE | sections, sort_keys=False))
    return pa.DataFrameSchema.from_yaml(printed(survey.folder / "recipe.yaml"))


def spoilt(**cells):
    frame = small_sample().astype(dict.fromkeys(cells, object))
    for column, value in cells.items():
        frame.loc[2, column] = value
    return frame


def test_the_printed_schema_catches_what_the_recipe_refuses(survey):
    schema = schema_of(survey, response=None)
    faults = {"id": 1, "d": -1, "region": None, "sex": "X", "income": "secret"}
    assert broken(schema, spoilt(**faults)) == set(faults)
    assert not broken(schema, spoilt(d=0, hours="unused"))
    assert broken(schema, small_sample().drop(columns="psu"))


def test_the_printed_schema_is_of_the_file_as_supplied(survey):
    columns = {
        "d": "base",
        "age": {"from": "years", "missing_codes": [-9], "bands": {"young": 0, "old": 40}},
        "sex": {"from": "gender", "recode": {"F": [1], "M": [2]}},
        "income": "pay * 12",
    }
    schema = schema_of(survey, sample=RECIPE["sample"] | {"columns": columns})
    assert set(schema.columns) == {"id", "region", "psu", "status", "base", "years", "gender", "pay"}
    frame = small_sample().assign(base=1, years=-9, gender=2, pay=np.nan)
    assert not broken(schema, frame)
    faults = {"base": -1, "years": "old", "gender": 3, "pay": "none"}
    assert broken(schema, frame.assign(**faults)) == set(faults)


def test_the_derived_schema_adds_what_a_refused_sample_would_hide(survey):
    with pytest.raises(CalibError) as refusal:
        survey.weigh(spoilt(status="maybe", d=-1, income="secret"))
    told = refusal.value.summary
    assert [told.count(f"column {name!r}") for name in ("status", "d", "income")] == [1, 1, 1]
    assert "secret" in str(refusal.value) and "secret" not in told


def weigh_with(survey, schema, frame):
    survey.write("own.yaml", schema if isinstance(schema, str) else schema.to_yaml())
    survey.write("sample.csv", frame)
    return survey.weigh(sample=RECIPE["sample"] | {"schema": "own.yaml"})


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (pa.Column(int, pa.Check.le(60)), 987, "above 60 in 1 row, against own.yaml.\n  line 4: 987"),
        (pa.Column(None, pa.Check.in_range(0, 60)), 987, "outside the range from 0 to 60"),
        (pa.Column(int), 9.87, "not a whole number in 1 row"),
        (pa.Column(float), "987x", "text where a number is expected"),
        (pa.Column(float), None, "is missing in 1 row"),
        (pa.Column(None, pa.Check.isin(list(range(60)))), 987, "that the schema does not list in 1 row"),
        (pa.Column(str, pa.Check.str_matches(r"\d\d$")), 987, "not matching"),
        (pa.Column(str, pa.Check.str_length(2, 2)), 987, "wrong length"),
    ],
)
def test_the_users_schema_is_checked(survey, column, value, message):
    schema = pa.DataFrameSchema({"hours": column, "optional": pa.Column(required=False)})
    assert len(weigh_with(survey, schema, small_sample()).weights) == 48
    with pytest.raises(CalibError, match=message) as refusal:
        weigh_with(survey, schema, spoilt(hours=value))
    assert "87" not in refusal.value.summary


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ("columns: {absent: {}}", "no column 'absent'"),
        ("columns: {'^x.*': {regex: true}}", "no column"),
        ("columns: {'^(hours|income)': {regex: true, less_than: 50}}", "column 'income' has a value not below 50"),
        ("columns: {psu: {unique: true}}", "repeated values in 48 rows"),
        ("unique: [region, psu]", "repeats its `unique` columns in 48 rows"),
        ("{columns: {id: {}}, strict: true}", "8 columns that own.yaml does not list"),
        ("{columns: {psu: {}, id: {}}, ordered: true}", "not in the order"),
        ("columns: {sex: {dtype: 'datetime64[ns]'}}", "not a date"),
        ("columns: {psu: {dtype: bool}}", "neither true nor false"),
        ("columns: {sex: {unique_values_eq: [F, M, X]}}", "fails the check `unique_values_eq`"),
        ("columns: {sex: {dtype: str, greater_than: 1}}", "cannot be held to the check"),
        ("columns: {d: {greater_then: 0}}", "Did you mean `greater_than`"),
        ("columns: {d: {checks: {__init__: 0}}}", "unknown check"),
        ("columns: {d: {checks: [{value: 0, options: {check_name: gt, _check_fn: x}}]}}", "unknown option"),
        ("columns: {d: {default: 1}}", "would change the sample"),
        ("columns: {d: {dtype: !!python/name:os.getcwd ''}}", "not a pandera schema"),
        ("[a, b]", "not a pandera schema"),
        ("name: nothing", "no `columns` to check"),
    ],
)
def test_refusals_by_and_of_the_users_schema(survey, schema, message):
    with pytest.raises(CalibError, match=message):
        weigh_with(survey, schema, small_sample())


def test_a_schema_that_pandera_inferred_is_taken(survey):
    frame = small_sample().assign(day=pd.Timestamp("2025-01-31"), flag=True)
    assert len(weigh_with(survey, pa.infer_schema(frame), frame).weights) == 48


def test_a_lenient_check_gives_a_notice_and_a_told_fault_is_not_repeated(survey):
    result = weigh_with(survey, "columns: {d: {less_than: {max_value: 26, raise_warning: true}}}", small_sample())
    assert "sample.csv: column 'd' has a value not below 26 in 4 rows, against own.yaml." in result.notices
    with pytest.raises(CalibError) as refusal:
        weigh_with(survey, "columns: {d: {greater_than: 0}}", spoilt(d=-1))
    assert "own.yaml" not in str(refusal.value)


def test_the_users_schema_is_stored_and_moves_nothing(survey):
    survey.write("own.yaml", "columns: {hours: {dtype: int64, less_than: 60}}")
    version = survey.publish(small_sample(), sample=RECIPE["sample"] | {"schema": "own.yaml"})
    (survey.folder / "own.yaml").unlink()
    assert reproduce(version).reproduced
    found = diff(survey.publish(small_sample()), version)
    assert ([change["key"] for change in found.recipe], found.attribution.changed) == (["sample.schema"], [])


def test_a_status_that_the_file_declares_missing_fits_the_recipes_own_schema(tmp_path):
    labels = {"status": {1: "Complete", 9: "Refused"}}
    frame = pd.DataFrame({"status": [1.0, 9, 1]})
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels=labels, missing_ranges={"status": [9]})
    response = {"column": "status", "respondent": ["Complete"], "nonrespondent": ["Refused"]}
    recipe = {"name": "n", "sample": {"path": str(tmp_path / "s.sav")}, "response": response}
    (tmp_path / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    (tmp_path / "schema.yaml").write_text(printed(tmp_path / "recipe.yaml"), encoding="utf-8")
    recipe["sample"]["schema"] = str(tmp_path / "schema.yaml")
    assert weigh(recipe).weights["weight"].tolist() == [1, 0, 1]
