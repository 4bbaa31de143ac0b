"""Operations on Jacobians in either form: dense, with the axes of a stack in front, or sparse and for one state."""

from typing import Any

import numpy as np
from scipy import sparse

from kermack.arrays import Floats, Indices, Mask
from kermack.errors import ComputationError

MOST_DENSE = 3000  # rows of a matrix whose eigenvalues are all found


def is_sparse(matrix: Any) -> bool:
    return not isinstance(matrix, np.ndarray)


def dense(matrix: Any) -> Floats:
    """The matrix as an array, for want of a sparse method. Raises `ComputationError` if it is too large."""
    if not is_sparse(matrix):
        return matrix
    if (size := max(matrix.shape)) > MOST_DENSE:
        raise ComputationError(
            f"it takes a dense matrix of {size:,} compartments here, and the limit is {MOST_DENSE:,}"
        )
    return matrix.toarray()


def entries(matrix: Any) -> Floats:
    """An array that holds every entry but, it may be, the zeros."""
    return matrix.data if is_sparse(matrix) else matrix


def finite(matrix: Any) -> Any:
    """The matrix with 0 for each entry that is not finite."""
    if (is_finite := np.isfinite(entries(matrix))).all():
        return matrix
    kept = np.where(is_finite, entries(matrix), 0.0)
    return sparse.csr_array((kept, matrix.indices, matrix.indptr), matrix.shape) if is_sparse(matrix) else kept


def diagonal(stack: Any) -> Floats:
    """The diagonal of each matrix of a stack, as a row."""
    return stack.diagonal()[None] if is_sparse(stack) else stack.diagonal(0, -2, -1)


def times(matrix: Any, x: Any) -> Floats:
    """The matrix times a vector, or each of a stack times its own."""
    return (matrix @ x.T).T if is_sparse(matrix) else np.einsum("...ij,...j->...i", matrix, x)


def scaled_rows(stack: Any, factors: Any) -> Any:
    """Each row of each matrix of a stack times its factor. A factor of 0 makes it 0, whatever it held."""
    if is_sparse(stack):
        return sparse.diags_array(1.0 * factors[0]).tocsr() @ stack
    return np.where(factors[..., None] != 0, stack * factors[..., None], 0.0)


def block(matrix: Any, rows: Indices, columns: Indices) -> Any:
    """Those rows and columns."""
    return matrix[rows][:, columns] if is_sparse(matrix) else matrix[..., rows[:, None], columns]


def largest(stack: Any) -> Floats:
    """The largest absolute entry of each matrix of a stack."""
    return abs(stack.data).max(initial=0)[None] if is_sparse(stack) else abs(stack).max((-2, -1))


def chosen(stack: Any, is_chosen: Mask) -> Any:
    """Some matrices of a stack, of which there must be at least one."""
    return stack if is_chosen.all() else stack[is_chosen]


def off_diagonal(matrix: Any) -> Any:
    """A sparse matrix without its diagonal."""
    return matrix - sparse.diags_array(matrix.diagonal())


def majorant(matrix: Any) -> Any:
    """The Metzler majorant of a sparse matrix: absolute values off the diagonal. No real part is above its abscissa."""
    return abs(off_diagonal(matrix)) + sparse.diags_array(matrix.diagonal())
