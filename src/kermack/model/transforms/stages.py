"""The linear chain trick: an Erlang stay as n stages, each left n times as fast, so that the mean stay is kept."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from kermack.errors import InputError, Place
from kermack.expressions import ZERO, Expr, Name, add, call, divide, multiply, number
from kermack.model.model import Model
from kermack.model.parts import Assignment, Event, Flow, Parameter, family_name, start_name
from kermack.model.products import per_head, total
from kermack.model.transforms.rewriting import rewritten

_TINY = number(1e-100)


@dataclass(frozen=True)
class Chain:
    """The `count` stages of one compartment.

    `targets` are the ways out that end the stay, where the author named them; the outside is the empty name.
    """

    count: int
    targets: tuple[str, ...] = ()
    place: Place | None = None


def with_stages(model: Model, chains: Mapping[str, Chain]) -> Model:
    """`model` with each compartment in `chains` cut into stages. Newcomers and the starting value enter the first."""
    stages = {name: tuple(f"{name}.{i + 1}" for i in range(chain.count)) for name, chain in chains.items()}

    def opened(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(part for name in names for part in stages.get(name, (name,)))

    starts = {part: Parameter(ZERO) for parts in stages.values() for part in parts}
    starts |= {parts[0]: replace(model.starts[name], value=Name(start_name(name))) for name, parts in stages.items()}
    compartments = opened(model.compartments)
    staged = replace(
        model,
        compartments=compartments,
        flows=tuple(_flows(model, chains, stages)),
        events=tuple(_event(event, model, stages) for event in model.events),
        parameters={**model.parameters, **{start_name(name): model.starts[name] for name in stages}},
        starts={name: starts.get(name) or model.starts[name] for name in compartments},
        totals={name: opened(parts) for name, parts in model.totals.items()} | stages,
        hidden={**model.hidden, **{part: name for name, parts in stages.items() for part in parts}},
    )
    sums = {name: total([Name(part) for part in parts]) for name, parts in stages.items()}
    return rewritten(staged, lambda node: sums.get(node.name) if isinstance(node, Name) else None)


def _flows(model: Model, chains: Mapping[str, Chain], stages: Mapping[str, tuple[str, ...]]) -> Iterator[Flow]:
    leaving: dict[str, dict[int, Expr]] = defaultdict(dict)
    for position, flow in enumerate(model.flows):
        if flow.source and flow.source in chains:
            leaving[flow.source][position] = rate_per_head(flow, model, "has stages")
    ending = {name: _ending_flows(model, name, chain, leaving[name]) for name, chain in chains.items()}

    for position, flow in enumerate(model.flows):
        if flow.source is None or flow.source not in chains:
            yield replace(flow, target=_entry(flow, stages))
            continue
        own, hazard = stages[flow.source], leaving[flow.source][position]
        if position not in ending[flow.source]:
            for i, stage in enumerate(own):
                yield replace(flow, source=stage, target=_entry(flow, stages, i), rate=multiply(hazard, Name(stage)))
            continue
        if position == ending[flow.source][0]:
            progression = multiply(number(len(own)), add(*(leaving[flow.source][p] for p in ending[flow.source])))
            yield from (Flow(a, b, multiply(progression, Name(a)), place=flow.place) for a, b in pairwise(own))
        rate = multiply(number(len(own)), hazard, Name(own[-1]))
        yield replace(flow, source=own[-1], target=_entry(flow, stages), rate=rate)


def rate_per_head(flow: Flow, model: Model, why: str) -> Expr:
    """The rate of `flow` per person in its source, or an InputError that says `why` the source needs one."""
    if flow.reaction:
        raise InputError(f"`{flow.source}` {why}, so a reaction cannot take from it", flow.place, "Use plain flows.")
    if (hazard := per_head(flow.rate, flow.source or "", model.definitions)) is None:
        cause = f"`{flow.source}` {why}, so each flow out of it must be a multiple of `{flow.source}`"
        raise InputError(cause, flow.place, "Give a rate per person, followed by `each`.")
    return hazard


def _ending_flows(model: Model, name: str, chain: Chain, hazards: Mapping[int, Expr]) -> list[int]:
    """The positions of the flows that end the stay. The others, such as deaths and travel, take from every stage."""
    targets = {position: model.flows[position].target or "" for position in hazards}
    for wanted in chain.targets:
        if family_name(wanted) not in map(family_name, targets.values()):
            cause = f"no flow leads from `{name}` to {f'`{wanted}`' if wanted else 'the outside'}"
            raise InputError(cause, chain.place)
    if chain.targets:
        return [p for p, target in targets.items() if family_name(target) in map(family_name, chain.targets)]
    away = [p for p, target in targets.items() if family_name(target) != family_name(name)]
    unprompted = [p for p in away if model.inline(hazards[p]).names.isdisjoint(model.compartments)]
    for choice in ([p for p in unprompted if targets[p]], [p for p in away if targets[p]], away):
        if choice:
            return choice
    raise InputError(f"nobody leaves `{name}`, so it has no stay to cut into stages", chain.place)


def _entry(flow: Flow, stages: Mapping[str, tuple[str, ...]], stage: int = 0) -> str | None:
    """The compartment that `flow` enters from `stage`: the first stage, or the like stage on a change of group."""
    if flow.target is None or flow.target not in stages:
        return flow.target
    entered = stages[flow.target]
    if not stage or family_name(flow.target) != family_name(flow.source or ""):
        return entered[0]
    return entered[stage * len(entered) // len(stages[flow.source or ""])]


def _event(event: Event, model: Model, stages: Mapping[str, tuple[str, ...]]) -> Event:
    """`event` with each pulse out of a staged compartment shared among the stages in proportion."""

    def parts(action: Flow | Assignment) -> Iterator[Flow | Assignment]:
        if isinstance(action, Assignment):
            if action.target in stages:
                cause = f"an event cannot set `{action.target}`, which has stages"
                raise InputError(cause, action.place, "Use a pulse.")
            yield action
        elif action.source is None or action.source not in stages:
            yield replace(action, target=_entry(action, stages))
        else:
            share = per_head(action.rate, action.source, model.definitions)
            share = share or divide(action.rate, call("max", Name(action.source), _TINY))
            for i, stage in enumerate(stages[action.source]):
                yield replace(action, source=stage, target=_entry(action, stages, i), rate=multiply(share, Name(stage)))

    return event.with_batches([[part for action in batch for part in parts(action)] for batch in event.batches])
