"""The setting of a diagram: checks on the model, and the treatment of time and of a growing population."""

import math

import numpy as np

from kermack.analysis.continuation.problem import ContinuationSetting, ParameterAxis
from kermack.analysis.continuation.pseudo_arclength import LENGTH
from kermack.analysis.numerics.delay_linearisation import require_settled_totals
from kermack.analysis.numerics.log_coordinates import LogCoordinates
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats
from kermack.errors import ComputationError, InputError, argument, suggest
from kermack.expressions import Name, add, divide, multiply, subtract
from kermack.model import Flow, Model, transformed
from kermack.model.transforms.frozen_at_start import frozen_at_start
from kermack.model.transforms.without_delays import without_delays

MOST_COMPARTMENTS = 1000
FROZEN_AT_START = "The rates are taken as they are at time 0, and events are left out."
IN_FRACTIONS = (
    "The population's size does not keep, so this is about its shares, R0 too. Levels are at its starting size."
)
_GROWTH = "<growth>"
_OTHER_POSITIONS = 0.1803 * LENGTH, 0.8541 * LENGTH


def setting_for(model: Model, axis: ParameterAxis, show: str | None = None) -> tuple[ContinuationSetting, list[str]]:
    """The continuation setting for `model` along `axis`, and notes on what it assumes."""
    if axis.name in model.build_parameters:
        how = argument(f"`model.set({axis.name}=...)`", f"--set {axis.name}=...")
        cure = f"Set it with {how}, or vary it second, in a map."
        raise InputError(f"`{axis.name}` changes the model's structure, so no branch can be followed in it", cure=cure)
    if len(model.compartments) > MOST_COMPARTMENTS:
        raise InputError(f"{len(model.compartments):,} compartments are over the limit of {MOST_COMPARTMENTS:,}")
    model, notes = model.set({axis.name: axis.typical}), []
    others = [model.set(axis.varied(position)) for position in _OTHER_POSITIONS]
    timing = forcing(model)
    if timing.cycle and (timing.last_change or timing.switches):
        cause = "the model has seasons or pulses but is not periodic, so it has no cycles to follow"
        cure = "Take out the `when` events, and whatever else changes with time but does not repeat."
        raise InputError(cause, cure=cure)
    power = _power(axis, timing.cycle, others) if timing.cycle else 0
    if not timing.cycle:
        notes += [FROZEN_AT_START] if timing.last_change or timing.switches else []
        model, others = frozen_at_start(model), list(map(frozen_at_start, others))
    if _needs_fractions(model):
        model, others = _in_fractions(model), list(map(_in_fractions, others))
        notes.append(IN_FRACTIONS)
    if power and model.has_delays:
        raise InputError(f"`{axis.name}` changes the period, which cannot be varied in a model with delays")
    setting = ContinuationSetting(model, _observed(model, show), axis=axis, period=timing.cycle, power=power)
    if setting.observed[~setting.coordinates.moving].any():
        raise InputError(f"`{show}` only accumulates, so it has no level in the long run")
    if not timing.cycle:
        require_settled_totals(model, setting.coordinates.reduced)
    own, totals = setting.coordinates.totals, LogCoordinates(others[0], timing.cycle).totals
    if totals.shape != own.shape or not np.allclose(totals, own, rtol=1e-6, atol=0):
        cause = f"which totals are conserved depends on `{axis.name}`"
        raise ComputationError(f"{cause}, so no branch can be followed in it")
    return setting, notes


def _needs_fractions(model: Model) -> bool:
    """Whether one population has births, rates that depend on its shares alone, and a size that does not keep."""
    if model.has_delays or model.events or model.signed or all(f.source or not f.target for f in model.flows):
        return False
    field = VectorField(model)
    states, moving = field.samples(4), field.moving
    drifts = abs(field.rates(states)[:, moving].sum(axis=1)) > 1e-12 * field.turnover(states).sum(axis=1)
    return bool(field.is_homogeneous(states) and drifts.any() and len(set(field.populations[moving])) == 1)


def _in_fractions(model: Model) -> Model:
    """The model in fractions: each compartment loses its share of the population's growth, so the size stays."""
    living = [model.compartments[i] for i in VectorField(model).moving]
    gains = [f.rate for f in model.flows if f.target in living and f.source not in living]
    losses = [f.rate for f in model.flows if f.source in living and f.target not in living]
    growth = divide(subtract(add(*gains), add(*losses)), add(*map(Name, living)))
    diluted = [Flow(name, None, multiply(Name(_GROWTH), Name(name))) for name in living]
    return transformed(model, flows=(*model.flows, *diluted), definitions={**model.definitions, _GROWTH: growth})


def _power(axis: ParameterAxis, period: float, others: list[Model]) -> int:
    """The power of the parameter to which the period is proportional: 0, 1 or -1."""
    periods = [(other.values[axis.name] / axis.typical, forcing(other).cycle or math.nan) for other in others]
    for power in (0, 1, -1):
        if all(math.isclose(there, period * ratio**power, rel_tol=1e-9) for ratio, there in periods):
            if power and axis.low <= 0:
                raise InputError(f"`{axis.name}` sets the period, so its range must lie above 0")
            return power
    raise InputError(f"the model's period changes with `{axis.name}`, but not in proportion to it or its inverse")


def _observed(model: Model, show: str | None) -> Floats:
    """The weights of the compartments in the level that is shown."""
    ode = without_delays(model)
    known = dict.fromkeys((*ode.shown, *ode.totals, *ode.compartments))
    if show is not None and show not in known:
        raise InputError(f"{model.name} has no compartment `{str(show)[:80]}`", cure=suggest(str(show), known))
    if not model.infected:
        cure = "Name them in a line such as `infected: E, I`."
        raise InputError(f"{model.name} has no infected compartment", cure=cure)
    return np.isin(ode.compartments, model.first_host.infected if show is None else ode.parts(show)).astype(float)
