"""The engine's own functions, against NumPy."""

import ctypes

import numpy as np
import pytest

from kermack.engine.codegen import vector_math
from kermack.engine.codegen.builder import INT, POINTER, Unit
from kermack.engine.codegen.calling import address
from kermack.engine.codegen.jit import library

EDGES = [0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310]


def compiled(name, *arguments):
    def write():
        unit = Unit(8, unrolled=True)
        code = unit.function("apply", INT, *[POINTER] * (len(arguments) + 1), export=True)
        count, out, *given = code.arguments
        with code.count(0, count) as i:
            code.view(out)[i] = getattr(vector_math, name)(*(code.view(pointer)[i] for pointer in given))
        code.ret()
        return unit.finished()

    arrays = [np.empty(len(arguments[0])), *(np.array(x, float) for x in arguments)]
    apply = library(name, write).function("apply", None, ctypes.c_int64, *[ctypes.c_void_p] * len(arrays))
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
