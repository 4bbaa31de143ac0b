"""Static models: what a scenario would avert if the force of infection did not respond to it."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kermack.errors import ComputationError
from kermack.expressions import ZERO, Call, Expr, Name, evaluate, substitute
from kermack.model import Assignment, Event, Flow, Model, start_name, transformed
from kermack.simulation.accounts import Accounts, Key, Totals, is_among

MOST_COMPARTMENTS = 1_000
_IN_BASE, _FROZEN = "<base>", "<met>"


def by_shares(model: Model, base: Totals[float], scenario: Totals[float]) -> tuple[Totals[float], Totals[float]]:
    """The static totals of the base and of the scenario, with a fixed attack rate among the unprotected.

    The rate is the model's `static:`, or else the base's. Each case has the base's mean cost and risk of death.
    """
    stated = model.economics.static
    model.require_unassigned(stated.names if stated else (), "`static`", None)
    named, host = (*model.economics.cases, *model.economics.protected), {None, *model.first_host.compartments}
    counted = (flow for flow in (*model.flows, *model.pulses) if is_among(model, flow, named))
    if len(model.hosts) > 1 and not all({flow.source, flow.target} <= host for flow in counted):
        raise ComputationError(
            "the cases and the `protected:` are not all of the first host, so they are no share of it"
        )
    if scenario.protected > scenario.population * (1 + 1e-6):
        raise ComputationError("more are `protected:` than were there at the start, so they are no share of those")
    exposed = [max(one.population - one.protected, 0.0) for one in (base, scenario)]
    with np.errstate(all="ignore"):
        share = np.divide(base.cases, exposed[0]) if stated is None else evaluate(stated, model.values)
        per_case = np.divide(1.0, base.cases - base.first_cases)
    if stated is not None and not 0 <= share <= 1:
        raise ComputationError(f"`static:` must be a share from 0 to 1, not {share:g}")
    independent = _independent_of_cases(model)

    def static(dynamic: Totals[float], people: float) -> Totals[float]:
        cases = float(share * people)
        accounts = {
            key: due if key in independent or key not in base.accounts else float(base.accounts[key] * per_case * cases)
            for key, due in dynamic.accounts.items()
        }
        deaths = float(base.deaths * per_case * cases)
        return replace(dynamic, cases=cases, deaths=deaths, peak=np.nan, peak_time=np.nan, accounts=accounts)

    return static(base, exposed[0]), static(scenario, exposed[1])


def _independent_of_cases(model: Model) -> set[Key]:
    """The accounts that do not follow the cases: all spending, single payments, and what protection itself costs."""
    moves = [*model.flows, *model.pulses]
    protection = set(model.economics.protected)
    protection |= {part for name in protection for part in model.parts(name)}
    for flow in [flow for flow in moves if not protection.isdisjoint((*flow.names, flow.target))]:
        protection |= {*flow.names, flow.target or ""}
    return {
        (account.kind, account.name)
        for account in model.economics.accounts
        if account.kind == "spending" or account.per is None or protection.issuperset(model.parts(account.per))
    }


def with_frozen_risk(base: Model, accounts: Accounts) -> Accounts:
    """The scenario's accounts, with the force of infection taken from a copy of the base that runs beside it."""
    own = accounts.priced
    if not own.new_infections:
        raise ComputationError("the model has no new infections")
    if own.has_delays or base.has_delays or len(own.compartments) > MOST_COMPARTMENTS:
        kind = "delays" if own.has_delays or base.has_delays else f"over {MOST_COMPARTMENTS:,} compartments"
        raise ComputationError(f"the model has {kind} and does not say who is `protected:`")
    if not set(own.infected) & set(base.compartments):
        raise ComputationError("the base does not have the same infected compartments")

    beside = _prefixed(base)
    in_base: dict[str, Expr] = {n: Name(_IN_BASE + n) if n in base.compartments else ZERO for n in own.compartments}
    in_base |= {name: Name(_FROZEN + name) for name in own.definitions}
    flows = list(own.flows)
    for position in own.new_infections:
        flow = flows[position]
        rate = _frozen_rate(flow.rate, flow.source, own.definitions, in_base)
        if rate is None:
            raise ComputationError(f"the infections `{flow}` are not a risk times the people who run it")
        flows[position] = replace(flow, rate=rate)
    frozen_definitions = {_FROZEN + name: substitute(expr, in_base) for name, expr in own.definitions.items()}
    joined = copy.copy(accounts)
    joined.priced = transformed(
        own,
        compartments=own.compartments + beside.compartments,
        flows=(*flows, *beside.flows),
        parameters={**own.parameters, **beside.parameters},
        starts={**own.starts, **beside.starts},
        definitions={**own.definitions, **beside.definitions, **frozen_definitions},
        events=own.events + beside.events,
        infected=own.infected + beside.infected,
        signed=own.signed | beside.signed,
        ageing=own.ageing | {len(flows) + position for position in base.ageing},
    )
    return joined


def _frozen_rate(
    rate: Expr, source: str | None, definitions: Mapping[str, Expr], in_base: Mapping[str, Expr]
) -> Expr | None:
    """The rate with its factor `source` left as it is, and every other compartment taken from the base.

    None if `source` is not a factor of every term.
    """
    match rate:
        case Name() if rate.name == source:
            return rate
        case Name() if rate.name in definitions:
            return _frozen_rate(definitions[rate.name], source, definitions, in_base)
        case Call(op="+" | "neg"):
            terms = [_frozen_rate(term, source, definitions, in_base) for term in rate.args]
            return None if None in terms else rate.with_args(tuple(filter(None, terms)))
        case Call(op="*"):
            for i, factor in enumerate(rate.args):
                if (kept := _frozen_rate(factor, source, definitions, in_base)) is not None:
                    return rate.with_args(
                        tuple(kept if j == i else substitute(x, in_base) for j, x in enumerate(rate.args))
                    )
    return None


def _prefixed(model: Model) -> Model:
    """The model with `_IN_BASE` before every name and with no named flows, so that it can be joined to another."""
    names = {name: Name(_IN_BASE + name) for name in (*model.compartments, *model.constants, *model.definitions)}

    def new(expr: Expr) -> Expr:
        return substitute(expr, names)

    def prefixed_flow(flow: Flow) -> Flow:
        source, target = (end and _IN_BASE + end for end in (flow.source, flow.target))
        return Flow(source, target, new(flow.rate), place=flow.place)

    def prefixed_event(event: Event) -> Event:
        actions = (
            prefixed_flow(a) if isinstance(a, Flow) else Assignment(_IN_BASE + a.target, new(a.value))
            for a in event.actions
        )
        at, every, until, when = (time and new(time) for time in (event.at, event.every, event.until, event.when))
        return replace(event, actions=tuple(actions), at=at, every=every, until=until, when=when)

    constants = {name: replace(constant, value=new(constant.value)) for name, constant in model.constants.items()}
    return Model(
        compartments=tuple(_IN_BASE + name for name in model.compartments),
        flows=tuple(map(prefixed_flow, model.flows)),
        parameters={_IN_BASE + name: constants[name] for name in model.parameters},
        starts={_IN_BASE + name: constants[start_name(name)] for name in model.compartments},
        definitions={_IN_BASE + name: new(expr) for name, expr in model.definitions.items()},
        events=tuple(map(prefixed_event, model.events)),
        infected=tuple(_IN_BASE + name for name in model.infected),
        signed=frozenset(_IN_BASE + name for name in model.signed),
    )
