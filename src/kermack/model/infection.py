"""The infected, read from the linearisation at the disease-free state and never from names.

The disease-free state holds the susceptible and whatever they fill. The infected are the other compartments from which
first-order terms lead to a cycle of transmission. docs/infected.md states this in full.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from typing import NamedTuple

from kermack.expressions import has_delay
from kermack.graphs import predecessors, reachable, strong_components
from kermack.model.linearisation import NOBODY, Graph, Influence, Linearisation, Names, union
from kermack.model.model import Model

Components = Mapping[Hashable, frozenset[Hashable]]


class _Contact(NamedTuple):
    """The flow at `position`, by which the `drivers` may bring someone from one of the `pools` into `target`."""

    position: int
    pools: Names
    drivers: Names
    target: str


class _Reading(NamedTuple):
    """The disease-free state and the infected, if these `contacts` are the transmission."""

    contacts: list[_Contact]
    free: Linearisation
    infected: Names

    @property
    def susceptible(self) -> Names:
        return union({contact.pools for contact in self.contacts}) & self.free.present

    @property
    def has_imports(self) -> bool:
        return not self.free.filled.isdisjoint(self.infected)


def infected_compartments(empty: Linearisation) -> tuple[Names, str]:
    """The infected, from the linearisation with nobody present, and a warning if it was a guess who they are."""
    cycle = components(_causes(empty), empty.model.compartments)
    kinds = [[c for c in kind if not c.drivers.isdisjoint(cycle[c.target])] for kind in _contacts(empty)]
    readings = _readings(kinds, cycle, empty)
    if not (first := next(readings, None)):
        return NOBODY, ""
    # The susceptible may themselves be infected in a less evident way, and then be traced or superinfected.
    doubtful, fed = set[str](), {contact.target for contact in kinds[1]}
    for other in readings if first.has_imports or (fed and first.contacts is kinds[0]) else ():
        if first.susceptible <= other.infected and not other.has_imports and _is_caught(first, other, empty):
            doubtful |= first.susceptible
            if first.has_imports or first.infected & fed:
                return other.infected, _warning(empty.model, doubtful, other.infected)
    rivals = _rivals([*kinds[0], *kinds[1]], first.infected, cycle, first.free)
    strains = [rival for rival in rivals if _is_delayed(empty.model, rival)]  # a lag hides whom a contact takes
    for contact in kinds[3]:  # a strain that shares an eliminated pool with the infected: `J*(N - I - J)`
        bracket, is_left_out = empty.rates[contact.position].lowering, contact.target not in first.infected
        if is_left_out and contact.target in bracket - first.free.present and bracket & first.infected:
            (strains if _is_pool(bracket, first, empty) else rivals).append(contact)
    infected = first.infected | _infected(strains, first.free, empty) if strains else first.infected
    return infected, _warning(empty.model, doubtful | {rival.target for rival in rivals}, infected)


def _readings(kinds: list[list[_Contact]], cycle: Components, empty: Linearisation) -> Iterator[_Reading]:
    for contacts in filter(None, kinds):
        free = _disease_free(contacts, cycle, empty)
        if infected := _infected(contacts, free, empty):
            yield _Reading(contacts, free, infected)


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
    for position, (flow, rate) in enumerate(empty.flows):
        if not flow.target or not rate.raising or (flow.source in rate.raising and flow.source not in rate.meeting):
            continue
        source = frozenset([flow.source]) if flow.source else NOBODY
        if flow.source in rate.raising:
            is_crowding = flow.source in (rate.up & rate.squared) - rate.down  # `S*(S + I)` needs no I
            if not is_crowding and (drivers := rate.raising - source):
                kinds[0].append(_Contact(position, source, drivers, flow.target))
        elif len(rate.raising & rate.meeting) > 1 and rate.up.isdisjoint(rate.lowering):  # not `I*(1 - I - V)`
            kinds[1].append(_Contact(position, rate.raising - {flow.target}, rate.raising, flow.target))
        else:
            kinds[2 if source else 3].append(_Contact(position, source, rate.raising, flow.target))
    return kinds


def _causes(empty: Linearisation) -> Graph:
    """Who brings about whom, were everyone present whom a flow takes from."""
    led = ((f, r.raising) for f, r in empty.flows if len(r.raising) > 1 or f.source not in r.raising)
    driven = ((raising - {f.source} if f.source in raising else raising, f.target) for f, raising in led)
    return Graph([*empty.edges, *driven])


def _susceptible(contacts: list[_Contact], empty: Linearisation) -> set[str]:
    """The pools of `contacts` that are there before the disease is.

    They are those that individuals pass through first. Of pools that they go round, they are those where they come to
    rest if they meet nobody. Ties go to a pool that no contact enters, that meetings deplete, that has births, and that
    starts largest.
    """
    model, pools = empty.model, union({contact.pools for contact in contacts})
    alone = {name: frozenset([name]) for name in model.compartments}
    moves = [(alone[flow.source], flow.target) for flow in model.flows if flow.source]
    passage = Graph([*moves, *empty.edges, *((contact.pools, contact.target) for contact in contacts)])
    circuit = components(passage, model.compartments)
    first = _foremost(pools, passage, circuit)
    opening = {circuit[name] for name in first}
    within = Graph((causes & circuit[effect], effect) for causes, effect in empty.edges if circuit[effect] in opening)
    resting = components(within, first)
    entered, start = {contact.target for contact in contacts}, model.start
    depleted = {flow.source for flow, rate in empty.flows if flow.source in rate.meeting}
    born = {flow.target for flow, rate in empty.flows if not flow.source and (rate.value or flow.target in rate.up)}
    rank = {name: (name not in entered, name in depleted, name in born) for name in first}
    rivals = defaultdict(list)
    for name in sorted(_foremost(first, predecessors(within), resting)):
        rivals[circuit[name]].append(name)
    found: dict[Hashable, str] = {}
    for names in rivals.values():
        best = max(rank[name] for name in names)
        for name in sorted(names, key=start.__getitem__):
            if rank[name] == best:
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
        if supplied := (empty.filled & cycles) - present - barred:  # such as immigrants who are already latent
            healthy = reachable(present, predecessors(Graph(edge for edge in empty.edges if edge[1] not in barred)))
            barred |= (supplied & _names(reachable(barred - present, predecessors(Graph(empty.edges))))) - healthy
        onward = Graph(edge for edge in free.edges if edge[1] not in barred)
        if not (fresh := _names(reachable(free.filled - barred, onward))):
            break
        present = present | fresh
    # Whatever the disease neither fills nor comes from is present too, such as vectors that breed by themselves.
    graph, entries = Graph(free.edges), entries - present
    absent = _names(reachable(entries, graph) | reachable(entries, predecessors(graph)))
    sharing = {
        flow.target for flow, rate in empty.flows if not flow.source and not absent.isdisjoint(rate.lowering - rate.up)
    }
    bystanders = set(model.compartments) - absent - present - sharing  # `J*(N - I - J)` may be a strain
    needed = (rate.raising for flow, rate in free.flows if flow.target in absent)
    return free if all(map(bystanders.isdisjoint, needed)) else Linearisation(model, present | bystanders)


def _infected(contacts: list[_Contact], free: Linearisation, empty: Linearisation) -> Names:
    """The compartments from which first-order terms lead to a cycle through one of `contacts`."""
    graph = Graph(free.edges)
    cycle = components(graph, free.model.compartments)
    contacts = [c for c in contacts if c.target not in free.present and (not c.pools or c.pools & free.present)]
    entries = {c.target for c in contacts if not free.rates[c.position].up.isdisjoint(cycle[c.target])}
    if not entries:  # it takes two kinds of infected to make a case
        return union({contact.drivers for contact in contacts}).union(c.target for c in contacts) - free.present
    pools = union({contact.pools for contact in contacts}) & free.present
    entries.update(_spillover(_names(reachable(entries, graph)), pools, cycle, free, empty))
    return frozenset(_names(reachable(entries, predecessors(graph))))


def _spillover(
    reached: set[str], pools: Names, cycle: Components, free: Linearisation, empty: Linearisation
) -> Iterator[str]:
    """The entries to further cycles that the infection reaches, where it is written in a less evident kind of flow."""
    for flow, rate, first_order in zip(free.model.flows, empty.rates, free.rates, strict=True):
        if not flow.source and flow.target in reached and len(cycle[flow.target]) > 1:
            is_fed = not (first_order.up & reached) <= cycle[flow.target]
            is_birth = not pools.isdisjoint(rate.lowering - rate.raising)  # the susceptible crowd it too
            if is_fed and not is_birth and takes_uninfected(rate, flow.target, reached):
                yield flow.target


def _is_caught(first: _Reading, other: _Reading, empty: Linearisation) -> bool:
    """Whether `other` has the susceptible of `first` infected from a pool, and not merely born.

    A pool that is written as `N - E - I` looks like the crowding of births, so it counts only against imported cases.
    """
    susceptible = first.susceptible if first.has_imports else NOBODY
    return bool(other.susceptible) or any(
        takes_uninfected(empty.rates[contact.position], contact.target, other.infected)
        for contact in other.contacts
        if contact.target in susceptible and contact.target not in contact.drivers
    )


def _rivals(contacts: list[_Contact], infected: Names, cycle: Components, free: Linearisation) -> list[_Contact]:
    """What else spreads by contact and could be the disease: not what the infected become or feed, nor their hosts."""
    flows, pools = free.model.flows, union({c.pools for c in contacts if c.target in infected})
    feeding = {c.target for c in contacts if not flows[c.position].source and not c.drivers.isdisjoint(infected)}
    explained = {cycle[name] for name in feeding | pools | _names(reachable(infected, Graph(free.edges)))}
    others = (contact for contact in contacts if cycle[contact.target] not in explained)
    return [contact for contact in others if flows[contact.position].source or not contact.pools.isdisjoint(pools)]


def _is_pool(bracket: Names, reading: _Reading, empty: Linearisation) -> bool:
    """Whether `N` less the compartments of `bracket` counts eliminated susceptibles, and not the room left to breed in.

    If it holds susceptible ones, such as the vaccinated, the disease must draw on it too, and they must not breed.
    """
    inflows = [(flow.target, rate) for flow, rate in empty.flows if not flow.source]
    is_drawn_on = any(target in reading.infected and bracket <= rate.lowering for target, rate in inflows)
    breeds = any(target in reading.susceptible and rate.raising for target, rate in inflows)
    return bracket.isdisjoint(reading.susceptible) or (is_drawn_on and not breeds)


def _is_delayed(model: Model, contact: _Contact) -> bool:
    return has_delay(model.inline(model.flows[contact.position].rate))


def _warning(model: Model, doubtful: Set[str], infected: Names) -> str:
    if not (name := next((name for name in model.compartments if name in doubtful), None)):
        return ""
    return (
        f"It was a guess that `{model.shown_for([name])[0]}` is {'' if name in infected else 'not '}infected. "
        "To settle it, name all the infected in a line such as `infected: E, I`."
    )


def _names(nodes: Iterable[Hashable]) -> set[str]:
    return {node for node in nodes if isinstance(node, str)}
