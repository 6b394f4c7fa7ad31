"""calib init."""

import os
import shlex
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
@click.option("--totals", metavar="FILE", help="The population's totals, cells or frame. The terms are taken from it.")
@click.option("--terms", help="The margins to calibrate to. Without --totals, a totals.csv is written to fill in.")
@click.option("--sheet", help="For an ambiguous sample, as in a recipe.")
@click.option("--encoding", help="Likewise.")
@click.option("--separator", help="Likewise.")
@click.option("--decimal", help="Likewise.")
@reporting
def init(
    out: Output, sample: str, folder: Path, totals: str | None, terms: str | None, **file_options: str | None
) -> None:
    """Write a starter recipe.yaml for SAMPLE, and try it.

    The id, design and response are told from names and labels, and used only where the data bear them out. Nothing is
    calibrated without --totals or --terms.
    """
    from calib_tasks.locations import translated_faults
    from calib_tasks.survey.starter import EMPTY_TOTALS, starter
    from calib_tasks.survey.starter.choices import listed

    recipe_path, totals_path = folder / "recipe.yaml", folder / EMPTY_TOTALS if terms and not totals else None
    if existing := [path for path in (recipe_path, totals_path) if path and path.exists()]:
        advice = "Move it, or name another --folder." + " To use it, give it as --totals." * (existing == [totals_path])
        raise CalibError(f"{existing[0]} exists, and is left as it is.", advice=advice)
    given = {key: value for key, value in file_options.items() if value is not None}
    made = starter({"path": sample, **given}, terms, totals, lambda path: _seen_from(folder, path))
    with translated_faults(f"Cannot write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        recipe_path.write_text(f"{made.recipe}\n{made.codebook}", encoding="utf-8")
        if totals_path and made.totals:
            totals_path.write_bytes(made.totals)
    out.say(made.recipe)
    out.notices(made.notices)
    out.say(f"Wrote {recipe_path}, with a list of the sample's columns at its foot.", "bold")
    tried = {name: options[0] for name, options in made.open_choices.items()}
    faults = [
        f"The totals hold {listed(options)}. Write yours in place of {{{name}}}, or give it with --set."
        for name, options in made.open_choices.items()
    ]
    faults += [f"Fill in {totals_path}."] if totals_path else _faults(recipe_path, tried)
    out.say("It runs, but the guesses in it are yours to check." if not faults else "Before it can publish:")
    for fault in faults:
        out.say(fault, "yellow")
    out.say(f"Next: calib preview {shlex.quote(str(recipe_path))}" + "".join(f" --set {name}=…" for name in tried))
    out.document({"recipe": recipe_path, "totals": totals_path, "notices": made.notices, "to_do": faults})


def _seen_from(folder: Path, path: str) -> str:
    """The real places count, since `..` does not lead back out of a link."""
    if "://" in path or Path(path).is_absolute():
        return path
    return Path(os.path.relpath(Path(path).parent.resolve() / Path(path).name, folder.resolve())).as_posix()


def _faults(recipe: Path, variables: dict[str, str]) -> list[str]:
    from calib_tasks.pipeline import weigh

    try:
        return [f"Warning [{warning.code}]: {warning.text}" for warning in weigh(recipe, variables=variables).warnings]
    except CalibError as error:
        return [error.details]
