"""Local stability of an equilibrium, from its eigenvalues."""

import math
from typing import NamedTuple

import numpy as np

from kermack.analysis.numerics.characteristic_roots import by_real_part
from kermack.arrays import Complexes

_UNDECIDED = 1e-10  # a real part, against the fastest rate in the model


class Verdict(NamedTuple):
    """The fields of an `Equilibrium` that its eigenvalues decide."""

    stable: bool | None
    reason: str
    shape: str | None = None  # node, focus, saddle, saddle-focus or centre
    period: float | None = None  # of the oscillation that lasts longest
    damping_time: float | None = None  # in which it shrinks by the factor e; negative where it grows


def sorted_spectrum(eigenvalues: Complexes, fastest: float) -> Complexes:
    """The eigenvalues by falling real part, with parts that are only rounding beside the rate `fastest` made zero."""
    values = np.asarray(eigenvalues, complex)
    small = _UNDECIDED * max(fastest, abs(values).max(initial=0))
    real = np.where(abs(values.real) <= small, 0.0, values.real)
    # Rounding splits a repeated real eigenvalue into a pair, by the square root of itself or more.
    imaginary = np.where(abs(values.imag) <= np.maximum(1e-4 * abs(real), small), 0.0, values.imag)
    return by_real_part(real + 1j * imaginary)


def judge(eigenvalues: Complexes, dimension: int = 0, has_delays: bool = False) -> Verdict:
    """Local stability from a `sorted_spectrum`, or with delays from characteristic roots, which give no shape.

    `dimension` of them are zero because the equilibrium belongs to a continuum.
    """
    if not len(eigenvalues):
        return Verdict(None, "nothing can move")
    real, oscillating = eigenvalues.real, eigenvalues[eigenvalues.imag > 0]
    noun, one = ("characteristic root", "a characteristic root") if has_delays else ("eigenvalue", "an eigenvalue")
    stable = shape = period = damping = None
    if len(oscillating):
        period = 2 * math.pi / float(oscillating[0].imag)
        damping = -1 / float(oscillating[0].real) if oscillating[0].real else None
    if count := int((real > 0).sum()):
        stable, reason = False, f"{f'{one} has' if count == 1 else f'{count} {noun}s have'} a positive real part"
        if not dimension:
            shape = ("saddle-focus" if period else "saddle") if real[-1] < 0 else "focus" if period else "node"
        if oscillating[:1].real.sum() < 0:  # an oscillation that decays is never seen beside a direction that grows
            period = damping = None
    elif real[0] < 0:
        stable, shape, reason = True, "focus" if period else "node", f"every {noun} has a negative real part"
    elif (real == 0).sum() == dimension:
        reason = "nearby states come to rest on it, but not at the point that they left"
    elif period and damping is None:
        shape, reason = "centre", f"a pair of {noun}s is imaginary, so they cannot decide"
    else:
        reason = f"{one} is zero, so they cannot decide"
    return Verdict(stable, reason, shape=None if has_delays else shape, period=period, damping_time=damping)
