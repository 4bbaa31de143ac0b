"""The roles of a model's compartments once groups, stages and ages are gathered: the infected, and the leading one."""

from kermack.expressions import Name, walk
from kermack.model.model import Model
from kermack.model.parts import family_name


def whole(model: Model, name: str) -> str:
    """The entry of `model.overview` that a compartment belongs to."""
    return family_name(name) if family_name(name) in model.totals else model.hidden.get(name) or name


def infected(model: Model) -> list[str]:
    """The entries of `model.overview` that hold infected people."""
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
