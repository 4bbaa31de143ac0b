"""Local stability of an equilibrium, from its eigenvalues."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kermack.analysis.numerics.characteristic_roots import by_real_part
from kermack.analysis.numerics.matrices import MOST_DENSE, majorant, off_diagonal
from kermack.analysis.numerics.perron import abscissa
from kermack.arrays import Complexes
from kermack.errors import ComputationError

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


def judge_by_signs(jacobian: Any) -> Verdict:
    """Local stability from a sparse Jacobian whose only zero eigenvalues are those of conserved totals.

    An irreducible block with no negative entry off its diagonal has its abscissa for an eigenvalue. And where the
    abscissa of the Metzler majorant is not above 0, all eigenvalues lie in a disc that touches the imaginary axis at 0.
    """
    if not np.isfinite(jacobian.data).all():
        return Verdict(None, "the rates have no finite slope here")
    labels, fastest = connected_components(jacobian, connection="strong")[1], abs(jacobian.diagonal()).max()
    rows, columns = (labels[each] for each in (off_diagonal(jacobian) < 0).nonzero())
    is_metzler = ~np.isin(labels, rows[rows == columns])
    with suppress(ComputationError):
        if abscissa(majorant(jacobian)) <= 1e-13 * fastest:
            return Verdict(True, "every eigenvalue has a negative real part")
        if abscissa(majorant(sparse.diags_array(1.0 * is_metzler) @ jacobian)) > _UNDECIDED * fastest:
            return Verdict(False, "an eigenvalue has a positive real part")
    return Verdict(None, f"it takes the eigenvalues, which are found for at most {MOST_DENSE:,} compartments")
