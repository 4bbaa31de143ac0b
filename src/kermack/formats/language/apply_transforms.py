"""Applying the transforms that a model's text asks for: histories, stages, fixed stays and ageing.

Their order is set by the inference of the infected, which reads the form of each rate. The true rate of a fixed stay
repeats the delayed inflow, and that of ageing is a ratio of neighbouring cells, so both look like contacts. Hence:

1. `flows_with_placeholders` enters them as plain moves, with the false rate `1*source`;

2. `with_histories_and_stages` is applied, and the infected and the new infections are inferred;

3. `with_true_rates` swaps the true rates in. No model with a placeholder leaves `assemble`.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from kermack.errors import InputError
from kermack.expressions import Name, evaluate, to_text
from kermack.formats.language.ast import Ages, Groups, History, Move, Stages, Statement, of_kind
from kermack.formats.language.counting import MOST_LINES
from kermack.formats.language.index_expansion import Expanded
from kermack.formats.language.indices import Axis, join_name, split_name
from kermack.formats.language.names import MOST_COMPARTMENTS, whole_number
from kermack.model import AgeGrid, Flow, Model
from kermack.model.frozen import FrozenDict
from kermack.model.parts import family_name
from kermack.model.transforms.ageing import ageing_rate
from kermack.model.transforms.fixed_delays import with_fixed_stays
from kermack.model.transforms.histories import with_histories
from kermack.model.transforms.stages import Chain, with_stages

MOST_STAGES = 1_000


def flows_with_placeholders(expanded: Expanded) -> list[Flow]:
    """The written flows and those of ageing. A fixed stay or ageing stays a Move, with its rate in `true_rate`."""
    flows = [f for f in of_kind(Flow, expanded.statements) if not isinstance(f, Move) or f.kind != "outlet"]
    return [_with_placeholder(f) if isinstance(f, Move) else f for f in (*flows, *_ageing_moves(expanded))]


def _with_placeholder(move: Move) -> Flow:
    return move.plain() if move.kind == "rate" else replace(move, rate=Name(move.source or ""), true_rate=move.rate)


def with_histories_and_stages(model: Model, statements: list[Statement]) -> Model:
    """`model` with its histories and stages, and what counts its groups, stages or cells as `build_parameters`."""
    for history in of_kind(History, statements):
        model.require_unassigned(history.expr.names, "a history", history.place)
    # Of two statements that cover the same group, the later counts.
    if histories := {history.compartment: history.expr for history in of_kind(History, statements)}:
        model = with_histories(model, histories)
    for groups in of_kind(Groups, statements):
        if ends := model.ancestors(name for end in groups.span for name in end.names):
            model.require_unassigned(ends, "the number of groups", groups.place)
            built, grouping = model.build_parameters | ends, model.group_parameters | ends
            model = replace(model, build_parameters=built, group_parameters=grouping)
    for ages in of_kind(Ages, statements):
        model.require_unassigned(ages.low.names | ages.high.names | ages.count.names, "an age", ages.place)
        model = replace(model, build_parameters=model.build_parameters | model.ancestors(ages.count.names))
    staged, chains = {stages.compartment: stages for stages in of_kind(Stages, statements)}, {}
    staying = {move.source for move in of_kind(Move, statements) if move.kind == "stay"}
    for name, stages in staged.items():
        if name in staying or name in model.signed:
            why = "has a fixed stay" if name in staying else "is signed"
            raise InputError(f"`{name}` {why}, so it cannot have stages", stages.place)
        model.require_unassigned(stages.count.names, "the number of stages", stages.place)
        count = float(evaluate(stages.count, model.values))
        count = whole_number(count, 1, MOST_STAGES, "the number of stages", stages.place)
        chains[name] = Chain(count, stages.targets, stages.place)
    if len(model.compartments) + sum(chain.count - 1 for chain in chains.values()) > MOST_COMPARTMENTS:
        raise InputError(f"{model.name} has more than the limit of {MOST_COMPARTMENTS:,} compartments")
    if not chains:
        return model
    _require_few_flows(model, chains)
    counts = model.ancestors(name for stages in staged.values() for name in stages.count.names)
    return with_stages(replace(model, build_parameters=model.build_parameters | counts), chains)


def _require_few_flows(model: Model, chains: dict[str, Chain]) -> None:
    """Raise an InputError if the pulses and the moves between groups, which take from every stage, are too many."""
    moves = [flow for flow in model.flows if family_name(flow.target or "") == family_name(flow.source or "")]
    if sum(chains[flow.source].count for flow in (*moves, *model.pulses) if flow.source in chains) > MOST_LINES:
        cause = f"with its stages written out, {model.name} has more than the limit of {MOST_LINES:,} lines"
        raise InputError(cause, next(iter(chains.values())).place, "Use fewer stages or groups.")


def with_true_rates(model: Model) -> Model:
    """`model` with each placeholder rate swapped for the true one, and its fixed stays made into delay equations."""
    deferred = {position: flow for position, flow in enumerate(model.flows) if isinstance(flow, Move)}
    if not deferred:
        return model
    flows = (replace(f.plain(), rate=f.true_rate) if isinstance(f, Move) else f for f in model.flows)
    model = replace(model, flows=tuple(flows), ageing=frozenset(p for p, m in deferred.items() if m.kind == "outlet"))
    return with_fixed_stays(model, {position: m.true_rate for position, m in deferred.items() if m.kind == "stay"})


def _rows(expanded: Expanded, axis: Axis) -> Iterator[list[str]]:
    """Each run of compartments from young to old."""
    for name in expanded.compartments:
        stem, labels, _ = split_name(name)
        for i, own in enumerate(expanded.families.shapes.get(stem, ())):
            if own is axis and labels[i] == axis.labels[0]:
                yield [join_name(stem, (*labels[:i], label, *labels[i + 1 :])) for label in axis.labels]


def _ageing_moves(expanded: Expanded) -> Iterator[Move]:
    """The flows from each age cell to the next.

    Those who reach the end leave the model, unless an outlet takes them. An outlet arrives here with the name of its
    age as its rate.
    """
    outlets: dict[tuple[str | None, str], Move] = {}
    for move in of_kind(Move, expanded.statements):
        if move.kind == "outlet" and outlets.setdefault((move.source, to_text(move.rate)), move) is not move:
            raise InputError("those who reach this end already have a way out", move.place)
    for ages in of_kind(Ages, expanded.statements):
        axis = expanded.families.axes[ages.name]
        assert axis.width is not None
        for row in _rows(expanded, axis):
            onward = [Move(a, b, Name(a), place=ages.place) for a, b in zip(row, [*row[1:], None], strict=True)]
            onward[-1] = outlets.get((row[-1], ages.name), onward[-1])
            rates = [ageing_rate(row, i, axis.width) for i in range(len(row))]
            yield from (replace(move, rate=rate, kind="outlet") for move, rate in zip(onward, rates, strict=True))


def age_grids(expanded: Expanded) -> Iterator[AgeGrid]:
    """The AgeGrid of each continuous age."""
    for ages in of_kind(Ages, expanded.statements):
        axis, rows = expanded.families.axes[ages.name], defaultdict(list)
        for row in _rows(expanded, axis):
            rows[expanded.hidden[row[0]]].append(row)
        cells = {shown: tuple(zip(*own, strict=True)) for shown, own in rows.items()}
        yield AgeGrid(ages.name, low=ages.low, high=ages.high, count=len(axis.labels), cells=FrozenDict(cells))
