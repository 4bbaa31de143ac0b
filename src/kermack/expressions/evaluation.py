"""Expressions as numbers, for one set of values or arrays of them."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from kermack.expressions.nodes import Call, Expr, Lookup, Name, Number, Weighted

Values = Mapping[str, Any]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms[1:], terms[0]),
    "neg": lambda x: -x,
    "inv": lambda x: np.divide(1.0, x),
    "^": np.float_power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "cosh": np.cosh,
    "abs": np.abs,
    "floor": np.floor,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "and": lambda *args: reduce(np.logical_and, args) * 1.0,
    "or": lambda *args: reduce(np.logical_or, args) * 1.0,
    "<": lambda a, b: (a < b) * 1.0,
    "<=": lambda a, b: (a <= b) * 1.0,
    ">": lambda a, b: (a > b) * 1.0,
    ">=": lambda a, b: (a >= b) * 1.0,
    "if": lambda test, a, b: np.multiply(np.where(test, a, b), 1.0),
    "pi": lambda: np.pi,
    "inf": lambda: np.inf,
    "lag": lambda now, _: now,
    "echo": lambda now, _: now,
}


def evaluate(expr: Expr, values: Values) -> Any:
    """0/0 gives NaN, not an exception. A delayed term is given its present value, as in a steady state."""
    if not expr.args:
        return _evaluate(expr, values)
    with np.errstate(all="ignore"):
        return _evaluate(expr, values)


def _evaluate(expr: Expr, values: Values) -> Any:
    if isinstance(expr, Name):
        return values[expr.name]
    if isinstance(expr, Number):
        return float(expr.value)
    if isinstance(expr, Call) and expr.op == "*":
        product: Any = 1.0
        for factor in expr.args:
            if isinstance(factor, Call) and factor.op == "inv":
                product = np.divide(product, _evaluate(factor.args[0], values))
            else:
                product = product * _evaluate(factor, values)
        return product
    args = [_evaluate(arg, values) for arg in expr.args]
    if isinstance(expr, Weighted):
        return sum(weight * term for weight, term in zip(expr.weights, args, strict=True))
    if isinstance(expr, Lookup):
        return np.take(expr.values, np.searchsorted(expr.knots, args[0], side="right") - 1, mode="clip")
    assert isinstance(expr, Call)
    if expr.op == "during":
        return ((args[0] <= values["t"]) & (values["t"] < args[1])) * 1.0
    return _OPERATIONS[expr.op](*args)
