"""The stochastic kernel: the loop around Gillespie's method or tau-leaping, with rules, output and limits."""

import math
from collections.abc import Sequence

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Unit, Value
from kermack.engine.codegen.system_functions import unit_for
from kermack.engine.stochastic.gillespie import Gillespie
from kermack.engine.stochastic.incremental_gillespie import IncrementalGillespie
from kermack.engine.stochastic.network import GraphPopulation
from kermack.engine.stochastic.partitioned_leaping import PartitionedLeap
from kermack.engine.stochastic.process import FIRE, JumpOption, JumpStatus, Process, Slot
from kermack.engine.stochastic.runs import LaneRuns, RecordExchange, Step
from kermack.engine.stochastic.tau_leaping import TauLeap
from kermack.engine.stochastic.well_mixed import WellMixed
from kermack.expressions import Call, Expr, Number

_STEPS_BETWEEN_CHECKS = 1024  # of the limits, and of the flag that cancels
_LARGEST_COUNT = 2.0**53


def write_kernel(process: Process, leaping: bool, lanes: int) -> str:
    """The LLVM IR of `sample(count, records, rows, times, options, out, workspace, memory, cancel)`.

    `times` ends with NaN. `memory` holds the queues, or the addresses of a graph's tables.
    """
    unit = Unit(lanes, False) if leaping or process.is_scalar else unit_for(process.system, lanes)
    code = unit.function("sample", INT, POINTER, INT, *[POINTER] * 6, export=True)
    count, records, rows, times, options, out, workspace, memory, cancel = code.arguments
    runs = LaneRuns(code, process, code.view(options, DOUBLE), code.view(workspace))
    population = GraphPopulation(runs, memory) if process.on_graph else WellMixed(runs, memory)
    step = _method(runs, population, leaping)
    exchange = RecordExchange(
        runs, count, code.view(records, DOUBLE), rows, code.view(times, DOUBLE), code.view(out, DOUBLE)
    )
    countdown = code.variable(code.integer(_STEPS_BETWEEN_CHECKS))
    with code.loop() as only_while:
        only_while(exchange.busy > 0)
        stop = _EventRules(runs, population).apply(step)
        through, valid = step.propose(stop)
        step.observe(stop is not None)
        countdown.set(countdown - 1)
        failing = ~(valid if stop is None else valid & runs.running) & runs.occupied  # rules may end a run
        with code.when(code.any(failing | (through >= runs.row_time)) | (countdown < 0), likely=False):
            reached = code.select(runs.running, through, runs.t)  # one that has failed already goes no further
            exchange.write_rows(through)
            runs.end(JumpStatus.BAD_RATE, ~valid)
            with code.when(countdown < 0):
                countdown.set(_STEPS_BETWEEN_CHECKS)
                _check_limits(runs, exchange, cancel)
            ended = runs.occupied & ~runs.running
            with code.when(ended):
                runs.t.set(reached, where=ended)
                exchange.swap(ended)
                step.reset(ended)
        runs.t.set(step.arrival)
        step.accept()
    code.ret()
    return unit.finished()


def _method(
    runs: LaneRuns, population: WellMixed | GraphPopulation, leaping: bool
) -> Gillespie | TauLeap | IncrementalGillespie | PartitionedLeap:
    if not runs.process.incremental:
        return TauLeap(runs) if leaping else Gillespie(runs, population)
    assert isinstance(population, WellMixed)
    return PartitionedLeap(runs) if leaping else IncrementalGillespie(runs, population)


def _check_limits(runs: LaneRuns, exchange: RecordExchange, cancel: Value) -> None:
    """End the runs that are cancelled, have taken too many steps, or have a count too large for a double."""
    code, steps = runs.code, runs.slot(Slot.STEPS)
    cancelled = code.is_set(cancel)
    exchange.count.set(0, where=cancelled)
    steps.set(steps + _STEPS_BETWEEN_CHECKS)
    runs.end(JumpStatus.TOO_MANY_STEPS, steps > code.select(cancelled, -1.0, runs.option(JumpOption.MOST_STEPS)))
    for i in code.each(range(runs.process.pools)):
        runs.end(JumpStatus.BAD_COUNT, runs.state[i] > _LARGEST_COUNT)


class _EventRules:
    """The writer of the code that applies a System's rules between reactions."""

    def __init__(self, runs: LaneRuns, population: WellMixed | GraphPopulation) -> None:
        self.code, self.runs, self.population, self.system = runs.code, runs, population, runs.process.system

    def apply(self, step: Step) -> Value | None:
        """Apply the rules that are due, and return the next breakpoint or end of a fixed delay.

        The result is None for a process that has no such times.
        """
        code, runs = self.code, self.runs
        if not (self.system.rules or self.system.breakpoints or runs.process.waits or runs.process.on_graph):
            return None
        self.population.refresh()
        wanted = code.variable(runs.t >= runs.breakpoint)
        if runs.state_events:
            with code.when(step.may_be_due()):
                wanted.set(wanted | (runs.call(runs.functions.event_function, runs.t) > 0))
        due = wanted & runs.running & (self._next_release() > runs.t)  # stays that end now end first
        with code.when(due, likely=False):
            self._apply_events(due)
            step.forget()
            runs.breakpoint.set(runs.call(runs.functions.next_breakpoint, runs.t), where=due)
        return code.minimum(self._next_release(), runs.breakpoint)

    def _next_release(self) -> Value:
        """The earliest time at which a fixed delay ends."""
        soonest = self.code.variable(math.inf)
        for wait in self.code.each(range(len(self.runs.process.waits))):
            soonest.set(self.code.minimum(self.population.due(wait), soonest))
        return soonest.get()

    def _apply_events(self, where: Value) -> None:
        runs, firing = self.runs, self.code.variable(where)
        emitter = runs.functions.emitter(runs.t.get(), runs.state, runs.held, runs.workspace)
        rules = runs.functions.event_iteration(emitter, self._action, may_loop=not runs.process.on_graph)
        for (array, draw), place, values, due in rules.assignments(
            firing, lambda: firing & runs.running, runs.slot(Slot.RULE)
        ):
            value = self._drawn(draw, values, due & runs.running) if draw else values[0]
            if array == FIRE:
                self.population.fire_many(place, value, due & runs.running)
            else:
                emitter.arrays[array].set(place, value, where=due & runs.running)
            if array == "state":
                self.population.follow(place)
        runs.end(JumpStatus.TOO_MANY_EVENTS, firing)

    def _action(self, name: str, expr: Expr) -> tuple[tuple[str, str], int, Sequence[Expr]]:
        """What an assignment changes and the random draw that it makes, if any (see `FIRE`); where; and from what."""
        if name == FIRE:
            channel, expr = expr.args
            assert isinstance(channel, Number)
            array, place = FIRE, int(channel.value)
        else:
            array, place = self.runs.functions.addresses[name]
        draw = expr.op if isinstance(expr, Call) and expr.op in ("whole", "binomial") else ""
        return (array, draw), place, expr.args if draw else [expr]

    def _drawn(self, draw: str, values: Sequence[Value], where: Value) -> Value:
        runs = self.runs
        runs.end(JumpStatus.BAD_COUNT, where & ~((values[-1] >= 0) & (values[-1] < _LARGEST_COUNT)))
        if draw == "whole":
            return runs.random.round_randomly(values[0], where)
        return runs.random.binomial(values[0], values[1], where)
