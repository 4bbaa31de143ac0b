"""Derivatives and expansion of SymPy expressions, within the budget."""

import math
from functools import lru_cache

import sympy as sp

from kermack.analysis.symbolic.budget import spend

_STEPS_PER_FACTOR = 10


@lru_cache(4096)
def derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative that `expr.diff(x)` gives, without SymPy's costly preparations at every node."""
    if x not in _symbols(expr):
        return sp.S.Zero
    if expr.is_Symbol:
        return sp.S.One
    args = expr.args
    spend(_STEPS_PER_FACTOR * len(args))
    if expr.is_Add:
        return sp.Add(*(derivative(term, x) for term in args))
    if expr.is_Mul:
        varying = [i for i, factor in enumerate(args) if x in _symbols(factor)]
        spend(_STEPS_PER_FACTOR * len(args) * len(varying))
        return sp.Add(*(sp.Mul(*args[:i], derivative(args[i], x), *args[i + 1 :]) for i in varying))
    if expr.is_Pow and x not in _symbols(expr.exp):
        return expr * (derivative(expr.base, x) * expr.exp / expr.base)
    return expr.diff(x)


def multiplied_out(expr: sp.Expr, powers: bool = False) -> sp.Expr:
    """An expression with its products of sums expanded, and with `powers` all else too, as `sympy.expand` does."""
    spend(_STEPS_PER_FACTOR * _expanded_size(expr, powers)[1])
    return sp.expand(expr) if powers else sp.expand_mul(expr)


@lru_cache(4096)
def _symbols(expr: sp.Basic) -> frozenset[sp.Symbol]:
    return frozenset([expr]) if expr.is_Symbol else frozenset().union(*map(_symbols, expr.args))


@lru_cache(4096)
def _expanded_size(expr: sp.Basic, powers: bool) -> tuple[int, int]:
    """Bounds on the number of terms of an expression that is multiplied out, and on the symbols written in it."""
    if not expr.args:
        return 1, 1
    counts, sizes = zip(*(_expanded_size(arg, powers) for arg in expr.args), strict=True)
    if expr.is_Mul:
        terms = math.prod(counts)
        return terms, sum(terms // count * size for count, size in zip(counts, sizes, strict=True))
    if powers and expr.is_Pow and expr.exp.is_Rational and abs(expr.exp) > 1:
        terms = math.comb(counts[0] - 1 + int(abs(expr.exp)), counts[0] - 1)
        return terms if expr.exp > 0 else 1, terms * sizes[0]
    return sum(counts) if expr.is_Add else 1, sum(sizes)
