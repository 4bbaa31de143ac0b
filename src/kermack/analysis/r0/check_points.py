"""Generic values near the model's own, at which formulas are checked, and the special values that must stay."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.errors import ComputationError
from kermack.expressions import ONE, ZERO, Call, Expr, Name, add, divisors, evaluate, negate, number, subtract, walk
from kermack.model import Model, start_name

_MOST_SPECIAL = 16


def proportions(model: Model) -> frozenset[str]:
    """The parameters that lie between 0 and 1: by their bounds, or because a rate holds `1 - p`."""
    sums = (node for node in walk(*model.expressions()) if isinstance(node, Call) and node.op == "+")
    taken = {negate(term) for total in sums if ONE in total.args for term in total.args}
    bounded = {name for name, parameter in model.parameters.items() if parameter.low >= 0 and parameter.high <= 1}
    named = (name for name in model.parameters if name in bounded or Name(name) in taken)
    return frozenset(name for name in named if 0 <= model.values[name] <= 1)


def is_start(model: Model, name: str) -> bool:
    """Whether a parameter is only the start of a compartment that was cut into stages."""
    return name in model.parameters and name.endswith(start_name(""))


def nearby(model: Model, given: Mapping[str, Expr], seed: int, distance: float = 0.05) -> dict[str, float]:
    """Randomly perturbed values of all parameters that are neither `given` nor derived. A zero moves off zero."""
    random, below_one, varied = np.random.default_rng(seed), proportions(model), {}
    least = min((abs(value) for value in model.values.values() if value), default=1.0)
    for name, parameter in model.parameters.items():
        if name not in given and not parameter.value.names:
            value, shift = model.values[name], distance * random.uniform(0.3, 1)
            is_capped = name in below_one or value * (1 + shift) > parameter.high
            is_lowered = is_capped or random.uniform() < 0.5
            moved = value * (1 - shift if is_lowered else 1 + shift)
            varied[name] = moved if value else shift * min(max(least, 1e-3), 1)
    for name, expr in given.items():
        varied[name] = float(evaluate(expr, model.values_with(varied)))
    return varied


def special_values(model: Model) -> dict[str, Expr]:
    """The zeros and the equalities among the values without which the model would behave in another way."""
    built_in = sorted(model.build_parameters & model.parameters.keys())
    fixed: dict[str, Expr] = {name: number(model.values[name]) for name in built_in}
    fixed |= {name: start.value for name, start in model.parameters.items() if is_start(model, name)}
    fixed |= _starts_that_add_up(model)
    wanted = _signature(VectorField(model))

    def suffices(given: Mapping[str, Expr]) -> bool:
        return _signature(VectorField(model, nearby(model, {**fixed, **given}, 0))) == wanted

    if suffices({}):
        return fixed
    candidates = coincidences(model, fixed)
    if len(candidates) <= _MOST_SPECIAL:
        for name in list(candidates):
            if suffices(fewer := {other: value for other, value in candidates.items() if other != name}):
                candidates = fewer
    return fixed | candidates


def coincidences(model: Model, but: Iterable[str] = ()) -> dict[str, Expr]:
    """Every parameter that is zero, or equal to an earlier one."""
    free = [name for name, parameter in model.parameters.items() if not parameter.value.names and name not in but]
    found: dict[str, Expr] = {name: ZERO for name in free if not model.values[name]}
    for first, second in combinations(free, 2):
        if model.values[first] == model.values[second]:
            found.setdefault(second, Name(first))
    return found


def exponents(model: Model, state: Mapping[str, float] | None = None) -> dict[str, Expr]:
    """The parameters that raise a compartment to a whole power; with a `state`, to any power where it is zero."""
    found: dict[str, Expr] = {}
    for node in walk(*model.expressions()):
        if isinstance(node, Call) and node.op == "^" and model.inline(node.args[0]).names & set(model.compartments):
            for name in sorted(node.args[1].names & model.parameters.keys()):
                if not evaluate(node.args[0], model.at(state)) if state else model.values[name].is_integer():
                    found[name] = number(model.values[name])
    return found


def _starts_that_add_up(model: Model) -> dict[str, Expr]:
    """Formulas for starts that add up to the divisor of the incidence: 990 and 10 are meant as N - 10 and 10."""
    field, found = VectorField(model), {}
    rates = [model.inline(model.flows[i].rate) for i in model.new_infections]
    for label in np.unique(field.populations):
        members = [name for name, own in zip(field.names, field.populations, strict=True) if own == label]
        starts, total = [start_name(name) for name in members], sum(model.start[name] for name in members)
        largest = max(starts, key=model.values.__getitem__)
        for size in divisors(*rates):
            is_size = isinstance(size, Name) and size.name in model.parameters and model.values[size.name] == total
            if is_size and model.ancestors([largest]).isdisjoint(model.parameters):
                others = [Name(name) for name in starts if name != largest and model.values[name]]
                if largest not in model.ancestors(name.name for name in others):
                    found[largest] = subtract(size, add(*others))
    return found


def _signature(field: VectorField) -> Any:
    """A signature of the model's structure at these values, which differs where they are special."""
    try:
        free = disease_free(field)
        system = reduce(field)
    except ComputationError:
        return None
    conserved = len(free.projection.rest.dependent)
    return conserved, system.free.tolist(), free.is_steady, bool(free.reason), field.changes_with_time
