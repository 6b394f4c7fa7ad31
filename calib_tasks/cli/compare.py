"""calib compare."""

import click

from calib_tasks.cli.options import reporting, set_option
from calib_tasks.cli.output import Output, domain, records


@click.command()
@click.argument("recipe")
@click.option(
    "--terms", "schemes", multiple=True, required=True, help="A scheme for the last calibration, or `none`. Repeat it."
)
@set_option
@reporting
def compare(out: Output, recipe: str, schemes: tuple[str, ...], variables: dict[str, str]) -> int:
    """Set weighting schemes side by side. Publishes nothing."""
    from calib_tasks.estimation.titles import titled
    from calib_tasks.pipeline import Inputs
    from calib_tasks.pipeline.schemes import SCHEME_COLUMNS, compare_schemes

    table, notices, refusals = compare_schemes(Inputs.of(recipe, variables=variables), schemes)
    rows = records(table)
    out.table(list({row["scheme"]: {key: row[key] for key in SCHEME_COLUMNS} for row in rows}.values()), None)
    groups: dict[tuple[str, str], list[dict]] = {}
    for row in records(titled(table)):
        if row.get("name") is not None:
            groups.setdefault((row["name"], domain(row)), []).append(row)
    figures = ("scheme", "parameters", "estimate", "se", "lower", "upper")
    out.table(
        [
            {"name": name, "domain": label} | {key: row[key] for key in figures}
            for (name, label), group in groups.items()
            for row in group
        ],
        limit=200,
    )
    out.notices(notices)
    for scheme, error in refusals.items():
        out.say(f"{scheme} was refused:\n{error}", "red")
    out.document(rows + [{"scheme": scheme, "refused": str(error)} for scheme, error in refusals.items()])
    return 0 if rows else 2
