"""The engine's own functions, against NumPy."""

import ctypes

import numpy as np
import pytest

import kermack as km
from kermack.engine.codegen import vector_math
from kermack.engine.codegen.builder import INT, POINTER, Unit
from kermack.engine.codegen.calling import address
from kermack.engine.codegen.jit import library

EDGES = [0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310]


def compiled(name, *arguments, **constants):
    def write():
        unit = Unit(8, unrolled=True)
        code = unit.function("apply", INT, *[POINTER] * (len(arguments) + 1), export=True)
        count, out, *given = code.arguments
        with code.count(0, count) as i:
            code.view(out)[i] = getattr(vector_math, name)(*(code.view(pointer)[i] for pointer in given), **constants)
        code.ret()
        return unit.finished()

    arrays = [np.empty(len(arguments[0])), *(np.array(x, float) for x in arguments)]
    apply = library(f"{name}{constants}", write).function(
        "apply", None, ctypes.c_int64, *[ctypes.c_void_p] * len(arrays)
    )
    apply(len(arrays[0]) // 8, *map(address, arrays))
    return arrays[0]


@pytest.mark.parametrize(
    ("name", "low", "high", "atol"),
    [("exp", -750, 720, 1e-323), ("log", 0, 3, 0), ("tanh", -25, 25, 0), ("cosh", -700, 700, 0), ("floor", -9, 9, 0)]
    + [(wave, -1e5, 1e5, 5e-16) for wave in ("sin", "cos")],
)
def test_functions_of_one_argument(name, low, high, atol):
    random = np.random.default_rng(1)
    x = np.concatenate([EDGES, random.uniform(low, high, 4000), 10 ** random.uniform(-300, 0, 800)])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(name, x), getattr(np, name)(x), rtol=2e-15, atol=atol)


def test_powers():
    base, exponent = (
        axis.ravel() for axis in np.meshgrid([0, 1, -1, -2, 1e-70, 0.3, 7, 1e9], [0, 1, 2, 3, -1, 0.5, -0.7])
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled("power", base, exponent), base**exponent, rtol=2e-13)


def test_powers_that_a_double_can_hold_are_exact():
    cases = [(b, n, float(b**n)) for b in (2, 3, -3, 7, 10, 1.5) for n in range(16)]
    cases += [(k**n, 1 / n, k) for k in range(1, 41) for n in (2, 4)] + [(10, -n, 1 / 10**n) for n in range(6)]
    base, exponent, expected = zip(*cases, (2, 100, 2.0**100), (9, 1.5, 27), strict=True)
    assert compiled("power", base, exponent).tolist() == list(expected)


def test_a_rough_reciprocal_is_never_too_small():
    x = np.concatenate([[1e-306, 1e-300, 1, 1.5, 2, 1e300, 1e308, np.inf], np.geomspace(1e-306, 1e307, 4000)])
    ratio = compiled("rough_reciprocal", x) * np.minimum(x, 1e307)
    assert (ratio.min(), ratio.max()) == (1, 1.125)


@pytest.mark.parametrize("exponent", [-0.25, -0.1, 0.2])
def test_a_rough_power_is_within_eight_percent(exponent):
    x = np.geomspace(1e-300, 1e300, 4000)
    np.testing.assert_allclose(compiled("rough_power", x, exponent=exponent), x**exponent, rtol=0.08)


@pytest.mark.parametrize("count", [4, 9])
def test_transposed_rows_keep_their_states_and_lanes(count):
    model = km.parse("k = 1\n" + "\n".join(f"X{i} -> : {i + 1}*k*X{i}\nX{i}(0) = {i + 2}" for i in range(count)))
    k = np.linspace(0.01, 0.1, 11)
    runs = km.sweep(model, {"k": k}, 5, 1)
    for i in range(count):
        np.testing.assert_allclose(runs[f"X{i}"], (i + 2) * np.exp(-(i + 1) * np.outer(k, range(6))), rtol=1e-6)
