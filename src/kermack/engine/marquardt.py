"""One turn of Levenberg and Marquardt's method for many starts, as machine code.

In NumPy this bookkeeping took longer than solving the model does.
"""

import math
from enum import IntEnum

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Operand, Unit, Value

_LONGEST = 1.5  # step, in any coordinate
_LEAST_DAMPING = 1e-13
_PATIENCE = 10  # steps that gain nothing, as when the solver's own error is all that is left


class MarquardtSlot(IntEnum):
    """The first numbers of a start's record. Its point, aim, two bounds, Gram matrix and extras follow."""

    COST = 0
    DAMPING = 1
    IDLE = 2
    RESTED = 3


def write_turn() -> str:
    """turn(going, size, length, extras, tolerance, rivalry, costs, rows, found, records, numbers, aims, kept, scratch)

    For each of the `going` starts listed in `numbers`, it is told what was found at the aim: the cost, `rows` of
    residuals and then of their fall in each coordinate, and extras to keep with the point. It lists the starts that go
    on, with their new aims and their extras, and returns how many. A start may rest sooner by `rivalry` times its
    distance behind the best, which is kept in the first number of `scratch`.
    """
    unit = Unit(1, unrolled=False)
    code = unit.function("turn", *[INT] * 4, DOUBLE, DOUBLE, *[POINTER] * 8, returns=INT, export=True)
    going, size, length, extras, tolerance, rivalry, *pointers = code.arguments
    costs, rows, found, records, _, aims, kept, scratch = map(code.view, pointers)
    numbers = code.view(pointers[4], INT)

    def start(i: Value) -> "_Start":
        width = len(MarquardtSlot) + 4 * size + (size + 1) * (size + 1) + extras
        return _Start(code, records.from_(numbers[i] * width), size, scratch.from_(1))

    def wanted(one: "_Start") -> Value:
        return tolerance + code.greatest(rivalry * (one.record[MarquardtSlot.COST] - scratch[0]), 0.0)

    with code.count(0, going) as i:
        one = start(i)
        with code.when(one.judge(costs[i], rows.from_(i * (size + 1) * length), length, wanted(one))):
            _copy(code, one.extras, found.from_(i * extras), extras)
        scratch[0] = code.least(one.record[MarquardtSlot.COST], scratch[0])
    still = code.variable(code.integer(0))
    with code.count(0, going) as i:
        one = start(i)
        with code.when(one.take_aim(wanted(one))):
            numbers[still] = numbers[i]
            _copy(code, aims.from_(still * size), one.aim, size)
            _copy(code, kept.from_(still * extras), one.extras, extras)
            still.set(still + 1)
    code.leave(still)
    return unit.finished()


def _copy(code: Code, to: Array, source: Array, length: Value) -> None:
    with code.count(0, length) as i:
        to[i] = source[i]


class _Start:
    def __init__(self, code: Code, record: Array, size: Value, scratch: Array) -> None:
        self.code, self.record, self.size, self.scratch = code, record, size, scratch
        self.z, self.aim, self.low, self.high, self.gram = (
            record.from_(len(MarquardtSlot) + n * size) for n in range(5)
        )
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

    def judge(self, cost: Value, rows: Array, length: Value, wanted: Value) -> Value:
        """Moves to the aim if it is lower, and tells whether it did."""
        code, record, gram = self.code, self.record, self.scratch
        size = code.variable(abs(cost))
        with code.count(0, self.side) as i, code.count(0, i + 1) as j:
            total = code.variable(0.0)
            with code.count(0, length) as k:
                total.set(total.plus_any_order(rows[i * length + k] * rows[j * length + k]))
            gram[i * self.side + j] = gram[j * self.side + i] = total
            size.set(size + abs(total))
        gain = code.select(size < math.inf, record[MarquardtSlot.COST] - cost, -math.inf)
        with code.when(record[MarquardtSlot.COST] < math.inf):
            self._adapt_damping(gain)
        record[MarquardtSlot.IDLE] = code.select(
            gain > code.least(wanted, 1e300), 0.0, record[MarquardtSlot.IDLE] + 1.0
        )
        with code.when(gain > 0):
            record[MarquardtSlot.COST] = cost
            _copy(code, self.z, self.aim, self.size)
            _copy(code, self.gram, gram, self.side * self.side)
        return gain > 0

    def _adapt_damping(self, gain: Value) -> None:
        code, damping = self.code, self.record[MarquardtSlot.DAMPING]
        promised, bend, squared = code.variable(0.0), code.variable(0.0), code.variable(1e-100)
        with code.count(0, self.size) as i:
            step = self.aim[i] - self.z[i]
            promised.set(promised + step * self.score(i))
            squared.set(squared + step * step)
            with code.count(0, self.size) as j:
                bend.set(bend + step * self.information(i, j) * (self.aim[j] - self.z[j]))
        # Damping does nothing until it rivals the curvature along the step, so it goes straight there.
        along = bend / (squared * self.trace())
        firmer = code.select(gain > 0, code.greatest(0.3 * along, 1.5 * damping), code.greatest(along, 5.0 * damping))
        good = gain > 0.25 * abs(promised)  # at least half of what a parabola would give
        self.record[MarquardtSlot.DAMPING] = code.greatest(code.select(good, 0.1 * damping, firmer), _LEAST_DAMPING)

    def take_aim(self, wanted: Value) -> Value:
        """Tells whether to go on: whether Newton's own step, undamped, would still gain what is wanted."""
        code, record = self.code, self.record
        going = (self._solve(_LEAST_DAMPING)[1] > wanted) & (record[MarquardtSlot.IDLE] < _PATIENCE)
        step, longest = self._solve(record[MarquardtSlot.DAMPING])[0], code.variable(_LONGEST)
        with code.count(0, self.size) as i:
            longest.set(code.greatest(abs(step[i]), longest))
        with code.count(0, self.size) as i:
            moved = self.z[i] + step[i] * (_LONGEST / longest)
            self.aim[i] = code.least(code.greatest(moved, self.low[i]), self.high[i])
        record[MarquardtSlot.RESTED] = code.select(going, 0.0, 1.0)
        return going

    def _solve(self, damping: Operand) -> tuple[Array, Value]:
        """The damped step and the gain that it promises, by elimination; the matrix is positive definite."""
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
