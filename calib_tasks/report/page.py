"""The self-contained report.html."""

from dataclasses import replace
from typing import Any

import pandas as pd
import yaml

from calib_tasks.report.changes import comparisons
from calib_tasks.report.charts import Axis, Histogram
from calib_tasks.report.content import Report, checks_with, verdict_of
from calib_tasks.report.estimates import NOTABLE_SHIFT, confidence_of, estimate_groups, leading
from calib_tasks.report.jinja import render
from calib_tasks.report.margins import as_shares, margin_gaps
from calib_tasks.report.weights import spread_of

FOLDED_FROM, UNFOLDED = 25, 12
ESTIMATES_DRAWN = 1000
HISTORIES_SHOWN = 40
TOTALS_SHOWN = 80
LINES_SHOWN = 200

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def render_page(report: Report) -> bytes:
    record, tables = report.record, report.tables
    estimates = tables.get("estimates", pd.DataFrame())
    groups = estimate_groups(estimates, report.history[-1:], len(estimates))
    followed = estimate_groups(estimates, report.history, HISTORIES_SHOWN) if report.history else []
    this_run = f"v{report.version}" if report.version else "now"
    if record.period:
        this_run = record.period + (" r" if report.history and not report.history[-1].period else "")
    recipe = yaml.dump(record.recipe, Dumper=_DUMPER, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return render(
        "report.html",
        report=report,
        record=record,
        diagnostics=record.diagnostics,
        verdict=verdict_of(report),
        checks={outcome: checks_with(report, outcome) for outcome in ("failed", "warning", "passed")},
        groups=groups,
        comparisons=comparisons(tables.get("changes")),
        estimate_count=len(estimates),
        folding={"from": FOLDED_FROM, "unfolded": UNFOLDED, "drawn": len(estimates) <= ESTIMATES_DRAWN},
        scopes=_scopes(record.recipe.get("estimates", ())),
        confidence=confidence_of(report),
        notable_shift=NOTABLE_SHIFT,
        previous=report.history[-1] if report.history else None,
        histories=[
            (row, [*row.history, replace(row.now, label=this_run)]) for row in leading(followed, HISTORIES_SHOWN)
        ],
        funnel=_funnel(record.diagnostics["statuses"]) if record.diagnostics else [],
        propensity=_propensity(record.diagnostics.get("propensity")),
        calibrations=_calibrations(tables["margins"], record.recipe) if "margins" in tables else [],
        spread=spread_of(tables["weights"], tables["units"]["status"]) if "weights" in tables else None,
        packages=report.packages,
        recipe_lines=recipe.splitlines(),
        lines_shown=LINES_SHOWN,
    )


def _scopes(estimates: list[dict[str, Any]]) -> dict[str, str]:
    """What the recipe says of each estimate and its rows do not, by the estimate's name."""
    words = {"p": ", at p = {}", "line": ", under {} of the median", "where": ", where {}"}
    return {
        spec["name"]: "".join(
            text.format(spec[key]) for key, text in words.items() if isinstance(spec.get(key), str | float)
        )
        for spec in estimates
    }


def _funnel(statuses: dict[str, dict[str, float]]) -> list[dict[str, Any]]:
    """The stages that lost units, each with what it lost."""
    units, weight = (sum(status[measure] for status in statuses.values()) for measure in ("units", "weight"))
    stages = [{"name": "Sampled", "units": units, "weight": weight, "lost": 0}]
    for name, lost, words in (
        ("Eligibility known", statuses["unknown"], "unknown"),
        ("Eligible", statuses["ineligible"], "ineligible"),
        ("Responded", statuses["nonrespondent"], "did not"),
    ):
        units, weight = units - lost["units"], weight - lost["weight"]
        if lost["units"] or name == "Responded":
            stages.append({"name": name, "units": units, "weight": weight, "lost": lost["units"], "words": words})
    return stages


def _propensity(counts: dict[str, list[int]] | None) -> Histogram | None:
    return Histogram(Axis.over([0, 1], steps=5), counts) if counts else None


def _calibrations(margins: pd.DataFrame, recipe: dict[str, Any]) -> list[dict[str, Any]]:
    found = []
    for step, totals in margins.groupby("step"):
        shares = recipe["steps"][step - 1]["calibrate"].get("shares_of") is not None
        shown = margin_gaps(as_shares(totals, shares), TOTALS_SHOWN)
        found.append(
            {
                "step": step,
                "count": len(totals),
                "rows": shown.to_dict("records"),
                "axis": Axis.over([0.0, *shown["gap_before"], *shown["gap_after"]]),
                "moved_later": (shown["gap_final"] != shown["gap_after"]).any(),
            }
        )
    return found
