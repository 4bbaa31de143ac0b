"""Tables as CSV files that a spreadsheet opens as they were meant."""

import csv
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from kermack.files import whole_file
from kermack.text import printable
from kermack.views.render.destinations import check_destination

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 20_000


def write_csv(path: str | os.PathLike[str], table: pd.DataFrame | Mapping[str, Sequence[Any]]) -> None:
    """Write columns by name, or a DataFrame with its named indexes. Numbers keep every digit; NaN is left empty."""
    check_destination(path, "table")
    frame = pd.DataFrame(table)
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [_cell(str(name)) for name in frame.columns]
    words = (cell for name, column in frame.items() if column.dtype.kind == "O" for cell in column.unique())
    # Excel reads UTF-8 only after a byte-order mark, which other programs would rather not meet.
    encoding = "utf-8" if all(str(word).isascii() for word in (*header, *words)) else "utf-8-sig"
    with whole_file(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter="\t" if scratch.suffix.lower() == ".tsv" else ",", lineterminator="\n")
        writer.writerow(header)
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[first : first + _ROWS_AT_ONCE]
            columns = [_cells(part.iloc[:, i], frame.iloc[:, i]) for i in range(len(header))]
            writer.writerows(zip(*columns, strict=True))


def _cells(part: pd.Series, column: pd.Series) -> Iterable[Any]:
    """The cells of a `part` of a column. Dates are written without times only if the whole `column` has none."""
    if part.dtype.kind == "M":
        whole_days = (column.dropna() == column.dropna().dt.normalize()).all()
        return part.dt.strftime("%Y-%m-%d" if whole_days else "%Y-%m-%d %H:%M:%S").fillna("").tolist()
    if part.dtype.kind in "fiub" and not part.hasnans:
        return part.tolist()
    return map(_cell, part.tolist())


def _cell(value: Any) -> Any:
    """A cell's value. Text is made printable, and gets a quote before it if a spreadsheet would run it."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return "" if isinstance(value, float) and math.isnan(value) else value
