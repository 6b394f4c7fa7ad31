"""Users hold handles, which are thin views. The package's layers pass the plain records behind them."""

from typing import Generic, TypeVar

R = TypeVar("R")


class Handle(Generic[R]):
    """Not a dataclass, which Prefect would take apart and copy; and with a repr that holds no data."""

    def __init__(self, record: R) -> None:
        self._record = record

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


def record_of(handle: Handle[R]) -> R:
    return handle._record  # noqa: SLF001 (the one way behind a handle)
