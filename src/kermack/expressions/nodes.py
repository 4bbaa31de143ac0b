"""The five kinds of node in an expression tree. They are immutable, and equal when they read the same."""

from collections.abc import Iterator
from fractions import Fraction
from operator import attrgetter
from typing import Any

from kermack.errors import Place

COMPARISONS = ("<", "<=", ">", ">=")
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}  # each comparison, with its sides swapped
DELAYS = ("lag", "echo")

_NO_NAMES: frozenset[str] = frozenset()
_hash_of, _names_of = attrgetter("_hash"), attrgetter("names")


class Expr:
    """A node of an expression tree. `args` are its children, and `names` every name at or below it."""

    __slots__ = ("_hash", "_key", "args", "names")
    args: tuple["Expr", ...]
    names: frozenset[str]

    def __init__(self, key: tuple[Any, ...], args: tuple["Expr", ...] = (), head: Any = None) -> None:
        """`key` holds the arguments that make the node. `head` is hashed in its place, along with `args`."""
        # Large models make nodes by the million, so nothing here calls back into Python.
        self._key, self.args = key, args
        self._hash = hash((key if head is None else head, *map(_hash_of, args)))
        named = list(filter(None, map(_names_of, args)))
        self.names = named[0] if len(named) == 1 else _NO_NAMES.union(*named)

    def with_args(self, args: tuple["Expr", ...]) -> "Expr":
        """The same node over other children, without simplifying."""
        return self

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Expr) and self._hash == other._hash and self._key == other._key)

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of strings differ between processes, so a node is built anew.
        return type(self), self._key

    def __repr__(self) -> str:
        """As the language writes it. That is exact for a name or a number, but leaves out the rows of a table."""
        from kermack.expressions.printing import to_text

        return f"<Expr {to_text(self)}>"

    def sort_key(self) -> tuple[Any, ...]:
        """A key that orders expressions by their structure, alike in every process."""
        return type(self).__name__, repr(self._key[0]), [arg.sort_key() for arg in self.args]


class Number(Expr):
    """An exact number."""

    __slots__ = ("value",)

    def __init__(self, value: Fraction) -> None:
        super().__init__((value,), (), value.as_integer_ratio())
        self.value = value


class Name(Expr):
    """A compartment, parameter or definition; `t`; or a starting value, spelled `I(0)`."""

    __slots__ = ("name", "place")

    def __init__(self, name: str, place: Place | None = None) -> None:
        super().__init__((name,))
        self.name, self.place, self.names = name, place, frozenset((name,))


class Call(Expr):
    """An operator of `OPERATORS` applied to its arguments.

    `+`, `*`, `min`, `max`, `and`, `or` take any number. `a - b` is `+(a, neg(b))` and `a / b` is `*(a, inv(b))`.
    `^`, `exp`, `log`, `sqrt`, `sin`, `cos`, `tanh`, `cosh`, `abs`, `pi()`, `inf()` and `if(test, a, b)` are as usual.
    Comparisons and `during(a, b)` are 1 or 0. `lag(X, tau)` is compartment X as it was tau ago, or its start before
    that; `echo(rate, tau)` is any expression as it was tau ago, or 0 before that.
    """

    __slots__ = ("op",)

    def __init__(self, op: str, args: tuple[Expr, ...] = ()) -> None:
        super().__init__((op, args), args, op)
        self.op = op
        if op == "during" or op in DELAYS:
            self.names = self.names | {"t"}

    def with_args(self, args: tuple[Expr, ...]) -> Expr:
        return Call(self.op, args)


class Weighted(Expr):
    """A row of a table of numbers times a vector of terms. The engine gathers such rows into a matrix product.

    The rows of a dense table share one tuple of terms. A sparse row has only the terms that it needs.
    """

    __slots__ = ("weights",)

    def __init__(self, weights: tuple[float, ...], terms: tuple[Expr, ...]) -> None:
        super().__init__((weights, terms), terms, weights)
        self.weights = weights

    def with_args(self, args: tuple[Expr, ...]) -> Expr:
        return Weighted(self.weights, args)


class Lookup(Expr):
    """A step function: the value at the last of the rising `knots` not after the argument, or else the first."""

    __slots__ = ("knots", "values")

    def __init__(self, knots: tuple[float, ...], values: tuple[float, ...], argument: Expr) -> None:
        super().__init__((knots, values, argument), (argument,))
        self.knots, self.values = knots, values

    def with_args(self, args: tuple[Expr, ...]) -> Expr:
        return Lookup(self.knots, self.values, args[0])


ZERO, ONE, TIME, INFINITY = Number(Fraction(0)), Number(Fraction(1)), Name("t"), Call("inf")


def is_step(node: Expr) -> bool:
    """Whether the node is a step function of its arguments: a comparison, a floor or a table."""
    return isinstance(node, Lookup) or (isinstance(node, Call) and node.op in (*COMPARISONS, "floor"))


def summands(expr: Expr) -> tuple[Expr, ...]:
    """The terms of a sum, or any other expression alone."""
    return expr.args if isinstance(expr, Call) and expr.op == "+" else (expr,)


def weight_and_term(expr: Expr) -> tuple[float, Expr]:
    """The signed number with which a product begins, and the rest of it: -2 and `a*b` for `-2*a*b`."""
    if isinstance(expr, Number):
        return float(expr.value), ONE
    if isinstance(expr, Call) and expr.op == "neg":
        weight, term = weight_and_term(expr.args[0])
        return -weight, term
    if isinstance(expr, Call) and expr.op == "*" and isinstance(first := expr.args[0], Number):
        return float(first.value), expr.args[1] if len(expr.args) == 2 else Call("*", expr.args[1:])
    return 1.0, expr


def has_delay(*exprs: Expr) -> bool:
    """Whether any of the expressions reads the past."""
    timed = [expr for expr in exprs if "t" in expr.names]
    return any(isinstance(node, Call) and node.op in DELAYS for node in walk(*timed))


def divisors(*exprs: Expr) -> list[Expr]:
    """What the expressions divide by, anywhere within them."""
    return [node.args[0] for node in walk(*exprs) if isinstance(node, Call) and node.op == "inv"]


def walk(*roots: Expr, seen: set[Expr | int] | None = None) -> Iterator[Expr]:
    """Every distinct node, parents first and left to right. Walks that share `seen` pass over each other's nodes.

    The rows of a matrix share one tuple of terms, which is known by its identity and gone through once.
    """
    seen = set() if seen is None else seen
    pending = list(reversed(roots))
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if node.args and id(node.args) not in seen:
                seen.add(id(node.args))
                pending.extend(reversed(node.args))
