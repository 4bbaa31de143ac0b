"""The loop that takes runs from event to event."""

import math

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Unit, Value
from kermack.engine.codegen.system_functions import unit_for
from kermack.engine.stochastic.gillespie import Gillespie
from kermack.engine.stochastic.network import Graph
from kermack.engine.stochastic.process import FIRE, JumpOption, JumpStatus, Process, Slot
from kermack.engine.stochastic.runs import Exchange, LaneRuns
from kermack.engine.stochastic.tau_leaping import TauLeap
from kermack.engine.stochastic.well_mixed import WellMixed
from kermack.engine.system import MOST_ROUNDS
from kermack.expressions import Call, Expr, Number

_STEPS_BETWEEN_LOOKS = 1024  # at the flag that cancels
_LARGEST_COUNT = 2.0**53


def write_kernel(process: Process, leaping: bool, lanes: int) -> str:
    """`sample(count, records, rows, times, options, out, workspace, memory, cancel)`, as LLVM's text.

    `times` ends with NaN. `memory` holds the queues, or the addresses of a graph's tables.
    """
    unit = Unit(lanes, False) if leaping or process.on_graph else unit_for(process.system, lanes)
    code = unit.function("sample", INT, POINTER, INT, *[POINTER] * 6, export=True)
    count, records, rows, times, options, out, workspace, memory, cancel = code.arguments
    runs = LaneRuns(code, process, code.view(options, DOUBLE), code.view(workspace))
    people = Graph(runs, memory) if process.on_graph else WellMixed(runs, memory)
    step = TauLeap(runs) if leaping else Gillespie(runs, people)
    exchange = Exchange(runs, count, code.view(records, DOUBLE), rows, code.view(times, DOUBLE), code.view(out, DOUBLE))
    countdown = code.variable(code.integer(_STEPS_BETWEEN_LOOKS))
    with code.loop() as only_while:
        only_while(exchange.busy > 0)
        stop = _Rules(runs, people).apply()
        through, sound = step.propose(stop)
        runs.observe(step.arrival.get(), stop is not None)
        countdown.set(countdown - 1)
        troubled = ~(sound if stop is None else sound & runs.running) & runs.occupied  # rules may end a run
        with code.when(code.any(troubled | (through >= runs.row_time)) | (countdown < 0), likely=False):
            exchange.write_rows(through)
            runs.end(JumpStatus.BAD_RATE, ~sound)
            with code.when(countdown < 0):
                countdown.set(_STEPS_BETWEEN_LOOKS)
                _check_limits(runs, exchange, cancel)
            ended = runs.occupied & ~runs.running
            with code.when(ended):
                runs.t.set(through, where=ended)
                exchange.swap(ended)
                step.forget(ended)
        step.take()
    code.leave()
    return unit.finished()


def _check_limits(runs: LaneRuns, exchange: Exchange, cancel: Value) -> None:
    code, steps = runs.code, runs.slot(Slot.STEPS)
    cancelled = Value(code, code.ir.load_atomic(cancel.raw, "monotonic", 8, typ=INT)) > 0
    exchange.count.set(0, where=cancelled)
    steps.set(steps + _STEPS_BETWEEN_LOOKS)
    runs.end(JumpStatus.TOO_MANY_STEPS, steps > code.select(cancelled, -1.0, runs.option(JumpOption.MOST_STEPS)))
    for i in code.each(range(runs.process.pools)):
        runs.end(JumpStatus.BAD_COUNT, runs.state[i] > _LARGEST_COUNT)


class _Rules:
    def __init__(self, runs: LaneRuns, people: WellMixed | Graph) -> None:
        self.code, self.runs, self.people, self.system = runs.code, runs, people, runs.process.system

    def apply(self) -> Value | None:
        """Does what is due now. Returns the next time at which anything is, if the process has such times."""
        code, runs = self.code, self.runs
        if not (self.system.rules or self.system.stops or runs.process.waits or runs.process.on_graph):
            return None
        self.people.refresh()
        due = runs.t >= runs.stop
        if runs.switches:
            due = due | (runs.call(runs.routines.alarm, runs.t) > 0)
        due = due & runs.running & (self._next_release() > runs.t)  # stays that end now end first
        with code.when(due, likely=False):
            self._settle(due)
            runs.stop.set(runs.call(runs.routines.next_stop, runs.t), where=due)
        return code.least(self._next_release(), runs.stop)

    def _next_release(self) -> Value:
        soonest = self.code.variable(math.inf)
        for wait in self.code.each(range(len(self.runs.process.waits))):
            soonest.set(self.code.least(self.people.due(wait), soonest))
        return soonest.get()

    def _settle(self, where: Value) -> None:
        code, runs = self.code, self.runs
        restless, rounds = code.variable(where), code.variable(code.integer(0))
        with code.loop() as only_while:
            only_while(code.any(restless) & (rounds < MOST_ROUNDS + 2 * len(self.system.rules)))
            rounds.set(rounds + 1)
            lanes = restless & runs.running
            restless.set(code.truth(False))
            for number, rule in enumerate(self.system.rules, start=1):
                due = (lanes & ~restless if rule.waits else lanes) & (runs.value(rule.test) > 0)
                with code.when(due):
                    runs.slot(Slot.RULE).set(number, where=due)
                    for name, expr in rule.assignments:
                        self._assign(name, expr, due & runs.running)
                    restless.set(restless | due)
        runs.end(JumpStatus.RESTLESS, restless)

    def _assign(self, name: str, expr: Expr, where: Value) -> None:
        runs = self.runs
        if name == FIRE:
            channel, times = expr.args
            assert isinstance(channel, Number)
            self.people.fire_many(int(channel.value), self._drawn(times, where), where & runs.running)
            return
        array, place = runs.routines.addresses[name]
        value = self._drawn(expr, where)
        (runs.state if array == "state" else runs.held).set(place, value, where=where & runs.running)
        if array == "state":
            self.people.follow(place)

    def _drawn(self, expr: Expr, where: Value) -> Value:
        runs = self.runs
        if not isinstance(expr, Call) or expr.op not in ("whole", "binomial"):
            return runs.value(expr)
        values = [runs.value(arg) for arg in expr.args]
        runs.end(JumpStatus.BAD_COUNT, where & ~((values[-1] >= 0) & (values[-1] < _LARGEST_COUNT)))
        if expr.op == "whole":
            return runs.draws.whole(values[0], where)
        return runs.draws.binomial(values[0], values[1], where)
