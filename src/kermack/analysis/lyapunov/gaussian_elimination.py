"""Null vectors by exact Gaussian elimination, of matrices whose entries are polynomials in the constants.

The arithmetic is modulo the relations that hold at the equilibrium.
"""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx
from sympy import ZZ
from sympy.polys.matrices import DomainMatrix

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.laurent import ONE, ZERO, Poly, powers, ratio, total, unit
from kermack.analysis.symbolic.budget import spend

Column = Mapping[Any, Poly]
"""A polynomial in the state, as the constant coefficient of each monomial."""

_MOST_TERMS = 24  # in a weight: a longer formula would help nobody, and its common factors are slow to find


def null_vector(columns: Mapping[int, Column], constants: Constants, point: Sequence[float]) -> dict[int, Poly] | None:
    """The nonzero coefficients with which the columns add up to zero, if they are unique up to a factor.

    Entries that vanish at `point`, a value for each constant, are taken as zero, and the result is then verified
    exactly. The first coefficient is positive at `point`.
    """
    given: dict[Any, dict[int, Poly]] = {}
    for j, column in columns.items():
        for name, poly in column.items():
            given.setdefault(name, {})[j] = poly
    if not any(entry.keys() - {0} for row in given.values() for entry in row.values()):
        return _rational_null_vector(list(given.values()), sorted(columns))
    rows = [_without_zeros(row, constants, point) for row in given.values()]
    pivots: list[tuple[int, dict[int, Poly]]] = []
    while len(pivots) < len(columns) - 1 and (rows := [row for row in rows if row]):
        if max(len(entry) for row in rows for entry in row.values()) > _MOST_TERMS:
            return None
        position, j = _pivot(rows)
        pivot = rows.pop(position)
        pivots.append((j, pivot))
        rows = [_without_zeros(_eliminated(row, pivot, j), constants, point) if j in row else row for row in rows]
    if len(free := columns.keys() - {j for j, _ in pivots}) != 1:
        return None
    coeffs = dict.fromkeys(free, ONE)
    for j, row in reversed(pivots):
        rest = _shortened(-total(entry * coeffs[k] for k, entry in row.items() if k != j), constants)
        if len(row[j]) == 1:
            coeffs[j] = rest * row[j] ** -1
        else:
            coeffs = {k: coeff * row[j] for k, coeff in coeffs.items()} | {j: rest}
            if max(map(len, coeffs.values())) > 2 * _MOST_TERMS:
                return None
            coeffs = _lowest_terms(coeffs)
    if not all(constants.is_zero(total(entry * coeffs[j] for j, entry in row.items())) for row in given.values()):
        return None
    sign = ONE if coeffs[min(coeffs)].at(point) > 0 else -ONE
    return {j: coeffs[j] * sign for j in sorted(coeffs) if coeffs[j]}


def _rational_null_vector(rows: Sequence[Mapping[int, Poly]], columns: Sequence[int]) -> dict[int, Poly] | None:
    """The primitive integer null vector of a matrix of rational numbers, if its nullity is 1."""
    spend(len(rows) * len(columns))
    whole = {}
    for i, row in enumerate(rows):
        coeffs = {n: row[j][0] for n, j in enumerate(columns) if row.get(j)}
        common = math.lcm(*[coeff.denominator for coeff in coeffs.values()])
        if coeffs:
            whole[i] = {n: ZZ(coeff.numerator * (common // coeff.denominator)) for n, coeff in coeffs.items()}
    null = DomainMatrix(whole, (len(rows), len(columns)), ZZ).nullspace().to_list()
    if len(null) != 1:
        return None
    vector = list(map(int, null[0]))
    common = math.gcd(*vector) * (1 if next(filter(None, vector)) > 0 else -1)
    return {j: Poly({0: coeff // common}) for j, coeff in zip(columns, vector, strict=True) if coeff}


def _without_zeros(row: Mapping[int, Poly], constants: Constants, point: Sequence[float]) -> dict[int, Poly]:
    return {j: _shortened(entry, constants) for j, entry in row.items() if entry.rounded_at(point)}


def _shortened(poly: Poly, constants: Constants) -> Poly:
    """A polynomial as a single term, if the relations make it one. Any other rewriting would hide common factors."""
    return reduced if len(poly) <= 4 and len(reduced := constants.reduce(poly)) == 1 else poly


def _pivot(rows: Sequence[Mapping[int, Poly]]) -> tuple[int, int]:
    """The row and column of the next pivot: one that is alone in its column, or else one in the simplest row.

    Long rows are left to the last, since they tend to follow from the others and the relations.
    """
    columns = [j for row in rows for j in row]
    counts = {j: columns.count(j) for j in set(columns)}
    choices = [
        (counts[j] > 1, sum(map(len, row.values())), len(entry), counts[j], position, j)
        for position, row in enumerate(rows)
        for j, entry in row.items()
    ]
    return min(choices)[-2:]


def _eliminated(row: Mapping[int, Poly], pivot: Mapping[int, Poly], j: int) -> dict[int, Poly]:
    """A row with column j eliminated by the `pivot` row, fraction-free unless the pivot is a single term."""
    mine, theirs = (ONE, row[j] * pivot[j] ** -1) if len(pivot[j]) == 1 else (pivot[j], row[j])
    return {k: row.get(k, ZERO) * mine - pivot.get(k, ZERO) * theirs for k in (row.keys() | pivot.keys()) - {j}}


def _lowest_terms(coeffs: Mapping[int, Poly]) -> dict[int, Poly]:
    """A vector divided by the gcd of its entries, since a common factor could hide their signs.

    A vector with many symbols or high powers is left alone.
    """
    if any(len(coeff) <= 1 for coeff in coeffs.values()):
        return dict(coeffs)
    contents = {j: coeff.content for j, coeff in coeffs.items()}
    shifted = {j: coeff.shifted(-contents[j]) for j, coeff in coeffs.items()}
    symbols = sorted(set().union(*(coeff.symbols for coeff in shifted.values())))
    if max(p for coeff in shifted.values() for m in coeff for p in (0, *powers(m).values())) > 4 or len(symbols) > 12:
        return dict(coeffs)
    polynomials = fmpq_mpoly_ctx.get(("x", len(symbols)), "lex")
    converted = {}
    for j, poly in shifted.items():
        spend(10 * len(poly))
        terms = {tuple(powers(m).get(s, 0) for s in symbols): fmpq(*c.as_integer_ratio()) for m, c in poly.items()}
        converted[j] = polynomials.from_dict(terms)
    common = polynomials.constant(0)
    for each in sorted(converted.values(), key=len):
        common = common.gcd(each)
        if len(common) == 1:
            return dict(coeffs)
    units, reduced = [unit(symbol) for symbol in symbols], {j: Poly() for j in converted}
    for j, each in converted.items():
        for exponents, c in (each / common).terms():
            reduced[j][contents[j] + sum(map(mul, map(int, exponents), units))] = ratio(
                int(c.numerator), int(c.denominator)
            )
    return reduced
