"""How expressions show and order themselves."""

from fractions import Fraction

from hypothesis import given, strategies as st

import kermack as km
from kermack.expressions import Call, Name, Number, Weighted, walk


def test_an_expression_shows_itself_as_it_is_written():
    model = km.parse("I -> R : gamma*I\ngamma = 1/(days + 0.5)\ndays = 2")
    assert repr(model.parameters["gamma"].value) == "<Expr 1/(days + 0.5)>"
    assert repr(model.parameters["days"].value) == "<Expr 2>"


def test_a_table_that_is_not_yet_expanded_can_be_shown(tmp_path):
    (tmp_path / "n.csv").write_text("g,n\na,1\nb,2")
    model = km.parse('groups g: a, b\nX[g] -> : 1 each\nX[g](0) = 2*table("n.csv")', folder=tmp_path)
    assert "<Expr 2*table(...)>" in repr(model.source)


@given(st.fractions(-1e9, 1e9))
def test_the_repr_of_a_number_is_exact(value):
    """The cache of machine code tells numbers apart by it."""
    text = repr(Number(value)).removeprefix("<Expr ").removesuffix(">")
    assert Fraction(text) == value
    assert repr(Number(value + Fraction(1, 10**40))) != repr(Number(value))


def test_calls_sort_before_names_and_then_by_their_parts():
    ordered = [Call("exp", (Name("a"),)), Call("exp", (Name("b"),)), Call("log", (Name("a"),)), Name("a"), Name("ab")]
    assert sorted([ordered[i] for i in (4, 2, 3, 1, 0)], key=lambda expr: expr.sort_key()) == ordered


def test_walks_that_share_their_memory_meet_each_node_once():
    terms = (Name("x"), Name("y"))
    first, second, seen = Weighted((1.0, 2.0), terms), Weighted((3.0, 4.0), terms), set()
    assert list(walk(first, second)) == [first, *terms, second]
    assert [list(walk(row, seen=seen)) for row in (first, second, first)] == [[first, *terms], [second], []]
