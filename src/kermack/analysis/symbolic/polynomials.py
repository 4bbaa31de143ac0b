"""Products of powers of polynomials with integer coefficients, which FLINT multiplies and factors.

A call into FLINT cannot be interrupted, so each is paid for beforehand, by the size of what goes in.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

from flint import fmpq, fmpq_mpoly_ctx, fmpz, fmpz_mpoly, fmpz_mpoly_ctx

from kermack.analysis.symbolic.budget import spend

_HIGHEST_DEGREE = 100  # of a polynomial that is factored at all
_MOST_DEGREE_TIMES_SYMBOLS = 200  # of one that is linear in no symbol; from about 450, FLINT can take seconds


class Polynomial:
    """A polynomial of FLINT's that can be a key."""

    def __init__(self, poly: fmpz_mpoly) -> None:
        self.poly, self._text = poly, str(poly)
        self._key = f"{poly.context().nvars()}: {self._text}"

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self._key == other._key

    def __len__(self) -> int:
        return len(self.poly)

    @cached_property
    def terms(self) -> list[tuple[int, list[tuple[int, int]]]]:
        """Each term's coefficient, and the number and exponent of each generator in it."""
        return [(int(c), [(i, int(p)) for i, p in enumerate(powers) if p]) for powers, c in self.poly.terms()]

    @cached_property
    def size(self) -> int:
        """The number of generators and exponents that are written in it, and 1 for a constant term."""
        return self._text.count("x") + self._text.count("^") + ("x" not in self._text.rpartition(" ")[2])


Product = tuple[fmpq, Mapping[Polynomial, int]]
"""A rational constant, and the exponent of each factor. A factor is primitive, with a positive leading coefficient."""


def ring(count: int) -> fmpz_mpoly_ctx:
    """The polynomials in so many generators, in lexicographic order."""
    return fmpz_mpoly_ctx.get(("x", count), "lex")


@lru_cache(256)
def generators(count: int) -> list[Polynomial]:
    return list(map(Polynomial, ring(count).gens()))


def product_of(parts: Sequence[Product]) -> Product:
    size, powers = fmpq(1), dict[Polynomial, int]()
    for own_size, own_powers in parts:
        size *= own_size
        for factor, power in own_powers.items():
            powers[factor] = powers.get(factor, 0) + power
    return size, {factor: power for factor, power in powers.items() if power} if size else {}


def sum_of(parts: Sequence[Product], count: int) -> Product:
    """The sum of products in `count` generators. Common factors are taken out before the rest is expanded."""
    parts = [part for part in parts if part[0]]
    seen: dict[Polynomial, list[int]] = {}
    for _, powers in parts:
        for factor, power in powers.items():
            seen.setdefault(factor, []).append(power)
    lowest = {factor: min(each) if len(each) == len(parts) else min(0, *each) for factor, each in seen.items()}
    common = {factor: power for factor, power in lowest.items() if power}
    divisors = {factor: 0 for factor, power in common.items() if power < 0}
    denominator = math.lcm(*(int(size.q) for size, _ in parts))
    constant = ring(count).constant
    total = constant(0)
    for size, powers in parts:
        term = constant((size * denominator).p)
        for factor, power in {**divisors, **powers}.items():
            for _ in range(power - common.get(factor, 0)):
                spend(len(term) * len(factor.poly))
                term *= factor.poly
        spend(len(total) // 16)
        total += term
    return product_of([(fmpq(1, denominator), common), factorisation(total)])


def factorisation(poly: fmpz_mpoly) -> Product:
    """A polynomial as a product, which may be incomplete where the degree is high."""
    spend(10 + len(poly))
    return _factorisation(Polynomial(poly))


@lru_cache(8192)
def _factorisation(whole: Polynomial) -> Product:
    poly = whole.poly
    if poly.is_constant():
        return fmpq(poly.leading_coefficient() if poly else 0), {}
    common = poly.term_content() * (1 if poly.leading_coefficient() > 0 else -1)
    singles = {x: int(p) for x, p in zip(generators(poly.context().nvars()), common.degrees(), strict=True) if p}
    monomial, poly = (fmpq(common.leading_coefficient()), singles), poly / common
    if poly.is_constant():
        return monomial
    if poly.total_degree() > _HIGHEST_DEGREE:
        return product_of([monomial, _unfactored(poly)])
    # Nearly every polynomial of an epidemic model is some a x + b, which is irreducible but for gcd(a, b).
    degree, i = min((degree, i) for i, degree in enumerate(poly.degrees()) if degree)
    content = _content(poly, i)
    rest = _unfactored(poly / content) if degree == 1 else _nonlinear_factors(poly / content)
    return product_of([monomial, rest, factorisation(content)])


def _unfactored(poly: fmpz_mpoly) -> Product:
    return fmpq(1), {Polynomial(poly): 1}


def _weight(poly: fmpz_mpoly) -> int:
    """The measure of a polynomial in which gcds and factoring are paid for: terms, degree and digits."""
    return len(poly) * int(poly.total_degree()) * (1 + max(map(fmpz.bit_length, poly.coeffs())) // 256)


def _content(poly: fmpz_mpoly, i: int) -> fmpz_mpoly:
    """The primitive gcd of the coefficients of the powers of generator `i`."""
    spend(50 + _weight(poly))
    content = poly.subs({i: 0})
    while not content.is_constant() and (poly := poly.derivative(i)):
        content = content.gcd(poly.subs({i: 0}))
    return content / (math.gcd(*map(int, content.coeffs())) * (1 if content.leading_coefficient() > 0 else -1))


def _nonlinear_factors(poly: fmpz_mpoly) -> Product:
    """The factors of a primitive polynomial, unless it has so high a degree in so many symbols that FLINT may stall."""
    if poly.total_degree() * sum(map(bool, poly.degrees())) > _MOST_DEGREE_TIMES_SYMBOLS:
        return _unfactored(poly)
    spend(200 + 8 * _weight(poly))
    # Over the rationals the factors are the same. Over the integers python-flint 0.9 overflows as it sorts them.
    integers = poly.context()
    unit, factors = fmpq_mpoly_ctx.from_context(integers).from_dict(poly.to_dict()).factor()
    return unit, {Polynomial(integers.from_dict({m: int(c) for m, c in f.terms()})): int(power) for f, power in factors}
