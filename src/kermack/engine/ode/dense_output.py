"""Dense output: the polynomial that interpolates a step, for output rows, peaks, event location and delays."""

from collections.abc import Iterable

from kermack.engine.codegen.builder import Operand, Value
from kermack.engine.ode.stepper import Stepper, StepState


def quartic(coefficients: Iterable[Value], theta: Value) -> Value:
    """The polynomial with these coefficients of theta to theta^4, and no constant term."""
    a, b, c, d = coefficients
    return theta * (a + theta * (b + theta * (c + theta * d)))


def quartic_derivative(coefficients: Iterable[Value], theta: Value) -> Value:
    """The derivative of `quartic` with respect to theta."""
    a, b, c, d = coefficients
    return a + theta * (2.0 * b + theta * (3.0 * c + theta * (4.0 * d)))


class DenseOutput:
    """Each state over the last attempted step, as a quartic in the fraction theta of the step."""

    def __init__(self, step: StepState, stepper: Stepper) -> None:
        self.code, self.step, self.stepper = step.code, step, stepper
        self.coefficients = [step.array(len(step.all)) for _ in range(4)]  # of theta to theta^4

    def __getitem__(self, i: Operand) -> list[Value]:
        return [array[i] for array in self.coefficients]

    def build_interpolant(self, h: Value, states: range) -> None:
        """Store the stepper's coefficients for those states."""
        for i in self.code.in_fours(states):
            for array, coefficient in zip(self.coefficients, self.stepper.interpolant(h, i), strict=True):
                array[i] = coefficient

    def interpolate(self, i: Operand, theta: Value) -> Value:
        """State `i` at `theta`."""
        return self.step.y[i] + quartic(self[i], theta)

    def locate_maximum(self, i: Operand, end: Value) -> Value:
        """The theta at which state `i` peaks, given that it rises at 0 and falls at `end`.

        One secant step on the derivative gives the start for four of Newton's method.
        """
        code, (a, b, c, d) = self.code, self[i]
        theta = code.variable(end * a / (a - quartic_derivative(self[i], end)))
        with code.count(0, 4):
            curvature = 2.0 * b + theta * (6.0 * c + theta * (12.0 * d))
            newton = theta - quartic_derivative(self[i], theta) / curvature
            theta.set(code.minimum(code.maximum(newton, 0.0), end), where=curvature < 0)
        return theta.get()
