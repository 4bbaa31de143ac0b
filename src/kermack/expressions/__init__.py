"""The expression trees that every layer shares. Light enough to simulate without importing SymPy."""
# ruff: noqa: F401

from kermack.expressions.algebra import add, call, divide, multiply, negate, number, rewrite, substitute, subtract
from kermack.expressions.differentiation import derivative, gradient
from kermack.expressions.evaluation import Values, evaluate
from kermack.expressions.nodes import (
    COMPARISONS,
    DELAYS,
    INFINITY,
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Lookup,
    Name,
    Number,
    Weighted,
    divisors,
    has_delay,
    summands,
    walk,
)
from kermack.expressions.printing import to_text
