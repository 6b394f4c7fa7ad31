"""Numbered, immutable versions in a folder or on S3. docs/store-format.md describes the format."""

from calib_tasks.store.files import StoreUnavailable
from calib_tasks.store.ledger import DraftState, Ledger
from calib_tasks.store.models import (
    FORMAT,
    Approval,
    Attempt,
    DraftEntry,
    Entry,
    Event,
    FileRef,
    Manifest,
    Outcome,
    Record,
    Run,
    Warned,
)
from calib_tasks.store.objects import parquet_bytes
from calib_tasks.store.periods import Periods
from calib_tasks.store.store import REPORT, Store
