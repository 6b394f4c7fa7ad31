"""Drafts in the store, which any process can approve or reject."""

from dataclasses import replace

from calib_tasks.errors import CalibError
from calib_tasks.gates import Check, GateFailed, require_passed
from calib_tasks.notices import warnings_in
from calib_tasks.pipeline import Inputs
from calib_tasks.report import RELEASE, Report, release_files, render_page
from calib_tasks.store import REPORT, Approval, Attempt, DraftEntry, DraftState, Manifest, Record, Store, Warned
from calib_tasks.store.objects import Contents
from calib_tasks.versions.baseline import judged_against
from calib_tasks.versions.changes import Changes, irregularities
from calib_tasks.versions.combination import stored_wave
from calib_tasks.versions.reports import PAGE_TABLES, SUMMARY_TABLES, placed, stored_report
from calib_tasks.versions.review import check_warnings
from calib_tasks.versions.version import Version


class AwaitingApproval(CalibError):
    """The run has left a pending draft, and no version. `draft` is its id, and `report` its report's place."""

    exit_status = 3
    draft = ""


class StoredDraft:
    """A draft as it was when it was read: a decision holds for `entry.digest` alone. Its state is read afresh."""

    def __init__(self, store: Store, entry: DraftEntry) -> None:
        self.store, self.entry = store, entry
        self.name, self.id = entry.name, entry.id
        self.report_location = store.locate(entry.outputs[REPORT])

    def __repr__(self) -> str:
        return f"<Draft {self.id} of {self.name!r}>"

    def state(self) -> DraftState:
        """pending, published, rejected, erased or replaced; or approved, which `approve` turns into published."""
        return self.store.ledger(self.name).state(self.entry)

    def decision(self) -> Approval | None:
        """Who approved or rejected it; `state` tells which."""
        event = self.store.ledger(self.name).decision(self.entry)
        return event.decision if event else None

    def version(self) -> Version | None:
        ledger = self.store.ledger(self.name)
        manifest = ledger.version_of(self.entry)
        return Version(self.store, ledger.detailed(manifest)) if manifest else None

    def summary(self, outcome: str = "awaiting_sign_off") -> Report:
        """What `artifacts` needs. `outcome` may also be `rejected`."""
        return placed(self._report(self.entry.record, outcome, SUMMARY_TABLES), self.store, self.entry)

    def awaited(self) -> AwaitingApproval:
        """The error with which a call ends that was to return a version."""
        error = AwaitingApproval(
            f"Draft {self.id} of {self.name!r} awaits approval, so nothing was published.",
            advice="Read its report, and decide with `calib approve` or `calib reject`.",
        )
        error.draft, error.report = self.id, self.report_location
        return error

    def approve(self, approval: Approval) -> Version:
        """Publishes the draft, or returns the version that it became; `new` tells which.

        Raises GateFailed if it fails against a version published since, and refuses it if its changes are stale.
        It then stays pending.
        """
        record = self.entry.record
        checks = [Check.model_validate(check) for check in record.gates]
        changes = Changes(self.store, stored_wave(self.store, self.entry))

        def finish(version: int, standing: list[Manifest]) -> dict[str, bytes]:
            judged = judged_against(standing, record, changes, checks)
            require_passed(judged)
            if record.period is not None:
                self._judge_period(record, changes)
            record.gates = [check.model_dump() for check in judged]
            report = stored_report(self.store, self.entry, record, "published", standing, PAGE_TABLES)
            report = replace(report, version=version, draft=self.id)
            return release_files(report) | {REPORT: render_page(report)}

        try:
            manifest, new = self.store.approve(self.entry, record, _signed(approval), finish)
        except GateFailed as failure:
            # In a race, the version that it failed against may be its own.
            if version := self.version():
                return version
            raise GateFailed(
                failure.checks,
                f"Draft {self.id} passed when it was made, but the current version has changed since. It stays "
                "pending: reject it, or withdraw that version and approve again.",
            ) from None
        return Version(self.store, manifest, new=new)

    def reject(self, decision: Approval) -> Attempt:
        """Keeps it as a failed attempt too, with a report that says so. Refuses a draft that is not pending."""
        decision, record = _signed(decision), self.entry.record
        self.store.reject(self.entry, decision)
        reason = "\n".join(
            filter(None, [f"{decision.name} rejected the results, so nothing was published.", decision.comment])
        )
        page = render_page(replace(self._report(record, "rejected", PAGE_TABLES), reason=reason))
        outputs: Contents = {name: ref for name, ref in self.entry.outputs.items() if name not in RELEASE} | {
            REPORT: page
        }
        return self.store.record_failure(record, reason, self.entry.inputs, outputs, "rejected", self.entry)

    def _judge_period(self, record: Record, changes: Changes) -> None:
        """Among the periods as they are now. Adds to the record's warnings."""
        ledger, recipe = self.store.ledger(self.name), changes.wave.recipe
        if (reasons := ledger.staleness(self.entry)) and not ledger.version_of(self.entry):
            raise CalibError(
                f"Draft {self.id} of {self.name!r} is stale, so nothing was published: {'; '.join(reasons)}.",
                advice=f"Run {record.period} again: the new draft replaces this one.",
            )
        digests = {name: ref.sha256 for name, ref in self.entry.inputs.items()}
        doubts = irregularities(Inputs(recipe, variables=record.variables), digests, ledger, changes.lags)
        new = warnings_in(each for each in dict.fromkeys([*changes.notices, *doubts]) if each not in record.notices)
        if recipe.gates.warnings == "fail":
            require_passed([check_warnings(warnings_in(new, recipe.accept))])
        record.notices += new
        record.warnings += [Warned(code=each.code, text=each.text, accepted=each.code in recipe.accept) for each in new]

    def _report(self, record: Record, outcome: str, tables: tuple[str, ...]) -> Report:
        standing = self.store.ledger(self.name).standing
        return replace(stored_report(self.store, self.entry, record, outcome, standing, tables), draft=self.id)


def pending_drafts(store: Store, name: str) -> list[StoredDraft]:
    """Oldest first."""
    ledger = store.ledger(name)
    return [StoredDraft(store, entry) for entry in ledger.all_detailed(ledger.open_drafts)]


def load_draft(store: Store, name: str, draft: str | None = None) -> StoredDraft:
    """The draft with this id or digest, in whatever state; by default the only pending one."""
    ledger = store.ledger(name)
    found = ledger.open_drafts if draft is None else [d for d in ledger.drafts if draft.lower() in (d.id, d.digest)]
    if len(found) == 1:
        return StoredDraft(store, ledger.detailed(found[0]))
    listed = [_described(entry) for entry in ledger.open_drafts]
    lack = f"{len(found):,} pending drafts" if found else "no pending draft" if draft is None else f"no draft {draft}"
    advice = ["Choose with --draft:", *listed] if listed else ["`calib history --all` shows what became of its runs."]
    raise CalibError(f"{name!r} has {lack} in the store {store.location}.", advice="\n  ".join(advice))


def _described(entry: DraftEntry) -> str:
    variables = "".join(f", {key}={value}" for key, value in entry.variables.items())
    return f"{entry.id}  made {entry.created:%Y-%m-%d %H:%M} UTC by {entry.run.user}{variables}"


def _signed(decision: Approval) -> Approval:
    if not decision.name.strip():
        raise CalibError("A decision needs the name of who made it.", advice="Give it with --as.")
    return decision.model_copy(update={"name": decision.name.strip(), "comment": decision.comment.strip()})
