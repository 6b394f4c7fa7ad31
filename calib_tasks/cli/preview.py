"""calib preview."""

import os

import click

from calib_tasks.cli.export import prepare_folder, say_exported
from calib_tasks.cli.flow_options import require_export
from calib_tasks.cli.options import (
    export_option,
    format_option,
    notices_option,
    reporting,
    set_option,
    with_sample_option,
)
from calib_tasks.cli.output import Output, records
from calib_tasks.startup import defer_submodules, reader_warming_up, without_collections, without_module


@click.command()
@click.argument("recipe")
@set_option
@export_option
@format_option
@with_sample_option
@click.option("--gates", is_flag=True, help="Apply the gates too, as to a first version.")
@notices_option
@reporting
def preview(
    out: Output,
    recipe: str,
    variables: dict[str, str],
    export: str | None,
    file_format: str | None,
    with_sample: bool,
    gates: bool,
    all_notices: bool,
) -> int:
    """Print the estimates and warnings at once, and publish nothing.

    It needs neither Prefect nor a store. --export writes the weights, the tables and the report, marked as unpublished.
    """
    require_export(export, file_format, with_sample)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Only one is ever used, and the others spin as they start.
    click.get_current_context().with_resource(reader_warming_up(recipe))
    # pandera would load hypothesis, with which it makes up test data.
    with without_collections(), without_module("hypothesis"):
        import numpy
        import pandera.backends.pandas.builtin_checks  # noqa: F401

        defer_submodules(numpy, "f2py", "testing", "polynomial")  # As scipy copies numpy's.
        from calib_tasks.gates import GateFailed
        from calib_tasks.pipeline import Inputs
        from calib_tasks.versions.preview import preview

        if export is not None:
            prepare_folder(export)
    inputs = Inputs.of(recipe, variables=variables)
    report, checks = preview(inputs, gates)
    record, estimates = report.record, report.tables["estimates"]
    out.weighting(record)
    out.estimates(estimates)
    out.routine(record.routine_notices, all_notices)
    for check in checks:
        if check.outcome != "passed":
            out.say(f"Gate {check.gate}, {check.outcome}: {check.name}: {check.observed}", "yellow")
            for example in check.examples:
                out.say(f"  {example}")
    failed = any(check.outcome == "failed" for check in checks)
    judged = "A gate would stop it" if failed else "It passes the gates" if gates else "--gates applies the gates"
    out.say(f"Preview of {record.name}: nothing is published. {judged}.", "bold red" if failed else "bold")
    paths = []
    if export is not None:
        from calib_tasks.report.jinja import keep_compiled_templates
        from calib_tasks.versions.export import Destination, export_preview

        keep_compiled_templates()
        exported = export_preview(report, inputs, Destination(export), file_format, with_sample)
        say_exported(out, exported)
        paths = exported.paths
    else:
        out.say("--export DIR writes the weights, the tables and the report.")
    fields = {"name", "steps", "diagnostics", "gates", "notices", "warnings", "variables"}
    found = {"published": False, "exported": paths, "estimates": records(estimates)}
    out.document(record.model_dump(mode="json", include=fields) | found)
    return GateFailed.exit_status if failed else 0
