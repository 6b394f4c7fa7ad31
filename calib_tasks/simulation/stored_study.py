"""A study's findings into the store, and out of it again."""

import pandas as pd

from calib_tasks import editions
from calib_tasks.batches import Workers
from calib_tasks.errors import CalibError
from calib_tasks.report.simulation import render_simulation
from calib_tasks.simulation.experiment import prepare
from calib_tasks.simulation.findings import Findings, run_experiment
from calib_tasks.simulation.study import load_study
from calib_tasks.store import Manifest, Record, Run, Store, parquet_bytes
from calib_tasks.versions.credentials import public_recipe, public_recipe_text


def publish_findings(findings: Findings, store: Store, run: Run | None = None, key: str | None = None) -> Manifest:
    """Of all calls with one `key`, one at most makes a version."""
    study = findings.study
    record = Record(
        name=study.name,
        kind="simulation",
        recipe=public_recipe(study),
        diagnostics=findings.diagnostics,
        notices=list(findings.notices),
        edition=editions.CURRENT,
        run=run or Run.here(),
    )
    outputs = {
        "results.parquet": parquet_bytes(findings.results),
        "remarks.parquet": parquet_bytes(findings.remarks),
        "study.yaml": public_recipe_text(study).encode(),
    }

    def finish(version: int, _earlier: list[Manifest]) -> dict[str, bytes]:
        return {"report.html": render_simulation(record, findings.results, findings.remarks, version)}

    return store.publish(record, findings.experiment.files, outputs, finish=finish, key=key)


def rerun(manifest: Manifest, store: Store, workers: Workers | None = None) -> pd.DataFrame:
    """A published study's table of results again, from the store alone."""
    if manifest.kind != "simulation":
        raise CalibError(f"Version {manifest.version} of {manifest.name!r} is a {manifest.kind}, not a simulation.")
    files = {name: store.read(ref) for name, ref in manifest.inputs.items()}
    return run_experiment(prepare(load_study(manifest.recipe), files, edition=manifest.edition), workers).results
