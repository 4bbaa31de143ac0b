"""Symbolic differentiation in forward mode, by the rules in `OPERATORS`."""

from collections.abc import Mapping

from kermack.expressions.algebra import add, call, multiply, number
from kermack.expressions.nodes import DELAYS, ONE, ZERO, Call, Expr, Name, Weighted
from kermack.expressions.operators import OPERATORS


def derivative(expr: Expr, tangents: Mapping[str, Expr]) -> Expr:
    """The directional derivative of `expr`, given the derivative of each name in `tangents`. Jumps count as flat."""
    if not any(name in tangents for name in expr.names):
        return ZERO
    if isinstance(expr, Name):
        return tangents[expr.name]
    changes = [derivative(arg, tangents) for arg in expr.args]
    if isinstance(expr, Weighted):
        moving = [(weight, change) for weight, change in zip(expr.weights, changes, strict=True) if change != ZERO]
        if len(moving) > 2:
            return Weighted(expr.weights, tuple(changes))
        return add(*(multiply(number(weight), change) for weight, change in moving))
    if not isinstance(expr, Call):
        return ZERO
    if expr.op == "+":
        return add(*changes)
    if expr.op == "if":
        return call("if", expr.args[0], *changes[1:])
    if expr.op in DELAYS:
        return Call(expr.op, (changes[0], expr.args[1])) if changes[0] != ZERO else ZERO
    if (rule := OPERATORS[expr.op].derivative) is None:
        return ZERO
    return add(*(multiply(rule(expr, expr.args[i], i), change) for i, change in enumerate(changes) if change != ZERO))


def gradient(name: str, definitions: Mapping[str, Expr]) -> tuple[dict[str, Expr], dict[str, Expr]]:
    """The derivatives of `definitions`, which are in topological order, with respect to `name`.

    Returns the tangents to give to `derivative`, and the new definitions `d(x)/d(name)` that they refer to.
    """
    tangents: dict[str, Expr] = {name: ONE}
    helpers: dict[str, Expr] = {}
    for defined, expr in definitions.items():
        if defined != name and (tangent := derivative(expr, tangents)) != ZERO:
            helpers[f"d({defined})/d({name})"] = tangent
            tangents[defined] = Name(f"d({defined})/d({name})")
    return tangents, helpers
