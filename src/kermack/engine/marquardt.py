"""Bounded Levenberg-Marquardt minimisation with Fisher's information for the Hessian, in many lanes at once.

The iteration is machine code. The same steps in batched NumPy give the same answers, but their many small operations
rival the model's runs. Counted in instructions, the boarding-school fit then takes 1.5 times as many from one start,
1.4 times from several or with profile intervals, and 1.2 times with a bootstrap.
"""

import ctypes
import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Operand, Unit, Value
from kermack.engine.codegen.jit import library

_TOLERANCE = 2e-6  # in the log-likelihood, which is a five-hundredth of a standard error
_MOST_STEPS = 300
_COMPETITION = 1e-3
_LONGEST = 1.5  # step, in any coordinate
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-13
_PATIENCE = 10  # steps that gain nothing, as when the solver's own error is all that is left

# Of the compiled function: the trial, the settings, and the state.
_ARGUMENTS = (INT, INT, *[POINTER] * 3) + (INT, INT, DOUBLE, DOUBLE) + (POINTER,) * 5
_pointer: Any = ctypes.c_byte.from_buffer  # several times quicker than `array.ctypes`


class _Slot(IntEnum):
    """The first numbers of a lane's record. Its point, trial point, two bounds, Gram matrix and dispersions follow."""

    COST = 0
    DAMPING = 1
    IDLE = 2
    CONVERGED = 3


class Trial(NamedTuple):
    """The objective at one trial point in each lane. The arrays must be C-contiguous."""

    cost: Floats  # minus the log-likelihood
    rows: Floats  # [lane, 0] are the standardised residuals, and [lane, 1 + j] the mean's derivatives in coordinate j
    dispersion: Floats  # [lane, noise], which is kept with the point and not looked at


class Optima(NamedTuple):
    """The point at which each lane ended. The cost is infinite where no run succeeded."""

    z: Floats
    cost: Floats
    information: Floats
    dispersion: Floats
    converged: Floats  # 1 or 0

    def lane(self, number: int) -> "Optima":
        return Optima(*(part[number : number + 1] for part in self))


Objective = Callable[[Floats, Floats | None, Indices], Trial]
"""A function of the trial points, first guesses of their dispersions, and the numbers of the lanes that they are in."""


def levenberg_marquardt(
    objective: Objective, start: Floats, low: Floats, high: Floats, compete: bool = False, tolerance: float = _TOLERANCE
) -> Optima:
    """Minimise the objective from each row of `start`, within bounds that are shared or given by lane.

    A lane has converged when a Gauss-Newton step would gain less than `tolerance`. If the lanes `compete`, only the
    best one matters, and a lane's tolerance grows with its distance behind the best.
    """
    (count, size), advance = start.shape, _compiled()
    points, lanes = np.minimum(np.maximum(start, low), high, order="C"), np.arange(count, dtype=np.int64)
    costs, rows, found = objective(points, None, lanes)
    extras, gram, side = found.shape[1], len(_Slot) + 4 * size, size + 1
    near, records = np.empty((count, extras)), np.zeros((count, gram + side**2 + extras))
    scratch = np.empty(1 + side**2)  # the least cost of any lane, then room for a matrix
    scratch[0] = records[:, _Slot.COST] = math.inf
    records[:, _Slot.DAMPING] = _FIRST_DAMPING
    vectors = records[:, len(_Slot) : gram].reshape(count, 4, size)
    vectors[:, :2], vectors[:, 2], vectors[:, 3] = points[:, None], low, high
    settings = size, extras, tolerance, _COMPETITION if compete else 0.0
    state = [_pointer(array) for array in (records, lanes, points, near, scratch)]
    for _ in range(_MOST_STEPS):
        running = advance(len(costs), rows.shape[2], *map(_pointer, (costs, rows, found)), *settings, *state)
        if not running:
            break
        costs, rows, found = objective(points[:running], near[:running], lanes[:running])
    information = records[:, gram : gram + side**2].reshape(count, side, side)[:, 1:, 1:]
    dispersion, converged = records[:, gram + side**2 :], records[:, _Slot.CONVERGED]
    z, cost = vectors[:, 0], records[:, _Slot.COST]
    return Optima(z=z, cost=cost, information=information, dispersion=dispersion, converged=converged)


@cache
def _compiled() -> Any:
    """The compiled function `advance`."""
    code = library("marquardt", _write_advance)
    types = {INT: ctypes.c_int64, DOUBLE: ctypes.c_double, POINTER: ctypes.POINTER(ctypes.c_byte)}
    return code.function("advance", ctypes.c_int64, *(types[kind] for kind in _ARGUMENTS))


def _write_advance() -> str:
    """The LLVM text of one iteration, which takes a `Trial`, chooses the next points, and counts the lanes that run on.

    Those lanes move to the front of `lanes`, `points` and `kept`. A point's `extras` are its dispersions.
    """
    unit = Unit(1, unrolled=False)
    code = unit.function("advance", *_ARGUMENTS, returns=INT, export=True)
    running, length, *trial = code.arguments[:5]
    size, extras, tolerance, competition, *state = code.arguments[5:]
    costs, rows, found = map(code.view, trial)
    records, lanes, points, kept, scratch = map(code.view, state, (None, INT, None, None, None))

    def lane(i: Value) -> "_Lane":
        width = len(_Slot) + 4 * size + (size + 1) * (size + 1) + extras
        return _Lane(code, records.from_(lanes[i] * width), size, scratch.from_(1))

    def least_gain(one: "_Lane") -> Value:
        return tolerance + code.maximum(competition * (one.record[_Slot.COST] - scratch[0]), 0.0)

    with code.count(0, running) as i:
        one = lane(i)
        with code.when(one.accept(costs[i], rows.from_(i * (size + 1) * length), length, least_gain(one))):
            _copy(code, one.extras, found.from_(i * extras), extras)
        scratch[0] = code.minimum(one.record[_Slot.COST], scratch[0])
    still = code.variable(code.integer(0))
    with code.count(0, running) as i:
        one = lane(i)
        with code.when(one.propose(least_gain(one))):
            lanes[still] = lanes[i]
            _copy(code, points.from_(still * size), one.trial, size)
            _copy(code, kept.from_(still * extras), one.extras, extras)
            still.set(still + 1)
    code.ret(still)
    return unit.finished()


def _copy(code: Code, to: Array, source: Array, length: Value) -> None:
    with code.count(0, length) as i:
        to[i] = source[i]


class _Lane:
    """The code that works on one lane's record. The Gram matrix of its rows holds the score and the information."""

    def __init__(self, code: Code, record: Array, size: Value, scratch: Array) -> None:
        self.code, self.record, self.size, self.scratch = code, record, size, scratch
        self.z, self.trial, self.low, self.high, self.gram = (record.from_(len(_Slot) + n * size) for n in range(5))
        self.side = size + 1
        self.extras = self.gram.from_(self.side * self.side)

    def score(self, i: Operand) -> Value:
        return self.gram[i + 1]

    def information(self, i: Operand, j: Operand) -> Value:
        return self.gram[(i + 1) * self.side + j + 1]

    def free(self, i: Operand) -> Value:
        """0 for a coordinate that presses against a bound, and otherwise 1."""
        ahead = self.code.select(self.score(i) > 0, self.high[i], self.low[i])
        return self.code.select(self.z[i].equals(ahead), 0.0, 1.0)

    def trace(self) -> Value:
        total = self.code.variable(1e-200)
        with self.code.count(0, self.size) as i:
            total.set(total + self.free(i) * self.information(i, i))
        return total.get()

    def accept(self, cost: Value, rows: Array, length: Value, least_gain: Value) -> Value:
        """Moves to the trial point if its cost is lower, and tells whether it did."""
        code, record, gram = self.code, self.record, self.scratch
        size = code.variable(abs(cost))
        with code.count(0, self.side) as i, code.count(0, i + 1) as j:
            total = code.variable(0.0)
            with code.count(0, length) as k:
                total.set(total.plus_any_order(rows[i * length + k] * rows[j * length + k]))
            gram[i * self.side + j] = gram[j * self.side + i] = total
            size.set(size + abs(total))
        gain = code.select(size < math.inf, record[_Slot.COST] - cost, -math.inf)
        with code.when(record[_Slot.COST] < math.inf):
            self._adapt_damping(gain)
        record[_Slot.IDLE] = code.select(gain > code.minimum(least_gain, 1e300), 0.0, record[_Slot.IDLE] + 1.0)
        with code.when(gain > 0):
            record[_Slot.COST] = cost
            _copy(code, self.z, self.trial, self.size)
            _copy(code, self.gram, gram, self.side * self.side)
        return gain > 0

    def _adapt_damping(self, gain: Value) -> None:
        code, damping = self.code, self.record[_Slot.DAMPING]
        predicted, curvature, squared = code.variable(0.0), code.variable(0.0), code.variable(1e-100)
        with code.count(0, self.size) as i:
            step = self.trial[i] - self.z[i]
            predicted.set(predicted + step * self.score(i))
            squared.set(squared + step * step)
            with code.count(0, self.size) as j:
                curvature.set(curvature + step * self.information(i, j) * (self.trial[j] - self.z[j]))
        # Damping does nothing until it rivals the curvature along the step, so it goes straight there.
        along = curvature / (squared * self.trace())
        raised = code.select(gain > 0, code.maximum(0.3 * along, 1.5 * damping), code.maximum(along, 5.0 * damping))
        good = gain > 0.25 * abs(predicted)  # at least half of what a parabola would give
        self.record[_Slot.DAMPING] = code.maximum(code.select(good, 0.1 * damping, raised), _LEAST_DAMPING)

    def propose(self, least_gain: Value) -> Value:
        """Sets the next trial point, and tells whether an undamped step would still gain `least_gain`."""
        code, record = self.code, self.record
        running = (self._solve(_LEAST_DAMPING)[1] > least_gain) & (record[_Slot.IDLE] < _PATIENCE)
        step, longest = self._solve(record[_Slot.DAMPING])[0], code.variable(_LONGEST)
        with code.count(0, self.size) as i:
            longest.set(code.maximum(abs(step[i]), longest))
        with code.count(0, self.size) as i:
            moved = self.z[i] + step[i] * (_LONGEST / longest)
            self.trial[i] = code.minimum(code.maximum(moved, self.low[i]), self.high[i])
        record[_Slot.CONVERGED] = code.select(running, 0.0, 1.0)
        return running

    def _solve(self, damping: Operand) -> tuple[Array, Value]:
        """The damped step and its predicted gain, by Gauss-Jordan elimination; the matrix is positive definite."""
        code, size, ridge = self.code, self.size, self.trace() * damping
        step, matrix, gain = self.scratch, self.scratch.from_(size), code.variable(0.0)
        with code.count(0, size) as i:
            step[i] = self.free(i) * self.score(i)
            with code.count(0, size) as j:
                matrix[i * size + j] = self.free(i) * self.free(j) * self.information(i, j)
            matrix[i * size + i] = matrix[i * size + i] + ridge
        with code.count(0, size) as pivot, code.count(0, size) as i, code.when(~i.equals(pivot)):
            factor = matrix[i * size + pivot] / matrix[pivot * size + pivot]
            step[i] = step[i] - factor * step[pivot]
            with code.count(pivot, size) as j:
                matrix[i * size + j] = matrix[i * size + j] - factor * matrix[pivot * size + j]
        with code.count(0, size) as i:
            step[i] = step[i] / matrix[i * size + i]
            gain.set(gain + 0.5 * step[i] * self.score(i))
        return step, gain.get()
