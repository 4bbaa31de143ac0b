"""The step-size controller: the error norm, the first step, and the integral (I) rule for the next."""

from collections import Counter

from kermack.engine.codegen.builder import Four, Operand, Value
from kermack.engine.codegen.vector_math import rough_power, sqrt
from kermack.engine.ode.stepper import Stepper, StepState


def squared_error(step: StepState, stepper: Stepper, h: Value, rtol: Value, fallback: Value, leeway: Value) -> Value:
    """The mean square of the local errors in units of their tolerances, which is at most 1 for an acceptable step.

    No relative tolerance can be met from exactly 0, where `fallback` is added to the absolute tolerance; nor at the
    brink of it, where the step size is tiny and the caller gives `leeway`. A state that is part of a total counts as at
    least an average part.
    """
    code, states = step.code, step.system.states
    places, parts = {state.name: i for i, state in enumerate(states)}, Counter(state.part_of for state in states)
    totals = [places.get(state.part_of, 0) for state in states]
    shares = [1 / parts[state.part_of] if state.part_of else 0.0 for state in states]

    def total(i: Operand) -> Value:
        if isinstance(i, Four):
            return code.from_lanes([step.y[place] for place in totals[i : i + 4]])
        return step.y[code.index(totals, i)]

    def ratio(i: Operand) -> Value:
        atol = step.atol[i] + code.select(step.y[i].equals(0), fallback + leeway, leeway)
        size = code.maximum(abs(step.y[i]), abs(step.y_new[i]))
        if any(shares):
            size = code.maximum(total(i) * code.entry(shares, i), size)
        return stepper.error(h, i) / (atol + rtol * size)

    return step.mean_square(ratio)


def step_factor(squared_error: Value, order: int) -> Value:
    """The next step size over the last: about 0.9 * error^(-1/order), from a fifth to nine, and a fifth for NaN."""
    code, lowest, highest = squared_error.code, 10.0 ** (-2 * order), 10.0 ** (1.4 * order)
    return 0.87 * rough_power(code.maximum(lowest, code.minimum(squared_error, highest)), -0.5 / order)


def initial_step(step: StepState, stepper: Stepper, rtol: Value, fallback: Value) -> Value:
    """The first step size: a twentieth of the time in which the states would change by their own size, up to 0.1."""
    speed = step.mean_square(lambda i: stepper.f[i] * rtol / (fallback + step.atol[i] + rtol * abs(step.y[i])))
    return step.code.maximum(step.code.minimum(0.05 / sqrt(speed), 0.1), 1e-100)
