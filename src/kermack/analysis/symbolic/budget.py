"""A limit on symbolic work, counted in steps, so that the algebra cannot hang and a busy machine gives the same answer.

Whatever can grow calls `spend` with the size of its next piece of work, before doing it: a product of polynomials, a
call into FLINT, a walk over a formula. So what is too large is refused at no cost, and what is cached costs nothing.

SymPy's own work is not counted, but is in proportion to formulas that were. Should it run on all the same, a watchdog
thread interrupts it, far later than the allowed steps should take. Only such work depends on the machine's speed.
"""

import contextlib
import ctypes
import inspect
import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

STEPS = 500_000
"""The default budget. A step is about one operation on one term, and this many take about half a second."""

_GRACE = 2.0  # seconds, for imports and for the work that is not counted
_SLOWEST_STEP = 2e-5  # seconds
_WATCH_INTERVAL = 0.1  # seconds


class NoFormula(Exception):
    """Algebra has no answer. The message completes "There is no formula, because ..."."""


class _Exhausted(BaseException):
    """The budget has run out. It is not an Exception, so that no handler inside SymPy swallows it."""


@dataclass(slots=True)
class _Meter:
    """What the innermost budget of a thread has `left`, and its deadline on each of `_clocks`."""

    left: float = math.inf
    deadlines: tuple[float, ...] = ()


class _Running(threading.local):
    def __init__(self) -> None:
        self.meter = _Meter()


_running = _Running()


def spend(steps: int) -> None:
    """Draw on the budget for work that is about to be done, or end the budget's work if too little is left."""
    meter = _running.meter
    if steps > meter.left:
        raise _Exhausted
    meter.left -= steps


def within_budget(work: Callable[[], T], steps: int = STEPS) -> T:
    """The result of `work()`, if it spends at most `steps`.

    Raises NoFormula beyond that, or after far more time than so many steps should take. A budget inside another draws
    on both.
    """
    meter = _running.meter
    left, deadlines = meter.left, meter.deadlines
    allowed = min(steps, left)
    own = tuple(now + _GRACE + allowed * _SLOWEST_STEP for now in _clocks())
    meter.left, meter.deadlines = allowed, min(own, deadlines or own)
    try:
        return _interruptible(work) if deadlines else _watched(work, meter)
    except (_Exhausted, RecursionError):
        raise NoFormula("the algebra grew too long") from None
    finally:
        meter.left, meter.deadlines = left - (allowed - meter.left), deadlines


def attempt(work: Callable[[], T], steps: int = STEPS) -> T | None:
    """The result of `work()` within a budget, or None where it raises NoFormula."""
    try:
        return within_budget(work, steps)
    except NoFormula:
        return None


def _clocks() -> tuple[float, float]:
    """The wall clock, which runs on while a busy machine makes us wait, and the CPU time, which counts all threads."""
    return time.monotonic(), time.process_time()


def _watched(work: Callable[[], T], meter: _Meter) -> T:
    """The result of `work()`, which a second thread interrupts whenever the meter's deadlines have both passed."""
    worker, working = threading.get_ident(), threading.Lock()

    def watch() -> None:
        while not working.acquire(timeout=_WATCH_INTERVAL):
            is_late = all(now > deadline for now, deadline in zip(_clocks(), meter.deadlines, strict=False))
            if is_late and _may_stop(sys._current_frames().get(worker)):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(worker), ctypes.py_object(_Exhausted))

    watchdog = threading.Thread(target=watch, daemon=True)
    try:
        with working:  # a late interruption could come before the first line of a `finally`, and leave the lock held
            with contextlib.suppress(RuntimeError):  # where no thread is to be had, the count stands alone
                watchdog.start()
            return _interruptible(work)
    finally:
        if watchdog.is_alive():
            watchdog.join()  # so that no interruption can arrive after the budget has ended


def _interruptible(work: Callable[[], T]) -> T:
    """The result of `work()`. This frame marks where on the stack the watchdog may interrupt."""
    return work()


def _may_stop(frame: FrameType | None) -> bool:
    """Whether an exception is safe in this frame.

    Python ignores one in a finaliser, which may be closing a generator, and one during an import leaves half a package.
    """
    if frame and (frame.f_code.co_flags & inspect.CO_GENERATOR or "weakref" in frame.f_code.co_filename):
        return False
    while frame and frame.f_code.co_name not in ("__del__", "_find_and_load", within_budget.__name__):
        if frame.f_code is _interruptible.__code__:
            return True
        frame = frame.f_back
    return False
