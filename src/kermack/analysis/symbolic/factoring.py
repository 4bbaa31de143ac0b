"""Rational expressions in lowest terms, factored, and written short.

SymPy's `factor` and `cancel` slow down sharply with the number of symbols, so the work is done in `polynomials`.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import fmpq

from kermack.analysis.symbolic.budget import NoFormula, spend
from kermack.analysis.symbolic.polynomials import Polynomial, Product, factorisation, generators, product_of, sum_of
from kermack.arrays import Floats

_MOST_TERMS_TO_GROUP = 80
_STEPS_TO_WRITE = 12  # a generator or exponent in SymPy, which stands also for what SymPy then does with it

Evaluator = Callable[[sp.Expr], float]  # gives any expression as a number
_Atoms = tuple[sp.Expr, ...]  # what the generators of a ring stand for


@lru_cache(4096)
def factored(expr: sp.Expr) -> sp.Expr:
    """An expression as a product of powers of expanded sums. Roots, exponentials and the like count as symbols."""
    atoms, (size, powers) = _as_product(expr)
    spend(_STEPS_TO_WRITE * sum(factor.size for factor in powers))
    return sp.Mul(_rational(size), *(_expanded(factor, atoms) ** power for factor, power in powers.items()))


def factors(product: sp.Expr) -> Iterator[tuple[sp.Expr, int]]:
    """The bases of a product, each with its integer exponent."""
    for part in sp.Mul.make_args(product):
        yield (part.base, int(part.exp)) if part.is_Pow and part.exp.is_Integer else (part, 1)


def is_rational(expr: sp.Expr) -> bool:
    """Whether every power in an expression has an integer exponent."""
    return all(power.exp.is_Integer for power in expr.atoms(sp.Pow))


@lru_cache(1 << 14)
def length(expr: sp.Basic) -> int:
    """The number of symbols, numbers and functions in an expression: the measure of how short a formula is."""
    if expr.is_Atom:
        return 1
    signs = int((expr.is_Mul or expr.is_Pow) and any(arg is sp.S.NegativeOne for arg in expr.args))
    return sum(map(length, expr.args)) - signs + int(expr.is_Function)


def tidy(expr: sp.Expr, value: Evaluator) -> sp.Expr:
    """An expression factored for reading. Each sum has its terms grouped, and is negated if its `value` is negative."""
    if expr.is_Symbol or expr.is_Rational:
        return expr
    atoms, product = _as_product(expr)
    numbers = np.array([value(atom) for atom in atoms], float)

    def written(product: Product) -> sp.Expr:
        size, parts = product[0], []
        for factor, power in product[1].items():
            spend(_STEPS_TO_WRITE * factor.size)
            if len(factor) > 1 and _number(factor, numbers) < 0:
                factor, size = Polynomial(-factor.poly), -size if power % 2 else size
            parts.append(grouped(factor) ** power)
        return sp.Mul(_rational(size), *parts)

    def grouped(total: Polynomial) -> sp.Expr:
        pair = _best_split(total)
        return _expanded(total, atoms) if pair is None else written(pair[0]) + written(pair[1])

    return written(product)


def evident_sign(expr: sp.Expr) -> int | None:
    """1 if an expression's factors show it to be >= 0, -1 if <= 0, 0 if it is zero, and else None."""
    atoms, (size, powers) = _as_product(expr)
    if all(atom.is_Symbol and atom.is_nonnegative for atom in atoms):  # the signs of the coefficients decide
        is_mixed = any(min(factor.poly.coeffs()) < 0 for factor, power in powers.items() if power % 2)
        return None if is_mixed else (size > 0) - (size < 0)
    sign, product = 1, factored(expr)
    if product == 0:
        return 0
    for base, power in factors(product):
        terms = sp.Add.make_args(base)
        if power % 2 and not all(term.is_nonnegative for term in terms):
            if not all(term.is_nonpositive for term in terms):
                return None
            sign = -sign
    return sign


def shortest(*forms: sp.Expr) -> sp.Expr:
    return min(forms, key=length)


def _rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


@lru_cache(4096)
def _expanded(total: Polynomial, atoms: _Atoms) -> sp.Expr:
    return sp.Add(*(sp.Mul(c, *(atoms[i] ** p if p > 1 else atoms[i] for i, p in powers)) for c, powers in total.terms))


def _number(total: Polynomial, numbers: Floats) -> float:
    with np.errstate(all="ignore"):
        return sum(float(c) * math.prod([numbers[i] ** p for i, p in powers]) for c, powers in total.terms)


@lru_cache(4096)
def _best_split(total: Polynomial) -> tuple[Product, Product] | None:
    """A sum split into the terms with some symbol and those without, if the parts factor into something shorter."""
    if not 2 < len(total) <= _MOST_TERMS_TO_GROUP:
        return None
    poly = total.poly
    rests = dict.fromkeys(Polynomial(poly.subs({i: 0})) for i, degree in enumerate(poly.degrees()) if degree)
    pairs = [(factorisation(poly - rest.poly), factorisation(rest.poly)) for rest in rests if rest]
    costs = [sum(sum(factor.size for factor in powers) or 1 for _, powers in pair) for pair in pairs]
    return pairs[costs.index(min(costs))] if pairs and min(costs) < total.size else None


@lru_cache(4096)
def _as_product(expr: sp.Expr) -> tuple[_Atoms, Product]:
    """The generators of an expression's polynomial ring, and its factorisation in that ring."""
    atoms = tuple(sorted(_atoms(expr), key=_name))
    known: dict[sp.Expr, Product]
    known = {atom: (fmpq(1), {x: 1}) for atom, x in zip(atoms, generators(len(atoms)), strict=True)}
    return atoms, _product(expr, len(atoms), known)


@lru_cache(1024)
def _name(atom: sp.Expr) -> str:
    return atom.name if atom.is_Symbol else str(atom)


@lru_cache(1 << 14)
def _atoms(expr: sp.Expr) -> frozenset[sp.Expr]:
    """The subexpressions that are no sum, product, integer power or rational number."""
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return frozenset().union(*map(_atoms, expr.args))
    if expr.is_Rational:
        return frozenset()
    if expr in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise NoFormula("the algebra meets a division by zero")
    return frozenset([expr])


def _product(expr: sp.Expr, count: int, known: dict[sp.Expr, Product]) -> Product:
    """An expression as a product in `count` generators. `known` holds those, and gains each subexpression."""
    if (found := known.get(expr)) is not None:
        return found
    spend(4 * len(expr.args))
    if expr.is_Rational:
        found = fmpq(expr.p, expr.q), {}
    elif expr.is_Pow:
        (size, powers), exponent = _product(expr.base, count, known), int(expr.exp)
        if not size and exponent < 0:
            raise NoFormula("the algebra meets a division by zero")
        spend(abs(exponent) * size.height_bits())
        found = size**exponent, {factor: power * exponent for factor, power in powers.items()}
    else:
        parts = [_product(arg, count, known) for arg in expr.args]
        found = sum_of(parts, count) if expr.is_Add else product_of(parts)
    known[expr] = found
    return found
