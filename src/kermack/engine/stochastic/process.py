"""The input of the stochastic kernel, a Markov jump process, and the layout of the record of each run."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from kermack.engine.system import System
from kermack.expressions import Expr

BEHIND, AHEAD = "<behind>", "<ahead>"
"""The registers that hold the ends of the window of time over which rates are bounded.

Only an `incremental` process has the first. For any other the window begins at the present time.
"""

FIRE = "<fire>"
"""A rule that assigns `Call("times", (channel, count))` to this name makes that channel happen so many times.

Any value that a rule assigns may be `Call("binomial", (n, p))`, or `Call("whole", (x,))` to round at random.
"""

NEGLIGIBLE = -1e-9  # a rate between this and 0 is rounding
QUEUE_FIELDS = 4  # in a run's record, for each `Wait`: head, tail, the number waiting, and when the first is due


@dataclass(frozen=True)
class Channel:
    """A reaction channel, whose propensity is `rate` times `weight`. That is 1 unless the process is `incremental`.

    On a graph it moves one node from the pool `leaves` to the pool `enters`, perhaps on `contact` with a third.
    """

    rate: Expr
    changes: tuple[tuple[int, int], ...]  # a state, and what is added to it
    leaves: int = -1
    enters: int = -1
    contact: int = -1
    marks: bool = False  # counted for the node to which it happens
    weight: float = 1.0


@dataclass(frozen=True)
class Wait:
    """A fixed delay: whoever is still in the pool `state` so long after entering leaves by `channel`."""

    state: int
    duration: str  # a register
    channel: int


@dataclass(frozen=True)
class Process:
    """A jump process. `system` gives its names, rules and breakpoints; the rates of its states are not used.

    The first `pools` states hold individuals. On a graph the next `pools + 1` hold each pool's reach: a bound on the
    total weight of the edges that leave its nodes. The extra pool is for nodes that are gone.
    """

    system: System
    channels: tuple[Channel, ...]
    pools: int
    columns: tuple[int, ...]  # the states written at each row
    peaked: tuple[int, ...]
    watched: int  # the state for which the last time above zero is kept
    influential: tuple[int, ...]  # the pools that some rate depends on; if `incremental`, the flags too
    waits: tuple[Wait, ...] = ()
    on_graph: bool = False
    incremental: bool = False  # so large that an event must cost only what it changes

    @property
    def is_scalar(self) -> bool:
        """Whether it runs in one lane, since each event reaches into its own part of large tables."""
        return self.on_graph or self.incremental

    @cached_property
    def groups(self) -> dict[Expr, list[int]]:
        """The channels that share each rate."""
        groups: dict[Expr, list[int]] = {}
        for number, channel in enumerate(self.channels):
            groups.setdefault(channel.rate, []).append(number)
        return groups

    @cached_property
    def stoichiometry(self) -> tuple[list[int], list[int], list[int]]:
        """The changes of all the channels in compressed sparse rows: where each begins, the states, and the amounts."""
        changes = [change for channel in self.channels for change in channel.changes]
        starts = [0, *accumulate(len(channel.changes) for channel in self.channels)]
        return starts, [state for state, _ in changes], [amount for _, amount in changes]

    @property
    def layout(self) -> "RecordLayout":
        peaks, queues = len(self.peaked), QUEUE_FIELDS * len(self.waits)
        lengths = len(Slot), len(self.system.states), len(self.system.held), peaks, peaks, queues
        ends = [0, *accumulate(lengths)]
        return RecordLayout(*map(slice, ends, ends[1:]))


class RecordLayout(NamedTuple):
    """The parts of a run's record. The kernel takes the run up from its record, and puts it back there when it ends."""

    slots: slice
    states: slice
    held: slice
    peaks: slice
    peak_times: slice
    queues: slice


class Slot(IntEnum):
    """The scalars with which a run's record begins."""

    STATUS = 0
    TIME = 1
    BREAKPOINT = 2  # below zero until the run has begun
    WINDOW = 3  # the length of the next leap, or of the time over which rates are bounded
    ROW = 4
    ROW_TIME = 5
    STEPS = 6  # roughly
    RULE = 7  # the last to fire, counted from 1
    LAST_SEEN = 8
    RANDOM_A = 9
    RANDOM_B = 10
    RANDOM_C = 11
    RANDOM_COUNT = 12
    EXPONENTIAL = 13  # this and the next are drawn a step ahead, so that no event waits for them
    UNIFORM = 14


class JumpStatus(IntEnum):
    """How a stochastic run ended, or that it has not."""

    DONE = 0
    UNFINISHED = 1
    BAD_RATE = 2  # negative, infinite or not a number
    BAD_COUNT = 3
    TOO_MANY_STEPS = 4
    TOO_MANY_EVENTS = 5
    QUEUE_FULL = 6


class JumpOption(IntEnum):
    """The positions in the stochastic kernel's array of options."""

    MOST_STEPS = 0
    GIVE_UP = 1  # after a failure no more runs are begun
    QUEUE = 2  # the length of each; a power of two
    TOLERANCE = 3  # of a leap


class GraphTable(IntEnum):
    """The arrays of a graph. Those from `NODES` on are scratch, one set for each thread."""

    SIZES = 0  # nodes; whether edges have weights
    NEIGHBOURS = 1
    WEIGHTS = 2  # running sums within each node's edges
    BINS = 3  # of each node, by the weight of its edges
    BIN_STARTS = 4
    CEILINGS = 5  # a whole number that no node of the bin exceeds in weight
    PINNED = 6  # each node's first pool, or -1 to draw it
    NODES = 7
    MEMBERS = 8
    COUNTS = 9
    LINKS = 10
    DUE = 11


class Node(IntEnum):
    """The columns of the table `GraphTable.NODES`."""

    FIRST_EDGE = 0
    CELL = 1  # its pool times MOST_BINS, plus its bin
    POSITION = 2
    MARKS = 3


MOST_BINS = 32
