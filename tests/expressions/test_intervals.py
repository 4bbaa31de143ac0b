"""The bounds of interval arithmetic hold the values of every operator, whatever the signs of its arguments."""

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st

import kermack as km
from kermack.expressions import ONE, TIME, ZERO, Call, Lookup, Weighted, add, call, evaluate, multiply, number
from kermack.expressions.intervals import IntervalBounds
from kermack.expressions.operators import OPERATORS

# A stochastic run makes `during` an event, and has no delays.
BOUNDED = [op for op, row in OPERATORS.items() if row.arity[0] and op not in ("during", "lag", "echo")]
TIMES = np.linspace(0, 1, 65)

# Halves put the ends of an interval exactly on 0 and on one another, where tests change.
halves = st.integers(-4, 4).map(lambda n: n / 2)
lines = st.builds(lambda a, b: add(number(a), multiply(number(b), TIME)), halves, halves)
operands = st.one_of(lines, st.builds(call, st.sampled_from(["min", "max", "<"]), lines, st.just(ZERO)))


def bounds_of(expr):
    bounds = IntervalBounds({}, {"t": (ZERO, ONE)})
    ends, values = bounds.of(expr), {}
    for name, definition in bounds.definitions.items():
        values[name] = evaluate(definition, values)
    return [float(evaluate(end, values)) for end in ends]


def assert_enclosed(expr):
    """A bound that is NaN claims nothing: the kernel shortens its window."""
    low, high = bounds_of(expr)
    values = evaluate(expr, {"t": TIMES}) + 0 * TIMES
    values = values[np.isfinite(values)]
    assert not (values < low - 1e-12).any()
    assert not (values > high + 1e-12).any()


@pytest.mark.parametrize("op", BOUNDED)
@settings(max_examples=60)
@given(data=st.data())
def test_the_bounds_of_an_operator_hold_its_values(op, data):
    fewest, most = OPERATORS[op].arity
    args = data.draw(st.lists(operands, min_size=fewest, max_size=min(most, 3)))
    if op == "^":  # a negative base is bounded only under a fixed exponent
        (low, _), (least, greatest) = map(bounds_of, args)
        assume(low >= 0 or least == greatest)
    assert_enclosed(Call(op, tuple(args)))


@given(st.tuples(halves, halves), st.tuples(operands, operands))
def test_the_bounds_of_tables_hold_their_values(numbers, args):
    assert_enclosed(Weighted(numbers, args))
    assert_enclosed(Lookup((-0.5, 0.5), numbers, args[0]))


@pytest.mark.parametrize(
    ("rate", "mean"),
    [("(t - 1) or (t > 5)", 1.0), ("10*(1 - ((min(t - 0.3, 0) + max(t - 0.7, 0)) and (t < 5)))", 4.0)],
)
def test_a_negative_operand_is_true_in_a_run(rate, mean):
    """Arrivals are Poisson, with the integral of the rate as their mean."""
    arrivals = km.ensemble(km.parse(f"-> X : {rate}\nX(0) = 0"), 1, runs=4000, seed=1).final["X"]
    assert arrivals.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / 4000))
