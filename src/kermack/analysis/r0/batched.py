"""R0 for many sets of values at once, where nothing unusual happens."""

from dataclasses import replace

import numpy as np

from kermack.analysis.numerics.steady_states import is_steady, newton_step
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import DiseaseFree
from kermack.analysis.r0.next_generation import is_feeding, split
from kermack.arrays import Floats

_MOST_STEPS = 12


def plain_radii(field: VectorField, count: int, typical: DiseaseFree) -> Floats:
    """For a field that holds `count` sets of values like those of `typical`. NaN for a set that needs a closer look."""
    radii, infected = np.full(count, np.nan), field.infected
    with np.errstate(all="ignore"):
        x, is_plain = _free_states(field, count, typical)
        slopes = field.jacobian(x, split(field))
        is_plain &= ~is_feeding(field, slopes).any(1)
        slopes = slopes[..., infected]
        is_plain &= np.isfinite(slopes).all((1, 2)) & ~field.rates(x)[:, infected].any(1)
        F, V = slopes[is_plain, : len(infected)], -slopes[is_plain, len(infected) :]
        try:
            stays = np.linalg.inv(V)
            entries = F.any((0, 2))
            spectra = np.linalg.eigvals(F[:, entries] @ stays[..., entries])
        except np.linalg.LinAlgError:
            return radii
    radius, lifetimes = abs(spectra).max(1, initial=0), stays.sum(2, keepdims=True)
    is_leaky = ((lifetimes > 0) & (abs(V) @ lifetimes < 1e13)).all((1, 2))
    radii[is_plain] = np.where(is_leaky & (spectra.real.max(1, initial=0) >= radius * (1 - 1e-6)), radius, np.nan)
    return radii


def _free_states(field: VectorField, count: int, typical: DiseaseFree) -> tuple[Floats, np.ndarray]:
    emptying = typical.emptying
    x = base = np.broadcast_to(emptying.applied(field), (count, len(field.names))).copy()
    rest = replace(emptying.rest, field=field, base=base)
    if not len(rest.free) or (is_found := is_steady(rest, x)).all():
        return x, np.ones(count, bool)
    if not typical.is_steady:  # the start will do if it only grows or shrinks, and keeps its proportions
        rates, people = field.rates(x)[:, rest.moving], x[:, rest.moving]
        linear = (field.jacobian(x) @ x[..., None])[:, rest.moving, 0]
        even = people * (rates.sum(1) / people.sum(1))[:, None]
        is_alike = ((people > 0) == (typical.state[rest.moving] > 0)).all(1)
        return x, is_alike & np.isclose([linear, even], rates, rtol=1e-9, atol=0).all((0, 2))
    for step in range(_MOST_STEPS):
        if step == 1:  # the equations are not linear, and the typical state is the better guess
            x[np.ix_(~is_found, rest.moving)] = typical.state[rest.moving]
        x = np.where(is_found[:, None], x, newton_step(rest, x))
        if (is_found := is_steady(rest, x)).all():
            break
    is_found &= (x > 1e-9 * base)[:, emptying.susceptible].all(1)
    if step:
        jacobians = np.nan_to_num(rest.restrict(field.jacobian(x)))
        is_found &= (np.linalg.eigvals(jacobians).real < 0).all(1)
    return x, is_found
