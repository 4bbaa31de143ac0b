"""The interface between the ODE kernel and a one-step method.

To add a method, implement `Stepper` in a module of its own and give it a row in `kernel.STEPPERS`. Step-size control,
event location, output, peaks and delays then work unchanged. Like all of the kernel, a stepper computes nothing
itself: each of its methods is called while the kernel is being written, and emits the code that will.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol

from kermack.engine.codegen.builder import Array, Code, Operand, Value
from kermack.engine.codegen.reductions import fold
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.system import SolverOption, System

Rates = Callable[[Value, Array, Array, float], None]
"""`rates(t, y, out, fraction)` stores f(t, y) in `out`. `fraction` is how far into the step `t` lies, from 0 to 1."""


class StepState:
    """The arrays of a step from `y` to `y_new`, shared by the kernel, the stepper and the step-size controller.

    `held` has the values of `System.held`. `controlled` indexes the states under error control, which are all but the
    `quadratures`. `scratch` belongs to the stepper from `attempt` until the step is judged, and then to the kernel.
    """

    def __init__(self, code: Code, system: System, workspace: Array) -> None:
        self.code, self.system, self.workspace = code, system, workspace
        self.functions = SystemFunctions(code.unit, system)
        self.all, self.reported = range(len(system.states)), range(len(system.reported))
        split = len(system.states) - len(system.quadratures)
        self.controlled, self.quadratures = self.all[:split], self.all[split:]
        self.held = self.array(len(system.held))
        self.y, self.y_new, self.scratch, self.atol = (self.array(len(self.all)) for _ in range(4))

    def array(self, length: int) -> Array:
        return self.code.array(length, self.workspace)

    def call(self, function: Code, time: Operand, state: Array, *own: Operand) -> Value:
        """A call of one of the `SystemFunctions`."""
        return self.code.call(function, time, state, self.held, self.workspace, *own)

    def mean_square(self, entry: Callable[[Operand], Value]) -> Value:
        """The mean of `entry(i)` squared, over the controlled states."""
        total = fold(self.code, Value.plus_any_order, lambda i: (value := entry(i)) * value, self.controlled, 0.0)
        return total * (1 / len(self.controlled))


class Progress(NamedTuple):
    """How the runs stand once an attempt of size `h` is judged, from which a stepper can tell stiffness."""

    h: Value
    room: Value  # the longest step that any method could have taken
    time_left: Value
    steps: Value
    accepted: Value
    running: Value
    options: Mapping[SolverOption, Value]
    leeway: Callable[[], Value]  # what is added to every absolute tolerance, where steps are tiny
    give_up: Callable[[Value], None]  # ends those lanes as `Status.STIFF`


class Stepper(Protocol):
    """A one-step method, built from a `StepState`.

    An index `i` is a Python integer, a loop's counter or a `Four`. Lanes accept and reject steps independently, so an
    attempt must leave all that the next one needs. Dense output is at most quartic, and delays track a discontinuity
    for five generations, which suits methods up to order 5. An implicit method solves with an `IterationMatrix`.
    """

    order: int  # the error estimate is O(h^order)
    adaptive: bool  # whether there is an error estimate; if not, the step size is fixed
    implicit: bool = False  # whether steps may be far longer than the fastest time scale
    f: Array  # the derivative at `y`, which the kernel sets after a discontinuity
    f_new: Array  # the derivative at `y_new`

    def restart(self, rates: Rates, t: Value) -> Array:
        """Evaluate the derivative at `y` afresh, into a spare array, which is returned."""

    def attempt(self, rates: Rates, t: Value, h: Value) -> None:
        """Fill `y_new` and `f_new` by a step of size `h` from `y`."""

    def error(self, h: Value, i: Operand) -> Value:
        """The estimate of the attempt's local error in state `i`."""

    def must_follow(self, i: Operand) -> Value:
        """The lanes in which an `implicit` method must follow state `i` below its absolute tolerance."""
        return self.f.code.truth(True)

    def watch_stiffness(self, progress: Progress) -> None:
        """Choose the method of the next attempt, or give up the runs that need another stepper. Most do neither."""
        return None

    def interpolant(self, h: Value, i: Operand) -> Iterator[Value]:
        """The coefficients of theta to theta^4 in the dense output of state `i`, for theta from 0 to 1."""

    def accept(self, where: Value) -> None:
        """Make the end of the attempt the start of the next step: `y` and `f`, and whatever else carries over."""
