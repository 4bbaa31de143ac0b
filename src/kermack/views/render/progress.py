"""A progress bar on standard error, for work that turns out to take a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from kermack.errors import tell
from kermack.views.render.output import console

_PATIENCE = 0.5  # seconds before a bar appears
_LOG_EVERY = 5.0  # seconds between lines, where standard error is no terminal


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback `(done, total)` that shows progress on standard error, once the work has taken a while.

    A terminal gets a Rich bar, which is wiped at the end. Anything else gets a line now and then.
    """
    since = time.monotonic()
    bar: Any = None

    def log(done: int, total: int) -> None:
        nonlocal since
        if time.monotonic() - since > _LOG_EVERY:
            since = time.monotonic()
            tell(f"{label}: {done:,} of {total:,}")

    def draw(done: int, total: int) -> None:
        nonlocal bar
        if not bar and time.monotonic() - since > _PATIENCE:
            from rich import progress

            name = progress.TextColumn("{task.description}", markup=False)
            columns = name, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
            bar = progress.Progress(*columns, console=console(True), transient=True, redirect_stdout=False)
            bar.add_task(label, completed=done, total=total)
            cleanup.enter_context(bar)
        if bar:
            bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as cleanup:
        yield draw if sys.stderr.isatty() else log
