"""Laying presets and set values over a model's own statements."""

from collections.abc import Collection
from dataclasses import replace

from kermack.errors import InputError, suggest
from kermack.formats.language import ast
from kermack.formats.language.indices import split_name
from kermack.model import Edit, start_name


def _by_subject(section: ast.StatementGroup) -> dict[object, ast.Statement]:
    """The statements by their subjects, each of which may stand once. Flows and events have keys of their own."""
    keyed: dict[object, ast.Statement] = {}
    for statement in section.statements:
        key = ast.subject_of(statement) or id(statement)
        if (earlier := keyed.get(key)) and earlier.place:
            cure = f"It was first given on line {earlier.place.line}. To keep both, put one under a `[preset]`."
            raise InputError(f"`{key}` is given twice", statement.place, cure)
        keyed[key] = statement
    return keyed


def check_presets(draft: ast.Draft) -> None:
    """Raise an InputError for a preset's value that neither replaces one nor is used by that preset: it is a typo."""
    settable = _settable(draft.body.statements)
    for preset in draft.presets.values():
        own = {name for statement in preset.statements for expr in ast.expressions_in(statement) for name in expr.names}
        own.update(map(start_name, ast.compartments_in(preset.statements)))
        known = set(map(_stem, [*settable, *own]))
        for value in _by_subject(preset).values():
            if isinstance(value, ast.ValueStatement) and _stem(value.name) not in known:
                cause = f"this preset sets `{value.name}`, which the model does not have"
                raise InputError(cause, value.place, suggest(value.name, settable))


def _stem(name: str) -> str:
    """A name without its groups, which are looked up later."""
    stem, _, suffix = split_name(name)
    return stem + suffix


def _settable(statements: Collection[ast.Statement]) -> dict[str, None]:
    values = [statement.name for statement in statements if isinstance(statement, ast.ValueStatement)]
    return dict.fromkeys([*values, *map(start_name, ast.compartments_in(statements))])


def layered(draft: ast.Draft, edits: tuple[Edit, ...]) -> list[ast.Statement]:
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
            changes = {name: ast.ValueStatement(name, expr)}
        for key, new in changes.items():
            if isinstance(new, ast.ValueStatement) and isinstance(old := current.get(key), ast.ValueStatement):
                new = replace(new, bounds=new.bounds or old.bounds, description=old.description or new.description)
            current[key] = replace(new, layer=layer) if isinstance(new, ast.ValueStatement) else new
    return list(current.values())
