"""A run as it would be published, made without Prefect and without a store."""

from calib_tasks.gates import Check
from calib_tasks.pipeline import Inputs, weigh_inputs
from calib_tasks.report import Report
from calib_tasks.store import Run
from calib_tasks.versions.draft import checks_of, result_tables, run_record
from calib_tasks.versions.fingerprints import digests_of


def preview(inputs: Inputs, gates: bool) -> tuple[Report, list[Check]]:
    """With `gates`, they judge it as they would a first version."""
    result = weigh_inputs(inputs)
    record, checks = run_record(inputs, Run.here(), result), checks_of(result) if gates else []
    record.gates = [check.model_dump() for check in checks]
    return Report(record, "preview", result_tables(result), digests_of(inputs)), checks
