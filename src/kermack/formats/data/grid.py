"""A file as rows of text cells, whatever its encoding and separator, or a sheet of a workbook."""

import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from kermack.errors import InputError, Place, argument, suggest
from kermack.files import decode, read_bytes

MOST_BYTES = 100_000_000

_SEPARATORS = "\t;,|"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)|```|//)")
_BLANK = re.compile(r"|nan|NaN|NaT|<NA>|N/A|n/a|null|NULL|#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_RULE = re.compile(r"[-:=\s|+]*-{3}[-:=\s|+]*")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\ufeff\u200b-\u200f\u2060\x1a]")


@dataclass(frozen=True)
class Row:
    """The cells of one row. `line` counts from 1, as an editor does, and a cell beyond the end is empty."""

    line: int
    cells: tuple[str, ...]

    def __getitem__(self, column: int) -> str:
        try:
            return self.cells[column]
        except IndexError:
            return ""


@dataclass(frozen=True)
class Grid:
    """The rows of a file that hold anything, with cells trimmed. A workbook's `separator` is empty."""

    name: str
    rows: tuple[Row, ...]
    separator: str = ""
    comments: tuple[Row, ...] = ()

    def place(self, row: Row, column: int | None = None) -> Place:
        """The Place of a row or of one cell, for an error."""
        joint = self.separator if self.separator in (",", ";") else " | "
        if column is None:
            return Place(self.name, row.line, joint.join(row.cells))
        offset = sum(len(cell) + len(joint) for cell in row.cells[:column])
        return Place(self.name, row.line, joint.join(row.cells), column=offset, width=max(len(row[column]), 1))


@dataclass(frozen=True)
class Upload:
    """A file that is not on the disk."""

    name: str
    content: bytes


def read_grid(file: str | os.PathLike[str] | Upload, sheet: str | None = None) -> Grid:
    """The Grid of a text file or workbook. Titles and totals are among its rows; `#` comments are set aside."""
    upload = file if isinstance(file, Upload) else Upload(str(file), read_bytes(Path(file), MOST_BYTES))
    name, content = upload.name, upload.content
    if content.startswith(_WORKBOOK_MARKS):
        grid = _from_workbook(content, name, sheet)
    elif sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheet `{sheet}`")
    else:
        grid = grid_from_text(decode(content, name), name)
    if not grid.rows:
        raise InputError(f"{name} is empty")
    return grid


def folded(label: str) -> str:
    """A label as it is compared: without regard to letter case, spacing or how an accent is stored."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split())


def is_null(value: Any) -> bool:
    """Whether `value` is None, NaN, NaT or the NA of pandas."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # that NA is neither equal nor unequal to itself
        return True


def is_blank(label: Any) -> bool:
    """Whether a label is missing: null, empty, or a word that programs write for null and that names nothing."""
    return bool(_BLANK.fullmatch(label.strip())) if isinstance(label, str) else is_null(label)


def cell_text(value: Any) -> str:
    """A value from a workbook or a data frame, as it would stand in a text file."""
    if isinstance(value, str):
        return _INVISIBLE.sub("", value).strip()
    if is_null(value):
        return ""
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return value.isoformat() if isinstance(value, date) else str(value)


def grid_from_text(text: str, name: str) -> Grid:
    """The Grid of delimited text, whose separator is declared by `sep=` or else detected."""
    lines = _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    remarks = [(number, line.strip()) for number, line in enumerate(lines, 1) if _COMMENT.match(line)]
    lines = ["" if _COMMENT.match(line) or _RULE.fullmatch(line) else line for line in lines]
    separator = declared[1] if declared else _likeliest_separator(lines)
    try:
        rows = tuple(_split(lines, separator))
    except csv.Error as trouble:
        raise InputError(f"{name} cannot be read as a table: {trouble}", cure="Look for an unclosed quote.") from None
    _refuse_open_quote(rows, name)
    comments = tuple(
        Row(number, row.cells) for number, line in remarks for row in _split([line.lstrip("#`/")[:100_000]], separator)
    )
    return Grid(name, rows, separator, comments)


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=separator != " ")
    last = 0
    for cells in reader:
        if row := _row(last + 1, list(map(str.strip, cells))):
            yield row
        last = reader.line_num


def _row(line: int, cells: list[str]) -> Row | None:
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, tuple(cells)) if cells else None


def _refuse_open_quote(rows: tuple[Row, ...], name: str) -> None:
    """Raise an InputError where a stray quote has swallowed the rows that follow it."""
    for row in rows:
        for cell in row.cells if "\n" in "".join(row.cells) else ():
            if "\n" in cell and any(re.search(r"\d[,;\t|]\s*\d", line) for line in cell.split("\n")[1:]):
                place = Place(name, row.line, cell.partition("\n")[0])
                raise InputError("a quote opens here and takes in the rows below", place, "Close it or remove it.")


def _likeliest_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into equally many cells.

    A comma may be a decimal mark, so it loses ties.
    """
    sample = list(islice(filter(str.strip, lines), 200))
    joined = "".join(sample)

    def agreement(separator: str) -> int:
        if separator not in joined:
            return 0
        try:
            widths = Counter(len(cells) for cells in csv.reader(sample, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    spaced = Counter(len(line.split()) for line in sample)
    by_spaces = max((count for width, count in spaced.items() if width > 1), default=0)
    best = max(scores.values())
    if best < len(sample) / 2 <= by_spaces:
        return " "
    return next(separator for separator, score in scores.items() if score >= 0.8 * best) if best else ","


def _from_workbook(content: bytes, name: str, sheet: str | None) -> Grid:
    from kermack.formats.data.workbook import MOST_CELLS, read_sheets

    book, filled = read_sheets(content, name), {}
    chosen = [title for title in book if sheet is None or folded(title) == folded(sheet)]
    if sheet is not None and not chosen:
        raise InputError(f"{name} has no sheet `{sheet}`", cure=suggest(sheet, book))
    for title in chosen:
        if (found := book[title]) is None:
            cure = "Delete any stray cells far from the table."
            raise InputError(f"the sheet `{title}` of {name} spans more than {MOST_CELLS:,} cells", cure=cure)
        if rows := [row for line, values in found if (row := _row(line, [cell_text(value) for value in values]))]:
            filled[title] = rows
    tables = {title: rows for title, rows in filled.items() if sum(len(row.cells) > 1 for row in rows) > 1} or filled
    if len(tables) > 1:
        cure = f"Choose one with {argument('`sheet`', '--sheet')}: {', '.join(tables)}."
        raise InputError(f"{name} has {len(tables)} sheets that hold a table", cure=cure)
    rows = next(iter(tables.values()), [])
    comments = tuple(row for row in rows if _COMMENT.match(row[0]))
    return Grid(name, tuple(row for row in rows if not _COMMENT.match(row[0])), "", comments)
