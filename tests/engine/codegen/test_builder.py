"""Small programs in the embedded language, against NumPy and plain Python."""

import ctypes
import operator
from functools import cache

import numpy as np
import pytest
from hypothesis import given, seed, settings, strategies as st

from kermack.engine.codegen.builder import POINTER, Unit
from kermack.engine.codegen.calling import address
from kermack.engine.codegen.jit import library
from kermack.engine.codegen.reductions import fold


@cache
def compiled(body, lanes, unrolled=True):
    """`body(code, x, out, workspace)` as a function of an array whose last axis is the lanes."""
    unit = Unit(lanes, unrolled)
    code = unit.function("apply", POINTER, POINTER, POINTER, export=True)
    body(code, *map(code.view, code.arguments))
    code.ret()
    text = unit.finished()
    machine_code = library(text, lambda: text)
    apply = machine_code.function("apply", None, *[ctypes.c_void_p] * 3)

    def run(x, results):
        x, out, workspace = np.array(x, float), np.zeros((results, lanes)), np.empty(machine_code.workspace + 1)
        apply(address(x), address(out), address(workspace))
        return out

    return run


def arithmetic(code, x, out, _):
    a, b = x[0], x[1]
    tests = (a < b, a <= b, a > b, a >= b, a.equals(b), ~(a < b))
    values = (a + b, 1 - a, a * b, 3 / b, -a, abs(a), code.minimum(a, b), code.maximum(a, b))
    for i, value in enumerate((*values, *(code.select(test, 1.0, 0.0) for test in tests))):
        out[i] = value


@pytest.mark.parametrize("lanes", [1, 8])
@seed(1)
@settings(deadline=None, max_examples=50, database=None)
@given(st.lists(st.floats() | st.sampled_from([np.nan, 0.0, 1.0]), min_size=16, max_size=16))
def test_arithmetic_and_comparisons_follow_ieee(lanes, numbers):
    a, b = x = np.reshape(numbers[: 2 * lanes], (2, lanes))
    with np.errstate(all="ignore"):
        values = [a + b, 1 - a, a * b, 3 / b, -a, abs(a), np.where(a < b, a, b), np.where(a > b, a, b)]
    expected = [*values, a < b, a <= b, a > b, a >= b, a == b, ~(a < b)]
    np.testing.assert_array_equal(compiled(arithmetic, lanes)(x, len(expected)), expected)


def test_a_loop_runs_until_its_last_lane_is_done():
    def collatz(code, x, out, _):
        n, steps = code.variable(x[0]), code.variable(0.0)
        with code.loop() as only_while:
            only_while(going := n > 1)
            half = n * 0.5
            n.set(code.select(code.intrinsic("floor", half).equals(half), half, 3 * n + 1), where=going)
            steps.set(steps + 1, where=going)
        out[0] = steps

    assert compiled(collatz, 8)([1, 2, 3, 6, 7, 9, 27, 97], 1)[0].tolist() == [0, 1, 7, 8, 16, 19, 111, 118]


def test_a_block_runs_in_all_lanes_if_its_test_holds_in_any():
    def mark(code, x, out, _):
        with code.when(x[0] > 0):
            out[0] = 1.0
            out.set(1, 1.0, where=x[0] > 0)

    assert not compiled(mark, 8)(np.zeros(8), 2).any()
    assert compiled(mark, 8)(np.eye(8)[5], 2).tolist() == [[1] * 8, np.eye(8)[5].tolist()]


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("unrolled", [True, False])
@pytest.mark.parametrize("size", [1, 8, 11])
def test_arrays_and_reductions_agree_however_the_loop_is_written(lanes, unrolled, size):
    weights, order = np.arange(1.0, size + 1), list(range(size))[::-1]

    def body(code, x, out, workspace):
        weighted, flipped = code.array(size, workspace), code.array(size, workspace)
        for i in code.in_fours(range(size)):
            weighted[i] = x[i] * code.entry(weights.tolist(), i)
        for i in code.each(range(size)):
            flipped[i] = x[code.index(order, i)]
        out[0] = fold(code, operator.add, lambda i: weighted[i] * flipped[i], range(size), 0.0)
        out[1] = fold(code, code.maximum, weighted.__getitem__, range(size), -np.inf)

    x = np.random.default_rng(size).integers(-99, 99, (size, lanes))
    weighted = x * weights[:, None]
    expected = [(weighted * x[::-1]).sum(axis=0), weighted.max(axis=0)]
    np.testing.assert_array_equal(compiled(body, lanes, unrolled)(x, 2), expected)


def test_a_value_cannot_steer_python():
    code = Unit(1, unrolled=True).function("f")
    with pytest.raises(TypeError, match="`when` or `select`"):
        bool(code.real(1.0) > 0)
