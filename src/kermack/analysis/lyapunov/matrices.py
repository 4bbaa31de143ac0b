"""Matrices of constants with no negative entry off the diagonal (Metzler matrices), as rows of their entries."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.laurent import NOUGHT, Poly, constant, total

Matrix = Mapping[int, Mapping[int, Poly]]

_MOST_ELIMINATED = 5


def classes(links: Mapping[int, Iterable[int]]) -> list[frozenset[int]]:
    """The sets in which each member leads to every other."""
    nodes = sorted(links)
    ends = [set(links[i]) for i in nodes]
    count, labels = connected_components(np.array([[j in end for j in nodes] for end in ends]), connection="strong")
    return sorted((frozenset(np.array(nodes)[labels == label].tolist()) for label in range(count)), key=min)


def is_metzler(matrix: Matrix, constants: Constants) -> bool:
    return all(constants.sign(entry) == 1 for i, row in matrix.items() for j, entry in row.items() if i != j)


def column_sums(matrix: Matrix) -> list[Poly]:
    return [total(row.get(j, NOUGHT) for row in matrix.values()) for j in matrix]


def is_stable(matrix: Matrix, constants: Constants) -> bool:
    """Whether a Metzler matrix has only eigenvalues with negative real parts."""
    if np.linalg.eigvals(as_floats(matrix, constants)).real.max() >= 0:
        return False
    for members in classes(matrix):
        block = {i: {j: entry for j, entry in matrix[i].items() if j in members} for i in sorted(members)}
        if {constants.tidy(each).evident_sign for each in column_sums(block)} - {0} == {-1}:
            continue
        if len(block) > _MOST_ELIMINATED or not _has_negative_pivots(block, constants):
            return False
    return True


def _has_negative_pivots(matrix: Matrix, constants: Constants) -> bool:
    rows = dict(matrix)
    for k in matrix:
        pivot = rows.pop(k)
        if constants.sign(pivot.get(k, NOUGHT)) != -1:
            return False
        rows = {
            i: {j: row.get(k, NOUGHT) * pivot.get(j, NOUGHT) - row.get(j, NOUGHT) * pivot[k] for j in rows}
            for i, row in rows.items()
        }
    return True


def as_floats(matrix: Matrix, constants: Constants) -> Any:
    return np.array(
        [[float(row[j].at(constants.values)) if j in row else 0 for j in matrix] for row in matrix.values()]
    )


def growth_sign(matrix: Matrix, constants: Constants) -> int | None:
    """The sign of the leading eigenvalue at the model's values, shown exactly by positive weights w with w J of
    one sign throughout.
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
    signs = {constants.sign_here(total(weight * row[j] for weight, row in rows if j in row)) for j in matrix}
    return signs.pop() if len(signs) == 1 else None
