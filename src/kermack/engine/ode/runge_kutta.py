"""The stepper for explicit Runge-Kutta methods, from a Butcher tableau."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.ode.stepper import Rates, Stepper, StepState
from kermack.engine.ode.tableaus import Tableau


class RungeKutta(Stepper):
    """An explicit method with stages `k`. The last is at the new state, and opens the next step (FSAL)."""

    def __init__(self, tableau: Tableau, step: StepState) -> None:
        self.tableau, self.step, self.order, self.adaptive = tableau, step, tableau.order, bool(tableau.error)
        self.k = [step.array(len(step.all)) for _ in range(len(tableau.rows) + 1)]
        self.f, self.f_new = self.k[0], self.k[-1]

    def _increment(self, h: Value, weights: Sequence[float], i: Operand) -> Value:
        """h times the weighted sum of the stages. The first weight is factored out, which saves a multiplication."""
        (first, k), *rest = [(weight, k[i]) for weight, k in zip(weights, self.k, strict=False) if weight]
        return (h * first) * reduce(operator.add, (weight / first * k for weight, k in rest), k)

    def restart(self, rates: Rates, t: Value) -> Array:
        rates(t, self.step.y, self.k[1], 0.0)
        return self.k[1]

    def attempt(self, rates: Rates, t: Value, h: Value) -> None:
        step = self.step
        for stage, (row, node) in enumerate(zip(self.tableau.rows, self.tableau.nodes, strict=True), start=1):
            state = step.y_new if stage == len(self.tableau.rows) else step.scratch
            for i in step.code.in_fours(step.all if state is step.y_new else step.controlled):
                if state is step.scratch and any(row[:-1]):  # the newest stage comes last, so little waits for it
                    state[i] = step.y[i] + self._increment(h, row[:-1], i) + (h * row[-1]) * self.k[stage - 1][i]
                else:
                    state[i] = step.y[i] + self._increment(h, row, i)
            rates(t + node * h, state, self.k[stage], node)

    def error(self, h: Value, i: Operand) -> Value:
        return self._increment(h, self.tableau.error, i)

    def looks_stiff(self, h: Value, scaled: Callable[[Value, Operand], Value]) -> Value:
        """Whether h times the dominant eigenvalue, as the last two stages estimate it, is over a half.

        The test is that of Hairer and Wanner (1996), with each state's changes `scaled`. Stability allows about 3, but
        at a tight tolerance a fast rate shortens the steps before that.
        """
        step = self.step
        change_in_rate = step.mean_square(lambda i: scaled(h * (self.k[-1][i] - self.k[-2][i]), i))
        return change_in_rate > 0.25 * step.mean_square(lambda i: scaled(step.y_new[i] - step.scratch[i], i))

    def interpolant(self, h: Value, i: Operand) -> Iterator[Value]:
        """Hermite's cubic through both ends of the step, plus the tableau's multiple of theta^2 (1 - theta)^2."""
        change, first = self._increment(h, self.tableau.rows[-1], i), h * self.f[i]
        last = first if self.tableau.linear else h * self.f_new[i]
        quartic = self._increment(h, self.tableau.quartic, i) if self.tableau.quartic else h.code.real(0.0)
        cubic = first + last - 2.0 * change
        yield first
        yield change - first - cubic + quartic
        yield cubic - 2.0 * quartic
        yield quartic

    def accept(self, where: Value) -> None:
        for i in self.step.code.in_fours(self.step.all):
            self.step.y.set(i, self.step.y_new[i], where=where)
            self.f.set(i, self.f_new[i], where=where)
