"""The one table of operators: all that is known of each `Call.op` that can stand in a Model.

To add a function, add its row. `tests/expressions/test_operators.py` then names each back end that lacks it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Literal

import numpy as np

from kermack.expressions.algebra import call, divide, multiply, negate, number, subtract
from kermack.expressions.nodes import ONE, ZERO, Call, Expr

_REALS, _NON_NEGATIVE, _MANY = (-math.inf, math.inf), (0.0, math.inf), 1000


@dataclass(frozen=True)
class Operator:
    """One row of `OPERATORS`.

    `derivative(y, x, i)` is the partial derivative of the call `y` by `x`, its argument number `i`. It is None for a
    step function, whose jumps count as flat, and for `+`, `if` and the delays, which differentiation passes through.
    `numeric_derivative(y, x)` is the same rule on arrays, for a function of one argument.

    `monotonicity` holds in every argument, while all are within `domain`. An `even` function increases with |x|.

    `keyword` is None unless the language writes the operator as `f(x)`. A `contextual` name may also name a parameter,
    and a `reserved` one may not. A new function must be contextual, or it would break the models that use its name.
    """

    function: Callable[..., Any]  # on numbers or arrays
    derivative: Callable[[Call, Expr, int], Expr] | None = None
    numeric_derivative: Callable[[Any, Any], Any] | None = None
    arity: tuple[int, int] = (1, 1)  # the fewest and the most arguments that the language allows
    monotonicity: Literal["increasing", "decreasing", "even"] | None = None
    domain: tuple[float, float] = _REALS
    range: tuple[float, float] = _REALS
    is_smooth: bool = False  # without jumps or corners, wherever it is finite
    keyword: Literal["reserved", "contextual"] | None = "contextual"
    mathml: str = ""  # libSBML's `AST_` type, where one means just the same


def _power_derivative(y: Call, x: Expr, i: int) -> Expr:
    base, exponent = y.args
    if i == 0:
        return multiply(exponent, call("^", base, subtract(exponent, ONE)))
    return call("if", call(">", base, ZERO), multiply(y, call("log", base)), ZERO)


def _extremum(pick: np.ufunc, beats: str, mathml: str) -> Operator:
    """`min` or `max`. In a tie the earliest argument counts, so that the partial derivatives add up to one."""

    def derivative(y: Call, x: Expr, i: int) -> Expr:
        return multiply(*(call(beats if j < i else f"{beats}=", x, other) for j, other in enumerate(y.args) if j != i))

    return _increasing(lambda *xs: reduce(pick, xs), derivative, arity=(2, _MANY), keyword="reserved", mathml=mathml)


_increasing = partial(Operator, monotonicity="increasing")
_smooth = partial(Operator, is_smooth=True)
_arithmetic = partial(_smooth, keyword=None)
_reserved = partial(_smooth, keyword="reserved")  # not for a new function
_increasing_reserved = partial(_reserved, monotonicity="increasing")
_comparison = partial(Operator, arity=(2, 2), range=(0.0, 1.0), keyword=None)
_logical = partial(_increasing, arity=(2, _MANY), domain=_NON_NEGATIVE, range=(0.0, 1.0), keyword=None)

# The positional arguments are the function, its derivative as an expression, and its derivative on arrays.
OPERATORS: dict[str, Operator] = {
    "+": _arithmetic(lambda *xs: sum(xs[1:], xs[0]), arity=(2, _MANY), monotonicity="increasing", mathml="PLUS"),
    "*": _arithmetic(
        lambda *factors: math.prod(factors),
        lambda y, x, i: multiply(*y.args[:i], *y.args[i + 1 :]),
        arity=(2, _MANY),
        mathml="TIMES",
    ),
    "neg": _arithmetic(
        lambda x: -x, lambda y, x, i: negate(ONE), lambda y, x: -np.ones_like(x), monotonicity="decreasing"
    ),
    "inv": _arithmetic(lambda x: np.divide(1.0, x), lambda y, x, i: negate(multiply(y, y)), lambda y, x: -y * y),
    "^": _arithmetic(np.float_power, _power_derivative, arity=(2, 2), mathml="POWER"),
    "exp": _increasing_reserved(np.exp, lambda y, x, i: y, lambda y, x: y, range=_NON_NEGATIVE, mathml="FUNCTION_EXP"),
    "log": _increasing_reserved(
        np.log, lambda y, x, i: call("inv", x), lambda y, x: 1 / x, domain=_NON_NEGATIVE, mathml="FUNCTION_LN"
    ),
    "sqrt": _increasing_reserved(
        np.sqrt, lambda y, x, i: divide(number(0.5), y), lambda y, x: 0.5 / y, domain=_NON_NEGATIVE, range=_NON_NEGATIVE
    ),
    "sin": _reserved(
        np.sin, lambda y, x, i: call("cos", x), lambda y, x: np.cos(x), range=(-1.0, 1.0), mathml="FUNCTION_SIN"
    ),
    "cos": _reserved(
        np.cos,
        lambda y, x, i: negate(call("sin", x)),
        lambda y, x: -np.sin(x),
        range=(-1.0, 1.0),
        mathml="FUNCTION_COS",
    ),
    "tanh": _increasing_reserved(
        np.tanh,
        lambda y, x, i: subtract(ONE, multiply(y, y)),
        lambda y, x: 1 - y * y,
        range=(-1.0, 1.0),
        mathml="FUNCTION_TANH",
    ),
    "cosh": _reserved(
        np.cosh,
        lambda y, x, i: multiply(y, call("tanh", x)),
        lambda y, x: np.sinh(x),
        monotonicity="even",
        range=(1.0, math.inf),
        mathml="FUNCTION_COSH",
    ),
    "abs": Operator(
        np.abs,
        lambda y, x, i: call("if", call("<", x, ZERO), negate(ONE), ONE),
        lambda y, x: np.where(x < 0, -1.0, 1.0),
        monotonicity="even",
        range=_NON_NEGATIVE,
        keyword="reserved",
        mathml="FUNCTION_ABS",
    ),
    "floor": _increasing(np.floor, mathml="FUNCTION_FLOOR"),
    "min": _extremum(np.minimum, "<", "FUNCTION_MIN"),
    "max": _extremum(np.maximum, ">", "FUNCTION_MAX"),
    "and": _logical(lambda *args: reduce(np.logical_and, args) * 1.0, mathml="LOGICAL_AND"),
    "or": _logical(lambda *args: reduce(np.logical_or, args) * 1.0, mathml="LOGICAL_OR"),
    "<": _comparison(lambda a, b: (a < b) * 1.0, mathml="RELATIONAL_LT"),
    "<=": _comparison(lambda a, b: (a <= b) * 1.0, mathml="RELATIONAL_LEQ"),
    ">": _comparison(lambda a, b: (a > b) * 1.0, mathml="RELATIONAL_GT"),
    ">=": _comparison(lambda a, b: (a >= b) * 1.0, mathml="RELATIONAL_GEQ"),
    # Its function takes the time as a third argument.
    "during": _comparison(lambda first, last, t: ((first <= t) & (t < last)) * 1.0, keyword="reserved"),
    "if": Operator(lambda test, a, b: np.multiply(np.where(test, a, b), 1.0), arity=(3, 3)),
    "pi": _arithmetic(lambda: np.pi, arity=(0, 0), mathml="CONSTANT_PI"),
    "inf": Operator(lambda: np.inf, arity=(0, 0), keyword=None),
    # Without a history, a delayed term has its present value, as in a steady state.
    "lag": Operator(lambda now, _: now, arity=(2, 2), keyword=None),
    "echo": Operator(lambda now, _: now, arity=(2, 2), keyword=None),
}

AT_ZERO = {
    op: number(value)
    for op, row in OPERATORS.items()
    if row.keyword and row.derivative and row.arity == (1, 1)
    if (value := np.errstate(all="ignore")(row.function)(0.0)) in (0, 1)
}
"""The exact value at 0 of each function of one argument that has no jumps, and is 0 or 1 there."""
