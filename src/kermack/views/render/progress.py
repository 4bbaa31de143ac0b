"""A progress bar on standard error, for work that turns out to take a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kermack.views.render.output import console

_PATIENCE = 0.5  # seconds before a bar appears
_LOG_EVERY = 5.0  # seconds between lines, where standard error is no terminal


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback `(done, total)` that shows progress on standard error. The bar is wiped at the end."""
    bar = _Bar(label)
    try:
        yield bar.draw if sys.stderr.isatty() else bar.log
    finally:
        if bar.shown:
            bar.shown.stop()


class _Bar:
    """A progress display that starts only once the work has taken a while: a Rich bar, or lines for a log."""

    def __init__(self, label: str) -> None:
        self.label, self.since = label, time.monotonic()
        self.shown: Any = None

    def log(self, done: int, total: int) -> None:
        if time.monotonic() - self.since > _LOG_EVERY:
            self.since = time.monotonic()
            print(f"{self.label}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    def draw(self, done: int, total: int) -> None:
        if not self.shown and time.monotonic() - self.since > _PATIENCE:
            from rich import progress

            label = progress.TextColumn("{task.description}", markup=False)
            columns = label, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
            self.shown = progress.Progress(*columns, console=console(True), transient=True, redirect_stdout=False)
            self.shown.add_task(self.label, completed=done, total=total)
            self.shown.start()
        if self.shown:
            self.shown.update(self.shown.task_ids[0], completed=done, total=total)
