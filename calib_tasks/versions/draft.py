"""A run on its way into the store, as a version, a pending draft or a failed attempt."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.estimation.periods.links import link_tables
from calib_tasks.estimation.periods.wave import Wave
from calib_tasks.gates import Check, GateFailed, require_passed
from calib_tasks.handles import record_of
from calib_tasks.notices import warnings_in
from calib_tasks.pipeline import Inputs, Result
from calib_tasks.pipeline.handles import check_result
from calib_tasks.report import Report, release_files, render_page
from calib_tasks.store import REPORT, Attempt, Manifest, Periods, Record, Run, Store, Warned, parquet_bytes
from calib_tasks.store.models import Outcome
from calib_tasks.versions.approval import StoredDraft
from calib_tasks.versions.baseline import history_of, judged_against
from calib_tasks.versions.changes import Changes, irregularities
from calib_tasks.versions.credentials import public_recipe, public_recipe_text, public_variables
from calib_tasks.versions.fingerprints import digests_of, fingerprint_of, was_rejected
from calib_tasks.versions.frames import with_plain_ids
from calib_tasks.versions.release import columns_of
from calib_tasks.versions.reports import placed
from calib_tasks.versions.review import (
    review_alterations,
    review_estimates,
    review_sample,
    review_warnings,
    review_weights,
)
from calib_tasks.versions.version import Version

_RESULT_TABLES = (
    "weights",
    "estimates",
    "margins",
    "parameters",
    "covariance",
    "replicate_weights",
    "replicate_scales",
)


def checks_of(result: Result) -> list[Check]:
    """As for a first version."""
    return [*review_sample(result), *review_warnings(result), *review_weights(result), *review_estimates(result)]


def result_tables(result: Result) -> dict[str, pd.DataFrame]:
    """As they are stored."""
    ids = dict.fromkeys(("weights", "replicate_weights"), result.recipe.sample.id)
    tables = {name: getattr(result, name) for name in _RESULT_TABLES} | record_of(result).design_tables()
    if result.recipe.keeps_links:
        tables |= link_tables(record_of(result))
    return {name: with_plain_ids(table, ids.get(name)) for name, table in tables.items() if table is not None}


def run_record(inputs: Inputs, run: Run, result: Result | None) -> Record:
    """All but what the gates and a reviewer add."""
    record = Record(
        name=inputs.recipe.name,
        recipe=public_recipe(inputs.recipe),
        variables=public_variables(inputs),
        period=inputs.period,
        run=run,
        edition=inputs.edition,
    )
    if result is not None:
        record.steps, record.diagnostics = result.steps, result.diagnostics
        record.columns = columns_of(record_of(result).survey)
        _note(record, result, [])
    return record


def _note(record: Record, result: Result, further: list[str]) -> None:
    """`further` are notices from outside the weighting."""
    found = warnings_in([*record_of(result).notices, *further])
    record.notices = list(dict.fromkeys([*result.notices, *found, *further, *record.notices]))
    record.warnings = [
        Warned(code=warning.code, text=warning.text, accepted=warning.code in result.recipe.accept)
        for warning in dict.fromkeys(found)
    ]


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
        self._digests = digests_of(inputs)
        self._reviewed = False
        self._of_period: dict[str, pd.DataFrame] = {}
        self.record = run_record(inputs, run, result)

    def __repr__(self) -> str:
        return f"<Draft of {self.record.name!r}>"

    @limits.within_memory("checking the results", "Ask for fewer estimates or replicates")
    def review(self) -> None:
        """Runs the contracts and all the gates. Raises GateFailed."""
        assert self.result is not None
        check_result(self.result, "The input of publish")
        if self.inputs.recipe.period is not None and self.record.period is None:
            raise CalibError(
                f"The recipe's period, {self.inputs.recipe.period}, has no value.",
                advice="Give its variables, as with --set period=2026-01.",
            )
        self._require_unaltered()
        self.checks = checks_of(self.result)
        self._digests = digests_of(self.inputs, self._digests)
        self.record.fingerprint = fingerprint_of(self.record.recipe, self._digests)
        self._judge(self.store.ledger(self.record.name).standing)
        self._reviewed = True

    def needs_approval(self) -> bool:
        """Whether the recipe asks for sign-off, or this recipe with these inputs was rejected. Reviews if need be."""
        if not self._reviewed:
            self.review()
        assert self.record.fingerprint is not None
        return self.inputs.recipe.gates.sign_off or was_rejected(
            self.store.ledger(self.record.name), self.record.fingerprint
        )

    @limits.within_memory("storing the results", "Ask for fewer estimates or replicates")
    def submit(self) -> StoredDraft:
        """Stores the run as a pending draft, unless one with its recipe and inputs is pending already.

        A retry under the same key also finds the draft once it is published. Raises GateFailed.
        """
        self._require_cleared()
        report = self.describe("awaiting_sign_off", self.store.ledger(self.record.name).standing)

        def finish(draft: str) -> dict[str, bytes]:
            return self._changes_output | release_files(report) | {REPORT: render_page(replace(report, draft=draft))}

        entry = self.store.submit(self.record, self.inputs.files, self._outputs, finish, self.key)
        self.report = placed(replace(report, draft=entry.id), self.store, entry)
        return StoredDraft(self.store, entry)

    @limits.within_memory("storing the results", "Ask for fewer estimates or replicates")
    def publish(self) -> Version:
        """A run that needs approval is submitted instead, and raises AwaitingApproval."""
        self._require_cleared()
        if self.needs_approval():
            stored = self.submit()
            if version := stored.version():
                return version
            raise stored.awaited()
        pages: dict[int, Report] = {}

        def finish(version: int, standing: list[Manifest]) -> dict[str, bytes]:
            # Another run may have published since the gates were passed.
            self._judge(standing)
            pages[version] = self.describe("published", standing, version)
            return self._changes_output | release_files(pages[version]) | {REPORT: render_page(pages[version])}

        manifest = self.store.publish(self.record, self.inputs.files, self._outputs, finish=finish, key=self.key)
        # No report is made for a version that was found under the key.
        if manifest.version in pages:
            self.report = placed(pages[manifest.version], self.store, manifest)
        return Version(self.store, manifest, new=manifest.version in pages)

    @limits.within_memory("storing the failed attempt", "Ask for fewer estimates or replicates")
    def abandon(self, error: CalibError, outcome: Outcome | None = None) -> Attempt:
        """Keeps the failed attempt, with its report."""
        outcome = outcome or ("gate_failed" if isinstance(error, GateFailed) else "refused")
        report = self.describe(outcome, self.store.ledger(self.record.name).standing, reason=error.details)
        outputs = self._outputs | self._changes_output | {REPORT: render_page(report)}
        attempt = self.store.record_failure(self.record, error.details, self.inputs.files, outputs, outcome)
        self.report = placed(report, self.store, attempt)
        return attempt

    def describe(self, outcome: Any, standing: list[Manifest], version: int | None = None, reason: str = "") -> Report:
        self.record.gates = [check.model_dump() for check in self.checks]
        history = history_of(self.store, standing, self.record)
        self.report = Report(
            self.record, outcome, self._tables | self._of_period, self._digests, history, version, reason
        )
        return self.report

    def _require_cleared(self) -> None:
        if self._reviewed:
            self._require_unaltered()
            require_passed(self.checks)
        else:
            self.review()

    def _require_unaltered(self) -> None:
        assert self.result is not None
        if altered := review_alterations(self.result):
            self.checks += altered
            require_passed(self.checks)

    def _judge(self, standing: list[Manifest]) -> None:
        assert self.result is not None
        changes = self._changes
        self.checks = judged_against(standing, self.record, changes, self.checks)
        if self.record.period is not None:
            periods = Periods(standing)
            against = {lag: periods.back(self.record.period, lag) for lag in changes.lags}
            self.record.rests_on = {str(lag): earlier.digest if earlier else None for lag, earlier in against.items()}
            self._of_period = {"changes": changes.table(against)} if against else {}
            ledger = self.store.ledger(self.record.name)
            notices = [*changes.notices, *irregularities(self.inputs, self._digests, ledger, changes.lags)]
            _note(self.record, self.result, notices)
            renewed = {check.name: check for check in review_warnings(self.result, notices)}
            self.checks = [renewed.get(check.name, check) for check in self.checks]
        require_passed(self.checks)

    @cached_property
    def _changes(self) -> Changes:
        assert self.result is not None
        title = f"Period {self.record.period}"
        return Changes(self.store, Wave(title, self.inputs.recipe, self.result.estimates, lambda: self._tables))

    @property
    def _changes_output(self) -> dict[str, bytes]:
        return {f"{name}.parquet": parquet_bytes(table) for name, table in self._of_period.items()}

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        # Altered tables need not fit the others, so not even a failed attempt keeps them.
        if self.result is None or review_alterations(self.result):
            return {}
        return result_tables(self.result)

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
