"""Running one's own flow from a script, as `calib run` runs the package's."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from calib_tasks.errors import CalibError
from calib_tasks.gates import warm_up
from calib_tasks.orchestration.session import session


@contextmanager
def script_session(verbose: bool = False) -> Iterator[None]:
    """Uses the embedded server unless one is set. A refusal ends the script with its message and exit status."""
    try:
        with session(warm_up, verbose):
            yield
    except CalibError as error:
        sys.stderr.write(f"{error.details}\n")
        raise SystemExit(error.exit_status) from None
