"""Telling that a run has the recipe and inputs of an earlier one, and what follows from how that one ended."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from calib_tasks.pipeline import Inputs
from calib_tasks.store import Ledger, Store
from calib_tasks.store.encoding import Damaged
from calib_tasks.store.log import ATTEMPTS, Place
from calib_tasks.tables.frame_bytes import frame_bytes
from calib_tasks.versions.credentials import public_recipe, public_variables
from calib_tasks.versions.stored import FRAME_INPUT
from calib_tasks.versions.version import Version


def input_files(inputs: Inputs) -> dict[str, bytes]:
    if inputs.frame is not None and FRAME_INPUT not in inputs.files:
        inputs.files[FRAME_INPUT] = frame_bytes(inputs.frame)
    return inputs.files


def digests_of(inputs: Inputs, known: Mapping[str, str] | None = None) -> dict[str, str]:
    known = known or {}
    return {name: known.get(name) or hashlib.sha256(data).hexdigest() for name, data in input_files(inputs).items()}


def fingerprint(inputs: Inputs) -> str:
    """Equal for two runs with the same recipe and the same bytes in the files that they have read."""
    return fingerprint_of(public_recipe(inputs.recipe), digests_of(inputs))


def fingerprint_of(recipe: Mapping[str, Any], digests: Mapping[str, str]) -> str:
    """Without the gate `sign_off`, or taking it out would get round a rejection."""
    recipe, gates = dict(recipe), dict(recipe.get("gates", {}))
    if gates.pop("sign_off", None) is not None:
        del recipe["gates"]
        recipe |= {"gates": gates} if gates else {}
    text = json.dumps(recipe, sort_keys=True, indent=0)
    return hashlib.sha256(json.dumps([text, digests], sort_keys=True).encode()).hexdigest()


def was_rejected(ledger: Ledger, mark: str) -> bool:
    """Whether a run with this fingerprint was rejected, and none approved since."""
    approved = [manifest.version for manifest in ledger.versions if manifest.fingerprint == mark and manifest.approval]
    return any((after or 0) >= max(approved, default=0) for after in _rejections(ledger, mark))


def unchanged_version(store: Store, inputs: Inputs, sign_off: bool = False) -> Version | None:
    """The current version for these variables, if it has this fingerprint and, where the run needs one, an approval.

    `inputs` must have been validated, so that its files are read. `sign_off` is the flag of that name.
    """
    ledger, mark = store.ledger(inputs.recipe.name), fingerprint(inputs)
    current = ledger.current(public_variables(inputs))
    if current is None or current.fingerprint != mark or ledger.staleness(current):
        return None
    if not current.approval and (sign_off or inputs.recipe.gates.sign_off or was_rejected(ledger, mark)):
        return None
    return Version(store, ledger.detailed(current))


def _rejections(ledger: Ledger, mark: str) -> Iterator[int | None]:
    """The newest version at the time of each. Format 1 has no events, and kept a rejection as an attempt alone."""
    yield from (
        event.after_version for event in ledger.events if (event.action, event.fingerprint) == ("rejected", mark)
    )
    for key in ledger.log.listed(ATTEMPTS):
        with suppress(Damaged):
            attempt = ledger.log.load(Place(ATTEMPTS, key))
            digests = {name: ref.sha256 for name, ref in attempt.inputs.items()}
            if attempt.outcome == "rejected" and not attempt.draft and fingerprint_of(attempt.recipe, digests) == mark:
                yield attempt.after_version
