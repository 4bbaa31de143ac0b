"""One line to a syntax tree, and a syntax tree to an expression."""

import hashlib
import io
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache
from importlib.resources import files
from typing import Any

import lark
from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from kermack.disk_cache import read_cache, write_cache
from kermack.errors import InputError, Place, nearest, suggest
from kermack.expressions import TIME, ZERO, Call, Expr, Name, Number, add, negate, number
from kermack.expressions.operators import OPERATORS
from kermack.formats.language.ast import Loop
from kermack.formats.language.indices import indices_in, join_name
from kermack.formats.language.lines import Line, within_limits
from kermack.model import start_name

MOST_DEPTH = 100

FUNCTIONS = tuple(name for name, operator in OPERATORS.items() if operator.keyword == "reserved")
RESERVED = frozenset({"t", "pi", "π", *FUNCTIONS})

_OPTIONS = {"parser": "lalr", "start": "statement"}
_OPENING_WORD = re.compile(r"\s*(?=(at|every|when|cost|spending|qaly)\b(?!\s*([=,'\[]|->|\(\s*0\s*\)\s*=)))")
_FORMS = "A line is a flow (`S -> I : beta*S*I`), an equation (`S' = -beta*S*I`) or a value (`beta = 0.5`)."

NO_COMMAS = "Write numbers with a decimal point and no commas: 0.5, 10000."

Node = Any  # a Lark tree or token


class UnknownFunctionError(InputError):
    """A name is called that is no function of the language."""


@cache
def _parser() -> Lark:
    """The parser, with its tables from the cache. Lark's own cache is neither checked nor written atomically."""
    grammar = files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(repr((grammar, _OPTIONS, lark.__version__, sys.version)).encode()).hexdigest()[:40]
    if tables := read_cache(f"{key}.parser"):
        return Lark.load(io.BytesIO(tables))
    parser = Lark(grammar, **_OPTIONS)
    parser.save(saved := io.BytesIO())
    write_cache(f"{key}.parser", saved.getvalue())
    return parser


def statement_tree(line: Line) -> Tree:
    """The Lark tree of one statement. An opening keyword is marked with `@`, so that it can also be a name."""
    code = within_limits(line).code
    if "@" in re.sub('"[^"]*"', "", code):
        raise InputError("`@` cannot stand here", line.place(code.index("@"), 1))
    if opening := _OPENING_WORD.match(code):
        code = f"{code[: opening.end()]}@{code[opening.end() + 1 :]}"
    return _parse(line, code, 0)


def _parse(line: Line, code: str, shift: int) -> Tree:
    try:
        tree = _parser().parse(code)
    except UnexpectedInput as trouble:
        raise _explained(trouble, line, shift) from None
    for token in _tokens(tree) if shift else ():
        token.start_pos = (token.start_pos or 0) - shift
    return tree


def _tokens(node: Node) -> list[Token]:
    found, pending = [], [node]
    while pending:
        item = pending.pop()
        if isinstance(item, Tree):
            pending.extend(reversed(item.children))
        elif item is not None:
            found.append(item)
    return found


def _explained(trouble: UnexpectedInput, line: Line, shift: int) -> InputError:
    """Lark's syntax error as an InputError, with the likeliest cure."""
    if isinstance(trouble, UnexpectedToken) and trouble.token.type == "$END":
        cure = "Something is missing after it." if shift else _FORMS
        return InputError("this ends too soon", line.place(len(line.code), 1), cure)
    offset = max(0, (trouble.pos_in_stream or 0) - shift)
    found = re.findall(r"\w+|->|.|$", line.code[offset:])[0]
    before = line.code[:offset].rstrip()
    cure = "" if shift else _FORMS
    if found == "," and re.search(r"\d,\d", line.code[max(0, offset - 1) : offset + 2]):
        cure = NO_COMMAS
    elif found == "[":
        cure = "Square brackets hold groups, as in `I[child]`, and must be closed. For arithmetic use round ones."
    elif found == "%":
        cure = "Write a percentage as a share: 0.05 for 5%."
    elif re.match(r"[\w(]", found) and re.search(r"[\w)]$", before) and (shift or re.search("[:=]", before)):
        cure = "To multiply, write `*` between the two."
    elif found == "->" and "->" in before:
        cure = "Write each flow on a line of its own."
    shown = found if found.isprintable() else ascii(found)
    return InputError(f"`{shown[:40]}` cannot stand here", line.place(offset, len(found)), cure)


@dataclass(frozen=True)
class Reader:
    """A reader of one line's Lark trees. Nothing is simplified, so `0/0` and a mistyped name stay to be found."""

    line: Line
    time_of: Callable[[date, Place], float] | None = None
    from_file: Callable[[str, list[str], Place], Expr] | None = None

    def place(self, node: Node) -> Place:
        tokens = _tokens(node)
        first, last = tokens[0].start_pos or 0, (tokens[-1].start_pos or 0) + len(tokens[-1])
        return self.line.place(first, last - first)

    def name(self, node: Node) -> str:
        """The name that `node` declares, which may not be reserved."""
        if isinstance(node, Tree) and node.data != "reference":
            raise InputError("a plain name must stand here", self.place(node), _FORMS)
        token: Node = node.children[0] if isinstance(node, Tree) else node
        if token.type != "NAME":
            raise InputError("a name must stand here", self.place(node), _FORMS)
        if token in RESERVED:
            raise InputError(f"`{token}` is taken by the language", self.place(node), "Choose another name.")
        return self._spelled(node) if isinstance(node, Tree) else str(token)

    def loops(self, node: Tree) -> tuple[Loop, ...]:
        children: list[Node] = node.children
        named = [(self.name(loop.children[0]), loop) for loop in children]
        return tuple(Loop(name, str(loop.children[1] or name), self.place(loop)) for name, loop in named)

    def _spelled(self, reference: Node) -> str:
        name, index = reference.children
        return join_name(name, indices_in(index)) if index else str(name)

    def stretch(self, offset: int = 0, end: int | None = None) -> Expr:
        """The expression that fills the line from `offset` to `end`."""
        code = within_limits(self.line).code[offset:end]
        return self.expression(_parse(self.line, f"@={' ' * offset}{code}", 2).children[0])

    def expression(self, node: Node, depth: int = 0) -> Expr:
        """The Lark tree `node` as an expression."""
        if depth > MOST_DEPTH:
            raise InputError(f"this is nested more than {MOST_DEPTH} deep", self.line.place())
        if isinstance(node, Token):
            return self._literal(node)
        if node.data == "reference":
            return self._reference(node)
        if node.data == "call":
            return self._call(node, depth)
        if node.data == "signed":
            operand = self.expression(node.children[1], depth + 1)
            return Call("neg", (operand,)) if node.children[0] == "-" else operand
        if node.data in ("power", "test", "all"):
            op = {"power": "^", "test": "or", "all": "and"}[node.data]
            return Call(op, tuple([self.expression(child, depth + 1) for child in node.children]))
        operands = [self.expression(child, depth + 1) for child in node.children[::2]]
        signs = [str(sign) for sign in node.children[1::2]]
        if node.data == "comparison":
            pairs = tuple(Call(sign, (operands[i], operands[i + 1])) for i, sign in enumerate(signs))
            return pairs[0] if len(pairs) == 1 else Call("and", pairs)
        inverse = {"-": "neg", "/": "inv"}
        rest = [Call(inverse[s], (x,)) if s in inverse else x for s, x in zip(signs, operands[1:], strict=True)]
        return Call("+" if node.data == "sum" else "*", (operands[0], *rest))

    def _literal(self, token: Token) -> Expr:
        place = self.place(token)
        if token.type == "STRING":
            return Call("label", (Name(str(token), place),))
        if token.type == "DATE":
            if self.time_of is None:
                raise InputError("a date cannot stand here", place)
            return number(self.time_of(calendar_date(token, place), place))
        mantissa, _, exponent = token.lower().partition("e")
        if len(mantissa) > 400 or len(exponent) > 5 or not -324 < Decimal(token).adjusted() < 308:
            raise InputError("this number is out of range", place, "Sizes run from 1e-323 to 1e307.")
        return Number(Fraction(Decimal(token)))

    def _reference(self, node: Tree) -> Expr:
        name = self._spelled(node)
        if name in FUNCTIONS:
            raise InputError(f"`{name}` is a function", self.place(node), f"Give it an argument: `{name}(...)`.")
        return Call("pi") if name in ("pi", "π") else Name(name, self.place(node))

    def _call(self, node: Tree, depth: int) -> Expr:
        parts: list[Node] = node.children
        head, *children, tail = parts
        name, place, loops = self._spelled(head), self.place(head), self.loops(tail)
        quoted = [str(child)[1:-1] for child in children if isinstance(child, Token) and child.type == "STRING"]
        if name in ("series", "table", "links") and quoted and not loops:
            if self.from_file is None or len(quoted) < len(children):
                raise InputError(f"`{name}` stands in a model's text, and takes only words in quotes", place)
            return self.from_file(name, quoted, self.place(node))
        args = tuple([self.expression(child, depth + 1 + len(loops)) for child in children])
        if loops or (name == "sum" and args not in ((ZERO,), (TIME,))):
            return _summed(name, args, loops, place)
        if (operator := OPERATORS.get(name)) and operator.keyword:
            fewest, most = operator.arity
            if fewest <= len(args) <= most and (name in FUNCTIONS or args != (ZERO,)):  # `floor(0)` is a starting value
                return Call(name, args)
            if name in FUNCTIONS or len(args) > 1:
                wanted = f"{fewest} {'arguments' if fewest > 1 else 'argument'}{' or more' if most > fewest else ''}"
                raise InputError(f"`{name}` takes {wanted}, not {len(args)}", place)
        if args == (ZERO,):
            return Name(start_name(name), place)
        if args == (TIME,) and name not in RESERVED:
            return Name(name, place)
        match args:
            case (Call(op="+", args=(first, Call(op="neg") as second, *rest)),) if first == TIME:
                return Call("lag", (Name(name, place), add(*map(negate, (second, *rest)))))
        if name == "integral":
            raise InputError("an integral needs its age", place, "For example: `integral(I[a] for a)`.")
        hint = suggest(name, FUNCTIONS) if nearest(name, FUNCTIONS) else f"To multiply, write `{name}*(...)`."
        cure = "Write `log`, the natural logarithm." if name == "ln" else hint
        raise UnknownFunctionError(f"`{name}` is not a function", place, cure)


def _summed(word: str, args: tuple[Expr, ...], loops: tuple[Loop, ...], place: Place) -> Expr:
    """`sum(body, variable, domain)` for each loop, or `sum(name)` for a whole family."""
    if word not in ("sum", "integral"):
        raise InputError("`for` belongs in `sum` or `integral`", loops[0].place)
    if len(args) > 1 or not (loops or isinstance(args[0], Name)):
        raise InputError(f"`{word}` takes one expression and a `for`", place, "For example: `sum(I[b] for b in age)`.")
    body = args[0]
    for loop in reversed(loops):
        body = Call(word, (body, Name(loop.variable, loop.place), Name(loop.domain, loop.place)))
    return body if loops else Call(word, args)


def calendar_date(text: str, place: Place) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"`{text[:40]}` is not a date", place, "Write it as year-month-day: 2020-03-15.") from None
