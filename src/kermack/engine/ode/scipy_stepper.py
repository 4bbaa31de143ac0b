"""The stepper for SciPy's methods, which calls back into `scipy_driver` for each quartic piece of their solution."""

from collections.abc import Iterator
from enum import IntEnum

from llvmlite import ir

from kermack.engine.codegen.builder import INT, Array, Operand, Value
from kermack.engine.ode.stepper import Rates, Stepper, StepState
from kermack.engine.system import SolverOption, System

_CALLBACK = ir.FunctionType(ir.VoidType(), []).as_pointer()


class Exchange(IntEnum):
    """The scalars that the kernel and the driver exchange, which follow the options and the absolute tolerances."""

    CALLBACK = 0  # the bits of the address of a function that takes nothing and returns nothing
    RESTART = 1  # 1 at the start, and after an event or a rejected piece
    TIME = 2
    STOP = 3  # the time that SciPy must not pass
    MAX_STEP = 4
    LEAST_SCALE = 5
    ARRIVAL = 6  # the end of the piece
    STATUS = 7  # that of a run which can go no further, or else 0


def exchange_layout(system: System) -> list[int]:
    """Where the scalars, `y`, `atol`, `held` and the piece begin in the array of options, and where that ends.

    The piece is an array [4, state] of the coefficients of theta^2 to theta^4, and the states at its end.
    """
    size = len(system.states)
    lengths = len(SolverOption) + size, len(Exchange), size, size, len(system.held), 4 * size
    return [sum(lengths[:count]) for count in range(1, len(lengths) + 1)]


class ScipyStepper(Stepper):
    """A stepper for one lane that sets its own pace. SciPy has controlled the error, so the kernel sees none."""

    order, adaptive, implicit = 5, True, True

    def __init__(self, step: StepState) -> None:
        self.step, self.code = step, step.code
        self.f, self.f_new = step.array(len(step.all)), step.array(len(step.all))
        self.restarted = self.code.variable(1.0)

    def restart(self, rates: Rates, t: Value) -> Array:
        self.restarted.set(1.0)
        for i in self.code.each(self.step.all):
            self.f_new[i] = 0.0  # each piece brings its own slopes
        return self.f_new

    def fetch(self, options: Array, t: Value, stop: Value, max_step: Value, least_scale: Value) -> tuple[Value, ...]:
        """Fetch the next piece, and return its length, the time at which it ends, and the `Status` of the run."""
        code, step = self.code, self.step
        scalars, y, atol, held, self.piece, _ = (options.from_(at) for at in exchange_layout(step.system))
        for i in code.each(step.all):
            y[i], atol[i] = step.y[i], step.atol[i]
        with code.when(self.restarted > 0):
            for i in code.each(range(len(step.system.held))):
                held[i] = step.held[i]
        for place, value in enumerate((self.restarted, t, stop, max_step, least_scale), start=Exchange.RESTART):
            scalars[place] = value
        code.ir.call(scalars.from_(Exchange.CALLBACK, INT)[0].convert("inttoptr", _CALLBACK).raw, [])
        arrival = scalars[Exchange.ARRIVAL]
        # Just after a late event, a stiff model's steps may be too short to move the run's clock.
        return code.maximum(arrival - t, 1e-200), arrival, scalars[Exchange.STATUS]

    def attempt(self, rates: Rates, t: Value, h: Value) -> None:
        step = self.step
        for i in self.code.each(step.all):
            step.y_new[i] = self.piece[i + 3 * len(step.all)]
            a, b, c, d = self.interpolant(h, i)
            self.f[i], self.f_new[i] = a / h, (a + 2.0 * b + 3.0 * c + 4.0 * d) / h

    def error(self, h: Value, i: Operand) -> Value:
        return self.code.real(0.0)

    def interpolant(self, h: Value, i: Operand) -> Iterator[Value]:
        """The piece, tilted to begin at `y`. SciPy's may miss that by its error, and so undo an event just passed."""
        b, c, d = (self.piece.from_(power * len(self.step.all))[i] for power in range(3))
        yield from (self.step.y_new[i] - self.step.y[i] - (b + c + d), b, c, d)

    def accept(self, where: Value) -> None:
        self.restarted.set(self.code.select(where, 0.0, 1.0))
        for i in self.code.each(self.step.all):
            self.step.y.set(i, self.step.y_new[i], where=where)
            self.f.set(i, self.f_new[i], where=where)
