"""The rightmost roots of a linear system with delays.

Each delay is replaced by a Padé approximant, in the Legendre form of Voelker and others (2019). It never amplifies, so
if it is accurate at every frequency at which the loop through the delays can reach a gain of 1, then by Nyquist's
argument the roots to the right of the axis are all there. Newton's method on the true equation then polishes them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from kermack.arrays import Complexes, Floats
from kermack.errors import ComputationError

MOST_UNKNOWNS = 1_500
_SPARE_ORDER = 18
_LISTED_BEYOND_UNSTABLE = 8


@dataclass(frozen=True)
class LinearDelaySystem:
    """The system x' = A x + B y, where y[k] is the signal (C x + D y)[k] as it was `lags[k]` ago."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    lags: Floats


def rightmost_roots(loop: LinearDelaySystem, spurious: list[float]) -> Complexes:
    """The unstable characteristic roots and the next few, by falling real part, less one at each of `spurious`."""
    undelayed = np.linalg.eigvals(loop.A)
    orders = _pade_orders(loop, undelayed)
    roots = np.linalg.eigvals(_approximated(loop, orders)).astype(complex)
    # Far to the left lie the approximant's own poles; but a root that the delays do not move is true wherever it is.
    is_unmoved = (abs(roots[:, None] - undelayed) <= 1e-7 * abs(undelayed)).any(1)
    is_resolved = (abs(roots[:, None]) * loop.lags <= orders).all(1)
    small = 1e-6 / loop.lags.max(initial=1e-300)
    roots = _without(roots[is_resolved | is_unmoved | (roots.real >= 0)], spurious, small)
    roots = roots[roots.imag >= 0]
    roots = roots[np.argsort(-roots.real)][: (roots.real > 0).sum() + _LISTED_BEYOND_UNSTABLE]
    if len(loop.lags):
        roots = np.array([_polished(loop, root, np.array(spurious), small) for root in roots], complex)
    return by_real_part(np.concatenate([roots, roots[roots.imag > 0].conj()]))


def by_real_part(values: Complexes) -> Complexes:
    """Complex numbers sorted by falling real part, and then by falling imaginary part."""
    values = np.asarray(values, complex)
    return values[np.lexsort((-values.imag, -values.real))]


def _pade_orders(loop: LinearDelaySystem, undelayed: Complexes) -> Any:
    """Each delay's order: enough to place the stable roots well if that is affordable, or else to decide stability."""
    if not len(loop.lags):
        return np.zeros(0, int)
    through = np.linalg.solve(np.eye(len(loop.lags)) - abs(loop.D), abs(loop.C))
    bound = abs(np.linalg.eigvals(abs(loop.A) + 4 * abs(loop.B) @ through)).max(initial=0)
    lowest = 1 / loop.lags.max()
    frequencies = np.geomspace(lowest, max(bound, lowest), 40)
    frequencies = np.concatenate([frequencies, np.sort(undelayed.imag[undelayed.imag > lowest])[:40] * (1 + 1e-9)])
    gains = np.array([_gain(loop, frequency) for frequency in frequencies])
    for level in (min(0.3, gains.max() / 2), 0.9):
        highest = frequencies[gains > level].max(initial=0) * (frequencies[1] / frequencies[0])
        orders = np.ceil(highest * loop.lags) + _SPARE_ORDER
        if len(loop.A) + orders.sum() <= (MOST_UNKNOWNS if level == 0.9 else MOST_UNKNOWNS / 4):
            return orders.astype(int)
    raise ComputationError("the delays are too many, or too long beside the fastest rates, to find every root")


def _gain(loop: LinearDelaySystem, frequency: float) -> float:
    """A bound on the gain of the loop through the delays, at one frequency."""
    try:
        response = loop.C @ np.linalg.solve(1j * frequency * np.eye(len(loop.A)) - loop.A, loop.B) + loop.D
    except np.linalg.LinAlgError:
        return math.inf
    return float(abs(response[0, 0]) if len(response) == 1 else abs(np.linalg.eigvals(abs(response))).max())


def _approximated(loop: LinearDelaySystem, orders: Any) -> Floats:
    """The matrix of the approximating ODE. Its further unknowns are the Legendre coefficients of each signal's past."""
    if not len(orders):
        return loop.A
    shifts, inputs, outputs = [], [], []
    for order, lag in zip(orders, loop.lags, strict=True):
        i, j = np.ogrid[:order, :order]
        norms = np.sqrt(2 * np.arange(order) + 1.0)
        shifts.append(-np.outer(norms, norms) * np.where(i < j, 1, (-1.0) ** (i - j)) / lag)
        inputs.append(norms[:, None] * (-1.0) ** i / lag)
        outputs.append(norms[None, :])
    shift, put, take = (linalg.block_diag(*blocks) for blocks in (shifts, inputs, outputs))
    return np.block([[loop.A, loop.B @ take], [put @ loop.C, shift + put @ loop.D @ take]])


def _without(roots: Complexes, spurious: list[float], small: float) -> Complexes:
    """`roots` less one at each of `spurious`.

    Rounding scatters roots that coincide but keeps their sum, which therefore goes to those that are left.
    """
    for value in sorted(set(spurious)):
        is_near = abs(roots - value) <= small + 1e-5 * abs(value)
        left = max(0, int(is_near.sum()) - spurious.count(value))
        rest = np.full(left, value + (roots[is_near] - value).sum().real / max(left, 1))
        roots = np.concatenate([roots[~is_near], rest])
    return roots


def _polished(loop: LinearDelaySystem, first: complex, spurious: Floats, small: float) -> complex:
    """A root refined by Newton's method on the true characteristic equation, with the spurious roots deflated."""
    count, root = len(loop.A), first
    if (abs(first - spurious) <= 100 * small + 1e-4 * abs(spurious)).any():
        return first
    coupling = np.block([[loop.A, loop.B], [loop.C, loop.D]])
    with np.errstate(all="ignore"):
        for _ in range(6):
            diagonal = np.concatenate([np.full(count, root), np.exp(root * loop.lags)])
            derivatives = np.concatenate([np.ones(count), loop.lags * diagonal[count:]])
            try:
                log_derivative = np.diag(np.linalg.inv(np.diag(diagonal) - coupling)) @ derivatives - loop.lags.sum()
            except np.linalg.LinAlgError:
                break
            if not np.isfinite(step := 1 / (log_derivative - (1 / (root - spurious)).sum())):
                break
            root -= step
            if abs(step) <= 1e-9 * abs(root):
                break
    root = root if first.imag else complex(root.real)
    return root if abs(root - first) <= 0.05 * abs(first) else first
