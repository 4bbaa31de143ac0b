"""Edge lists: a line `from to [weight]` for each edge, or a name alone for a node without any."""

import csv
import io
import math
import os
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.errors import InputError, Place
from kermack.files import decode, read_bytes

MOST_NODES, MOST_EDGES, MOST_BYTES = 100_000_000, 1_000_000_000, 2_000_000_000

_HEADING = re.compile(
    r"(source|target|from|to|src|dst|dest|destination|head|tail|ego|alter|(node|id|person|vertex)[ _]?([12abij]|id)?)",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_PADDED = re.compile(rb"(?<![0-9.eE-])(0[0-9]|\+)")  # `007` is a name, and not the number 7
_ATTRIBUTES = re.compile(r"\s(\{.*\})\s*$")  # as NetworkX writes them
_WEIGHT = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})]*)""")
_FORM = "Write one edge a line, as `from to` or `from to weight`."


class Edges(NamedTuple):
    nodes: Sequence[Any]
    sources: NDArray[np.int32]  # positions in `nodes`
    targets: NDArray[np.int32]
    weights: NDArray[np.float64] | None


def numbered(ends: Any, weights: NDArray[np.float64] | None) -> Edges:
    """From two columns of names. Whole numbers are put in order, and other names stay as they come."""
    if ends.dtype.kind == "O" and all(type(end) is int for end in ends.flat):
        ends = ends.astype(np.int64)
    if ends.dtype.kind == "O":
        numbers: dict[Any, int] = {}
        places = np.array([numbers.setdefault(end, len(numbers)) for end in ends.flat], np.int32).reshape(-1, 2)
        return Edges(list(numbers), places[:, 0], places[:, 1], weights)
    if ends.dtype.kind == "f":
        if not ((abs(ends) < 2**53) & (ends == np.rint(ends))).all():
            raise InputError("the first two columns of an array of edges must be whole numbers")
        ends = ends.astype(np.int64)
    if ends.size and ends.min() >= 0 and ends.max() < 4 * ends.size:  # no need to sort
        is_node = np.zeros(int(ends.max()) + 1, bool)
        is_node[ends] = True
        nodes, places = np.flatnonzero(is_node), (np.cumsum(is_node, dtype=np.int32) - 1)[ends]
    else:
        nodes = np.unique(ends)
        places = np.searchsorted(nodes, ends).astype(np.int32)
    names = range(len(nodes)) if len(nodes) and nodes[0] == 0 and nodes[-1] == len(nodes) - 1 else nodes.tolist()
    return Edges(names, places[:, 0], places[:, 1], weights)


def read_edges(path: str | os.PathLike[str], weighted: bool = True) -> Edges:
    """Fields are parted by spaces, tabs, commas or semicolons. `#` and `%` begin a comment line."""
    name = os.fspath(path)
    content = decode(read_bytes(Path(path), MOST_BYTES), name).encode(errors="replace")
    if content.startswith((b"%%MatrixMarket", b"<?xml", b"<graphml", b"graph [", b"*Vertices")):
        raise InputError(f"{name} is not a plain edge list", cure="Read it with NetworkX, and pass the graph.")
    opening = list(islice(_lines(content), 200))
    if not opening:
        raise InputError(f"{name} has no edges", cure=_FORM)
    plain = [_ATTRIBUTES.sub("", line) for _, line in opening]
    separator = next((mark for mark in "\t;," if any(mark in line for line in plain)), None)
    first, *rest = (_fields(line, separator) for _, line in opening[:2])
    has_heading = _is_heading(first, rest[0] if rest else [])
    if has_heading and [field.lower() for field in first[:2]] in (["to", "from"], ["target", "source"]):
        raise InputError("the columns are the wrong way round", Place(name, *opening[0]), _FORM)
    skipped = opening[0][0] - (not has_heading)
    quickly = _of_whole_numbers(content, separator, skipped, len(first), weighted)
    return quickly or _line_by_line(content, name, separator, skipped, weighted)


def _lines(content: bytes) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), "utf-8"), start=1):
        if (text := line.strip()) and text[0] not in "#%" and text.strip(",;\t "):
            yield number, line.rstrip()


def _fields(line: str, separator: str | None) -> list[str]:
    if line.endswith("}") and (found := _ATTRIBUTES.search(line)):
        weight = _WEIGHT.search(found[1])
        return [*_fields(line[: found.start()], separator), weight[1] if weight else "1"]
    if '"' in line and len(line) < csv.field_size_limit():
        fields = next(csv.reader([line.strip()], delimiter=separator or " ", skipinitialspace=True))
    else:
        fields = line.split(separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".") if re.fullmatch(r"\d*,(\d{1,2}|\d{4,})|0,\d+", text) else text)
    except ValueError:
        return math.nan


def _is_heading(first: list[str], second: list[str]) -> bool:
    is_word = [math.isnan(_number(field)) for field in first]
    if len(first) < 2 or not (is_word[0] and is_word[1]):
        return False
    are_numbers = len(second) > 1 and all(_WHOLE.fullmatch(field) for field in second[:2])
    if are_numbers or (len(first) > 2 and is_word[2]):
        return True
    # `node1` is a heading only if the next line does not name nodes in the same way.
    is_alike = any(re.match(r"(?i)(node|id|person|vertex)[ _]?\w{1,9}$", field) for field in second[:2])
    return all(map(_HEADING.fullmatch, first[:2])) and not is_alike


def _of_whole_numbers(content: bytes, separator: str | None, skipped: int, width: int, weighted: bool) -> Edges | None:
    """The usual large file, several times sooner. None for anything else, which is then read with more care."""
    if width not in (2, 3) or _PADDED.search(content, 0, 1_000_000):
        return None
    kind = np.dtype([("ends", np.int64, 2), *[("weight", float)] * (width - 2)])
    try:
        with warnings.catch_warnings(action="error"):
            text = io.TextIOWrapper(io.BytesIO(content), "utf-8")
            rows = np.loadtxt(text, kind, comments=None, delimiter=separator, skiprows=skipped, ndmin=1)
    except (ValueError, Warning):
        return None
    weights = rows["weight"].copy() if weighted and width == 3 else None
    return numbered(rows["ends"], weights) if weights is None or ((weights >= 0) & (weights < math.inf)).all() else None


def _line_by_line(content: bytes, name: str, separator: str | None, skipped: int, weighted: bool) -> Edges:
    numbers: dict[str, int] = {}
    ends, weights = array("i"), array("d")
    for number, line in _lines(content):
        if number <= skipped:
            continue
        fields = _fields(line.partition(" #")[0], separator)
        if (weighted and len(fields) > 3) or not (fields and all(fields[:2])):
            cause = f"this line has {len(fields)} fields" if len(fields) > 3 else "a node's name is missing"
            raise InputError(cause, Place(name, number, line), _FORM)
        if len(fields) == 1 and separator and separator not in line and re.fullmatch(r"[\d.]+([\s,;]+[\d.]+)+", line):
            raise InputError("this line's fields are parted unlike the others", Place(name, number, line), _FORM)
        if len(fields) == 1 and not separator and re.search("[,;]", line):
            raise InputError("this line's fields are parted unlike the others", Place(name, number, line), _FORM)
        pair = [numbers.setdefault(field, len(numbers)) for field in fields[:2]]
        if len(pair) == 2:
            ends.extend(pair)
            if weighted and len(fields) == 3:
                weights.append(_number(fields[2]))
                if not 0 <= weights[-1] < math.inf:
                    cause = f"the weight `{fields[2][:40]}` is not a number of 0 or more"
                    raise InputError(cause, Place(name, number, line), _FORM)
            if weights and 2 * len(weights) != len(ends):
                raise InputError("some edges have a weight and some have none", Place(name, number, line), _FORM)
    nodes: list[Any] = list(numbers)
    places = np.array(ends, np.int32).reshape(-1, 2)
    if all(map(_WHOLE.fullmatch, nodes)):
        order = np.argsort(whole := np.array(list(map(int, nodes)), np.int64))
        nodes, places = whole[order].tolist(), np.argsort(order).astype(np.int32)[places]
    return Edges(nodes, places[:, 0], places[:, 1], np.array(weights) if weights else None)
