"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import pandas as pd

from calib_tasks.store import Record
from calib_tasks.store.models import now


@dataclass(frozen=True)
class Earlier:
    version: int
    created: datetime
    estimates: pd.DataFrame


@dataclass(frozen=True)
class Report:
    """`tables` is empty if the run stopped before it had weights. `inputs` gives each input's SHA-256."""

    record: Record
    outcome: Literal["published", "awaiting_sign_off", "gate_failed", "refused", "rejected"]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    history: Sequence[Earlier] = ()
    version: int | None = None
    reason: str = ""
    created: datetime = field(default_factory=now)


@dataclass(frozen=True)
class Artifact:
    """Markdown, or a table's rows."""

    key: str
    description: str
    content: str | list[dict[str, Any]]
