"""What a store says about a run. Users keep these for years: a field may be added with a default, never changed."""

import getpass
import os
import socket
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

FORMAT = 2

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Digest = Annotated[
    Sha256, Field(description="SHA-256 of all the file's bytes before this field's line, which comes last.")
]
Outcome = Literal["gate_failed", "refused", "rejected"]
Action = Literal["approved", "rejected", "withdrawn", "erased"]


def now() -> datetime:
    return datetime.now(UTC)


class FileRef(BaseModel):
    """A stored file. It lies at objects/<first two digits of sha256>/<sha256><suffix>."""

    model_config = ConfigDict(frozen=True)

    sha256: Sha256 = Field(description="SHA-256 of the file's bytes.")
    bytes: int = Field(ge=0, description="The file's size.")
    suffix: str = Field(
        default="", pattern=r"^(\.[a-z0-9]{1,10}){0,2}$", description="The extension it is stored with, such as .csv."
    )


class Run(BaseModel):
    """Who ran the recipe, and where."""

    user: str = Field(default="", description="The operating system's name for the user.")
    host: str = Field(default="", description="The machine's name.")
    flow_run_id: str | None = Field(default=None, description="The id of the Prefect flow run.")
    scheduled_for: datetime | None = Field(default=None, description="The time that a schedule set for the run.")

    @classmethod
    def here(cls, flow_run_id: str | None = None, scheduled_for: datetime | None = None) -> Self:
        """A run by this user on this machine."""
        try:
            user = getpass.getuser()
        except (KeyError, OSError):  # Containers often run under a number that has no name.
            user = f"uid {os.getuid()}" if hasattr(os, "getuid") else ""
        return cls(user=user, host=socket.gethostname(), flow_run_id=flow_run_id, scheduled_for=scheduled_for)


class Approval(BaseModel):
    """A person's sign-off."""

    name: str = Field(description="The approver's name, as they gave it.")
    comment: str = Field(default="", description="The approver's comment.")
    time: datetime = Field(default_factory=now, description="When the answer was given.")


class Warned(BaseModel):
    """A notice that may mean a wrong figure."""

    code: str = Field(description="The warning's stable code.")
    text: str = Field(description="Its text, which is among the notices too. From format 2, in `details`.")
    accepted: bool = Field(default=False, description="Whether the recipe lists the code under `accept`.")


class Variable(BaseModel):
    """How a column of the sample is shown in tables."""

    label: str | None = Field(default=None, description="Its label in the recipe or the file: a question's wording.")
    is_indicator: bool = Field(default=False, description="It holds only 0 and 1, so its mean is a percentage.")


class DraftRef(BaseModel):
    """The very draft that was decided."""

    id: str = Field(description="The draft's id.")
    digest: Sha256 = Field(description="The draft's digest, which covers all its files.")


class EventRef(BaseModel):
    """A link in the chain of a name's events."""

    number: int = Field(ge=1, description="The event's number.")
    digest: Sha256 = Field(description="The event's digest, which covers all earlier events.")


class Record(BaseModel):
    """What the caller knows about a run."""

    model_config = ConfigDict(extra="forbid")

    name: str = Field(description="The recipe's name, which names the history.")
    kind: Literal["weighting", "simulation"] = Field(default="weighting", description="What was run.")
    recipe: dict[str, Any] = Field(default_factory=dict, description="The recipe as parsed, without its defaults.")
    variables: dict[str, str] = Field(default_factory=dict, description="The values of the recipe's variables.")
    period: str | None = Field(default=None, description="The period of the survey, if the recipe names one.")
    rests_on: dict[str, Sha256 | None] = Field(
        default_factory=dict,
        description="For each number of periods back that a change reaches, that version's digest; null without one.",
    )
    columns: dict[str, Variable] = Field(default_factory=dict, description="How the recipe's columns are shown.")
    steps: list[dict[str, Any]] = Field(default_factory=list, description="Each step's diagnostics, in order.")
    diagnostics: dict[str, Any] = Field(default_factory=dict, description="Diagnostics of the run as a whole.")
    gates: list[dict[str, Any]] = Field(default_factory=list, description="The result of each check of the gates.")
    notices: list[str] = Field(
        default_factory=list, description="What a reader should know. From format 2, in `details`."
    )
    warnings: list[Warned] = Field(default_factory=list, description="The notices that may mean a wrong figure.")
    edition: int = Field(default=1, ge=1, description="The edition of the rules by which the figures were made.")
    run: Run = Field(default_factory=Run.here, description="Who ran the recipe, where, and in which flow run.")
    approval: Approval | None = Field(default=None, description="The sign-off, where one was asked for.")
    fingerprint: str | None = Field(
        default=None, description="A hash of recipe and inputs, by which a scheduled run sees that nothing changed."
    )

    @property
    def title(self) -> str:
        """The name, with the period."""
        return self.name if self.period is None else f"{self.name} {self.period}"

    @property
    def open_warnings(self) -> list[Warned]:
        return [warning for warning in self.warnings if not warning.accepted]

    @property
    def routine_notices(self) -> list[str]:
        """Accepted warnings are among them."""
        warned = {warning.text for warning in self.open_warnings}
        return [notice for notice in self.notices if notice not in warned]

    @property
    def response_rate(self) -> float | None:
        """The first edition stored 1 for a recipe that does not say who responded."""
        return self.diagnostics.get("response_rate") if self.recipe.get("response") else None


class Entry(Record):
    """What the store adds to every record that it keeps."""

    # A later release may add fields without changing the format's number.
    model_config = ConfigDict(extra="ignore")

    format: int = Field(ge=1, description="The store format. A reader refuses a number above its own.")
    created: datetime = Field(description="When this was written, in UTC.")
    packages: dict[str, str] = Field(description="The versions of Python and of the main packages.")
    inputs: dict[str, FileRef] = Field(description="The files that the run read, by logical name.")
    outputs: dict[str, FileRef] = Field(description="The files that the run made, by logical name.")
    details: FileRef | None = Field(
        default=None, description="The texts that may quote ids or values, kept apart so that they can be erased."
    )
    digest: Digest

    @property
    def record(self) -> Record:
        """A copy of what the run itself gave."""
        return Record(**{field: getattr(self, field) for field in Record.model_fields}).model_copy(deep=True)


class Manifest(Entry):
    """One published version of a name."""

    version: int = Field(ge=1, description="The version's number, counted from 1 for each name.")
    previous: Sha256 | None = Field(description="SHA-256 of the previous manifest's bytes; null in version 1.")
    key: str | None = Field(default=None, description="The idempotency key: a name has one version at most with it.")
    draft: DraftRef | None = Field(default=None, description="The draft whose approval published this version.")
    after_event: EventRef | None = Field(default=None, description="The newest event at the time, if there was one.")


class Attempt(Entry):
    """A run that published nothing."""

    id: str = Field(description="The attempt's file name without .json: the time, and a random part.")
    outcome: Outcome = Field(description="A gate failed, the input was refused, or the sign-off was not given.")
    reason: str = Field(description="The full message, which may quote ids and values. From format 2, in `details`.")
    after_version: int | None = Field(description="The newest version at the time; null if there was none.")
    draft: DraftRef | None = Field(default=None, description="The draft that this was, if it was one.")


class DraftEntry(Entry):
    """A run that passed its gates, kept whole until someone decides on it."""

    id: str = Field(description="The draft's file name without .json.")
    key: str | None = Field(default=None, description="The run's idempotency key, which its version gets.")
    after_version: int | None = Field(description="The newest version at the time; null if there was none.")

    @property
    def ref(self) -> DraftRef:
        return DraftRef(id=self.id, digest=self.digest)


class Act(BaseModel):
    """What someone did with a name's versions, attempts or drafts."""

    action: Action = Field(description="What was done.")
    versions: list[int] = Field(
        default_factory=list, description="Those withdrawn or erased; for an approval, the number it is to get."
    )
    attempts: list[str] = Field(default_factory=list, description="The ids of the attempts that were erased.")
    drafts: list[str] = Field(default_factory=list, description="The ids of the drafts that were erased.")
    draft: DraftRef | None = Field(default=None, description="The draft that was approved or rejected.")
    fingerprint: str | None = Field(default=None, description="That of a rejected draft, which needs a new approval.")
    decision: Approval | None = Field(default=None, description="Who approved or rejected it, and their comment.")
    reason: str = Field(default="", description="Why it was withdrawn or erased.")
    run: Run = Field(default_factory=Run.here, description="The user and the machine that recorded it.")


class Event(Act):
    """An act as the store keeps it. A name's events are numbered and chained, as its versions are."""

    format: int = Field(ge=2, description="The store format. A reader refuses a number above its own.")
    name: str = Field(description="The name whose history it belongs to.")
    number: int = Field(ge=1, description="The event's number, counted from 1 for each name.")
    created: datetime = Field(description="When this was written, in UTC.")
    after_event: EventRef | None = Field(description="The event before it; null in the first.")
    after_version: int | None = Field(description="The newest version at the time; null if there was none.")
    previous: Sha256 | None = Field(description="SHA-256 of the bytes of that version's manifest.")
    digest: Digest

    @property
    def ref(self) -> EventRef:
        return EventRef(number=self.number, digest=self.digest)
