"""R0 and what follows from it, as numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.numerics.time_average import period_of, r0_over_cycle, time_averaged
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.batched import plain_radii
from kermack.analysis.r0.disease_free import DiseaseFree, DiseaseFreeProjection, disease_free
from kermack.analysis.r0.next_generation import (
    NO_THRESHOLD,
    NextGenerationMatrix,
    NoR0,
    effective,
    is_proportional,
    linearise,
)
from kermack.analysis.results.r0 import R0
from kermack.arrays import Floats
from kermack.errors import ComputationError, KermackError
from kermack.expressions import Call, number, walk
from kermack.model import Model, Parameter, start_name, with_values_of
from kermack.model.transforms.without_delays import without_delays

if TYPE_CHECKING:
    from kermack.simulation import Trajectory

_MOST_AT_ONCE = 2_000_000  # entries of Jacobians
NOT_AN_INFECTION = "what was taken as infected"
_NO_LOOP = "no compartment passes an infection on; name the infected with a line such as `infected: E, I`"
_NO_NEW = "no flow makes new infections; name one with a line such as `new: infections`"


@dataclass(frozen=True, eq=False)
class DfeLinearisation:
    """A few cases in the disease-free state: all that the numbers and the algebra start from."""

    field: VectorField
    free: DiseaseFree
    generations: NextGenerationMatrix | None
    slopes_at: Floats
    value: float | None
    reason: str | None


def linearise_at_dfe(field: VectorField, emptying: DiseaseFreeProjection | None = None) -> DfeLinearisation:
    model, free = field.model, disease_free(field, emptying)
    if not model.infected or free.reason:
        return DfeLinearisation(field, free, None, free.state, None, free.reason or _NO_LOOP)
    generations, at = linearise(field, free.state)
    try:
        if not model.new_infections:
            raise NoR0(_NO_NEW)
        if generations.feeders:
            everyone = ", ".join(model.shown_for((*generations.feeders, *model.infected))[:12])
            cause = f"`{generations.feeders[0]}` gives rise to cases but is not counted as infected"
            raise NoR0(f"{cause}; try the line `infected: {everyone}`")
        return DfeLinearisation(field, free, generations, at, generations.radius, None)
    except NoR0 as none:
        return DfeLinearisation(field, free, generations, at, None, str(none))


def r0_number(model: Model) -> R0:
    """R0 without its formula and its elasticities."""
    try:
        return r0_result(linearise_at_dfe(VectorField(time_averaged(model))), model)
    except ComputationError as failure:
        return R0(None, failure.cause)


def r0_result(invasion: DfeLinearisation, model: Model) -> R0:
    """`model` is the user's, and the invasion that of its twin `held_still`."""
    field, generations, value = invasion.field, invasion.generations, invasion.value
    if generations is None or generations.feeders:
        return R0(None, invasion.reason)
    if value is not None and abs(value - 1) < 1e-10 and _is_always_one(field.model):
        taken = ", ".join(f"`{name}`" for name in model.shown_for(model.infected)[:6])
        cure = "if the infected were eliminated from the equations, write theirs out"
        return R0(None, f"{NOT_AN_INFECTION}, {taken}, neither grows nor fades whatever the values; {cure}")
    period = period_of(model)
    at_start = float(
        _effective(invasion, VectorField(without_delays(model)) if period else field, field.start[None])[0]
    )
    r0 = R0(
        value,
        invasion.reason,
        at_start if math.isfinite(at_start) else None,
        invasion.free.note,
        field.named(invasion.free.state),
        None if period else _growth_rate(invasion, generations, model),
        period=period,
    )
    if period and invasion.reason != NO_THRESHOLD:
        value, reason = r0_over_cycle(model, invasion.free, value)
        r0 = replace(r0, value=value, reason=None if value is not None else invasion.reason or reason)
    if not value:
        return r0
    if value > 1 and is_proportional(field, invasion.slopes_at):
        r0 = replace(r0, herd_immunity=1 - 1 / value)
    if not invasion.value:
        return r0
    shares: dict[str, float] = {}
    for name, share in zip(field.model.infected, generations.shares.tolist(), strict=True):
        if share > 1e-14 * value and (shown := model.hidden.get(name, name)):
            shares[shown] = shares.get(shown, 0.0) + share
    return replace(r0, cycle=generations.cycle, shares=shares if generations.cycle == 1 and not period else {})


def _is_always_one(model: Model) -> bool:
    """Then the loop that was found is no infection, and 1 is no threshold."""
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
    if (model.events or any("t" in expr.names for expr in model.expressions())) and period_of(_loosely(model, means)):
        for i in rows:
            values[i] = _periodic_value(_loosely(model, {name: float(column[i]) for name, column in columns.items()}))
        return values
    try:
        twin = without_delays(model)
        typical = VectorField(twin, means)
        free = disease_free(typical)
    except ComputationError:
        return values
    if not twin.ages:
        for part in np.array_split(rows, -(-len(rows) * len(twin.compartments) ** 2 // _MOST_AT_ONCE)):
            if len(part):
                stack = VectorField(twin, {name: column[part] for name, column in columns.items()})
                values[part] = plain_radii(stack, len(part), free)
    for i in rows[np.isnan(values[rows])]:
        value = linearise_at_dfe(
            VectorField(twin, {name: float(column[i]) for name, column in columns.items()}), free.emptying
        ).value
        values[i] = np.nan if value is None else value
    return values


def _loosely(model: Model, values: Mapping[str, float]) -> Model:
    """With other values, whatever their bounds. What is remembered of the model stays."""

    def changed(name: str, old: Parameter) -> Parameter:
        return Parameter(number(values[name])) if name in values else old

    parameters = {name: changed(name, old) for name, old in model.parameters.items()}
    starts = {name: changed(start_name(name), old) for name, old in model.starts.items()}
    return with_values_of(model, replace(model, parameters=parameters, starts=starts))


def _periodic_value(model: Model) -> float:
    try:
        invasion = linearise_at_dfe(VectorField(time_averaged(model)))
        value = invasion.value
        if (
            period_of(model)
            and invasion.generations
            and not invasion.generations.feeders
            and invasion.reason != NO_THRESHOLD
        ):
            value = r0_over_cycle(model, invasion.free, value)[0]
    except KermackError:
        return math.nan
    return math.nan if value is None else value


def r_over_time(path: "Trajectory", rows: Any = slice(None)) -> Floats:
    """The effective reproduction number along a run, with the rates of each moment. NaN where there is none."""
    model, time = without_delays(path.model), path.time[rows]
    if not model.infected or not model.new_infections:
        return np.full(len(time), np.nan)
    assigned = {getattr(action, "target", None) for event in path.model.events for action in event.actions}
    varied = {name: path[name][rows] for name in model.parameters if name in assigned}
    states = np.column_stack([path[name][rows] for name in model.compartments])
    invasion = linearise_at_dfe(VectorField(model)) if model.ages else None
    return _effective(invasion, VectorField(model, varied, time), states)


def _effective(invasion: DfeLinearisation | None, field: VectorField, states: Floats) -> Floats:
    # The flux between age cells is linear only about a smooth profile, which a run need not have.
    smooth = invasion.generations.V if invasion and invasion.generations and field.model.ages else None
    return effective(field, states, smooth)


def _growth_rate(invasion: DfeLinearisation, generations: NextGenerationMatrix, model: Model) -> float | None:
    if not _cases_are_delayed(model):
        return generations.growth_rate
    from kermack.analysis.numerics.delay_linearisation import growth_rate

    return growth_rate(model, invasion.free.state)


def _cases_are_delayed(model: Model) -> bool:
    """Then the ordinary twin has the right R0, but not the right pace."""
    if not model.has_delays:
        return False
    rates = [model.inline(f.rate) for f in model.flows if {f.source, f.target} & set(model.infected)]
    return any(isinstance(node, Call) and node.op in ("lag", "echo") for node in walk(*rates))
