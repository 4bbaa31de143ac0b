"""The new infections: the flows by which the infected bring someone who was not infected among them.

Such a flow takes from an uninfected compartment, or meets one, or is a birth. Progression and shedding make no case.
"""

from collections import defaultdict
from collections.abc import Set
from typing import NamedTuple

from kermack.expressions import divisors, to_text
from kermack.expressions.dependencies import dependencies
from kermack.model.infection import components, takes_uninfected
from kermack.model.linearisation import Graph, Influence, Linearisation, Names, union
from kermack.model.model import Model
from kermack.model.parts import Flow, family_name


class _Gain(NamedTuple):
    """A flow into `target`, from outside the infected, whose `rate` the infected raise."""

    position: int
    flow: Flow
    target: str
    rate: Influence


def new_infections(empty: Linearisation, infected: Names) -> tuple[tuple[int, ...], str]:
    """The positions of the new infections, from the linearisation with nobody present, and a warning of any guess."""
    flows = empty.flows
    gains = [
        _Gain(position, flow, flow.target, rate)
        for position, (flow, rate) in enumerate(flows)
        if flow.target in infected and flow.source not in infected and not infected.isdisjoint(rate.raising)
    ]
    caught = [gain for gain in gains if gain.flow.source or takes_uninfected(gain.rate, gain.target, infected)]
    new = {gain.position for gain in caught}
    rest = [gain for gain in gains if gain.position not in new]
    entries = {gain.target for gain in caught}
    # What is only ever shed is no host, and its own growth makes no case.
    shed = {gain.target for gain in rest if caught and (gain.rate.raising & infected) != {gain.target}}
    shed -= {flow.target for flow, _ in flows if flow.source} | entries
    entries |= {gain.target for gain in rest if gain.target in gain.rate.raising} - shed
    chosen, guessed = _entries_of_linear_cycles(rest, entries, empty, infected)
    entries |= chosen

    # A gain in an equation may be a birth, or half of a move that is lumped into a loss. Parents bear the healthy too.
    pools = {gain.flow.source for gain in caught} - {None}
    births = [(flow.target or "", rate.raising) for flow, rate in flows if flow.target in pools and not flow.source]
    parents, parents_in = union({raising for _, raising in births}), defaultdict[str, Names](frozenset)
    for pool, raising in births:
        parents_in[_groups_of(pool)] |= raising
    left = {flow.source for flow, rate in flows if flow.source in rate.up - rate.squared}
    for gain in (gain for gain in rest if gain.target in entries):
        # What comes from other groups of one compartment is travel, unless those bear the healthy of this group too.
        drivers = gain.rate.raising & infected
        may_travel = all(family_name(name) == family_name(gain.target) for name in drivers)
        bearing = parents_in.get(_groups_of(gain.target), parents) if may_travel else parents
        is_evident = not (pools and gain.flow.recovered) or not drivers.isdisjoint(bearing)
        if is_evident or gain.target in gain.rate.raising:
            new.add(gain.position)
        is_net = gain.flow.recovered and gain.target in gain.rate.up and gain.target not in left
        if (is_net or not is_evident) and not gain.rate.lowering:  # `0.4*I` may be `0.6*I - 0.2*I`
            guessed.append(gain.flow)
    guessed += _unexplained_losses([gain for gain in gains if gain.position in new], empty, infected)
    guessed += _unexplained_gains(gains, new, empty)
    return tuple(sorted(new)), _warning(guessed[0]) if guessed else ""


def entering_with(parameter: str, model: Model, infected: Set[str]) -> set[int]:
    """The positions of the flows by which the infected bring others among them, at a rate that reads `parameter`."""

    def reads(flow: Flow) -> bool:
        names = dependencies(model.definitions, flow.rate.names)
        named = {each for name in model.ancestors(names) for each in (name, family_name(name))}
        return parameter in named and not infected.isdisjoint(names)

    entering = ((i, f) for i, f in enumerate(model.flows) if f.target in infected and f.source not in infected)
    return {position for position, flow in entering if reads(flow)}


def _entries_of_linear_cycles(
    gains: list[_Gain], entries: set[str], empty: Linearisation, infected: Names
) -> tuple[set[str], list[Flow]]:
    """Where cases enter the cycles that hold none of `entries`, and a flow for each on which the choice changes R0.

    No rate there is a product, so infection looks like shedding. It enters where individuals move on from, or else by a
    rate that saturates.
    """
    flows = empty.flows
    causes = Graph((rate.raising & infected, flow.target) for flow, rate in flows if flow.target in infected and gains)
    cycle = components(causes, [*entries, *(gain.target for gain in gains)])
    settled, unsettled = {cycle[name] for name in entries}, defaultdict(list)
    for gain in gains:
        if cycle[gain.target] not in settled and not gain.rate.raising.isdisjoint(cycle[gain.target]):
            unsettled[cycle[gain.target]].append(gain)
    left = {flow.source for flow, _ in flows if flow.target}
    chosen, guessed = set[str](), list[Flow]()
    for own in unsettled.values() if unsettled or entries else [gains[:1]]:
        targets = [gain.target for gain in own]
        saturating = [gain.target for gain in own if _saturates(gain, empty.model)]
        chosen.update([name for name in targets if name in left] or (saturating or targets)[:1])
        if len(set(targets)) > 2 and not left.issuperset(targets):
            guessed.append(own[0].flow)
    return chosen, guessed


def _groups_of(compartment: str) -> str:
    return compartment.partition("[")[2].rpartition("]")[0]


def _saturates(gain: _Gain, model: Model) -> bool:
    """Whether the rate divides by what drives it, as `B/(K + B)` does."""
    return any(not gain.rate.raising.isdisjoint(each.names) for each in divisors(model.inline(gain.flow.rate)))


def _unexplained_losses(new: list[_Gain], empty: Linearisation, infected: Names) -> list[Flow]:
    """The losses in equations that may be part of a new infection, as `b*V*I` is of `b*(1 - V)*I` multiplied out."""
    drivers: dict[str | None, set[str]] = defaultdict(set)
    for gain in new:
        if gain.flow.recovered:
            drivers[gain.target] |= (gain.rate.up | (gain.rate.raising - {gain.target})) & infected
    flows = empty.flows
    healthy = {flow.target for flow, rate in flows if drivers and infected.isdisjoint(rate.raising)}
    healthy |= empty.filled | {gain.flow.source for gain in new}
    absent = infected | {flow.target for flow, _ in flows if flow.target not in healthy}
    return [
        flow
        for flow, rate in flows
        if flow.source in drivers and not drivers[flow.source].isdisjoint(rate.meeting) and not rate.meeting <= absent
    ]


def _unexplained_gains(gains: list[_Gain], new: set[int], empty: Linearisation) -> list[Flow]:
    """The gains in equations that may stand in one bracket with a loss, where a compartment was eliminated.

    Shedding `b*I` beside the loss `c*I*W` may be infection. Infection `c*S*I` beside `c*N*I` may be part of that loss.
    """
    unmatched, losses = [gain for gain in gains if gain.flow.recovered and not gain.flow.source], defaultdict(list)
    for flow, rate in empty.flows:
        if unmatched and not flow.target:
            losses[flow.source].append((flow.rate.names, rate))

    def is_paired(gain: _Gain, names: Names, loss: Influence) -> bool:
        if gain.position not in new:
            return gain.target not in gain.rate.raising and gain.rate.raising | {gain.target} <= loss.meeting
        own = gain.flow.rate.names.intersection(empty.model.parameters)
        return bool(own and gain.rate.meeting and not loss.meeting) and own <= names

    return [gain.flow for gain in unmatched if any(is_paired(gain, *loss) for loss in losses[gain.target])]


def _warning(flow: Flow) -> str:
    return (
        f"The split into new infections was a guess: `{flow} : {to_text(flow.rate)[:60]}` may or may not be part of "
        "them. That changes R0, but not whether it is above 1. To settle it, name a parameter of each gain that "
        "infects, as in `new: beta, p`. Or write flows, end those that infect with `as infections`, and add the "
        "line `new: infections`."
    )
