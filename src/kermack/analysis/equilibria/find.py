"""Every feasible equilibrium, with its local stability."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.analysis.equilibria.local_stability import Verdict, judge, judge_by_signs, sorted_spectrum
from kermack.analysis.numerics.conservation import Reduced, reduce
from kermack.analysis.numerics.delay_linearisation import characteristic_roots, require_settled_totals
from kermack.analysis.numerics.matrices import MOST_DENSE, block
from kermack.analysis.numerics.periodicity import period_of, time_averaged
from kermack.analysis.numerics.steady_states import coincide, fastest_rate, null_directions, on_line, steady_states
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import with_sinks
from kermack.analysis.r0.reproduction_number import DfeLinearisation, linearise_at_dfe, r0_result
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.r0 import R0, R0Obstacle
from kermack.arrays import Floats
from kermack.errors import ComputationError
from kermack.model import Model


def numeric_equilibria(model: Model) -> tuple[Equilibrium, ...]:
    """The equilibria in numbers: the disease-free state first, then the others by their number of infected."""
    dfe = linearise_at_dfe(VectorField(time_averaged(model)))
    found = find_equilibria(model, dfe)
    return under_seasons(found, r0_result(dfe, model).value) if period_of(model) else found


def r0_and_equilibria(model: Model) -> tuple[R0, tuple[Equilibrium, ...]]:
    """`r0_number` and `numeric_equilibria`, with the disease-free state found once."""
    dfe = linearise_at_dfe(VectorField(time_averaged(model)))
    r0, found = r0_result(dfe, model), find_equilibria(model, dfe)
    return r0, under_seasons(found, r0.value) if period_of(model) else found


def under_seasons(equilibria: tuple[Equilibrium, ...], r0: float | None) -> tuple[Equilibrium, ...]:
    """The equilibria of a periodic model, with their stability decided by R0 over the cycle or else left open.

    Their eigenvalues are those of constant rates, and decide nothing.
    """

    def judged(old: Equilibrium) -> Equilibrium:
        new = replace(old, stable=None, shape=None, characteristic=None)
        if old.kind == "endemic" or r0 is None or r0 == 1 or (r0 < 1 and old.dimension) or old is not equilibria[0]:
            return replace(new, reason="it is an equilibrium only while the rates stand still")
        reason = f"R0 over the cycle is {'below' if r0 < 1 else 'above'} 1"
        new = replace(new, eigenvalues=old.eigenvalues[:0], period=None, damping_time=None)
        return replace(new, stable=r0 < 1, reason=reason)

    return tuple(map(judged, equilibria))


def find_equilibria(model: Model, dfe: DfeLinearisation) -> tuple[Equilibrium, ...]:
    """The equilibria of `model`, from the linearisation `dfe` of `time_averaged(model)`."""
    field, free = dfe.field.sparse_if_large() if len(dfe.field.names) > MOST_DENSE else dfe.field, dfe.free
    found, system = [], (whole := reduce(field))
    require_settled_totals(model, system)
    if free.is_steady:
        # Taking the infected out can change a total that is no count of heads. Its levels then make a line.
        system = system.shared_with(free.state)
        found.append(
            _examine(model, system, free.state, dfe.next_generation.state if dfe.next_generation else free.state)
        )
        if dfe.r0.obstacle is R0Obstacle.NO_THRESHOLD:
            reason = "a few cases grow faster than at any exponential rate"
            found[0] = replace(found[0], stable=False, reason=reason)
    for x in steady_states(whole):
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


def _examine(model: Model, system: Reduced, x: Floats, linearised_at: Floats) -> Equilibrium:
    """The record of the steady state `x`, with the Jacobian taken in the state `linearised_at`."""
    field = system.field
    directions = null_directions(replace(system, base=x), linearised_at)
    if field.is_sparse:
        jacobian, eigenvalues = np.zeros((0, 0)), np.zeros(0, complex)
        verdict = judge_by_signs(block(field.jacobian(linearised_at), system.moving, system.moving))
    else:
        with np.errstate(invalid="ignore"):
            jacobian = system.restrict(field.jacobian(linearised_at))
        eigenvalues, verdict = _spectrum(model, system, linearised_at, jacobian, directions.shape[1])
    rates, turnover = field.rates(x), field.turnover(x)
    filling = {field.names[i]: float(rates[i]) for i in field.sinks if abs(rates[i]) > 1e-11 * turnover[i]}
    state = field.named(x) | dict.fromkeys(filling, math.inf)
    is_along = (abs(directions) > 1e-8 * field.scale[system.free, None]).any(1)
    return Equilibrium(
        kind="endemic" if x[field.infected].any() else "disease-free",
        state=state | field.model.gathered(state),
        coordinates=system.names,
        jacobian=jacobian,
        eigenvalues=eigenvalues,
        dimension=directions.shape[1],
        along=tuple(field.names[i] for i in system.free[is_along]),
        accumulating=filling,
        **verdict._asdict(),
    )


def _spectrum(model: Model, system: Reduced, x: Floats, jacobian: Floats, dimension: int) -> tuple[Any, Verdict]:
    """The eigenvalues, or with delays the rightmost characteristic roots, and the stability that they imply."""
    if not np.isfinite(jacobian).all():
        return np.zeros(0, complex), Verdict(None, "the rates have no finite slope here")
    try:
        values = characteristic_roots(model, x) if model.has_delays else np.linalg.eigvals(jacobian)
    except ComputationError as failure:
        return np.zeros(0, complex), Verdict(None, failure.cause)
    values = sorted_spectrum(values, fastest_rate(system, x))
    return values, judge(values, dimension, model.has_delays)
