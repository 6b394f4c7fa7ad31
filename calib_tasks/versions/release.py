"""A version's tables for people outside."""

from calib_tasks.errors import Problems
from calib_tasks.estimation.variables import described_columns
from calib_tasks.report import RELEASE, Report, release_files
from calib_tasks.store.models import Variable
from calib_tasks.survey.survey import Survey, read_survey
from calib_tasks.versions.rerun import stored_inputs
from calib_tasks.versions.stored import Stored


def columns_of(survey: Survey) -> dict[str, Variable]:
    return {name: Variable.model_validate(found) for name, found in described_columns(survey).items()}


def stored_release(version: Stored, erased: bool) -> dict[str, bytes]:
    """The first release stored none. Its versions' are made now, with the sample's labels unless that is erased."""
    manifest = version.manifest
    if manifest.kind != "weighting" or RELEASE[0] in manifest.outputs:
        return {name: version.store.read(manifest.outputs[name]) for name in RELEASE if name in manifest.outputs}
    record, estimates = manifest.record, version.table("estimates")
    if len(estimates) and not erased:
        record.columns = columns_of(read_survey(stored_inputs(version), Problems()))
    return release_files(Report(record, "published", {"estimates": estimates}, version=manifest.version))
