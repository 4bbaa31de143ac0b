"""The infected, read from the linearisation at the disease-free state and never from names.

The disease-free state holds the susceptible and whatever they fill. The infected are the other compartments from which
first-order terms lead to a cycle of transmission. docs/infected.md states this in full.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass

from kermack.expressions import DELAYS, Call, walk
from kermack.graphs import predecessors, reachable, strong_components
from kermack.model.linearisation import NOBODY, Graph, Influence, Linearisation, Names, union
from kermack.model.model import Model

Components = Mapping[Hashable, frozenset[Hashable]]


@dataclass(frozen=True)
class _Contact:
    """The flow at `position`, by which the `drivers` may bring someone from one of the `pools` into `target`."""

    position: int
    pools: Names
    drivers: Names
    target: str


def infected_compartments(empty: Linearisation) -> tuple[Names, str]:
    """The infected, from the linearisation with nobody present, and a warning if it was a guess who they are."""
    kinds, causes = _contacts(empty), _causes(empty)
    cycle, doubtful = components(causes, empty.model.compartments), NOBODY
    kinds = tuple([c for c in kind if not c.drivers.isdisjoint(cycle[c.target])] for kind in kinds)
    for contacts in filter(None, kinds):
        free = _disease_free(contacts, cycle, empty)
        infected = _infected(contacts, free, empty)
        if not free.filled.isdisjoint(infected) and (caught := _caught_from_eliminated(contacts, free, empty)):
            doubtful = caught
        elif infected:
            rivals = _rivals([*kinds[0], *kinds[1]], infected, cycle, free)
            if strains := [rival for rival in rivals if _is_delayed(empty.model, rival)]:  # the lag hides its source
                infected |= _infected(strains, free, empty)
            doubtful = doubtful or frozenset(rival.target for rival in rivals)
            return infected, _warning(empty.model, doubtful, infected) if doubtful else ""
    return NOBODY, ""


def takes_uninfected(rate: Influence, target: str, infected: Set[str]) -> bool:
    """Whether the infected meet someone in this inflow: a factor of its rate, or a pool that is written as `N - I`."""
    drivers = rate.raising & infected
    if not drivers.isdisjoint(rate.meeting) and not rate.meeting <= infected:
        return True
    is_limited = target in rate.lowering or not infected.isdisjoint(rate.lowering - drivers)
    return is_limited and bool((drivers & rate.lowering) - {target})


def components(graph: Graph, nodes: Iterable[Hashable]) -> Components:
    """The strongly connected component of each of `nodes`, and of whatever else is in one of those."""
    return {node: members for members in strong_components(nodes, graph) for node in members}


def _contacts(empty: Linearisation) -> tuple[list[_Contact], ...]:
    """The flows that could be transmission, in four kinds from the most evident to the least.

    They are `S -> I : S*I`, `-> I : S*I`, `S -> I : I` and `-> I : I`. A predator grows by the second, and hosts breed
    by the last, so a kind is tried only where those before it show no transmission.
    """
    kinds: tuple[list[_Contact], ...] = [], [], [], []
    for position, (flow, rate) in enumerate(zip(empty.model.flows, empty.rates, strict=True)):
        if not flow.target or not rate.raising:
            continue
        source = frozenset([flow.source]) if flow.source else NOBODY
        if flow.source in rate.raising:
            is_crowding = flow.source in (rate.up & rate.squared) - rate.down  # `S*(S + I)` needs no I
            if flow.source in rate.meeting and not is_crowding and (drivers := rate.raising - source):
                kinds[0].append(_Contact(position, source, drivers, flow.target))
        elif len(rate.raising & rate.meeting) > 1:
            kinds[1].append(_Contact(position, rate.raising - {flow.target}, rate.raising, flow.target))
        else:
            kinds[2 if source else 3].append(_Contact(position, source, rate.raising, flow.target))
    return kinds


def _causes(empty: Linearisation) -> Graph:
    """Who brings about whom, were everyone present whom a flow takes from."""
    flows = zip(empty.model.flows, empty.rates, strict=True)
    driven = ((r.raising - {f.source} if f.source in r.raising else r.raising, f.target) for f, r in flows)
    return Graph([*empty.edges, *driven])


def _susceptible(contacts: list[_Contact], empty: Linearisation) -> set[str]:
    """The pools of `contacts` that are there before the disease is.

    They are those that individuals pass through first. Of pools that they go round, they are those where they come to
    rest if they meet nobody. Ties go to a pool that no contact enters, then to one with births, then to the largest.
    """
    model, pools = empty.model, union({contact.pools for contact in contacts})
    moves = [(frozenset([flow.source]), flow.target) for flow in model.flows if flow.source]
    passage = Graph([*moves, *((contact.pools, contact.target) for contact in contacts)])
    circuit = components(passage, model.compartments)
    first = _foremost(pools, passage, circuit)
    within = Graph((causes & circuit[effect], effect) for causes, effect in empty.edges if circuit[effect] & first)
    resting = components(within, first)
    entered, start = {contact.target for contact in contacts}, model.start
    inflows = ((flow.target, rate) for flow, rate in zip(model.flows, empty.rates, strict=True) if not flow.source)
    born = {target for target, rate in inflows if rate.value or target in rate.up}
    rivals = defaultdict(list)
    for name in sorted(_foremost(first, predecessors(within), resting)):
        rivals[circuit[name]].append(name)
    found: dict[Hashable, str] = {}
    for names in rivals.values():
        best = max((name not in entered, name in born) for name in names)
        for name in sorted(names, key=start.__getitem__):
            if (name not in entered, name in born) == best:
                found[resting[name] if best[0] else circuit[name]] = name
    return set(found.values())


def _foremost(names: Set[str], graph: Mapping[Hashable, list[Hashable]], component: Components) -> set[str]:
    """Those of `names` to which no path leads from another of them, unless a path leads back too."""
    members = {node for each in {component[name] for name in names} for node in each}
    beyond = (after for node in members for after in graph.get(node, ()) if after not in component[node])
    return set(names) - reachable(beyond, graph)


def _disease_free(contacts: list[_Contact], cycle: Components, empty: Linearisation) -> Linearisation:
    """The linearisation where the susceptible are present, with all that they and constant births fill.

    Imported cases are set aside: nothing fills a compartment that transmission enters or starts from.
    """
    model, entries = empty.model, {contact.target for contact in contacts}
    cycles = _names(node for members in {cycle[name] for name in entries} for node in members)
    # Where the susceptible were eliminated, the population is what the rates divide by.
    present = _susceptible(contacts, empty) or (empty.divisors if entries - empty.divisors else set())
    present = present | (empty.filled - cycles)
    barred = set(entries)
    while True:
        free = Linearisation(model, present)
        barred |= cycles & union({free.rates[c.position].up & c.drivers for c in contacts})
        onward = Graph(edge for edge in free.edges if edge[1] not in barred)
        if not (fresh := _names(reachable(free.filled - barred, onward))):
            break
        present = present | fresh
    # Whatever the disease neither fills nor comes from is present too, such as vectors that breed by themselves.
    graph, entries = Graph(free.edges), entries - present
    absent = _names(reachable(entries, graph) | reachable(entries, predecessors(graph)))
    bystanders = set(model.compartments) - absent - present
    needed = (rate.raising for flow, rate in zip(model.flows, free.rates, strict=True) if flow.target in absent)
    return free if all(map(bystanders.isdisjoint, needed)) else Linearisation(model, present | bystanders)


def _infected(contacts: list[_Contact], free: Linearisation, empty: Linearisation) -> Names:
    """The compartments from which first-order terms lead to a cycle through one of `contacts`."""
    graph = Graph(free.edges)
    cycle = components(graph, free.model.compartments)
    contacts = [c for c in contacts if c.target not in free.present and (not c.pools or c.pools & free.present)]
    entries = {c.target for c in contacts if not free.rates[c.position].up.isdisjoint(cycle[c.target])}
    if not entries:  # it takes two kinds of infected to make a case
        return union({contact.drivers for contact in contacts}).union(c.target for c in contacts) - free.present
    entries.update(_spillover(_names(reachable(entries, graph)), cycle, free, empty))
    return frozenset(_names(reachable(entries, predecessors(graph))))


def _spillover(reached: set[str], cycle: Components, free: Linearisation, empty: Linearisation) -> Iterator[str]:
    """The entries to further cycles that the infection reaches, where it is written in a less evident kind of flow."""
    for flow, rate, first_order in zip(free.model.flows, empty.rates, free.rates, strict=True):
        if not flow.source and flow.target in reached and len(cycle[flow.target]) > 1:
            is_fed = not (first_order.up & reached) <= cycle[flow.target]
            is_birth = not free.present.isdisjoint(rate.lowering - rate.raising)
            if is_fed and not is_birth and takes_uninfected(rate, flow.target, reached):
                yield flow.target


def _caught_from_eliminated(contacts: list[_Contact], free: Linearisation, empty: Linearisation) -> Names:
    """The supposed susceptible that are themselves infected from a pool such as `N - E - I`.

    They are the reason for what look like imported cases, when the latent are traced or reinfected.
    """
    pools, everyone = union({contact.pools for contact in contacts}) & free.present, set(empty.model.compartments)
    return frozenset(
        flow.target
        for flow, rate in zip(empty.model.flows, empty.rates, strict=True)
        if not flow.source and flow.target in pools and flow.target not in rate.raising and not rate.value
        if takes_uninfected(rate, flow.target, everyone)
    )


def _rivals(contacts: list[_Contact], infected: Names, cycle: Components, free: Linearisation) -> list[_Contact]:
    """What else spreads by contact and could be the disease: not what the infected become or feed, nor their hosts."""
    flows, pools = free.model.flows, union({c.pools for c in contacts if c.target in infected})
    feeding = {c.target for c in contacts if not flows[c.position].source and not c.drivers.isdisjoint(infected)}
    explained = {cycle[name] for name in feeding | pools | _names(reachable(infected, Graph(free.edges)))}
    others = (contact for contact in contacts if cycle[contact.target] not in explained)
    return [contact for contact in others if flows[contact.position].source or not contact.pools.isdisjoint(pools)]


def _is_delayed(model: Model, contact: _Contact) -> bool:
    rate = model.inline(model.flows[contact.position].rate)
    return any(isinstance(node, Call) and node.op in DELAYS for node in walk(rate))


def _warning(model: Model, doubtful: Names, infected: Names) -> str:
    name = next(name for name in model.compartments if name in doubtful)
    return (
        f"It was a guess that `{model.shown_for([name])[0]}` is {'' if name in infected else 'not '}infected. "
        "To settle it, name all the infected in a line such as `infected: E, I`."
    )


def _names(nodes: Iterable[Hashable]) -> set[str]:
    return {node for node in nodes if isinstance(node, str)}
