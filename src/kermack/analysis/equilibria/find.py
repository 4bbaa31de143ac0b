"""Every feasible equilibrium, with its local stability."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.equilibria.local_stability import Verdict, in_order, judge
from kermack.analysis.numerics.conservation import Reduced, reduce
from kermack.analysis.numerics.delay_linearisation import characteristic_roots, require_settled_totals
from kermack.analysis.numerics.steady_states import coincide, null_directions, on_line, pace_at, steady_states
from kermack.analysis.numerics.time_average import period_of, time_averaged
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import with_sinks
from kermack.analysis.r0.next_generation import NO_THRESHOLD
from kermack.analysis.r0.reproduction_number import DfeLinearisation, linearise_at_dfe, r0_result
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.r0 import R0
from kermack.arrays import Floats
from kermack.errors import ComputationError
from kermack.model import Model

if TYPE_CHECKING:
    pass


def numeric_equilibria(model: Model) -> tuple[Equilibrium, ...]:
    """Without algebra. The disease-free state comes first, then the others by their number of infected."""
    invasion = linearise_at_dfe(VectorField(time_averaged(model)))
    found = find_equilibria(model, invasion)
    return under_seasons(found, r0_result(invasion, model).value) if period_of(model) else found


def r0_and_equilibria(model: Model) -> tuple[R0, tuple[Equilibrium, ...]]:
    """`r0_number` and `numeric_equilibria`, with the disease-free state found once."""
    invasion = linearise_at_dfe(VectorField(time_averaged(model)))
    r0, found = r0_result(invasion, model), find_equilibria(model, invasion)
    return r0, under_seasons(found, r0.value) if period_of(model) else found


def under_seasons(equilibria: tuple[Equilibrium, ...], r0: float | None) -> tuple[Equilibrium, ...]:
    """The eigenvalues are those of rates that stand still. Where they cycle, only R0 over the cycle decides."""

    def judged(old: Equilibrium) -> Equilibrium:
        new = replace(old, stable=None, shape=None, characteristic=None)
        if old.kind == "endemic" or r0 is None or r0 == 1 or (r0 < 1 and old.dimension) or old is not equilibria[0]:
            return replace(new, reason="it is an equilibrium only while the rates stand still")
        reason = f"R0 over the cycle is {'below' if r0 < 1 else 'above'} 1"
        return replace(
            new, stable=r0 < 1, reason=reason, eigenvalues=old.eigenvalues[:0], period=None, damping_time=None
        )

    return tuple(map(judged, equilibria))


def find_equilibria(model: Model, invasion: DfeLinearisation) -> tuple[Equilibrium, ...]:
    """`model` is the user's, and the invasion that of its twin `held_still`."""
    field, free, system = invasion.field, invasion.free, reduce(invasion.field)
    require_settled_totals(model, system)
    found, states = [], steady_states(system)
    if free.is_steady:
        # Taking the infected out can change a total that is no count of heads. Its levels then make a line.
        system = system.shared_with(free.state)
        found.append(_examine(model, system, free.state, invasion.slopes_at))
        if invasion.reason == NO_THRESHOLD:
            reason = "a few cases grow faster than at any exponential rate"
            found[0] = replace(found[0], stable=False, reason=reason)
    for x in states:
        if free.is_steady and coincide(system, x, free.state):
            continue
        if free.is_steady and found[0].dimension and on_line(system, x, free.state):
            continue
        filled = with_sinks(field, x, field.start)
        is_overrun = bool(free.reason) and filled.any()  # cases from outside leave everyone recovered
        if not x[system.moving].any() and not free.is_steady and model.infected and not is_overrun:
            continue  # with nobody alive, and no other disease-free state, it would only mislead
        x = filled if (filled >= 0)[field.is_count].all() else x
        found.append(_examine(model, system, x, x))
    return tuple(found)


def _examine(model: Model, system: Reduced, x: Floats, slopes_at: Floats) -> Equilibrium:
    field = system.field
    with np.errstate(invalid="ignore"):
        jacobian = system.restrict(field.jacobian(slopes_at))
    directions = null_directions(replace(system, base=x), slopes_at)
    eigenvalues, verdict = _spectrum(model, system, slopes_at, jacobian, directions.shape[1])
    rates, turnover = field.rates(x), field.turnover(x)
    filling = {field.names[i]: float(rates[i]) for i in field.sinks if abs(rates[i]) > 1e-11 * turnover[i]}
    state = field.named(x) | dict.fromkeys(filling, math.inf)
    return Equilibrium(
        "endemic" if x[field.infected].any() else "disease-free",
        state | field.model.gathered(state),
        verdict.stable,
        verdict.shape,
        verdict.reason,
        system.names,
        jacobian,
        eigenvalues,
        verdict.period,
        verdict.damping_time,
        directions.shape[1],
        _along(system, x, directions),
        filling,
    )


def _spectrum(model: Model, system: Reduced, x: Floats, jacobian: Floats, dimension: int) -> tuple[Any, Verdict]:
    if not np.isfinite(jacobian).all():
        return np.zeros(0, complex), Verdict(None, None, "the rates have no finite slope here")
    if model.has_delays:
        try:
            roots = in_order(characteristic_roots(model, x), pace_at(system, x))
        except ComputationError as failure:
            return np.zeros(0, complex), Verdict(None, None, failure.cause)
        verdict = judge(roots, dimension)
        reason = verdict.reason.replace("an eigenvalue", "a characteristic root").replace(
            "eigenvalue", "characteristic root"
        )
        return roots, replace(verdict, shape=None, reason=reason)
    eigenvalues = in_order(np.linalg.eigvals(jacobian), pace_at(system, x))
    return eigenvalues, judge(eigenvalues, dimension)


def _along(system: Reduced, x: Floats, directions: Floats) -> tuple[str, ...]:
    moves = abs(directions) > 1e-8 * system.field.scale[system.free, None]
    return tuple(name for name, does in zip(system.names, np.asarray(moves.any(1)), strict=True) if does)
