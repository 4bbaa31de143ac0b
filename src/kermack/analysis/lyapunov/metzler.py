"""Stability of Metzler matrices, which have no negative entry off the diagonal.

The entries are polynomials in the constants, and a matrix is held as the nonzero entries of each row.
"""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.laurent import ZERO, Poly, constant, total
from kermack.arrays import Floats
from kermack.graphs import strong_components

Matrix = Mapping[int, Mapping[int, Poly]]

_MOST_ELIMINATED = 5


def is_metzler(matrix: Matrix, constants: Constants) -> bool:
    """Whether every stored entry off the diagonal is shown to be positive."""
    return all(constants.sign(entry) == 1 for i, row in matrix.items() for j, entry in row.items() if i != j)


def column_sums(matrix: Matrix) -> list[Poly]:
    return [total(row.get(j, ZERO) for row in matrix.values()) for j in matrix]


def is_hurwitz(matrix: Matrix, constants: Constants) -> bool:
    """Whether a Metzler matrix is shown to have only eigenvalues with negative real parts.

    Each irreducible block must have column sums <= 0 that are not all zero, or else negative pivots.
    """
    if np.linalg.eigvals(as_floats(matrix, constants)).real.max() >= 0:
        return False
    for members in strong_components(sorted(matrix), matrix):
        block = {i: {j: entry for j, entry in matrix[i].items() if j in members} for i in sorted(members)}
        if {constants.reduce(each).evident_sign for each in column_sums(block)} - {0} == {-1}:
            continue
        if len(block) > _MOST_ELIMINATED or not _has_negative_pivots(block, constants):
            return False
    return True


def _has_negative_pivots(matrix: Matrix, constants: Constants) -> bool:
    """Whether Gaussian elimination down the diagonal meets only negative pivots.

    For a Metzler matrix A, this says that the leading principal minors of -A are positive, so that -A is a nonsingular
    M-matrix. Each step multiplies the rows by minus the pivot, which avoids division and keeps the signs.
    """
    rows = dict(matrix)
    for k in matrix:
        pivot = rows.pop(k)
        if constants.sign(pivot.get(k, ZERO)) != -1:
            return False
        rows = {
            i: {j: row.get(k, ZERO) * pivot.get(j, ZERO) - row.get(j, ZERO) * pivot[k] for j in rows}
            for i, row in rows.items()
        }
    return True


def as_floats(matrix: Matrix, constants: Constants) -> Floats:
    """The matrix at the model's own values."""
    values = constants.values
    return np.array([[float(row[j].at(values)) if j in row else 0 for j in matrix] for row in matrix.values()])


def spectral_abscissa_sign(matrix: Matrix, constants: Constants) -> int | None:
    """The sign of a Metzler matrix's leading eigenvalue at the model's own values, or None.

    It is shown exactly, by positive weights w for which all entries of w A have that sign (Collatz and Wielandt).
    """
    floats = as_floats(matrix, constants)
    leading = np.linalg.eigvals(floats).real.max()
    try:
        # Just above the leading eigenvalue, the inverse is positive and close to the eigenvector's direction.
        shift = leading * (1 + 1e-9) * np.eye(len(floats)) if leading > 0 else 0
        weights = np.linalg.solve((shift - floats).T, np.ones(len(floats)))
    except np.linalg.LinAlgError:
        return None
    if not (np.isfinite(weights).all() and (weights > 0).all()):
        return None
    rows = list(zip(map(constant, map(Fraction, weights.tolist())), matrix.values(), strict=True))
    signs = {constants.sign_at_values(total(weight * row[j] for weight, row in rows if j in row)) for j in matrix}
    return signs.pop() if len(signs) == 1 else None
