"""The engine's input: a hybrid system of ODEs or delay equations, with rules for its discrete events."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from kermack.compat import Upgradable
from kermack.expressions import Expr
from kermack.expressions.dependencies import dependencies

SIZE = "<size>"
"""A name that any expression may use: the sum of the starting values of the `sized` states."""

Named = tuple[tuple[str, Expr], ...]


@dataclass(frozen=True)
class State:
    """One continuous variable, with its time derivative `rate`."""

    name: str
    rate: Expr
    signed: bool = True  # if not, a run in which it falls below zero fails
    sized: bool = False
    watched: bool = False  # the sum of these is watched for dips
    part_of: str = ""  # another state, their sum: its error need be no smaller than that of an average part
    cell_of: str = ""  # the same, but only for the tolerance on seeds
    parts: tuple[str, ...] = ()  # it is summed anew from these at each step, lest rounding swamp it when it is tiny
    term_size: str = ""  # a register, if its rate may be nothing but the rounding error of terms of that size
    margin: str = ""  # a register, if a rule stops its fall only once it is that far below zero


@dataclass(frozen=True)
class Rule:
    """A discrete event: whenever `test` holds, the assignments are made in order. They must make it false.

    The solver locates the time at which a test turns true, unless it is `timed` and can do so only at a breakpoint.
    """

    test: Expr
    assignments: Named
    timed: bool = False
    waits: bool = False  # whether it is deferred until no earlier rule is due


@dataclass(frozen=True)
class Delay(Upgradable):
    """A register that holds a state, or with `is_derivative` its derivative, as it was `lag` ago."""

    register: str
    state: str
    lag: str  # a register
    is_derivative: bool = False


@dataclass(frozen=True)
class Conveyor:
    """A state whose `content` is whatever entered within the last `lag` and has not leaked away since.

    The delayed state `entered` gathers the inflow of one step, and the kernel then clears it. What a rule adds to it is
    a cohort, which enters at an instant. When cohorts have stayed their time, the kernel puts their survivors in `due`
    and the others in `rest`, and a timed rule must move them. An error found in the content goes to one of `heirs`.

    With a leak, the state `exposure` is the integral of its rate per head, and the delayed state `mark` is what that
    was as the step began. `entered` then counts as if at the mark: its rate is the inflow times exp(exposure - mark).
    """

    content: str
    entered: str
    lag: str  # a register, like the next three
    due: str
    rest: str
    underflow: str  # set to 1 once an inflow has been too small to keep
    heirs: tuple[str, ...] = ()
    exposure: str = ""
    mark: str = ""


@dataclass(frozen=True)
class System(Upgradable):
    """The equations that a kernel is compiled from.

    A run is given the initial values of `reported` and then its inputs. All other states start at 0.
    """

    reported: tuple[State, ...]  # as they stand, with their peaks
    counters: tuple[State, ...] = ()  # reported as their change since the row before
    hidden: tuple[State, ...] = ()
    quadratures: tuple[State, ...] = ()  # integrals that nothing reads on the way, and outside error control
    inputs: tuple[str, ...] = ()
    registers: Named = ()  # discrete variables, with initial values, from the inputs; only rules change them
    definitions: Named = ()  # each needs only earlier ones
    rules: tuple[Rule, ...] = ()
    breakpoints: tuple[Expr, ...] = ()  # times that no step crosses
    delays: tuple[Delay, ...] = ()
    dip_level: Expr | None = None
    conveyors: tuple[Conveyor, ...] = ()

    @property
    def states(self) -> tuple[State, ...]:
        """All the states, in the order of the state vector."""
        return self.reported + self.counters + self.hidden + self.quadratures

    @property
    def held(self) -> tuple[str, ...]:
        """The names that expressions read besides states and definitions: inputs, registers and delayed values."""
        return (*self.inputs, SIZE, *(name for name, _ in self.registers), *(delay.register for delay in self.delays))

    def held_places(self, registers: Iterable[str]) -> list[int]:
        """Where each register is among the `held` values. One with no name is given the place of `SIZE`."""
        places = {name: i for i, name in enumerate(self.held)}
        return [places[name or SIZE] for name in registers]

    @property
    def lags(self) -> list[str]:
        """The registers that hold the distinct lags."""
        return list(dict.fromkeys(delay.lag for delay in self.delays))

    @property
    def delayed(self) -> list[str]:
        """The states whose history is kept."""
        return list(dict.fromkeys(delay.state for delay in self.delays))

    @property
    def history_layout(self) -> tuple[int, int]:
        """The doubles in one record of the delay history, and in the header of a lane's ring buffer."""
        return 3 + 5 * len(self.delayed) + len(self.conveyors), 1 + 2 * len(self.lags) + 4 * len(self.conveyors)

    @property
    def most_steps(self) -> int:
        """The default limit on the steps of one run."""
        return max(1_000_000, STATE_STEPS // len(self.states))

    @property
    def report_width(self) -> int:
        return len(Report) + 2 * len(self.reported) + len(self.states) + len(self.registers)

    @property
    def state_events(self) -> tuple[Expr, ...]:
        """The tests of the rules that are not timed, whose moments the solver must locate."""
        return tuple(rule.test for rule in self.rules if not rule.timed)

    @property
    def event_definitions(self) -> dict[str, Expr]:
        """The definitions that `state_events` need."""
        read = dependencies(dict(self.definitions), (name for test in self.state_events for name in test.names))
        return {name: expr for name, expr in self.definitions if name in read}

    @property
    def event_variables(self) -> tuple[str, ...]:
        """The time, and then the states and the delayed values that `state_events` read: all that moves in a step."""
        read = {name for expr in (*self.state_events, *self.event_definitions.values()) for name in expr.names}
        moving = (*(state.name for state in self.states), *(delay.register for delay in self.delays))
        return ("t", *(name for name in moving if name in read))


class Status(IntEnum):
    """How a run of the ODE kernel ended."""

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
    UNRESOLVED = 5  # the first time at which a step was too long for the forcing, or infinity


class SolverOption(IntEnum):
    """The positions in the kernel's array of options. Each state's absolute tolerance follows them."""

    RTOL = 0
    SCALED = 1  # whether absolute tolerances are in units of each state's scale
    MAX_STEP = 2  # or the step itself, for a method without error control
    MOST_STEPS = 3
    IMPLICIT_COST = 4  # of a step, in explicit ones: a run ends as STIFF where that would pay
    HISTORY = 5  # the capacity of the delay history, in steps; a power of two
    STIFF_THRESHOLD = 6  # the explicit steps that a run would sooner take than have the implicit method compiled


MOST_EVENTS, MOST_SCIPY_EVENTS = 1_000_000, 20_000  # each starts a solver of SciPy's anew
FINEST_SHARE = 1e-5  # of a run that cannot afford to resolve its forcing: the forcing halves no step below that
STATE_STEPS = 100_000_000  # steps times states in one run: some seconds
MOST_ROUNDS = 100  # of rules setting one another off at one instant, beyond two for each rule
LEAST_SHARE, LEAST_SCALE = 1e-4, 1e-7
"""The least scale of a state, as a share of the run's scale and outright. The lesser counts.

A state's scale is the largest size that it has had, up to the run's scale. That is the smallest positive start of the
`sized` states, or a thousandth of their sum if that is less.
"""
ROUNDING_SCALE = 1e-6
"""The least scale of a state that starts at 0, as a share of its `term_size` or of `SIZE`, whichever is less."""
VANISHED = 1e-290  # anything smaller becomes 0
