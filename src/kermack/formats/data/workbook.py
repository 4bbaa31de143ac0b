"""A workbook's sheets as plain values, read in a process of its own.

Calamine lays a sheet out in full and aborts when memory runs out, so one stray cell in a far corner would end the
user's whole session. This file is also that process's script, and so imports nothing of Kermack's at the top.
"""

import io
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any

MOST_MEMORY = 2_000_000_000
MOST_SECONDS = 120
MOST_CELLS = 20_000_000

Sheet = list[tuple[int, list[Any]]] | None
"""The rows that hold anything, each with its number; None for a sheet of too many cells."""


def read_sheets(content: bytes, name: str) -> dict[str, Sheet]:
    """The sheets of a workbook by title, read within limits of time and memory."""
    from kermack.errors import InputError

    cure = "Delete any stray cells far from the table, and save it as .xlsx or .csv."
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__], input=content, capture_output=True, timeout=MOST_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{name} takes more than {MOST_SECONDS} seconds to read", cure=cure) from None
    if done.returncode == 1 and b"Cell limit" not in done.stderr:  # newer releases refuse where older ones abort
        trouble = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(f"{name} cannot be read as a workbook: {trouble}", cure="Save it as .xlsx or .csv.")
    if done.returncode:
        raise InputError(f"{name} needs too much memory to read", cure=cure)
    return pickle.loads(done.stdout)


def _serve() -> None:
    from python_calamine import CalamineWorkbook

    with suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets: dict[str, Sheet] = {}
    for title in book.sheet_names:
        sheet = book.get_sheet_by_name(title)
        if (sheet.total_height + 1) * (sheet.total_width + 1) > MOST_CELLS:
            sheets[title] = None
        else:
            rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
            sheets[title] = [(line, values) for line, values in rows if values.count("") < len(values)]
    pickle.dump(sheets, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
