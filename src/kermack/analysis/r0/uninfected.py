"""The uninfected system: what is empty without the disease, where those in it go back to, and what is left to move."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kermack.analysis.numerics.conservation import Reduced, is_singular, reduce
from kermack.analysis.numerics.matrices import MOST_DENSE, block, entries
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices, Mask
from kermack.errors import ComputationError
from kermack.expressions.dependencies import dependents
from kermack.graphs import strong_components
from kermack.model import start_name


@dataclass(frozen=True, eq=False)
class DiseaseFreeProjection:
    """The map from a start to that start without the disease. It serves for all generic values of the parameters."""

    emptied: Indices
    susceptible: Indices
    return_to: Mapping[str, tuple[str, ...]]  # those who start in an emptied compartment go back to these
    rest: Reduced  # the uninfected system, in which the `held` keep their size
    held: tuple[Indices, ...]  # the parts that grow or shrink at a rate that does not depend on their size
    is_affine: bool

    def system(self, field: VectorField, start: Floats) -> Reduced:
        """The uninfected system at the values of `field`, through a projected start or a stack of them."""
        field = field.sparse_if_large()
        return replace(self.rest, field=Diluted(field, self.held) if self.held else field, base=start)

    def applied(self, field: VectorField) -> Floats:
        """The start as if nobody had been infected.

        Several compartments share the cases by their own starting sizes.
        """
        x = field.start.copy()
        for name, origins in self.return_to.items():
            if (cases := field.start[..., [field.index[name]]]).any():
                sizes = field.start[..., field.positions(origins)]
                sizes = np.where(sizes.any(-1, keepdims=True), sizes, 1.0)
                x[..., field.positions(origins)] += cases * (sizes / sizes.sum(-1, keepdims=True))
        x[..., self.emptied] = 0
        return x


class Diluted(VectorField):
    """A field in which each of `parts` keeps its size, because every member loses its share of the part's growth.

    Where the rates of a part are homogeneous of degree 1, its proportions move as they do without that.
    """

    def __init__(self, field: VectorField, parts: Iterable[Indices]) -> None:
        vars(self).update(vars(field))
        self._parts = tuple(parts)
        labels = np.repeat(np.arange(len(self._parts)), [len(part) for part in self._parts])
        where = labels, np.concatenate(self._parts)
        self._members = sparse.csr_array((np.ones(len(labels)), where), (len(self._parts), len(self.names)))

    def _per_head(self, amounts: Floats, x: Floats) -> Floats:
        """For each compartment, the sum of `amounts` over its part against that of `x`."""
        sizes = self._members @ x.T
        return (self._members.T @ (self._members @ amounts.T / np.where(sizes != 0, sizes, np.inf))).T

    def _growth(self, x: Floats) -> Floats:
        return self._per_head(super().rates(x), x)

    def rates(self, x: Floats) -> Floats:
        return super().rates(x) - self._growth(x) * x

    def turnover(self, x: Floats) -> Floats:
        return super().turnover(x) + abs(self._growth(x) * x)

    def jacobian(self, x: Floats, mixing: Any = None, hold_divisors: bool = False) -> Any:
        jacobian, growth = super().jacobian(x, mixing, hold_divisors), self._growth(x)
        if self.is_sparse:
            return jacobian - sparse.diags_array(growth.ravel()) if mixing is None else jacobian
        for part in self._parts if mixing is None else ():
            jacobian[..., part, part] -= growth[..., part]
            size = x[..., part].sum(-1, keepdims=True)
            shares = x[..., part] / np.where(size != 0, size, np.inf)
            jacobian[..., part, :] -= shares[..., None] * jacobian[..., part, :].sum(-2, keepdims=True)
        return jacobian

    def low_rank_part(self, x: Floats) -> tuple[Any, Any]:
        sizes = self._members @ x
        shares = sparse.diags_array(1 / np.where(sizes != 0, sizes, np.inf)) @ self._members @ sparse.diags_array(x)
        return -shares.T.tocsr(), self._members @ self.jacobian(x)


def disease_free_projection(field: VectorField) -> DiseaseFreeProjection:
    """Find which compartments are empty without the disease, and where those who start in them go back to."""
    susceptible = _susceptible(field)
    emptied = _only_infection_fills(field, susceptible)
    return_to = _return_to(field, emptied)
    positions = np.sort(field.positions(emptied))
    base = np.where(np.isin(np.arange(len(field.names)), positions), 0.0, field.start)
    moving, pool = np.setdiff1d(field.moving, positions), field.positions(susceptible)
    rest = reduce(field := field.sparse_if_large(), base, moving)
    held, is_affine = _structure(rest, pool) if len(rest.free) else ((), True)
    if held:
        is_running = field.flows(np.where(field.is_infected, 0.0, field.samples(1)[0])) != 0
        still = [position for part in held if _is_cohort(field, part, is_running) for position in part]
        rest = reduce(Diluted(field, held), base, np.setdiff1d(moving, still))
    is_unsearched = field.is_sparse and len(rest.moving) > MOST_DENSE
    if is_unsearched and is_singular(rest, rest.state(field.samples(1)[:, rest.free]))[0]:
        cause = f"the uninfected may conserve more than heads, which is found for at most {MOST_DENSE:,} compartments"
        raise ComputationError(cause)
    return DiseaseFreeProjection(positions, pool, return_to, rest, held, is_affine and not held)


def _structure(rest: Reduced, susceptible: Indices) -> tuple[tuple[Indices, ...], bool]:
    """The parts of the uninfected system that have susceptible members and no size of their own, and if it is affine.

    A capacity may lie anywhere, so both are judged from states far smaller and far larger than any population.
    """
    field, moving, factors = rest.field, rest.moving, 2.0 ** np.arange(-100, 101, 10)[:, None]
    states = np.tile(rest.base, (len(factors) + 2, 1))
    samples = (field.samples(2) * field.scale.max() / field.scale)[:, moving]
    states[:, moving] = np.vstack([samples, samples[0] * factors])
    with np.errstate(all="ignore"):
        first, *others = (block(field.jacobian(state), moving, moving) for state in states[[0, 1, 2, -1]])
        rates, rounding = field.rates(states)[:, moving], 1e-13 * field.turnover(states)[:, moving]
        linear = rates[2] + (states - states[2])[:, moving] @ first.T
        is_affine = all((entries(abs(other - first) - 1e-13 * abs(first)) <= 0).all() for other in others)
        is_affine = is_affine and bool((abs(rates - linear) <= rounding).all())
        is_homogeneous = (abs(rates[2:] - factors * rates[0]) <= rounding[2:]).all(0)
    _, firsts, own = np.unique(field.populations[moving], return_index=True, return_inverse=True)
    links = np.hstack([*((each != 0).nonzero() for each in (first, *others)), (np.arange(len(moving)), firsts[own])])
    labels = connected_components(sparse.csr_array((np.ones(links.shape[1]), links), first.shape), directed=False)[1]
    is_candidate = np.isin(np.arange(len(field.names)), susceptible) & is_open(field, states[0])
    is_sized = ~is_homogeneous | (abs(rest.totals).sum(0)[moving] > 0)
    return tuple(
        moving[labels == label] for label in np.setdiff1d(labels[is_candidate[moving]], labels[is_sized])
    ), is_affine


def _is_cohort(field: VectorField, part: Indices, is_running: Mask) -> bool:
    """Whether a part has no births, and its members only move on, as by ageing. It is then taken as it starts."""
    onward = defaultdict(list)
    for source, target in field.ends[is_running & np.isin(field.ends[:, 1], part)].tolist():
        onward[source].append(target)
    return -1 not in onward and all(len(each) == 1 for each in strong_components(part.tolist(), onward))


def is_open(field: VectorField, x: Floats) -> Mask:
    """For each compartment, whether anyone enters or leaves its population in the state `x`."""
    ends = field.ends[(field.flows(x) != 0) & ((field.ends < 0).sum(1) == 1)].max(1)
    return np.isin(field.populations, field.populations[ends])


def _susceptible(field: VectorField) -> list[str]:
    """The compartments that can be infected and are present at the start; failing any, the first that could be."""
    model, pools, infected = field.model, defaultdict[str | None, list[str]](list), set(field.model.infected)
    raising = _raising(field, [i for i in model.new_infections if not model.flows[i].source])
    for i, flow in ((i, model.flows[i]) for i in model.new_infections):
        named = [flow.source] if flow.source else raising[i]
        pools[flow.target] += [name for name in named if name not in infected]
    covered = set(field.populations[field.positions(name for pool in pools.values() for name in pool)].tolist())
    for flow in model.flows:  # a `new:` line may name the infections of one host only
        if flow.source and flow.target in infected and flow.source not in infected:
            pools[flow.target] += [flow.source] * (field.populations[field.index[flow.source]] not in covered)
    present = ([name for name in pool if field.start[field.index[name]]] or pool[:1] for pool in pools.values())
    return list(dict.fromkeys(name for pool in present for name in pool))


def _raising(field: VectorField, flows: list[int]) -> dict[int, list[str]]:
    """For each of `flows`, the compartments in its rate that increase it: not the R of `beta*(N - I - R)*I`."""
    if not flows:
        return {}
    picked, field = sparse.eye_array(len(field.model.flows), format="csr")[flows], field.sparse_if_large()
    rising = np.hstack([(field.jacobian(state, picked) > 0).nonzero() for state in field.samples(8)])
    pairs = {(flows[row], field.names[column]) for row, column in rising.T.tolist()}
    return {i: [name for name in sorted(field.model.flows[i].rate.names) if (i, name) in pairs] for i in flows}


def _only_infection_fills(field: VectorField, susceptible: list[str]) -> set[str]:
    """The infected, and those compartments downstream of them that stay empty once emptied."""
    model, kept = field.model, set(susceptible)
    emptied, inflows = set(model.infected), [i for i in field.live_flows if model.flows[i].target]
    while True:
        tainted = emptied | dependents(model.definitions, emptied).keys()
        reached = {model.flows[i].target or "" for i in inflows if not tainted.isdisjoint(model.flows[i].rate.names)}
        if reached - kept <= emptied:
            break
        emptied |= reached - kept
    states = field.samples(8)
    while True:
        is_running = (field.flows(states * ~np.isin(field.names, list(emptied))) != 0).any(0)
        uninfected = emptied - set(model.infected)
        filled = uninfected & {model.flows[i].target for i in inflows if is_running[i]}
        if not filled and field.start[field.positions(uninfected)].any():
            filled = _self_renewing(field, states, uninfected)
        if not filled:
            return emptied
        emptied -= filled


def _self_renewing(field: VectorField, states: Floats, names: set[str]) -> set[str]:
    """Those of `names` into which they themselves recruit while nobody is infected, as predators and competitors do."""
    model = field.model
    running = (model.flows[i] for i in np.flatnonzero(field.flows(states * ~field.is_infected).any(0)))
    return names & {flow.target for flow in running if flow.source not in names}


def _return_to(field: VectorField, emptied: set[str]) -> dict[str, tuple[str, ...]]:
    """For each emptied compartment, those to which its starting members go back.

    They are the nearest upstream; of several, those whose start was lowered to make room for the cases. Those who were
    born where they are, as with a mother's antibodies, have none upstream and go downstream.
    """
    model, sources, targets = field.model, defaultdict(list), defaultdict(list)
    for position, flow in enumerate(model.flows):
        if flow.source and flow.target:
            sources[flow.target].append((position in model.ageing, flow.source))
            targets[flow.source].append((position in model.ageing, flow.target))
    return_to = {}
    for name in (name for name in field.names if name in emptied):
        if not model.starts[name].value.names and not field.start[field.index[name]]:
            continue
        found = _nearest(name, sources, emptied) or _nearest(name, targets, emptied)
        if len(found) > 1:
            own = model.ancestors([start_name(name)])
            scores = {x: (field.values[start_name(x)] > 0, len(own & model.ancestors([start_name(x)]))) for x in found}
            found = [x for x in found if scores[x] == max(scores.values())]
        if found:
            return_to[name] = tuple(found)
    return return_to


def _nearest(name: str, sources: Mapping[str, Iterable[tuple[bool, str]]], emptied: set[str]) -> list[str]:
    """The compartments nearest to `name` along `sources` that are not emptied, at the same age if possible."""
    for may_age in (False, True):
        seen, front = {name}, [name]
        while front:
            steps = (source for end in front for ages, source in sources[end] if may_age or not ages)
            front = [source for source in dict.fromkeys(steps) if source not in seen]
            if found := [source for source in front if source not in emptied]:
                return found
            seen.update(front)
    return []
