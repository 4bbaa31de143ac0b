"""A population on a contact network, one run at a time.

Nodes are binned by pool and by the weight of their edges, so that one can be drawn uniformly or by weight in constant
time (composition and rejection: Slepoy, Thompson and Plimpton 2008). A contact is tried along an edge, and comes to
nothing if the node at its far end is in another pool (Cota and Ferreira 2017).
"""

import math

from kermack.engine.codegen.builder import DOUBLE, INT, INT32, POINTER, Array, Operand, Value
from kermack.engine.stochastic.process import MOST_BINS, GraphTable, Node
from kermack.engine.stochastic.runs import LaneRuns
from kermack.engine.stochastic.well_mixed import add_changes

_BEFORE, _AFTER = 0, 1


class GraphPopulation:
    """The effects of reactions on the nodes of a graph, with the interface of `WellMixed`."""

    def __init__(self, runs: LaneRuns, memory: Value) -> None:
        self.code, self.runs, self.process = code, _, process = runs.code, runs, runs.process
        tables = code.view(memory, POINTER)

        def integers(table: GraphTable) -> Array:
            return code.view(tables[int(table)], INT32)

        self.neighbours, self.bins = integers(GraphTable.NEIGHBOURS), integers(GraphTable.BINS)
        self.bin_starts, self.pinned = integers(GraphTable.BIN_STARTS), integers(GraphTable.PINNED)
        self.nodes, self.members, self.links = map(integers, (GraphTable.NODES, GraphTable.MEMBERS, GraphTable.LINKS))
        reals = GraphTable.WEIGHTS, GraphTable.CEILINGS, GraphTable.COUNTS, GraphTable.DUE
        self.weights, self.ceilings, self.counts, self.dues = (code.view(tables[int(table)]) for table in reals)
        self.size, self.weighted = (code.view(tables[int(GraphTable.SIZES)], INT)[i] for i in range(2))
        self.reach = runs.state.from_(process.pools)
        self.durations, self.released = runs.array(process.pools + 1), code.variable(code.integer(-1))

    def refresh(self) -> None:
        """Place the nodes in their pools, if the run has not begun."""
        with self.code.when(self.runs.breakpoint < 0, likely=False):
            self._empty()
            self._populate()

    def _empty(self) -> None:
        code, process = self.code, self.process
        with code.count(0, (process.pools + 1) * MOST_BINS) as cell:
            self.counts[cell] = 0.0
        if process.waits:  # each pool is a ring of nodes in order of entry, closed by a node that never leaves
            with code.count(0, process.pools + 1) as pool:
                end = self.size + pool
                self.links[end * 2 + _BEFORE] = self.links[end * 2 + _AFTER] = end
                self.dues[end] = self.durations[pool] = math.inf
            for wait in process.waits:
                self.durations[wait.state] = self.runs.held[process.system.held.index(wait.duration)]

    def _populate(self) -> None:
        """Assign the nodes that are not pinned to pools at random, so that each pool has its count."""
        code, pools = self.code, self.process.pools
        left, free = self.runs.array(pools), code.variable(self.size.convert("sitofp", DOUBLE))
        for i in code.each(range(pools)):
            left[i] = self.runs.state[i]
        with code.count(0, self.size) as node, code.when(self.pinned[node] >= 0):
            left[self.pinned[node]] = left[self.pinned[node]] - 1.0
            free.set(free - 1.0)
        with code.count(0, self.size) as node:
            pool = code.variable(self.pinned[node])
            with code.when(pool < 0):
                pool.set(self._draw(left, free.get())[0])
                left[pool] = left[pool] - 1.0
                free.set(free - 1.0)
            self._enter(node, pool.get(), self.bins[node])

    def fire(self, choice: Value) -> None:
        """Fire the channel on one node: that whose delay has ended, a random contact, or a random one of its pool."""
        code, channels = self.code, self.process.channels
        with code.when((choice >= 0) & (choice < len(channels))):
            channel = choice.truncated()
            leaves, contact = (
                code.index([getattr(c, end) for c in channels], channel) for end in ("leaves", "contact")
            )
            node = code.variable(self.released.get())
            with code.when(contact >= 0):
                node.set(self._random_contact(contact, leaves))
            with code.when((contact < 0) & (leaves >= 0) & (self.released < 0)):
                node.set(self._random_node(leaves))
            with code.when(node >= 0):
                self._leave(node.get())
                enters = code.index([c.enters for c in channels], channel)
                self._enter(node.get(), enters, self._field(node, Node.CELL) & (MOST_BINS - 1))
                marks = code.index([int(c.marks) for c in channels], channel)
                self._set(node, Node.MARKS, self._field(node, Node.MARKS) + marks)
            with code.when((node >= 0) | (leaves < 0)):
                add_changes(self.process, channel, 1.0, self.runs.state)
        self.released.set(-1)

    def fire_many(self, channel: int, times: Value, where: Value) -> None:
        with self.code.count(0, self.code.select(where, times, 0.0).truncated()):
            self.fire(self.code.real(channel))

    def follow(self, *changed: int) -> None:
        """Do nothing, since no rule sets a pool's count on a graph."""

    def due(self, wait: Operand) -> Value:
        return self.dues[self._first(wait)]

    def release(self, wait: Operand, where: Value) -> None:
        self.released.set(self._first(wait), where=where)

    def _first(self, wait: Operand) -> Value:
        end = self.size + self.code.index([wait.state for wait in self.process.waits], wait)
        return self.links[end * 2 + _AFTER]

    def _field(self, node: Value, field: Node) -> Value:
        return self.nodes[node * len(Node) + int(field)]

    def _set(self, node: Value, field: Node, value: Value) -> None:
        self.nodes[node * len(Node) + int(field)] = value

    def _member(self, pool: Value, bin_: Value, position: Value) -> Value:
        return pool * self.size + self.bin_starts[bin_] + position

    def _enter(self, node: Value, pool: Value, bin_: Value) -> None:
        cell = pool * MOST_BINS + bin_
        position = self.counts[cell].truncated()
        self.members[self._member(pool, bin_, position)] = node
        self._set(node, Node.CELL, cell)
        self._set(node, Node.POSITION, position)
        self.counts[cell] = self.counts[cell] + 1.0
        self.reach[pool] = self.reach[pool] + self.ceilings[bin_]
        if self.process.waits:
            end = self.size + pool
            self._link(self.links[end * 2 + _BEFORE], node)
            self._link(node, end)
            self.dues[node] = self.runs.t + self.durations[pool]

    def _leave(self, node: Value) -> None:
        cell, position = self._field(node, Node.CELL), self._field(node, Node.POSITION)
        pool, bin_ = cell / MOST_BINS, cell & (MOST_BINS - 1)
        self.counts[cell] = self.counts[cell] - 1.0
        self.reach[pool] = self.reach[pool] - self.ceilings[bin_]
        last = self.members[self._member(pool, bin_, self.counts[cell].truncated())]
        self.members[self._member(pool, bin_, position)] = last
        self._set(last, Node.POSITION, position)
        if self.process.waits:
            self._link(self.links[node * 2 + _BEFORE], self.links[node * 2 + _AFTER])

    def _link(self, earlier: Value, later: Value) -> None:
        self.links[earlier * 2 + _AFTER], self.links[later * 2 + _BEFORE] = later, earlier

    def _draw(self, counts: Array, total: Value, weights: Array | None = None) -> tuple[Value, Value]:
        """A place drawn in proportion to its count times its weight, and a uniform integer below that product.

        `total` is the sum of the products.
        """
        code = self.code
        target = code.minimum((self.runs.random.uniform() * total).floor(), total - 1.0)
        at, left = code.variable(code.integer(0)), code.variable(target)
        with code.loop() as only_while:
            share = counts[at] * weights[at] if weights else counts[at]
            only_while(left >= share)
            left.set(left - share)
            at.set(at + 1)
        return at.get(), left.get()

    def _random_node(self, pool: Value) -> Value:
        bin_, position = self._draw(self.counts.from_(pool * MOST_BINS), self.runs.state[pool])
        return self.members[self._member(pool, bin_, position.truncated())]

    def _random_contact(self, pool: Value, wanted: Value) -> Value:
        """The far end of an edge drawn by weight from those that leave the pool, or -1 if it is not as wanted."""
        code = self.code
        bin_, left = self._draw(self.counts.from_(pool * MOST_BINS), self.reach[pool], self.ceilings)
        node = self.members[self._member(pool, bin_, (left / self.ceilings[bin_]).truncated())]
        first, stop = self._field(node, Node.FIRST_EDGE), self._field(node + 1, Node.FIRST_EDGE)
        mark = self.runs.random.uniform() * self.ceilings[bin_]
        edge, met = code.variable(first + mark.truncated()), code.variable(code.integer(-1))
        with code.when(self.weighted > 0):
            edge.set(self._search(first, stop, mark))
        with code.when(edge < stop):
            other = self.neighbours[edge]
            met.set(other, where=(self._field(other, Node.CELL) / MOST_BINS).equals(wanted))
        return met.get()

    def _search(self, first: Value, stop: Value, mark: Value) -> Value:
        """The first of a node's edges whose cumulative weight exceeds `mark`, by binary search."""
        low, high = self.code.variable(first), self.code.variable(stop)
        with self.code.loop() as only_while:
            only_while(low < high)
            middle = (low + high) >> 1
            beyond = self.weights[middle] <= mark
            low.set(middle + 1, where=beyond)
            high.set(middle, where=~beyond)
        return low.get()
