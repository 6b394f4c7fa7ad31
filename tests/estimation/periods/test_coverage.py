"""A rotating panel with nonresponse, a propensity step and raking, over repeated samples."""

import runpy

import pytest

from tests.conftest import ROOT


@pytest.mark.slow
def test_changes_and_annual_means_have_the_right_errors_and_independence_does_not():
    table = runpy.run_path(str(ROOT / "flows" / "studies" / "rotating_panel.py"))["study"](60)
    for (_, method), row in table.iterrows():
        assert (abs(row["se/sd"] - 1) < 3 * row["se/sd error"]) == (method == "linked"), table
        if method == "linked":
            assert abs(row["coverage"] - 0.95) < 3 * row["coverage error"], table
