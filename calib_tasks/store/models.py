"""What a store says about a run. Users keep these for years: a field may be added with a default, never changed."""

import getpass
import os
import socket
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

FORMAT = 1

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Outcome = Literal["gate_failed", "refused", "rejected"]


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
    text: str = Field(description="Its text, which is among the notices too.")
    accepted: bool = Field(default=False, description="Whether the recipe lists the code under `accept`.")


class Record(BaseModel):
    """What the caller knows about a run."""

    model_config = ConfigDict(extra="forbid")

    name: str = Field(description="The recipe's name, which names the history.")
    kind: Literal["weighting", "simulation"] = Field(default="weighting", description="What was run.")
    recipe: dict[str, Any] = Field(default_factory=dict, description="The recipe as parsed, without its defaults.")
    variables: dict[str, str] = Field(default_factory=dict, description="The values of the recipe's variables.")
    steps: list[dict[str, Any]] = Field(default_factory=list, description="Each step's diagnostics, in order.")
    diagnostics: dict[str, Any] = Field(default_factory=dict, description="Diagnostics of the run as a whole.")
    gates: list[dict[str, Any]] = Field(default_factory=list, description="The result of each check of the gates.")
    notices: list[str] = Field(default_factory=list, description="What a reader of the results should know.")
    warnings: list[Warned] = Field(default_factory=list, description="The notices that may mean a wrong figure.")
    edition: int = Field(default=1, ge=1, description="The edition of the rules by which the figures were made.")
    run: Run = Field(default_factory=Run.here, description="Who ran the recipe, where, and in which flow run.")
    approval: Approval | None = Field(default=None, description="The sign-off, where one was asked for.")
    fingerprint: str | None = Field(
        default=None, description="A hash of recipe and inputs, by which a scheduled run sees that nothing changed."
    )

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
    digest: Sha256 = Field(description="SHA-256 of all the file's bytes before this field's line, which comes last.")


class Manifest(Entry):
    """One published version of a name."""

    version: int = Field(ge=1, description="The version's number, counted from 1 for each name.")
    previous: Sha256 | None = Field(description="SHA-256 of the previous manifest's bytes; null in version 1.")
    key: str | None = Field(default=None, description="The idempotency key: a name has one version at most with it.")


class Attempt(Entry):
    """A run that published nothing."""

    id: str = Field(description="The attempt's file name without .json: the time, and a random part.")
    outcome: Outcome = Field(description="A gate failed, the input was refused, or the sign-off was not given.")
    reason: str = Field(description="The full message, which may quote ids and values.")
    after_version: int | None = Field(description="The newest version at the time; null if there was none.")
