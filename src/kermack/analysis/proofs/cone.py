"""Finds numbers, none negative, that make a sum of polynomials vanish.

Floating point only proposes which polynomials take part: a linear programme picks an edge of the cone of solutions.
The numbers are then solved for exactly, and the sum and the signs are checked exactly.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from sympy import QQ, ring

from kermack.analysis.proofs.constants import Constants
from kermack.analysis.proofs.laurent import NOUGHT, UNITY, Poly, powers, ratio, total, unit

Column = Mapping[Hashable, Poly]
"""A polynomial in the state, as the constant coefficient of each monomial."""


@dataclass
class Cone:
    """The `columns`, with their constants at the values `point`."""

    columns: Sequence[Column]
    costs: Sequence[float]
    constants: Constants
    point: Sequence[float]

    def __post_init__(self) -> None:
        rows: dict[Hashable, int] = {}
        entries = [
            (value, rows.setdefault(row, len(rows)), j)
            for j, column in enumerate(self.columns)
            for row, poly in column.items()
            if (value := poly.rounded_at(self.point))
        ]
        values, i, j = np.array(entries).reshape(-1, 3).T
        self._matrix = _balanced(values, i.astype(int), j.astype(int), (len(rows), len(self.columns)))

    def support(self, wanted: Collection[int]) -> list[int] | None:
        """The columns of the cheapest solution in which one of the `wanted` takes part."""
        count = len(self.columns)
        matrix = sparse.vstack([self._matrix, sparse.csr_array([np.isin(np.arange(count), list(wanted)) * 1.0])])
        right = np.arange(matrix.shape[0]) == matrix.shape[0] - 1
        tolerances = {"primal_feasibility_tolerance": 1e-10, "maxiter": 5000}
        found = linprog(self.costs, A_eq=matrix, b_eq=right * 1.0, method="highs-ds", options=tolerances)
        return np.flatnonzero(found.x > 1e-11 * found.x.max()).tolist() if found.status == 0 else None

    def edge(self, support: Sequence[int]) -> dict[int, Poly] | None:
        """Exact and positive numbers for these columns."""
        sizes = null_vector({j: self.columns[j] for j in support}, self.constants, self.point)
        if sizes is None:
            return None
        noted = len(self.constants.conditions)
        if all(self.constants.sign(size) == 1 for size in sizes.values()):
            return sizes
        del self.constants.conditions[noted:]
        return None

    def solve(self, wanted: Collection[int]) -> dict[int, Poly] | None:
        support = self.support(wanted)
        return None if support is None else self.edge(support)


def _balanced(values: Any, i: Any, j: Any, shape: tuple[int, int]) -> Any:
    """Rows and columns scaled so that the entries are near 1, which changes no sign in a solution."""
    logs = np.log(abs(values))
    for _ in range(12):
        for index, count in ((i, shape[0]), (j, shape[1])):
            logs -= (np.bincount(index, logs, count) / np.maximum(np.bincount(index, minlength=count), 1))[index]
    return sparse.csr_array((np.sign(values) * np.exp(logs), (i, j)), shape=shape)


def null_vector(columns: Mapping[int, Column], constants: Constants, point: Sequence[float]) -> dict[int, Poly] | None:
    """The multiples of the columns that add up to exactly nothing, if they are unique but for a common factor."""
    given: dict[Hashable, dict[int, Poly]] = {}
    for j, column in columns.items():
        for name, poly in column.items():
            given.setdefault(name, {})[j] = poly
    rows = [_without_zeros(row, constants, point) for row in given.values()]
    pivots: list[tuple[int, dict[int, Poly]]] = []
    while len(pivots) < len(columns) - 1 and (rows := [row for row in rows if row]):
        position, j = _pivot(rows)
        pivot = rows.pop(position)
        pivots.append((j, pivot))
        rows = [_without_zeros(_eliminated(row, pivot, j), constants, point) if j in row else row for row in rows]
    if len(free := columns.keys() - {j for j, _ in pivots}) != 1:
        return None
    sizes = dict.fromkeys(free, UNITY)
    for j, row in reversed(pivots):
        rest = constants.tidy(-total(entry * sizes[k] for k, entry in row.items() if k != j))
        if len(row[j]) == 1:
            sizes[j] = rest * row[j] ** -1
        else:
            sizes = _lowest_terms({k: size * row[j] for k, size in sizes.items()} | {j: rest})
    if not all(constants.is_zero(total(entry * sizes[j] for j, entry in row.items())) for row in given.values()):
        return None
    sign = UNITY if sizes[min(sizes)].at(point) > 0 else -UNITY
    return {j: constants.tidy(sizes[j] * sign) for j in sorted(sizes) if sizes[j]}


def _without_zeros(row: Mapping[int, Poly], constants: Constants, point: Sequence[float]) -> dict[int, Poly]:
    return {j: constants.tidy(entry) for j, entry in row.items() if entry.rounded_at(point)}


def _pivot(rows: Sequence[Mapping[int, Poly]]) -> tuple[int, int]:
    """Where elimination makes the fewest new entries, and no sum is divided by."""
    counts: dict[int, int] = {}
    for row in rows:
        for j in row:
            counts[j] = counts.get(j, 0) + 1
    choices = [
        ((len(row) - 1) * (counts[j] - 1), len(entry), sum(map(len, row.values())), position, j)
        for position, row in enumerate(rows)
        for j, entry in row.items()
    ]
    return min(choices)[-2:]


def _eliminated(row: Mapping[int, Poly], pivot: Mapping[int, Poly], j: int) -> dict[int, Poly]:
    mine, theirs = (UNITY, row[j] * pivot[j] ** -1) if len(pivot[j]) == 1 else (pivot[j], row[j])
    return {k: row.get(k, NOUGHT) * mine - pivot.get(k, NOUGHT) * theirs for k in (row.keys() | pivot.keys()) - {j}}


def _lowest_terms(sizes: Mapping[int, Poly]) -> dict[int, Poly]:
    """Without a common factor, whose sign might not be evident."""
    if any(len(size) == 1 for size in sizes.values()):
        return dict(sizes)
    contents = {j: size.content for j, size in sizes.items()}
    shifted = {j: size.shifted(-contents[j]) for j, size in sizes.items()}
    symbols = sorted(set().union(*(size.symbols for size in shifted.values())))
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
