"""Points at which eigenvalues jump rather than cross."""

import pytest

import kermack as km

# After Wang (2006). At I = I0 = 2 the steady S is both 80/(0.2 + 2*beta) and 5/beta, so beta = 1/70.
CAPACITY = """
S' = 80 - 0.2*S - beta*S*I
I' = beta*S*I - I - 4*min(I, 2)
beta = 0.01
S(0) = 300
I(0) = 50
"""


def test_two_equilibria_that_meet_at_a_corner_make_a_fold():
    diagram = km.bifurcate(km.parse(CAPACITY), {"beta": (0.01, 0.02)})
    assert [point.kind for point in diagram.points] == ["transcritical", "fold"]
    assert (diagram.points[1].value, diagram.points[1].level) == pytest.approx((1 / 70, 2), rel=1e-7)


def test_a_focus_that_loses_stability_at_a_corner_is_no_hopf_point():
    # The steady S solves eaten = d, and so passes the corner at d = 0.5.
    text = "S' = S*(1 - S/5) - eaten*I\nI' = eaten*I - d*I\neaten = min(S, 0.35 + 0.3*S)\nd = 0.4\nS(0) = 1\nI(0) = 0.1"
    (point,) = km.bifurcate(km.parse(text + "\ninfected: I"), {"d": (0.45, 0.5002)}).points
    assert (point.kind, point.period, point.is_edge_of_stability) == ("border-collision", None, True)
    assert point.value == pytest.approx(0.5, rel=1e-7)


def test_a_step_in_a_rate_is_located_where_it_is():
    model = km.parse("S -> I : if(p > 1, 0.5, 0.1)*S*I\nI -> S : 0.2*I\np = 1\nS(0) = 0.9\nI(0) = 0.1")
    (point,) = km.bifurcate(model, {"p": (0.3, 2)}).points
    assert (point.kind, point.value) == ("border-collision", pytest.approx(1, rel=1e-7))
