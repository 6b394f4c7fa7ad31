"""Failures of the file libraries, as refusals."""

from collections.abc import Iterator
from contextlib import contextmanager

from calib_tasks.errors import CalibError


def damaged(name: str, kind: str, detail: object, advice: str = "") -> CalibError:
    # A library's message may quote the file's contents, so it counts as an example.
    problem = f"{name} cannot be read as {kind}: it is damaged or cut off."
    return CalibError(problem, [detail], f"Copy or save it again. {advice}".strip())


@contextmanager
def refusing_damage(name: str, kind: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except CalibError:
        raise
    except MemoryError:
        advice = "Use fewer rows or columns, or give the run more memory. If the file is small, it is damaged."
        raise CalibError(f"Memory ran out while reading {name} as {kind}.", advice=advice) from None
    except BaseException as error:
        # A panic in a library written in Rust is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise damaged(name, kind, str(error) or type(error).__name__, advice) from None
