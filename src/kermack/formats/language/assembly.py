"""Statements to a Model."""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from functools import partial

from kermack.errors import InputError, suggest
from kermack.expressions import ZERO, Expr, Name, evaluate
from kermack.formats.language.draft import Draft, Equation, Setting, Statement, Value
from kermack.formats.language.layering import layered
from kermack.formats.language.names import Scope, of_kind
from kermack.formats.language.statements import time_unit
from kermack.model import Account, Economics, Edit, Event, Flow, Model, Parameter, start_name
from kermack.model.equations import recover_flows
from kermack.model.infection import infected_compartments, new_infections


def assemble(draft: Draft, edits: tuple[Edit, ...] = ()) -> Model:
    statements = layered(draft, edits)
    scope = Scope(statements, draft.name)
    settings = {setting.key: setting for setting in of_kind(Setting, statements)}
    words = {key: setting.text for key, setting in settings.items()}
    constants = {name: _parameter(value) for name, value in scope.values.items() if name not in scope.definitions}
    model = Model(
        compartments=scope.compartments,
        flows=_flows(statements, scope),
        parameters={name: parameter for name, parameter in constants.items() if name not in scope.starts},
        starts={name: constants.get(start_name(name), Parameter(ZERO)) for name in scope.compartments},
        definitions=scope.definitions,
        events=tuple(of_kind(Event, statements)),
        economics=_economics(statements, settings, scope),
        name=draft.name,
        title=words.get("title", ""),
        description=draft.body.description,
        credit=words.get("credit", ""),
        time_unit=time_unit(words.get("time", "")),
        unit=words.get("unit", ""),
        start_date=date.fromisoformat(words["start"]) if "start" in words else None,
        presets={name: preset.description for name, preset in draft.presets.items()},
        folder=draft.folder,
        text=draft.text,
        edits=edits,
        rebuild=partial(assemble, draft),
    ).checked()
    if "until" in settings:
        model = _with_horizon(model, settings["until"], scope)
    return _with_infection(model, settings)


def _flows(statements: list[Statement], scope: Scope) -> tuple[Flow, ...]:
    flows, equations = of_kind(Flow, statements), of_kind(Equation, statements)
    flowing = {end for flow in flows for end in (flow.source, flow.target)}
    for equation in equations:
        if equation.compartment in flowing:
            cause = f"`{equation.compartment}` has both flows and an equation"
            raise InputError(cause, equation.place, "An equation gives its whole change: keep one or the other.")
    sides = {equation.compartment: equation.expr for equation in equations}
    return (*flows, *recover_flows(sides, scope.changing, {e.compartment: e.place for e in equations}))


def _parameter(value: Value) -> Parameter:
    limits = [-math.inf, math.inf]
    for i, bound in enumerate(value.bounds or ()):
        if bound is not None and bound.names:
            raise InputError("bounds must be plain numbers", value.place)
        limits[i] = limits[i] if bound is None else float(evaluate(bound, {}))
    if not limits[0] <= limits[1]:
        raise InputError(f"the bounds of `{value.name}` must run from low to high", value.place)
    return Parameter(value.expr, limits[0], limits[1], value.description, value.place)


def _listed(setting: Setting | None, known: Collection[str], what: str) -> tuple[str, ...]:
    names = of_kind(Name, setting.items if setting else ())
    for node in names:
        if node.name not in known:
            raise InputError(f"`{node.name}` is not {what}", node.place, suggest(node.name, known))
    return tuple(dict.fromkeys(node.name for node in names))


def _economics(statements: list[Statement], settings: dict[str, Setting], scope: Scope) -> Economics:
    countable, what = [*scope.flow_names, *scope.compartments], "a named flow or a compartment"
    accounts = of_kind(Account, statements)
    for account in accounts:
        if account.per is not None and account.per not in countable:
            raise InputError(f"`{account.per}` is not {what}", account.place, suggest(account.per, countable))
        if account.at is not None:
            scope.require_fixed(account.at, "the time of a payment", account.place)
    discount: Expr = ZERO
    if "discount" in settings:
        discount = settings["discount"].items[0]
        scope.require_fixed(discount, "the discount rate", settings["discount"].place)
    cases, deaths, protected = (_listed(settings.get(key), countable, what) for key in ("cases", "deaths", "protected"))
    currency = settings["currency"].text if "currency" in settings else ""
    return Economics(tuple(accounts), discount, currency, cases, deaths, protected)


def _with_horizon(model: Model, setting: Setting, scope: Scope) -> Model:
    expr = setting.items[0]
    scope.require_fixed(expr, "`until`", setting.place)
    until = float(evaluate(expr, model.values))
    if not 0 < until < math.inf:
        raise InputError(f"`until` must be a positive time, not {until:g}", setting.place)
    return replace(model, until=until, shaping=model.shaping | model.ancestors(expr.names))


def _with_infection(model: Model, settings: dict[str, Setting]) -> Model:
    declared = _listed(settings.get("infected"), model.compartments, "a compartment")
    infected = tuple(name for name in model.compartments if name in declared) or infected_compartments(model)
    names = _listed(settings.get("new"), [flow.name for flow in model.flows if flow.name], "a named flow")
    if not names:
        return replace(model, infected=infected, new_infections=new_infections(model, infected))
    new = tuple(position for position, flow in enumerate(model.flows) if flow.name in names)
    entries = {model.flows[position].target for position in new}
    if None in entries or (declared and not entries <= set(declared)):
        raise InputError("a new infection must lead into an infected compartment", settings["new"].place)
    infected = tuple(name for name in model.compartments if name in infected or name in entries)
    return replace(model, infected=infected, new_infections=new)
