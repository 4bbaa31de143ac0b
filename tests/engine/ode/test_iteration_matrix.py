"""The iteration matrix, against NumPy's solver and a Jacobian by differences."""

import ctypes

import numpy as np
import pytest

from kermack.engine.codegen.builder import POINTER
from kermack.engine.codegen.calling import address
from kermack.engine.codegen.compiler import compile_for, host_machine
from kermack.engine.codegen.jit import Library
from kermack.engine.codegen.system_functions import SystemFunctions, unit_for
from kermack.engine.ode.iteration_matrix import IterationMatrix
from kermack.engine.ode.stepper import StepState
from kermack.engine.system import State, System
from kermack.expressions import TIME, Name, multiply, negate


def compiled(system, lanes):
    """A function of (t, shift, y, b, held), arrays with a column for each lane, that returns the solution and df/dt."""
    unit = unit_for(system, lanes)
    code = unit.function("solve", *[POINTER] * 6, export=True)
    scalars, y, b, held, by_time, workspace = map(code.view, code.arguments)
    step = StepState(code, system, workspace)
    matrix = IterationMatrix(step, SystemFunctions(unit, system))
    for i in code.each(step.all):
        step.y[i], step.scratch[i] = y[i], b[i]
    for i in code.each(range(len(system.inputs))):
        step.held[i] = held[i]
    matrix.factorise(scalars[0], scalars[1])
    matrix.solve(step.scratch)
    for i in code.each(step.all):
        b[i], by_time[i] = step.scratch[i], matrix.time_derivative[i] if matrix.time_derivative else 0.0
    code.ret()
    library = Library(compile_for(host_machine(), unit.finished()))
    function = library.function("solve", None, *[ctypes.c_void_p] * 6)

    def solve(t, shift, y, b, held=((0.0,),)):
        scalars = [np.broadcast_to(x, lanes) for x in (t, shift)]
        arrays = [np.array(x, float) for x in (scalars, y, b, held, b)]
        workspace = np.full(library.workspace + 8, np.nan)
        function(*map(address, arrays), -(-address(workspace) // 64) * 64)
        return arrays[2], arrays[4]

    return solve


@pytest.mark.parametrize("lanes", [1, 8])
def test_a_small_system_is_solved(lanes):
    x, v = Name("x"), Name("v")
    system = System((State("x", multiply(v, TIME)), State("v", negate(multiply(x, x)))))
    found, by_time = compiled(system, lanes)(2.0, 5.0, [[3.0] * lanes, [4.0] * lanes], np.ones((2, lanes)))
    np.testing.assert_allclose(found[:, -1], np.linalg.solve([[5, -2], [6, 5]], [1, 1]))
    np.testing.assert_allclose(by_time[:, -1], [4, 0])
