"""The propensities of a large process, kept so that an event costs only what it changes (Gibson and Bruck 2000).

Channels that share a rate, as the links out of one region do, are one group. An event is drawn as a group and then as a
channel of it. All this is for one lane.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain

from kermack.engine.codegen.builder import INT32, Array, Operand, Value
from kermack.engine.stochastic.process import NEGLIGIBLE
from kermack.engine.stochastic.runs import LaneRuns
from kermack.engine.stochastic.well_mixed import changes_of
from kermack.expressions import Expr


class SumTree:
    """Numbers at the leaves of a binary tree whose other nodes hold sums. These are added anew, and so never drift."""

    def __init__(self, runs: LaneRuns, count: int) -> None:
        self.code, self.first = runs.code, 1 << count.bit_length()
        self.nodes = runs.array(2 * self.first)
        self.leaves = self.nodes.from_(self.first)
        for i in self.code.each(range(2 * self.first)):
            self.nodes[i] = 0.0

    @property
    def total(self) -> Value:
        return self.nodes[1]

    def add_all(self) -> None:
        """Bring every sum up to date with the `leaves`."""
        with self.code.count(1, self.first) as k:
            node = self.first - k
            self.nodes[node] = self.nodes[2 * node] + self.nodes[2 * node + 1]

    def add_above(self, leaf: Value) -> None:
        """Bring the sums up to date with one of the `leaves`."""
        node, total = self.code.variable(leaf + self.first), self.code.variable(self.leaves[leaf])
        with self.code.loop() as only_while:
            only_while(node > 1)
            total.set(total + self.nodes[node ^ 1])
            node.set(node >> 1)
            self.nodes[node] = total

    def draw(self, uniform: Value) -> Value:
        """A leaf, in proportion to its number. Rounding never leads to one that is 0."""
        code = self.code
        node, left = code.variable(code.integer(1)), code.variable(uniform * self.total)
        with code.loop() as only_while:
            only_while(node < self.first)
            low = self.nodes[2 * node]
            is_high = (left >= low) & (self.nodes[2 * node + 1] > 0)
            left.set(left - low, where=is_high)
            node.set(code.select(is_high, 2 * node + 1, 2 * node))
        return node - self.first


class Propensities:
    """The `values` of some expressions, of which the first are one for each group; and a `tree` to draw groups from.

    The channels are numbered here as links, group after group.
    """

    def __init__(self, runs: LaneRuns, exprs: Sequence[Expr]) -> None:
        self.code = code = runs.code
        self.runs, self.groups, self._size = runs, range(len(runs.rates)), len(exprs)
        members = list(runs.process.groups.values())
        weights = [[runs.process.channels[j].weight for j in group] for group in members]
        self.channels = code.table([*chain.from_iterable(members)], INT32)
        self.weights, self.group_weights = code.table([*chain.from_iterable(weights)]), code.table([*map(sum, weights)])
        self.weight_sums = code.table([*chain.from_iterable(map(accumulate, weights))])
        self.starts = code.table([0, *accumulate(map(len, members))], INT32)
        self.values, self.tree = runs.array(len(exprs)), SumTree(runs, len(members))
        self._function, affected = runs.functions.incremental_function("rates", exprs)
        self._changes_all = code.table([places is None for places in affected])
        self._affected = [places or [] for places in affected]

    def evaluate(self, time: Value, state: Array) -> None:
        """Evaluate all the `values`."""
        self.runs.call(self._function, time, self.values, -1, state=state)

    def is_valid(self, group: Operand, value: Value | None = None) -> Value:
        """Whether the group's rate is finite and not negative, at its own value or at the one given."""
        rate = (self.values[group] if value is None else value) * self.group_weights[group]
        return (rate >= NEGLIGIBLE) & (rate < math.inf)

    def every_group(self) -> Iterator[Operand]:
        """Yield each group, whose leaf the caller sets, and then sum the tree."""
        yield from self.code.each(self.groups)
        self.tree.add_all()

    def after(self, channel: Value, time: Value, state: Array) -> Iterator[Operand]:
        """Follow a channel's firing, and yield the place of each value that may have changed.

        The caller sets the leaves of those that are groups.
        """
        code, process = self.code, self.runs.process
        changes_all = code.variable(code.truth(False))
        for i, _ in changes_of(code, process, channel):
            changes_all.set(changes_all | (self._changes_all[i] > 0))
        with code.when(changes_all):
            self.evaluate(time, state)
            yield from code.each(range(self._size))
            self.tree.add_all()
        with code.when(~changes_all):
            for i, _ in changes_of(code, process, channel):
                self.runs.call(self._function, time, self.values, i, state=state)
            for i, _ in changes_of(code, process, channel):
                for place in code.each_of(self._affected, i):
                    yield place
                    with code.when(place < len(self.groups)):
                        self.tree.add_above(place)

    def share(self, group: Operand, sums: Array) -> Value:
        """The last of a group's running `sums` over its links."""
        return sums[self.starts[group + 1] - 1]

    def draw_channel(self, group: Operand, sums: Array, uniform: Value) -> Value:
        """A channel of the group, drawn by binary search in running `sums` over its links."""
        code, target = self.code, uniform * self.share(group, sums)
        low, high = code.variable(self.starts[group]), code.variable(self.starts[group + 1] - 1)
        with code.loop() as only_while:
            only_while(low < high)
            middle = (low + high) >> 1
            is_later = sums[middle] < target
            low.set(middle + 1, where=is_later)
            high.set(middle, where=~is_later)
        return self.channels[low]
