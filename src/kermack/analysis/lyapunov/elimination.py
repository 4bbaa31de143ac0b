"""Exact linear algebra with polynomial entries, between which the equilibrium's relations hold."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sympy import QQ, ZZ, ring
from sympy.polys.matrices import DomainMatrix

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.laurent import NOUGHT, UNITY, Poly, powers, ratio, total, unit

Column = Mapping[Any, Poly]
"""A polynomial in the state, as the constant coefficient of each monomial."""

_MOST_TERMS = 24  # in a weight: a longer formula would help nobody, and its common factors are slow to find


def null_vector(columns: Mapping[int, Column], constants: Constants, point: Sequence[float]) -> dict[int, Poly] | None:
    """The multiples of the columns that add up to exactly nothing, if they are unique but for a common factor."""
    given: dict[Any, dict[int, Poly]] = {}
    for j, column in columns.items():
        for name, poly in column.items():
            given.setdefault(name, {})[j] = poly
    if not any(entry.keys() - {0} for row in given.values() for entry in row.values()):
        return _in_numbers(list(given.values()), sorted(columns))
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
    sizes = dict.fromkeys(free, UNITY)
    for j, row in reversed(pivots):
        rest = _shortened(-total(entry * sizes[k] for k, entry in row.items() if k != j), constants)
        if len(row[j]) == 1:
            sizes[j] = rest * row[j] ** -1
        else:
            sizes = {k: size * row[j] for k, size in sizes.items()} | {j: rest}
            if max(map(len, sizes.values())) > 2 * _MOST_TERMS:
                return None
            sizes = _lowest_terms(sizes)
    if not all(constants.is_zero(total(entry * sizes[j] for j, entry in row.items())) for row in given.values()):
        return None
    sign = UNITY if sizes[min(sizes)].at(point) > 0 else -UNITY
    return {j: sizes[j] * sign for j in sorted(sizes) if sizes[j]}


def _in_numbers(rows: Sequence[Mapping[int, Poly]], columns: Sequence[int]) -> dict[int, Poly] | None:
    whole = {}
    for i, row in enumerate(rows):
        sizes = {n: row[j][0] for n, j in enumerate(columns) if row.get(j)}
        common = math.lcm(*[size.denominator for size in sizes.values()])
        if sizes:
            whole[i] = {n: ZZ(size.numerator * (common // size.denominator)) for n, size in sizes.items()}
    null = DomainMatrix(whole, (len(rows), len(columns)), ZZ).nullspace().to_list()
    if len(null) != 1:
        return None
    vector = list(map(int, null[0]))
    common = math.gcd(*vector) * (1 if next(filter(None, vector)) > 0 else -1)
    return {j: Poly({0: size // common}) for j, size in zip(columns, vector, strict=True) if size}


def _without_zeros(row: Mapping[int, Poly], constants: Constants, point: Sequence[float]) -> dict[int, Poly]:
    return {j: _shortened(entry, constants) for j, entry in row.items() if entry.rounded_at(point)}


def _shortened(poly: Poly, constants: Constants) -> Poly:
    """As a single term if it is one. Any other rewriting would hide common factors."""
    return tidied if len(poly) <= 4 and len(tidied := constants.tidy(poly)) == 1 else poly


def _pivot(rows: Sequence[Mapping[int, Poly]]) -> tuple[int, int]:
    """In the simplest row. The long ones tend to follow from the others and the relations."""
    counts: dict[int, int] = {}
    for row in rows:
        for j in row:
            counts[j] = counts.get(j, 0) + 1
    choices = [
        (counts[j] > 1, sum(map(len, row.values())), len(entry), counts[j], position, j)
        for position, row in enumerate(rows)
        for j, entry in row.items()
    ]
    return min(choices)[-2:]


def _eliminated(row: Mapping[int, Poly], pivot: Mapping[int, Poly], j: int) -> dict[int, Poly]:
    mine, theirs = (UNITY, row[j] * pivot[j] ** -1) if len(pivot[j]) == 1 else (pivot[j], row[j])
    return {k: row.get(k, NOUGHT) * mine - pivot.get(k, NOUGHT) * theirs for k in (row.keys() | pivot.keys()) - {j}}


def _lowest_terms(sizes: Mapping[int, Poly]) -> dict[int, Poly]:
    """Without a common factor, whose sign might not be evident."""
    if any(len(size) <= 1 for size in sizes.values()):
        return dict(sizes)
    contents = {j: size.content for j, size in sizes.items()}
    shifted = {j: size.shifted(-contents[j]) for j, size in sizes.items()}
    symbols = sorted(set().union(*(size.symbols for size in shifted.values())))
    if max(p for size in shifted.values() for m in size for p in (0, *powers(m).values())) > 4 or len(symbols) > 12:
        return dict(sizes)
    polynomials = ring([f"x{symbol}" for symbol in symbols], QQ)[0]
    converted = {
        j: polynomials(
            {tuple(powers(m).get(s, 0) for s in symbols): QQ(c.numerator, c.denominator) for m, c in size.items()}
        )
        for j, size in shifted.items()
    }
    common = polynomials.zero
    for each in sorted(converted.values(), key=len):
        common = common.gcd(each)
        if len(common) == 1:
            return dict(sizes)
    return {
        j: Poly(
            {
                contents[j] + sum(p * unit(s) for s, p in zip(symbols, m, strict=True)): ratio(
                    int(c.numerator), int(c.denominator)
                )
                for m, c in each.exquo(common).items()
            }
        )
        for j, each in converted.items()
    }
