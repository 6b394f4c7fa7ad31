"""A run on its way into the store, as a version or as a failed attempt."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import pandas as pd

from calib_tasks.errors import CalibError
from calib_tasks.gates import Check, GateFailed, require_passed
from calib_tasks.handles import record_of
from calib_tasks.notices import warnings_in
from calib_tasks.pipeline import Inputs, Result
from calib_tasks.pipeline.handles import check_result
from calib_tasks.report import Earlier, Report, render_page
from calib_tasks.store import Attempt, Manifest, Record, Run, Store, Warned, parquet_bytes
from calib_tasks.store.models import Outcome
from calib_tasks.versions.credentials import public_recipe, public_recipe_text, public_variables
from calib_tasks.versions.frames import frame_bytes, with_plain_ids
from calib_tasks.versions.review import (
    review_alterations,
    review_estimates,
    review_sample,
    review_warnings,
    review_weights,
)
from calib_tasks.versions.stored import FRAME_INPUT
from calib_tasks.versions.version import Version

HISTORY_SHOWN = 24
_RESULT_TABLES = (
    "weights",
    "estimates",
    "margins",
    "parameters",
    "covariance",
    "replicate_weights",
    "replicate_scales",
)


def input_files(inputs: Inputs) -> dict[str, bytes]:
    if inputs.frame is not None and FRAME_INPUT not in inputs.files:
        inputs.files[FRAME_INPUT] = frame_bytes(inputs.frame)
    return inputs.files


def fingerprint(inputs: Inputs) -> str:
    """Equal for two runs with the same recipe and the same bytes in the files that they have read."""
    return _fingerprint(inputs, _digests(inputs))


def _digests(inputs: Inputs) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in input_files(inputs).items()}


def _fingerprint(inputs: Inputs, digests: dict[str, str]) -> str:
    recipe = json.dumps(public_recipe(inputs.recipe), sort_keys=True, indent=0)
    return hashlib.sha256(json.dumps([recipe, digests], sort_keys=True).encode()).hexdigest()


class Draft:
    """`result` is None for a run that stopped before it had one. `report` is the last one made.

    Of all drafts with one `key`, one at most becomes a version.
    """

    def __init__(
        self, store: Store, inputs: Inputs, run: Run, result: Result | None = None, key: str | None = None
    ) -> None:
        self.store, self.inputs, self.result, self.key = store, inputs, result, key
        self.checks: list[Check] = list(inputs.sample_checks or ())
        self.report: Report | None = None
        self._digests = _digests(inputs)
        self._judged_against: int | None = None
        self.record = Record(
            name=inputs.recipe.name,
            recipe=public_recipe(inputs.recipe),
            variables=public_variables(inputs),
            run=run,
            edition=inputs.edition,
        )
        if result is not None:
            self.record.steps, self.record.diagnostics = result.steps, result.diagnostics
            found = warnings_in(record_of(result).notices)
            self.record.notices = list(dict.fromkeys([*result.notices, *found]))
            self.record.warnings = [
                Warned(code=warning.code, text=warning.text, accepted=warning.code in inputs.recipe.accept)
                for warning in dict.fromkeys(found)
            ]

    def __repr__(self) -> str:
        return f"<Draft of {self.record.name!r}>"

    def review(self) -> None:
        """Runs the contracts and all the gates. Raises GateFailed."""
        assert self.result is not None
        check_result(self.result, "The input of publish")
        self._require_unaltered()
        self.checks = [*review_sample(self.result), *review_warnings(self.result), *review_weights(self.result)]
        self._digests |= {
            name: hashlib.sha256(data).hexdigest()
            for name, data in self.inputs.files.items()
            if name not in self._digests
        }
        self._judge_estimates(self.store.history(self.record.name))

    def publish(self) -> Version:
        if self._judged_against is None:
            self.review()
        else:
            self._require_unaltered()
        require_passed(self.checks)
        self.record.fingerprint = _fingerprint(self.inputs, self._digests)

        def finish(version: int, earlier: list[Manifest]) -> dict[str, bytes]:
            # Another run may have published since the gates were passed.
            if self._judged_against != _newest(earlier):
                self._judge_estimates(earlier)
            return {"report.html": render_page(self.describe("published", earlier, version))}

        manifest = self.store.publish(self.record, self.inputs.files, self._outputs, finish=finish, key=self.key)
        # No report is made for a version that was found under the key.
        return Version(self.store, manifest, new=self.report is not None and self.report.version == manifest.version)

    def abandon(self, error: CalibError, outcome: Outcome | None = None) -> Attempt:
        """Keeps the failed attempt, with its report."""
        outcome = outcome or ("gate_failed" if isinstance(error, GateFailed) else "refused")
        report = self.describe(outcome, self.store.history(self.record.name), reason=error.details)
        outputs = self._outputs | {"report.html": render_page(report)}
        return self.store.record_failure(self.record, error.details, self.inputs.files, outputs, outcome)

    def describe(self, outcome: Any, earlier: list[Manifest], version: int | None = None, reason: str = "") -> Report:
        self.record.gates = [check.model_dump() for check in self.checks]
        history = [
            Earlier(manifest.version, manifest.created, estimates)
            for manifest in _weightings(earlier)[-HISTORY_SHOWN:]
            if (estimates := self._legible_estimates(manifest)) is not None
        ]
        self.report = Report(self.record, outcome, self._tables, self._digests, history, version, reason)
        return self.report

    def _require_unaltered(self) -> None:
        assert self.result is not None
        if altered := review_alterations(self.result):
            self.checks += altered
            require_passed(self.checks)

    def _judge_estimates(self, earlier: list[Manifest]) -> None:
        assert self.result is not None
        previous = _weightings(earlier)[-1:] if self.result.recipe.gates.max_shift else []
        estimates = self.store.table(previous[0], "estimates.parquet") if previous else None
        self.checks = [check for check in self.checks if check.gate != "estimates"] + review_estimates(
            self.result, estimates
        )
        self._judged_against = _newest(earlier)
        require_passed(self.checks)

    def _legible_estimates(self, manifest: Manifest) -> pd.DataFrame | None:
        try:
            return self.store.table(manifest, "estimates.parquet")
        except CalibError:
            notice = f"The estimates of version {manifest.version} could not be read; run `calib verify`."
            self.record.notices += [notice] * (notice not in self.record.notices)
            return None

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        # Altered tables need not fit the others, so not even a failed attempt keeps them.
        if self.result is None or review_alterations(self.result):
            return {}
        ids = dict.fromkeys(("weights", "replicate_weights"), self.inputs.recipe.sample.id)
        tables = {name: getattr(self.result, name) for name in _RESULT_TABLES} | record_of(self.result).design_tables()
        return {name: with_plain_ids(table, ids.get(name)) for name, table in tables.items() if table is not None}

    @cached_property
    def _outputs(self) -> dict[str, bytes]:
        with ThreadPoolExecutor(4) as pool:
            tables = dict(
                zip(
                    (f"{name}.parquet" for name in self._tables),
                    pool.map(parquet_bytes, self._tables.values()),
                    strict=True,
                )
            )
        return tables | {"recipe.yaml": public_recipe_text(self.inputs.recipe).encode()}


def _weightings(manifests: list[Manifest]) -> list[Manifest]:
    return [manifest for manifest in manifests if manifest.kind == "weighting"]


def _newest(manifests: list[Manifest]) -> int:
    return manifests[-1].version if manifests else 0
