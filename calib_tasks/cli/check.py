"""calib check."""

import click

from calib_tasks.cli.options import notices_option, reporting, set_option
from calib_tasks.cli.output import Output
from calib_tasks.handles import record_of


@click.command()
@click.argument("recipe")
@set_option
@notices_option
@reporting
def check(out: Output, recipe: str, variables: dict[str, str], all_notices: bool) -> None:
    """Report every input problem at once, and the plan, without solving."""
    from calib_tasks.errors import Problems, counted
    from calib_tasks.gates import require_passed
    from calib_tasks.pipeline import Inputs, validate_frame
    from calib_tasks.versions.review import load_suites, review_sample, review_warnings
    from calib_tasks.weighting.diagnostics import planned

    inputs, problems = Inputs.of(recipe, variables=variables), Problems()
    with problems.collecting():
        weighting = validate_frame(inputs, thorough=True)
    with problems.collecting():
        load_suites(inputs)
    problems.raise_if_any()
    warnings = weighting.warnings
    out.warnings(warnings)
    require_passed(review_sample(weighting) + review_warnings(weighting))
    agenda = record_of(weighting)
    plan = planned(agenda.weighted, sum(estimand.size for estimand in agenda.estimands))
    out.say(
        f"{plan['name']}: {counted(plan['units'], 'unit')} in {counted(plan['psus'], 'PSU')} and "
        f"{counted(plan['strata'], 'stratum', 'strata')}; {counted(plan['respondents'], 'respondent')}"
    )
    for step in plan["steps"]:
        out.step(step, counted(step["columns"], "column"))
    out.say(f"  {counted(plan['estimates'], 'estimate')}, with variances by {plan['variance']}")
    out.routine([notice for notice in weighting.notices if notice not in warnings], all_notices)
    if warnings:
        out.say(f"It can run, but look at the {counted(len(warnings), 'warning')} above first.", "bold yellow")
    else:
        out.say("No problems found.", "bold green")
    listed = [{"code": warning.code, "text": warning.text} for warning in warnings]
    out.document(plan | {"notices": weighting.notices, "warnings": listed})
