"""Applying the transforms that a model's text asks for: histories, stages, fixed stays and ageing.

Their order is set by the inference of the infected, which reads the form of each rate. The true rate of a fixed stay
repeats the delayed inflow, and that of ageing is a ratio of neighbouring cells, so both look like contacts. Hence:

1. `with_placeholder_rate` enters them as plain moves, with the false rate `1*source`;

2. `with_histories_and_stages` is applied, and the infected and the new infections are inferred;

3. `with_true_rates` swaps the true rates in. No model with a placeholder leaves `assemble`.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from kermack.errors import InputError, Place
from kermack.expressions import Name, evaluate
from kermack.formats.language.ast import Ages, History, Move, Stages, Statement
from kermack.formats.language.names import MOST_COMPARTMENTS, of_kind, whole_number
from kermack.model import Flow, Model
from kermack.model.transforms.fixed_delays import with_fixed_stays
from kermack.model.transforms.histories import with_histories
from kermack.model.transforms.stages import Chain, with_stages

MOST_STAGES = 1_000

Declared = TypeVar("Declared", Stages, History)


def with_placeholder_rate(move: Move) -> Flow:
    """`move` as a flow of the model. A fixed stay or ageing stays a Move, with its rate set aside in `true_rate`."""
    return move.plain() if move.kind == "rate" else replace(move, rate=Name(move.source or ""), true_rate=move.rate)


def with_histories_and_stages(model: Model, statements: list[Statement]) -> Model:
    """`model` with its histories and stages, and the parameters that count stages or cells as `build_parameters`."""
    if histories := _by_compartment(of_kind(History, statements)):
        model = with_histories(model, {name: history.expr for name, history in histories.items()})
    for ages in of_kind(Ages, statements):
        _require_unassigned(model, ages.low.names | ages.high.names | ages.count.names, "an age", ages.place)
        model = replace(model, build_parameters=model.build_parameters | model.ancestors(ages.count.names))
    staged, chains = _by_compartment(of_kind(Stages, statements)), {}
    staying = {move.source for move in of_kind(Move, statements) if move.kind == "stay"}
    for name, stages in staged.items():
        if name in staying or name in model.signed:
            why = "has a fixed stay" if name in staying else "is signed"
            raise InputError(f"`{name}` {why}, so it cannot have stages", stages.place)
        _require_unassigned(model, stages.count.names, "the number of stages", stages.place)
        count = float(evaluate(stages.count, model.values))
        count = whole_number(count, 1, MOST_STAGES, "the number of stages", stages.place)
        chains[name] = Chain(count, stages.targets, stages.place)
    if len(model.compartments) + sum(chain.count - 1 for chain in chains.values()) > MOST_COMPARTMENTS:
        raise InputError(f"{model.name} has more than the limit of {MOST_COMPARTMENTS:,} compartments")
    if not chains:
        return model
    counts = model.ancestors(name for stages in staged.values() for name in stages.count.names)
    return with_stages(replace(model, build_parameters=model.build_parameters | counts), chains)


def with_true_rates(model: Model) -> Model:
    """`model` with each placeholder rate swapped for the true one, and its fixed stays made into delay equations."""
    deferred = {position: flow for position, flow in enumerate(model.flows) if isinstance(flow, Move)}
    if not deferred:
        return model
    flows = (replace(f.plain(), rate=f.true_rate) if isinstance(f, Move) else f for f in model.flows)
    model = replace(model, flows=tuple(flows), ageing=frozenset(p for p, m in deferred.items() if m.kind == "outlet"))
    return with_fixed_stays(model, {position: m.true_rate for position, m in deferred.items() if m.kind == "stay"})


def _by_compartment(statements: Iterable[Declared]) -> dict[str, Declared]:
    """The statement that counts for each compartment: of two that cover the same group, the later."""
    return {statement.compartment: statement for statement in statements}


def _require_unassigned(model: Model, names: Iterable[str], what: str, place: Place) -> None:
    if assigned := sorted(model.ancestors(names) & model.assigned):
        raise InputError(f"{what} cannot depend on `{assigned[0]}`, which an event sets", place)
