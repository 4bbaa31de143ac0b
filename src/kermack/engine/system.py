"""What the engine integrates: states, their rates, and rules that make things jump."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from kermack.compat import upgraded
from kermack.expressions import Expr

SIZE = "<size>"
"""A name that any expression may use: the sum of the starting values of the `sized` states."""

Named = tuple[tuple[str, Expr], ...]


@dataclass(frozen=True)
class State:
    name: str
    rate: Expr
    signed: bool = True  # if not, a run in which it falls below zero fails
    sized: bool = False
    watched: bool = False  # the sum of these is watched for dips
    part_of: str = ""  # another state, their sum: its error need be no smaller than that of an average part
    parts: tuple[str, ...] = ()  # it is summed anew from these at each step, lest rounding swamp it when it is tiny


@dataclass(frozen=True)
class Rule:
    """Whenever `test` holds, the assignments are made in order. They must make it false.

    The solver finds the moment at which a test turns true, unless it is `timed` and can do so only at a stop.
    """

    test: Expr
    assignments: Named
    timed: bool = False
    waits: bool = False  # until no earlier rule is due


@dataclass(frozen=True)
class Delay:
    """A register that holds a state, or with `slope` its rate, as it was `lag` ago."""

    register: str
    state: str
    lag: str  # a register
    slope: bool = False


@dataclass(frozen=True)
class System:
    """A run is given its levels' starting values and then its inputs. All other states start at 0."""

    levels: tuple[State, ...]  # reported as they stand, with their peaks
    counters: tuple[State, ...] = ()  # reported as their change since the row before
    hidden: tuple[State, ...] = ()
    quadratures: tuple[State, ...] = ()  # integrals that nothing reads on the way, and that steer no step
    inputs: tuple[str, ...] = ()
    registers: Named = ()  # with first values, from the inputs; only rules change them
    definitions: Named = ()  # each needs only earlier ones
    rules: tuple[Rule, ...] = ()
    stops: tuple[Expr, ...] = ()  # times that no step crosses
    delays: tuple[Delay, ...] = ()
    dip_level: Expr | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(upgraded(self, state))

    @property
    def states(self) -> tuple[State, ...]:
        return self.levels + self.counters + self.hidden + self.quadratures

    @property
    def held(self) -> tuple[str, ...]:
        """Everything that keeps its value through a step's stages, or is recalled for them."""
        return (*self.inputs, SIZE, *(name for name, _ in self.registers), *(delay.register for delay in self.delays))

    @property
    def lags(self) -> list[str]:
        return list(dict.fromkeys(delay.lag for delay in self.delays))

    @property
    def remembered(self) -> list[str]:
        return list(dict.fromkeys(delay.state for delay in self.delays))

    @property
    def history_layout(self) -> tuple[int, int]:
        """The doubles in one remembered step, and in the header of a lane's ring of them."""
        return 3 + 5 * len(self.remembered), 1 + 2 * len(self.lags)

    @property
    def report_width(self) -> int:
        return len(Report) + 2 * len(self.levels) + len(self.states) + len(self.registers)

    def expressions(self) -> Iterator[Expr]:
        yield from (state.rate for state in self.states)
        yield from (expr for _, expr in self.definitions)


class Status(IntEnum):
    DONE = 0
    STIFF = 1
    STALLED = 2  # no step is small enough: a rate is not a number, or the solution blows up
    NEGATIVE = 3
    TOO_MANY_STEPS = 4
    TOO_MANY_EVENTS = 5
    HISTORY_FULL = 6


class Report(IntEnum):
    """The first columns of a run's report. Peaks, their times, the last states and the registers follow."""

    STATUS = 0
    TIME = 1
    STEPS = 2
    RULE = 3  # the last to fire
    DIP = 4  # the lowest that the watched sum fell between two times at or above the dip level, in dip levels


class SolverOption(IntEnum):
    """The numbers that steer a call. Each state's absolute tolerance follows them."""

    RTOL = 0
    SCALED = 1  # whether absolute tolerances are in units of the run's own scale
    LONGEST_STEP = 2  # or the step itself, for a method without error control
    MOST_STEPS = 3
    MAY_BE_STIFF = 4
    HISTORY = 5  # steps remembered; a power of two


MOST_EVENTS = 1_000_000
MOST_ROUNDS = 100  # of rules setting one another off at one instant, beyond two for each rule
VANISHED = 1e-290  # anything smaller becomes 0
