"""What a run adds up to: cases, deaths, the peak, and each account of money and health."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.errors import InputError
from kermack.expressions import ONE, TIME, ZERO, Expr, Name, add, call, evaluate, multiply, number, subtract
from kermack.model import Account, Event, Flow, Model, start_name, transformed
from kermack.model.model import DAYS_IN

CASES, DEATHS, PROTECTED, INFECTED = "<cases>", "<deaths>", "<protected>", "<infected>"

Key = tuple[str, str]
"""An account's kind and name."""


@dataclass(frozen=True)
class Totals:
    """Each is a number, or an array with one for each run. NaN stands for what the model does not count."""

    cases: Any
    first_cases: Any  # those among `cases` who were infected at the start
    deaths: Any
    protected: Any
    population: Any  # at the start
    peak: Any  # of all the infected together
    peak_time: Any
    accounts: Mapping[Key, Any]  # discounted

    def _sum(self, kind: str) -> Any:
        return sum((value for key, value in self.accounts.items() if key[0] == kind), 0.0 * self.population)

    @property
    def cost(self) -> Any:
        return self._sum("cost")

    @property
    def spending(self) -> Any:
        return self._sum("spending")

    @property
    def qalys(self) -> Any:
        """Those lost."""
        return self._sum("qaly")

    def each(self, change: Callable[[Any], Any]) -> "Totals":
        plain = {name: change(value) for name, value in vars(self).items() if name != "accounts"}
        return Totals(**plain, accounts={key: change(value) for key, value in self.accounts.items()})


class Accounts:
    """`counted` is the model with names on the flows that are cases, deaths or protection, and a total of the infected.

    `priced` also integrates the accounts in `weighed`, whose price changes on the way. All other accounts are a
    fixed price times a count, and cost the solver nothing.
    """

    def __init__(self, model: Model, until: float) -> None:
        self.model, self.until = model, until
        self.counted = _counted(model)
        self.discount = discount_factor(model)
        changing, self.weighed = changing_names(model), {}
        for position, account in enumerate(model.economics.accounts):
            is_spread = account.per is not None and (account.per not in model.flow_names or self.discount != ONE)
            if is_spread or not changing.isdisjoint(account.amount.names):
                self.weighed[f"<account {position}>"] = account
        self.priced = with_counters(
            self.counted,
            {name: replace(a, amount=multiply(a.amount, self.discount)) for name, a in self.weighed.items()},
        )

    def totals(self, count: Callable[[str], Any], peak: Any, peak_time: Any, values: Mapping[str, Any]) -> Totals:
        """`count` gives a named flow of `priced` over the whole run, and `values` holds the constants."""
        model, missing = self.model, math.nan * peak
        zero = 0.0 * np.nan_to_num(peak)

        def counted(name: str, otherwise: Any = missing) -> Any:
            return count(name) if name in self.counted.flow_names else otherwise

        def starting(names: Iterable[str]) -> Any:
            return sum((values[start_name(name)] for name in names), zero)

        first = zero if model.economics.cases else starting(model.infected)
        accounts: dict[Key, Any] = {}
        for position, account in enumerate(model.economics.accounts):
            if (name := f"<account {position}>") in self.weighed:
                due = count(name)
            elif account.at is None:
                due = evaluate(account.amount, values) * count(str(account.per))
            else:
                time = evaluate(account.at, values)
                due = evaluate(multiply(account.amount, self.discount), {**values, "t": time})
                due = np.where(time < 0, math.nan, np.where(time <= self.until, due, 0.0))
            accounts[account.kind, account.name] = accounts.get((account.kind, account.name), 0.0 * peak) + due
        return Totals(
            cases=first + counted(CASES, 0.0 * peak if model.economics.cases else missing),
            first_cases=first,
            deaths=counted(DEATHS, 0.0 * peak if model.economics.deaths else missing),
            protected=counted(PROTECTED, 0.0 * peak),
            population=starting(name for name in model.compartments if name not in model.signed) + 0.0 * peak,
            peak=peak if model.infected else missing,
            peak_time=peak_time if model.infected else missing,
            accounts=accounts,
        )


def discount_factor(model: Model) -> Expr:
    """What a unit due at time t is worth at the start."""
    rate = model.economics.discount
    if rate == ZERO:
        return ONE
    if model.days_per_unit is None:
        cause = f"`discount:` is a yearly rate, and no calendar knows the unit `{model.time_unit}`"
        raise InputError(cause, cure=f"Give `time:` one of: {', '.join(DAYS_IN)}.")
    if not -1 < (now := float(evaluate(rate, model.values))) <= 1:
        raise InputError(f"the yearly discount rate is {now:g}", cure="Write it as a share: 0.03 for 3%.")
    years = number(-model.days_per_unit / DAYS_IN["year"])
    return call("exp", multiply(years, call("log", add(ONE, rate)), TIME))


def changing_names(model: Model) -> set[str]:
    """Every name whose value can change during a run."""
    changing = {"t", *model.compartments, *model.totals, *model.definitions, *model.assigned}
    for name in model.values if model.assigned else ():
        if name in model.parameters and not changing.isdisjoint(model.parameters[name].value.names):
            changing.add(name)
    return changing


def with_counters(model: Model, accounts: Mapping[str, Account]) -> Model:
    """The model with a named flow for each account, which counts what falls due."""
    flows, events = list(model.flows), list(model.events)
    for name, account in accounts.items():
        amount, per, place = account.amount, str(account.per), account.place
        if account.at is not None:
            events.append(Event((Flow(None, None, amount, name, place),), at=account.at, place=place))
        elif per in model.flow_names:
            # In a counter, a flow's name stands for its rate, which is 0 once the flow has been stopped.
            is_steady = any(per in flow.names for flow in model.flows)
            flows.append(Flow(None, None, multiply(amount, Name(per)) if is_steady else ZERO, name, place))
            events = [_charging(event, per, amount, name) for event in events]
        else:
            flows.append(Flow(None, None, multiply(amount, add(*map(Name, model.parts(per)))), name, place))
    return transformed(model, flows=tuple(flows), events=tuple(events)) if accounts else model


def _charging(event: Event, per: str, amount: Expr, name: str) -> Event:
    """A pulse is charged for those it moves, who may be fewer than it asks for."""
    batches = []
    for batch in event.batches:
        charges: list[Flow] = []
        left: dict[str, Expr] = {}
        for pulse in (action for action in batch if isinstance(action, Flow)):
            moved = pulse.rate
            if pulse.source:
                holds = left.get(pulse.source) or call("max", Name(pulse.source), ZERO)
                moved = call("min", moved, holds)
                left[pulse.source] = subtract(holds, moved)
            if per in pulse.names:
                charges.append(Flow(None, None, multiply(amount, moved), name, pulse.place))
        batches.append((*batch, *charges))
    return event.with_batches(batches)


def is_among(model: Model, flow: Flow, names: Collection[str]) -> bool:
    """Whether the flow has one of the names, or leads into one of them from outside them all."""
    inside = {part for name in names for part in model.parts(name)}
    return any(name in names for name in flow.names) or (flow.target in inside and flow.source not in inside)


def _counted(model: Model) -> Model:
    economics, infected, new = model.economics, set(model.infected), set(model.new_infections)
    deaths = economics.deaths or tuple({"deaths"}.intersection(model.flow_names))
    declared = {CASES: economics.cases, DEATHS: deaths, PROTECTED: economics.protected}

    def tagged(flow: Flow, infects: bool) -> Flow:
        tags = [tag for tag, names in declared.items() if names and is_among(model, flow, names)]
        names = (*flow.names, *tags, *([CASES] if infects and not economics.cases else []))
        return replace(flow, name=names[0], by_group=names[1:]) if names else flow

    def counted(event: Event) -> Event:
        actions = (
            tagged(a, a.target in infected and a.source not in infected and not event.ends_stay)
            if isinstance(a, Flow)
            else a
            for a in event.actions
        )
        return replace(event, actions=tuple(actions))

    return transformed(
        model,
        flows=tuple(tagged(flow, position in new) for position, flow in enumerate(model.flows)),
        events=tuple(map(counted, model.events)),
        totals={**model.totals, INFECTED: model.infected or model.compartments[:1]},
    )
