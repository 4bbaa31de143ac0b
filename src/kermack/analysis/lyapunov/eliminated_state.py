"""Restoration of a compartment that the author eliminated, as in S' = omega (N - S - I) - beta S I.

Such equations keep S from falling below zero only where S + I <= N. The proof is made with the remainder N - S - I as a
compartment again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.to_polynomial import star_name
from kermack.analysis.lyapunov.writing import covered_paths, write
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.global_stability import Proof
from kermack.arrays import Floats, Indices
from kermack.expressions import ONE, Call, Expr, Name, add, divide, evaluate, multiply, substitute, subtract, walk
from kermack.model import Model, start_name, transformed
from kermack.model.parts import Parameter

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Remainder:
    """A `model` with the further compartment `name`, which is `size` less the sum of the `members`."""

    model: Model
    name: str
    size: Expr
    members: tuple[str, ...]

    def added_to(self, state: Mapping[str, float]) -> dict[str, float]:
        """A state of the original model, with the remainder added."""
        size = float(evaluate(self.size, self.model.values))
        left = size - sum(state[name] for name in self.members)
        return {**state, self.name: left if abs(left) > _ROUNDING * size else 0.0}

    def proof_of(self, argument: Argument, state: Mapping[str, float]) -> Proof:
        """The proof from an argument about `model`. V, its derivative and the region are without the remainder."""
        proof, own, whole = write(argument, state), sp.Symbol(self.name), sp.Add(*map(sp.Symbol, self.members))
        size = sp.Symbol(self.size.name) if isinstance(self.size, Name) else sp.S.One
        back = {own: size - whole}
        others = [each for each in proof.region if not (isinstance(each, sp.Eq) and each.has(own))]
        notation = ("Write ", own, " for ", size - whole, ", the compartment that the equations leave out.")
        return replace(
            proof,
            function=proof.function.xreplace(back),
            derivative=proof.derivative.xreplace(back),
            region=(whole <= size, *(each.xreplace(back) for each in others)),
            starts=covered_paths(argument, whole <= size, has_totals=any(isinstance(each, sp.Eq) for each in others)),
            setting=(notation, *proof.setting),
            values={**proof.values, **{name: self.model.values[name] for name in self.size.names}},
        )


def remainder(model: Model) -> Remainder | None:
    """The compartment that the equations leave out, if they seem to leave one out.

    Numbers only suggest the population's size. The proof then shows exactly that nothing becomes negative.
    """
    field = VectorField(model)
    states = field.samples(24) * 100
    labels = {field.populations[i] for i in range(len(field.names)) if _goes_negative(field, states, i)}
    if len(labels) != 1:
        return None
    members = np.setdiff1d(np.flatnonzero(field.populations == labels.pop()), field.sinks)
    sizes = [ONE, *map(Name, sorted(field.reads(field.live_flows) & model.parameters.keys()))]
    for value, size in sorted(((float(evaluate(size, model.values)), size) for size in sizes), key=lambda x: x[0]):
        if value > 0 and field.start[members].sum() <= value * (1 + _ROUNDING) and _is_invariant(field, members, value):
            drained = {field.names[i] for i in members if _goes_negative(field, states, i)}
            return _completed(model, tuple(field.names[i] for i in members), drained, size)
    return None


def _goes_negative(field: VectorField, states: Floats, i: int) -> bool:
    """Whether compartment i has a negative rate in any of `states`, once it is set to zero."""
    states = states * (np.arange(states.shape[1]) != i)
    return bool((field.rates(states)[:, i] < -_ROUNDING * field.turnover(states)[:, i]).any())


def _is_invariant(field: VectorField, members: Indices, size: float) -> bool:
    """Whether samples of its faces suggest that the simplex sum(members) <= size is forward invariant."""

    def filled(states: Floats) -> Floats:
        states[:, members] *= size / np.maximum(states[:, members].sum(1, keepdims=True), 1e-300)
        return states

    full = filled(field.samples(24))
    is_kept = field.rates(full)[:, members].sum(1) <= _ROUNDING * field.turnover(full)[:, members].sum(1)
    faces = ((0.999 * filled(full * (np.arange(full.shape[1]) != i)), i) for i in members)
    return bool(is_kept.all()) and not any(_goes_negative(field, face, i) for face, i in faces)


def _completed(model: Model, members: tuple[str, ...], drained: set[str], size: Expr) -> Remainder:
    """The model closed by a remainder, which supplies the members' inflows and receives their outflows."""
    name, taken = "X", {*model.compartments, *model.values, *model.definitions, *model.totals}
    while name in taken or star_name(model, name) in taken:
        name += "X"
    whole = add(*map(Name, (*members, name)))

    def homogenised(rate: Expr) -> Expr:
        """The same inflow in terms of the sum of all compartments, so that what is subtracted in it cancels."""
        is_difference = any(isinstance(node, Call) and node.op == "neg" for node in walk(rate))
        if is_difference and isinstance(size, Name):
            return substitute(rate, {size.name: whole})
        return multiply(rate, divide(whole, size))

    flows = []
    for flow in model.flows:
        if flow.target in members and flow.source is None:
            flow = replace(flow, source=name, rate=homogenised(flow.rate) if flow.target in drained else flow.rate)
        elif flow.source in members and flow.target not in members:
            flow = replace(flow, target=name)
        flows.append(flow)
    start = Parameter(subtract(size, add(*(Name(start_name(member)) for member in members))))
    starts = {**model.starts, name: start}
    completed = transformed(model, compartments=(*model.compartments, name), flows=tuple(flows), starts=starts)
    return Remainder(completed, name, size, members)
