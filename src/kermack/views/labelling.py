"""The names and labels under which a model's parts are shown."""

from collections.abc import Iterable
from typing import Any

from kermack.errors import InputError, suggest
from kermack.model import Host, Model
from kermack.model.parts import family_name, start_name
from kermack.model.roles import among, gathered, has_other_carriers, whole
from kermack.simulation.results import reported
from kermack.text import printable
from kermack.views.render.words import listed

MOST_LISTED = 40


def meaning(model: Model, name: str) -> str:
    """The comment on a parameter, or on a compartment's start."""
    keys = (name, start_name(name), start_name(model.parts(name)[0]))
    return printable(
        next(filter(None, (model.constants[key].description for key in keys if key in model.constants)), "")
    )


def described(model: Model, name: str) -> str:
    """A name with its meaning, such as `I (infectious)`, where the comment is short enough for a label."""
    comment = meaning(model, name)
    return f"{name} ({comment})" if 0 < len(comment) <= 32 else name


def infection_routes(model: Model) -> list[str]:
    """The flows of new infections, such as `S -> E`, each once for all its groups."""
    ends = ((model.flows[i].source, model.flows[i].target) for i in model.new_infections)
    return list(dict.fromkeys(" -> ".join(whole(model, end) if end else "" for end in pair).strip() for pair in ends))


def hosts_sentence(model: Model) -> str:
    """Sentences on the hosts and on what is shed. Empty for a model whose one host was inferred and sheds nothing."""
    if not has_other_carriers(model) and not model.first_host.name:
        return ""

    def names(compartments: Iterable[str]) -> str:
        return listed((f"`{name}`" for name in gathered(model, compartments)), most=12)

    hosts = [
        f"{host.name} ({names(host.compartments)})" if host.name else names(host.compartments) for host in model.hosts
    ]
    words = f"Hosts: {'; '.join(hosts)}. Counts are of the first." if hosts[1:] else f"Host: {hosts[0]}."
    return f"{words} Shed, and left out of counts: {names(model.shed)}." if model.shed else words


def counts_sentence(model: Model) -> list[str]:
    """A sentence that says which host is counted, if there are several."""
    return [f"Counts of cases and of the infected are those{among(model)}."] if among(model) else []


def host_json(model: Model, host: Host) -> dict[str, Any]:
    shown = {"compartments": model.shown_for(host.compartments), "infected": model.shown_for(host.infected)}
    return {"name": host.name or None, **shown}


def tabulated(model: Model) -> list[str]:
    """The compartments that get a row in a table: with their groups if those are few, or else the first totals."""
    return list(reported(model) if len(reported(model)) <= MOST_LISTED // 2 else model.overview[:MOST_LISTED])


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
    """The model's source as a sentence, such as `After Chowell and others 2006.`"""
    return printable(f"After {model.credit.removeprefix('after ').rstrip('.')}.") if model.credit else ""
