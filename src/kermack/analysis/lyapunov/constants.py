"""The positive symbols in a proof, the equations that tie them together, and the signs that follow."""

import heapq
from collections import Counter
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from kermack.analysis.lyapunov.krawczyk import Box, enclose, sign_within
from kermack.analysis.lyapunov.laurent import Poly, powers, ratio, single, unit

_REWRITINGS = 10
_POINTS = 6
_LONG = 6  # terms in a relation, or in a condition that is worth stating


class Constants:
    """Symbols count from `first`; those before it are the state's. Every relation is zero at the equilibrium.

    Once `is_lenient`, a sign that holds only at the model's own values is accepted, and noted among the `conditions`.
    """

    def __init__(self, first: int, as_numbers: bool) -> None:
        self.first, self.as_numbers = first, as_numbers
        self.shown: list[Any] = [None] * first
        self.values: list[float] = [1.0] * first
        self.known: dict[int, Fraction] = {}
        self.relations: list[Poly] = []
        self._spans: list[set[int]] = []  # the symbols in each
        self.determining: list[Poly] = []  # one equation for each symbol that is not `known`
        self.is_lenient = False
        self.conditions: list[Poly] = []  # each is positive
        self._scaled_relations: set[Any] = set()
        self._tidied: dict[Any, Poly] = {}

    def add(self, shown: Any, value: Fraction | float) -> Poly:
        """A new symbol. A float is only near its true value."""
        if isinstance(value, Fraction):
            self.known[len(self.values)] = value
        self.__dict__.pop("box", None)
        self.shown.append(shown)
        self.values.append(float(value))
        return single(unit(len(self.values) - 1))

    def relate(self, relation: Poly) -> None:
        if relation and _scaled(relation) not in self._scaled_relations:
            self._scaled_relations.add(_scaled(relation))
            self.relations.append(relation)
            self._spans.append(relation.symbols)
            self._tidied.clear()
            self.__dict__.pop("_triangle", None)

    def sign(self, poly: Poly) -> int | None:
        if poly.evident_sign is None and self.is_zero(poly):
            return 0
        sign = poly.evident_sign or self.tidy(poly).evident_sign
        if sign is None and self.is_lenient and (sign := self.sign_here(poly)):
            condition = self.tidy(poly if sign > 0 else -poly)
            if len(condition) > _LONG and not self.as_numbers:
                return None
            least = min(max(size, -size) for size in condition.values())
            if (condition := Poly().plus(condition, ratio(1, least), -condition.content)) not in self.conditions:
                self.conditions.append(condition)
        return sign or (None if poly else 0)

    def sign_here(self, poly: Poly) -> int | None:
        """Exactly, at the model's own values."""
        if poly.symbols <= self.known.keys():
            return int(np.sign(poly.at(self.known)))
        return None if self.box is None else sign_within(poly, self.box)

    @cached_property
    def box(self) -> Box | None:
        return enclose(self.determining, self.known, {s: self.values[s] for s in range(self.first, len(self.values))})

    def tidy(self, poly: Poly) -> Poly:
        """The same value, in terms of one sign if a short search finds them, and then in as few as it can."""
        if len(poly) < 2:
            return poly
        if poly.key not in self._tidied:
            best, waiting, seen = poly, [(_untidiness(poly), 0, poly)], {poly.key}
            for step in range(_REWRITINGS):
                if not waiting or len(best) < 2 or (step and best.evident_sign and waiting[0][2] is not best):
                    break
                for rewritten in self._rewritings(heapq.heappop(waiting)[2]):
                    if (key := rewritten.key) not in seen:
                        seen.add(key)
                        heapq.heappush(waiting, (_untidiness(rewritten), len(seen), rewritten))
                if waiting and waiting[0][0] < _untidiness(best):
                    best = waiting[0][2]
            self._tidied[poly.key] = best
        return self._tidied[poly.key]

    def _rewritings(self, poly: Poly) -> list[Poly]:
        """Each takes away a multiple of a relation, which removes a term. A long one must remove many."""
        if _scaled(poly) in self._scaled_relations:
            return [Poly()]
        found, symbols = [], poly.symbols
        for relation, span in zip(self.relations, self._spans, strict=True):
            if len(symbols & span) < (1 if len(relation) <= _LONG else 0.6 * len(span)):
                continue
            fewest = 1 if max(len(relation), len(poly) - 2) <= _LONG else max(2, len(relation) // 2)
            for shift, count in Counter([monomial - other for monomial in poly for other in relation]).items():
                if count >= fewest:
                    met = [other for other in relation if other + shift in poly]
                    if count > 1 or len(relation) == 2 or _shares(shift + met[0], met[0]):
                        sizes = {(poly[other + shift], relation[other]) for other in met}
                        found += [poly.plus(relation, times, shift) for times in {ratio(-a, b) for a, b in sizes}]
        return found

    def is_zero(self, poly: Poly) -> bool:
        """Whether the relations make it zero. Floating point may say no, but never yes."""
        return not poly.rounded_at(self.values) and (not self.tidy(poly) or not _remainder(poly, self._triangle))

    @cached_property
    def _triangle(self) -> list[tuple[int, Poly]]:
        """The relations, each solved for one symbol whose leading coefficient is never zero."""
        triangle: list[tuple[int, Poly]] = []
        for relation in sorted(self.relations, key=len):
            relation = _remainder(relation, triangle)
            relation = relation.shifted(-relation.content)
            choices = []
            for symbol in relation.symbols:
                degree, leading = max(relation.by_power(symbol).items(), key=lambda item: item[0])
                if leading.evident_sign:
                    elsewhere = len([span for span in self._spans if symbol in span])
                    choices.append((degree, len(leading), elsewhere, symbol))
            if choices:
                triangle.append((min(choices)[-1], relation))
        return triangle

    def points(self) -> list[list[float]]:
        """Where to look for a proof: at the model's values if those are all that matter, and else far and wide."""
        typical = (point for seed in range(0 if self.is_lenient else 3 * _POINTS) if (point := self._typical(seed)))
        return list(islice(typical, _POINTS)) or [self.values]

    def _typical(self, seed: int) -> list[float] | None:
        """Values of modest size that satisfy the relations and have nothing else special about them."""
        logs = np.random.default_rng(seed).normal(0, 1.2 if seed else 0.4, len(self.values))
        logs[: self.first] = 0
        sides = [[_side(relation, sign, len(logs)) for sign in (1, -1)] for relation in self.relations]
        if any(not len(sizes) for pair in sides for sizes, _ in pair):
            return None
        for _ in range(40):
            gaps, slopes = np.zeros(len(sides)), np.zeros((len(sides), len(logs)))
            for row, pair in enumerate(sides):
                for sign, (sizes, exponents) in zip((1, -1), pair, strict=True):
                    terms = sizes * np.exp(exponents @ logs)
                    gaps[row] += sign * np.log(terms.sum())
                    slopes[row] += sign * terms @ exponents / terms.sum()
            if abs(gaps).max(initial=0) < 1e-14:
                return np.exp(logs).tolist() if abs(logs).max() < 6 else None
            step = np.linalg.lstsq(slopes, gaps, rcond=1e-9)[0]
            logs -= step / max(1, abs(step).max())
        return None


def _side(relation: Poly, sign: int, count: int) -> tuple[Any, Any]:
    terms = [(abs(float(size)), powers(monomial)) for monomial, size in relation.items() if size * sign > 0]
    exponents = [[each.get(symbol, 0) for symbol in range(count)] for _, each in terms]
    return np.array([size for size, _ in terms]), np.array(exponents)


def _scaled(poly: Poly) -> Any:
    """The same for all its multiples by a single term."""
    lead = min(poly)
    return Poly().plus(poly, ratio(1, poly[lead]), -lead).key


def _shares(monomial: int, other: int) -> bool:
    """Whether half the symbols of `other`, or more, are in `monomial`."""
    return 2 * len(powers(monomial).keys() & powers(other).keys()) >= len(powers(other))


def _untidiness(poly: Poly) -> tuple[int, ...]:
    positive = len([size for size in poly.values() if size > 0])
    return min(positive, len(poly) - positive), len(poly), len(poly.symbols), sum(map(len, map(powers, poly)))


def _remainder(poly: Poly, triangle: list[tuple[int, Poly]]) -> Poly:
    """Zero only if `poly` is zero wherever the relations are: pseudo-division by each in turn."""
    for symbol, relation in triangle:
        parts = relation.by_power(symbol)
        degree = max(parts)
        poly = poly.shifted(-poly.content)
        while (top := max(span := poly.by_power(symbol), default=0)) >= degree:
            poly = (poly * parts[degree]).plus(relation * span[top], -1, (top - degree) * unit(symbol))
    return poly
