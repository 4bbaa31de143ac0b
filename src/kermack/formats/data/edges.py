"""Edge lists: a line `from to [weight]` for each edge, or a name alone for a node without any."""

import csv
import io
import math
import os
import re
import unicodedata
import warnings
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.errors import InputError, Place
from kermack.files import decode, read_bytes
from kermack.formats.data.grid import cell_text, is_blank

MOST_NODES, MOST_EDGES, MOST_BYTES = 100_000_000, 1_000_000_000, 2_000_000_000

_SOURCE = re.compile(r"(?i)(source|from|src|tail|ego|u|i)([ _]?(node)?[ _]?(id)?)|(node|id|person|vertex)[ _]?[1aiu]")
_TARGET = re.compile(
    r"(?i)(target|to|dst|dest|head|alter|v|j)([ _]?(node)?[ _]?(id)?)|(node|id|person|vertex)[ _]?[2bjv]"
)
_NODE_NAME = re.compile(r"(?i)(node|id|person|vertex)[ _]?\w{1,9}$|[ijuv]$")
_STRENGTH = re.compile(r"(?i)weights?|w|value|count|strength|duration|contacts")
_COMMENT = re.compile(r"\s*(%|```|#(?![A-Z/0]+[!?]|N/A)|[,;\s]*$)")  # a spreadsheet's `#REF!` is none
_REMARK = re.compile(r" #(?![A-Z/0]+[!?]|N/A)")
_QUOTED = re.compile(r'"[^"]*"')
_PLACEHOLDER = re.compile(r"(?i)n\.?a\.?|none|unknown|missing|[-?.]+")
_CODE = re.compile(r"[A-Z]{2,3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")
_AS_REAL = re.compile(r"\d{1,15}\.0+|\d(\.\d{1,20})?[eE]\+[01]\d")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_PADDED = re.compile(rb"(?<![0-9.eE-])(0[0-9]|\+)")  # `007` is a name, and not the number 7
_ATTRIBUTES = re.compile(r"\s(\{.*\})\s*$")  # as NetworkX writes them
_WEIGHT = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})]*)""")
_MISSING = "a node's name is missing: `{}` marks a missing value, unless it is in quotes"
_FORM = "Write one edge a line, as `from to` or `from to weight`. A node without edges stands alone."


class Edges(NamedTuple):
    """An edge list as arrays, with the names of its nodes."""

    nodes: Sequence[Any]
    sources: NDArray[np.int32]  # positions in `nodes`
    targets: NDArray[np.int32]
    weights: Floats | None
    warnings: tuple[str, ...] = ()


class _Layout(NamedTuple):
    """How one file is laid out."""

    name: str
    separator: str | None
    skipped: int  # lines, up to the heading
    width: int
    columns: tuple[int, ...]  # from, to, and perhaps the weight
    is_named: bool = False  # by a heading, so that other columns can be passed over


def numbered(ends: Any, weights: Floats | None) -> Edges:
    """The Edges of `ends`, an array with two columns of names. Whole numbers are sorted; other names keep order."""
    if ends.dtype.kind == "O" and all(type(end) is int for end in ends.flat):
        ends = ends.astype(np.int64)
    if ends.dtype.kind == "O":
        numbers: dict[Any, int] = {}
        places = np.array([numbers.setdefault(end, len(numbers)) for end in ends.flat], np.int32).reshape(-1, 2)
        _require_named(ends, np.isin(places, [at for node, at in numbers.items() if is_nameless(node)]))
        return Edges(list(numbers), places[:, 0], places[:, 1], weights, tuple(_placeholders(numbers, "the edges")))
    if ends.dtype.kind == "f":
        _require_named(ends, np.isnan(ends))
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


def is_nameless(node: Any) -> bool:
    """Whether a node's name is a missing value. As one node, it would link all who have an unknown contact."""
    return is_blank(node) or (isinstance(node, str) and node == "None")


def _require_named(ends: Any, blanks: NDArray[np.bool_]) -> None:
    if len(rows := np.flatnonzero(blanks.any(axis=1))):
        shown = ", ".join(f"{end!r:.30}" for end in ends[rows[0]].tolist())
        others = f", and in {len(rows) - 1:,} more" if len(rows) > 1 else ""
        cause = f"a node's name is missing in row {rows[0]} of the edges, counting from 0 ({shown}){others}"
        raise InputError(cause, cure="Fill in the names, or leave out those rows.")


def read_edges(path: str | os.PathLike[str], weighted: bool = True) -> Edges:
    """The edge list in a file. Fields are parted by spaces, tabs, commas or semicolons; `#` and `%` begin comments."""
    name = os.fspath(path)
    content = decode(read_bytes(Path(path), MOST_BYTES), name).encode(errors="replace")
    if content.startswith((b"%%MatrixMarket", b"<?xml", b"<graphml", b"graph [", b"*Vertices")):
        raise InputError(f"{name} is not a plain edge list", cure="Read it with NetworkX, and pass the graph.")
    layout, cautions = _layout_of(list(islice(_lines(content), 200)), name, weighted)
    edges = _of_whole_numbers(content, layout) or _line_by_line(content, layout, weighted)
    return edges._replace(warnings=(*cautions, *edges.warnings))


def _lines(content: bytes) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), "utf-8"), start=1):
        if not _COMMENT.match(line):
            yield number, line.rstrip(" \r\n")


def _layout_of(opening: list[tuple[int, str]], name: str, weighted: bool) -> tuple[_Layout, list[str]]:
    """The layout that the `opening` lines show, and any warnings about it."""
    if not opening:
        raise InputError(f"{name} has no edges", cure=_FORM)
    plain = [_ATTRIBUTES.sub("", line.rstrip()) for _, line in opening]
    parted = {mark: sum(mark in line for line in plain) for mark in "\t;,"}
    most = max(*parted.values(), sum(" " in line.strip() for line in plain) / 2, 1)
    separator = next((mark for mark, count in parted.items() if count >= 0.8 * most), None)
    rows = [_fields(line, separator) for _, line in opening]
    for i, row in enumerate(rows[:10]):
        source, target, weight = (
            [j for j, field in enumerate(row) if role.fullmatch(field)] for role in (_SOURCE, _TARGET, _STRENGTH)
        )
        later = {field for other in rows[i + 1 :] for field in other[:2]}
        # `node1 node2` is an edge where other nodes are named in that way.
        if source and target and not any(map(_NODE_NAME.match, later)):
            columns = (source[0], target[0], *weight[:weighted])
            layout = _Layout(name, separator, skipped=opening[i][0], width=len(row), columns=columns, is_named=True)
            is_unread = weighted and not weight and len(row) == 3
            return layout, [f"The column `{row[2][:40]}` of {name} was not read as weights."] if is_unread else []
        if i == 0 and len(row) == 2 and weight and (source or target) and min(map(len, row)) > 1:
            raise InputError("this heading names only one end of an edge", Place(name, *opening[0]), _FORM)
    is_word, second = [math.isnan(_number(field)) for field in rows[0]], (rows[1:] or [[]])[0]
    are_numbers = len(second) > 1 and all(_WHOLE.fullmatch(field) for field in second[:2])
    has_heading = len(is_word) > 1 and all(is_word) and (are_numbers or len(is_word) > 2)
    columns = (0, 1, 2) if weighted and len(rows[0]) > 2 else (0, 1)
    return _Layout(name, separator, skipped=opening[0][0] - (not has_heading), width=len(rows[0]), columns=columns), []


def _fields(line: str, separator: str | None) -> list[str]:
    if line.rstrip().endswith("}") and (found := _ATTRIBUTES.search(line)):
        weight = _WEIGHT.search(found[1])
        return [*_fields(line[: found.start()], separator), weight[1] if weight else "1"]
    if '"' in line and len(line) < csv.field_size_limit():
        fields = next(
            csv.reader([line.strip(" " if separator else None)], delimiter=separator or " ", skipinitialspace=True)
        )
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


def _of_whole_numbers(content: bytes, layout: _Layout) -> Edges | None:
    """The edges by `np.loadtxt`, several times quicker, or None unless all the nodes are plain whole numbers."""
    if layout.width not in (2, 3) or layout.columns[:2] != (0, 1) or _PADDED.search(content, 0, 1_000_000):
        return None
    kind = np.dtype([("ends", np.int64, 2), *[("weight", float)] * (layout.width - 2)])
    try:
        with warnings.catch_warnings(action="error"):
            text = io.TextIOWrapper(io.BytesIO(content), "utf-8")
            rows = np.loadtxt(text, kind, comments=None, delimiter=layout.separator, skiprows=layout.skipped, ndmin=1)
    except (ValueError, Warning):
        return None
    weights = rows["weight"].copy() if len(layout.columns) == 3 else None
    return numbered(rows["ends"], weights) if weights is None or ((weights >= 0) & (weights < math.inf)).all() else None


def _line_by_line(content: bytes, layout: _Layout, weighted: bool) -> Edges:
    numbers: dict[str, int] = {}
    marks: set[str] = set()
    cut_short: list[int] = []
    first_na: Place | None = None
    ends, weights = array("i"), array("d")
    for number, line in _lines(content):
        if number > layout.skipped:
            try:
                names, weight = _edge(line, layout, weighted)
                marks.update("," if "," in x else "." for x in weight if "," in x or _GROUPED.fullmatch(x))
                if len(marks) > 1:
                    raise ValueError("some weights have a decimal comma and some a point, which may group thousands")
                pair = [numbers.setdefault(name, len(numbers)) for name in names]
                if not first_na and "NA" in names and '"NA"' not in line:
                    first_na = Place(layout.name, number, line)
                if len(pair) == 2:
                    ends.extend(pair)
                    weights.extend(map(_weight, weight))
                elif '""' in line.split() or (layout.separator or '"') in _QUOTED.sub("", line):
                    cut_short.append(number)
                if weights and 2 * len(weights) != len(ends):
                    raise ValueError("some edges have a weight and some have none")
            except (ValueError, csv.Error) as fault:
                raise InputError(str(fault), Place(layout.name, number, line), _FORM) from None
    # Among codes, `NA` may be Namibia or North America, unless the others are in quotes, as R writes them.
    if first_na and ('"' in first_na.text or sum(map(bool, map(_CODE.fullmatch, numbers))) < 0.8 * len(numbers)):
        raise InputError(_MISSING.format("NA"), first_na, _FORM)
    if any(map(str.isdigit, numbers)) and (grouped := next(filter(_THOUSANDS.fullmatch, numbers), None)):
        cause = f"the node `{grouped}` of {layout.name} may be {grouped[:-4]} or {grouped.replace('.', '')}"
        raise InputError(cause, cure="Save the file without separators of thousands.")
    named: dict[str, int] = {}
    merged = np.array([named.setdefault(_name(field), len(named)) for field in numbers], np.int32)
    nodes: list[Any] = list(named)
    places, cautions = merged[np.array(ends, np.int32).reshape(-1, 2)], [*_suspect_names(nodes, layout.name)]
    cautions += _placeholders((node for node in nodes if node != "NA" or first_na), layout.name)
    if cut_short:
        others = f" and {len(cut_short) - 1:,} more" if cut_short[1:] else ""
        cautions.append(
            f"{layout.name}, line {cut_short[0]}{others}: a name with none after it is a node, and no edge."
        )
    if all(map(_WHOLE.fullmatch, nodes)):
        order = np.argsort(whole := np.array(list(map(int, nodes)), np.int64))
        nodes, places = whole[order].tolist(), np.argsort(order).astype(np.int32)[places]
    return Edges(nodes, places[:, 0], places[:, 1], np.array(weights) if weights else None, warnings=tuple(cautions))


def _edge(line: str, layout: _Layout, weighted: bool) -> tuple[list[str], list[str]]:
    """The fields of a line's one or two nodes, and that of its weight if it has one."""
    if line.count('"') % 2:
        raise ValueError("a quotation mark is not closed")
    line = line if '"' in line else _REMARK.split(line, maxsplit=1)[0]
    fields = _fields(line, layout.separator)
    if layout.is_named and len(fields) <= layout.width:
        fields = [fields[column] if column < len(fields) else "" for column in layout.columns]
        fields = fields[: 1 + max((i for i, field in enumerate(fields) if field), default=0)]
    elif len(fields) > (layout.width if layout.is_named else 3 if weighted else math.inf):
        raise ValueError(f"this line has {len(fields)} fields")
    if not (fields and all(fields[:2])):
        raise ValueError("a node's name is missing")
    for name in fields[:2]:
        if not name.isdigit() and is_nameless(name) and f'"{name}"' not in line:
            raise ValueError(_MISSING.format(name))
    if len(fields) == 1 and re.search(r"[,;\t]|^[\d.]+ +[\d.]", fields[0]) and '"' not in line:
        raise ValueError("this line's fields are parted unlike the others")
    return fields[:2], fields[2 : 2 + weighted]


def _weight(field: str) -> float:
    if not 0 <= (weight := _number(field)) < math.inf:
        raise ValueError(f"the weight `{field[:40]}` is not a number of 0 or more")
    return weight


def _name(field: str) -> str:
    if not (field.isascii() and field.isprintable()):
        field = unicodedata.normalize("NFKC", cell_text(field))
    return str(int(float(field))) if _AS_REAL.fullmatch(field) and float(field).is_integer() else field


def _placeholders(nodes: Iterable[Any], name: str) -> Iterator[str]:
    """A warning about the first name that may stand for a missing one."""
    for node in islice((x for x in nodes if isinstance(x, str) and _PLACEHOLDER.fullmatch(x)), 1):
        yield f"`{node[:40]}` in {name} was read as one node. If it marks a missing name, it links strangers."


def _suspect_names(nodes: list[str], name: str) -> Iterator[str]:
    """Warnings about names that look mistyped. Each makes a node of its own, and nothing else would show it."""
    words = [node for node in nodes if not node.lstrip("-").isdigit()]
    if 0 < len(words) <= len(nodes) / 3:
        yield f"Most nodes of {name} are numbers, but `{words[0][:40]}` was read as one too."
    seen: dict[str, str] = {}
    for word in words:
        if (other := seen.setdefault(word.casefold().rstrip("."), word)) != word:
            yield f"`{other[:40]}` and `{word[:40]}` in {name} were read as two nodes."
            break
