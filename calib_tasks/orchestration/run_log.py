"""A run's log, as Prefect's server keeps it: counts and codes, and a refusal once, without a traceback."""

import logging
import re

from prefect.exceptions import MissingContextError
from prefect.logging import get_logger, get_run_logger

from calib_tasks.errors import CalibError
from calib_tasks.versions.approval import AwaitingApproval

_ENGINE_LOGGERS = ("prefect.task_runs", "prefect.flow_runs", "prefect.flow_engine", "prefect.engine")
_FAILED_END = re.compile(r"Finished in state Failed\(.(?:Task|Flow) run encountered an exception:? (\w+): ")
_refusal_kinds: set[str] = set()


def log(message: str, level: int = logging.INFO) -> None:
    try:
        get_run_logger().log(level, "%s", message)
    except MissingContextError:
        get_logger("calib").log(level, "%s", message)


def first_time(error: CalibError, deed: str) -> bool:
    """A refusal passes through a task, its flow and that flow's parents. Only one of them is to do `deed`."""
    done = vars(error).setdefault("done", set())
    try:
        return deed not in done
    finally:
        done.add(deed)


def log_refusal(error: CalibError) -> None:
    _refusal_kinds.add(type(error).__name__)
    if first_time(error, "log"):
        log(error.summary, logging.INFO if isinstance(error, AwaitingApproval) else logging.ERROR)


def _without_repeated_refusals(record: logging.LogRecord) -> bool:
    """Prefect's engines log an error with its traceback, and again with each state that it ends."""
    if record.exc_info and isinstance(error := record.exc_info[1], CalibError):
        _refusal_kinds.add(type(error).__name__)
        record.msg, record.args, record.exc_info = error.summary, (), None
        return first_time(error, "log")
    if (end := _FAILED_END.match(str(record.msg))) and end[1] in _refusal_kinds:
        record.msg = "Finished in state Failed()"
    elif str(record.msg).startswith("Finished in state AwaitingApproval("):
        record.msg = "Finished in state AwaitingApproval()"
    return True


for _name in _ENGINE_LOGGERS:
    logging.getLogger(_name).addFilter(_without_repeated_refusals)
