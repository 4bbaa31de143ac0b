"""What every command does with its result: it writes the files that were asked for, and prints."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.views.view import Presentation

_KINDS = {"out": "table", "draws": "table", "plot": "figure", "surface": "figure", "save": "model", "report": "report"}


class Delivery:
    """Where a command's result goes. Make it before the work, so that a file which cannot be written costs no time.

    `files` are paths by flag, in the order in which they are to be listed. `reads` names the files that the command
    reads, such as `{"the data": path}`, which no table may replace.
    """

    def __init__(self, is_json: bool, reads: Mapping[str, str | None] | None = None, **files: str | None) -> None:
        from kermack.views.render.destinations import check_destination

        self.is_json, self.files = is_json, {flag: path for flag, path in files.items() if path is not None}
        tables: dict[str, str] = {}
        for flag, path in self.files.items():
            check_destination(path, _KINDS[flag])
            if _KINDS[flag] == "table":
                for what, source in (reads or {}).items():
                    if source and _is_same_file(path, source):
                        raise InputError(f"writing {path} would replace {what}", cure="Choose another name.")
                if (other := tables.setdefault(os.path.realpath(path), flag)) != flag:
                    raise InputError(f"--{other} and --{flag} name the same file")

    def give(self, result: object, **options: Any) -> None:
        """Write the files, and print the result as JSON or in words. `options` are those of its view."""
        shown = self.write(result, **options)
        if self.is_json:
            import json

            print(json.dumps(shown.json(), allow_nan=False))
        else:
            from kermack.views.render.terminal import print_blocks

            print_blocks(shown.blocks())
            tell_saved(*self.files.values())

    def write(self, result: object, **options: Any) -> "Presentation":
        """Write the files, and print nothing. The view's own come first, since it may refuse them."""
        from kermack.views.registry import present
        from kermack.views.render.style import save

        shown = present(result, **options)
        for flag, path in sorted(self.files.items(), key=lambda item: item[0] not in shown.view.files):
            if flag == "out":
                from kermack.views.render.spreadsheet import write_csv

                write_csv(path, shown.table())
            elif flag == "plot":
                save(shown.figure(), path)
            elif flag == "report" and (model := shown.view.model(result)):
                from kermack.reporting import report_sections, save_report

                save_report(path, model, report_sections(model, extra=shown.sections()))
            else:
                shown.write(flag, path)
        return shown


def _is_same_file(path: str, other: str) -> bool:
    are_there = os.path.exists(path) and os.path.exists(other)
    return os.path.samefile(path, other) if are_there else os.path.realpath(path) == os.path.realpath(other)


def tell_saved(*paths: str) -> None:
    """Print the names of the files that were written, if any."""
    from kermack.views.render.terminal import say
    from kermack.views.render.words import listed

    if paths:
        say()
        say(f"Saved {listed(paths)}.", "dim")
