"""Batches on this machine's cores, in freshly spawned interpreters.

multiprocessing would import the caller's script again in each child, and so run a study without a main guard twice.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import TypeVar

from calib_tasks.batches import cores
from calib_tasks.errors import CalibError

T = TypeVar("T")
_CHILD = "from calib_tasks.simulation.processes import serve; serve()"


def in_processes(job: Callable[[range], T], batches: Sequence[range], processes: int | None = None) -> Iterator[T]:
    """One process for each core that this one may use, unless `processes` says otherwise."""
    count = min(processes or cores(), len(batches))
    if count < 2:
        yield from map(job, batches)
        return
    pickled = pickle.dumps(job)
    children = [_Child() for _ in range(count)]
    idle: SimpleQueue[_Child] = SimpleQueue()
    for child in children:
        idle.put(child)

    def run(batch: range) -> T:
        child = idle.get()
        try:
            return pickle.loads(child.ask(pickled, batch))
        finally:
            idle.put(child)

    pool = ThreadPoolExecutor(count)
    try:
        yield from pool.map(run, batches)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for child in children:
            child.process.kill()
        pool.shutdown()
        for child in children:
            child.close()


class _Child:
    def __init__(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        self._has_job = False

    def ask(self, job: bytes, batch: range) -> bytes:
        questions, answers = self.process.stdin, self.process.stdout
        assert questions is not None and answers is not None
        try:
            questions.write((b"" if self._has_job else job) + pickle.dumps(batch))
            questions.flush()
            self._has_job = True
            return pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise CalibError(
                f"The process that ran samples {batch.start + 1:,} to {batch.stop:,} ended with status "
                f"{self.process.wait()}.",
                advice="If it printed no error, it may have run out of memory: each process holds the frame.",
            ) from None

    def close(self) -> None:
        with suppress(OSError), self.process:
            pass


def serve() -> None:
    """A child's life: it reads the job, then answers batches until its parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), answers:
        job = pickle.load(sys.stdin.buffer)
        while True:
            pickle.dump(pickle.dumps(job(pickle.load(sys.stdin.buffer))), answers)
            answers.flush()
