"""The sample against both schemas. A column of which a fault has been told already is passed over."""

from contextlib import suppress

import pandera.pandas as pa

from calib_tasks.errors import CalibError, Problems
from calib_tasks.preparation import Needs
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.schemas.derived import derived_schema
from calib_tasks.survey.schemas.document import read_schema
from calib_tasks.survey.schemas.validation import findings, named_codes, named_columns


def check_own_schema(inputs: Inputs, problems: Problems) -> list[str]:
    """Gives a notice for each failed check that the schema marks with `raise_warning`."""
    if (path := inputs.recipe.sample.contract) is None:
        return []
    with problems.collecting():
        return _check(read_schema(inputs.name(path), inputs.read(path)), inputs.name(path), inputs, problems)
    return []


def with_schema_faults(refusal: CalibError, inputs: Inputs) -> CalibError:
    """The refusal, with whatever else the schemas find if the sample could be read."""
    with suppress(CalibError):
        if inputs.frame is not None or inputs.name(inputs.recipe.sample.path or "") in inputs.files:
            problems = Problems()
            problems.add(refusal)
            _check(derived_schema(inputs.recipe, inputs.variables), "the recipe", inputs, problems)
            check_own_schema(inputs, problems)
            if (combined := _gathered(problems)) is not None and str(combined) != str(refusal):
                return combined
    return refusal


def _check(schema: pa.DataFrameSchema, title: str, inputs: Inputs, problems: Problems) -> list[str]:
    names = named_columns(schema)
    # The recipe's own columns help to find the header.
    wanted = Needs([*(names or ()), *inputs.recipe.columns], named_codes(schema))
    needs = Needs.of(inputs.recipe.sample, wanted, inputs.variables)
    table, told = inputs.sample_as_supplied(needs, all_columns=names is None), _gathered(problems)
    notices = []
    for finding in findings(schema, table, title):
        if not finding.is_fault:
            notices.append(finding.error.summary.partition("\n")[0])
        elif told is None or f"column {finding.column!r}" not in told.summary:
            problems.add(finding.error)
    return notices


def _gathered(problems: Problems) -> CalibError | None:
    try:
        problems.raise_if_any()
    except CalibError as error:
        return error
    return None
