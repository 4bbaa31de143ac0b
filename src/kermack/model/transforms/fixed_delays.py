"""Stays of fixed length: the flow out is the flow in of a while ago, less those who left some other way since."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from kermack.errors import InputError
from kermack.expressions import ZERO, Call, Expr, Name, add, call, multiply, negate, subtract
from kermack.model.model import Model
from kermack.model.parts import Assignment, Event, Flow, Parameter, Stay, start_name
from kermack.model.transforms.stages import rate_per_head

MOST_IN_A_ROW = 20


def with_fixed_stays(model: Model, durations: Mapping[int, Expr]) -> Model:
    """`model` as delay equations, in which the flow at each position of `durations` ends a fixed stay.

    Those present at the start, and those who enter by a pulse, are released by events. These are the equations that
    are analysed, shown and exported. A run follows the same ones in another form: see `simulation/stays.py`.
    """
    flows, events, extra = list(model.flows), list(model.events), []
    into, out_of = defaultdict(list), defaultdict(list)
    for position, flow in enumerate(flows):
        into[flow.target].append(position)
        out_of[flow.source].append(position)
    pulsing = defaultdict(set)  # the positions of the events that act on each compartment
    for position, event in enumerate(events):
        for action in event.actions:
            pulsing[action.target].add(position)
    upstream_first = _upstream_first(model, durations)
    stays = [_stay(model, p, durations[p], out_of[flows[p].source]) for p in upstream_first]
    for stay in stays:
        entering = add(*(flows[position].rate for position in into[stay.compartment]))
        way_out = flows[stay.flow] = replace(flows[stay.flow], rate=_echoing(stay, entering))
        if stay.exposure:
            extra.append(stay.exposure)
            flows.append(Flow(None, stay.exposure, stay.hazard, place=way_out.place))
            flows.append(Flow(stay.exposure, None, Call("echo", (stay.hazard, stay.duration)), place=way_out.place))
        if stay.compartment in pulsing:
            pulsed, released = f"{stay.compartment}.pulsed", f"{stay.compartment}.released"
            extra += [pulsed, released]
            for position in pulsing[stay.compartment]:
                batches = [list(_with_pulse_counter(batch, stay, pulsed)) for batch in events[position].batches]
                events[position] = events[position].with_batches(batches)
            due = Call("lag", (Name(pulsed), stay.duration))
            actions = _release(way_out, stay, subtract(due, Name(released))), Assignment(released, due)
            pulsing[way_out.target].add(len(events))
            events.append(Event(actions, when=Call(">", (due, Name(released))), place=way_out.place, ends_stay=True))
        pulsing[way_out.target].add(len(events))
        first = _release(way_out, stay, Name(start_name(stay.compartment)))
        events.append(Event((first,), at=stay.duration, place=way_out.place, ends_stay=True))
    return replace(
        model,
        compartments=(*model.compartments, *extra),
        flows=tuple(flows),
        events=tuple(events),
        starts={**model.starts, **dict.fromkeys(extra, Parameter(ZERO))},
        signed=model.signed | set(extra),
        hidden={**model.hidden, **dict.fromkeys(extra)},
        stays=tuple(stays),
    )


def _survival(stay: Stay) -> Expr:
    """The share of those who entered one `duration` ago that has not left in another way."""
    return call("exp", negate(Name(stay.exposure) if stay.exposure else multiply(stay.hazard, stay.duration)))


def _echoing(stay: Stay, entering: Expr) -> Expr:
    """The rate at which the stay ends, from the rate at which it begins."""
    return multiply(Call("echo", (entering, stay.duration)), _survival(stay)) if entering != ZERO else ZERO


def _release(way_out: Flow, stay: Stay, entered: Expr) -> Flow:
    """The pulse that lets out the survivors of `entered` people who began the stay together."""
    # The solver's own error must not look like a pulse that asks for too many.
    held = call("max", Name(stay.compartment), ZERO)
    return replace(way_out, rate=call("min", multiply(entered, _survival(stay)), held))


def _with_pulse_counter(batch: tuple[Flow | Assignment, ...], stay: Stay, pulsed: str) -> Iterator[Flow | Assignment]:
    """`batch`, with each pulse into the stay also added to the counter `pulsed`, whose past times the release."""
    for action in batch:
        yield action
        if isinstance(action, Flow) and action.target == stay.compartment:
            moved = call("min", action.rate, call("max", Name(action.source), ZERO)) if action.source else action.rate
            yield Flow(None, pulsed, moved, place=action.place)


def _stay(model: Model, position: int, duration: Expr, leaving: list[int]) -> Stay:
    """The Stay that the flow at `position`, among those `leaving`, ends, once nothing in the model forbids it."""
    name, place = model.flows[position].source or "", model.flows[position].place
    for action in (action for event in model.events for action in event.actions):
        if name == (action.source if isinstance(action, Flow) else action.target):
            cause = f"`{name}` has a fixed stay, so an event can only add to it, with a pulse"
            raise InputError(cause, action.place, f"Use `stages {name}: 20` and a rate in place of `after`.")
    model.require_unassigned(duration.names, "the length of a stay", place)
    others = [model.flows[p] for p in leaving if p != position]
    hazard = add(*(rate_per_head(flow, model, "has a fixed stay") for flow in others))
    is_fixed = hazard.names <= model.constants.keys() and model.assigned.isdisjoint(model.ancestors(hazard.names))
    return Stay(name, duration, flow=position, hazard=hazard, exposure=None if is_fixed else f"{name}.exposure")


def _upstream_first(model: Model, durations: Mapping[int, Expr]) -> list[int]:
    """The positions of the stays, each before any that it feeds."""
    by_source: dict[str | None, int] = {}
    for position in durations:
        flow = model.flows[position]
        if by_source.setdefault(flow.source, position) != position:
            cure = "Split those who enter between two compartments, each with a stay of its own."
            raise InputError(f"`{flow.source}` already has a fixed stay", flow.place, cure)

    def still_to_come(first: int) -> int:
        position = first
        for count in range(MOST_IN_A_ROW):
            if model.flows[position].target not in by_source:
                return count
            position = by_source[model.flows[position].target]
            if position == first:
                cure = "Make one of them a flow with a rate."
                raise InputError("these fixed stays lead round in a circle", model.flows[first].place, cure)
        raise InputError(f"more than {MOST_IN_A_ROW} fixed stays follow one another", model.flows[first].place)

    return sorted(durations, key=still_to_come, reverse=True)
