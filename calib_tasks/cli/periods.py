"""calib series, calib change and calib average."""

from typing import TYPE_CHECKING

import click

from calib_tasks.cli.options import reporting, store_option
from calib_tasks.cli.output import Output, domain, records
from calib_tasks.errors import CalibError

if TYPE_CHECKING:
    import pandas as pd

    from calib_tasks.versions.series import Series

_independent_option = click.option("--independent", is_flag=True, help="The samples were drawn independently.")
_estimate_option = click.option("--estimate", "names", multiple=True, metavar="NAME", help="Only this estimate.")


@click.command()
@click.argument("name")
@_estimate_option
@store_option
@reporting
def series(out: Output, name: str, names: tuple[str, ...], store: str | None) -> None:
    """Print each period's estimates, and the change since the one before."""
    from calib_tasks.estimation.titles import titled

    opened = _series(name, store)
    found = opened.table()
    table = _chosen(found.table, names)
    figures = ("estimate", "se", "change", "change_se", "p_value")
    out.table(
        [
            {"name": row["name"], "domain": domain(row), "period": row["period"], "version": row["version"]}
            | {key: row[key] for key in figures}
            | {"remark": ", ".join(key for key in ("revised", "stale") if row[key])}
            for row in records(titled(table))
        ],
        limit=None,
    )
    out.notices(found.notices)
    out.stale_periods(opened.ledger)
    out.document({"name": name, "series": records(table), "notices": found.notices})


@click.command()
@click.argument("name")
@click.argument("first", metavar="FROM")
@click.argument("second", metavar="TO")
@_estimate_option
@_independent_option
@store_option
@reporting
def change(
    out: Output, name: str, first: str, second: str, names: tuple[str, ...], independent: bool, store: str | None
) -> None:
    """Print the change from one period to another, allowing for the overlap of their samples."""
    out.say(f"{name}: the change from {first} to {second}", "bold")
    _contrast(out, _series(name, store), second, first, names, independent)


@click.command()
@click.argument("name")
@click.argument("span", metavar="FROM..TO")
@click.option("--against", metavar="FROM..TO", help="Print the difference from the average over these periods.")
@_estimate_option
@_independent_option
@store_option
@reporting
def average(
    out: Output, name: str, span: str, against: str | None, names: tuple[str, ...], independent: bool, store: str | None
) -> None:
    """Print the average over some periods, allowing for the overlap of their samples."""
    out.say(f"{name}: the average over {span}" + (f", less that over {against}" if against else ""), "bold")
    _contrast(out, _series(name, store), span, against, names, independent)


def _series(name: str, store: str | None) -> "Series":
    from calib_tasks.store import Store
    from calib_tasks.versions.series import Series

    return Series(Store(store), name)


def _contrast(
    out: Output, opened: "Series", span: str, against: str | None, names: tuple[str, ...], independent: bool
) -> None:
    found = opened.contrast(span, against, independent)
    table = _chosen(found.table, names)
    rows = records(table)
    # That an average is not 0 is no news.
    out.changes(table if against else table.drop(columns="p_value"))
    if (overlap := next((row["overlap"] for row in rows if row["overlap"] is not None), None)) is not None:
        out.say(f"Overlap: {overlap:.0%} of the PSUs" + ("" if against else ", from one period to the next"))
    out.notices(found.notices)
    out.document({"name": opened.name, "span": span, "against": against, "estimates": rows, "notices": found.notices})


def _chosen(table: "pd.DataFrame", names: tuple[str, ...]) -> "pd.DataFrame":
    known = list(table["name"].unique())
    if unknown := [name for name in names if name not in known]:
        raise CalibError(f"There is no estimate {unknown[0]!r}.", advice=f"The estimates are {', '.join(known)}.")
    return table[table["name"].isin(names or known)]
