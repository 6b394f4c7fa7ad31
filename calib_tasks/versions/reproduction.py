"""Running a version again and comparing what comes out with what it stored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.handles import record_of
from calib_tasks.locations import Unavailable
from calib_tasks.pipeline import Result, weigh_inputs
from calib_tasks.store import Manifest, Record, Store
from calib_tasks.store.encoding import Damaged, package_versions
from calib_tasks.store.holdings import uses_of
from calib_tasks.versions.agreement import (
    Comparison,
    compare_covariance,
    compare_estimates,
    compare_linearized,
    compare_scaled,
    compare_table,
)
from calib_tasks.versions.baseline import BASELINE_GATES, judged_against
from calib_tasks.versions.changes import LINKED, Changes
from calib_tasks.versions.draft import checks_of, result_tables
from calib_tasks.versions.record_agreement import compare_gates, compare_values
from calib_tasks.versions.rerun import stored_inputs
from calib_tasks.versions.stored import Stored
from calib_tasks.versions.version import Version

# A column of results holds totals beside rates, so its mean size says little about any one figure.
_RESULTS_FLOOR = 1e-4
_SUITES = ("sample", "weights", "estimates")


class Simulated(Protocol):
    results: pd.DataFrame
    remarks: pd.DataFrame

    @property
    def diagnostics(self) -> dict[str, Any]: ...


Simulate = Callable[[Manifest, Store], Simulated]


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
            found.comparisons = _compare_simulation(version, simulate(manifest, version.store))
        else:
            found.comparisons = _compare_weighting(version)
    except Unavailable:
        raise
    except Damaged as damage:
        found.faults.append(damage.fault)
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
    for use in uses_of(version.manifest):
        try:
            version.store.read(use.ref)
        except Damaged as damage:
            faults.append(f"{use.logical_name}: {damage.fault}")
    return faults


def _compare_simulation(version: Stored, found: Simulated) -> list[Comparison]:
    remarks = version.table("remarks").drop(columns=["message", "details"], errors="ignore")  # Releases reword these.
    return [
        compare_table("results", version.table("results"), found.results, _RESULTS_FLOOR),
        compare_table("remarks", remarks, found.remarks),
        compare_values("diagnostics", version.manifest.diagnostics, found.diagnostics),
    ]


def _compare_weighting(version: Stored) -> list[Comparison]:
    manifest, sections = version.manifest, {}
    if manifest.edition == editions.FIRST:
        # It gave suites their columns with other types, so their verdicts cannot be had again.
        sections["gates"] = {
            key: value for key, value in manifest.recipe.get("gates", {}).items() if key not in _SUITES
        }
    result = weigh_inputs(stored_inputs(version, **sections))
    tables = result_tables(result)
    changes = Changes(version.store, Wave(version.title, result.recipe, result.estimates, lambda: tables))
    return [
        *_compare_tables(version, tables),
        *_compare_changes(version, changes),
        compare_values("steps", manifest.steps, result.steps),
        compare_values("diagnostics", manifest.diagnostics, result.diagnostics),
        _compare_gates(version, result, changes),
    ]


def _compare_changes(version: Stored, changes: Changes) -> Iterator[Comparison]:
    """Against the versions that they rest on, whatever has become of those."""
    if not (rests_on := version.manifest.rests_on):
        return
    known = {manifest.digest: manifest for manifest in version.store.ledger(version.manifest.name).versions}
    if set(rests_on.values()) - {None, *known}:
        yield Comparison("changes", 0, None, "a version that they rest on is not in the store")
        return
    found = changes.table({int(lag): known[digest] if digest else None for lag, digest in rests_on.items()})
    if changes.unlinked:
        what = "changes, without the standard errors for which erased microdata are needed"
        yield compare_table(what, version.table("changes").drop(columns=LINKED), found)
    else:
        yield compare_table("changes", version.table("changes"), found)


def _compare_tables(version: Stored, tables: dict[str, pd.DataFrame]) -> Iterator[Comparison]:
    names = [name.removesuffix(".parquet") for name in version.manifest.outputs if name.endswith(".parquet")]
    for name in (name for name in names if name != "changes"):
        what = name.replace("_", " ")
        if name not in tables:
            yield Comparison(what, 0, None, "the table was not recomputed")
        elif name == "estimates":
            yield from compare_estimates(version.table(name), tables[name])
        elif name == "covariance":
            yield compare_covariance(version.table(name), tables[name], tables["estimates"])
        elif name in ("margins", "parameters"):
            yield compare_scaled(what, version.table(name), tables[name], tables[name].get("scale", 1.0))
        elif name.endswith("_totals"):
            loadings = name.removesuffix("totals") + "loadings"
            stored = version.table(name), version.table(loadings)
            yield compare_linearized(what, stored, (tables[name], tables[loadings]), tables["estimates"])
        elif not name.endswith("_loadings"):
            yield compare_table(what, version.table(name), tables[name])


def _compare_gates(version: Stored, result: Result, changes: Changes) -> Comparison:
    """Against the versions that stood at the time. Without the gate `warnings`, since releases add warnings."""
    store, manifest, gates = version.store, version.manifest, result.recipe.gates
    standing = store.ledger(manifest.name).standing_before(manifest) if gates.given(*BASELINE_GATES) else []
    record = Record(name=manifest.name, recipe=manifest.recipe, period=manifest.period, diagnostics=result.diagnostics)
    checks = [check.model_dump() for check in judged_against(standing, record, changes, checks_of(result))]
    passed_over = ("warnings", "max_shift") if changes.unlinked else ("warnings",)
    stored, found = ([check for check in each if check["name"] not in passed_over] for each in (manifest.gates, checks))
    if manifest.edition == editions.FIRST:
        declared = manifest.recipe.get("gates", {})
        made = {check["name"] for check in found}
        stored = [check for check in stored if check["name"] in made or not declared.get(check["gate"])]
    release = manifest.packages.get("calib-tasks"), manifest.edition
    reworded = release != (package_versions().get("calib-tasks"), editions.CURRENT)
    return compare_gates(stored, found, manifest.recipe.get("gates", {}), reworded)
