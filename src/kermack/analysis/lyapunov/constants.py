"""The positive constants of a proof, the polynomial relations among them, and the signs that follow."""

import heapq
from collections import Counter
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np
import sympy as sp

from kermack.analysis.lyapunov.krawczyk import Box, enclose, interval_value
from kermack.analysis.lyapunov.laurent import Poly, PolyKey, powers, ratio, single, unit
from kermack.analysis.symbolic.budget import spend
from kermack.arrays import Floats, Indices

_REWRITINGS = 10
_POINTS = 6
_LONG = 6  # the most terms in a short relation, or in a condition that is worth stating


class Constants:
    """The parameters and steady values as positive symbols, with the relations that hold at the equilibrium.

    They are numbered from `first`; the symbols before it are the state's. Each has a SymPy form in `shown` and a float
    in `values`. With `allows_conditions`, a sign that is shown only at the model's own values is accepted, and recorded
    among the `conditions`.
    """

    def __init__(self, first: int, as_numbers: bool) -> None:
        self.first, self.as_numbers = first, as_numbers
        self.shown: list[sp.Expr] = [None] * first
        self.values: list[float] = [1.0] * first
        self.known: dict[int, Fraction] = {}
        self.relations: list[Poly] = []
        self._spans: list[frozenset[int]] = []  # the symbols in each relation
        self.determining: list[Poly] = []  # one equation for each symbol that is not `known`
        self.allows_conditions = False
        self.conditions: list[Poly] = []  # each is positive
        self._scaled_relations: set[PolyKey] = set()
        self._reduced: dict[PolyKey, Poly] = {}

    def add(self, shown: sp.Expr, value: Fraction | float) -> Poly:
        """A new symbol, as a polynomial. A Fraction is its exact value, and a float only an approximation."""
        if isinstance(value, Fraction):
            self.known[len(self.values)] = value
        self.__dict__.pop("box", None)
        self.shown.append(shown)
        self.values.append(float(value))
        return single(unit(len(self.values) - 1))

    def relate(self, relation: Poly) -> None:
        """Record that a polynomial in the constants is zero."""
        if relation and _scaled(relation) not in self._scaled_relations:
            self._scaled_relations.add(_scaled(relation))
            self.relations.append(relation)
            self._spans.append(relation.symbols)
            self._reduced.clear()
            self.__dict__.pop("_triangular_set", None)

    def sign(self, poly: Poly) -> int | None:
        """The sign of a polynomial wherever the relations and the `conditions` hold, or None if it is not shown.

        With `allows_conditions`, its sign at the model's own values may be returned, and added to the `conditions`.
        """
        if poly.evident_sign is None and self.is_zero(poly):
            return 0
        sign = poly.evident_sign or self.reduce(poly).evident_sign
        if sign is None and self.allows_conditions and (sign := self.sign_at_values(poly)):
            condition = self.reduce(poly if sign > 0 else -poly)
            if len(condition) > _LONG and not self.as_numbers:
                return None
            least = min(max(coeff, -coeff) for coeff in condition.values())
            if (condition := Poly().plus(condition, ratio(1, least), -condition.content)) not in self.conditions:
                self.conditions.append(condition)
        return sign or (None if poly else 0)

    def sign_at_values(self, poly: Poly) -> int | None:
        """The exact sign of a polynomial at the model's own values, or None if the enclosure does not decide it."""
        if poly.symbols <= self.known.keys():
            return int(np.sign(poly.at(self.known)))
        if self.box is None:
            return None
        low, high = interval_value(poly, self.box)
        return 1 if low > 0 else -1 if high < 0 else 0 if low == high else None

    @cached_property
    def box(self) -> Box | None:
        """A rigorous enclosure of every constant at the model's own values, if one is found."""
        return enclose(self.determining, self.known, {s: self.values[s] for s in range(self.first, len(self.values))})

    def reduce(self, poly: Poly) -> Poly:
        """An equal polynomial modulo the relations, with terms of one sign if possible, and then with few terms.

        It is found by a short best-first search.
        """
        if len(poly) < 2:
            return poly
        if poly.key not in self._reduced:
            best, waiting, seen = poly, [(_complexity(poly), 0, poly)], {poly.key}
            for step in range(_REWRITINGS):
                if not waiting or len(best) < 2 or (step and best.evident_sign and waiting[0][2] is not best):
                    break
                for rewritten in self._rewritings(heapq.heappop(waiting)[2]):
                    if (key := rewritten.key) not in seen:
                        seen.add(key)
                        heapq.heappush(waiting, (_complexity(rewritten), len(seen), rewritten))
                if waiting and waiting[0][0] < _complexity(best):
                    best = waiting[0][2]
            self._reduced[poly.key] = best
        return self._reduced[poly.key]

    def _rewritings(self, poly: Poly) -> list[Poly]:
        """The polynomials that result from cancelling a term of `poly` by a multiple of one relation.

        Where the relation or the polynomial is long, only multiples that meet several of its terms are tried.
        """
        if _scaled(poly) in self._scaled_relations:
            return [Poly()]
        found, symbols = [], poly.symbols
        for relation, span in zip(self.relations, self._spans, strict=True):
            if len(symbols & span) < (1 if len(relation) <= _LONG else 0.6 * len(span)):
                continue
            spend(1 + len(poly) * len(relation) // 4)
            fewest = 1 if max(len(relation), len(poly) - 2) <= _LONG else max(2, len(relation) // 2)
            for shift, count in Counter([monomial - other for monomial in poly for other in relation]).items():
                if count >= fewest:
                    met = [other for other in relation if other + shift in poly]
                    if count > 1 or len(relation) == 2 or _shares(shift + met[0], met[0]):
                        coeffs = {(poly[other + shift], relation[other]) for other in met}
                        found += [poly.plus(relation, scale, shift) for scale in {ratio(-a, b) for a, b in coeffs}]
        return found

    def is_zero(self, poly: Poly) -> bool:
        """Whether the relations are shown to make a polynomial zero.

        A nonzero value in floating point rules it out at once, but only exact reduction confirms it.
        """
        if poly.rounded_at(self.values):
            return False
        return not self.reduce(poly) or not _pseudo_remainder(poly, self._triangular_set)

    @cached_property
    def _triangular_set(self) -> list[tuple[int, Poly]]:
        """The relations as a triangular set, each with a main symbol whose leading coefficient is never zero."""
        chain: list[tuple[int, Poly]] = []
        for relation in sorted(self.relations, key=len):
            relation = _pseudo_remainder(relation, chain)
            relation = relation.shifted(-relation.content)
            choices = []
            for symbol in relation.symbols:
                degree, leading = max(relation.by_power(symbol).items(), key=lambda item: item[0])
                if leading.evident_sign:
                    elsewhere = len([span for span in self._spans if symbol in span])
                    choices.append((degree, len(leading), elsewhere, symbol))
            if choices:
                chain.append((min(choices)[-1], relation))
        return chain

    def points(self) -> list[list[float]]:
        """The values of the constants at which to search: generic ones, or the model's own with `allows_conditions`."""
        found = filter(None, map(self._random_point, range(0 if self.allows_conditions else 3 * _POINTS)))
        return list(islice(found, _POINTS)) or [self.values]

    def _random_point(self, seed: int) -> list[float] | None:
        """Generic values of modest size that satisfy the relations, by Gauss-Newton steps in logarithms; or None."""
        logs = np.random.default_rng(seed).normal(0, 1.2 if seed else 0.4, len(self.values))
        logs[: self.first] = 0
        sides = [[_side(relation, sign, len(logs)) for sign in (1, -1)] for relation in self.relations]
        if any(not len(coeffs) for pair in sides for coeffs, _ in pair):
            return None
        for _ in range(40):
            residuals, jacobian = np.zeros(len(sides)), np.zeros((len(sides), len(logs)))
            for row, pair in enumerate(sides):
                for sign, (coeffs, exponents) in zip((1, -1), pair, strict=True):
                    terms = coeffs * np.exp(exponents @ logs)
                    residuals[row] += sign * np.log(terms.sum())
                    jacobian[row] += sign * terms @ exponents / terms.sum()
            if abs(residuals).max(initial=0) < 1e-14:
                return np.exp(logs).tolist() if abs(logs).max() < 6 else None
            step = np.linalg.lstsq(jacobian, residuals, rcond=1e-9)[0]
            logs -= step / max(1, abs(step).max())
        return None


def _side(relation: Poly, sign: int, count: int) -> tuple[Floats, Indices]:
    """The absolute coefficients and the exponents of a relation's terms of one sign."""
    terms = [(abs(float(coeff)), powers(monomial)) for monomial, coeff in relation.items() if coeff * sign > 0]
    exponents = [[each.get(symbol, 0) for symbol in range(count)] for _, each in terms]
    return np.array([coeff for coeff, _ in terms]), np.array(exponents)


def _scaled(poly: Poly) -> PolyKey:
    """A key that is the same for all multiples of a polynomial by a single term."""
    lead = min(poly)
    return Poly().plus(poly, ratio(1, poly[lead]), -lead).key


def _shares(monomial: int, other: int) -> bool:
    """Whether half the symbols of `other`, or more, are in `monomial`."""
    return 2 * len(powers(monomial).keys() & powers(other).keys()) >= len(powers(other))


def _complexity(poly: Poly) -> tuple[int, ...]:
    """The cost that `reduce` lowers: first the terms of the rarer sign, then all terms, symbols and factors."""
    positive = len([coeff for coeff in poly.values() if coeff > 0])
    return min(positive, len(poly) - positive), len(poly), len(poly.symbols), sum(map(len, map(powers, poly)))


def _pseudo_remainder(poly: Poly, chain: list[tuple[int, Poly]]) -> Poly:
    """The remainder after pseudo-division by each relation of a triangular set.

    It is zero only if `poly` is zero wherever the relations are.
    """
    for symbol, relation in chain:
        parts = relation.by_power(symbol)
        degree = max(parts)
        poly = poly.shifted(-poly.content)
        while (top := max(span := poly.by_power(symbol), default=0)) >= degree:
            poly = (poly * parts[degree]).plus(relation * span[top], -1, (top - degree) * unit(symbol))
    return poly
