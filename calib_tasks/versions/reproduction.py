"""Running a version again and comparing what comes out with what it stored."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.handles import record_of
from calib_tasks.locations import Unavailable
from calib_tasks.pipeline import weigh_inputs
from calib_tasks.store import Manifest, Store
from calib_tasks.store.encoding import Damaged, package_versions
from calib_tasks.versions.agreement import Comparison, compare_covariance, compare_estimates, compare_table
from calib_tasks.versions.rerun import stored_inputs
from calib_tasks.versions.stored import Stored
from calib_tasks.versions.version import Version

Simulate = Callable[[Manifest, Store], pd.DataFrame]
# A column of results holds totals beside rates, so its mean size says little about any one figure.
_RESULTS_FLOOR = 1e-4


@dataclass
class Reproduction:
    """`faults` are what kept it from being compared: damaged files, or a refusal."""

    comparisons: list[Comparison] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    packages: list[dict[str, str | None]] = field(default_factory=list)

    @property
    def reproduced(self) -> bool:
        return bool(self.comparisons) and not self.faults and not any(found.problem for found in self.comparisons)


def reproduce(handle: Version, simulate: Simulate | None = None) -> Reproduction:
    """`simulate` reruns a simulation, which a higher layer knows how to do."""
    version = record_of(handle) if simulate else record_of(handle).weighting("cannot be run again as a weighting")
    version.require_microdata("it cannot be run again")
    manifest = version.manifest
    found = Reproduction(faults=_damage(version), packages=package_changes(manifest.packages, package_versions()))
    if found.faults:
        return found
    try:
        if simulate is not None and manifest.kind == "simulation":
            results = simulate(manifest, version.store)
            found.comparisons = [compare_table("results", version.table("results"), results, _RESULTS_FLOOR)]
        else:
            found.comparisons = _compare_weighting(version)
    except Unavailable:
        raise
    except CalibError as error:
        found.faults.append(f"The stored inputs are now refused: {error.details}")
    return found


def package_changes(before: dict[str, str], after: dict[str, str]) -> list[dict[str, str | None]]:
    return [
        {"package": package, "before": before.get(package), "after": after.get(package)}
        for package in before | after
        if before.get(package) != after.get(package)
    ]


def _damage(version: Stored) -> list[str]:
    faults = []
    for name, ref in [*version.manifest.inputs.items(), *version.manifest.outputs.items()]:
        try:
            version.store.read(ref)
        except Damaged as damage:
            faults.append(f"{name}: {damage.fault}")
    return faults


def _compare_weighting(version: Stored) -> list[Comparison]:
    result, estimates = weigh_inputs(stored_inputs(version)), version.table("estimates")
    comparisons = [
        compare_table("weights", version.table("weights"), result.weights),
        *compare_estimates(estimates, result.estimates),
    ]
    for name in ("covariance", "replicate_weights", "replicate_scales"):
        if f"{name}.parquet" not in version.manifest.outputs:
            continue
        stored, found = version.table(name), getattr(result, name)
        found = pd.DataFrame() if found is None else found
        comparisons.append(
            compare_covariance(stored, found, estimates)
            if name == "covariance"
            else compare_table(name.replace("_", " "), stored, found)
        )
    return comparisons
