"""Who is who in a model, for choosing what to show first and what to call it."""

from collections.abc import Iterable

from kermack.errors import InputError, suggest
from kermack.model import Model
from kermack.model.parts import family_name, start_name
from kermack.model.roles import infected as infected
from kermack.model.roles import lead as lead
from kermack.model.roles import whole as whole
from kermack.views.render.words import printable


def meaning(model: Model, name: str) -> str:
    """The comment on a parameter, or on a compartment's start."""
    keys = (name, start_name(name), start_name(model.parts(name)[0]))
    return printable(
        next(filter(None, (model.constants[key].description for key in keys if key in model.constants)), "")
    )


def described(model: Model, name: str) -> str:
    """`I (infectious)`, where the comment is short enough to serve as a label."""
    comment = meaning(model, name)
    return f"{name} ({comment})" if 0 < len(comment) <= 32 else name


def counted(model: Model) -> list[str]:
    """The named flows, without their parts by group."""
    return [name for name in model.flow_names if family_name(name) == name or family_name(name) not in model.flow_names]


def known_names(model: Model, names: str | Iterable[str] | None) -> list[str]:
    """The distinct `names`, each checked to be a compartment, a total, a named flow or a definition."""
    known = dict.fromkeys((*model.shown, *model.totals, *model.compartments, *model.flow_names, *model.definitions))
    chosen = name_list(names)
    for name in chosen:
        if name not in known:
            cause = f"{model.name} has no compartment, named flow or definition `{name[:80]}`"
            raise InputError(cause, cure=suggest(name, known))
    return chosen


def name_list(names: str | Iterable[str] | None) -> list[str]:
    """The option `show` as a list without repeats. It may be one name, several, or None."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [str(names)] if names else []
    return list(dict.fromkeys(map(str, names)))


def members(model: Model, name: str) -> list[str]:
    """The groups that `name` is shown in; none where it has no groups."""
    return [part for part in model.shown if part != name and whole(model, part) == name]


def credit(model: Model) -> str:
    """`After Chowell and others 2006.`"""
    return printable(f"After {model.credit.removeprefix('after ').rstrip('.')}.") if model.credit else ""
