"""One Runge-Kutta step from a Butcher table: its stages, its error, and the curve that it leaves behind."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce

from kermack.engine.codegen.builder import INT, Array, Four, Operand, Value
from kermack.engine.codegen.system_functions import Frame
from kermack.engine.codegen.vector_math import rough_power, sqrt
from kermack.engine.ode.tableaus import Tableau
from kermack.engine.system import System

# Given the time, a state, where to put its rates, and how far into the step this is.
Rates = Callable[[Value, Array, Array, float], None]


class RungeKuttaStep:
    """From `y` to `y_new`. Within the step, state i is `y[i] + rise(i, theta)` for theta from 0 to 1."""

    def __init__(self, frame: Frame, tableau: Tableau, system: System) -> None:
        size, quadratures = len(system.states), len(system.quadratures)
        places = {state.name: i for i, state in enumerate(system.states)}
        parts = Counter(state.part_of for state in system.states)
        self._wholes = [places.get(state.part_of, 0) for state in system.states]
        self._shares = [1 / parts[state.part_of] if state.part_of else 0.0 for state in system.states]
        self.code, self.tableau, self.all = frame.code, tableau, range(size)
        self.steering, self.quadratures = range(size - quadratures), range(size - quadratures, size)
        self.y, self.y_new, self.probe, self.floor = (frame.array(size) for _ in range(4))
        self.k = [frame.array(size) for _ in range(len(tableau.rows) + 1)]
        self.curve = [frame.array(size) for _ in range(4)]  # the coefficients of theta to theta^4

    def _blend(self, weights: Sequence[float], i: Operand) -> Value:
        return reduce(operator.add, (weight * k[i] for weight, k in zip(weights, self.k, strict=False) if weight))

    def take(self, rates: Rates, t: Value, h: Value) -> None:
        for stage, (row, node) in enumerate(zip(self.tableau.rows, self.tableau.nodes, strict=True), start=1):
            state = self.y_new if stage == len(self.tableau.rows) else self.probe
            for i in self.code.in_fours(self.all if state is self.y_new else self.steering):
                state[i] = self.y[i] + h * self._blend(row, i)
            rates(t + node * h, state, self.k[stage], node)

    def _mean_square(self, entry: Callable[[Operand], Value]) -> Value:
        def square(i: Operand) -> Value:
            value = entry(i)
            return value * value

        return self.code.fold(Value.plus_any_order, square, self.steering) * (1 / len(self.steering))

    def squared_error(self, h: Value, rtol: Value, fallback: Value, is_tiny: Value) -> Value:
        """At most 1 for a good step. No relative error can be met from exactly 0, or at the brink of it."""
        code = self.code
        leeway = code.select(is_tiny, fallback, 0.0)

        def ratio(i: Operand) -> Value:
            floor = self.floor[i] + code.select(self.y[i].equals(0), fallback, leeway)
            size = code.greatest(abs(self.y[i]), abs(self.y_new[i]))
            if any(self._shares):
                size = code.greatest(self._whole(i) * code.entry(self._shares, i), size)
            return h * self._blend(self.tableau.error, i) / (floor + rtol * size)

        return self._mean_square(ratio)

    def _whole(self, i: Operand) -> Value:
        if isinstance(i, Four):
            return self.code.from_lanes([self.y[whole] for whole in self._wholes[i : i + 4]])
        return self.y[self._wholes[i] if isinstance(i, int) else self.code.table(self._wholes, INT)[i]]

    def is_finite(self) -> Value:
        return self._mean_square(lambda i: self.y_new[i] * 0.0).equals(0)

    def growth(self, squared_error: Value) -> Value:
        """About 0.9 * error^(-1/5), between a fifth and nine; the least where the error is NaN."""
        return 0.87 * rough_power(self.code.greatest(1e-10, self.code.least(squared_error, 1e7)), -0.1)

    def first_length(self, rtol: Value, fallback: Value) -> Value:
        """A twentieth of the time in which the states would change by their own size."""
        speed = self._mean_square(lambda i: self.k[0][i] * rtol / (fallback + self.floor[i] + rtol * abs(self.y[i])))
        return self.code.greatest(self.code.least(0.05 / sqrt(speed), 0.1), 1e-100)

    def looks_stiff(self, h: Value) -> Value:
        """Whether h times the fastest rate is too large for an accurate step (Hairer and Wanner 1996)."""
        change_in_rate = self._mean_square(lambda i: h * (self.k[-1][i] - self.k[-2][i]))
        return change_in_rate > 2.0 * self._mean_square(lambda i: self.y_new[i] - self.probe[i])

    def fit_curve(self, h: Value, states: range) -> None:
        for i in self.code.in_fours(states):
            whole, opening = h * self._blend(self.tableau.rows[-1], i), h * self.k[0][i]
            closing = opening if self.tableau.straight else h * self.k[-1][i]
            bulge = h * self._blend(self.tableau.bulge, i) if self.tableau.bulge else self.code.real(0.0)
            cubic = opening + closing - 2.0 * whole
            self.curve[0][i] = opening
            self.curve[1][i] = whole - opening - cubic + bulge
            self.curve[2][i] = cubic - 2.0 * bulge
            self.curve[3][i] = bulge

    def rise(self, i: Operand, theta: Value) -> Value:
        a, b, c, d = (coefficients[i] for coefficients in self.curve)
        return theta * (a + theta * (b + theta * (c + theta * d)))

    def slope(self, i: Operand, theta: Value) -> Value:
        a, b, c, d = (coefficients[i] for coefficients in self.curve)
        return a + theta * (2.0 * b + theta * (3.0 * c + theta * (4.0 * d)))

    def crest(self, i: Operand, end: Value) -> Value:
        """Where a slope that is positive at 0 and negative at `end` vanishes: a secant, then Newton's method."""
        code = self.code
        a, b, c, d = (coefficients[i] for coefficients in self.curve)
        theta = code.variable(end * a / (a - self.slope(i, end)))
        with code.count(0, 4):
            bend = 2.0 * b + theta * (6.0 * c + theta * (12.0 * d))
            theta.set(code.least(code.greatest(theta - self.slope(i, theta) / bend, 0.0), end), where=bend < 0)
        return theta.get()

    def probe_at(self, theta: Value) -> Array:
        for i in self.code.each(self.steering):
            self.probe[i] = self.y[i] + self.rise(i, theta)
        return self.probe
