"""The solution of (M - N) x = b by the series of (M^-1 N)^k M^-1 b, where N holds links that are slow beside the step.

Travel between distant places fills the factors of an iteration matrix almost wholly, while those of M, which lacks it,
fall apart by place. The series is summed to near rounding in every state, so it is no approximate Jacobian.
"""

import math
from itertools import accumulate
from typing import NamedTuple

from kermack.engine.codegen.builder import INT32, Array, Operand, Value
from kermack.engine.codegen.matrix_product import sparse_dot
from kermack.engine.codegen.reductions import fold
from kermack.engine.ode.jacobian import Jacobian, Term
from kermack.engine.ode.numeric_lu import NumericLU
from kermack.engine.ode.stepper import StepState
from kermack.engine.ode.symbolic_lu import SymbolicLU
from kermack.engine.system import VANISHED

_SLOW = 0.3  # the most that a column of N may add up to, in shifts
_NEGLIGIBLE = 1e-13  # a term, as a share of the state and of the sum
_MOST_TERMS = 100


class Splitting(NamedTuple):
    """The factors of M, and the `terms` of N. Those of row i are from `starts[i]` up to `starts[i + 1]`."""

    local: SymbolicLU
    terms: list[Term]
    starts: list[int]


def split(jacobian: Jacobian) -> Splitting:
    """The iteration matrix without the Jacobian's links, and the links."""
    rows = list(zip(jacobian.rows, jacobian.links, strict=False))
    local = [[term for term in row if term[0] not in linked] for row, linked in rows] + jacobian.rows[jacobian.size :]
    links = [[term for term in row if term[0] in linked] for row, linked in rows]
    starts = [0, *accumulate(map(len, links))]
    return Splitting(SymbolicLU(local, jacobian.size), [term for row in links for term in row], starts)


class NeumannSeries:
    """The writer of the series, in the lanes where links are slow, which `is_summed` holds after `factorise`.

    The other lanes use the `complete` factors. Without those their solutions hold NaN, until the step is short enough.
    """

    def __init__(self, step: StepState, splitting: Splitting, complete: NumericLU | None) -> None:
        self.step, self.code, code = step, step.code, step.code
        self.local, self.complete = NumericLU(step, splitting.local), complete
        columns, numbers, weights = zip(*splitting.terms, strict=True)
        self._starts, self._columns, self._numbers = (
            code.table(x, INT32) for x in (splitting.starts, columns, numbers)
        )
        self._weights, self._links = code.table(weights), step.array(len(weights))
        self._all_links = range(len(weights))
        self._term, self._next, self._direct = (step.array(len(step.all)) for _ in range(3))
        self.is_summed = code.variable(code.truth(True))

    def factorise(self, shift: Value, partials: Array) -> None:
        code, states, sums = self.code, self.step.all, self._term
        for j in code.each(states):
            sums[j] = 0.0
        for p in code.each(self._all_links):
            self._links[p] = link = partials[self._numbers[p]] * self._weights[p]
            sums[self._columns[p]] += abs(link)
        self.is_summed.set(~(fold(code, code.maximum, sums.__getitem__, states, 0.0) > shift * _SLOW))
        self.local.factorise(shift, partials)
        if self.complete:
            with code.when(~self.is_summed):
                self.complete.factorise(shift, partials)

    def solve(self, x: Array) -> None:
        code, states, direct = self.code, self.step.all, self._direct
        with code.when(~self.is_summed):
            for i in code.each(states):
                direct[i] = x[i] if self.complete else math.nan
            if self.complete:
                self.complete.solve(direct)
        self._sum(x)
        with code.when(~self.is_summed):
            for i in code.each(states):
                x.set(i, direct[i], where=~self.is_summed)

    def _sum(self, x: Array) -> None:
        """Add terms, in each lane until they are negligible in all its states. A series that does not end gives NaN."""
        code, step, term = self.code, self.step, self._term
        unsettled, count = code.variable(self.is_summed.get()), code.variable(code.integer(0))

        def add_term(i: Operand) -> Value:
            term[i] = change = self._next[i]
            x.set(i, x[i] + change, where=unsettled)
            return code.select(abs(change) > (abs(step.y[i]) + abs(x[i])) * _NEGLIGIBLE + VANISHED, 1.0, 0.0)

        self.local.solve(x)
        for i in code.each(step.all):
            term[i] = x[i]
        with code.loop() as only_while:
            only_while(code.any(unsettled) & (count < _MOST_TERMS))
            count.set(count + 1)
            for i in code.each(step.all):
                self._next[i] = sparse_dot(self._links, self._columns, self._starts[i], self._starts[i + 1], term)
            self.local.solve(self._next)
            unsettled.set(unsettled & (fold(code, Value.plus_any_order, add_term, step.all, 0.0) > 0))
        x.set(0, math.nan, where=unsettled)
