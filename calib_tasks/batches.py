"""Long work in batches: on this machine's cores by default, with progress."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
Mapper = Callable[[Callable[[range], Any], Sequence[range]], Iterator[Any]]
"""Calls a job on each batch, somewhere, and yields the results in order."""
Progress = Callable[[int, int], None]
"""Told how many of how many are done."""
_PATIENCE_SECONDS = 1.0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, and a sum split over threads would round differently from one machine to the next."""
    with _blas().limit(limits=1):
        yield


def cores() -> int:
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def in_turn(job: Callable[[range], T], batches: Sequence[range]) -> Iterator[T]:
    return map(job, batches)


def in_threads(job: Callable[[range], T], batches: Sequence[range]) -> Iterator[T]:
    """Only a few batches are started ahead, so that results do not pile up before a slow reader."""
    pool, started = ThreadPoolExecutor(cores()), deque[Future[T]]()
    try:
        for batch in batches:
            started.append(pool.submit(job, batch))
            if len(started) > 2 * cores():
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Workers:
    """Where batches run, and who hears of their progress. Without a `mapper`, the caller's own choice is used."""

    mapper: Mapper | None = None
    progress: Progress | None = None

    def run(
        self, job: Callable[[range], T], count: int, size: int, what: str, local: Mapper = in_turn
    ) -> Iterator[tuple[range, T]]:
        batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
        with _terminal_bar(what) as bar:
            for batch, found in zip(batches, (self.mapper or local)(job, batches), strict=True):
                yield batch, found
                for listener in filter(None, (bar, self.progress)):
                    listener(batch.stop, count)


@contextmanager
def _terminal_bar(what: str) -> Iterator[Progress | None]:
    """A bar that appears once the work has proved long, and only on a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    bar, started = Bar(console=Console(stderr=True), transient=True), time.monotonic()
    task = bar.add_task(what, total=None)

    def advance(done: int, count: int) -> None:
        if time.monotonic() - started > _PATIENCE_SECONDS:
            bar.start()
        bar.update(task, completed=done, total=count)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
