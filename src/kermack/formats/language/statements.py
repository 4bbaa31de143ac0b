"""Parsing a model's lines into statements."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Literal

from lark import Tree

from kermack.errors import InputError, Place, suggest
from kermack.expressions import ZERO, Call, Expr, Name
from kermack.formats.data.grid import Grid, read_grid
from kermack.formats.language import ast
from kermack.formats.language.declarations import DECLARATION, declaration
from kermack.formats.language.indices import split_name
from kermack.formats.language.lines import PRESET, Line, lines_of
from kermack.formats.language.reactions import net_moves, side_of
from kermack.formats.language.syntax import NO_COMMAS, Node, Reader, calendar_date, statement_tree
from kermack.formats.language.tables import Tabled
from kermack.model import Account, Assignment, Event, Flow
from kermack.model.model import DAYS_IN

FORMAT = 1

_WORDS = ("title", "credit", "time", "unit", "start", "currency", "format")
_NAMES = ("infected", "new", "cases", "deaths", "protected", "signed")
HOST = "host "  # begins the key of the setting that declares a host, and its name follows
_SETTING = re.compile(r"\s*((?:host\s+)?\w+)\s*:")
_ACCOUNTS: dict[str, Literal["cost", "spending", "qaly"]] = {"@ost": "cost", "@pending": "spending", "@aly": "qaly"}


def time_unit(text: str) -> str:
    """The unit of time in the singular, `Days` as `day`. One that no calendar knows stays as typed."""
    singular = text.lower().removesuffix("s")
    return singular if singular in DAYS_IN else text


@dataclass
class Surroundings:
    """What a line may need from beyond itself: the calendar, and the folder that holds the model's tables."""

    folder: Path
    confined: bool = False  # whether tables outside the folder are refused
    start: date | None = None
    days_per_unit: float | None = 1.0
    _grids: dict[str, Grid] = field(default_factory=dict, init=False)  # by file, since several lines may read one

    def time_of(self, day: date, place: Place) -> float:
        """The model time of a date."""
        if self.start is None:
            raise InputError("a date needs the model's own start", place, "Add a line such as `start: 2020-03-01`.")
        if self.days_per_unit is None:
            raise InputError("a date needs a calendar unit of time", place, f"Use one of: {', '.join(DAYS_IN)}.")
        moment = day if isinstance(day, datetime) else datetime.combine(day, time())
        return (moment - datetime.combine(self.start, time())) / timedelta(days=1) / self.days_per_unit

    def file(self, name: str, place: Place) -> Path:
        """The path of a table that the model names."""
        path = self.folder / name
        if "\0" in name or (self.confined and not path.resolve().is_relative_to(self.folder.resolve())):
            raise InputError(f"`{name}` is outside the model's folder", place)
        return path

    def reader(self, line: Line) -> Reader:
        return Reader(line, self.time_of, self._from_file)

    def _from_file(self, function: str, words: list[str], place: Place) -> Expr:
        from kermack.formats.language.series import series  # with the readers of dates, which few models need

        try:
            grid = self._grids[words[0]] = self._grids.get(words[0]) or read_grid(self.file(words[0], place))
            if function == "series":
                return series(grid, words[1:], place, self.time_of)
            if len(words) > 2:
                raise InputError(f"`{function}` takes a file, and at most the name of a column")
            return Tabled(grid, words[1] if words[1:] else None, place, is_links=function == "links")
        except InputError as error:
            raise InputError(error.cause, error.place or place, error.cure) from None


def read_draft(text: str, file: str, name: str, around: Surroundings) -> ast.Draft:
    """The syntax tree of `text`. `file` names it in errors, and `name` is the model's."""
    lines = list(lines_of(text, file))
    _read_header(lines, around)
    draft = ast.Draft(name, text, ast.StatementGroup(_opening_comment(lines)), folder=around.folder.resolve())
    section = draft.body
    for line in lines:
        if preset := PRESET.match(line.code):
            title = preset[1].strip()
            if not re.fullmatch(r"[\w.+-]+( [\w.+-]+)*", title):
                raise InputError("a preset's name is made of letters, digits, `-` and `_`", line.place())
            if title in draft.presets:
                raise InputError(f"there is already a preset `{title}`", line.place())
            section = draft.presets[title] = ast.StatementGroup(line.comment)
        elif _SETTING.match(line.code):
            section.statements.append(_setting(line, around))
        elif opening := DECLARATION.match(line.code):
            section.statements.extend(declaration(opening, around.reader(line)))
        elif line.code:
            section.statements.extend(_statements(statement_tree(line), around.reader(line)))
    return draft


def _read_header(lines: list[Line], around: Surroundings) -> None:
    """Check the format and give `around` the calendar, which bear on every other line wherever they stand."""
    in_preset = False
    for line in lines:
        in_preset = in_preset or bool(PRESET.match(line.code))
        if (match := _SETTING.match(line.code)) and match[1].lower() in ("format", "start", "time"):
            setting = _setting(line, around)
            if in_preset:
                raise InputError(f"a preset cannot change `{setting.key}`", line.place(), "Move it above the presets.")
            if setting.key == "start":
                around.start = calendar_date(setting.text, setting.place)
            elif setting.key == "time":
                around.days_per_unit = DAYS_IN.get(time_unit(setting.text))
            elif setting.text != str(FORMAT):
                cause = f"this is format {setting.text[:20]}, and this version of Kermack reads format {FORMAT}"
                raise InputError(cause, setting.place, "A newer Kermack may read it.")


def _opening_comment(lines: list[Line]) -> str:
    """The first block of whole-line comments, if only settings come before it."""
    block: list[str] = []
    for line in lines:
        if not line.code and line.comment:
            block.append(line.comment)
        elif block or (line.code and not _SETTING.match(line.code)):
            break
    return " ".join(block)


def _setting(line: Line, around: Surroundings) -> ast.Setting:
    typed, _, text = line.code.partition(":")
    key, offset = typed.strip().lower(), len(line.code) - len(text.lstrip())
    place = line.place(offset, len(text.strip()))
    if key in ("host", "hosts"):
        raise InputError("each host has a line and a name of its own", line.place(), "Write `host people: S, I, R`.")
    if is_host := len(typed.split()) > 1:
        key = HOST + typed.split()[1]
    elif key not in (*_WORDS, *ast.VALUED_SETTINGS, *_NAMES):
        cure = suggest(key, (*_WORDS, *ast.VALUED_SETTINGS, *_NAMES)) + f" A value is written `{typed.strip()} = ...`."
        raise InputError(f"`{key}:` is not a setting", line.place(typed.index(typed.strip()), len(key)), cure)
    if not text.strip():
        raise InputError(f"`{key}:` has nothing after it", line.place())
    if key in ast.VALUED_SETTINGS:
        return ast.Setting(key, text.strip(), place, (around.reader(line).stretch(offset),))
    if key in _NAMES or is_host:
        found = re.finditer(r"[^\s,\[]+(\[[^\]]*\])?", text)
        names = tuple(Name(name[0], line.place(len(typed) + 1 + name.start(), len(name[0]))) for name in found)
        return ast.Setting(key, text.strip(), place, names)
    as_typed = re.split(r"\s#(?!\d)", line.raw.partition(":")[2])[0].strip()
    return ast.Setting(key, as_typed if key in ("title", "credit", "unit", "currency") else text.strip(), place)


def _statements(tree: Tree, read: Reader) -> Iterator[ast.Statement]:
    parts: list[Node] = tree.children
    place = read.line.place()
    match tree.data:
        case "flow":
            yield from _flows(parts, read)
        case "stay" | "outlet":
            yield from _exits(parts, read, is_stay=tree.data == "stay")
        case "value":
            yield _value(parts, read)
        case "equation":
            if parts[1] not in (None, "t"):
                raise InputError("an equation is in `t`", read.place(parts[1]))
            compartment, expr = _compartment(parts[0], read), read.expression(parts[2])
            yield ast.Equation(compartment, expr, read.place(parts[0]), read.loops(parts[3]))
        case "at":
            yield Event((), at=read.expression(parts[0]), place=place).with_batches(_actions(parts[1].children, read))
        case "every":
            every, first, last = (None if part is None else read.expression(part) for part in parts[:3])
            event = Event((), at=first or every, every=every, until=last, place=place)
            yield event.with_batches(_actions(parts[3].children, read))
        case "when":
            yield Event((), when=read.expression(parts[0]), place=place).with_batches(_actions(parts[1].children, read))
        case "recurring":
            kind, name, amount = _ACCOUNTS[parts[0]], str(parts[1]), read.expression(parts[2])
            yield Account(kind, name, amount, per=read.name(parts[3]), place=read.place(parts[3]))
        case "once":
            kind, name, amount = _ACCOUNTS[parts[0]], str(parts[1]), read.expression(parts[2])
            yield Account(kind, name, amount, at=read.expression(parts[3]), place=place)


def _flows(parts: list[Node], read: Reader) -> Iterator[Flow]:
    sources, target, rate, each, name, loops = parts
    if sources is None and target is None:
        raise InputError("a flow needs a compartment at one end at least", read.line.place())
    ends = [*(sources.children if sources else ()), target]
    if any(isinstance(end, Tree) and end.data in ("sum", "product") for end in ends):
        yield from _reaction(parts, read)
        return
    if each and sources is None:
        raise InputError("`each` multiplies by the source, and this flow has none", read.place(each))
    if sources and len(sources.children) > 1 and not each:
        cure = "Add `each` after a rate per person, or give each flow its own line."
        raise InputError("several sources need `each`", read.place(sources), cure)
    end, expr, seen = target and read.name(target), read.expression(rate), set()
    for node in sources.children if sources else [None]:
        source = node and read.name(node)
        if source == end or source in seen:
            raise InputError(f"`{source}` stands twice in this flow", read.place(node))
        seen.add(source)
        whole = Call("*", (expr, Name(str(source), read.place(node)))) if each else expr
        yield ast.Move(source, end, whole, _counter(name, read), place=read.line.place(), loops=read.loops(loops))


def _reaction(parts: list[Node], read: Reader) -> list[ast.Move]:
    sources, target, rate, each, name, loops = parts
    if each or (sources and sources.children[1:]):
        cure = "Join those who take part with `+`, and give the rate of the whole reaction."
        raise InputError("a reaction takes neither commas nor `each`", read.place(each or sources), cure)
    ends = sources and sources.children[0], target
    taken, given = (side_of(end and read.expression(end), end and read.place(end)) for end in ends)
    expr, counter = read.expression(rate), _counter(name, read)
    firing = ast.Move(None, None, expr, counter, place=read.line.place(), loops=read.loops(loops))
    return net_moves(firing, taken, given)


def _exits(parts: list[Node], read: Reader, is_stay: bool) -> Iterator[ast.Move]:
    """The moves without a rate: a fixed stay, `R -> S after w`, or the outlet of an age, `I[end] -> R`."""
    target, place = parts[1] and read.name(parts[1]), read.line.place()
    for node in parts[0].children:
        source = read.name(node)
        if source == target:
            raise InputError(f"`{source}` stands twice in this flow", read.place(node))
        if is_stay:
            length, name = read.expression(parts[2]), _counter(parts[3], read)
            yield ast.Move(source, target, length, name, place=place, loops=read.loops(parts[4]), kind="stay")
        elif "end" in split_name(source)[1]:
            yield ast.Move(source, target, ZERO, _counter(parts[2], read), place=place, kind="outlet")
        else:
            cure = f"Give it one after a colon: `{source} -> {target} : k*{source}`."
            raise InputError("this flow has no rate", read.line.place(len(read.line.code), 1), cure)


def _counter(node: Node, read: Reader) -> str | None:
    """The name under which a flow is counted. It is counted by group in any case, so `cases[age]` is `cases`."""
    return node and split_name(read.name(node))[0]


def _compartment(node: Node, read: Reader) -> str:
    """The `S` of `S` or `S(t)`."""
    if isinstance(node, Tree) and node.data == "call" and isinstance(named := read.expression(node), Name):
        return named.name if not named.name.endswith("(0)") else read.name(node)
    return read.name(node)


def _value(parts: list[Node], read: Reader) -> ast.ValueStatement | ast.Equation:
    left, right, bounds, tail = parts
    if not isinstance(left, Tree):
        read.name(left)
    expr, place, loops = _row(left, right, read), read.place(left), read.loops(tail)
    if isinstance(left, Tree) and left.data == "product":
        match read.expression(left):
            case Call(args=(Name(name=name), Call(op="inv", args=(Name(name="dt"),)))) if name[0] == "d" and name[1:]:
                if bounds:
                    raise InputError("an equation has no bounds", read.place(bounds))
                return ast.Equation(name[1:], expr, place, loops)
    limits = bounds and tuple(_bound(read.expression(part)) for part in bounds.children)
    value = partial(ast.ValueStatement, expr=expr, bounds=limits, description=read.line.comment, loops=loops)
    if isinstance(left, Tree) and left.data == "call":
        head, *args, _ = left.children
        if [read.expression(arg) for arg in args] == [ZERO]:
            return value(f"{read.name(head)}(0)", place=read.place(head))
        if [read.expression(arg) for arg in args] != [Name("t")]:
            cure = f"A starting value is written `{read.name(head)}(0) = ...`."
            raise InputError("only a start at time 0 can be given", place, cure)
        left = head
    return value(read.name(left), place=place)


def _row(left: Node, row: Node, read: Reader) -> Expr:
    """One expression, or a list of them that runs along a set of groups."""
    items = tuple(read.expression(item) for item in row.children)
    if len(items) > 1 and not any(part.children[1] for part in left.find_data("reference")):
        raise InputError("`,` cannot stand here", read.place(row), NO_COMMAS)
    return items[0] if len(items) == 1 else Call("list", items)


def _bound(expr: Expr) -> Expr | None:
    return None if expr.names == {"inf"} else expr


def _actions(written: list[Node], read: Reader) -> list[Sequence[Flow | Assignment]]:
    actions: list[Sequence[Flow | Assignment]] = []
    for child in written:
        if child.data == "flow":
            actions.append(pulses := list(_flows(child.children, read)))
            if any(pulse.reaction for pulse in pulses):
                raise InputError("a reaction cannot be a pulse", read.place(child), "Write each move on its own.")
        elif child.children[2]:
            raise InputError("an event cannot set bounds", read.place(child.children[2]))
        else:
            target, value, _, loops = child.children
            change = ast.Change(read.name(target), _row(target, value, read), read.place(target), read.loops(loops))
            actions.append([change])
    return actions
