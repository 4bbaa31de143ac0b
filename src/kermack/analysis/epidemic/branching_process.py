"""The probability of a major outbreak, by the multitype branching-process approximation (Whittle 1955)."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Mask
from kermack.errors import ComputationError
from kermack.expressions import evaluate
from kermack.graphs import reachable
from kermack.model import Model
from kermack.simulation.stochastic.reactions import Reaction, net_changes, pools_of, reactions_of

MOST_KINDS = 600
_STEP = 1e-30  # of a complex-step derivative


class Branching(NamedTuple):
    """The probability of a major outbreak from the model's start, as `chance`, or None for the `reason` given."""

    chance: float | None
    by_compartment: dict[str, float]  # the same from a single case in each
    reason: str | None = None
    note: str | None = None


class _CaseEvent(NamedTuple):
    """What can happen to one case of a `kind`, at a `rate` per case. It may end the case's stay."""

    kind: int
    rate: float
    ends: bool
    offspring: dict[int, int]  # by kind
    infects: bool


def branching(model: Model) -> Branching:
    """The branching-process approximation, in which each case acts alone in a population that does not change."""
    kinds = [name for name in pools_of(model) if name in model.infected]
    try:
        if not (kinds and model.new_infections):
            raise ComputationError("the model has no loop of infection")
        if len(kinds) > MOST_KINDS:
            raise ComputationError(f"the model has over {MOST_KINDS} infected compartments")
        field, reactions = VectorField(model), reactions_of(model)
        state = _uninfected_start(field)
        extinct = BranchingProcess(field, state, kinds, reactions).extinction_probability()
    except ComputationError as why:
        return Branching(None, {}, why.cause)
    chance = 1 - math.prod(q ** model.start[name] for name, q in zip(kinds, extinct.tolist(), strict=True))
    drifts = abs(field.rates(state)) > 1e-3 * field.turnover(state)
    drifts[field.sinks] = False
    is_moving = model.user_events or drifts.any() or any("t" in model.inline(each.rate).names for each in reactions)
    note = "It holds everything as it is at the start, while in the runs it changes." if is_moving else None
    return Branching(chance, dict(zip(kinds, (1 - extinct).tolist(), strict=True)), None, note)


def _uninfected_start(field: VectorField) -> Floats:
    """The start, with the infected put back among the rest of their population."""
    state, labels = field.start.copy(), field.populations
    state[field.infected] = 0
    left = np.bincount(labels, state)[labels]
    return state * np.bincount(labels, field.start)[labels] / np.where(left > 0, left, 1)


class BranchingProcess:
    """The events that can befall one case of each kind. Their rates are the derivatives that make up F and V.

    Raises `ComputationError` where the approximation does not apply.
    """

    def __init__(self, field: VectorField, state: Floats, kinds: list[str], reactions: list[Reaction]) -> None:
        model, self.kinds = field.model, {name: i for i, name in enumerate(kinds)}
        rates, position = field.flows(state), {flow: i for i, flow in enumerate(model.flows)}
        gradient = field.jacobian(state, sparse.eye_array(len(rates), format="csr"))[:, field.positions(kinds)]
        self.durations, self.onward = np.full(len(kinds), math.inf), np.full(len(kinds), len(kinds))
        self.events: list[_CaseEvent] = []
        for reaction in reactions:
            flow = reaction.flows[0]
            changes = {self.kinds[x]: n for x, n in net_changes(reaction.flows).items() if n and x in self.kinds}
            if reaction.stay and flow.source in self.kinds:
                self.durations[self.kinds[flow.source]] = evaluate(reaction.stay.duration, model.values)
                self.onward[self.kinds[flow.source]] = self.kinds.get(flow.target or "", len(kinds))
            elif changes and not reaction.stay:
                if rates[position[flow]] != 0:
                    raise ComputationError(f"the flow `{flow}` does not stop when nobody is infected")
                self._add(reaction, changes, gradient[position[flow]] / flow.multiple)

    def _add(self, reaction: Reaction, changes: dict[int, int], gradient: Floats) -> None:
        for kind in np.flatnonzero(gradient).tolist():
            ends = changes.get(kind, 0) < 0
            made = {other: n + (ends and other == kind) for other, n in changes.items()}
            if not 0 < gradient[kind] < math.inf or min(made.values()) < 0:
                raise ComputationError(f"in the flow `{reaction.flows[0]}` a few cases do not act each alone")
            infects = bool(reaction.infections)
            self.events.append(_CaseEvent(kind=kind, rate=gradient[kind], ends=ends, offspring=made, infects=infects))

    def extinction_probability(self) -> Floats:
        """For each kind, the probability that the line of one case dies out.

        That is the least fixed point of the generating function, found by Newton's method with complex-step
        derivatives.
        """
        count, matters = len(self.kinds), self._can_infect()
        q, free = np.where(matters, 0.0, 1.0), np.flatnonzero(matters)
        if not len(free):
            return q
        step = self._offspring_pgf()
        for _ in range(100):
            blocks = np.array_split(np.eye(count)[free], -(-len(free) // 32))
            moved = np.concatenate([step(q + 1j * _STEP * block) for block in blocks])[:, free]
            change = np.linalg.lstsq(np.eye(len(free)) - moved.imag.T / _STEP, moved[0].real - q[free])[0]
            q[free] = np.clip(q[free] + change, 0, 1)
            if abs(change).max() < 1e-9:
                break
        return np.where(q > 1 - 1e-7, 1.0, q)

    def _can_infect(self) -> Mask:
        """The kinds that can lead to a new infection."""
        parents = defaultdict(list)
        births = [(event.kind, other) for event in self.events for other, n in event.offspring.items() if n]
        for kind, other in (*births, *enumerate(self.onward.tolist())):
            parents[other].append(kind)
        found = reachable((event.kind for event in self.events if event.infects), parents)
        return np.isin(np.arange(len(self.kinds)), list(found))

    def _offspring_pgf(self) -> Callable[[Any], Any]:
        """The generating function of the cases that one leaves behind in its stay, for a stack of arguments."""
        count, (kinds, rates, ends, made, _) = len(self.kinds), zip(*self.events, strict=True)
        width = max(map(len, made))
        padded = [[*((k, n) for k, n in each.items() if n), *[(count, 1)] * width][:width] for each in made]
        others, powers = np.array(padded).transpose(2, 0, 1)
        where, is_fixed = (np.arange(len(kinds)), np.array(kinds)), np.isfinite(self.durations)
        ending, lasting = (
            sparse.csr_array((np.array(rates) * chosen, where), shape=(len(kinds), count))
            for chosen in (np.array(ends), ~np.array(ends))
        )

        def generating(q: Any) -> Any:
            q = np.column_stack([q, np.ones(len(q))])
            lines = (q[:, others] ** powers).prod(axis=2)
            hazard = ending.sum(axis=0) + (1 - lines) @ lasting + 1e-200
            exposure = hazard * np.where(is_fixed, self.durations, 0)
            left_early = np.where(is_fixed, -np.expm1(-exposure), 1)
            return left_early * (lines @ ending) / hazard + (1 - left_early) * q[:, self.onward]

        return generating
