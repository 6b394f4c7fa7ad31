"""A simulation study as a person reads it: report.html, and the summaries for Prefect."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

import pandas as pd

from calib_tasks.errors import counted
from calib_tasks.estimation.titles import titled
from calib_tasks.report.charts import Axis, Interval
from calib_tasks.report.content import Artifact
from calib_tasks.report.formats import decimals, number, percent
from calib_tasks.report.jinja import render
from calib_tasks.report.markdown import artifact_key, escape_markdown, markdown_image
from calib_tasks.store import Record

PAGE_ROWS = 2000
TABLE_ROWS = 200
CHART_ROWS = 36
# Charts show 95% intervals for the simulation's own error.
_REACH = 1.96
Row = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    """The recipes side by side, for one estimate under one response mechanism."""

    estimate: str
    response: str
    rows: list[Row]

    @property
    def places(self) -> int:
        return decimals(min((row["rmse"] for row in self.rows if row["se_relative_bias_error"] > 0), default=1.0), 3)

    def intervals(self, figure: str) -> list[Interval]:
        """A bias comes with its approximation."""
        least, most = (0.0, 1.0) if figure == "coverage" else (-inf, inf)
        return [
            Interval(
                row["recipe"],
                row[figure],
                max(row[figure] - _REACH * row[f"{figure}_error"], least),
                min(row[figure] + _REACH * row[f"{figure}_error"], most),
                row.get(f"approximate_{figure}", nan),
            )
            for row in self.rows
        ]

    def axis(self, figure: str, reference: float) -> Axis:
        return Axis.around(self.intervals(figure), reference)


def comparisons(results: pd.DataFrame, rows: int) -> list[Comparison]:
    """In the study's order, and whole, until there are this many rows."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in titled(results).to_dict("records"):
        groups.setdefault((row["response"], estimate_label(row)), []).append(row)
    found = []
    for (response, estimate), members in groups.items():
        if rows > 0:
            found.append(Comparison(estimate, response, members))
        rows -= len(members)
    return found


def estimate_label(row: Row) -> str:
    """`income [region=North]`."""
    keys = {key[3:]: value for key, value in row.items() if key.startswith("by_")}
    keys["p" if row["statistic"] == "quantile" else row["variable"]] = row["category"]
    parts = ", ".join(f"{key}={value}" for key, value in keys.items() if isinstance(value, str))
    return f"{row['name']} [{parts}]" if parts else row["name"]


def shown_row(row: Row, places: int) -> dict[str, str]:
    """The leading figures as text, with simulation errors in parentheses."""
    return {
        "recipe": row["recipe"],
        "bias": f"{number(row['bias'], places)} ({number(row['bias_error'], places)})",
        "approx. bias": number(row["approximate_bias"], places),
        "se": number(row["se"], places),
        "rmse": number(row["rmse"], places),
        "bias of se": percent(row["se_relative_bias"], sign=True),
        "coverage": percent(row["coverage"]),
    }


def render_simulation(record: Record, results: pd.DataFrame, remarks: pd.DataFrame, version: int) -> bytes:
    shown = comparisons(results, PAGE_ROWS)
    return render(
        "simulation.html",
        record=record,
        found=record.diagnostics,
        version=version,
        comparisons=shown,
        left_out=len(results) - sum(len(comparison.rows) for comparison in shown),
        cases=results.drop_duplicates(["response", "recipe"]).to_dict("records"),
        remarks=remarks.sort_values("kind", kind="stable").head(TABLE_ROWS).to_dict("records"),
    )


def simulation_artifacts(record: Record, results: pd.DataFrame, version: int) -> list[Artifact]:
    """Like all that goes to Prefect's server, these hold no notices, and no figure that may be one unit's."""
    found, title = record.diagnostics, f"{escape_markdown(record.name)}, version {version}"
    shared = results[results["population_units"] >= 3]
    charted = comparisons(shared, CHART_ROWS)
    summary = [
        f"## {escape_markdown(record.name)}",
        f"{counted(found['repetitions'], 'sample')} from {counted(found['population'], 'unit')}, seed {found['seed']}. "
        f"{counted(found['failed_runs'], 'run')} failed.",
        markdown_image("Bias and coverage of each recipe", render("simulation.svg", comparisons=charted)),
    ]
    rows = [
        {"response": comparison.response, "estimate": comparison.estimate}
        | shown_row(row, comparison.places)
        | {"failed": row["failed"]}
        for comparison in comparisons(shared, TABLE_ROWS)
        for row in comparison.rows
    ]
    part = "" if len(rows) == len(results) else f" ({len(rows):,} of {len(results):,} rows)"
    return [
        Artifact(artifact_key(record.name, "simulation"), f"{title}: bias and coverage.", "\n\n".join(summary)),
        Artifact(artifact_key(record.name, "results"), f"{title}: each recipe's performance{part}.", rows),
    ]
