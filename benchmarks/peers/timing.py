"""What the contestants share. Each is run as `SCRIPT JOB FOLDER ANSWERS`, and writes its time and answers as JSON."""

import csv
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

JOB, FOLDER, ANSWERS = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
STATISTICS = {"unemployed": "total", "hours": "mean", "income": "mean"}
WEIGHTS_COMPARED = 5000


def best_of_three(work: Callable[[], Any]) -> tuple[float, Any]:
    """After one run that is not timed, in which imports and caches settle."""
    times = []
    for _ in range(4):
        found = None
        start = time.perf_counter()
        found = work()
        times.append(time.perf_counter() - start)
    return min(times[1:]), found


def margins() -> dict[str, dict[str, float]]:
    """The totals by variable, a crossing such as sex × age being the one variable `sex_age`."""
    found: dict[str, dict[str, float]] = {}
    with (FOLDER / ("local_totals.csv" if JOB == "local" else "totals.csv")).open() as file:
        for row in csv.DictReader(file):
            total, codes = float(row.pop("total")), {name: code for name, code in row.items() if code}
            found.setdefault("_".join(codes), {})["_".join(codes.values())] = total
    return found


def report(version: str, seconds: float, **answers: Any) -> None:
    ANSWERS.write_text(json.dumps({"version": version, "seconds": seconds, **answers}))
