"""The optimiser alone, against SciPy's bounded linear least squares."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import lsq_linear

from kermack.engine.marquardt import Trial, levenberg_marquardt


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(1, 9))
def test_each_lane_solves_its_own_bounded_least_squares(seed, size, count):
    random = np.random.default_rng(seed)
    design, targets = random.normal(size=(30, size)), 3 * random.normal(size=(count, 30))
    low, high = np.full(size, -0.5), np.full(size, 0.5)

    def objective(z, near, lanes):
        residuals = targets[lanes] - z @ design.T
        rows = np.concatenate([residuals[:, None], np.tile(design.T, (len(z), 1, 1))], axis=1)
        return Trial((residuals**2).sum(1) / 2, np.ascontiguousarray(rows), lanes[:, None].astype(float))

    found = levenberg_marquardt(objective, random.normal(size=(count, size)), low, high)
    exact = [lsq_linear(design, target, (low, high), "bvls") for target in targets]
    assert found.cost == pytest.approx([one.cost for one in exact], abs=1e-4)
    assert found.z == pytest.approx(np.array([one.x for one in exact]), abs=3e-3)
    assert found.information == pytest.approx(np.tile(design.T @ design, (count, 1, 1)))
    assert found.dispersion[:, 0].tolist() == list(range(count))
    assert found.converged.all()
