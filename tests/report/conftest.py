import shutil

import pandas as pd
import pytest

from calib_tasks.gates import GateFailed
from tests.report.reports import AWKWARD_LABELS, FLOWS, draft_of, report_of


@pytest.fixture(scope="package")
def published(tmp_path_factory):
    """Version 2 of the labour force example, whose totals were a tenth lower in version 1."""
    folder = shutil.copytree(FLOWS / "labour_force", tmp_path_factory.mktemp("report") / "survey")
    totals = pd.read_csv(folder / "totals.csv")
    for scale in (0.9, 1):
        totals.assign(total=totals["total"] * scale).to_csv(folder / "totals.csv", index=False)
        draft = draft_of(folder / "recipe.yaml", folder / "store")
        draft.publish()
    return draft.report


@pytest.fixture(scope="package")
def gate_failed(tmp_path_factory):
    folder = shutil.copytree(FLOWS / "household", tmp_path_factory.mktemp("report") / "survey")
    recipe = folder / "recipe.yaml"
    recipe.write_text(recipe.read_text("utf-8").replace("max_design_effect: 1.5", "max_cv: 0.1"), "utf-8")
    draft = draft_of(recipe, folder / "store")
    with pytest.raises(GateFailed) as failure:
        draft.publish()
    draft.abandon(failure.value)
    return draft.report


@pytest.fixture(scope="package")
def awkward(tmp_path_factory):
    """Markup wherever a user may put a label."""
    groups = AWKWARD_LABELS * 4
    sample = pd.DataFrame({"id": [f"<i>{at}" for at in range(len(groups))], "group": groups, "y": range(len(groups))})
    return report_of(
        sample,
        tmp_path_factory.mktemp("report"),
        name="../<b>x</b>",
        id="id",
        steps=[{"calibrate": {"method": "greg", "terms": "group", "totals": {"group": dict.fromkeys(groups, 40)}}}],
        estimates=[{"name": "<u>y", "mean": "y", "by": ["group"]}],
    )
