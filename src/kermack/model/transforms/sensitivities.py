"""A model together with the derivatives of its course in some of its constants, as a larger model."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from kermack.errors import InputError
from kermack.expressions import COMPARISONS, ONE, ZERO, Call, Expr, Lookup, Name, derivative, walk
from kermack.model import Flow, Model, Parameter, start_name
from kermack.model.draining import draining_flows
from kermack.model.model import transformed


def sensitivity_name(name: str, constant: str) -> str:
    """`d(I)/d(beta)`. `d(beta)/d(beta)` is a parameter, 1 at first, that scales all the derivatives in beta."""
    return f"d({name})/d({constant})"


def obstacle(model: Model, constants: Collection[str]) -> str | None:
    """What keeps the equations of `with_sensitivities` from holding, if anything: they know of no jumps."""
    if model.events:
        return "the model has events"
    if model.has_delays:
        return "the model has delays"
    if draining_flows(model):
        return "a flow stops when its source is empty"
    moving = {*model.compartments, *_followers(model, constants)}
    for name, expr in model.definitions.items():
        if not moving.isdisjoint(expr.names):
            moving.add(name)
    changing = {"t", *model.compartments, *model.definitions}
    for node in walk(*model.expressions()):
        jumps = isinstance(node, Lookup) or (isinstance(node, Call) and node.op in ("during", *COMPARISONS))
        if jumps and not moving.isdisjoint(node.names) and not changing.isdisjoint(node.names):
            return "the time of a jump in a rate depends on the values"
    return None


def with_sensitivities(model: Model, constants: Sequence[str], of: Iterable[str] | None = None) -> Model:
    """Adds `d(X)/d(p)` for each compartment, total and named flow X, or for those that `of` needs, and each p."""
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

        slopes: dict[str, Expr] = {name: Name(sensitivity_name(name, constant)) for name in (constant, *followed)}
        parameters[sensitivity_name(constant, constant)] = Parameter(ONE)
        for name in _followers(model, constants):
            if name not in constants and (slope := derivative(model.constants[name].value, slopes)) != ZERO:
                parameters[sensitivity_name(name, constant)] = Parameter(slope)
                slopes[name] = Name(sensitivity_name(name, constant))
        starts |= {sensitivity_name(name, constant): Parameter(slopes.get(start_name(name), ZERO)) for name in followed}
        for name, expr in model.definitions.items():
            if name in needed and (slope := derivative(expr, slopes)) != ZERO:
                definitions[sensitivity_name(name, constant)] = slope
                slopes[name] = Name(sensitivity_name(name, constant))
        for flow in model.flows:
            source, target, counts = named(flow.source), named(flow.target), tuple(filter(None, map(named, flow.names)))
            if source or target or counts:
                rate = derivative(flow.rate, slopes)
                flows.append(Flow(source, target, rate, counts[0] if counts else None, flow.place, counts[1:]))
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


def _followers(model: Model, constants: Collection[str]) -> dict[str, None]:
    """The constants, and those that depend on them, each after what it needs."""
    found: dict[str, None] = {}
    for name in model.values:
        if name in constants or not found.keys().isdisjoint(model.constants[name].value.names):
            found[name] = None
    return found


def _needed(model: Model, wanted: Iterable[str]) -> set[str]:
    """The names that bear on those wanted."""
    needs: dict[str | None, set[str]] = defaultdict(set)
    for flow in model.flows:
        for name in (flow.source, flow.target, *flow.names):
            needs[name] |= flow.rate.names
    needs |= {name: set(expr.names) for name, expr in model.definitions.items()}
    needs |= {name: set(parts) for name, parts in model.totals.items()}
    found, pending = set(), list(wanted)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += needs[name]
    return found
