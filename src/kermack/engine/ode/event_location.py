"""Event location: the first point of a step at which a rule is due, however briefly, by interval subdivision."""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from kermack.engine.codegen.builder import Array, Code, Value, Variable
from kermack.engine.ode.delay_history import DelayHistory
from kermack.engine.ode.dense_output import DenseOutput

_PRECISION = 1e-14  # of a step
_SURE = 1e-10  # a bracket this narrow is not searched for an earlier event
_IMPATIENCE = 1.03  # the growth, at each doubt, of the shortest stretch that is still divided
_LONGEST_UNDECIDED = 0.125
_SAMPLED = (0.25, 0.5, 0.75, 1.0)  # with 0, the points from which a delayed value's quartic is recovered
_QUARTIC_THROUGH = np.linalg.inv(np.vander(_SAMPLED, 5, increasing=True)[:, 1:]).tolist()


class EventLocator:
    """The writer of the search through one step of size `h` from `t`, in terms of the fraction theta of the step.

    It overwrites the step's `scratch`.
    """

    def __init__(self, dense: DenseOutput, t: Value, h: Value, history: DelayHistory | None) -> None:
        step, functions = dense.step, dense.step.functions
        self.code, self.dense, self.step, self.functions, self.t, self.h = dense.code, dense, step, functions, t, h
        addresses = [functions.addresses[name] for name in functions.system.event_variables[1:]]
        self.states = [place for array, place in addresses if array == "state"]
        self.delayed = [place for array, place in addresses if array == "held"]
        self.history = history if self.delayed else None
        self.slopes = step.array(2 * len(step.system.event_variables))

    def first_event(self, end: Value, where: Value) -> Value:
        """The theta just after a rule first turns true, up to `end`, in the lanes of `where`; or else infinity.

        The bisection ends on the crossing itself. A state that only approaches a level then rests on it, where one
        left a little beyond would be carried back and forth by the solver's error.
        """
        code = self.code
        before, after = self._bracket(end, where)
        with code.loop() as only_while:
            searching = (after < math.inf) & (after - before > _PRECISION)
            only_while(searching)
            middle = code.select(searching, 0.5 * (before + after), 0.0)
            holds = self._holds(middle)
            after.set(middle, where=searching & holds)
            before.set(middle, where=searching & ~holds)
        return code.select(after < math.inf, code.minimum(after + 10 * _PRECISION, end), math.inf)

    def _bracket(self, end: Value, where: Value) -> tuple[Variable, Variable]:
        """Two thetas round the first event: no test holds at the one, and one does at the other unless it is infinite.

        No rule is due up to `before`. A stretch is passed once bounds show that no test holds on it, and is otherwise
        halved. Bounds never decide a test whose sides stay equal, so one that is in doubt on the `finest` stretch
        counts as `undecided`, and is only sampled while that lasts.

        Short of `end`, a test must hold by more than rounding, or a slow crossing would be found again and again.
        """
        code = self.code
        before, clear, after = code.variable(0.0), code.variable(0.0), code.variable(math.inf)
        length, finest, undecided = code.variable(1.0), code.variable(_PRECISION), code.variable(0.0)
        with code.loop() as only_while:
            searching = where & (before < end) & (after - before > _SURE)
            only_while(searching)
            reach = code.minimum(code.minimum(before + length, end), 0.5 * (before + after))
            if self.history:
                joint = (self.history.next_joint(self.t + before * self.h) - self.t) / self.h
                reach = code.minimum(code.maximum(joint, before + finest), reach)
            holds = self._holds(reach) & searching
            fires, doubts, width = code.variable(holds), code.variable(0.0), reach - before
            with code.when(holds):
                fires.set(holds & (self._call(self.functions.certain_events, reach) > 0))
            with code.when(wary := searching & ~fires):
                doubts.set(self._doubts(before.get(), reach), where=wary)
            passes = wary & ((doubts <= undecided) | (width <= finest))
            after.set(reach, where=fires | (passes & holds & (reach >= end)))
            before.set(reach, where=passes)
            clear.set(reach, where=passes & ~holds)
            undecided.set(doubts, where=passes)
            longer = code.minimum(2.0 * length, code.select(doubts > 0, _LONGEST_UNDECIDED, 1.0))
            length.set(code.select(passes, longer, 0.5 * width), where=~fires)
            finest.set(finest * _IMPATIENCE, where=doubts > 0)
        return clear, after

    def _holds(self, theta: Value) -> Value:
        self._move_to(theta)
        return self._call(self.functions.event_function, theta) > 0

    def _move_to(self, theta: Value) -> None:
        """Give the states and the delayed values that the tests read their values at `theta`."""
        for k in self.code.each(range(len(self.states))):
            i = self.code.index(self.states, k)
            self.step.scratch[i] = self.dense.interpolate(i, theta)
        if self.history:
            self.history.read_delays(self.t + theta * self.h, theta)

    def _call(self, function: Code, theta: Value, *own: Array) -> Value:
        return self.step.call(function, self.t + theta * self.h, self.step.scratch, *own)

    def _doubts(self, first: Value, last: Value) -> Value:
        """How many tests may hold somewhere between these two thetas."""
        code, width = self.code, last - first
        self.slopes[0] = self.slopes[1] = width * self.h
        for k in code.each(range(len(self.states))):
            i = code.index(self.states, k)
            self.step.scratch[i], *rest = _expanded([self.step.y[i], *self.dense[i]], first)
            self.slopes[2 * k + 2], self.slopes[2 * k + 3] = _slopes(rest, width)
        if self.history:  # between two joints, a delayed value is one quartic
            samples = []
            for theta in (*(first + share * width for share in _SAMPLED), first):
                self.history.read_delays(self.t + theta * self.h, theta)
                samples.append([self.step.held[place] for place in self.delayed])
            for k, (*later, start) in enumerate(zip(*samples, strict=True), start=1 + len(self.states)):
                rises = [value - start for value in later]
                rest = [reduce(operator.add, map(operator.mul, row, rises)) for row in _QUARTIC_THROUGH]
                self.slopes[2 * k], self.slopes[2 * k + 1] = _slopes(rest, code.real(1.0))
        return self._call(self.functions.possible_events, first, self.slopes)


def _expanded(coefficients: Sequence[Value], point: Value) -> list[Value]:
    """The coefficients of a polynomial about `point`, by Horner's scheme. The first is its value there."""
    shifted = list(coefficients)
    for lowest in range(len(shifted) - 1):
        for k in reversed(range(lowest, len(shifted) - 1)):
            shifted[k] = shifted[k] + point * shifted[k + 1]
    return shifted


def _slopes(coefficients: Sequence[Value], width: Value) -> tuple[Value, Value]:
    """Bounds on `width` times the slope from 0 to `width` of a polynomial, from its linear coefficient up."""
    code, power = width.code, width
    least = greatest = coefficients[0] * width
    for k, coefficient in enumerate(coefficients[1:], start=2):
        power = power * width
        term = coefficient * power * k
        least, greatest = least + code.minimum(term, 0.0), greatest + code.maximum(term, 0.0)
    return least, greatest
