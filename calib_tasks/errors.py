"""Refusals: what is wrong, a few examples, and what to do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

EXAMPLES_SHOWN = 6
EXAMPLE_LENGTH = 240


class CalibError(Exception):
    """Input that calib-tasks refuses. The message names the cause and the way out.

    Ids and values from the data go in `examples` only. `summary` is the message without them, and is all that
    Prefect's server is told.
    """

    def __init__(self, problem: str, examples: Iterable[object] = (), advice: str = "") -> None:
        shown = [_clipped(str(example)) for example in islice(examples, EXAMPLES_SHOWN + 1)]
        if len(shown) > EXAMPLES_SHOWN:
            shown[-1] = "…"
        super().__init__("\n".join(filter(None, [problem, *(f"  {example}" for example in shown), advice])))
        self.summary = "\n".join(filter(None, [problem, advice]))


def _clipped(text: str) -> str:
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in text[:1000])
    return text if len(text) <= EXAMPLE_LENGTH else text[:EXAMPLE_LENGTH] + "…"


class Problems:
    """Collects refusals, so that the user hears of all of them at once."""

    def __init__(self) -> None:
        self._found: dict[str, CalibError] = {}

    def add(self, error: CalibError) -> None:
        self._found.setdefault(str(error), error)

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
            combined = CalibError("\n\n".join(map(str, errors)))
            combined.summary = "\n\n".join(error.summary for error in errors)
            raise combined


def counted(number: int, noun: str, plural: str = "") -> str:
    """`1 unit`, `1,200 units`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
