"""Rational expressions in lowest terms, factored, and written short.

SymPy's `factor` and `cancel` slow down sharply with the number of symbols. Nearly every polynomial in an epidemic model
is linear in some parameter, so its factors can be found by trial division with those of one coefficient.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

import numpy as np
import sympy as sp
from sympy.external.gmpy import MPQ
from sympy.polys.rings import PolyElement, PolyRing

from kermack.analysis.symbolic.budget import NoFormula

_MOST_PRODUCTS = 60_000  # of terms, in one multiplication: a single step that no budget could cut short
_MOST_TERMS_TO_GROUP = 80

Evaluator = Callable[[sp.Expr], float]  # gives any expression as a number
_Product = tuple[MPQ, dict[PolyElement, int]]  # a rational constant, and the exponent of each factor


@lru_cache(4096)
def factored(expr: sp.Expr) -> sp.Expr:
    """An expression as a product of powers of expanded sums. Roots, exponentials and the like count as symbols."""
    atoms, (size, powers) = _factorisation(expr)
    return sp.Mul(sp.QQ.to_sympy(size), *(factor.as_expr(*atoms) ** power for factor, power in powers.items()))


def factors(product: sp.Expr) -> Iterator[tuple[sp.Expr, int]]:
    """The bases of a product, each with its integer exponent."""
    for part in sp.Mul.make_args(product):
        yield (part.base, int(part.exp)) if part.is_Pow and part.exp.is_Integer else (part, 1)


def is_rational(expr: sp.Expr) -> bool:
    """Whether every power in an expression has an integer exponent."""
    return all(power.exp.is_Integer for power in expr.atoms(sp.Pow))


def length(expr: sp.Basic) -> int:
    """The number of symbols, numbers and functions in an expression: the measure of how short a formula is."""
    if expr.is_Atom:
        return 1
    signs = int((expr.is_Mul or expr.is_Pow) and sp.S.NegativeOne in expr.args)
    return sum(map(length, expr.args)) - signs + int(expr.is_Function)


def tidy(expr: sp.Expr, value: Evaluator) -> sp.Expr:
    """An expression factored for reading. Each sum has its terms grouped, and is negated if its `value` is negative."""
    atoms, product = _factorisation(expr)
    numbers = [value(atom) for atom in atoms]

    def written(product: _Product) -> sp.Expr:
        size, parts = product[0], []
        for factor, power in product[1].items():
            if len(factor) > 1 and _number(factor, numbers) < 0:
                factor, size = -factor, -size if power % 2 else size
            parts.append(grouped(factor) ** power)
        return sp.Mul(sp.QQ.to_sympy(size), *parts)

    def grouped(total: PolyElement) -> sp.Expr:
        pair = _best_split(total)
        return total.as_expr(*atoms) if pair is None else written(_factors(pair[0])) + written(_factors(pair[1]))

    return written(product)


def shortest(*forms: sp.Expr) -> sp.Expr:
    return min(forms, key=length)


@lru_cache(4096)
def _factorisation(expr: sp.Expr) -> tuple[list[sp.Expr], _Product]:
    """The generators of an expression's polynomial ring, and its factorisation in that ring."""
    atoms = sorted(set(_atoms(expr)), key=lambda atom: atom.name if atom.is_Symbol else str(atom))
    ring = _ring(len(atoms))
    return atoms, _product(expr, ring, dict(zip(atoms, ring.gens, strict=True)))


def _number(poly: PolyElement, numbers: list[float]) -> float:
    with np.errstate(all="ignore"):
        return float(np.array([float(c) for c in poly.values()]) @ np.power(numbers, list(poly)).prod(1))


def _best_split(total: PolyElement) -> tuple[PolyElement, PolyElement] | None:
    """A sum split into the terms with some symbol and those without, if the parts factor into something shorter."""
    if not 2 < len(total) <= _MOST_TERMS_TO_GROUP:
        return None
    splits = dict.fromkeys(tuple(term for term in total.items() if term[0][i]) for i in range(total.ring.ngens))
    pairs = [(total.new(some), total - total.new(some)) for some in splits if 0 < len(some) < len(total)]
    costs = [sum(_size(factor) for part in pair for factor in _factors(part)[1] or [part]) for pair in pairs]
    return pairs[costs.index(min(costs))] if pairs and min(costs) < _size(total) else None


def _size(poly: PolyElement) -> int:
    return sum(sum(min(power, 2) for power in powers) or 1 for powers in poly)


def _atoms(expr: sp.Expr) -> Iterator[sp.Expr]:
    """The subexpressions that are no sum, product, integer power or rational number."""
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        for arg in expr.args:
            yield from _atoms(arg)
    elif expr in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise NoFormula("the algebra meets a division by zero")
    elif not expr.is_Rational:
        yield expr


@cache
def _ring(count: int) -> PolyRing:
    return PolyRing([f"x{i}" for i in range(count)], sp.QQ)


def _product(expr: sp.Expr, ring: PolyRing, atoms: dict[sp.Expr, PolyElement]) -> _Product:
    if expr in atoms:
        return ring.domain.one, {atoms[expr]: 1}
    if expr.is_Rational:
        return ring.domain.from_sympy(expr), {}
    if expr.is_Pow:
        size, powers = _product(expr.base, ring, atoms)
        if not size and expr.exp < 0:
            raise NoFormula("the algebra meets a division by zero")
        return size ** int(expr.exp), {factor: power * int(expr.exp) for factor, power in powers.items()}
    parts = [_product(arg, ring, atoms) for arg in expr.args]
    return _sum(parts, ring) if expr.is_Add else _times(parts, ring)


def _times(parts: list[_Product], ring: PolyRing) -> _Product:
    size, powers = ring.domain.one, Counter[PolyElement]()
    for part in parts:
        size *= part[0]
        powers.update(part[1])
    return size, {factor: power for factor, power in powers.items() if power and size}


def _sum(parts: list[_Product], ring: PolyRing) -> _Product:
    """The factorisation of a sum of products. Common factors are taken out before the rest is expanded."""
    parts = [part for part in parts if part[0]]
    every = dict.fromkeys(factor for _, powers in parts for factor in powers)
    common = {factor: min(powers.get(factor, 0) for _, powers in parts) for factor in every}
    total = ring.zero
    for size, powers in parts:
        term = ring.ground_new(size)
        for factor, least in common.items():
            for _ in range(powers.get(factor, 0) - least):
                if len(term) * len(factor) > _MOST_PRODUCTS:
                    raise NoFormula("the algebra grew too long")
                term *= factor
        total += term
    return _times([(ring.domain.one, common), _factors(total)], ring)


@lru_cache(4096)
def _factors(poly: PolyElement) -> _Product:
    """The factorisation of a polynomial, which may be incomplete where it is large and linear in no symbol.

    Each factor is primitive, with a positive leading coefficient.
    """
    ring = poly.ring
    if poly.is_ground:
        return poly.LC, {}
    lowest = tuple(map(min, zip(*poly, strict=True)))
    size = poly.content() * (1 if poly.LC > 0 else -1)
    poly = poly.new([(ring.monomial_ldiv(powers, lowest), c / size) for powers, c in poly.items()])
    found = Counter({ring.gens[i]: power for i, power in enumerate(lowest) if power})
    if poly.is_ground:
        return size, found
    highest = list(map(max, zip(*poly, strict=True)))
    # What divides every coefficient of a symbol divides the shortest of them.
    degree, columns = min(filter(None, highest)), list(zip(*poly, strict=True))
    choices = (
        (columns[i].count(k), i, k) for i, power in enumerate(highest) if power == degree for k in set(columns[i])
    )
    _, i, k = min(choices)
    coefficient = poly.new([((*powers[:i], 0, *powers[i + 1 :]), c) for powers, c in poly.items() if powers[i] == k])
    for factor in _factors(coefficient)[1]:
        while len(factor) > 1 and not (division := poly.div(factor))[1]:
            poly = division[0]
            found[factor] += 1
    if degree == 1 or len(poly) > 12 or sum(map(bool, highest)) > 5:
        return size, found + Counter([poly])
    unit, rest = poly.factor_list()
    return size * unit, found + Counter(dict(rest))
