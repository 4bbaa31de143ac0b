"""The step-size controller: the error norm, the first step, and the integral (I) rule for the next."""

import math
from collections import Counter
from collections.abc import Callable

from kermack.engine.codegen.builder import Four, Operand, Value
from kermack.engine.codegen.vector_math import rough_power, rough_reciprocal, sqrt, whole_power
from kermack.engine.ode.stepper import Stepper, StepState
from kermack.engine.system import VANISHED

_SLIGHT = 0.03  # of a state, in one step


def state_sizes(step: StepState, of_seeds: bool = False) -> Callable[[Operand], Value]:
    """The size of state `i` over the attempt. One that is part of a total counts as at least an average part."""
    code, states = step.code, step.system.states
    wholes = [state.cell_of if of_seeds else state.part_of for state in states]
    places, parts = {state.name: i for i, state in enumerate(states)}, Counter(wholes)
    totals, shares = [places.get(x, 0) for x in wholes], [1 / parts[x] if x else 0.0 for x in wholes]

    def total(i: Operand) -> Value:
        if isinstance(i, Four):
            return code.from_lanes([step.y[place] for place in totals[i : i + 4]])
        return step.y[code.index(totals, i)]

    def size(i: Operand) -> Value:
        own = code.maximum(abs(step.y[i]), abs(step.y_new[i]))
        return code.maximum(total(i) * code.entry(shares, i), own) if any(shares) else own

    return size


def squared_error(step: StepState, stepper: Stepper, h: Value, rtol: Value, fallback: Value, leeway: Value) -> Value:
    """The mean square of the local errors in units of their tolerances, which is at most 1 for an acceptable step.

    No relative tolerance can be met from exactly 0, where `fallback` is added to the absolute tolerance; nor at the
    brink of it, where the step size is tiny and the caller gives `leeway`.
    """
    code, size = step.code, state_sizes(step)

    def ratio(i: Operand) -> Value:
        atol = step.atol[i] + code.select(step.y[i].equals(0), fallback + leeway, leeway)
        # The last term is NaN for a state that is not finite, which the reciprocal would hide.
        return stepper.error(h, i) * rough_reciprocal(atol + rtol * (own := size(i))) + 0.0 * own

    error = step.mean_square(ratio)
    return code.maximum(_squared_seed_error(step, stepper, h, rtol, leeway), error) if stepper.implicit else error


def seed_tolerance(step: StepState, stepper: Stepper, rtol: Value, size: Value, i: Operand) -> Value:
    """A second tolerance for state `i`, of about sqrt(rtol) times its `size` however small; or else infinity.

    A long implicit step damps whatever is below the absolute tolerance, be it a trough or the seed of an epidemic.
    Signed states are exempt, and so are those that may be all rounding error.
    """
    code = step.code
    shares = [math.inf if state.signed or state.term_size else 1.0 for state in step.system.states]
    tolerance = (code.minimum(sqrt(rtol), 1e-3) * size + VANISHED) * code.entry(shares, i)
    return code.select((step.y[i] > 0) & stepper.must_follow(i), tolerance, math.inf)


def _squared_seed_error(step: StepState, stepper: Stepper, h: Value, rtol: Value, leeway: Value) -> Value:
    """The largest squared error in units of `seed_tolerance`. Lest noise stall a run, a slight change always passes."""
    code, sizes, largest = step.code, state_sizes(step, of_seeds=True), step.code.variable(0.0)
    for i in code.each(step.reported):
        size = sizes(i)
        ratio = abs(stepper.error(h, i)) / (seed_tolerance(step, stepper, rtol, size, i) + leeway)
        ceiling = whole_power((step.y_new[i] - step.y[i]) / (_SLIGHT * size + VANISHED), 4)
        largest.set(code.maximum(code.minimum(ratio, ceiling), largest))
    return largest * largest


def step_factor(squared_error: Value, order: int) -> Value:
    """The next step size over the last: about 0.9 * error^(-1/order), from a fifth to nine, and a fifth for NaN."""
    code, lowest, highest = squared_error.code, 10.0 ** (-2 * order), 10.0 ** (1.4 * order)
    return 0.87 * rough_power(code.maximum(lowest, code.minimum(squared_error, highest)), -0.5 / order)


def initial_step(step: StepState, stepper: Stepper, rtol: Value, fallback: Value) -> Value:
    """The first step size: a twentieth of the time in which the states would change by their own size, up to 0.1."""
    speed = step.mean_square(lambda i: stepper.f[i] * rtol / (fallback + step.atol[i] + rtol * abs(step.y[i])))
    return step.code.maximum(step.code.minimum(0.05 / sqrt(speed), 0.1), 1e-100)
