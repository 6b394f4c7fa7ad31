"""calib diff."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from calib_tasks.cli.options import reporting, store_option, version_number
from calib_tasks.cli.output import Output, cell, domain, records
from calib_tasks.errors import counted

if TYPE_CHECKING:
    from calib_tasks.versions.diff import Difference
    from calib_tasks.versions.diff.sample_changes import SampleChanges

_VALUE_LENGTH = 160
# A move below this share of the estimate is the solver's rounding, and is printed as 0.
_ROUNDING = 1e-10


@click.command()
@click.argument("name")
@click.argument("numbers", metavar="[V1 V2]", type=int, nargs=-1)
@click.option("--period", "periods", multiple=True, help="In place of V2, or twice: a period's current version.")
@store_option
@reporting
def diff(out: Output, name: str, numbers: tuple[int, ...], periods: tuple[str, ...], store: str | None) -> None:
    """Show what changed from V1 to V2, and how much of each estimate's move it explains."""
    if len(numbers) + len(periods) != 2:
        raise click.UsageError("Give two versions, each by its number or by --period.")
    from calib_tasks.estimation.titles import titled
    from calib_tasks.versions import diff as comparing
    from calib_tasks.versions.version import load_version

    first, second = *numbers, *(version_number(name, None, period, store) for period in periods)
    found = comparing.diff(load_version(name, first, store), load_version(name, second, store))
    shares, changed, totals = found.attribution.shares, found.attribution.changed, records(found.totals)
    estimates = [
        row | {"shares": {part: float(share[at]) for part, share in shares.items() if not math.isnan(share[at])}}
        for at, row in enumerate(records(found.estimates))
    ]
    out.say(
        f"{name}, version {first} to {second}. Changed: {', '.join(changed) or 'nothing that moves an estimate'}.",
        "bold",
    )
    _declarations(out, found)
    out.say(f"Totals: {len(totals):,} changed, added or dropped" if totals else "Totals: the same")
    out.table(totals)
    _sample(out, found.sample)
    _weights(out, found.weights)
    titles = titled(found.estimates)["name"]
    out.table([_move(row | {"name": title}, list(shares)) for row, title in zip(estimates, titles, strict=True)])
    out.notices(found.notices)
    out.document(
        {"name": name, "before": first, "after": second, "changed": changed, "reruns": found.attribution.reruns}
        | {"recipe": found.recipe, "files": found.files, "packages": found.packages, "totals": totals}
        | {"sample": asdict(found.sample), "weights": found.weights, "estimates": estimates, "notices": found.notices}
    )


def _declarations(out: Output, found: "Difference") -> None:
    out.say(f"Recipe: {counted(len(found.recipe), 'key')} changed" if found.recipe else "Recipe: the same")
    for change in found.recipe:
        out.say(f"  {change['key']}: {_value(change['before'])} → {_value(change['after'])}")
    for change in found.files:
        what = "added" if change["before"] is None else "dropped" if change["after"] is None else "changed"
        out.say(f"File {change['file']}: {what}")
    for change in found.packages:
        out.say(f"Package {change['package']}: {_value(change['before'])} → {_value(change['after'])}")


def _value(value: Any) -> str:
    text = "(none)" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _VALUE_LENGTH else text[:_VALUE_LENGTH] + "…"


def _sample(out: Output, sample: "SampleChanges") -> None:
    size = f"Sample: {sample.units_before:,} → {counted(sample.units_after, 'unit')}"
    if sample.added is None:
        out.say(f"{size}; no id to pair them by")
    else:
        out.say(f"{size}; {sample.added:,} added, {sample.dropped:,} dropped, {sample.changed:,} changed")
    lists = {
        "changed in": [f"{column} ({count:,})" for column, count in sample.changed_in.items()],
        "columns added": sample.columns_added,
        "columns dropped": sample.columns_dropped,
        **{f"{what}, for example": ids for what, ids in sample.examples.items()},
    }
    for title, items in lists.items():
        if items:
            out.say(f"  {title}: {', '.join(items)}")


def _weights(out: Output, weights: dict[str, Any]) -> None:
    titles = {"weight_sum": "sum", "weight_min": "least", "weight_max": "largest", "design_effect": "design effect"}
    moves = (f"{title} {cell(weights['before'][key])} → {cell(weights['after'][key])}" for key, title in titles.items())
    out.say(f"Weights: {', '.join(moves)}")
    if ratio := weights["ratio"]:
        out.say(
            f"  {weights['moved']:,} of {weights['in_both']:,} moved; new ÷ old from {ratio['min']:.4g} to "
            f"{ratio['max']:.4g}, median {ratio['median']:.4g}"
        )
    if weights["from_zero"] or weights["to_zero"]:
        out.say(f"  {weights['from_zero']:,} rose from 0, and {weights['to_zero']:,} fell to 0")


def _move(row: dict[str, Any], parts: list[str]) -> dict[str, Any]:
    rounding = _ROUNDING * abs(row["estimate_after"] or 0)
    figures = {"move": row["move"]} | {part: row["shares"].get(part) for part in parts}
    return {
        "name": row["name"],
        "domain": domain(row),
        "before": row["estimate_before"],
        "after": row["estimate_after"],
        **{title: 0.0 if value and abs(value) < rounding else value for title, value in figures.items()},
    }
