"""`reproduce` and `diff` on the keys that prepare a file."""

import sqlite3
from contextlib import closing

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from calib_tasks import weigh
from calib_tasks.versions.diff import diff
from calib_tasks.versions.reproduction import reproduce
from tests.versions.publishing import RAKE, RECIPE, draft_of, small_sample
from tests.versions.test_diff import assert_all_goes_to, steps

SAMPLE = RECIPE["sample"]
BY_YEAR = "Census\nyear,age,Women,Men\n2023,young,230,220\n2023,old,290,260\n2024,young,200,250\n2024,old,340,260\n"
CROSSED = {
    "path": "years.csv",
    "rows": [2, None],
    "across": {"name": "sex", "columns": {"Women": "F", "Men": "M"}},
    "where": 'year == "{year}"',
}


def test_a_variable_in_the_totals_where_moves_the_totals(survey):
    survey.write("years.csv", BY_YEAR)
    before, after = (survey.publish(None, {"year": year}, steps=steps({"totals": CROSSED})) for year in (2023, 2024))
    assert reproduce(before).reproduced
    found = diff(before, after)
    assert_all_goes_to(found, "totals")
    assert found.recipe == [{"key": "variables.year", "before": "2023", "after": "2024"}]


def test_columns_are_part_of_the_recipe_and_their_data_of_the_sample(survey):
    def publish(edge):
        return survey.publish(
            sample=SAMPLE | {"columns": {"age": {"from": "hours", "bands": {"young": 0, "old": edge}}}}
        )

    first, second = publish(25), publish(35)
    found = diff(first, second)
    assert_all_goes_to(found, "recipe")
    assert found.recipe == [{"key": "sample.columns.age.bands.old", "before": 25, "after": 35}]
    survey.write("sample.csv", small_sample(1))
    third = publish(35)
    assert reproduce(third).reproduced
    shares = diff(first, third).attribution.shares
    assert list(shares) == ["sample", "totals", "recipe"]
    assert all(abs(shares[part]).min() > 0 for part in ("sample", "recipe"))


def test_the_order_of_columns_is_a_change(survey):
    columns = {"pay": "income", "income": "income * 2"}
    estimates = [{"name": "pay", "mean": "pay"}]
    found = diff(
        survey.publish(sample=SAMPLE | {"columns": columns}, estimates=estimates),
        survey.publish(sample=SAMPLE | {"columns": dict(reversed(columns.items()))}, estimates=estimates),
    )
    assert_all_goes_to(found, "recipe")
    assert [change["key"] for change in found.recipe] == ["sample.columns (order)"]


def test_where_and_the_columns_that_it_uses_are_part_of_the_sample(survey):
    after = survey.publish(sample=SAMPLE | {"columns": {"stays": "psu % 6 != 0"}, "where": "stays"})
    found = diff(survey.publish(), after)
    assert_all_goes_to(found, "sample")
    assert (found.sample.dropped, found.sample.changed) == (8, 0)
    assert reproduce(after).reproduced


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_joined_file_is_part_of_the_sample(survey, as_frame):
    frame = small_sample().drop(columns="income")
    survey.write("sample.csv", frame)
    versions = []
    for seed in (0, 1):
        survey.write("answers.csv", small_sample(seed)[["id", "income"]])
        join = {"path": "answers.csv", "by": "id"}
        versions.append(survey.publish(frame if as_frame else None, sample=SAMPLE | {"join": join}))
    (survey.folder / "answers.csv").unlink()
    found = diff(*versions)
    assert_all_goes_to(found, "sample")
    assert list(found.sample.changed_in) == ["income"]
    assert reproduce(versions[0]).reproduced


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_tables_passed_in_python_are_stored(survey, table):
    def publish(women):
        totals = table({"sex": ["F", "M", None, None], "age": [None, None, "young", "old"], "total": women})
        sample = table(small_sample().to_dict("list"))
        recipe = RECIPE | {"steps": [{"calibrate": RAKE | {"totals": totals}}]}
        return draft_of(weigh(recipe, sample), survey.store).publish()

    before, after = publish([520, 480, 450, 550]), publish([570, 430, 450, 550])
    pd.testing.assert_frame_equal(before.estimates, survey.publish().estimates)
    assert reproduce(before).reproduced
    assert_all_goes_to(diff(before, after), "totals")


def test_a_query_is_reproduced_and_compared_without_its_database(survey, tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "secret.db")) as database:
        pd.concat([small_sample(wave).assign(wave=wave) for wave in (0, 1)]).to_sql("units", database, index=False)
    monkeypatch.setenv("SURVEY_DB", f"sqlite:///{tmp_path}/secret.db")
    sample = {"sql": "SELECT * FROM units WHERE wave = {wave}", "connection": "SURVEY_DB", "id": "id"}
    before, after = (survey.publish(None, {"wave": wave}, sample=sample) for wave in (0, 1))
    monkeypatch.delenv("SURVEY_DB")
    pd.testing.assert_frame_equal(before.estimates, survey.publish().estimates)
    assert reproduce(before).reproduced
    assert_all_goes_to(diff(before, after), "sample")
    assert not any(b"secret.db" in path.read_bytes() for path in survey.store.rglob("*") if path.is_file())


def test_a_folder_of_parquet_files_is_stored(survey):
    small_sample().to_parquet(survey.folder / "units", partition_cols=["region"], index=False)
    version = survey.publish(sample=SAMPLE | {"path": "units"})
    (survey.folder / "units").rename(survey.folder / "gone")
    assert reproduce(version).reproduced
    found = diff(version, survey.publish())
    assert (found.sample.changed, found.estimates["move"].abs().max()) == (0, 0)
