"""One computation in a second process, while the command gets on with something else."""

import contextlib
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from kermack.simulation.threads import thread_count

T = TypeVar("T")


@contextlib.contextmanager
def in_background(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start `work` in a forked process, and yield a function that waits for its result.

    Where a fork is unsafe or fails, that function does the work itself.
    """
    if sys.platform != "linux" or threading.active_count() > 1 or thread_count(None) < 2:
        yield work
        return
    forking = multiprocessing.get_context("fork")
    inlet, outlet = forking.Pipe(duplex=False)
    child = forking.Process(target=_send, args=(work, outlet), daemon=True)
    with outlet, contextlib.suppress(OSError):
        child.start()

    def result() -> T:
        with contextlib.suppress(EOFError):
            return inlet.recv()
        return work()

    try:
        yield result
    finally:
        if child.pid:
            child.kill()
            child.join()
        inlet.close()


def _send(work: Callable[[], Any], outlet: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with contextlib.suppress(Exception):  # the parent repeats the work, and tells of the failure in its own way
        outlet.send(work())
