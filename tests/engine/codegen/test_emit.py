"""Compiled sums and matrix products against NumPy, for each width of vector."""

import ctypes

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st

from kermack.engine.codegen import matrix_product
from kermack.engine.codegen.builder import POINTER, Unit
from kermack.engine.codegen.compiler import compile_for, host_machine
from kermack.engine.codegen.emit import Emitter
from kermack.engine.codegen.jit import Library
from kermack.expressions import Call, Name, Weighted, add, multiply, number


def compiled_values(exprs, x, definitions=None):
    """The expressions of `x0`, `x1` and so on, for `x` [name, lane]; and the lines of their IR."""
    unit = Unit(x.shape[1], unrolled=False)
    code = unit.function("values", POINTER, POINTER, POINTER, export=True)
    state, out, workspace = map(code.view, code.arguments)
    addresses = {f"x{i}": ("state", i) for i in range(len(x))}
    Emitter(code, code.real(0.0), {"state": state}, workspace, addresses, definitions or {}).store(exprs, out)
    code.ret()
    library = Library(compile_for(host_machine(), text := unit.finished()))
    arrays = x, np.empty((len(exprs), x.shape[1])), np.full(library.workspace + 1, np.nan)
    library.function("values", None, *[ctypes.c_void_p] * 3)(*(array.ctypes.data for array in arrays))
    return arrays[1], text.count("\n")


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    shape=st.tuples(st.integers(1, 90), st.integers(1, 90)),
    density=st.sampled_from([0.03, 0.2, 1.0]),
    digits=st.sampled_from([0, 4, 15]),
    blocks=st.sampled_from([1, 3]),
    lanes=st.sampled_from([1, 8]),
    registers=st.sampled_from([(2, 32), (4, 16), (8, 32)]),
)
@example(shape=(85, 70), density=1.0, digits=4, blocks=1, lanes=1, registers=(8, 32))
@example(shape=(85, 70), density=1.0, digits=4, blocks=3, lanes=1, registers=(2, 32))
@example(shape=(85, 70), density=1.0, digits=15, blocks=1, lanes=1, registers=(4, 16))
def test_a_product_is_numpys_however_it_is_laid_out(shape, density, digits, blocks, lanes, registers):
    rng = np.random.default_rng(shape)
    matrix = np.round(rng.uniform(-1, 1, shape), digits) * (rng.random(shape) < density)
    matrix[0, shape[1] // 3 :] = 2.0  # a hub, and a run of equal weights
    matrix = np.kron(np.eye(blocks), matrix)
    x = rng.random((matrix.shape[1], lanes))
    terms = tuple(Name(f"x{i}") for i in range(len(x)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matrix_product, "vector_registers", lambda: registers)
        found, _ = compiled_values([Weighted(tuple(row), terms) for row in matrix.tolist()], x)
    assert found == pytest.approx(matrix @ x, abs=1e-12)


def test_lists_of_every_length_take_few_instructions():
    x = np.random.default_rng(1).random((60, 1))
    names, lengths = [Name(f"x{i}") for i in range(60)], range(2, 61)
    sums = [add(*(multiply(number(i - 9), names[i]) for i in range(n))) for n in lengths]
    found, lines = compiled_values([*sums, *(Call("max", tuple(names[-n:])) for n in lengths)], x)
    assert found[:59, 0] == pytest.approx(np.cumsum(np.arange(-9, 51) * x[:, 0])[1:])
    assert found[59:, 0].tolist() == np.maximum.accumulate(x[::-1, 0])[1:].tolist()
    assert lines < 1500  # written out, they have 3,600 terms


def test_a_long_chain_of_definitions_takes_no_more_instructions_than_a_short_one():
    def horner(n):
        steps = {f"p{i}": add(multiply(Name(f"p{i - 1}" if i else "x1"), Name("x0")), number(i + 1)) for i in range(n)}
        found, lines = compiled_values([Name(f"p{n - 1}")], np.array([[0.9], [2.0]]), steps)
        assert found.item() == pytest.approx(np.polyval([2, *range(1, n + 1)], 0.9))
        return lines

    assert horner(30) == horner(300)
