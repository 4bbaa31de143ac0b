"""Algebra that cannot hang: the work is counted in function calls, and abandoned when they run out.

Counting needs no signal, thread or process, so it works anywhere, and a busy machine gives the same answer. One
long step escapes it, so nothing here may call `expand` on a power of a sum.
"""

import inspect
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")

STEPS = 500_000
"""About a second of SymPy."""

_SLOWEST_STEP = 3e-5  # seconds of CPU; arithmetic on huge numbers is slow and makes few calls
_BETWEEN_LOOKS = 2000
_running = threading.local()


class NoFormula(Exception):
    """Algebra has no answer. The message completes "There is no formula, because ..."."""


class _Spent(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def within_budget(work: Callable[[], T], steps: int = STEPS) -> T:
    """`work()`, or NoFormula once it has made `steps` calls. A budget inside another draws on both."""
    outer = getattr(_running, "charge", None)
    allowed = min(steps, outer(0)) if outer else steps
    deadline = time.thread_time() + 1 + allowed * _SLOWEST_STEP
    left, next_look = allowed, max(allowed - _BETWEEN_LOOKS, 0)

    def charge(spent: int) -> int:
        nonlocal left
        left -= spent
        return left

    def count(frame: FrameType, _event: str, _argument: Any) -> None:
        nonlocal left, next_look
        left -= 1
        if left < next_look:
            next_look = max(left - _BETWEEN_LOOKS, 0)
            if (left < 0 or time.thread_time() > deadline) and _may_stop(frame):
                raise _Spent

    tracer = sys.gettrace()
    _running.charge = charge
    try:
        sys.settrace(count)
        return work()
    except (_Spent, RecursionError):
        raise NoFormula("the algebra grew too long") from None
    finally:
        sys.settrace(None)
        _running.charge = outer
        if outer:
            outer(allowed - left)
        sys.settrace(tracer)


def attempt(work: Callable[[], T], steps: int = STEPS) -> T | None:
    """`work()` within a budget, and None where there is no formula."""
    try:
        return within_budget(work, steps)
    except NoFormula:
        return None


def _may_stop(frame: FrameType) -> bool:
    """Python ignores an exception in a finaliser, and one during an import leaves half a package."""
    if frame.f_code.co_flags & inspect.CO_GENERATOR or "weakref" in frame.f_code.co_filename:
        return False
    caller: FrameType | None = frame
    while caller and caller.f_code is not within_budget.__code__:
        if caller.f_code.co_name in ("__del__", "_find_and_load"):
            return False
        caller = caller.f_back
    return True
