"""Laurent polynomials and their enclosures, against SymPy."""

from fractions import Fraction

import sympy as sp
from hypothesis import given, strategies as st

from kermack.analysis.lyapunov.krawczyk import enclose, interval_value
from kermack.analysis.lyapunov.laurent import Poly, below, constant, powers, single, unit

X = sp.symbols("x:3", positive=True)
exponents = st.tuples(*[st.integers(-3, 3)] * len(X))
tables = st.dictionaries(exponents, st.fractions(-5, 5, max_denominator=4).filter(bool), max_size=4)
positive = st.fractions(Fraction(1, 8), 4, max_denominator=8)


def monomial(exponents):
    return sum(power * unit(symbol) for symbol, power in enumerate(exponents))


def both(table):
    """One table of coefficients as a Poly and, independently, in SymPy."""
    terms = (c * sp.prod(x**p for x, p in zip(X, each, strict=True)) for each, c in table.items())
    return Poly({monomial(each): c for each, c in table.items()}), sp.Add(*terms)


def equal(poly, expr):
    return all(poly.values()) and sp.expand(poly.at(X) - expr) == 0


@given(exponents, st.integers(1, 3))
def test_a_monomial_keeps_its_exponents(exponents, count):
    assert powers(monomial(exponents)) == {symbol: power for symbol, power in enumerate(exponents) if power}
    assert below(monomial(exponents), count) == monomial(exponents[:count])


@given(tables, tables)
def test_arithmetic_agrees_with_sympy(first, second):
    (p, f), (q, g) = both(first), both(second)
    assert equal(p + q, f + g)
    assert equal(p - q, f - g)
    assert equal(p * q, f * g)
    assert equal(p**2, f**2)
    assert equal(p.diff(1), f.diff(X[1]))


@given(tables, exponents, exponents)
def test_substitution_is_simultaneous(table, first, second):
    (p, f), (a, u), (b, v) = both(table), both({first: 2}), both({second: -3})
    assert equal(p.replaced({0: a, 1: b}), f.xreplace({X[0]: u, X[1]: v}))


@given(tables, st.lists(st.tuples(positive, positive, positive).map(sorted), min_size=3, max_size=3))
def test_an_interval_holds_the_value_at_any_point_of_the_box(table, triples):
    p, f = both(table)
    low, high = interval_value(p, {symbol: (a, c) for symbol, (a, _, c) in enumerate(triples)})
    assert low <= f.subs({x: b for x, (_, b, _) in zip(X, triples, strict=True)}) <= high


@given(st.integers(1, 50))
def test_a_square_root_is_enclosed_and_is_exact_where_it_is_rational(n):
    low, high = enclose([single(2 * unit(0)) - constant(n)], {}, {0: n**0.5})[0]
    assert low**2 <= n <= high**2
    assert high - low < 1e-20
    assert (low == high) == sp.sqrt(n).is_Rational
