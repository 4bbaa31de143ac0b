"""The disease-free state: the one that the uninfected system goes to, from the start with the infected put back."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import lsqr

from kermack.analysis.numerics.conservation import Reduced, reduce
from kermack.analysis.numerics.matrices import is_sparse
from kermack.analysis.numerics.omega_limit import Fate, omega_limit
from kermack.analysis.numerics.steady_states import is_steady
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.next_generation import NoR0, next_generation
from kermack.analysis.r0.uninfected import DiseaseFreeProjection, disease_free_projection, is_open
from kermack.arrays import Floats, Indices, Mask

NOT_STEADY = (
    "Without the disease the population has no steady state, so its starting size is used: "
    "the threshold holds at that size only."
)
UNSETTLED = (
    "without the disease the population was not found to settle at a stable steady state, as when it cycles, "
    "and R0 at a state that it does not stay in would not be the threshold"
)
_CIRCLING = (
    "Without the disease the population oscillates for long. R0 is for the stable steady state that it goes round, "
    "and holds once it has settled there."
)


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    """The disease-free state, with a `note` on what it assumes, or the `reason` why R0 cannot be taken there.

    Where it is not steady and there is no reason, it has the population that grows or shrinks at its starting size.
    """

    state: Floats
    is_steady: bool
    projection: DiseaseFreeProjection
    reason: str = ""
    note: str = ""


def disease_free(field: VectorField, projection: DiseaseFreeProjection | None = None) -> DiseaseFree:
    """The disease-free state of `field`.

    Pass the projection of nearby values as `projection` to save finding it again.
    """
    projection = projection or disease_free_projection(field)
    start = projection.applied(field)
    undefined = (field.model.flows[i] for i in np.flatnonzero(~np.isfinite(field.flows(start))))
    if flow := next((flow for flow in undefined if flow.source or flow.target), None):
        return DiseaseFree(start, False, projection, f"the rate of `{flow}` is not a number when nobody is infected")
    state, fate, is_dying = _limit(projection.system(field, start), projection)
    if not np.isfinite(field.rates(state)[field.infected]).all():  # as where one-way travel empties a region
        state = start
    if (
        state[is_dying].any()
        and (state * ~is_dying)[projection.susceptible].any()
        and _can_spread(field, state * ~is_dying)
    ):
        state = state * ~is_dying
    moving = np.setdiff1d(field.moving, projection.emptied)
    rest = replace(projection.rest, field=field.sparse_if_large(), base=state, moving=moving)
    is_at_rest = fate is not Fate.WANDERS and bool(not len(rest.moving) or is_steady(rest, state))
    state = with_sinks(field, state, start) if is_at_rest else state
    if reason := _spontaneous_cases(field, state):
        return DiseaseFree(state, False, projection, reason)
    # The susceptible may have gone by being infected.
    if (state < 1e-9 * start)[projection.susceptible].any() and (reason := _spontaneous_cases(field, start)):
        return DiseaseFree(start, False, projection, reason)
    if fate in (Fate.REPELLED, Fate.WANDERS):
        return DiseaseFree(state, is_at_rest, projection, UNSETTLED)
    notes = [NOT_STEADY] * (not is_at_rest) + [_CIRCLING] * (fate is Fate.CIRCLES)
    note = " ".join(filter(None, (*notes, dying_note(field, projection, is_dying, is_at_rest))))
    return DiseaseFree(state, is_at_rest, projection, note=note)


def dying_note(field: VectorField, projection: DiseaseFreeProjection, is_dying: Mask, is_left_out: bool = True) -> str:
    """The sentence on the susceptible who die out without the disease; empty if none do."""
    if not (dying := field.model.shown_for(field.names[i] for i in projection.susceptible if is_dying[i])):
        return ""
    names, verb = ", ".join(f"`{name}`" for name in dying[:6]), "dies" if len(dying) == 1 else "die"
    return f"From this start {names} {verb} out even without the disease{', so R0 is for what is left' * is_left_out}."


def disease_free_stack(field: VectorField, count: int, projection: DiseaseFreeProjection) -> tuple[Floats, Mask]:
    """The disease-free states for `count` sets of values, and which of them are plain; the others need `disease_free`.

    A plain state is NaN where the population does not settle. `projection` is that of generic values like these.
    """
    start = np.broadcast_to(projection.applied(field), (count, len(field.names))).copy()
    system = projection.system(field, start)
    generic = start.copy()
    generic[:, system.moving] = projection.rest.field.samples(1)[0, system.moving]
    rates, totals = system.field.rates(generic), system.totals.T
    is_plain = (abs(rates @ totals) <= 1e-12 * system.field.turnover(generic) @ abs(totals)).all(1)
    is_plain &= np.isfinite(at_start := field.rates(start)).all(1) & ~at_start[:, field.infected].any(1)
    rows = np.flatnonzero(is_plain)
    x, fates = start.copy(), np.zeros(count, int)
    if len(rows):
        first, same = _distinct(system, projection, rows)
        x[rows], fates[rows] = (each[same] for each in omega_limit(system.select(rows[first]), projection.is_affine))
    is_plain &= ~np.isin(fates, (Fate.ESCAPES, Fate.DRAINS))
    for part in projection.held:
        is_plain &= x[:, np.intersect1d(part, projection.susceptible)].any(1)
        if not np.isin(projection.susceptible, part).all():  # the others may keep the disease going as it dwindles
            is_plain &= field.rates(x)[:, part].sum(1) >= 0
    x[np.isin(fates, (Fate.REPELLED, Fate.WANDERS))] = np.nan
    return x, is_plain


def _distinct(system: Reduced, projection: DiseaseFreeProjection, rows: Indices) -> tuple[Indices, Indices]:
    """One of `rows` for each different uninfected system, and which of those each row has. Most sweeps have one."""
    field, emptied = system.field, {system.field.names[i] for i in projection.emptied}
    flows = (
        i for i, f in enumerate(field.model.flows) if (f.source or f.target) and not {f.source, f.target} & emptied
    )
    read = [field.values[name] for name in sorted(field.reads(flows) & field.values.keys())]
    keys = np.column_stack([system.base, *(values for values in read if np.size(values) > 1)])[rows]
    keys = np.ascontiguousarray(keys[:, (keys != keys[0]).any(0)])
    if not keys.size:
        return np.zeros(1, np.intp), np.zeros(len(rows), np.intp)
    keys = keys.view(f"V{keys.itemsize * keys.shape[1]}" if keys.shape[1] > 1 else float)[:, 0]
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _limit(system: Reduced, projection: DiseaseFreeProjection) -> tuple[Floats, Fate, Mask]:
    """Where the uninfected system goes, and which compartments belong to a population that dies out.

    A population that has no limit at which the rates can be taken stays at its starting size, while the others move on.
    """
    field, start, labels = system.field, system.base, system.field.populations
    is_dying = np.zeros(len(start), bool)

    def sizes(x: Floats) -> Floats:
        return np.bincount(labels[system.moving], x[system.moving], len(labels))[labels].astype(float)

    while True:
        (x,), (fate,) = omega_limit(replace(system, base=system.base[None]), projection.is_affine)
        if fate not in (Fate.ESCAPES, Fate.DRAINS):
            break
        if fate == Fate.DRAINS:
            is_kept = np.isin(labels, labels[((x < 0) & field.is_count) | ((x == 0) & ~np.isfinite(field.rates(x)))])
            is_dying |= is_kept & (sizes(x) <= 0) & is_open(field, start)
            x = start
        else:
            is_kept = sizes(abs(x)) > 1e-6 * sizes(abs(x)).max()
        part = system.moving[is_kept[system.moving]]
        base = system.base.copy()
        base[part] = _at_starting_size(x, start, part, projection.susceptible)
        system = reduce(field, base, np.setdiff1d(system.moving, part))
    for part in projection.held:
        x[part] = _at_starting_size(x, start, part, projection.susceptible)
        undiluted = VectorField.rates(field, x)
        is_dying[part] = undiluted[part].sum() < -1e-11 * field.turnover(x)[part].sum()
    if (is_gone := (sizes(x) == 0) & (sizes(start) > 0)).any():
        is_dying |= is_gone & is_open(field, start)
    return x, Fate(fate), is_dying


def _can_spread(field: VectorField, state: Floats) -> bool:
    """Whether cases cause cases in `state`, so that a host that dwindles need not be kept at its starting size."""
    try:
        return bool(np.isfinite(field.rates(state)).all() and next_generation(field, state).spectral_radius > 1e-9)
    except NoR0:
        return False


def _at_starting_size(x: Floats, start: Floats, part: Indices, susceptible: Indices) -> Floats:
    """The compartments `part` in the proportions of `x`, or as they start if those leave nobody susceptible."""
    pool = np.intersect1d(part, susceptible)
    return x[part] * (start[part].sum() / x[part].sum()) if x[pool].sum() > 1e-9 * x[part].sum() else start[part]


def with_sinks(field: VectorField, x: Floats, start: Floats) -> Floats:
    """`x` with its sinks holding whatever the conserved totals leave over since `start`."""
    sinks, x = field.sinks, x.copy()
    x[sinks] = start[sinks]
    if not len(sinks) or (x == start).all():
        return x
    totals = reduce(field.sparse_if_large(), moving=np.arange(len(x)), is_thorough=False).totals
    # Where several sinks could hold it, each takes in proportion to its inflow on the way.
    pull = np.sqrt(abs(np.nan_to_num(field.rates((x + start) / 2)[sinks], posinf=0)))
    pull = pull if pull.any() else np.ones(len(sinks))
    if is_sparse(totals):
        x[sinks] += pull * lsqr(totals[:, sinks] * pull, totals @ (start - x), atol=1e-15, btol=1e-15, conlim=0)[0]
    elif len(totals):
        x[sinks] += pull * np.linalg.lstsq(totals[:, sinks] * pull, totals @ (start - x))[0]
    return np.where(abs(x) < 1e-15 * field.scale, 0.0, x)


def _spontaneous_cases(field: VectorField, state: Floats) -> str:
    """Why the infected do not stay at 0 in `state`; empty if they do."""
    if not field.rates(state)[field.infected].any():
        return ""
    rates, infected = field.flows(state), set(field.model.infected)
    flow = next(f for f, rate in zip(field.model.flows, rates, strict=True) if rate and {f.source, f.target} & infected)
    if flow.target not in infected:
        return f"`{flow}` goes on when `{flow.source}` is empty, so there is no disease-free state"
    return f"`{flow}` makes cases when there are none, so there is no disease-free state"
