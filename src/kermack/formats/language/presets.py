"""Laying presets and set values over a model's own statements."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from kermack.errors import InputError, suggest
from kermack.expressions import Expr
from kermack.formats.language.ast import (
    VALUED_SETTINGS,
    Ages,
    Draft,
    Equation,
    Groups,
    History,
    Setting,
    Stages,
    Statement,
    StatementGroup,
    ValueStatement,
)
from kermack.formats.language.indices import split_name
from kermack.model import Account, Edit, Event, Flow, start_name

_KEYWORDS = {Groups: "groups", Ages: "ages", Stages: "stages", History: "history"}


def expressions_in(statement: Statement) -> Iterator[Expr]:
    """The expressions that a statement holds."""
    match statement:
        case Flow():
            yield statement.rate
        case ValueStatement() | Equation() | History():
            yield statement.expr
        case Stages():
            yield statement.count
        case Ages():
            yield from (statement.low, statement.high, statement.count)
        case Event():
            yield from statement.expressions()
        case Account():
            yield from (expr for expr in (statement.amount, statement.at) if expr is not None)
        case Setting() if statement.key in VALUED_SETTINGS:
            yield from statement.items


def compartments_in(statements: Iterable[Statement]) -> tuple[str, ...]:
    """The compartments of `statements`, in the order in which they first appear."""
    names: list[str | None] = []
    for statement in statements:
        if isinstance(statement, Equation):
            names.append(statement.compartment)
        for flow in statement.actions if isinstance(statement, Event) else [statement]:
            if isinstance(flow, Flow):
                names += [flow.source, flow.target]
    return tuple(name for name in dict.fromkeys(names) if name)


def _subject(statement: Statement) -> str | None:
    """What a statement defines, as an error names it, or None for what may be repeated."""
    match statement:
        case ValueStatement():
            return statement.name + "".join(map(str, statement.loops))
        case Groups() | Ages():
            return f"{_KEYWORDS[type(statement)]} {statement.name}"
        case Stages() | History():
            return f"{_KEYWORDS[type(statement)]} {statement.compartment}"
        case Equation():
            return f"{statement.compartment}'" + "".join(map(str, statement.loops))
        case Setting():
            return f"{statement.key}:"
        case Account():
            return f"{statement.kind} {statement.name}"
    return None


def _by_subject(section: StatementGroup) -> dict[object, Statement]:
    """The statements by their subjects, each of which may stand once. Flows and events have keys of their own."""
    keyed: dict[object, Statement] = {}
    for statement in section.statements:
        key = _subject(statement) or id(statement)
        if (earlier := keyed.get(key)) and earlier.place:
            cure = f"It was first given on line {earlier.place.line}. To keep both, put one under a `[preset]`."
            raise InputError(f"`{key}` is given twice", statement.place, cure)
        keyed[key] = statement
    return keyed


def check_presets(draft: Draft) -> None:
    """Raise an InputError for a preset's value that neither replaces one nor is used by that preset: it is a typo."""
    settable = _settable(draft.body.statements)
    for preset in draft.presets.values():
        own = {name for statement in preset.statements for expr in expressions_in(statement) for name in expr.names}
        own.update(map(start_name, compartments_in(preset.statements)))
        known = set(map(_stem, [*settable, *own]))
        for value in _by_subject(preset).values():
            if isinstance(value, ValueStatement) and _stem(value.name) not in known:
                cause = f"this preset sets `{value.name}`, which the model does not have"
                raise InputError(cause, value.place, suggest(value.name, settable))


def _stem(name: str) -> str:
    """A name without its groups, which are looked up later."""
    stem, _, suffix = split_name(name)
    return stem + suffix


def _settable(statements: Collection[Statement]) -> dict[str, None]:
    values = [statement.name for statement in statements if isinstance(statement, ValueStatement)]
    return dict.fromkeys([*values, *map(start_name, compartments_in(statements))])


def layered(draft: Draft, edits: tuple[Edit, ...]) -> list[Statement]:
    """The statements of the body with each of `edits` laid over them in turn."""
    current = _by_subject(draft.body)
    for layer, edit in enumerate(edits, start=1):
        if isinstance(edit, str):
            changes = _by_subject(draft.presets[edit])
        else:
            name, expr = edit
            if _stem(name) not in map(_stem, settable := _settable(current.values())):
                if start_name(_stem(name)) in map(_stem, settable):
                    raise InputError(f"`{name}` is a compartment", cure=f"Its starting value is `{start_name(name)}`.")
                raise InputError(f"`{name}` is not a parameter of {draft.name}", cure=suggest(name, settable))
            changes = {name: ValueStatement(name, expr)}
        for key, new in changes.items():
            if isinstance(new, ValueStatement) and isinstance(old := current.get(key), ValueStatement):
                new = replace(new, bounds=new.bounds or old.bounds, description=old.description or new.description)
            current[key] = replace(new, layer=layer) if isinstance(new, ValueStatement) else new
    return list(current.values())
