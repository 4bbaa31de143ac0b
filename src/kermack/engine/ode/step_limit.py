"""The limit that a System's forcing sets on a step, so that no bump in a rate falls between its stages."""

import math
from collections.abc import Callable
from dataclasses import replace

from kermack.engine.codegen.builder import Operand, Value
from kermack.engine.codegen.event_bounds import slope_names
from kermack.engine.codegen.forcing_bounds import SystemForcing
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.ode.delay_history import DelayHistory
from kermack.engine.ode.stepper import Stepper, StepState
from kermack.engine.system import FINEST_SHARE

_INSTANT, _EARLIEST = 1e-10, 1e-3  # no step resolves that share of the time, or of this one at the start
_MOST_STEPS_AHEAD = 32.0
_PATIENCE = 200_000.0  # steps, before a run is judged by its pace
_MOST_RECORDS = 4  # of the delay history, that one step reads


class StepLimit:
    """The writer of the search for a step that resolves the forcing. It writes nothing for a System without any."""

    def __init__(self, functions: SystemFunctions, step: StepState) -> None:
        self.functions, self.step, self.forcing = functions, step, SystemForcing(step.system)
        self.count, self.definitions = self.forcing.unresolved()
        # The last stretch that was found resolved. A bare wave is quicker to bound than that is to look up.
        self.until, self.length = step.code.variable(0.0), step.code.variable(math.inf)
        is_costly = any(node.op not in ("sin", "cos") for node in self.forcing.functions)
        self.remembers = is_costly and not (self.forcing.states or step.system.delays)
        # No step of `finest` or less is halved. The first that should have been began at `first_unresolved`.
        self.finest, self.first_unresolved = step.code.variable(0.0), step.code.variable(math.inf)

    def keep_pace(self, t: Value, steps: Value, horizon: Value) -> None:
        """Set a floor under the limit in the lanes that would run out of steps before the `horizon`.

        A wave may be too slight to matter and too fast to follow, and terms that nearly cancel have loose bounds.
        """
        if self.forcing.functions:
            with t.code.when(is_long := steps > _PATIENCE, likely=False):
                is_behind = steps * horizon > 0.5 * self.step.system.most_steps * t
                self.finest.set(FINEST_SHARE * horizon, where=is_long & is_behind)

    def forget(self, where: Value) -> None:
        """Drop the resolved stretch in the lanes where an event may have changed the forcing."""
        self.until.set(0.0, where=where)

    def ahead(self, t: Value, h: Value, stepper: Stepper, history: DelayHistory | None, where: Value) -> Value:
        """The step from `t`, of `h` or less in the lanes of `where`, that resolves the forcing."""
        code, slope = t.code, stepper.f.__getitem__
        if not self.forcing.functions:
            return h
        if history:  # a bump comes back a lag later, and the steps that it took then tell where
            span = history.next_joint(t, _MOST_RECORDS) - t
            h = code.minimum(code.maximum(span, t * _INSTANT), h)
        if not self.remembers:
            return self._halved(t, h, slope, where)
        with code.when(beyond := where & (t + h > self.until)):
            tried = code.maximum(code.minimum(2.0 * self.length, _MOST_STEPS_AHEAD * h), h)
            self.length.set(self._halved(t, tried, slope, beyond), where=beyond)
            self.until.set(t + self.length, where=beyond)
        return code.minimum(self.length, h)

    def in_hindsight(self, t: Value, h: Value, where: Value) -> Value:
        """The same after an attempt, for a forcing that reads states, which may not have kept to their tangents."""
        step = self.step
        return self._halved(t, h, lambda i: (step.y_new[i] - step.y[i]) / h, where)

    def _halved(self, t: Value, h: Value, slope: Callable[[Operand], Value], where: Value) -> Value:
        """`h`, halved until it is resolved while each state keeps its `slope`.

        The first instant is left out, so that a run can leave a singularity such as that of `sqrt(t)`. What is in doubt
        on the next instant too can never be resolved, and is excused.
        """
        code, step, states = t.code, self.step, self.forcing.states
        places, instant = [self.functions.addresses[name][1] for name in states], (t + _EARLIEST) * _INSTANT
        changes = step.array(1 + len(states))
        addresses = {end: ("changes", k) for k, name in enumerate(["t", *states]) for end in slope_names(name)}
        emitter = self.functions.emitter(t + instant, step.y, step.held, step.workspace)
        emitter = replace(
            emitter,
            arrays={**emitter.arrays, "changes": changes},
            addresses={**emitter.addresses, **addresses},
            definitions=self.definitions,
        )
        length, excused = code.variable(h), code.variable(0.0)
        with code.loop() as only_while:
            changes[0] = length
            for k in code.each(range(len(states))):
                changes[k + 1] = length * slope(code.index(places, k))
            doubts = emitter.value(self.count)
            too_long = where & (doubts > excused) & (h > 2.0 * instant)
            only_while(too_long)
            at_floor = too_long & (length <= self.finest)
            self.first_unresolved.set(code.minimum(t, self.first_unresolved), where=at_floor)
            excused.set(math.inf, where=at_floor)
            too_long, shortest = too_long & ~at_floor, length <= 2.0 * instant
            excused.set(doubts, where=too_long & shortest)
            length.set(code.select(shortest, h, 0.5 * length), where=too_long)
        return length.get()
