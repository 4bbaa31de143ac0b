import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import kermack as km
from kermack.analysis.numerics.bracketing import outward_root
from kermack.analysis.r0.next_generation import sojourn_times, spectral_radius
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.analysis.results.r0 import R0Obstacle

START = "\nS(0) = 0.99\nI(0) = 0.01"


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_a_stack_has_the_perron_roots_of_its_neumann_series(seed, size):
    random = np.random.default_rng(seed)
    F, moves = random.uniform(0.1, 1, (2, 3, size, size))
    moves *= 0.5 / moves.sum(1, keepdims=True)
    K = F @ sum(np.linalg.matrix_power(moves, n) for n in range(60))
    power = np.linalg.matrix_power(K / K.sum((1, 2), keepdims=True), 100)
    expected = (K @ power).sum((1, 2)) / power.sum((1, 2))
    assert spectral_radius(F @ sojourn_times(np.eye(size) - moves, np.eye(size))) == pytest.approx(expected, rel=1e-9)


def test_a_matrix_without_an_answer_spoils_no_other_in_its_stack():
    F, V = np.reshape([[3.0, 3, -3], [2, -2, 2]], (2, 3, 1, 1))
    assert spectral_radius(F @ sojourn_times(V, np.eye(1))) == pytest.approx([1.5, math.nan, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("flows", "obstacle"),
    [
        ("S -> I : 2*S*I\nI -> R : I", None),
        ("S -> I : 2*S*I", R0Obstacle.INFINITE),
        ("S -> I : 2*S*sqrt(I)\nI -> S : I", R0Obstacle.NO_THRESHOLD),
        ("S -> I : (2 + cos(t))*S*sqrt(I)\nI -> S : I", R0Obstacle.NO_THRESHOLD),
        ("S -> I : S*(2*I + 0.1)\nI -> S : I", R0Obstacle.NO_DISEASE_FREE_STATE),
        ("S -> I : S", R0Obstacle.NO_INFECTION_LOOP),
        ("S -> I : (2 + cos(t))*S*I\nI -> S after 1", R0Obstacle.NOT_COMPUTABLE),
    ],
)
def test_a_missing_r0_has_an_obstacle_and_a_sentence(flows, obstacle):
    r0 = r0_number(km.parse(flows + START))
    assert r0.obstacle is obstacle
    assert (r0.value is None) == bool(r0.reason) == (obstacle is not None)


@given(st.floats(-20, 20))
def test_a_root_is_found_as_far_out_as_the_steps_reach(root):
    found = outward_root(lambda x: math.tanh(root - x), 0.0, step=1, tries=4, xtol=1e-12)
    assert found == (pytest.approx(root, abs=1e-10) if abs(root) <= 15 else math.copysign(math.inf, root))
