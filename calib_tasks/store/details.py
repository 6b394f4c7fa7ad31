"""The texts of a record that may quote ids or values. They lie in an object, which can be erased; a manifest cannot."""

import json
import secrets
from typing import Any, TypeVar

from calib_tasks.notices import CODES
from calib_tasks.store.encoding import Damaged, json_bytes, plain
from calib_tasks.store.files import Files
from calib_tasks.store.models import Attempt, Entry, Record
from calib_tasks.store.objects import read_object

DETAILS = "details.json"

AnyEntry = TypeVar("AnyEntry", bound=Entry)


def set_apart(record: Record, reason: str = "") -> tuple[dict[str, Any], bytes | None]:
    """The record's fields without those texts, and the texts if there are any."""
    examples = [check.get("examples", []) for check in record.gates]
    fields = {field: getattr(record, field) for field in Record.model_fields} | {
        "notices": [],
        "warnings": [warning.model_copy(update={"text": ""}) for warning in record.warnings],
        "gates": [check | {"examples": []} for check in record.gates],
    }
    if not (record.notices or record.warnings or any(examples) or reason):
        return fields, None
    texts = {
        "notices": record.notices,
        "warnings": [warning.text for warning in record.warnings],
        "examples": examples,
        "reason": reason,
        # Without it, an erased id could be found again by trying ids against the object's hash.
        "salt": secrets.token_hex(16),
    }
    return fields, json_bytes(plain(texts))


def with_details(files: Files, entry: AnyEntry, erased: bool = False) -> AnyEntry:
    """The entry as the run gave it. Where the texts are gone, a warning has its code's meaning for a text."""
    if entry.details is None:
        return entry
    meanings = [CODES.get(warning.code, warning.code) for warning in entry.warnings]
    texts: dict[str, Any] = {"notices": [], "warnings": meanings, "examples": [[] for _ in entry.gates], "reason": ""}
    if not erased:
        try:
            texts = json.loads(read_object(files, entry.details))
        except Damaged:
            texts["notices"] = ["The notices of this run could not be read; run `calib verify`."]
    update = {
        "notices": texts["notices"],
        "warnings": [
            warning.model_copy(update={"text": text})
            for warning, text in zip(entry.warnings, texts["warnings"], strict=True)
        ],
        "gates": [check | {"examples": found} for check, found in zip(entry.gates, texts["examples"], strict=True)],
    }
    return entry.model_copy(update=update | ({"reason": texts["reason"]} if isinstance(entry, Attempt) else {}))
