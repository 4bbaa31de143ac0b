"""The roles of a model's compartments once groups, stages and ages are gathered: the infected, the hosts, the lead."""

from collections.abc import Iterable

from kermack.expressions import Name, walk
from kermack.model.model import Model
from kermack.model.parts import Host, family_name


def whole(model: Model, name: str) -> str:
    """The entry of `model.overview` that a compartment belongs to."""
    return family_name(name) if family_name(name) in model.totals else model.hidden.get(name) or name


def infected(model: Model) -> list[str]:
    """The entries of `model.overview` that hold infected people."""
    names = {whole(model, name) for name in model.infected}
    return [name for name in model.overview if name in names]


def gathered(model: Model, compartments: Iterable[str]) -> list[str]:
    """`compartments` in the fewest names: a total stands for its parts where all of them are there."""
    inside, found = dict.fromkeys(compartments), dict[str, str]()
    totals = sorted(model.totals.items(), key=lambda total: len(total[1]))
    for name, parts in totals:
        if all(part in inside for part in parts):
            found |= dict.fromkeys(parts, name)
    return list(dict.fromkeys(found.get(name, name) for name in inside))


def host_name(model: Model, host: Host) -> str:
    """The host in a sentence: its declared name, or else the sum of its compartments, as "`Sh + Ih + Rh`"."""
    names = gathered(model, host.compartments)
    return host.name or f"`{' + '.join(names if len(names) <= 4 else [*names[:2], '...', names[-1]])}`"


def has_other_carriers(model: Model) -> bool:
    """Whether anything but the first host carries the disease: another host, or what is shed."""
    return len(model.hosts) > 1 or bool(model.shed)


def among(model: Model) -> str:
    """The words that follow a count to say which host it is of, as " among people". Empty if there is only one."""
    return f" among {host_name(model, model.first_host)}" if len(model.hosts) > 1 else ""


def population(model: Model) -> float:
    """The starting size of the first host."""
    start = model.start
    return sum(start[name] for name in model.first_host.compartments if name not in model.signed)


def lead(model: Model) -> str:
    """The compartment that people ask about: of the first host's that pass the infection on, `I` or else the first."""
    host, name = set(model.first_host.compartments), _transmitter(model)
    own = [part for part in model.parts(name) if part in host]
    return gathered(model, own)[0] if 0 < len(own) < len(model.parts(name)) else name


def _transmitter(model: Model) -> str:
    """The entry of `model.overview` that holds the lead, with any other species."""
    carriers = list(dict.fromkeys(whole(model, name) for name in model.first_host.infected))
    positions = [*model.counted_infections[:1], *sorted({*model.new_infections} - {*model.counted_infections})[:1]]
    shedding = [flow.rate for flow in model.flows if flow.target in model.shed] if model.shed else []
    pending = [*(model.flows[position].rate for position in positions), *shedding]
    seen: set[str] = set()
    while pending:
        names = [node.name for node in walk(*pending) if isinstance(node, Name) and node.name not in seen]
        if found := [whole(model, name) for name in names if whole(model, name) in carriers]:
            return "I" if "I" in found else found[0]
        seen.update(names)
        pending = [model.definitions[name] for name in names if name in model.definitions]
    return (carriers or model.overview)[0]
