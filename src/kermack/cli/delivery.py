"""What every command does with its result: it writes the files that were asked for, and prints."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from kermack.errors import InputError
from kermack.text import printable

if TYPE_CHECKING:
    from kermack.views.view import Presentation

_KINDS = {"out": "table", "draws": "table", "plot": "figure", "surface": "figure", "save": "model", "report": "report"}


class Delivery:
    """Where a command's result goes. Make it before the work, so that a file which cannot be written costs no time.

    `files` are paths by flag, in the order in which they are to be listed. `reads` names the files that the command
    reads, such as `{"the data": path}`, which no table may replace. A file that fails all the same, as on a full disk,
    costs neither the result nor the other files.
    """

    def __init__(self, is_json: bool, reads: Mapping[str, str | None] | None = None, **files: str | None) -> None:
        from kermack.views.render.destinations import check_destination

        self.is_json, self.files = is_json, {flag: path for flag, path in files.items() if path is not None}
        self.saved: list[str] = []
        self._failures: list[Exception] = []
        tables: dict[str, str] = {}
        for flag, path in self.files.items():
            check_destination(path, _KINDS[flag])
            if _KINDS[flag] == "table":
                for what, source in (reads or {}).items():
                    if source and _is_same_file(path, source):
                        raise InputError(f"writing {path} would replace {what}", cure="Choose another name.")
                if (other := tables.setdefault(os.path.realpath(path), flag)) != flag:
                    raise InputError(f"--{other} and --{flag} name the same file")

    @contextmanager
    def deferring_failure(self) -> Iterator[None]:
        """A step whose failure must not cost the result. It is raised once the result is shown."""
        try:
            yield
        except Exception as failure:
            if str(failure) not in map(str, self._failures):
                self._failures.append(failure)

    @contextmanager
    def saving(self, path: str) -> Iterator[None]:
        """A step that writes `path`, which is listed in `saved` if it succeeds."""
        with self.deferring_failure():
            yield
            self.saved.append(path)

    def give(self, result: object, *, text: str | None = None, **options: Any) -> None:
        """Write the files, and print the result as JSON, in words, or as `text`. `options` are those of its view."""
        from kermack.views.registry import present

        shown = present(result, **options)
        for flag, path in self.files.items():  # first, as a reader such as `head` may end the command while it prints
            with self.saving(path):
                _write(shown, flag, path)
        with self.showing():
            if text is not None:
                print(printable(text))
            elif self.is_json:
                import json

                print(json.dumps(shown.json(), allow_nan=False))
            else:
                from kermack.views.render.terminal import print_blocks

                print_blocks(shown.blocks())
                self.tell_saved()

    @contextmanager
    def showing(self) -> Iterator[None]:
        """The last step, which prints the result. Every failure that was deferred is raised after it."""
        try:
            with self.deferring_failure():
                yield
                sys.stdout.flush()
        except SystemExit:  # Rich's answer to a reader that has gone
            if not self._failures:
                raise
        if self._failures:
            raise ExceptionGroup("the command's failures", self._failures)

    def tell_saved(self) -> None:
        """Print the names of the files that were written, if any."""
        from kermack.views.render.terminal import say
        from kermack.views.render.words import listed

        if self.saved:
            say()
            say(f"Saved {listed(self.saved)}.", "dim")


def _write(shown: "Presentation", flag: str, path: str) -> None:
    if flag == "out":
        from kermack.views.render.spreadsheet import write_csv

        write_csv(path, shown.table())
    elif flag == "plot":
        from kermack.views.render.style import save

        save(shown.figure(), path)
    elif flag == "report" and (model := shown.view.model(shown.result)):
        from kermack.reporting import report_sections, save_report

        save_report(path, model, report_sections(model, extra=shown.sections()))
    else:
        shown.write(flag, path)


def _is_same_file(path: str, other: str) -> bool:
    are_there = os.path.exists(path) and os.path.exists(other)
    return os.path.samefile(path, other) if are_there else os.path.realpath(path) == os.path.realpath(other)
