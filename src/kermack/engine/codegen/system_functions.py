"""A System's rates, rules and breakpoints as compiled functions, which the kernels and SciPy's solvers call."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import dropwhile

from kermack.engine.codegen.builder import INT, POINTER, Array, Code, Operand, Unit, Value
from kermack.engine.codegen.emit import Emitter, Evaluation
from kermack.engine.codegen.event_bounds import certain_events, possible_events, slope_names
from kermack.engine.codegen.event_iteration import Action, EventIteration
from kermack.engine.system import System
from kermack.expressions import ZERO, Call, Expr, Name, add, walk

_MOST_UNROLLED_STATES = 16
_MOST_UNROLLED_NODES = 600


def unit_for(system: System, lanes: int) -> Unit:
    """A module for the System, unrolled if that is small enough."""
    small = len(system.states) <= _MOST_UNROLLED_STATES and len(system.held) <= 8 * _MOST_UNROLLED_STATES
    nodes = walk(*(state.rate for state in system.states), *(expr for _, expr in system.definitions))
    return Unit(lanes, small and sum(1 for _ in nodes) <= _MOST_UNROLLED_NODES)


class SystemFunctions:
    """The compiled functions of a System, each written on first use.

    Each takes the time, the states, the held values and the workspace, and then its own arguments.
    """

    def __init__(self, unit: Unit, system: System, export: bool = False) -> None:
        self.unit, self.system, self.export = unit, system, export
        self.definitions = dict(system.definitions)
        self.addresses = {state.name: ("state", i) for i, state in enumerate(system.states)}
        self.addresses |= {name: ("held", i) for i, name in enumerate(system.held)}

    def _open(self, name: str, *own: Operand, returns: bool = False) -> tuple[Code, Emitter, list[Value]]:
        """A new function, an emitter for its body, and its own arguments."""
        real = self.unit.real
        code = self.unit.function(
            name, real, POINTER, POINTER, POINTER, *own, returns=real if returns else None, export=self.export
        )
        if not self.export:
            code.function.attributes.add("alwaysinline" if self.unit.unrolled else "noinline")
        for argument in code.function.args:
            if argument.type == POINTER:
                argument.add_attribute("noalias")
        time, state, held, workspace, *rest = code.arguments
        return code, self.emitter(time, code.view(state), code.view(held), code.view(workspace)), rest

    def emitter(self, time: Value, state: Array, held: Array, workspace: Array) -> Emitter:
        """An emitter of the System's expressions, in the function that these belong to."""
        arrays = {"state": state, "held": held}
        return Emitter(time.code, time, arrays, workspace, addresses=self.addresses, definitions=self.definitions)

    def array_function(self, name: str, exprs: Sequence[Expr], fuses: bool = True) -> Code:
        """A function that stores the expressions in an array. Without `fuses`, every product is rounded by itself."""
        code, emitter, (out,) = self._open(name, POINTER)
        code.fuses = fuses
        emitter.store(exprs, code.view(out))
        return code.ret()

    def indexed_function(self, name: str, exprs: Sequence[Expr]) -> Code:
        """A function that returns the value of the expression whose number it is given."""
        code, emitter, (number,) = self._open(name, INT, returns=True)
        out = code.array(len(exprs), emitter.workspace)
        interpreter = Evaluation(emitter, exprs, out).interpreter
        interpreter.write_one_of([interpreter.needed_for(("out", place)) for place in range(len(exprs))], number)
        return code.ret(out[number])

    def incremental_function(self, name: str, exprs: Sequence[Expr]) -> tuple[Code, list[list[int] | None]]:
        """A function that brings an array of the expressions up to date with one state, or for -1 with everything.

        It keeps its intermediate values between calls. With it comes the list of the expressions that each state
        changes; or None where those are so many that everything must be evaluated.
        """
        code, emitter, (out, changed) = self._open(name, POINTER, INT)
        evaluation = Evaluation(emitter, exprs, code.view(out))
        interpreter = evaluation.interpreter
        affected = [interpreter.affected_by(("state", place)) for place in range(len(self.system.states))]
        with code.when(changed < 0):
            evaluation.write()
        with code.when(changed >= 0):
            interpreter.write_one_of([steps or [] for steps in affected], changed)
        return code.ret(), [steps and interpreter.results(steps) for steps in affected]

    def event_iteration(self, emitter: Emitter, action: Action, may_loop: bool = True) -> EventIteration:
        """The writer of the loop over the rules, in the function that `emitter` belongs to."""

        def indexed(exprs: Sequence[Expr]) -> Callable[[Operand], Value]:
            arguments = emitter.time, emitter.arrays["state"], emitter.arrays["held"], emitter.workspace
            return partial(emitter.code.call, self.indexed_function("formula", exprs), *arguments)

        return EventIteration(self.system.rules, action, emitter.value, indexed if may_loop else None)

    @cached_property
    def rates(self) -> Code:
        """The right-hand side, which stores every state's derivative in an array."""
        return self.array_function("rates", [state.rate for state in self.system.states])

    @cached_property
    def sums(self) -> Code:
        """The function that stores the reported states from the first total on, each total summed from its parts."""
        states = dropwhile(lambda state: not state.parts, self.system.reported)
        return self.array_function("sums", [add(*map(Name, state.parts or [state.name])) for state in states])

    @cached_property
    def prepare(self) -> Code:
        """The function that gives the registers their initial values, and returns the dip level."""
        code, emitter, _ = self._open("prepare", returns=True)
        first = len(self.system.inputs) + 1
        emitter.store([expr for _, expr in self.system.registers], emitter.arrays["held"].from_(first))
        return code.ret(emitter.value(self.system.dip_level or ZERO))

    @cached_property
    def event_function(self) -> Code:
        """The function that returns 1 where a rule that is not timed is due, and otherwise 0."""
        code, emitter, _ = self._open("event_function", returns=True)
        tests = self.system.state_events
        return code.ret(emitter.value(Call("or", tests) if tests else ZERO))

    @cached_property
    def certain_events(self) -> Code:
        """The function that returns how many rules that are not timed are due by more than rounding."""
        code, emitter, _ = self._open("certain_events", returns=True)
        count, definitions = certain_events(self.system)
        return code.ret(replace(emitter, definitions=definitions).value(count))

    @cached_property
    def possible_events(self) -> Code:
        """The function that returns how many rules that are not timed may come due on a stretch from the given point.

        Its argument holds the least and the greatest slope of each of the `event_variables` in turn.
        """
        code, emitter, (slopes,) = self._open("possible_events", POINTER, returns=True)
        count, definitions = possible_events(self.system)
        names = (name for variable in self.system.event_variables for name in slope_names(variable))
        addresses = self.addresses | {name: ("slopes", i) for i, name in enumerate(names)}
        arrays = {**emitter.arrays, "slopes": code.view(slopes)}
        return code.ret(replace(emitter, arrays=arrays, addresses=addresses, definitions=definitions).value(count))

    @cached_property
    def next_breakpoint(self) -> Code:
        """The function that returns the first breakpoint after the given time, or infinity."""
        code, emitter, _ = self._open("next_breakpoint", returns=True)
        times, soonest = code.array(len(self.system.breakpoints), emitter.workspace), code.variable(math.inf)
        emitter.store(self.system.breakpoints, times)
        for i in code.each(range(len(self.system.breakpoints))):
            soonest.set(times[i], where=(times[i] > emitter.time) & (times[i] < soonest))
        return code.ret(soonest)

    @cached_property
    def apply_events(self) -> Code:
        """The function that applies the rules, in lanes where its argument is 1, until none is due.

        It returns the number of the last rule to fire, counted from 1, or 0; negated if they never came to rest.
        """
        code, emitter, (chosen,) = self._open("apply_events", self.unit.real, returns=True)
        last, firing = code.variable(0.0), code.variable(chosen > 0)
        rules = self.event_iteration(emitter, lambda name, expr: (*self.addresses[name], [expr]))
        for array, place, (value,), due in rules.assignments(firing, firing.get, last):
            emitter.arrays[array].set(place, value, where=due)
        return code.ret(code.select(firing, -last, last))
