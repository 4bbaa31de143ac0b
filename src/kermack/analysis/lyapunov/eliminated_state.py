"""Equations from which a compartment was eliminated, as in S' = omega (N - S - I) - beta S I.

They keep S from falling below zero only where S + I <= N. The proof is made with the remainder as a compartment again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from kermack.analysis.lyapunov.to_polynomial import star_name
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.global_stability import Proof
from kermack.arrays import Floats, Indices
from kermack.expressions import ONE, Call, Expr, Name, add, divide, evaluate, multiply, substitute, subtract, walk
from kermack.model import Model, start_name, transformed
from kermack.model.parts import Parameter

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Remainder:
    """`model` has the further compartment `name`, which is `size` less the `members`."""

    model: Model
    name: str
    size: Expr
    members: tuple[str, ...]

    def added_to(self, state: Mapping[str, float]) -> dict[str, float]:
        size = float(evaluate(self.size, self.model.values))
        left = size - sum(state[name] for name in self.members)
        return {**state, self.name: left if abs(left) > _ROUNDING * size else 0.0}

    def taken_from(self, proof: Proof) -> Proof:
        """In the user's own compartments, but for the steps of the argument."""
        own, whole = sp.Symbol(self.name), sp.Add(*map(sp.Symbol, self.members))
        size = sp.Symbol(self.size.name) if isinstance(self.size, Name) else sp.S.One

        def restored(formula: Any) -> Any:
            return formula.xreplace({own: size - whole})

        others = tuple(each for each in proof.region if not (isinstance(each, sp.Eq) and each.has(own)))
        is_alone = not any(isinstance(each, sp.Eq) for each in others)
        starts = [part for part in proof.starts[1:] if not (is_alone and part == " with the same totals")]
        return replace(
            proof,
            function=restored(proof.function),
            derivative=restored(proof.derivative),
            region=(whole <= size, *map(restored, others)),
            starts=(proof.starts[0], " within ", whole <= size, *starts),
            setting=(
                ("Write ", own, " for ", size - whole, ", the compartment that the equations leave out."),
                *proof.setting,
            ),
            values={**proof.values, **{name: self.model.values[name] for name in self.size.names}},
        )


def remainder(model: Model) -> Remainder | None:
    """Numbers only suggest the size. The proof then shows exactly that nothing becomes negative."""
    field = VectorField(model)
    states = field.samples(24) * 100
    labels = {field.populations[i] for i in range(len(field.names)) if _is_drained(field, states, i)}
    if len(labels) != 1:
        return None
    members = np.setdiff1d(np.flatnonzero(field.populations == labels.pop()), field.sinks)
    sizes = [ONE, *map(Name, sorted(field.reads(field.live_flows) & model.parameters.keys()))]
    for value, size in sorted(((float(evaluate(size, model.values)), size) for size in sizes), key=lambda x: x[0]):
        if value > 0 and field.start[members].sum() <= value * (1 + _ROUNDING) and _holds(field, members, value):
            drained = {field.names[i] for i in members if _is_drained(field, states, i)}
            return _completed(model, tuple(field.names[i] for i in members), drained, size)
    return None


def _is_drained(field: VectorField, states: Floats, i: int) -> bool:
    """Whether it goes on falling when it is empty."""
    states = states * (np.arange(states.shape[1]) != i)
    return bool((field.rates(states)[:, i] < -_ROUNDING * field.turnover(states)[:, i]).any())


def _holds(field: VectorField, members: Indices, size: float) -> bool:
    """Whether paths seem unable to leave the states in which the members add up to `size` or less."""

    def filled(states: Floats) -> Floats:
        states[:, members] *= size / np.maximum(states[:, members].sum(1, keepdims=True), 1e-300)
        return states

    full = filled(field.samples(24))
    is_kept = field.rates(full)[:, members].sum(1) <= _ROUNDING * field.turnover(full)[:, members].sum(1)
    faces = ((0.999 * filled(full * (np.arange(full.shape[1]) != i)), i) for i in members)
    return bool(is_kept.all()) and not any(_is_drained(field, face, i) for face, i in faces)


def _completed(model: Model, members: tuple[str, ...], drained: set[str], size: Expr) -> Remainder:
    name, taken = "X", {*model.compartments, *model.values, *model.definitions, *model.totals}
    while name in taken or star_name(model, name) in taken:
        name += "X"
    whole = add(*map(Name, (*members, name)))

    def widened(rate: Expr) -> Expr:
        """The same inflow, written so that what is taken from it cancels."""
        is_difference = any(isinstance(node, Call) and node.op == "neg" for node in walk(rate))
        if is_difference and isinstance(size, Name):
            return substitute(rate, {size.name: whole})
        return multiply(rate, divide(whole, size))

    flows = []
    for flow in model.flows:
        if flow.target in members and flow.source is None:
            flow = replace(flow, source=name, rate=widened(flow.rate) if flow.target in drained else flow.rate)
        elif flow.source in members and flow.target not in members:
            flow = replace(flow, target=name)
        flows.append(flow)
    start = Parameter(subtract(size, add(*(Name(start_name(member)) for member in members))))
    completed = transformed(
        model, compartments=(*model.compartments, name), flows=tuple(flows), starts={**model.starts, name: start}
    )
    return Remainder(completed, name, size, members)
