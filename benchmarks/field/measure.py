"""Tuning a tool to the error that is asked of all, and timing it there."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

ERROR = 1e-6  # of the population
RTOLS = 10.0 ** np.arange(-3, -11.1, -0.125)
ATOLS = (1e-9, 1e-6, 1e-5, 1e-4, 1e-2, 1)  # as shares of rtol times the population


@dataclass(frozen=True)
class Entry:
    """`ready(rtol, atol)` compiles what it must and gives the call to time. `read` makes [run, time, state] of it."""

    label: str
    ready: Callable
    read: Callable = np.asarray
    runs: int | None = None  # a slow tool is given only the first runs, and its time is scaled up
    atols: tuple = ATOLS


def seconds(call, budget):
    """The least time of many calls: other work on the machine only ever adds to it."""
    best, end, count = np.inf, time.perf_counter() + budget, 0
    while time.perf_counter() < end or count < 3:
        began = time.perf_counter()
        call()
        best, count = min(best, time.perf_counter() - began), count + 1
    return best


def process_seconds(arguments, folder, cold=True, repeats=5):
    """The least time of a Python process. Cold means no machine code cached; Python's own files are compiled."""
    best = np.inf
    for _ in range(repeats):
        environment = {**os.environ, "KERMACK_CACHE": tempfile.mkdtemp(dir=folder) if cold else str(folder)}
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, cwd=folder, env=environment, capture_output=True)
        best = min(best, time.perf_counter() - began)
    return best


def tuned(entry, workload, truth):
    """The quickest call among the tolerances that are accurate enough, with its error; or None."""
    candidates = []
    for share in entry.atols:
        low, high, found = 0, len(RTOLS), None
        while low < high:  # the loosest that passes
            middle = (low + high) // 2
            call = entry.ready(RTOLS[middle], RTOLS[middle] * share * workload.population)
            error = _error(entry, call, truth[: entry.runs]) / workload.population
            low, high, found = (low, middle, (call, error)) if error <= ERROR else (middle + 1, high, found)
        if found:
            candidates.append((seconds(found[0], 0.05), *found))
    return min(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _error(entry, call, truth):
    try:
        result = call()
    except (RuntimeError, ValueError):  # at a very loose tolerance a tool may give up
        return np.inf
    return np.abs(np.reshape(entry.read(result), truth.shape) - truth).max()
