"""Rates whose flows are summed without rounding, for the states that exchange with others.

A slow flow beside two fast ones that cancel is lost in the rounding of their sum. An implicit method would take long
steps through that error, and gather it for the whole run.
"""

from collections import defaultdict
from dataclasses import replace

from kermack.engine.codegen.builder import Code
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.system import State, System
from kermack.expressions import Call, Expr, Name, multiply, negate, number, summands
from kermack.graphs import strong_components


def compensated_rates(functions: SystemFunctions) -> Code:
    """A function like `SystemFunctions.rates`.

    Each term is split into a high part, which has so few bits that the sum of those is exact, and a remainder (the
    extraction of Rump, Ogita and Oishi 2008).
    """
    system, definitions = functions.system, dict(functions.definitions)
    exchanging = _on_cycles(system)

    def defined(expr: Expr) -> Name:
        definitions[name := f"<compensation {len(definitions)}>"] = expr
        return Name(name)

    def total(*terms: Expr) -> Name:
        return defined(Call("+", terms))  # each sum is named, so that it is rounded by itself

    def rate(state: State) -> Expr:
        if state.name not in exchanging or len(terms := summands(state.rate)) < 3:
            return state.rate
        anchor = defined(multiply(number(4), total(*(Call("abs", (term,)) for term in terms))))
        highs = [total(total(term, anchor), negate(anchor)) for term in terms]
        lows = [total(term, negate(high)) for term, high in zip(terms, highs, strict=True)]
        return Call("+", (total(*highs), total(*lows)))

    rates = [*map(rate, system.states)]
    own = SystemFunctions(functions.unit, replace(system, definitions=tuple(definitions.items())))
    # A flow that is fused into only some of its sums, as on arm64, would not leave one state as it enters the other.
    return own.array_function("rates", rates, fuses=not exchanging)


def _on_cycles(system: System) -> set[str]:
    """The states on a cycle of flows. A flow is a term that one state loses and another gains."""
    gaining: dict[Expr, list[str]] = defaultdict(list)
    for state in system.states:
        for term in summands(state.rate):
            gaining[term].append(state.name)
    successors = {
        state.name: [name for term in summands(state.rate) if _is_loss(term) for name in gaining.get(term.args[0], ())]
        for state in system.states
    }
    return {name for cycle in strong_components(successors, successors) if len(cycle) > 1 for name in cycle}


def _is_loss(term: Expr) -> bool:
    return isinstance(term, Call) and term.op == "neg"
