"""What the eigenvalues say of an equilibrium."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_UNDECIDED = 1e-10  # a real part, against the fastest rate in the model


@dataclass(frozen=True)
class Verdict:
    stable: bool | None
    shape: str | None  # node, focus, saddle, saddle-focus or centre
    reason: str
    period: float | None = None  # of the oscillation that lasts longest
    damping_time: float | None = None  # in which it shrinks by the factor e; negative where it grows


def in_order(eigenvalues: Any, pace: float) -> Any:
    """By falling real part, with what is only rounding made zero."""
    values = np.asarray(eigenvalues, complex)
    small = _UNDECIDED * max(pace, abs(values).max(initial=0))
    real = np.where(abs(values.real) <= small, 0.0, values.real)
    # Rounding splits a repeated real eigenvalue into a pair, by the square root of itself or more.
    imaginary = np.where(abs(values.imag) <= np.maximum(1e-4 * abs(real), small), 0.0, values.imag)
    return (real + 1j * imaginary)[np.lexsort((-imaginary, -real))]


def judge(eigenvalues: Any, dimension: int = 0) -> Verdict:
    """From eigenvalues `in_order`, of which `dimension` are zero because the equilibrium is one of a continuum."""
    real, turning = eigenvalues.real, eigenvalues[eigenvalues.imag > 0]
    period = damping = None
    if len(turning):
        period = 2 * math.pi / float(turning[0].imag)
        damping = -1 / float(turning[0].real) if turning[0].real else None
    if not len(eigenvalues):
        return Verdict(None, None, "nothing can move")
    if real[0] > 0:
        shape = ("saddle-focus" if period else "saddle") if real[-1] < 0 else "focus" if period else "node"
        count = int((real > 0).sum())
        reason = "an eigenvalue has a" if count == 1 else f"{count} eigenvalues have a"
        if turning[:1].real.sum() < 0:  # a swing that dies down is never seen beside a direction that grows
            period = damping = None
        return Verdict(False, None if dimension else shape, f"{reason} positive real part", period, damping)
    if real[0] < 0:
        shape = "focus" if period else "node"
        return Verdict(True, shape, "every eigenvalue has a negative real part", period, damping)
    if (real == 0).sum() == dimension:
        reason = "nearby states come to rest on it, but not at the point that they left"
        return Verdict(None, None, reason, period, damping)
    if period and damping is None:
        return Verdict(None, "centre", "a pair of eigenvalues is imaginary, so they cannot decide", period)
    return Verdict(None, None, "an eigenvalue is zero, so they cannot decide", period, damping)
