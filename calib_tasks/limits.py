"""Sizes beyond which input is refused before memory is spent on it. docs/inputs.md lists them."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager

from calib_tasks.errors import CalibError

FILE_BYTES = 8 * 2**30
DECOMPRESSED_BYTES = 8 * 2**30
WORKBOOK_BYTES = 2 * 2**30
SHEET_CELLS = 100_000_000
ROWS = 100_000_000
COLUMNS = 100_000
RECIPE_BYTES = 2 * 2**20
RECIPE_NESTING = 20
TERMS = 500
TERMS_LENGTH = 20_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_NESTING = 50
TOTALS_ROWS = 1_000_000
MODEL_COLUMNS = 500_000
SOLVER_VALUES = 100_000_000
CROSSED_CELLS = 500_000_000
DERIVATIVE_VALUES = 400_000_000
ESTIMATES = 200_000
COVARIANCE_ESTIMATES = 10_000
JOINT_UNITS = 10_000
REPLICATES = 20_000
REPLICATE_WEIGHTS = 1_000_000_000


def require(size: int, limit: int, what: str, advice: str = "") -> None:
    """`what` reads as the subject of a sentence: `sample.csv: the number of rows`."""
    if size > limit:
        raise CalibError(f"{what} is {size:,}, over the limit of {limit:,}.", advice=advice)


@contextmanager
def within_memory(doing: str, advice: str) -> Iterator[None]:
    """Input under every limit can still be too much for a machine, or for the share of it that the process has."""
    try:
        yield
    except MemoryError:
        raise CalibError(f"Memory ran out while {doing}.", advice=f"{advice}, or give the run more memory.") from None


def reserve(size: int) -> None:
    """Raises MemoryError unless so many bytes can be had. For libraries that end the process when they run out."""
    try:
        mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY).close()
    except OSError:
        raise MemoryError from None
