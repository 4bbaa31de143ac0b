"""Whether compartments stay non-negative: none may fall while it is empty and the others are not negative.

That is shown by interval arithmetic at the model's values, or else refuted by an example.
"""

import math
from collections import defaultdict
from functools import reduce

import numpy as np

from kermack.analysis.numerics.vector_field import VectorField
from kermack.expressions import Call, Expr, Lookup, Name, Number, Weighted, evaluate
from kermack.expressions.operators import OPERATORS
from kermack.model import Model

Interval = tuple[float, float]

_ANY: Interval = (-math.inf, math.inf)
_COUNT: Interval = (0.0, math.inf)


def stays_non_negative(model: Model, field: VectorField) -> tuple[bool | None, str]:
    """Whether no compartment can go negative (None if neither shown nor refuted), and why.

    `field` is that of the model's ODE equivalent.
    """
    # Ageing and fixed stays take out only those who are there, by their construction.
    built = model.ageing | {stay.flow for stay in model.stays}
    terms: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for i, flow in enumerate(model.flows):
        for name, sign in ((flow.source, -1), (flow.target, 1)):
            if name and name not in model.signed and i not in built:
                terms[name].append((i, sign))
    shared, doubtful = _Bounds(model), []
    for name, own in terms.items():
        for bounds in (_Bounds(model, name, shared), _Bounds(model, name)):
            if sum(_times((sign, sign), bounds.of(model.flows[i].rate))[0] for i, sign in own) >= 0:
                break
        else:
            doubtful.append(name)
    if not doubtful:
        return True, "no compartment can fall while it is empty"
    for name in doubtful[:20]:
        if (culprit := _draining_flow(field, name, terms[name])) is not None:
            how = "goes on" if model.flows[culprit].source == name else "can be negative"
            return False, f"`{model.flows[culprit]}` {how} when `{name}` is empty"
    doubt = f"the sign of the change in `{doubtful[0]}` when it is empty is not evident"
    return None, f"{doubt}, though no example is negative"


def _draining_flow(field: VectorField, name: str, terms: list[tuple[int, int]]) -> int | None:
    """A flow that takes the compartment below zero, in a state with no more people than the start."""
    times = np.resize(np.concatenate([field.switches[:100], np.linspace(0, field.model.until, 41)]), 200)
    states = field.samples(len(times))
    states[:, field.index[name]] = 0
    sizes = np.array([field.population_sizes(state) for state in states])
    states *= np.minimum(1, field.scale / np.where(sizes > 0, sizes, 1))
    flows = VectorField(field.model, field.varied, times).flows(states)
    changes = np.column_stack([sign * flows[:, i] for i, sign in terms])
    falling = changes[changes.sum(1) < -1e-12 * abs(changes).sum(1)]
    return terms[falling[0].argmin()][0] if len(falling) else None


class _Bounds:
    """Interval bounds on expressions over the non-negative states in which the compartment `empty` is 0.

    What does not name it is looked up in `shared`, if given: wider bounds, but found once.
    """

    def __init__(self, model: Model, empty: str = "", shared: "_Bounds | None" = None) -> None:
        self.model, self.empty, self.shared = model, empty, shared
        self.known: dict[Expr, Interval] = {}

    def of(self, expr: Expr) -> Interval:
        if self.shared and self.empty not in expr.names:
            return self.shared.of(expr)
        if expr not in self.known:
            with np.errstate(all="ignore"):
                low, high = map(float, self._bound(expr))
            self.known[expr] = (low, high) if low <= high else _ANY
        return self.known[expr]

    def _bound(self, expr: Expr) -> Interval:
        values = self.model.values
        match expr:
            case Number() | Call(op="pi" | "inf"):
                return (evaluate(expr, values),) * 2
            case Name(name=name) if name in self.model.definitions:
                return self.of(self.model.definitions[name])
            case Name(name=name) if name in values:
                return (values[name],) * 2
            case Name(name=name):
                return (0, 0) if name == self.empty else _ANY if name in self.model.signed else _COUNT
            case Lookup():
                return min(expr.values), max(expr.values)
            case Weighted():
                return _sum([_times((w, w), self.of(arg)) for w, arg in zip(expr.weights, expr.args, strict=True)])
            case Call(op="lag" | "echo"):
                return _hull((0, 0), _Bounds(self.model).of(expr.args[0]))
        assert isinstance(expr, Call)
        return _combined(expr.op, [self.of(arg) for arg in expr.args])


def _combined(op: str, parts: list[Interval]) -> Interval:
    """The interval extension of an operator, given the bounds of its arguments."""
    low, high = parts[0]
    match op:
        case "+":
            return _sum(parts)
        case "*":
            return reduce(_times, parts)
        case "neg":
            return -high, -low
        case "inv" if low >= 0 or high < 0:
            return np.divide(1, high), np.divide(1, low + 0.0)
        case "^" if low >= 0:
            corners = [np.power(base, power) for base in (low, high) for power in parts[1]]
            return min(corners), max(corners)
        case "^" if parts[1][0] == parts[1][1] and parts[1][0] % 2 == 0:
            return _COUNT
        case "abs":
            return max(low, -high, 0), max(-low, high)
        case "min" | "max":
            pick = min if op == "min" else max
            return pick(part[0] for part in parts), pick(part[1] for part in parts)
        case "if":
            return _hull(*parts[1:])
    operator = OPERATORS[op]
    is_increasing = operator.arity == (1, 1) and operator.monotonicity == "increasing"
    return (operator.function(low), operator.function(high)) if is_increasing else operator.range


def _sum(parts: list[Interval]) -> Interval:
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _times(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _hull(a: Interval, b: Interval) -> Interval:
    return min(a[0], b[0]), max(a[1], b[1])
