"""The iteration matrix of an implicit method, shift*I - J, with its LU factorisation."""

from typing import NamedTuple

from kermack.engine.codegen.builder import Array, Value
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.ode.stepper import StepState
from kermack.engine.system import System, with_jacobian
from kermack.expressions import ZERO, derivative, gradient, walk


class LinearCost(NamedTuple):
    """The work of `IterationMatrix.factorise` and of `solve`, in evaluations of the rates."""

    factorise: float
    solve: float


LEAST_COST = LinearCost(1.0, 0.3)
"""What hardly any System undercuts, for use before its Jacobian is known."""


def linear_cost(system: System) -> LinearCost:
    """The cost of the System's iteration matrix, which is infinite if it is too large to factorise."""
    size = len(system.states)
    rates = sum(1 for _ in walk(*(state.rate for state in system.states), *(expr for _, expr in system.definitions)))
    return LinearCost(1 + size**3 / 3 / rates, size**2 / rates)


class IterationMatrix:
    """The writer of the code that factorises shift*I - J and solves with it.

    `time_derivative` holds df/dt after `factorise`, and is None if no rate depends on the time.
    """

    def __init__(self, step: StepState, functions: SystemFunctions) -> None:
        self.step, self.size = step, len(step.all)
        extended, self.entries = with_jacobian(step.system)
        tangents, helpers = gradient("t", functions.definitions)
        by_time = [derivative(state.rate, tangents) for state in step.system.states]
        own = SystemFunctions(functions.unit, extended)
        own.definitions |= helpers
        self.function = own.array_function("jacobian", [*self.entries.values(), *by_time])
        self.values, self.lu = step.array(len(self.entries) + self.size), step.array(self.size**2)
        self.time_derivative = self.values.from_(len(self.entries)) if set(by_time) != {ZERO} else None

    def factorise(self, t: Value, shift: Value) -> None:
        """Evaluate J at `step.y`, and factorise shift*I - J. Where that is unsafe, solutions will be NaN."""
        code, lu, n = self.step.code, self.lu, self.size
        self.step.call(self.function, t, self.step.y, self.values)
        for k in code.each(range(len(self.entries) + n)):
            self.values[k] = code.select(abs(self.values[k]) < 1e300, self.values[k], 0.0)
        for k in code.each(range(n * n)):
            lu[k] = 0.0
        for k in code.each(range(len(self.entries))):
            lu[code.index([i * n + j for i, j in self.entries], k)] = -self.values[k]
        for k in code.each(range(n)):
            lu[k * (n + 1)] = lu[k * (n + 1)] + shift
        for k in code.each(range(n)):
            lu[k * (n + 1)] = 1.0 / lu[k * (n + 1)]
            with code.count(k + 1, n) as i:
                lu[i * n + k] = lu[i * n + k] * lu[k * (n + 1)]
                with code.count(k + 1, n) as j:
                    lu[i * n + j] = lu[i * n + j] - lu[i * n + k] * lu[j + k * n]

    def solve(self, x: Array) -> None:
        """Replace `x` by the solution of (shift*I - J) z = x."""
        code, lu, n = self.step.code, self.lu, self.size
        with code.count(0, n) as i, code.count(0, i) as j:
            x[i] = x[i] - lu[i * n + j] * x[j]
        with code.count(0, n) as back:
            i = n - 1 - back
            with code.count(i + 1, n) as j:
                x[i] = x[i] - lu[i * n + j] * x[j]
            x[i] = x[i] * lu[i * (n + 1)]
