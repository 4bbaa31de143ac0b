"""Building a Model from its syntax tree."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from kermack.errors import InputError, suggest
from kermack.expressions import ZERO, Expr, Name, evaluate
from kermack.formats.language import apply_transforms
from kermack.formats.language.ast import Change, Draft, Equation, Move, Setting, Statement, ValueStatement, of_kind
from kermack.formats.language.index_expansion import Expanded
from kermack.formats.language.names import Scope
from kermack.formats.language.presets import layered
from kermack.formats.language.reciprocity import orientation_warnings
from kermack.formats.language.statements import HOST, time_unit
from kermack.model import Account, Edit, Event, Flow, Model, Parameter, start_name, validated
from kermack.model.flow_recovery import recover_flows, with_true_sources
from kermack.model.hosts import infer_hosts
from kermack.model.infection import infected_compartments
from kermack.model.linearisation import Linearisation
from kermack.model.new_infections import entering_with, new_infections
from kermack.model.parts import Economics, family_name


@dataclass(frozen=True)
class ParsedText:
    """The `Source` of a model: its syntax tree, and how finely its ages are cut."""

    draft: Draft
    fineness: float = 1.0

    def build(self, edits: tuple[Edit, ...], fineness: float | None = None) -> Model:
        return assemble(self.draft, edits, self.fineness if fineness is None else fineness)


def statements_of(model: Model) -> list[Statement]:
    """A model's statements as written, with its edits laid on. A transformed model has none."""
    return layered(model.source.draft, model.edits) if isinstance(model.source, ParsedText) else []


def assemble(draft: Draft, edits: tuple[Edit, ...] = (), fineness: float = 1.0) -> Model:
    """The Model of `draft` with `edits` laid over it. `fineness` multiplies the number of age cells."""
    expanded = Expanded(layered(draft, edits), fineness)
    statements = expanded.statements
    scope = Scope(statements, expanded.compartments, draft.name, expanded.totals)
    flows = apply_transforms.flows_with_placeholders(expanded)
    settings = {setting.key: setting for setting in of_kind(Setting, statements)}
    words = {key: setting.text for key, setting in settings.items()}
    constants = {name: _parameter(value) for name, value in scope.values.items() if name not in scope.definitions}
    model = validated(
        Model(
            compartments=scope.compartments,
            flows=tuple(with_true_sources([*flows, *_recovered(statements, scope)], set(scope.compartments))),
            parameters={name: parameter for name, parameter in constants.items() if name not in scope.starts},
            starts={name: constants.get(start_name(name), Parameter(ZERO)) for name in scope.compartments},
            definitions=scope.definitions,
            events=tuple(map(_event, of_kind(Event, statements))),
            totals=expanded.totals,
            signed=frozenset(_members(settings.get("signed"), scope.compartments, expanded.totals)),
            groups={name: axis.labels for name, axis in expanded.families.axes.items() if not axis.is_continuous},
            hidden=expanded.hidden,
            ages=tuple(apply_transforms.age_grids(expanded)),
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
            source=ParsedText(draft, fineness),
        )
    )
    if "until" in settings:
        model = _with_horizon(model, settings["until"], scope)
    model = replace(model, warnings=(*expanded.families.warnings, *orientation_warnings(expanded, model)))
    model = _with_infection(apply_transforms.with_histories_and_stages(model, statements), settings)
    return validated(apply_transforms.with_true_rates(_with_hosts(model, settings)))


def _recovered(statements: list[Statement], scope: Scope) -> list[Flow]:
    """The flows that the model's equations stand for."""
    equations = of_kind(Equation, statements)
    flowing = {end for flow in of_kind(Flow, statements) for end in (flow.source, flow.target)}
    sides: dict[str, Expr] = {}
    for equation in equations:
        if equation.compartment in flowing:
            cause = f"`{equation.compartment}` has both flows and an equation"
            raise InputError(cause, equation.place, "An equation gives its whole change: keep one or the other.")
        if sides.setdefault(equation.compartment, equation.expr) is not equation.expr:
            raise InputError(f"`{equation.compartment}` has a second equation here", equation.place)
    return recover_flows(sides, scope.changing, {e.compartment: e.place for e in equations})


def _event(event: Event) -> Event:
    return replace(event, actions=tuple(x.plain() if isinstance(x, Move | Change) else x for x in event.actions))


def _parameter(value: ValueStatement) -> Parameter:
    limits = [-math.inf, math.inf]
    for i, bound in enumerate(value.bounds or ()):
        if bound is not None and bound.names:
            raise InputError("bounds must be plain numbers", value.place)
        limits[i] = limits[i] if bound is None else float(evaluate(bound, {}))
    if not limits[0] <= limits[1]:
        raise InputError(f"the bounds of `{value.name}` must run from low to high", value.place)
    return Parameter(value.expr, low=limits[0], high=limits[1], description=value.description, place=value.place)


def _listed(setting: Setting | None, known: Collection[str], what: str) -> tuple[str, ...]:
    """The names that a setting lists, once each is found among `known`."""
    names = of_kind(Name, setting.items if setting else ())
    for node in names:
        if node.name not in known:
            raise InputError(f"`{node.name}` is not {what}", node.place, suggest(node.name, known))
    return tuple(dict.fromkeys(node.name for node in names))


def _members(setting: Setting | None, compartments: Collection[str], totals: Mapping[str, Sequence[str]]) -> set[str]:
    """The compartments that a setting lists, with totals opened."""
    names = _listed(setting, dict.fromkeys([*totals, *compartments]), "a compartment")
    return {part for name in names for part in totals.get(name, (name,))}


def _economics(statements: list[Statement], settings: dict[str, Setting], scope: Scope) -> Economics:
    countable = dict.fromkeys([*scope.flow_names, *scope.totals, *scope.compartments])
    what = "a named flow or a compartment"
    accounts = of_kind(Account, statements)
    for account in accounts:
        if account.per is not None and account.per not in countable:
            raise InputError(f"`{account.per}` is not {what}", account.place, suggest(account.per, countable))
        if account.at is not None:
            scope.require_fixed(account.at, "the time of a payment", account.place)
    fixed = {key: settings[key].items[0] for key in ("discount", "static") if key in settings}
    for key, expr in fixed.items():
        scope.require_fixed(expr, f"`{key}`", settings[key].place)
    return Economics(
        accounts=tuple(accounts),
        discount=fixed.get("discount", ZERO),
        currency=settings["currency"].text if "currency" in settings else "",
        static=fixed.get("static"),
        **{key: _listed(settings.get(key), countable, what) for key in ("cases", "deaths", "protected")},
    )


def _with_horizon(model: Model, setting: Setting, scope: Scope) -> Model:
    expr = setting.items[0]
    scope.require_fixed(expr, "`until`", setting.place)
    model.require_unassigned(expr.names, "`until`", setting.place)
    until = float(evaluate(expr, model.values))
    if not 0 < until < math.inf:
        raise InputError(f"`until` must be a positive time, not {until:g}", setting.place)
    return replace(model, until=until, build_parameters=model.build_parameters | model.ancestors(expr.names))


def _with_infection(model: Model, settings: dict[str, Setting]) -> Model:
    """`model` with its infected and new infections: as `infected:` and `new:` declare them, or else inferred."""
    declared = _members(settings.get("infected"), model.compartments, model.totals)
    empty = Linearisation(model)
    found, doubt = (declared, "") if declared else infected_compartments(empty)
    infected = _with_all_stages(model, found)
    named_flows = dict.fromkeys(name for flow in model.flows for name in flow.names)
    known = named_flows | dict.fromkeys(map(family_name, model.parameters))
    names = _listed(settings.get("new"), known, "a named flow or a parameter")
    if not names:
        new, guess = new_infections(empty, frozenset(infected))
        return replace(model, infected=infected, new_infections=new, guesses=tuple(filter(None, (doubt, guess))))
    chosen = {position for position, flow in enumerate(model.flows) if any(name in names for name in flow.names)}
    for name in (name for name in names if name not in named_flows):
        if not (entering := entering_with(name, model, set(infected))):
            cause = f"`{name}` is in no flow by which the infected bring others among them"
            raise InputError(cause, settings["new"].place, "Check who is infected with `kermack show`.")
        chosen |= entering
    new = tuple(sorted(chosen))
    entries = {model.flows[position].target for position in new}
    if None in entries or (declared and not entries <= declared):
        raise InputError("a new infection must lead into an infected compartment", settings["new"].place)
    return replace(model, infected=_with_all_stages(model, [*infected, *filter(None, entries)]), new_infections=new)


def _with_all_stages(model: Model, infected: Iterable[str]) -> tuple[str, ...]:
    """`infected` in the model's order, with all the stages and age cells of a compartment if any one is there."""
    shown = {model.hidden.get(name, name) for name in infected}
    return tuple(name for name in model.compartments if model.hidden.get(name, name) in shown)


def _with_hosts(model: Model, settings: dict[str, Setting]) -> Model:
    """`model` with its hosts: those that `host` lines declare, and those inferred among the other compartments."""
    lines = {key.removeprefix(HOST): setting for key, setting in settings.items() if key.startswith(HOST)}
    declared = {name: _members(line, model.compartments, model.totals) for name, line in lines.items()}
    owners: dict[str | None, str] = {}
    for name, members in declared.items():
        if shared := model.shown_for(sorted(members & owners.keys())):
            cause = f"`{shared[0]}` is already in the host `{owners[model.parts(shared[0])[0]]}`"
            raise InputError(cause, lines[name].place, "A compartment belongs to one host.")
        owners |= dict.fromkeys(members, name)
    hosts, guess = infer_hosts(model, declared)
    if not hosts[0].infected and model.infected and declared:
        first, cure = hosts[0].name, "List its infected compartments here and, if they pass nothing on, in `infected:`."
        raise InputError(
            f"cases are counted in the first host, and none of `{first}` is infected", lines[first].place, cure
        )
    moves = (flow for flow in model.flows if flow.source and flow.target and not (flow.recovered or flow.reaction))
    is_named = any(not name.isdigit() for name in declared)  # SBML import numbers the hosts that were inferred
    crossing = [flow for flow in moves if owners.get(flow.source) != owners.get(flow.target)] if is_named else []
    warnings = [
        f"`{flow}` moves individuals, but the `host` lines do not put its ends in one host." for flow in crossing[:1]
    ]
    return replace(model, hosts=hosts, warnings=(*model.warnings, *warnings, *filter(None, [guess])))
