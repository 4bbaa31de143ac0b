"""The totals of a run: cases, deaths, the peak, and each account of money and health."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError
from kermack.expressions import ONE, TIME, ZERO, Expr, Name, add, call, evaluate, multiply, number, subtract, to_text
from kermack.expressions.dependencies import dependents
from kermack.model import Account, Event, Flow, Model, start_name, transformed
from kermack.model.model import DAYS_IN

CASES, DEATHS, PROTECTED, INFECTED = "<cases>", "<deaths>", "<protected>", "<infected>"

Key = tuple[str, str]
"""An account's kind and name."""


Amount = TypeVar("Amount", float, Floats)
"""A number, or an array with one for each run."""


@dataclass(frozen=True)
class Totals(Generic[Amount]):
    """What one run, or each of many, adds up to. NaN stands for what the model does not count."""

    cases: Amount
    first_cases: Amount  # those among `cases` who were infected at the start
    deaths: Amount
    protected: Amount
    population: Amount  # of the first host, at the start
    peak: Amount  # of its infected together
    peak_time: Amount
    accounts: Mapping[Key, Amount]  # discounted

    def _sum(self, kind: str) -> Amount:
        return sum((value for key, value in self.accounts.items() if key[0] == kind), 0.0 * self.population)

    @property
    def cost(self) -> Amount:
        """The cost of illness."""
        return self._sum("cost")

    @property
    def spending(self) -> Amount:
        """The cost of the intervention."""
        return self._sum("spending")

    @property
    def qalys(self) -> Amount:
        """The quality-adjusted life years lost."""
        return self._sum("qaly")

    def each(self, reduce: Callable[[Amount], float]) -> "Totals[float]":
        """The totals with `reduce` applied to each one."""
        plain = {name: reduce(value) for name, value in vars(self).items() if name != "accounts"}
        return Totals(**plain, accounts={key: reduce(value) for key, value in self.accounts.items()})


class Accounts:
    """A model with counters added, from whose run up to `until` the `Totals` are read.

    `counted` is the model with names on the flows that are cases, deaths or protection, and a total of the infected.
    `priced` also has a counter for each account in `integrated`: one whose discounted price changes with time, or that
    is due for time spent in a compartment. Any other account is a fixed price times a count, and costs the solver
    nothing.
    """

    def __init__(self, model: Model, until: float) -> None:
        self.model, self.until = model, until
        self.counted = _counted(model)
        self.discount = discount_factor(model)
        changing, self.integrated = time_varying_names(model), {}
        for position, account in enumerate(model.economics.accounts):
            accrues = account.per is not None and (account.per not in model.flow_names or self.discount != ONE)
            if accrues or not changing.isdisjoint(account.amount.names | (account.at or ZERO).names):
                self.integrated[f"<account {position}>"] = account
        self.priced = with_counters(
            self.counted,
            {name: replace(a, amount=multiply(a.amount, self.discount)) for name, a in self.integrated.items()},
        )

    def totals(
        self, count: Callable[[str], Any], peak: Amount, peak_time: Amount, values: Mapping[str, Any]
    ) -> Totals[Amount]:
        """The totals, given the `count` over the run of each named flow of `priced`, and the constants' `values`."""
        model, zero = self.model, 0.0 * np.nan_to_num(peak)
        missing: Any = math.nan * peak

        def counted(name: str, otherwise: Any = missing) -> Any:
            return count(name) if name in self.counted.flow_names else otherwise

        def starting(names: Iterable[str]) -> Any:
            return sum((values[start_name(name)] for name in names), zero)

        first = zero if model.economics.cases else starting(model.first_host.infected)
        people = (name for name in model.first_host.compartments if name not in model.signed)
        accounts: dict[Key, Any] = {}
        for position, account in enumerate(model.economics.accounts):
            if (name := f"<account {position}>") in self.integrated:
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
            population=starting(people) + 0.0 * peak,
            peak=peak if model.infected else missing,
            peak_time=peak_time if model.infected else missing,
            accounts=accounts,
        )


def require_finite(model: Model, totals: Totals[float]) -> None:
    """Raise an error at the line of the first account whose total is not finite."""
    for account in model.economics.accounts:
        if not math.isfinite(totals.accounts[account.kind, account.name]):
            cure = "Look for a division by zero" + (", or a time before the start." if account.at else ".")
            raise InputError(f"`{to_text(account.amount)[:80]}` gives no finite amount", account.place, cure)


def discount_factor(model: Model) -> Expr:
    """The present value of a unit due at time t: (1 + r)^-years."""
    rate = model.economics.discount
    if rate == ZERO:
        return ONE
    model.require_unassigned(rate.names, "`discount`", None)
    if model.days_per_unit is None:
        cause = f"`discount:` is a yearly rate, and no calendar knows the unit `{model.time_unit}`"
        raise InputError(cause, cure=f"Give `time:` one of: {', '.join(DAYS_IN)}.")
    if not -1 < (now := float(evaluate(rate, model.values))) <= 1:
        raise InputError(f"the yearly discount rate is {now:g}", cure="Write it as a share: 0.03 for 3%.")
    years = number(-model.days_per_unit / DAYS_IN["year"])
    return call("exp", multiply(years, call("log", add(ONE, rate)), TIME))


def time_varying_names(model: Model) -> set[str]:
    """Every name whose value can change during a run."""
    changing = {"t", *model.compartments, *model.totals, *model.definitions, *model.assigned}
    parameters = {name: expr for name, expr in model.formulas.items() if name in model.parameters}
    return changing.union(dependents(parameters, model.assigned))


def with_counters(model: Model, accounts: Mapping[str, Account]) -> Model:
    """The model with a named flow for each account, which counts what falls due."""
    flows, events = list(model.flows), list(model.events)
    for name, account in accounts.items():
        amount, per, place = account.amount, str(account.per), account.place
        if account.at is not None:
            events.append(Event((Flow(None, None, amount, name=name, place=place),), at=account.at, place=place))
        elif per in model.flow_names:
            # In a counter, a flow's name stands for its rate, which is 0 once the flow has been stopped.
            is_steady = any(per in flow.names for flow in model.flows)
            flows.append(Flow(None, None, multiply(amount, Name(per)) if is_steady else ZERO, name=name, place=place))
            events = [_with_charges(event, per, amount, name) for event in events]
        else:
            flows.append(Flow(None, None, multiply(amount, add(*map(Name, model.parts(per)))), name=name, place=place))
    return transformed(model, flows=tuple(flows), events=tuple(events)) if accounts else model


def _with_charges(event: Event, per: str, amount: Expr, name: str) -> Event:
    """The event with a pulse into the counter `name` beside each pulse called `per`.

    A pulse is charged for those that it moves, who may be fewer than it asks for.
    """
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
                charges.append(Flow(None, None, multiply(amount, moved), name=name, place=pulse.place))
        batches.append((*batch, *charges))
    return event.with_batches(batches)


def is_among(model: Model, flow: Flow, names: Collection[str]) -> bool:
    """Whether the flow has one of the names, or leads into one of them from outside them all."""
    inside = {part for name in names for part in model.parts(name)}
    return any(name in names for name in flow.names) or (flow.target in inside and flow.source not in inside)


def _counted(model: Model) -> Model:
    """The model with the flows and pulses of `CASES`, `DEATHS` and `PROTECTED` so named, and the total `INFECTED`."""
    economics, infected, new = model.economics, set(model.first_host.infected), set(model.counted_infections)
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
        totals={**model.totals, INFECTED: model.first_host.infected or model.compartments[:1]},
    )
