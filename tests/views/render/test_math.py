import math
import re
from fractions import Fraction
from html.parser import HTMLParser

import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st

from kermack.expressions import evaluate
from kermack.formats.loading import parse_expression
from kermack.views.render import line_breaking
from kermack.views.render.html import mathml
from kermack.views.render.math import tex

VALUES = {"beta": 1.7, "S": 2.3, "I": 0.6, "k": 3.1}


def value_of(latex):
    """LaTeX read back as a reader would, by way of the model language."""
    text = line_breaking.plain(latex.replace(r"\bigl[", "(").replace(r"\bigr]", ")").replace(r"\big/", "/"))
    return evaluate(parse_expression(re.sub("big[lr]", "", text), "test"), VALUES)


def joined(parts):
    return st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts) | parts.map("(-{})".format)


EXPRESSIONS = st.recursive(st.sampled_from([*VALUES, "2", "3", "S^2"]), joined, max_leaves=12)


@given(EXPRESSIONS, st.sampled_from([6, 15, 100]))
def test_an_expression_keeps_its_value_when_set_and_broken_over_lines(text, room):
    expr = parse_expression(text, "test")
    if math.isfinite(expected := evaluate(expr, VALUES)) and abs(expected) < 1e9:
        assert value_of("".join(line_breaking.lines(tex(expr), room))) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.sampled_from([*VALUES, "sum"]), st.integers(-2, 2)), max_size=5),
    st.fractions(-3, 3, max_denominator=4),
)
def test_a_sympy_product_keeps_its_value(powers, size):
    factors = {name: sp.Symbol(name) for name in VALUES}
    factors["sum"] = factors["S"] - factors["k"]
    formula = 1 + sp.Rational(size) * sp.Mul(*(factors[name] ** power for name, power in powers))
    assert value_of(tex(formula)) == pytest.approx(float(formula.subs(VALUES)))


def test_rates_come_before_people():
    beta, S, I, N = sp.symbols("beta S I N")
    assert tex(I * S * beta / N) == r"\frac{\beta\,S\,I}{N}"


@pytest.mark.parametrize(
    ("thing", "latex"),
    [
        ("gamma1", r"\gamma_{1}"),
        ("β", r"\beta"),
        ("I[child]", r"I_{\text{child}}"),
        ("R.2", "R_{2}"),
        ("I(0)", "I(0)"),
        (2.5e-7, r"2.5 \times 10^{-7}"),
        (Fraction(174673), "174{,}673"),
    ],
)
def test_names_and_numbers(thing, latex):
    assert tex(thing) == latex


def test_a_long_fraction_is_broken_to_fit():
    terms = " + ".join(f"beta*S*I*k^{i}" for i in range(2, 30))
    lines = line_breaking.lines(tex(parse_expression(f"({terms})/(S + I)", "test")), 30)
    assert len(lines) > 3
    assert max(map(line_breaking.width, lines)) <= 30
    assert all(line.count("{") == line.count("}") for line in lines)


@given(st.text(r"<>&;#x3C/\{}$_^%ab ", min_size=1, max_size=12))
def test_no_name_becomes_markup(label):
    tags = set()
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.feed(mathml(tex(f"I[{label}]")))
    assert "math" in tags
    assert tags <= {"math", "mrow", "mi", "mo", "mn", "mtext", "msub", "mspace"}
