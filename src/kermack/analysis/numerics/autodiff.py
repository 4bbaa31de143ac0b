"""Forward-mode automatic differentiation over NumPy arrays. Like operations of equal depth are done in one call."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from kermack.arrays import Floats, Indices
from kermack.expressions import TIME, Call, Expr, Lookup, Name, Number, Weighted, evaluate
from kermack.expressions.operators import OPERATORS

_MOST_DENSE = 150_000  # nodes times variables, above which derivatives are gathered by sparse products
_MOST_AT_ONCE = 250_000  # numbers in a pass over the tape, so that it stays in the cache
_Partials = Callable[..., tuple[Any, ...]]  # the partial derivatives, from an operation's result and its arguments


def _power_partials(y: Floats, a: Floats, b: Floats) -> tuple[Any, ...]:
    return np.where(b == 0, 0, b * a ** (b - 1)), np.where(a > 0, y * np.log(a), 0)


# The operations that `OPERATORS` cannot supply: those of several arguments, and those that `hold_divisors` alters.
_RULES: dict[str, tuple[Callable[..., Any], _Partials]] = {
    "*": (np.multiply, lambda y, a, b: (b, a)),
    "/": (np.divide, lambda y, a, b: (1 / b, -y / b)),
    "inv": (np.reciprocal, lambda y, a: (-y * y,)),
    "^": (np.power, _power_partials),
    "min": (np.minimum, lambda y, a, b: (1.0 * (a <= b), 1.0 * (a > b))),
    "max": (np.maximum, lambda y, a, b: (1.0 * (a >= b), 1.0 * (a < b))),
    "if": (np.where, lambda y, test, a, b: (np.zeros_like(y), 1.0 * (test != 0), 1.0 * (test == 0))),
}


def _rule(op: str | Lookup) -> tuple[Callable[..., Any], _Partials | None]:
    """An operation on arrays, and its partial derivatives. A step function has none: its jumps count as flat."""
    if isinstance(op, Lookup):
        return lambda x: np.take(op.values, np.searchsorted(op.knots, x, side="right") - 1, mode="clip"), None
    if op in _RULES:
        return _RULES[op]
    derivative = OPERATORS[op].numeric_derivative
    return OPERATORS[op].function, (lambda y, a: (derivative(y, a),)) if derivative else None


@dataclass(frozen=True)
class _Layer:
    """One vectorised step of a tape: sums, as the rows of `weights`, or else one operation on the nodes `args`."""

    nodes: Indices
    weights: Any = None
    args: tuple[Indices, ...] = ()
    value: Any = None  # this and `partials` come from `_rule`
    partials: Any = None


class Tape:
    """The computational graph of `outputs` as functions of `variables`. Other undefined names are its `constants`."""

    def __init__(self, outputs: Sequence[Expr], variables: Sequence[str], definitions: Mapping[str, Expr]) -> None:
        self.width = len(variables)
        self.constants: dict[str, int] = {}
        self._numbers: dict[int, float] = {}
        self._depths = [0] * self.width
        self._nodes: dict[Any, int] = {Name(name): i for i, name in enumerate(variables)}
        self._pending: dict[tuple[int, Any], list[tuple[int, tuple[int, ...], Any]]] = defaultdict(list)
        for name, expr in definitions.items():
            self._nodes[Name(name)] = self._node(expr)
        factors, nodes = np.array([self._output(expr) for expr in outputs]).reshape(-1, 2).T
        self._factors, self._outputs = factors[:, None], nodes.astype(np.intp)
        self.size = len(self._depths)
        self._layers = [self._layer(key[1], self._pending[key]) for key in sorted(self._pending, key=lambda k: k[0])]
        self._pending.clear()
        self._nodes.clear()

    def leaves(self, values: Mapping[str, Any]) -> Floats:
        """The nodes that hold numbers and constants, with a column for each set of values."""
        given = [values[name] for name in self.constants]
        leaves = np.zeros((self.size, max(map(np.size, given), default=1)))
        leaves[list(self._numbers)] = np.array(list(self._numbers.values()))[:, None]
        for node, value in zip(self.constants.values(), given, strict=True):
            leaves[node] = value
        return leaves

    def values(self, leaves: Floats, points: Floats) -> Floats:
        """The outputs at a stack of points, by point and output."""
        parts = self._parts(leaves, points, self.size + len(self._outputs))
        return np.concatenate([(self._factors * self._forward(*part)[self._outputs]).T for part in parts])

    def jacobian(self, leaves: Floats, points: Floats, mixing: Any, hold_divisors: bool = False) -> Floats:
        """The Jacobian of the sparse matrix `mixing` times the outputs, by point, row and variable."""
        if (cost := (self.size + len(self._outputs)) * self.width) > _MOST_DENSE:
            parts = self._parts(leaves, points, _MOST_AT_ONCE)
            return np.array([self.sparse_jacobian(*part, mixing, hold_divisors).toarray() for part in parts])
        layers = self._held if hold_divisors else self._layers
        with np.errstate(all="ignore"):
            parts = self._parts(leaves, points, cost)
            return np.concatenate([self._dense(layers, self._forward(*part), mixing) for part in parts])

    def sparse_jacobian(self, leaves: Floats, point: Floats, mixing: Any, hold_divisors: bool = False) -> Any:
        """The same at a stack of one point, by summing powers of the sparse matrix of local partial derivatives."""
        v, edges = self._forward(leaves, point)[:, 0], [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))]
        for layer in self._held if hold_divisors else self._layers:
            if not layer.args:
                weights = layer.weights
                edges.append((weights.data, np.repeat(layer.nodes, np.diff(weights.indptr)), weights.indices))
            elif layer.partials:
                with np.errstate(all="ignore"):
                    partials = layer.partials(v[layer.nodes], *[v[arg] for arg in layer.args])
                edges += [(outer, layer.nodes, arg) for outer, arg in zip(partials, layer.args, strict=True)]
        sizes, rows, columns = map(np.concatenate, zip(*edges, strict=True))
        step = sparse.csr_array((sizes, (rows, columns)), shape=(self.size, self.size))
        step.eliminate_zeros()
        count = len(self._outputs)
        reached = mixing @ sparse.csr_array(
            (self._factors[:, 0], self._outputs, np.arange(count + 1)), (count, self.size)
        )
        total = sparse.csr_array((mixing.shape[0], self.width))
        while reached.nnz:
            total, reached = total + reached[:, : self.width], reached @ step
        return total

    @cached_property
    def _held(self) -> list[_Layer]:
        return [_with_divisor_held(layer) for layer in self._layers]

    def _parts(self, leaves: Floats, points: Floats, cost: int) -> list[tuple[Floats, Floats]]:
        step, is_shared = max(1, _MOST_AT_ONCE // max(cost, 1)), leaves.shape[1] == 1
        parts = [slice(first, first + step) for first in range(0, max(len(points), 1), step)]
        return [(leaves if is_shared else leaves[:, part], points[part]) for part in parts]

    def _forward(self, leaves: Floats, points: Floats) -> Floats:
        v = np.empty((self.size, len(points)))
        v[:] = leaves
        v[: self.width] = points.T
        with np.errstate(all="ignore"):
            for layer in self._layers:
                v[layer.nodes] = layer.value(*[v[arg] for arg in layer.args]) if layer.args else layer.weights @ v
        return v

    def _dense(
        self, layers: list[_Layer], v: Floats, mixing: Any, chain: Callable[..., Floats] = np.multiply
    ) -> Floats:
        """The Jacobian by propagating dense tangents through the layers; again, with care, if it is not finite."""
        d = np.zeros((self.size, self.width, v.shape[1]))
        d.reshape(self.size * self.width, v.shape[1])[: self.width**2 : self.width + 1] = 1
        flat = d.reshape(self.size, -1)
        for layer in layers:
            if not layer.args:
                flat[layer.nodes] = layer.weights @ flat
            elif layer.partials:
                partials = layer.partials(v[layer.nodes], *[v[arg] for arg in layer.args])
                terms = (chain(s[:, None], d[arg]) for s, arg in zip(partials, layer.args, strict=True))
                d[layer.nodes] = reduce(np.add, terms)
        mixed = mixing @ (self._factors * flat[self._outputs])
        if chain is np.multiply and not np.isfinite(mixed).all():
            return self._dense(layers, v, mixing, _chain)
        return mixed.reshape(mixing.shape[0], *d.shape[1:]).transpose(2, 0, 1)

    def _output(self, expr: Expr) -> tuple[float, int]:
        """An output as a number times a node, so that the links of a table which leave one group share their node."""
        if isinstance(expr, Call) and expr.op == "*" and len(expr.args) > 1:
            factor, first, rest = expr.args[0], expr.args[1], expr.args[1:]
            if isinstance(factor, Number) and factor.value and not (isinstance(first, Call) and first.op == "inv"):
                if (node := self._nodes.get(rest)) is None:
                    node = self._nodes[rest] = reduce(self._times, rest[1:], self._node(first))
                return evaluate(factor, {}), node
        return 1.0, self._node(expr)

    def _node(self, expr: Expr) -> int:
        if (node := self._nodes.get(expr)) is None:
            node = self._nodes[expr] = self._record(expr)
        return node

    def _record(self, expr: Expr) -> int:
        match expr:
            case Name() | Number() | Call(op="pi" | "inf"):
                return self._leaf(expr)
            case Call(op="lag" | "echo"):
                return self._node(expr.args[0])
            case Call(op="*"):
                return reduce(self._times, expr.args[1:], self._node(expr.args[0]))
        args = tuple([self._node(arg) for arg in expr.args])
        match expr:
            case Weighted():
                return self._add("+", args, expr.weights)
            case Call(op="+" | "neg"):
                return self._add("+", args, (1.0 if expr.op == "+" else -1.0,) * len(args))
            case Call(op="min" | "max" | "and" | "or" as op):
                return reduce(lambda a, b: self._add(op, (a, b)), args)
            case Call(op="during"):
                return self._add("during", (*args, self._node(TIME)))
        return self._add(expr.op if isinstance(expr, Call) else expr, args)

    def _times(self, product: int, factor: Expr) -> int:
        if isinstance(factor, Call) and factor.op == "inv":
            return self._add("/", (product, self._node(factor.args[0])))
        return self._add("*", (product, self._node(factor)))

    def _leaf(self, expr: Expr) -> int:
        node = len(self._depths)
        self._depths.append(0)
        if isinstance(expr, Name):
            self.constants[expr.name] = node
        else:
            self._numbers[node] = evaluate(expr, {})
        return node

    def _add(self, op: Any, args: tuple[int, ...], weights: Any = None) -> int:
        node, depth = len(self._depths), 1 + max(map(self._depths.__getitem__, args), default=0)
        self._depths.append(depth)
        self._pending[depth, op].append((node, args, weights))
        return node

    def _layer(self, op: Any, entries: list[tuple[int, tuple[int, ...], Any]]) -> _Layer:
        nodes, args, weights = zip(*entries, strict=True)
        if op == "+":
            rows = np.repeat(np.arange(len(nodes)), [len(terms) for terms in args])
            matrix = sparse.csr_array((np.concatenate(weights), (rows, np.concatenate(args))), (len(nodes), self.size))
            matrix.eliminate_zeros()
            return _Layer(np.array(nodes), weights=matrix)
        value, partials = _rule(op)
        return _Layer(np.array(nodes), args=tuple(np.array(args).T), value=value, partials=partials)


def _with_divisor_held(layer: _Layer) -> _Layer:
    if layer.value is np.divide:
        return replace(layer, partials=lambda y, a, b: (1 / b, np.zeros_like(y)))
    return replace(layer, partials=None) if layer.value is np.reciprocal else layer


def _chain(outer: Floats, inner: Floats) -> Floats:
    """The chain rule, in which an infinite derivative, as of sqrt(I) at 0, touches only what it depends on."""
    return np.where((outer == 0) | (inner == 0), 0.0, outer * inner)
