"""calib schema."""

import click

from calib_tasks.cli.options import reporting, set_option
from calib_tasks.cli.output import Output


@click.command()
@click.argument("recipe")
@set_option
@reporting
def schema(out: Output, recipe: str, variables: dict[str, str]) -> None:
    """Print the pandera schema that RECIPE asks of its sample, for whoever supplies the file."""
    import yaml

    from calib_tasks.pipeline import Inputs
    from calib_tasks.survey.schemas import derived_schema, totals_categories

    inputs = Inputs.of(recipe, variables=variables)
    categories, notices = totals_categories(inputs)
    document = yaml.safe_load(str(derived_schema(inputs.recipe, inputs.variables, categories).to_yaml()))
    for notice in notices:
        click.echo(f"Note: {notice}", err=True)
    if not out.as_json:
        click.echo(yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120), nl=False)
    out.document(document)
