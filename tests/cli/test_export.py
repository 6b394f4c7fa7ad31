"""`calib run --export`."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner

from calib_tasks import load_version
from calib_tasks.cli import main
from tests.orchestration.runs import amend

READERS = {
    "csv": pd.read_csv,
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
    "parquet": pd.read_parquet,
    "sav": lambda path: pyreadstat.read_sav(path)[0],
    "dta": pd.read_stata,
}


def run(recipe, *options):
    arguments = ["run", recipe, "--store", recipe.parent / "store", "--export", recipe.parent / "out", *options]
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("file_format", READERS)
def test_the_exported_tables_are_the_published_ones(prefect, example, file_format):
    document = json.loads(run(example, "--format", file_format, "--json").stdout)
    assert len(document["exported"]) == len(list((example.parent / "out").iterdir())) == 5
    version = load_version("labour-force", store=document["store"])
    for name, column in (("weights", "weight"), ("estimates", "se")):
        exported = READERS[file_format](example.parent / "out" / f"{name}.{file_format}")
        np.testing.assert_allclose(exported[column], version.table(name)[column], rtol=1e-14)


def test_replicates_of_an_earlier_export_are_pointed_out(prefect, example):
    amend(example, variance={"method": "bootstrap", "replicates": 5})
    assert "Not of this version" not in run(example).stdout
    amend(example, variance={})
    assert "replicate_weights.csv, replicate_scales.csv." in run(example).stdout.split("Not of this version")[1]
