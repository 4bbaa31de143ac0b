"""Where a system goes from its start (its ω-limit set), for a stack of values at once.

The flow is followed with error control, because the start decides which of several steady states is reached, and
Newton's method knows nothing of basins. Newton's method only polishes a state that the flow has all but reached.
"""

from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.conservation import Reduced, bordered_solver, is_singular
from kermack.analysis.numerics.matrices import block, chosen, diagonal, finite, is_sparse, largest, majorant, times
from kermack.analysis.numerics.perron import abscissa
from kermack.analysis.numerics.steady_states import (
    is_stable,
    is_steady,
    newton_step,
    stays_empty,
)
from kermack.arrays import Floats, Indices, Mask

_MOST_STEPS = 600
_NEAR = 1e-3  # a move, against the compartment
_GONE = 1e-12  # a compartment, against the most that it has held
_NOISE = 1e-13  # a rate, against the terms that make it up
_ENDLESS = 1e20  # a compartment, against the whole start
_LONGEST = 1e13  # a time, against the shortest time scale: anything slower is lost in rounding


class Fate(IntEnum):
    """What a path does in the long run."""

    SETTLES = auto()
    CIRCLES = auto()  # it was still going round a stable steady state when it was left
    REPELLED = auto()  # it rests on, or goes round, a steady state that does not attract
    WANDERS = auto()  # no steady state was found within its range
    ESCAPES = auto()  # it grows without bound
    DRAINS = auto()  # a count ends below zero, or the rates are not numbers once it is empty


def omega_limit(system: Reduced, is_affine: bool = False) -> tuple[Floats, Any]:
    """For each state in the stack `system.base`, a state and its `Fate`.

    The state is the steady one where there is one, and otherwise the last. `is_affine` promises rates that are linear
    in the state, but for a constant.
    """
    if not len(system.free):
        return system.base.copy(), np.full(len(system.base), Fate.SETTLES)
    tolerance = system.field.tolerances.transient
    with np.errstate(all="ignore"):
        x, fates = _Paths(system, tolerance).follow(is_affine)
        rows = np.flatnonzero((fates == Fate.SETTLES) & (x != system.base).any(1))
        is_rough = len(rows) and not is_affine and tolerance < 1
        # On a continuum of steady states, the errors on the way decide the point that is reached.
        if is_rough and len(rows := rows[is_singular(system.select(rows), x[rows])]):
            finer, ends = _Paths(system.select(rows), tolerance / 1000).follow(most_steps=10 * _MOST_STEPS)
            x[rows[ends == Fate.SETTLES]] = finer[ends == Fate.SETTLES]
    return x, fates


class _Paths:
    """The paths from a stack of starts, each with its own step. `rows` are those that are still followed."""

    def __init__(self, system: Reduced, tolerance: float) -> None:
        self.whole, self.system, self.tolerance = system, system, tolerance
        self.x, self.peak = system.base.copy(), abs(system.base)
        self.rows, self.fates = np.arange(len(self.x)), np.zeros(len(self.x), int)
        size = self.peak[:, system.moving].sum(1, keepdims=True)
        self.size = np.where(size > 0, size, 1.0)
        self.step = np.zeros((len(self.x), 1))

    def follow(self, is_affine: bool = False, most_steps: int = _MOST_STEPS) -> tuple[Floats, Any]:
        """The last states and the fates."""
        self._arrive(np.ones(len(self.x), bool), is_affine)
        low, high = np.full_like(self.x, np.inf), np.full_like(self.x, -np.inf)
        area, span = np.zeros_like(self.x), np.zeros_like(self.step)
        for count in range(most_steps):
            if not len(self.rows):
                break
            self._arrive(self._advance())
            if count > most_steps // 2:
                low, high = np.minimum(low, self.x), np.maximum(high, self.x)
                area, span = area + self.step * self.x, span + self.step
        if len(self.rows):
            self._find_centre(low[self.rows], (area / span)[self.rows], high[self.rows])
        self.fates[((self.x < 0) & self.whole.field.is_count)[:, self.whole.moving].any(1)] = Fate.DRAINS
        return self.x, self.fates

    def _advance(self) -> Mask:
        """Try a step on each path, and tell which have hardly moved."""
        system, rows, field = self.system, self.rows, self.system.field
        x, peak, size, step = self.x[rows], self.peak[rows], self.size[rows], self.step[rows]
        rates, jacobian = field.rates(x), finite(field.jacobian(x))
        fastest = abs(diagonal(jacobian)[:, system.moving]).max(1, keepdims=True)
        if not step.all():
            step = 0.0137 / np.maximum(fastest, abs(rates[:, system.moving]).max(1, keepdims=True) / size)
        new, error = _rodas3(system, x, rates, jacobian, step)
        new = np.where(stays_empty(x, rates, jacobian), 0.0, new)
        new, error = _with_the_rare(system, x, rates, jacobian, step, new, error)
        is_noise = np.maximum(abs(new), abs(error)) < _rounding(system, x, jacobian)
        new, error = np.where(is_noise, 0.0, new), np.where(is_noise, 0.0, error)
        if (is_over := (new < 0) & (x >= 0) & field.is_count).any():
            # Logistic births far above the capacity do take a count below zero for a while. Otherwise it is an error.
            is_over &= ~(field.rates(np.where(is_over, 0.0, new)) < 0)
            new, error = np.where(is_over, -new, new), abs(error) - new * is_over
        error = abs(error) + abs(new) * ((x * new < 0) & (x * rates > 0))  # a step can pass through infinity unnoticed
        # A few that multiply are followed however few they are. What falls, or fills from nothing, need not be.
        floor = np.where(np.sign(rates) * x <= 0, 1e-9 * peak, 0.0) + np.where(
            np.sign(system.base) * x <= 0, 1e-7 * size, 0.0
        )
        floor += field.tolerances.blur * abs(x[:, system.moving]).max(1, keepdims=True)
        excess = error / (self.tolerance * (np.maximum(abs(x), abs(new)) + floor))
        excess = np.where(np.isfinite(new).all(1), excess[:, system.moving].max(1), np.inf)
        new = np.where(excess[:, None] <= 1, new, x)
        self.x[rows], self.peak[rows] = new, np.maximum(peak, abs(new))
        self.step[rows] = step * np.clip(0.85 / np.cbrt(excess[:, None]), 0.2, 6)
        is_quiet = (excess < 0.05) & ((abs(new - x) <= _NEAR * abs(x)) | (abs(new) <= _GONE * peak)).all(1)
        growth = (abs(new) / size)[:, system.moving].max(1)
        is_endless = (growth > _ENDLESS) | ((growth > 1e6) & ((step * fastest)[:, 0] > _LONGEST) & (excess <= 1))
        self.fates[rows[is_endless & ~is_quiet]] = Fate.ESCAPES
        return is_quiet

    def _arrive(self, is_tried: Mask, is_affine: bool = False) -> None:
        """End those of the paths `is_tried` that have all but reached a steady state, and leave all that have ended."""
        if len(rows := self.rows[is_tried]):
            system, x, peak = self.whole.select(rows), self.x[rows], self.peak[rows]
            snapped = np.where(abs(x) <= _GONE * peak, 0.0, x)
            is_undefined = ~np.isfinite(system.field.rates(snapped)[:, system.moving]).all(1)
            self.x[rows[is_undefined]], self.fates[rows[is_undefined]] = snapped[is_undefined], Fate.DRAINS
            jacobian = system.field.jacobian(snapped)
            is_still, y = is_steady(system, snapped, jacobian), snapped
            if not (is_unmoved := is_still & (x == system.base).all(1)).all():
                y = _newton(system, snapped, jacobian, keep=0.0)
            is_near = (abs(y - x) <= 3 * _NEAR * abs(x) + _GONE * peak).all(1)
            if is_affine:  # there is one steady state, unless it is a trick of rounding
                pace = largest(block(jacobian, system.moving, system.moving)) * abs(y - x).max(1)
                is_near |= pace < _LONGEST * abs(system.field.rates(x)).max(1)
            if (is_near := is_near & ~is_unmoved).any():
                for _ in range(0 if is_affine else 2):
                    y = _newton(system, y, jacobian := system.field.jacobian(y))
                is_near &= is_steady(system, y, jacobian)
            y, is_found = np.where(is_near[:, None], y, snapped), is_near | is_still
            if is_found.any():
                self._rest(rows[is_found], y[is_found], chosen(jacobian, is_found), is_unmoved[is_found])
        if self.fates[self.rows].any():
            self.rows = self.rows[self.fates[self.rows] == 0]
            self.system = self.whole.select(self.rows)

    def _rest(self, rows: Indices, y: Floats, jacobian: Any, is_unmoved: Mask) -> None:
        """End the paths `rows` in the steady states `y`, unless those repel."""
        pace = _repulsion(self.whole, jacobian, (self.peak[rows] > 0) | (y != 0))
        is_final = (pace == 0) | is_unmoved
        self.x[rows[is_final]] = y[is_final]
        self.fates[rows[is_final]] = np.where(pace > 0, Fate.REPELLED, Fate.SETTLES)[is_final]
        self.step[rows, 0] = np.minimum(self.step[rows, 0], 0.5 / pace)  # a longer one would damp what should grow

    def _find_centre(self, low: Floats, mean: Floats, high: Floats) -> None:
        """End the paths that are still moving, at the steady state within the range that they cover, if any."""
        system, rows, least = self.system, self.rows, _GONE * self.peak[self.rows]
        y = middle = np.where(np.maximum(high, -low) > least, mean, 0.0)
        for _ in range(40):
            y = _newton(system, y, system.field.jacobian(y))
        room = high - low + _NEAR * abs(high) + least
        is_within = (low - room <= y) & (y <= high + room) & (((y > 0) == (middle > 0)) | ~system.field.is_count)
        is_found = is_within.all(1) & is_steady(system, y)
        self.x[rows[is_found]] = y[is_found]
        self.fates[rows] = Fate.WANDERS
        self.fates[rows[is_found]] = np.where(is_stable(system, y), Fate.CIRCLES, Fate.REPELLED)[is_found]


def _rodas3(system: Reduced, x: Floats, rates: Floats, jacobian: Any, step: Floats) -> tuple[Floats, Floats]:
    """A step of the L-stable Rosenbrock method RODAS3 (Sandu and others 1997), and the estimate of its error."""
    stage = _stage_solver(system, x, jacobian, step)
    k1 = stage(rates)
    k2 = stage(rates + 4 * k1 / step)
    k3 = stage(system.field.rates(x + 2 * k1) + (k1 - k2) / step)
    k4 = stage(system.field.rates(x + 2 * k1 + k3) + (k1 - k2 - 8 / 3 * k3) / step)
    return x + 2 * k1 + k3 + k4, k4


def _stage_solver(system: Reduced, x: Floats, jacobian: Any, step: Floats) -> Callable[[Floats], Floats]:
    """The solver of (2/`step` - J) k = b, with k held to the totals, which long steps would let drift."""
    if is_sparse(jacobian):
        solve = bordered_solver(system, x, jacobian - 2 / step.item() * sparse.eye_array(x.size), 1e-8)
        return lambda right: solve(-right * ~np.isin(np.arange(x.size), system.dependent))
    moving, is_free = system.moving, np.isin(system.moving, system.free)
    matrix = (2 / step)[..., None] * np.eye(len(moving)) - jacobian[:, moving[:, None], moving]
    matrix[:, ~is_free] = system.totals[:, moving]
    sizes = abs(matrix).max(2, keepdims=True)
    try:
        inverse = np.linalg.inv(matrix / sizes)
    except np.linalg.LinAlgError:  # a step so long that only the Jacobian is left, on a continuum of steady states
        inverse = np.linalg.pinv(np.nan_to_num(matrix / sizes))
    inverse *= is_free / sizes.transpose(0, 2, 1)

    def stage(right: Floats) -> Floats:
        k = np.zeros_like(x)
        k[:, moving] = np.einsum("rij,rj->ri", inverse, right[:, moving])
        return k

    return stage


def _with_the_rare(
    system: Reduced, x: Floats, rates: Floats, jacobian: Any, step: Floats, new: Floats, error: Floats
) -> tuple[Floats, Floats]:
    """A step's result and error, with those rare compartments that change in proportion to themselves in logarithms.

    The depth of a trough decides when a species comes back, and so which of several comes back first.
    """
    growth, most = diagonal(jacobian), abs(x[:, system.moving]).max(1, keepdims=True)
    is_rare = (x > 0) & (x < 1e-6 * most) & (abs(rates - growth * x) < 1e-6 * abs(growth * x))
    if not is_rare.any():
        return new, error
    least = 1e-200 * most  # what underflowed could never come back
    guess = np.where(is_rare, np.maximum(x * np.exp(step * growth), least), new)
    bend = step * (system.field.rates(guess) / guess - growth) / 2
    rare = np.maximum(x * np.exp(step * growth + bend), least)
    # The others do not feel this growth within the step, so it must be modest once it could matter.
    leap = _NEAR * (step * growth) ** 3 / 8 * (growth > 0) * (rare > 1e-30 * most)
    slip = np.maximum(x, rare) * (abs(bend) / (10 + abs(step * growth)) + leap)
    return np.where(is_rare, rare, new), np.where(is_rare, slip, error)


def _newton(system: Reduced, x: Floats, jacobian: Any, keep: float = 0.05) -> Floats:
    """`newton_step`, but what nothing fills, or only rounding, stays empty."""
    y = newton_step(system, x, jacobian, keep)
    return np.where(stays_empty(x, system.field.rates(x), jacobian) | (abs(y) < _rounding(system, x, jacobian)), 0.0, y)


def _rounding(system: Reduced, x: Floats, jacobian: Any) -> Floats:
    """The level below which rounding alone can hold each compartment, as it does R in R' = k*(N - S - R) at S = N."""
    level = times(abs(jacobian), abs(x)) / -diagonal(jacobian)
    return _NOISE * np.minimum(level, 10 * abs(x[:, system.moving]).max(1, keepdims=True))


def _repulsion(system: Reduced, jacobian: Any, is_present: Mask) -> Floats:
    """The largest modulus of an eigenvalue with a positive real part, among the compartments that are present; or 0."""
    jacobian = finite(jacobian)
    if is_sparse(jacobian):
        jacobian = sparse.diags_array(1.0 * is_present[0]) @ jacobian @ sparse.diags_array(1.0 * is_present[0])
    else:
        jacobian = jacobian * (is_present[:, None] & is_present[..., None])
    own, pace = block(jacobian, system.moving, system.moving), np.zeros(len(is_present))
    sizes = np.atleast_2d(abs(own).sum(-2))
    is_open = (sizes + 2 * np.minimum(diagonal(own), 0) > 1e-14 * sizes).any(1)  # Gershgorin's discs clear most cheaply
    if is_sparse(own) and is_open.any():
        is_open &= abscissa(majorant(own)) > 1e-12 * sizes.max()
    if is_open.any():
        values = np.linalg.eigvals(system.restrict(chosen(jacobian, is_open)))
        pace[is_open] = (abs(values) * (values.real > sizes[is_open].max(1, keepdims=True) / _LONGEST)).max(1)
    return pace
