"""A model's flows as reactions: the events of a jump process among whole individuals."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from kermack.errors import InputError
from kermack.expressions import ZERO, Call, Expr, Name, has_delay, to_text
from kermack.expressions.algebra import call, divide, multiply, number, rewrite
from kermack.model import Flow, Model, Stay
from kermack.model.draining import draining_flows
from kermack.model.terms import terms_of

_AS_FLOWS = "Write the model as flows, such as `S -> I : beta*S*I/N`."


@dataclass(frozen=True)
class Reaction:
    """Flows that happen together, at `rate` events per time or when a fixed `stay` ends."""

    flows: tuple[Flow, ...]
    rate: Expr
    infections: int = 0  # how many new ones each event makes
    needs: tuple[tuple[str, int], ...] = ()  # sources that the rate alone would overdraw, and what it takes from each
    stay: Stay | None = None
    contact: str | None = None  # on a network, the compartment along whose edges it acts


def pools_of(model: Model) -> tuple[str, ...]:
    """The compartments that hold individuals. Each individual has its own clock, so a fixed stay needs no helpers."""
    return tuple(name for name in model.compartments if name not in model.delay_helpers)


def net_changes(flows: tuple[Flow, ...]) -> dict[str, int]:
    """The stoichiometry of flows that happen together: the net change in each compartment."""
    changes: dict[str, int] = defaultdict(int)
    for flow in flows:
        for end, sign in ((flow.source, -1), (flow.target, 1)):
            if end:
                changes[end] += sign * flow.multiple
    return changes


def reactions_of(model: Model) -> list[Reaction]:
    """The reactions of a model. One that cannot be read as events among individuals is refused."""
    draining = {position for positions in draining_flows(model).values() for position in positions}
    _require_whole_people(model, draining)
    stays, pools, new = {stay.flow: stay for stay in model.stays}, {None, *pools_of(model)}, set(model.new_infections)
    together: dict[object, list[int]] = defaultdict(list)
    for position, flow in enumerate(model.flows):
        if flow.source in pools and flow.target in pools:
            together[flow.reaction or (position,)].append(position)

    reactions = []
    for positions in together.values():
        flows, stay = tuple(model.flows[p] for p in positions), stays.get(positions[0])
        unsafe = {model.flows[p].source for p in positions if p in draining}
        needs = tuple((name, -n) for name, n in net_changes(flows).items() if n < -1 or (n < 0 and name in unsafe))
        rate = ZERO if stay else flows[0].rate
        if flows[0].multiple != 1:
            rate = divide(rate, number(flows[0].multiple))
        infections = sum(model.flows[p].multiple for p in positions if p in new)
        reactions.append(Reaction(flows, rate, infections=infections, needs=needs, stay=stay))
        if model.has_delays and has_delay(model.inline(rate)):
            cause = f"the rate of `{flows[0]}` looks back in time, which a run with whole people cannot follow"
            raise InputError(cause, flows[0].place, "Write the delay as a fixed stay, such as `R -> S after w`.")
    return reactions


def guard_zero_by_zero(expr: Expr, changing: frozenset[str], done: dict[Expr, Expr]) -> Expr:
    """`expr` with a ratio such as `I/N` taken as 0 where `I` is. Everyone can be gone, and 0/0 must not end the run."""

    def guarded(node: Expr) -> Expr | None:
        if changing.isdisjoint(node.names):
            return node
        if isinstance(node, Call) and node.op == "*":
            factors = [rewrite(factor, guarded, done) for factor in node.args]
            moving = [factor for factor in factors if not changing.isdisjoint(factor.names)]
            above = [factor for factor in moving if not (isinstance(factor, Call) and factor.op == "inv")]
            if 0 < len(above) < len(moving):
                return call("if", multiply(*above), multiply(*factors), ZERO)
        return None

    return rewrite(expr, guarded, done)


def _require_whole_people(model: Model, draining: set[int]) -> None:
    """Refuse continuous ages, signed compartments, and equations whose terms do not say which events they are."""
    if model.ages:
        cause = f"the continuous age `{model.ages[0].name}` cannot be run with whole people"
        raise InputError(cause, cure="Use groups of ages, with flows from each to the next.")
    if signed := [name for name in pools_of(model) if name in model.signed]:
        cause = f"`{signed[0]}` may be negative, so it is no count of individuals and cannot be run by chance"
        raise InputError(cause, model.starts[signed[0]].place, _AS_FLOWS)
    losses: dict[frozenset[tuple[Expr, int]], Flow] = {}
    recovered = [(p, flow) for p, flow in enumerate(model.flows) if flow.recovered]
    for position, flow in recovered:
        if position in draining:
            cause = f"the term `{to_text(flow.rate)[:80]}` lowers `{flow.source}` even when that is empty"
            raise InputError(f"{cause}, so this equation is not made of flows", flow.place, _AS_FLOWS)
        if not flow.target:
            losses |= dict.fromkeys(_contact_terms(model, flow), flow)
    for _, flow in recovered:
        for term in () if flow.source else _contact_terms(model, flow):
            if loss := losses.get(term):
                cause = (
                    f"`{loss.source}` loses `{to_text(loss.rate)[:80]}` while `{flow.target}` gains "
                    f"`{to_text(flow.rate)[:80]}`, and equations do not say whether that is one event or two"
                )
                raise InputError(cause, flow.place, _AS_FLOWS)


def _contact_terms(model: Model, flow: Flow) -> Iterator[frozenset[tuple[Expr, int]]]:
    """The products of several compartments in a rate."""
    for term in terms_of(flow.rate):
        part = term.split({*model.compartments, *model.definitions})[1].powers
        if sum(n for base, n in part if n > 0 and isinstance(base, Name) and base.name in model.starts) > 1:
            yield frozenset(part)
