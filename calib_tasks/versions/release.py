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


def stored_release(version: Stored, erased: bool, caution: str = "") -> dict[str, bytes]:
    """Made afresh to carry a `caution`, and for the first release, which stored neither them nor the labels."""
    manifest, is_stored = version.manifest, RELEASE[0] in version.manifest.outputs
    if manifest.kind != "weighting" or (is_stored and not caution):
        return {name: version.store.read(manifest.outputs[name]) for name in RELEASE if name in manifest.outputs}
    record = manifest.record
    tables = {name: version.table(name) for name in ("estimates", "changes") if f"{name}.parquet" in manifest.outputs}
    if len(tables["estimates"]) and not (erased or is_stored):
        record.columns = columns_of(read_survey(stored_inputs(version), Problems()))
    return release_files(Report(record, "published", tables, version=manifest.version, caution=caution))
