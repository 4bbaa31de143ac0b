"""A System's parts as functions: its rates, its rules and its stops. The kernel and SciPy's solvers both call them."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import dropwhile

from kermack.engine.codegen.builder import POINTER, Array, Code, Operand, Unit, Value
from kermack.engine.codegen.emit import Formulas
from kermack.engine.system import MOST_ROUNDS, System
from kermack.expressions import ZERO, Call, Expr, Name, add, walk

_MOST_UNROLLED_STATES = 16
_MOST_UNROLLED_NODES = 600


def unit_for(system: System, lanes: int) -> Unit:
    small = len(system.states) <= _MOST_UNROLLED_STATES and len(system.held) <= 8 * _MOST_UNROLLED_STATES
    return Unit(lanes, small and sum(1 for _ in walk(*system.expressions())) <= _MOST_UNROLLED_NODES)


class Routines:
    """Each function takes the time, the states, the held values and the workspace, and then its own arguments."""

    def __init__(self, unit: Unit, system: System, export: bool = False) -> None:
        self.unit, self.system, self.export = unit, system, export
        self.definitions = dict(system.definitions)
        self.addresses = {state.name: ("state", i) for i, state in enumerate(system.states)}
        self.addresses |= {name: ("held", i) for i, name in enumerate(system.held)}

    def _open(self, name: str, *own: Operand, returns: bool = False) -> tuple[Code, Formulas, list[Value]]:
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
        arrays = {"state": code.view(state), "held": code.view(held)}
        return code, Formulas(code, arrays, self.addresses, self.definitions, time, code.view(workspace)), rest

    def listing(self, name: str, exprs: Sequence[Expr]) -> Code:
        """A function that stores the expressions in an array."""
        code, formulas, (out,) = self._open(name, POINTER)
        formulas.store(exprs, code.view(out))
        return code.leave()

    @cached_property
    def rates(self) -> Code:
        return self.listing("rates", [state.rate for state in self.system.states])

    @cached_property
    def sums(self) -> Code:
        """Each level that has parts as their sum, and each other as it is, from the first that has any."""
        levels = dropwhile(lambda state: not state.parts, self.system.levels)
        return self.listing("sums", [add(*map(Name, state.parts or [state.name])) for state in levels])

    @cached_property
    def prepare(self) -> Code:
        """Gives the registers their first values, and returns the dip level."""
        code, formulas, _ = self._open("prepare", returns=True)
        first = len(self.system.inputs) + 1
        formulas.store([expr for _, expr in self.system.registers], formulas.arrays["held"].from_(first))
        return code.leave(formulas.value(self.system.dip_level or ZERO))

    @cached_property
    def alarm(self) -> Code:
        """Returns 1 where a rule that is not timed is due, else 0."""
        code, formulas, _ = self._open("alarm", returns=True)
        tests = tuple(rule.test for rule in self.system.rules if not rule.timed)
        return code.leave(formulas.value(Call("or", tests) if tests else ZERO))

    @cached_property
    def next_stop(self) -> Code:
        code, formulas, _ = self._open("next_stop", returns=True)
        stops, soonest = code.array(len(self.system.stops), formulas.workspace), code.variable(math.inf)
        formulas.store(self.system.stops, stops)
        for i in code.each(range(len(self.system.stops))):
            soonest.set(stops[i], where=(stops[i] > formulas.time) & (stops[i] < soonest))
        return code.leave(soonest)

    @cached_property
    def settle(self) -> Code:
        """Applies the rules, in lanes where its argument is 1, until none is due.

        Returns the number of the last rule to fire, counted from 1, or 0; negated if they never came to rest.
        """
        code, formulas, (chosen,) = self._open("settle", self.unit.real, returns=True)
        last, restless = code.variable(0.0), code.variable(chosen > 0)
        rounds = code.variable(code.integer(0))
        with code.loop() as only_while:
            only_while(code.any(restless) & (rounds < MOST_ROUNDS + 2 * len(self.system.rules)))
            rounds.set(rounds + 1)
            lanes = restless.get()
            restless.set(code.truth(False))
            for number, rule in enumerate(self.system.rules, start=1):
                due = (lanes & ~restless if rule.waits else lanes) & (formulas.value(rule.test) > 0)
                with code.when(due):
                    for name, expr in rule.assignments:
                        array, place = self.addresses[name]
                        formulas.arrays[array].set(place, formulas.value(expr), where=due)
                    last.set(number, where=due)
                    restless.set(restless | due)
        return code.leave(code.select(restless, -last, last))


class Frame:
    """The arrays on which one function calls the routines."""

    def __init__(self, code: Code, system: System, workspace: Array) -> None:
        self.code, self.workspace = code, workspace
        self.held = self.array(len(system.held))

    def array(self, length: int) -> Array:
        return self.code.array(length, self.workspace)

    def call(self, routine: Code, time: Operand, state: Array, *own: Operand) -> Value:
        return self.code.call(routine, time, state, self.held, self.workspace, *own)
