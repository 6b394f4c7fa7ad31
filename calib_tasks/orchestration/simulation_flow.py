"""The flow that takes a study to a published version."""

from typing import Any

from calib_tasks.batches import Workers
from calib_tasks.handles import record_of
from calib_tasks.locations import scheme
from calib_tasks.orchestration.cluster import dask_mapper
from calib_tasks.orchestration.events import ProgressArtifact, announce_version, post
from calib_tasks.orchestration.origin import origin, require_not_cancelled, this_run
from calib_tasks.orchestration.parameters import (
    Location,
    OptionalLocation,
    describe_run,
    discreet_flow,
)
from calib_tasks.orchestration.run_log import log
from calib_tasks.orchestration.sources import open_store
from calib_tasks.orchestration.stage_task import stage
from calib_tasks.report.simulation import simulation_artifacts
from calib_tasks.simulation import Experiment, Findings, load_study, prepare, publish_findings, run_experiment
from calib_tasks.store import Store
from calib_tasks.versions.version import Version


@discreet_flow(name="simulation")
def simulation_flow(
    study: Location,
    store: OptionalLocation = None,
    repetitions: int | None = None,
    seed: int | None = None,
    dask: str | None = None,
) -> Version:
    """Tries recipes on repeated samples from a known population, and publishes how they did.

    Args:
        study: The study file's path or URL.
        store: A folder, an s3:// URL, or block://NAME for a Calib Store block. By default CALIB_STORE, or else
            ./calib-store.
        repetitions: The number of samples, in place of the study's.
        seed: In place of the study's.
        dask: The address of a Dask scheduler, whose workers then draw and weigh the samples.
    """
    opened, s3_options = open_store(store)
    experiment = check_study(study, repetitions, seed, s3_options)
    describe_run(experiment.study.name, {})
    key = origin().key(experiment.study.declared(), experiment.study.source.folder)
    if published := find_published_study(experiment, opened, key):
        return published
    return publish_study(run_samples(experiment, dask), opened, key)


@stage
def check_study(study: Any, repetitions: int | None, seed: int | None, s3_options: dict[str, Any] | None) -> Experiment:
    on_s3 = isinstance(study, str) and scheme(study) == "s3"
    experiment = prepare(
        load_study(study, repetitions, seed, s3_options if on_s3 else None), storage_options=s3_options
    )
    log(f"The study {experiment.study.name!r} draws {experiment.study.repetitions:,} samples.")
    return experiment


@stage
def find_published_study(experiment: Experiment, store: Store, key: str | None) -> Version | None:
    """The version that an earlier try of this run published. An unwritable store shows here, before the work."""
    store.require_writable(experiment.study.name)
    log(f"Can write to {store.location}.")
    if manifest := store.published_with(experiment.study.name, key):
        return _announced(Version(store, manifest))
    return None


@stage
def run_samples(experiment: Experiment, dask: str | None) -> Findings:
    with dask_mapper(dask) as mapper:
        findings = run_experiment(experiment, Workers(mapper, ProgressArtifact("Samples")))
    log(f"Weighed the samples {'on the Dask cluster' if dask else 'on this machine'}.")
    return findings


@stage
def publish_study(findings: Findings, store: Store, key: str | None) -> Version:
    require_not_cancelled()
    return _announced(Version(store, publish_findings(findings, store, this_run(), key), new=True))


def _announced(version: Version) -> Version:
    post(simulation_artifacts(record_of(version).manifest, version.table("results"), version.version))
    announce_version(record_of(version).store, record_of(version).manifest)
    log(f"{version.name} version {version.version} is published in {record_of(version).store.location}.")
    return version
