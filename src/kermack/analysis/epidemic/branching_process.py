"""The chance that a few cases take off, when each acts alone in a population that they do not change (Whittle 1955)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats
from kermack.expressions import evaluate
from kermack.model import Model
from kermack.simulation.stochastic.reactions import Reaction, net_changes, pools_of, reactions_of

MOST_KINDS = 600
_STEP = 1e-30  # of a complex-step derivative


@dataclass(frozen=True)
class Branching:
    """`chance` is that of a major outbreak from the model's start, or None for the `reason` given."""

    chance: float | None
    by_compartment: dict[str, float]  # the same from a single case in each
    reason: str | None = None
    note: str | None = None


class _Undetermined(Exception):
    pass


def branching(model: Model) -> Branching:
    kinds = [name for name in pools_of(model) if name in model.infected]
    try:
        if not (kinds and model.new_infections):
            raise _Undetermined("the model has no loop of infection")
        if len(kinds) > MOST_KINDS:
            raise _Undetermined(f"the model has over {MOST_KINDS} infected compartments")
        field, reactions = VectorField(model), reactions_of(model)
        state = _before_the_cases(field)
        fading = _Lives(field, state, kinds, reactions).fading()
    except _Undetermined as why:
        return Branching(None, {}, str(why))
    chance = 1 - math.prod(q ** model.start[name] for name, q in zip(kinds, fading.tolist(), strict=True))
    drifts = abs(field.rates(state)) > 1e-3 * field.turnover(state)
    drifts[field.sinks] = False
    is_moving = not all(event.ends_stay for event in model.events)
    is_moving = (
        is_moving or bool(drifts.any()) or any("t" in model.inline(reaction.rate).names for reaction in reactions)
    )
    note = "It holds everything as it is at the start, while in the runs it changes." if is_moving else None
    return Branching(chance, dict(zip(kinds, (1 - fading).tolist(), strict=True)), None, note)


def _before_the_cases(field: VectorField) -> Floats:
    """The start, with the infected put back among the rest of their population."""
    state, labels = field.start.copy(), field.populations
    state[field.infected] = 0
    left = np.bincount(labels, state)[labels]
    return state * np.bincount(labels, field.start)[labels] / np.where(left > 0, left, 1)


class _Lives:
    """What can happen to one case of each kind: the slopes of the rates, which are the entries of F and V."""

    def __init__(self, field: VectorField, state: Floats, kinds: list[str], reactions: list[Reaction]) -> None:
        model, self.kinds = field.model, {name: i for i, name in enumerate(kinds)}
        rates, position = field.flows(state), {flow: i for i, flow in enumerate(model.flows)}
        slopes = field.jacobian(state, sparse.eye_array(len(rates), format="csr"))[:, field.positions(kinds)]
        self.durations, self.onward = np.full(len(kinds), math.inf), np.full(len(kinds), len(kinds))
        self.events: list[tuple[int, float, bool, dict[int, int], bool]] = []
        for reaction in reactions:
            flow = reaction.flows[0]
            changes = {self.kinds[x]: n for x, n in net_changes(reaction.flows).items() if n and x in self.kinds}
            if reaction.stay and flow.source in self.kinds:
                self.durations[self.kinds[flow.source]] = evaluate(reaction.stay.duration, model.values)
                self.onward[self.kinds[flow.source]] = self.kinds.get(flow.target or "", len(kinds))
            elif changes and not reaction.stay:
                if rates[position[flow]] != 0:
                    raise _Undetermined(f"the flow `{flow}` does not stop when nobody is infected")
                self._add(reaction, changes, slopes[position[flow]] / flow.multiple)

    def _add(self, reaction: Reaction, changes: dict[int, int], slopes: Floats) -> None:
        for kind in np.flatnonzero(slopes).tolist():
            ends = changes.get(kind, 0) < 0
            made = {other: n + (ends and other == kind) for other, n in changes.items()}
            if not 0 < slopes[kind] < math.inf or min(made.values()) < 0:
                raise _Undetermined(f"in the flow `{reaction.flows[0]}` a few cases do not act each alone")
            self.events.append((kind, slopes[kind], ends, made, bool(reaction.infections)))

    def fading(self) -> Floats:
        """For each kind, the chance that the line of one case dies out: the least fixed point, by Newton's method."""
        count, matters = len(self.kinds), self._infectious()
        q, free = np.where(matters, 0.0, 1.0), np.flatnonzero(matters)
        if not len(free):
            return q
        step = self._one_life()
        for _ in range(100):
            blocks = np.array_split(np.eye(count)[free], -(-len(free) // 32))
            moved = np.concatenate([step(q + 1j * _STEP * block) for block in blocks])[:, free]
            change = np.linalg.lstsq(np.eye(len(free)) - moved.imag.T / _STEP, moved[0].real - q[free])[0]
            q[free] = np.clip(q[free] + change, 0, 1)
            if abs(change).max() < 1e-9:
                break
        return np.where(q > 1 - 1e-7, 1.0, q)

    def _infectious(self) -> Any:
        """The kinds that can lead to a new infection."""
        found = {kind for kind, *_, infects in self.events if infects}
        links = [(kind, other) for kind, _, _, made, _ in self.events for other, n in made.items() if n]
        links += enumerate(self.onward.tolist())
        while more := {kind for kind, other in links if other in found} - found:
            found |= more
        return np.isin(np.arange(len(self.kinds)), list(found))

    def _one_life(self) -> Any:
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
