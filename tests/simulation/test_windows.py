"""Comparisons that turn on and off within one step, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import lambertw

import kermack as km
from kermack.simulation.runner import gradient_obstacle

# The clock is a straight line, so error control allows steps of any length. Each window is `2*w` wide.
WINDOWS = km.parse(
    """
    -> C : 1
    -> band : (distance < w)
    -> parabola : if(C*C - 2*(c + 100)*C + (c + 100)^2 < w^2, 1, 0)
    -> whole : floor(1 + (w - abs(C - c - 200))/1000)
    -> tent : 1.5*max(0, 1 - ((C - c - 300)/w)^2)
    when abs(C - c - 400) < w: -> triggered : 2*w
    distance = abs(C - c)
    c = 500
    w = 5
    """
)
COUNTERS = ["band", "parabola", "whole", "tent", "triggered"]


@settings(max_examples=16)
@given(
    st.floats(10, 580),
    st.floats(0.01, 5),
    st.sampled_from([{}, {"method": "euler", "step": 250.0}, {"method": "lsoda"}, {"method": "radau"}]),
)
def test_a_window_counts_for_its_width_however_long_the_step(c, w, options):
    final = km.simulate(WINDOWS.set(c=c, w=w), 1000, 1000, **options).final
    exact = [name for name in COUNTERS if name != "tent" or "step" not in options]
    assert [final[name] for name in exact] == pytest.approx([2 * w] * len(exact), rel=1e-5)


def test_each_run_of_a_sweep_meets_its_own_windows():
    widths = np.geomspace(0.01, 5, 11)
    final = km.sweep(WINDOWS, {"c": np.linspace(10, 580, 11), "w": widths}, 1000, summary=True).final
    np.testing.assert_allclose([final[name] for name in COUNTERS], [2 * widths] * len(COUNTERS), rtol=1e-5)


def test_windows_in_time_come_round():
    model = km.parse(
        "time: year\n-> X : 365*(abs(t - floor(t) - 0.3) < 0.5/365)\n-> Y : (sin(2*pi*t) + cos(2*pi*t) > 1.414213)"
    )
    final = km.simulate(model, 10).final
    assert final == pytest.approx({"X": 10, "Y": 10 * math.acos(1.414213 / math.sqrt(2)) / math.pi}, rel=1e-6)


def test_a_peak_that_only_just_passes_a_level_is_seen_now_and_a_delay_later():
    """B is t*exp(-t), and the clock C cancels, which plain intervals cannot see."""
    model = km.parse(
        "A -> B : A\nB -> : B\n-> C : 1\nA(0) = 1\nlevel = 0.3\n"
        "-> now : ((B + C) - C*one > level)\none = 1\n-> later : (B(t - 100) > level)"
    )
    for level in (0.3678, 0.367879):
        above = (lambertw(-level) - lambertw(-level, -1)).real
        final = km.simulate(model.set(level=level), 200, rtol=1e-11).final
        assert (final["now"], final["later"]) == pytest.approx((above, above), rel=1e-4)
    assert km.simulate(model.set(level=0.36788), 200).final["now"] == 0


def test_comparisons_that_no_bound_decides_hide_no_other():
    model = km.parse(
        "A -> B : A\nC -> D : C\nA(0) = 1\nC(0) = 1\n-> X : (A > C) + (Z/Z > 2) + (abs(t - 5.3) < 1e-4)\n-> Z : 0"
    )
    assert km.simulate(model, 10).final["X"] == pytest.approx(2e-4)


def test_rounding_neither_repeats_a_slow_crossing_nor_stalls_at_a_conserved_total():
    model = km.parse(
        "A -> B : 0.1*A\nB -> A : 0.01*B\n-> C : 1e-6\nA(0) = 1000\nlevel = 0\n"
        "when A + B + C > 1000 + level: -> seen : 1\n-> X : (A + B > 1000) + (A + B <= 1000)\n"
        "-> Y : (min(A, B) >= B)"
    )
    for level in np.linspace(1e-6, 9e-5, 20):
        final = km.simulate(model.set(level=level), 100).final
        assert (final["seen"], final["X"], final["Y"]) == pytest.approx((1, 100, math.log(20 / 9) / 0.11))


@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_a_window_of_corners_is_found_however_it_is_written(method):
    model = km.parse(
        """
        -> C : 1
        -> root : sqrt(max(0, 1 - abs(C - 100)))
        -> cube : max(0, 1 - abs(C - 200))^3
        -> ramps : max(0, C - 300)*max(0, 301 - C)
        -> vees : abs(C - 400) - 2*abs(C - 401) + abs(C - 402)
        """
    )
    expected = {"C": 1000, "root": 4 / 3, "cube": 1 / 2, "ramps": 1 / 6, "vees": 2}
    assert km.simulate(model, 1000, method=method).final == pytest.approx(expected, rel=1e-5)


def test_a_state_at_rest_on_a_level_does_not_cross_it_without_end():
    # At a power of two the rate is exactly 0 however the processor rounds. At other levels it may not be.
    model = km.parse(
        "X' = 0.5*X*(1 - X/1024)\nX(0) = 1\nwhen X > 1024: -> seen : 1\n"
        "A -> B : max(0, A*A - B*B)\nB -> A : max(0, B*B - A*A)\nA(0) = 1"
    )
    final = km.simulate(model, 10_000).final
    assert (final["X"], final["A"]) == pytest.approx((1024, 0.5))
    assert final["seen"] <= 1  # never, but for the solver's error


def test_a_floor_whose_jumps_move_has_no_exact_sensitivities():
    assert "jump" in gradient_obstacle(km.parse("-> X : floor(t/p)\np = 3"), ("p",))


def test_a_leap_does_not_pass_over_a_band():
    model = km.parse("-> C : 1000\nC -> : 1e-9*C\nC(0) = 10000\nwhen abs(C - 15000) < 1: -> seen : 1")
    assert km.ensemble(model, 10, 10, runs=50, seed=1, method="leap").final["seen"].tolist() == [1] * 50
