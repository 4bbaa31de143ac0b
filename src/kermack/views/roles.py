"""Who is who in a model, for choosing what to show first and what to call it."""

from kermack.expressions import Name, walk
from kermack.model import Model
from kermack.model.parts import family_name, start_name
from kermack.views.render.words import printable


def whole(model: Model, name: str) -> str:
    """The entry of `model.overview` that a compartment belongs to."""
    return family_name(name) if family_name(name) in model.totals else model.hidden.get(name) or name


def infected(model: Model) -> list[str]:
    names = {whole(model, name) for name in model.infected}
    return [name for name in model.overview if name in names]


def lead(model: Model) -> str:
    """The compartment that people ask about: of those that pass the infection on, `I` or else the first."""
    carriers = infected(model)
    pending = [model.flows[position].rate for position in model.new_infections[:1]]
    seen: set[str] = set()
    while pending:
        names = [node.name for node in walk(*pending) if isinstance(node, Name) and node.name not in seen]
        if found := [whole(model, name) for name in names if whole(model, name) in carriers]:
            return "I" if "I" in found else found[0]
        seen.update(names)
        pending = [model.definitions[name] for name in names if name in model.definitions]
    return (carriers or model.overview)[0]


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


def members(model: Model, name: str) -> list[str]:
    """The groups that `name` is shown in; none where it has no groups."""
    return [part for part in model.shown if part != name and whole(model, part) == name]


def credit(model: Model) -> str:
    """`After Chowell and others 2006.`"""
    return printable(f"After {model.credit.removeprefix('after ').rstrip('.')}.") if model.credit else ""
