"""Expressions as numbers, for one set of values or arrays of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.expressions.nodes import Call, Expr, Lookup, Name, Number, Weighted
from kermack.expressions.operators import OPERATORS

Values = Mapping[str, Any]


def evaluate(expr: Expr, values: Values) -> Any:
    """The value of `expr`, given a number or an array for each name.

    0/0 gives NaN, not an exception. A delayed term is given its present value, as in a steady state.
    """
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
        args.append(values["t"])
    return OPERATORS[expr.op].function(*args)
