"""Times calib-tasks and its peers on the same jobs in one run, and checks that their answers agree.

python benchmarks/run.py --peers .venv-peers/bin/python [JOB ...]
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import whole_command
import workload

PEERS = Path(__file__).parent / "peers"
Answers = dict[str, Any]
# Job: rows, and for each peer the job that both run, and how far the median standard error may lie from ours.
RACES = {
    "rake": (1_000_000, [("svy", "rake", 0), ("rimpy", "calibration", 0)]),
    "domains": (200_000, [("svy", "domains", 0.02), ("survey", "domains", 0.02)]),
    "bootstrap": (50_000, [("svy", "classes", 0.05), ("weightpipe", "bootstrap", 0.1)]),
}
SAME_WEIGHTS = 1e-4


def contest(tool: str, job: str, folder: Path, python: str = sys.executable) -> Answers:
    command = ["Rscript", PEERS / "with_survey.R"] if tool == "survey" else [python, PEERS / f"with_{tool}.py"]
    subprocess.run([*command, job, folder, folder / "answers.json"], check=True)
    answers = json.loads((folder / "answers.json").read_text())
    return answers | {"seconds": np.array(answers["seconds"])}


def both(figures: np.ndarray) -> str:
    """By the clock, and in brackets by processor time, which other work on the machine disturbs less."""
    return "{:.3g} ({:.3g})".format(*figures)


def agreement(ours: Answers, theirs: Answers, se_tolerance: float) -> str:
    ratios = {
        key: np.array(theirs[key]) / np.array(ours[key]) for key in ("weights", "estimate", "se") if key in theirs
    }
    apart = max(np.abs(ratios[key] - 1).max() for key in ratios if key != "se")
    said, agrees = f"weights and estimates within {apart:.0e}", apart < SAME_WEIGHTS
    if "se" in ratios:
        said += f", median ratio of standard errors {np.median(ratios['se']):.3f}"
        agrees &= abs(np.median(ratios["se"]) - 1) < se_tolerance
    return said if agrees else f"DISAGREE: {said}"


def race(name: str, folder: Path, pythons: dict[str, str]) -> Iterator[str]:
    rows, peers = RACES[name]
    workload.write(folder, rows, csv=name == "domains")
    for tool, job, se_tolerance in peers:
        ours = contest("calib", job, folder)
        try:
            theirs = contest(tool, job, folder, pythons.get(tool, pythons["svy"]))
        except subprocess.CalledProcessError as error:
            yield f"{job}, {rows:,} rows: {tool} ended with status {error.returncode}, so there is no comparison"
            continue
        # Against svy's weighting classes we are timed on the harder job, with the logit.
        seconds = contest("calib", "bootstrap", folder)["seconds"] if job == "classes" else ours["seconds"]
        yield (
            f"{job}, {rows:,} rows: ours {both(seconds)} s, {tool} {theirs['version']} {both(theirs['seconds'])} s, "
            f"ratio {both(theirs['seconds'] / seconds)}; {agreement(ours, theirs, se_tolerance)}"
        )


def scale(folder: Path) -> Iterator[str]:
    found = {}
    for rows in (1_000_000, 10_000_000):
        workload.write(folder, rows, regions=1000)
        found[rows] = contest("calib", "domains", folder)
        seconds, peak = found[rows]["seconds"], found[rows]["peak_bytes"]
        yield f"domains, {rows:,} rows, 1,000 regions: {both(seconds)} s, peak {peak / 1e9:.2f} GB"
    yield f"ten times the rows take {both(found[10_000_000]['seconds'] / found[1_000_000]['seconds'])} times as long"


def local(folder: Path, python: str) -> Iterator[str]:
    """Regions of 1,000 rows. Our time includes the standard errors, and svy's is that of its raking alone."""
    seconds = {}
    for regions in (40, 400, 1000, 10_000):
        workload.write(folder, 1000 * regions, regions)
        ours = contest("calib", "local", folder)
        seconds[regions] = ours["seconds"]
        said = f"local, {regions:,} regions: {both(ours['seconds'])} s, peak {ours['peak_bytes'] / 1e9:.2f} GB"
        if regions // 10 in seconds:
            said += f", {both(seconds[regions] / seconds[regions // 10])} times a tenth of the regions"
        if regions == 1000:
            theirs = contest("svy", "local", folder, python)
            said += f"; svy {both(theirs['seconds'])} s, ratio {both(theirs['seconds'] / ours['seconds'])}; "
            said += agreement(ours, theirs, 0)
        yield said


def distances(folder: Path) -> Iterator[str]:
    jobs = [f"local:{option}" for option in (*workload.CALIBRATIONS, "response", "small_sample")]
    seconds = {}
    for regions in (40, 400):
        workload.write(folder, 1000 * regions, regions)
        seconds[regions] = [contest("calib", job, folder)["seconds"] for job in jobs]
    for job, few, many in zip(jobs, seconds[40], seconds[400], strict=True):
        yield f"{job}, 400 regions: {both(many)} s, {both(many / few)} times 40 regions"


def options(folder: Path) -> Iterator[str]:
    for plain, job, rows, regions in (
        ("domains", "domains:small_sample", 200_000, 50),
        ("count", "proportion", 50_000, 1000),
    ):
        workload.write(folder, rows, regions)
        base, found = contest("calib", plain, folder), contest("calib", job, folder)
        seconds, memory = (found[key] / base[key] for key in ("seconds", "peak_bytes"))
        yield f"{job}, {rows:,} rows: {both(found['seconds'])} s; {both(seconds)} times {plain}, {memory:.2f} in memory"


def small(folder: Path) -> Iterator[str]:
    workload.write(folder, 1000, regions=5)
    for job in ("rake", "domains", "chain", "bootstrap"):
        yield f"{job}, 1,000 rows: {both(1000 * contest('calib', job, folder)['seconds'])} ms"


def main() -> int:
    alone = {
        "local": lambda folder: local(folder, arguments.peers),
        "distances": distances,
        "options": options,
        "scale": scale,
        "small": small,
        "command": whole_command.measure,
        "start": whole_command.start_up,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join([*RACES, *alone])}; all by default")
    parser.add_argument("--peers", default=sys.executable, help="a Python that has svy, weightpipe and pyarrow")
    parser.add_argument("--rimpy", help="a Python 3.12 or later that has rimpy and polars, if --peers does not")
    arguments = parser.parse_args()
    pythons = {"svy": arguments.peers, "rimpy": arguments.rimpy or arguments.peers}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, numpy {np.__version__}")
    disagreed = False
    for job in arguments.jobs or [*RACES, *alone]:
        with tempfile.TemporaryDirectory() as folder:
            for line in race(job, Path(folder), pythons) if job in RACES else alone[job](Path(folder)):
                print(line, flush=True)
                disagreed |= "DISAGREE" in line
    return int(disagreed)


if __name__ == "__main__":
    sys.exit(main())
