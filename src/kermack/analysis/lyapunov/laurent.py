"""Laurent polynomials with rational coefficients: exact polynomials whose powers may be negative.

SymPy's rings have no negative powers and fix their symbols in advance. Here a monomial is one integer with a signed
digit for each symbol, so that the product of two monomials is their sum, and 0 is the monomial 1.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import chain
from typing import Any

from kermack.analysis.symbolic.budget import spend

Monomial = int
Exact = int | Fraction
PolyKey = frozenset[tuple[Monomial, Exact]]

_BITS = 24


@cache
def unit(symbol: int) -> Monomial:
    """The monomial that is one symbol to the first power."""
    return 1 << _BITS * symbol


def below(monomial: Monomial, count: int) -> Monomial:
    """The factor of a monomial in the symbols numbered below `count`."""
    half = 1 << _BITS * count - 1
    return (monomial + half & 2 * half - 1) - half


@lru_cache(maxsize=1 << 15)
def powers(monomial: Monomial) -> Mapping[int, int]:
    """The exponent of each symbol that a monomial holds."""
    found = {}
    while monomial:
        symbol = ((monomial & -monomial).bit_length() - 1) // _BITS
        found[symbol] = below(monomial >> _BITS * symbol, 1)
        monomial -= found[symbol] * unit(symbol)
    return found


def ratio(top: Exact, bottom: Exact) -> Exact:
    """An exact quotient. Whole numbers stay integers, which are far quicker than fractions."""
    if isinstance(top, int) and isinstance(bottom, int) and top % bottom == 0:
        return top // bottom
    quotient = Fraction(top, bottom)
    return quotient.numerator if quotient.denominator == 1 else quotient


def _steps(poly: "Poly") -> int:
    """The cost in the budget of adding a polynomial, whose first coefficient tells whether it has slow fractions."""
    return 2 * len(poly) if type(next(iter(poly.values()), 0)) is Fraction else 1 + len(poly) // 2


class Poly(dict[Monomial, Exact]):
    """A Laurent polynomial, as the nonzero coefficient of each monomial. It is never changed once it is made."""

    def plus(self, other: "Poly", scale: Exact = 1, shift: Monomial = 0) -> "Poly":
        """This polynomial plus `other` times the number `scale` and the monomial `shift`."""
        return self._plus_multiples(other, {shift: scale})

    def _plus_multiples(self, other: "Poly", factor: Mapping[Monomial, Exact]) -> "Poly":
        """This polynomial plus `other` times the terms of `factor`."""
        spend(len(self) // 16 + _steps(other) * len(factor))
        result = Poly(self)
        for shift, scale in factor.items():
            is_scaled = scale != 1
            for monomial, coeff in other.items():
                monomial += shift
                if is_scaled:
                    coeff *= scale
                if monomial in result:
                    coeff += result[monomial]
                if coeff:
                    result[monomial] = coeff
                else:
                    result.pop(monomial, None)
        return result

    def __add__(self, other: "Poly") -> "Poly":
        return self.plus(other)

    def __sub__(self, other: "Poly") -> "Poly":
        return self.plus(other, -1)

    def __neg__(self) -> "Poly":
        return ZERO.plus(self, -1)

    def __mul__(self, other: "Poly") -> "Poly":
        short, long = (self, other) if len(self) < len(other) else (other, self)
        return ZERO._plus_multiples(long, short)

    def __pow__(self, power: int) -> "Poly":
        """An integer power. A negative one raises ZeroDivisionError unless the polynomial is a single term."""
        if len(self) == 1:
            ((monomial, coeff),) = self.items()
            return Poly({monomial * power: coeff**power if power >= 0 else ratio(1, coeff**-power)})
        if power < 0:
            raise ZeroDivisionError("only a single term has an inverse")
        return math.prod([self] * (power - 2), start=self._square) if power > 1 else self if power else ONE

    @cached_property
    def _square(self) -> "Poly":
        return self * self

    def shifted(self, monomial: Monomial) -> "Poly":
        """This polynomial times a monomial."""
        return ZERO.plus(self, 1, monomial)

    @cached_property
    def symbols(self) -> frozenset[int]:
        return frozenset(chain.from_iterable(map(powers, self)))

    @cached_property
    def key(self) -> PolyKey:
        """A hashable value that is equal for equal polynomials."""
        return frozenset(self.items())

    @property
    def evident_sign(self) -> int | None:
        """The sign that all the coefficients share, and so the sign wherever the symbols are positive; or None."""
        positive = len([coeff for coeff in self.values() if coeff > 0])
        return 0 if not self else 1 if positive == len(self) else None if positive else -1

    @property
    def content(self) -> Monomial:
        """The monomial content: each symbol to its lowest power among the terms."""
        all_powers = [powers(monomial) for monomial in self]
        return sum(min([each.get(symbol, 0) for each in all_powers]) * unit(symbol) for symbol in self.symbols)

    def grouped(self, part: Callable[[Monomial], Monomial]) -> dict[Monomial, "Poly"]:
        """The polynomial collected by the factor `part(monomial)` of each term, as each such factor's coefficient."""
        spend(len(self))
        groups: dict[Monomial, Poly] = {}
        for monomial, coeff in self.items():
            if (taken := part(monomial)) not in groups:
                groups[taken] = Poly()
            groups[taken][monomial - taken] = coeff
        return groups

    def by_power(self, symbol: int) -> dict[int, "Poly"]:
        """The coefficient of each power of one symbol."""
        groups = self.grouped(lambda monomial: powers(monomial).get(symbol, 0) * unit(symbol))
        return {monomial // unit(symbol): coefficient for monomial, coefficient in groups.items()}

    def replaced(self, values: Mapping[int, "Poly"]) -> "Poly":
        """The simultaneous substitution of polynomials for symbols.

        Raises ZeroDivisionError where a sum or zero would have to be inverted.
        """
        present = [symbol for symbol in self.symbols if symbol in values] if values else []
        if not present:
            return self
        parts = []
        for taken, part in self.grouped(lambda m: sum([powers(m).get(s, 0) * unit(s) for s in present])).items():
            for symbol, power in powers(taken).items():
                if values[symbol] is not ONE:
                    part *= values[symbol] ** power
            parts.append(part)
        return total(parts)

    def diff(self, symbol: int) -> "Poly":
        """The partial derivative with respect to a symbol."""
        step = unit(symbol)
        return Poly({m - step: coeff * powers(m)[symbol] for m, coeff in self.items() if symbol in powers(m)})

    def terms_at(self, values: Sequence[Any] | Mapping[int, Any]) -> list[Any]:
        """The value of each term. `values` may be floats, fractions or SymPy expressions."""
        spend(len(self))
        terms = []
        for monomial, coeff in self.items():
            for symbol, power in powers(monomial).items():
                coeff = coeff * values[symbol] ** power
            terms.append(coeff)
        return terms

    def at(self, values: Sequence[Any] | Mapping[int, Any]) -> Any:
        return sum(self.terms_at(values))

    def rounded_at(self, values: Sequence[float]) -> float:
        """The value in floating point, or zero where the terms cancel to within rounding."""
        terms = self.terms_at(values)
        value = float(sum(terms))
        return value if abs(value) > 1e-10 * sum(map(abs, terms)) else 0.0


ZERO, ONE = Poly(), Poly({0: 1})


def constant(value: Exact) -> Poly:
    return Poly({0: ratio(value, 1)}) if value else ZERO


def single(monomial: Monomial) -> Poly:
    """The polynomial that is one monomial."""
    return Poly({monomial: 1})


def total(parts: Iterable[Poly]) -> Poly:
    """The sum of polynomials."""
    sums: dict[Monomial, Exact] = {}
    for part in parts:
        spend(_steps(part))
        for monomial, coeff in part.items():
            sums[monomial] = sums[monomial] + coeff if monomial in sums else coeff
    return Poly({monomial: coeff for monomial, coeff in sums.items() if coeff})
