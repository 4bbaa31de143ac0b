"""The exact tests of Metzler matrices, against eigenvalues and SciPy."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, example, given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse.csgraph import connected_components

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.laurent import ONE, constant
from kermack.analysis.lyapunov.metzler import (
    _has_negative_pivots,
    is_hurwitz,
    spectral_abscissa_sign,
)


@st.composite
def metzler(draw):
    size = draw(st.integers(1, 4))
    matrix = draw(arrays(int, (size, size), elements=st.integers(0, 4), fill=st.nothing()))
    np.fill_diagonal(matrix, draw(arrays(int, size, elements=st.integers(-9, 0), fill=st.nothing())))
    return matrix


def exact(matrix):
    return {i: {j: constant(x) for j, x in enumerate(row) if x} for i, row in enumerate(matrix.tolist())}


@given(metzler())
@example(np.array([[-1, 5], [1, -6]]))
@example(np.array([[-1, 0, 3], [2, -3, 0], [0, 4, -9]]))  # stable, although a column's sum is positive
@example(np.array([[-1, 0, 3], [2, -3, 0], [0, 5, -9]]))  # only the last pivot is positive
def test_stability_agrees_with_the_eigenvalues(matrix):
    abscissa, constants = np.linalg.eigvals(matrix).real.max(), Constants(0, as_numbers=True)
    assume(abs(abscissa) > 1e-3)
    assert _has_negative_pivots(exact(matrix), constants) == (abscissa < 0)
    assert is_hurwitz(exact(matrix), constants) == (abscissa < 0)
    if abscissa < 0 or connected_components(matrix, connection="strong")[0] == 1:
        assert spectral_abscissa_sign(exact(matrix), constants) == np.sign(abscissa)


def test_a_singular_matrix_is_not_hurwitz():
    assert not _has_negative_pivots(exact(np.array([[-2, 3], [4, -6]])), Constants(0, as_numbers=True))


@pytest.mark.parametrize("allows_conditions", [False, True])
def test_stability_at_some_values_only_is_a_stated_condition(allows_conditions):
    """[[-1, a], [b, -1]] is Hurwitz exactly when a b < 1."""
    constants, (a, b) = Constants(0, as_numbers=False), sp.symbols("a b")
    constants.allows_conditions = allows_conditions
    matrix = {0: {0: -ONE, 1: constants.add(a, Fraction(3))}, 1: {0: constants.add(b, Fraction(1, 4)), 1: -ONE}}
    assert is_hurwitz(matrix, constants) == allows_conditions
    assert [each.at([a, b]) for each in constants.conditions] == ([1 - a * b] if allows_conditions else [])
