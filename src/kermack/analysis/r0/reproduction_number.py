"""R0 and what follows from it, as numbers."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kermack.analysis.numerics.delay_linearisation import growth_rate
from kermack.analysis.numerics.periodicity import period_of, time_averaged
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.delayed_feedback import is_unsettled_by_delay
from kermack.analysis.r0.disease_free import UNSETTLED, DiseaseFree, disease_free, disease_free_stack
from kermack.analysis.r0.effective import effective_r
from kermack.analysis.r0.mass_action import missing_denominator
from kermack.analysis.r0.next_generation import (
    NextGenerationMatrix,
    NoR0,
    linearised_infection,
    next_generation,
    stacked_spectral_radius,
)
from kermack.analysis.r0.type_reproduction import with_host_thresholds
from kermack.analysis.r0.uninfected import DiseaseFreeProjection, disease_free_projection
from kermack.analysis.results.r0 import R0, R0Obstacle
from kermack.arrays import Floats, Indices
from kermack.errors import ComputationError, KermackError
from kermack.expressions import has_delay, number
from kermack.model import Model, Parameter, roles, start_name, with_values_of
from kermack.model.transforms.without_delays import without_delays

_MOST_AT_ONCE = 2_000_000  # entries of Jacobians
_NO_LOOP = "no compartment passes an infection on; name the infected with a line such as `infected: E, I`"
_NO_NEW = "no flow makes new infections; name one with a line such as `new: infections`"


@dataclass(frozen=True, eq=False)
class DfeLinearisation:
    """The linearisation at the disease-free equilibrium, from which both the numbers and the algebra start."""

    field: VectorField
    free: DiseaseFree
    next_generation: NextGenerationMatrix | None  # None without infected, or without a disease-free state
    r0: R0  # only the value at the field's constant rates, or why there is none

    @property
    def value(self) -> float | None:
        return self.r0.value


def linearise_at_dfe(field: VectorField, projection: DiseaseFreeProjection | None = None) -> DfeLinearisation:
    """Find the disease-free state, the next-generation matrix there, and its spectral radius."""
    model, free, ngm = field.model, disease_free(field, projection), None
    field = field.sized_as(free.state)  # the start may be far from the size at which the population lives
    try:
        if free.reason:
            cure = f"; {_other_infected(model)}" if field.rates(free.state)[field.infected].any() else ""
            raise NoR0(R0Obstacle.NO_DISEASE_FREE_STATE, free.reason + cure)
        if not model.infected:
            raise NoR0(R0Obstacle.NO_INFECTION_LOOP, _NO_LOOP)
        ngm = next_generation(field, free.state)
        if not model.new_infections:
            raise NoR0(R0Obstacle.NO_INFECTION_LOOP, _NO_NEW)
        if ngm.feeders:
            everyone = ", ".join(model.shown_for((*ngm.feeders, *model.infected))[:12])
            cause = f"`{ngm.feeders[0]}` gives rise to cases but is not counted as infected"
            raise NoR0(R0Obstacle.NO_INFECTION_LOOP, f"{cause}; try the line `infected: {everyone}`")
        r0 = R0(ngm.spectral_radius)
    except NoR0 as none:
        r0 = R0(None, obstacle=none.args[0], reason=none.args[1])
    return DfeLinearisation(field, free, ngm, r0)


def r0_number(model: Model, by_host: bool = True) -> R0:
    """R0 and what follows from it, without its formula and its elasticities; with `by_host`, herd immunity too."""
    try:
        return r0_result(linearise_at_dfe(VectorField(time_averaged(model))), model, by_host)
    except ComputationError as failure:
        return R0(None, failure.cause, obstacle=R0Obstacle.NOT_COMPUTABLE)


def r0_result(dfe: DfeLinearisation, model: Model, by_host: bool = True) -> R0:
    """The numerical parts of the `R0` record of `model`, from the linearisation of `time_averaged(model)`."""
    r0 = _numerical_parts(dfe, model, by_host)
    too_large = missing_denominator(dfe.field, dfe.free.state, r0.value)
    return replace(r0, note=" ".join(filter(None, (r0.note, *model.guesses, too_large))))


def _other_infected(model: Model) -> str:
    """The cure for an obstacle that may come of taking the wrong compartments as infected."""
    names = roles.infected(model)
    taken = ", ".join(f"`{name}`" for name in names[:6]) + ", ..." * (len(names) > 6)
    return f"if the infected are not just {taken}, name them with a line such as `infected: E, I`"


def _numerical_parts(dfe: DfeLinearisation, model: Model, by_host: bool) -> R0:
    field, ngm = dfe.field, dfe.next_generation
    if ngm is None or ngm.feeders:
        return dfe.r0
    if dfe.value is not None and abs(dfe.value - 1) < 1e-10 and _is_always_one(field.model):
        cause = "what was taken as infected neither grows nor fades whatever the values"
        cure = f"{_other_infected(model)}, and if they were eliminated from the equations, write theirs out"
        return R0(None, f"{cause}; {cure}", obstacle=R0Obstacle.NOT_AN_INFECTION)
    if is_unsettled_by_delay(model, {})[0]:
        return R0(None, UNSETTLED, obstacle=R0Obstacle.NO_DISEASE_FREE_STATE)
    period = period_of(model)
    (at_start,) = effective_r(VectorField(without_delays(model)) if period else field, field.start[None], ngm).tolist()
    r0 = replace(
        _over_cycle(dfe, model) if period else _at_dfe(dfe.r0, field, dfe.free),
        at_start=at_start if math.isfinite(at_start) else None,
        growth_rate=None if period else _growth_rate(ngm, dfe.free.state, model),
        period=period,
    )
    if by_host:
        r0 = with_host_thresholds(r0, model, field, dfe.free, ngm)
    if not r0.value or not dfe.value:
        return r0
    shares: dict[str, float] = {}
    for name, share in zip(field.model.infected, ngm.shares.tolist(), strict=True):
        if share > 1e-14 * r0.value and (shown := model.hidden.get(name, name)):
            shares[shown] = shares.get(shown, 0.0) + share
    cycle = ngm.cycle
    return replace(r0, cycle=cycle, shares=shares if cycle == 1 and not period else {})


def _at_dfe(r0: R0, field: VectorField, free: DiseaseFree) -> R0:
    return replace(
        r0, note=free.note or ("" if r0.value != 0 else _empty_host(field, free)), state=field.named(free.state)
    )


def _empty_host(field: VectorField, free: DiseaseFree) -> str:
    """The sentence on a host that has nobody, at the start or later; empty if there is none."""
    for host in field.model.hosts:
        members = field.positions(host.compartments)
        pools = np.intersect1d(members, free.projection.susceptible)
        if len(pools) and not field.start[members].any() and not free.state[members].any():
            name = field.names[pools[0]]
            return f"Nobody is in `{name}` to be infected: it starts empty and stays so. Give `{name}(0)` a value."
    return ""


def _over_cycle(dfe: DfeLinearisation, model: Model) -> R0:
    """The bare R0 of a periodic model, for which that at the averaged rates is the first guess."""
    from kermack.analysis.r0.floquet import over_cycle

    r0, free = dfe.r0, dfe.free
    if dfe.next_generation and not dfe.next_generation.feeders and r0.obstacle is not R0Obstacle.NO_THRESHOLD:
        try:
            value, free = over_cycle(model, free, dfe.value or 1.0)
            r0 = R0(value)
        except ComputationError as failure:
            r0 = r0 if dfe.value is None else R0(None, failure.cause, obstacle=R0Obstacle.NOT_COMPUTABLE)
            free = replace(free, note="")  # which was on the constant rates
    return _at_dfe(r0, dfe.field, free)


def _is_always_one(model: Model) -> bool:
    """Whether R0 stays 1 when all parameters are perturbed, which means that the infected were inferred wrongly."""
    if not model.parameters or any(model.flows[position].source for position in model.new_infections):
        return False
    nudged = {name: model.values[name] * (1 - 0.01 / (2 + n)) for n, name in enumerate(model.parameters)}
    return abs((linearise_at_dfe(VectorField(model, nudged)).value or 0.0) - 1) < 1e-10


def r0_values(model: Model, varied: Mapping[str, Any]) -> Floats:
    """R0 for each position in the arrays of `varied`; NaN where there is none."""
    columns = dict(zip(varied, np.broadcast_arrays(*map(np.atleast_1d, varied.values())), strict=True))
    values = np.full(max(map(len, columns.values()), default=1), np.nan)
    rows = np.flatnonzero(np.all([np.isfinite(column) for column in (np.ones(len(values)), *columns.values())], 0))
    if not len(rows) or not model.new_infections:
        return values
    means = {name: float(column[rows].mean()) for name, column in columns.items()}
    if not model.is_autonomous and period_of(_with_unchecked(model, means)):
        for i in rows:
            with suppress(KermackError):
                one = _with_unchecked(model, {name: float(column[i]) for name, column in columns.items()})
                dfe = linearise_at_dfe(VectorField(time_averaged(one)))
                values[i] = (_over_cycle(dfe, one) if period_of(one) else dfe.r0).value  # NumPy stores None as NaN
        return values
    ode = without_delays(model)
    rows = rows[~is_unsettled_by_delay(model, {name: column[rows] for name, column in columns.items()}, len(rows))]
    for alike in _alike(columns, rows):
        with suppress(ComputationError):
            values[alike] = _stacked_r0(ode, {name: column[alike] for name, column in columns.items()}, len(alike))
    return values


def _alike(columns: Mapping[str, Floats], rows: Indices) -> list[Indices]:
    """The `rows` in groups that have the same values at 0 and at 1, which can switch a flow off."""
    groups = [rows] if len(rows) else []
    for is_special in (column == special for column in columns.values() for special in (0, 1)):
        groups = [part for each in groups for part in (each[is_special[each]], each[~is_special[each]]) if len(part)]
    return groups


def _stacked_r0(ode: Model, columns: Mapping[str, Floats], count: int) -> Floats:
    """R0 for `count` sets of values, many at once. A set that is not plain goes alone."""
    weights = np.random.default_rng(0).dirichlet(np.ones(count))  # the plain mean of a range may be a special value
    generic = {name: float(column[0] + weights @ (column - column[0])) for name, column in columns.items()}
    projection = disease_free_projection(typical := VectorField(ode, generic))
    values, is_alone = np.full(count, np.nan), np.ones(count, bool)
    parts = np.array_split(np.arange(count), min(count, -(-count * len(ode.compartments) ** 2 // _MOST_AT_ONCE)))
    goes_alone = bool(typical.tolerances.trace) or typical.sparse_if_large().is_sparse
    for part in [] if goes_alone else parts:
        field = VectorField(ode, {name: column[part] for name, column in columns.items()})
        with np.errstate(all="ignore"):
            x, is_plain = disease_free_stack(field, len(part), projection)
            F, V, is_feeder = linearised_infection(field, x)
            is_sound = np.isfinite(F - V).all((1, 2)) & ~is_feeder.any(1) & ~field.rates(x)[:, field.infected].any(1)
            is_sound &= is_plain & np.isfinite(x).all(1)
            values[part[is_sound]] = stacked_spectral_radius(F[is_sound], V[is_sound])
        is_alone[part] = np.isnan(values[part]) & (np.isfinite(x).all(1) | ~is_plain)
    for i in np.flatnonzero(is_alone):
        field = VectorField(ode, {name: float(column[i]) for name, column in columns.items()})
        with suppress(ComputationError):
            values[i] = linearise_at_dfe(field, projection if goes_alone else None).value
    return values


def _with_unchecked(model: Model, values: Mapping[str, float]) -> Model:
    """The model with other values, whatever their bounds. What is memoised on it stays."""

    def changed(name: str, old: Parameter) -> Parameter:
        return Parameter(number(values[name])) if name in values else old

    parameters = {name: changed(name, old) for name, old in model.parameters.items()}
    starts = {name: changed(start_name(name), old) for name, old in model.starts.items()}
    return with_values_of(model, replace(model, parameters=parameters, starts=starts))


def _growth_rate(ngm: NextGenerationMatrix, state: Floats, model: Model) -> float | None:
    """The growth rate of a few cases. If their flows are delayed, the ODE equivalent has the right R0 but not this."""
    flows = [f for f in model.flows if {f.source, f.target} & set(model.infected)] if model.has_delays else []
    is_delayed = has_delay(*(model.inline(flow.rate) for flow in flows))
    return growth_rate(model, state) if is_delayed else ngm.growth_rate
