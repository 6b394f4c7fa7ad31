"""What the contestants share. Each is run as `SCRIPT JOB FOLDER ANSWERS`, and writes its time and answers as JSON."""

import csv
import json
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

JOB, FOLDER, ANSWERS = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
STATISTICS = {"unemployed": "total", "hours": "mean", "income": "mean"}
WEIGHTS_COMPARED = 5000


def best_of_three(work: Callable[[], Any]) -> tuple[tuple[float, float], Any]:
    """Seconds by the clock, and of processor time in all threads. After one run in which imports and caches settle."""
    times = []
    for _ in range(4):
        found = None
        start = time.perf_counter(), time.process_time()
        found = work()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    clock, processor = zip(*times[1:], strict=True)
    return (min(clock), min(processor)), found


def margins() -> dict[str, dict[str, float]]:
    """The totals by variable, a crossing such as sex × age being the one variable `sex_age`."""
    found: dict[str, dict[str, float]] = {}
    with (FOLDER / ("local_totals.csv" if JOB == "local" else "totals.csv")).open() as file:
        for row in csv.DictReader(file):
            total, codes = float(row.pop("total")), {name: code for name, code in row.items() if code}
            found.setdefault("_".join(codes), {})["_".join(codes.values())] = total
    return found


def report(version: str, seconds: Sequence[float], **answers: Any) -> None:
    ANSWERS.write_text(json.dumps({"version": version, "seconds": seconds, **answers}))
