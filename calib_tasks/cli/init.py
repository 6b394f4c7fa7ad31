"""calib init."""

import os
from pathlib import Path

import click

from calib_tasks.cli.options import reporting
from calib_tasks.cli.output import Output
from calib_tasks.errors import CalibError


@click.command()
@click.argument("sample")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    metavar="DIR",
    help="Where to write. [default: here]",
)
@click.option("--terms", help="The margins to calibrate to. [default: every column with few categories]")
@click.option("--sheet", help="For an ambiguous file, as in a recipe.")
@click.option("--encoding", help="Likewise.")
@click.option("--separator", help="Likewise.")
@reporting
def init(out: Output, sample: str, folder: Path, terms: str | None, **file_options: str | None) -> None:
    """Write a starter recipe.yaml and an empty totals.csv for SAMPLE."""
    from calib_tasks.locations import read_location, translated_faults
    from calib_tasks.survey.starter import starter
    from calib_tasks.tables import FileOptions, read_tables

    recipe_path, totals_path = folder / "recipe.yaml", folder / "totals.csv"
    if existing := [path for path in (recipe_path, totals_path) if path.exists()]:
        raise CalibError(f"{existing[0]} exists, and is left as it is.", advice="Move it, or name another --folder.")
    given = {key: value for key, value in file_options.items() if value is not None}
    (table,) = read_tables(sample, read_location(sample), FileOptions(**given), (), all_columns=True)  # type: ignore[arg-type]
    path = sample if "://" in sample else Path(os.path.relpath(sample, folder)).as_posix()
    recipe, totals = starter(table, {"path": path, **given}, terms)
    with translated_faults(f"Cannot write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        recipe_path.write_text(recipe, encoding="utf-8")
        totals_path.write_bytes(totals)
    out.notices(table.notices)
    out.say(
        f"Wrote {recipe_path} and {totals_path}. Edit the one, fill in the other, then run: calib check {recipe_path}"
    )
    out.document({"recipe": recipe_path, "totals": totals_path, "notices": table.notices})
