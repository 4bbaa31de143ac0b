"""The disease-free state: the infected empty, with whatever only infection fills, and the rest at its steady state."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from kermack.analysis.numerics.conservation import Reduced, reduce
from kermack.analysis.numerics.steady_states import is_stable, is_steady, newton_step, pseudo_transient, steady_states
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices, Mask
from kermack.expressions.dependencies import dependents
from kermack.model import start_name

NOT_STEADY = (
    "Without the disease the population has no steady state, so its starting size is used: "
    "the threshold holds at that size only."
)


@dataclass(frozen=True, eq=False)
class DiseaseFreeProjection:
    """The map from a start to that start without the disease. It serves for all generic values of the parameters."""

    emptied: Indices
    susceptible: Indices
    return_to: Mapping[str, tuple[str, ...]]  # those who start in an emptied compartment go back to these
    rest: Reduced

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


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    """The disease-free state. Where `reason` says why there is none, `state` is only the start without its infected."""

    state: Floats
    is_steady: bool
    projection: DiseaseFreeProjection
    reason: str = ""

    @property
    def note(self) -> str:
        return "" if self.is_steady or self.reason else NOT_STEADY


def disease_free(field: VectorField, projection: DiseaseFreeProjection | None = None) -> DiseaseFree:
    """The disease-free state of `field`.

    Pass the projection of nearby values as `projection` to save finding it again.
    """
    projection = projection or disease_free_projection(field)
    start = projection.applied(field)
    rest = replace(projection.rest, field=field, base=start)
    undefined = (field.model.flows[i] for i in np.flatnonzero(~np.isfinite(field.flows(start))))
    if flow := next((flow for flow in undefined if flow.source or flow.target), None):
        return DiseaseFree(start, False, projection, f"the rate of `{flow}` is not a number when nobody is infected")
    steady = _steady_state(rest, projection)
    state = _at_starting_size(rest, projection) if steady is None else with_sinks(field, steady, start)
    reason = _spontaneous_cases(field, state)
    if not reason and (state < 1e-9 * start)[projection.susceptible].any():  # they may have gone by being infected
        reason = _spontaneous_cases(field, start)
        state = start if reason else state
    return DiseaseFree(state, steady is not None and not reason, projection, reason)


def disease_free_stack(field: VectorField, count: int, typical: DiseaseFree) -> tuple[Floats, Mask]:
    """The disease-free states for `count` sets of values, by Newton's method on all at once, and which were found.

    `typical` is the answer for values like these. A set that is not found needs `disease_free`.
    """
    projection = typical.projection
    x = base = np.broadcast_to(projection.applied(field), (count, len(field.names))).copy()
    rest = replace(projection.rest, field=field, base=base)
    if not len(rest.free) or (is_found := is_steady(rest, x)).all():
        return x, np.ones(count, bool)
    if not typical.is_steady:  # the start will do if it only grows or shrinks, and keeps its proportions
        rates, people = field.rates(x)[:, rest.moving], x[:, rest.moving]
        linear = (field.jacobian(x) @ x[..., None])[:, rest.moving, 0]
        even = people * (rates.sum(1) / people.sum(1))[:, None]
        is_alike = ((people > 0) == (typical.state[rest.moving] > 0)).all(1)
        return x, is_alike & np.isclose([linear, even], rates, rtol=1e-9, atol=0).all((0, 2))
    for step in range(12):
        if step == 1:  # the equations are not linear, and the typical state is the better guess
            x[np.ix_(~is_found, rest.moving)] = typical.state[rest.moving]
        x = np.where(is_found[:, None], x, newton_step(rest, x, field.jacobian(x)))
        if (is_found := is_steady(rest, x)).all():
            break
    is_found &= (x > 1e-9 * base)[:, projection.susceptible].all(1)
    return x, is_found & is_stable(rest, x) if step else is_found


def with_sinks(field: VectorField, x: Floats, start: Floats) -> Floats:
    """`x` with its sinks holding whatever the conserved totals leave over since `start`."""
    sinks, x = field.sinks, x.copy()
    x[sinks] = start[sinks]
    if not len(sinks) or (x == start).all():
        return x
    totals = reduce(field, moving=np.arange(len(x))).totals
    # Where several sinks could hold it, each takes in proportion to its inflow on the way.
    pull = np.sqrt(abs(np.nan_to_num(field.rates((x + start) / 2)[sinks], posinf=0)))
    pull = pull if pull.any() else np.ones(len(sinks))
    if len(totals):
        x[sinks] += pull * np.linalg.lstsq(totals[:, sinks] * pull, totals @ (start - x))[0]
    return np.where(abs(x) < 1e-15 * field.scale, 0.0, x)


def _steady_state(rest: Reduced, projection: DiseaseFreeProjection) -> Floats | None:
    """The steady state of the uninfected that is nearest to the start, and in which the susceptible survive."""
    if not len(rest.free) or is_steady(rest, rest.base):
        return rest.base
    with np.errstate(all="ignore"):  # where the equations are linear, a single step solves them
        jacobian = rest.field.jacobian(rest.base)
        landed = newton_step(rest, rest.base, jacobian, keep=0.0)
        is_solved = is_steady(rest, landed, jacobian) and not _would_return(rest, landed)
    steady = landed if is_solved else pseudo_transient(rest, rest.base)
    found = [steady] if steady is not None else steady_states(rest)  # such as the middle of a cycle
    found = [
        x for x in found if not _dies_out(rest, x, projection) and (x is steady or x[projection.susceptible].all())
    ]
    return min(found, key=lambda x: abs(x - rest.base).sum(), default=None)


def _would_return(rest: Reduced, steady: Floats) -> bool:
    """Whether a compartment that is present at the start is empty in `steady`, though a few in it would multiply."""
    gone = np.flatnonzero((rest.base > 0) & (steady == 0))
    return bool(len(gone) and (rest.field.jacobian(steady)[gone, gone] > 0).any())


def _dies_out(rest: Reduced, steady: Floats, projection: DiseaseFreeProjection) -> bool:
    """Whether a susceptible population is steady only by being gone, and not just by moving into a sink."""
    field, labels = rest.field, rest.field.populations
    before, after = (np.bincount(labels[rest.moving], x[rest.moving], len(labels)) for x in (rest.base, steady))
    gone = np.intersect1d(np.flatnonzero(after < 1e-9 * before), labels[projection.susceptible])
    lost = np.bincount(labels, field.rates(rest.base))[gone]
    return bool((abs(lost) > 1e-11 * np.bincount(labels, field.turnover(rest.base))[gone]).any())


def _at_starting_size(rest: Reduced, projection: DiseaseFreeProjection) -> Floats:
    """The stand-in for a disease-free state where the population has no steady state.

    Parts that can settle do. One that grows or shrinks for ever keeps its size, in the proportions that it tends to.
    """
    field, x = rest.field, rest.base.copy()
    jacobian, rates = np.nan_to_num(field.jacobian(x)), field.rates(x)
    count, labels = connected_components(jacobian[np.ix_(rest.moving, rest.moving)] != 0, directed=False)
    for part in (rest.moving[labels == label] for label in range(count)):
        block = jacobian[np.ix_(part, part)]
        if np.allclose(block @ x[part], rates[part], rtol=1e-9, atol=0) and rates[part].sum():
            growths, shapes = np.linalg.eig(block)
            shape = abs(shapes[:, growths.real.argmax()])
            is_alone = (growths.real > growths.real.max() - 1e-9 * abs(growths).max()).sum() == 1
            if is_alone and shape[np.isin(part, projection.susceptible)].sum() > 1e-9:
                x[part] = shape / shape.sum() * x[part].sum()
        elif count > 1 and (steady := _steady_state(reduce(field, rest.base, part), projection)) is not None:
            x[part] = steady[part]
    return x


def _spontaneous_cases(field: VectorField, state: Floats) -> str:
    """Why the infected do not stay at 0 in `state`; empty if they do."""
    if not field.rates(state)[field.infected].any():
        return ""
    rates, infected = field.flows(state), set(field.model.infected)
    flow = next(f for f, rate in zip(field.model.flows, rates, strict=True) if rate and {f.source, f.target} & infected)
    if flow.target not in infected:
        return f"`{flow}` goes on when `{flow.source}` is empty, so there is no disease-free state"
    return f"`{flow}` makes cases when there are none, so there is no disease-free state"


def disease_free_projection(field: VectorField) -> DiseaseFreeProjection:
    """Find which compartments are empty without the disease, and where those who start in them go back to."""
    susceptible = _susceptible(field)
    emptied = _only_infection_fills(field, susceptible)
    return_to = _return_to(field, emptied)
    positions = np.sort(field.positions(emptied))
    base = np.where(np.isin(np.arange(len(field.names)), positions), 0.0, field.start)
    moving = np.setdiff1d(field.moving, positions)
    return DiseaseFreeProjection(positions, field.positions(susceptible), return_to, reduce(field, base, moving))


def _susceptible(field: VectorField) -> list[str]:
    """The compartments that can be infected and are present at the start; failing any, the first that could be."""
    model, pools = field.model, defaultdict[str | None, list[str]](list)
    for i, flow in ((i, model.flows[i]) for i in model.new_infections):
        named = [flow.source] if flow.source else _raising(field, i)
        pools[flow.target] += [name for name in named if name not in model.infected]
    present = ([name for name in pool if field.start[field.index[name]]] or pool[:1] for pool in pools.values())
    return list(dict.fromkeys(name for pool in present for name in pool))


def _raising(field: VectorField, flow: int) -> list[str]:
    """The compartments in a flow's rate that increase it: not the R of `beta*(N - I - R)*I`."""
    states, names = field.samples(8), sorted(field.model.flows[flow].rate.names & field.index.keys())
    raised = {name: states * np.where(np.array(field.names) == name, 1.01, 1) for name in names}
    return [name for name in names if (field.flows(raised[name]) > field.flows(states))[:, flow].any()]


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
        filled = filled or {name for name in uninfected if _grows_uninfected(field, name, emptied)}
        if not filled:
            return emptied
        emptied -= filled


def _grows_uninfected(field: VectorField, name: str, emptied: set[str]) -> bool:
    """Whether `name` is present at the start and grows in the absence of infection, as a predator does."""
    inflows = [i for i, flow in enumerate(field.model.flows) if flow.target == name and name in flow.rate.names]
    if not inflows or not field.start[field.index[name]]:
        return False
    state, is_own = field.samples(1)[0], np.array(field.names) == name
    among_healthy, alone = field.flows(state * [is_own | ~np.isin(field.names, list(emptied)), is_own])[:, inflows]
    return bool(((among_healthy > 0) & (alone == 0)).any())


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
