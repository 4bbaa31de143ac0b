"""A thread pool that leaves the calling thread free for Ctrl-C and a progress bar."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from numbers import Integral
from typing import TypeVar

from kermack.engine.codegen.calling import Flag
from kermack.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

MOST_THREADS = 1024
_GRACE = 0.5  # seconds


def thread_count(asked: int | None) -> int:
    """The number of threads to use: that asked for, or one for each processor that this process may use."""
    if asked is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(asked, Integral) or not 1 <= asked <= MOST_THREADS:
        raise InputError(f"`threads` must be a whole number from 1 to {MOST_THREADS}, not {asked!r:.40}")
    return int(asked)


def slices(runs: int, size: int) -> list[slice]:
    """A batch cut into parts of `size` runs. A lone last run joins the part before, lest another kernel round it."""
    firsts = range(0, max(runs - 1, 1), size)
    return list(map(slice, firsts, [*firsts[1:], runs]))


def on_threads(
    work: Callable[[T, Flag], R], jobs: Sequence[T], threads: int, finished: Callable[[T], object] | None = None
) -> list[R]:
    """The result of `work` for each job, computed on a pool of threads.

    `work` must end soon after its flag is raised. `finished` is called in this thread, in the order of the jobs.
    """
    cancel = Flag(0)
    pool, futures = ThreadPoolExecutor(threads, "kermack"), list[Future[R]]()
    try:
        futures = [pool.submit(work, job, cancel) for job in jobs]
        # Without a listener one wake-up will do, and the workers keep the processors to themselves.
        for job, future in list(zip(jobs, futures, strict=True))[:: 1 if finished else -1]:
            while not future.done():
                wait([future], timeout=0.2)  # an endless wait cannot be interrupted on Windows
            future.result()
            if finished:
                finished(job)
        return [future.result() for future in futures]
    finally:
        cancel.value = 1
        pool.shutdown(wait=False, cancel_futures=True)
        # Ctrl-C does not wait for a thread that is compiling, and so cannot see its flag.
        patience = _GRACE if isinstance(sys.exception(), KeyboardInterrupt) else None
        pool.shutdown(wait=not wait(filter(Future.running, futures), patience).not_done)
