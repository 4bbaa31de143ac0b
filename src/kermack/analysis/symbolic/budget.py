"""A limit on symbolic work, counted in Python function calls, so that the algebra cannot hang.

Counting needs no signal, thread or process, so it works anywhere, and a busy machine gives the same answer. It has
these consequences:

- Any call added under a budget, even to a trivial helper or for each item of a generator, uses some of it. A
  refactoring can thus lose a formula or turn `proved` into `unknown` without an error. Compare the catalogue's
  analyses before and after.
- The counter is installed with `sys.settrace`. It displaces a debugger's or a coverage tool's tracer until the work
  returns, so breakpoints there are missed and its lines are reported as not run.
- One long step that makes no calls cannot be cut short, so nothing may call `expand` on a power of a sum.
- What SymPy has cached costs few calls, so the count is highest in a fresh process.
- SymPy consults its assumptions in a random order, so the count varies by a few per cent from run to run.

A deadline in the thread's CPU time backs the count up, because arithmetic on huge numbers is slow and makes few calls.
It lies far beyond what the allowed calls should take. Only work that reaches it depends on the machine's speed.
"""

import inspect
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

STEPS = 500_000
"""The default budget, in calls: about a second of SymPy."""

_SLOWEST_STEP = 3e-5  # seconds of CPU; arithmetic on huge numbers is slow and makes few calls
_CHECK_INTERVAL = 2000
_running = threading.local()


class NoFormula(Exception):
    """Algebra has no answer. The message completes "There is no formula, because ..."."""


class _Exhausted(BaseException):
    """The budget has run out. It is not an Exception, so that no handler inside SymPy swallows it."""


def within_budget(work: Callable[[], T], steps: int = STEPS) -> T:
    """The result of `work()`, if it takes at most `steps` calls.

    Raises NoFormula beyond that, or after far more CPU time than so many calls should take. A budget inside another
    draws on both.
    """
    outer = getattr(_running, "charge", None)
    allowed = min(steps, outer(0)) if outer else steps
    deadline = time.thread_time() + 1 + allowed * _SLOWEST_STEP
    left, next_check = allowed, max(allowed - _CHECK_INTERVAL, 0)

    def charge(spent: int) -> int:
        nonlocal left
        left -= spent
        return left

    def count(frame: FrameType, _event: str, _argument: object) -> None:
        nonlocal left, next_check
        left -= 1
        if left < next_check:
            next_check = max(left - _CHECK_INTERVAL, 0)
            if (left < 0 or time.thread_time() > deadline) and _may_stop(frame):
                raise _Exhausted

    tracer = sys.gettrace()
    _running.charge = charge
    try:
        sys.settrace(count)
        return work()
    except (_Exhausted, RecursionError):
        raise NoFormula("the algebra grew too long") from None
    finally:
        sys.settrace(None)
        _running.charge = outer
        if outer:
            outer(allowed - left)
        sys.settrace(tracer)


def attempt(work: Callable[[], T], steps: int = STEPS) -> T | None:
    """The result of `work()` within a budget, or None where it raises NoFormula."""
    try:
        return within_budget(work, steps)
    except NoFormula:
        return None


def _may_stop(frame: FrameType) -> bool:
    """Whether an exception is safe in this frame.

    Python ignores one in a finaliser, which may be closing a generator, and one during an import leaves half a package.
    """
    if frame.f_code.co_flags & inspect.CO_GENERATOR or "weakref" in frame.f_code.co_filename:
        return False
    caller: FrameType | None = frame
    while caller and caller.f_code is not within_budget.__code__:
        if caller.f_code.co_name in ("__del__", "_find_and_load"):
            return False
        caller = caller.f_back
    return True
