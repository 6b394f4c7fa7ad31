"""Refusals: what is wrong, a few examples, and what to do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Self

EXAMPLES_SHOWN = 6
EXAMPLE_LENGTH = 240


class _NeverPickled(str):
    """Prefect pickles a failed run's error into its result storage. This text arrives there empty."""

    def __reduce__(self) -> tuple[type[str], tuple[()]]:
        return str, ()


class CalibError(Exception):
    """Input that calib-tasks refuses. The message names the cause and the way out.

    Ids and values from the data go in `examples` only. `summary` is the message without them, and is all that
    Prefect's server is told.
    """

    exit_status = 2
    report: str | None = None
    """Where the failed attempt's report is, once a flow has stored it."""
    parts: tuple["CalibError", ...] = ()

    def __init__(self, problem: str, examples: Iterable[object] = (), advice: str = "") -> None:
        shown = [_clipped(str(example)) for example in islice(examples, EXAMPLES_SHOWN + 1)]
        if len(shown) > EXAMPLES_SHOWN:
            shown[-1] = "…"
        super().__init__("\n".join(filter(None, [problem, *(f"  {example}" for example in shown), advice])))
        self.summary = "\n".join(filter(None, [problem, advice]))
        self._details: str | None = None

    @property
    def details(self) -> str:
        """The whole message, also of an error that a Prefect task raised with its summary for a message."""
        return str(self._details or self)

    def redacted(self) -> Self:
        """The same error with its summary for a message."""
        twin = type(self).__new__(type(self))
        twin.__dict__ = self.__dict__ | {"_details": _NeverPickled(self.details), "parts": ()}
        twin.args = (self.summary,)
        return twin

    def within(self, context: str) -> "CalibError":
        """The same refusal below a line that says what was being done."""
        outer = CalibError(f"{context}\n{self.details}")
        outer.summary = f"{context}\n{self.summary}"
        return outer


def _clipped(text: str) -> str:
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in text[:1000])
    return text if len(text) <= EXAMPLE_LENGTH else text[:EXAMPLE_LENGTH] + "…"


class Problems:
    """Collects refusals, so that the user hears of all of them at once."""

    def __init__(self) -> None:
        self._found: dict[str, CalibError] = {}

    def add(self, error: CalibError) -> None:
        for part in error.parts or (error,):
            self._found.setdefault(str(part), part)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except CalibError as error:
            self.add(error)

    def raise_if_any(self) -> None:
        errors = list(self._found.values())
        if len(errors) == 1:
            raise errors[0]
        if errors:
            combined = CalibError(_together(map(str, errors)))
            combined.summary, combined.parts = _together(error.summary for error in errors), tuple(errors)
            raise combined


def _together(messages: Iterable[str]) -> str:
    """Messages that differ only in their first line share the rest."""
    problems: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        problem, _, rest = message.partition("\n")
        problems.setdefault(rest, []).append(problem)
    return "\n\n".join("\n".join(filter(None, [*alike, rest])) for rest, alike in problems.items())


def counted(number: int, noun: str, plural: str = "") -> str:
    """`1 unit`, `1,200 units`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
