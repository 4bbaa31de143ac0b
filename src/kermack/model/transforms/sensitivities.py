"""Forward sensitivity equations: a model and the derivatives of its states in some constants, as a larger model."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from kermack.errors import InputError
from kermack.expressions import ONE, ZERO, Call, Expr, Name, derivative, walk
from kermack.expressions.dependencies import dependents
from kermack.expressions.nodes import is_step
from kermack.graphs import reachable
from kermack.model import Flow, Model, Parameter, start_name, transformed
from kermack.model.draining import draining_flows


def sensitivity_name(name: str, constant: str) -> str:
    """The name of a sensitivity, such as `d(I)/d(beta)`.

    `d(beta)/d(beta)` is a parameter, 1 by default, that scales all the derivatives in beta.
    """
    return f"d({name})/d({constant})"


def obstacle(model: Model, constants: Collection[str]) -> str | None:
    """Why the sensitivity equations do not hold, as a clause, or None. They have no terms for jumps or delays."""
    if model.events:
        return "the model has events"
    if model.has_delays:
        return "the model has delays"
    if draining_flows(model):
        return "a flow stops when its source is empty"
    moving = {*model.compartments, *constants}
    moving.update(dependents({**model.formulas, **model.definitions}, moving))
    changing = {"t", *model.compartments, *model.definitions}
    for node in walk(*model.expressions()):
        jumps = is_step(node) or (isinstance(node, Call) and node.op == "during")
        if jumps and not moving.isdisjoint(node.names) and not changing.isdisjoint(node.names):
            return "the time of a jump in a rate depends on the values"
    return None


def with_sensitivities(model: Model, constants: Sequence[str], of: Iterable[str] | None = None) -> Model:
    """The model with `d(X)/d(p)` added for each p in `constants`, and each compartment, total and named flow X.

    With `of`, only the sensitivities that those names need are added.
    """
    for name in constants:
        model.require_constant(name)
    if reason := obstacle(model, constants):
        raise InputError(f"exact sensitivities do not hold, because {reason}")
    needed = _needed(model, [*model.compartments, *model.totals, *model.flow_names] if of is None else of)
    followed = [name for name in model.compartments if name in needed]
    parameters, starts, definitions = dict(model.parameters), dict(model.starts), dict(model.definitions)
    flows, totals = list(model.flows), dict(model.totals)
    for constant in constants:

        def named(name: str | None, constant: str = constant) -> str | None:
            return sensitivity_name(name, constant) if name and name in needed else None

        derivatives: dict[str, Expr] = {x: Name(sensitivity_name(x, constant)) for x in (constant, *followed)}
        parameters[sensitivity_name(constant, constant)] = Parameter(ONE)
        for name, expr in dependents(model.formulas, constants).items():
            if (change := derivative(expr, derivatives)) != ZERO:
                parameters[sensitivity_name(name, constant)] = Parameter(change)
                derivatives[name] = Name(sensitivity_name(name, constant))
        starts |= {sensitivity_name(x, constant): Parameter(derivatives.get(start_name(x), ZERO)) for x in followed}
        for name, expr in model.definitions.items():
            if name in needed and (change := derivative(expr, derivatives)) != ZERO:
                definitions[sensitivity_name(name, constant)] = change
                derivatives[name] = Name(sensitivity_name(name, constant))
        for flow in model.flows:
            source, target, counts = named(flow.source), named(flow.target), tuple(filter(None, map(named, flow.names)))
            if source or target or counts:
                rate, count = derivative(flow.rate, derivatives), counts[0] if counts else None
                flows.append(Flow(source, target, rate, name=count, place=flow.place, by_group=counts[1:]))
        for total, parts in model.totals.items():
            if total in needed:
                totals[sensitivity_name(total, constant)] = tuple(sensitivity_name(part, constant) for part in parts)
    added = tuple(name for name in starts if name not in model.starts)
    return transformed(
        model,
        compartments=(*model.compartments, *added),
        signed=model.signed.union(added),
        flows=tuple(flows),
        parameters=parameters,
        starts=starts,
        definitions=definitions,
        totals=totals,
    )


def _needed(model: Model, wanted: Iterable[str]) -> set[str]:
    """The names whose values bear on the `wanted` ones, and those themselves."""
    needs: dict[str, set[str]] = defaultdict(set)
    for flow in model.flows:
        for name in filter(None, (flow.source, flow.target, *flow.names)):
            needs[name] |= flow.rate.names
    needs |= {name: set(expr.names) for name, expr in model.definitions.items()}
    needs |= {name: set(parts) for name, parts in model.totals.items()}
    return reachable(wanted, needs)
