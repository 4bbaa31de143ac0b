"""Stiffness detection, and the stepper that switches between an explicit and an implicit method within a run.

Every decision is a lane's own, so a run's steps do not depend on its neighbours.
"""

import math
from collections.abc import Iterator

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.codegen.vector_math import rough_power
from kermack.engine.ode.iteration_matrix import linear_cost
from kermack.engine.ode.rosenbrock import Rosenbrock, relative_cost
from kermack.engine.ode.runge_kutta import RungeKutta
from kermack.engine.ode.step_size_controller import seed_tolerance, state_sizes
from kermack.engine.ode.stepper import Progress, Rates, Stepper, StepState
from kermack.engine.ode.tableaus import TSITOURAS
from kermack.engine.system import SolverOption

_STABLE = 3.0  # h times the fastest rate, at the explicit method's limit
_LEAST_GAIN = 1.5  # for which a switch is made
_CAUTION_IF_FORCED = 16.0  # a seasonal ripple needs short steps, however little it moves the states
_PATIENCE = 8.0  # steps of evidence for a switch, either way
_STEPS_WORTH_COMPILING = 750  # implicit ones, or as many explicit ones as cost the same
_WORTH_RESTARTING = 4.0  # the steps to come over those that were taken
_HIGHEST_THRESHOLD = 500_000  # explicit steps, lest a run meet its limit on them


class StiffnessDetector:
    """The `score`: the explicit steps that an implicit method would have beaten, less those it would not.

    `guard` is the stepper whose seeds are followed, if any.
    `caution` is how many times slower the states must move than would seem enough.
    """

    def __init__(self, explicit: RungeKutta, guard: Stepper | None = None, caution: float = 1.0) -> None:
        self.explicit, self.step, self.guard, self.caution = explicit, explicit.step, guard, caution
        self.score, self.weights = self.step.code.variable(0.0), self.step.array(len(self.step.controlled))

    def observe(self, progress: Progress, cost: Value, where: Value) -> None:
        """Score the attempt in the lanes of `where`. `cost` is the work of an implicit step, in explicit ones.

        It counts if it felt a fast rate, and yet the states moved so little that a far longer step would be accurate.
        """
        step, code, longer = self.step, self.step.code, cost * _LEAST_GAIN
        h, room, rtol = progress.h, progress.room, progress.options[SolverOption.RTOL]
        with code.when(where := where & (room > h * longer), likely=False):
            size, seed_size, rtol = state_sizes(step), state_sizes(step, of_seeds=True), code.minimum(rtol, 1e-3)
            leeway = progress.leeway()
            for i in code.each(step.controlled):
                tolerance = step.atol[i] + rtol * size(i)
                if self.guard:
                    tolerance = code.minimum(seed_tolerance(step, self.guard, rtol, seed_size(i), i), tolerance)
                self.weights[i] = 1.0 / (tolerance + leeway)

            def in_tolerances(change: Value, i: Operand) -> Value:
                return change * self.weights[i]

            moved = step.mean_square(lambda i: in_tolerances(step.y_new[i] - step.y[i], i)) * rtol * rtol
            accurate = rough_power(1e4 * rtol, 0.4)  # the square of the relative change that one step can follow
            points = code.select(self.explicit.looks_stiff(h, in_tolerances), 1.0, 0.0)
            points = code.select(moved * longer * longer * self.caution**2 < accurate, points, -1.0)
            self.score.set(code.maximum(self.score + points, 0.0), where=where)


class WatchfulTsitouras(RungeKutta):
    """Tsitouras's method, which gives up the runs that are worth starting again with `Switching`.

    That has to be compiled, so it takes a long stiff stretch ahead. The evidence spans several implicit steps, since
    any solution is slow as it turns. At an infinite `SolverOption.IMPLICIT_COST` there is none.
    """

    def __init__(self, step: StepState) -> None:
        super().__init__(TSITOURAS, step)
        is_forced = any("t" in expr.names for _, expr in step.system.definitions)
        self.detector = StiffnessDetector(self, caution=_CAUTION_IF_FORCED if is_forced else 1.0)

    def watch_stiffness(self, progress: Progress) -> None:
        code, cost = self.step.code, progress.options[SolverOption.IMPLICIT_COST]
        threshold = code.maximum(_STEPS_WORTH_COMPILING * cost, progress.options[SolverOption.STIFF_THRESHOLD])
        enough = code.minimum(_WORTH_RESTARTING * progress.steps + threshold, _HIGHEST_THRESHOLD)
        is_long = (progress.time_left > progress.h * enough) & (progress.steps > _PATIENCE)
        with code.when(is_long, likely=False):
            self.detector.observe(progress, cost, is_long)
            progress.give_up(self.detector.score > _PATIENCE * cost)


class Switching(Stepper):
    """Tsitouras's method, and Rodas5P in the lanes where that pays. A method that no lane is using costs nothing.

    `loss` is the work, in explicit steps, that the latest implicit steps have wasted. A return to the explicit method
    doubles the `patience`, before the next switch and with it, until a switch has paid. The `fastest` rate and the
    `cost` are as the lane's last implicit step found them. `reach` is the explicit step times that rate at the last
    switch, which is short of `_STABLE` at a tight tolerance, or where the Jacobian's diagonal hides an oscillation.
    """

    order, adaptive, implicit = 5, True, True

    def __init__(self, step: StepState) -> None:
        self.step, self.code, code = step, step.code, step.code
        self.explicit, self.stiff = RungeKutta(TSITOURAS, step), Rosenbrock(step)
        self.cost = code.variable(relative_cost(linear_cost(step.system)))
        self.detector = StiffnessDetector(self.explicit, self)
        self.f, self.f_new = self.explicit.f, self.explicit.f_new
        self.ends, self.slopes, self.errors, *self.coefficients = (step.array(len(step.all)) for _ in range(7))
        self.is_stiff, self.next_is_stiff = (code.variable(code.truth(False)) for _ in range(2))
        self.running, self.fastest = code.variable(code.truth(True)), code.variable(math.inf)
        self.loss, self.patience, self.reach = code.variable(0.0), code.variable(_PATIENCE), code.variable(_STABLE)

    def restart(self, rates: Rates, t: Value) -> Array:
        return self.explicit.restart(rates, t)

    def attempt(self, rates: Rates, t: Value, h: Value) -> None:
        step, code = self.step, self.code
        with code.when(returns := self.is_stiff & ~self.next_is_stiff, likely=False):
            derivative = self.restart(rates, t)
            for i in code.each(step.all):
                self.f.set(i, derivative[i], where=returns)
        switches = self.next_is_stiff & ~self.is_stiff
        self.is_stiff.set(self.next_is_stiff)
        kept = self.f, self.ends, self.slopes, self.errors, *self.coefficients
        for stepper, lanes in ((self.stiff, self.is_stiff.get()), (self.explicit, ~self.is_stiff)):
            with code.when(lanes & self.running):
                stepper.attempt(rates, t, h)
                for i in code.each(step.all):
                    ends = stepper.f[i], step.y_new[i], stepper.f_new[i], stepper.error(h, i)
                    for array, value in zip(kept, (*ends, *stepper.interpolant(h, i)), strict=True):
                        array.set(i, value, where=lanes)
        self.fastest.set(self.stiff.matrix.fastest_rate, where=self.is_stiff)
        self.reach.set(code.maximum(code.minimum(h * self.fastest, _STABLE), 0.01 * _STABLE), where=switches)
        self.cost.set(relative_cost(self.stiff.matrix.last_cost()), where=self.is_stiff)
        for i in code.each(step.all):
            step.y_new[i], self.f_new[i] = self.ends[i], self.slopes[i]

    def watch_stiffness(self, progress: Progress) -> None:
        """Choose the method of the next attempt, in each of the lanes that are still running."""
        code, cost, score = self.code, self.cost, self.detector.score
        self.running.set(progress.running)
        self.detector.observe(progress, cost, progress.running & ~self.is_stiff)
        saved = code.select(progress.accepted, progress.h * self.fastest / self.reach, 0.0)
        self.loss.set(code.select(self.is_stiff, code.maximum(self.loss + cost - saved, 0.0), 0.0))
        returns = self.loss > _PATIENCE * cost + 0.5 * self.patience
        self.patience.set(2.0 * self.patience, where=returns)
        self.patience.set(_PATIENCE, where=self.is_stiff & (saved > _PATIENCE * cost))
        self.next_is_stiff.set((self.is_stiff & ~returns) | (score > self.patience))
        score.set(0.0, where=self.next_is_stiff)

    def error(self, h: Value, i: Operand) -> Value:
        return self.errors[i]

    def must_follow(self, i: Operand) -> Value:
        """Not where a state falls at about the fastest rate, and so is merely running out."""
        rate = self.code.select(self.is_stiff, self.stiff.rate[i], self.f[i])
        return rate * _STABLE > -self.step.y[i] * self.fastest

    def interpolant(self, h: Value, i: Operand) -> Iterator[Value]:
        return (array[i] for array in self.coefficients)

    def accept(self, where: Value) -> None:
        self.explicit.accept(where)
