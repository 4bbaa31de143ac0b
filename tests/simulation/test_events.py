"""Windows, pulses, triggers and flows that run dry, in the kernel and with SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp

import kermack as km

either_solver = pytest.mark.parametrize("method", ["auto", "lsoda"])


@either_solver
@pytest.mark.parametrize("every", [1, 3650])
def test_a_one_day_campaign_in_ten_quiet_years_is_not_stepped_over(method, every):
    model = km.parse("S -> V : 0.5*S*during(2000.5, 2001.5)\nS(0) = 1000")
    assert km.simulate(model, 3650, every, method=method).final["S"] == pytest.approx(1000 * math.exp(-0.5), rel=1e-7)


WINDOW = km.parse("-> X : during(a, a + w) + 2*(t > a)\na = 1\nw = 1")


@given(st.floats(-5, 120), st.floats(0, 50), st.sampled_from([{}, {"method": "euler", "step": 7.0}]))
def test_any_window_counts_for_its_length(a, w, options):
    def length(first, last):
        return max(0, min(last, 100) - max(first, 0))

    path = km.simulate(WINDOW.set(a=a, w=w), 100, **options)
    assert path.final["X"] == pytest.approx(length(a, a + w) + 2 * length(a, 100), abs=1e-9)


@either_solver
def test_a_row_shows_the_pulse_at_its_time_and_the_first_row_the_start(method):
    model = km.parse("at 0: S -> V : 0.5*S as doses\nevery 0.1 from 0.1 until 0.3: S -> V : 10 as doses\nS(0) = 100")
    path = km.simulate(model, 0.5, 0.1, method=method)
    assert path["S"].tolist() == [100, 40, 30, 20, 20, 20]
    assert path["doses"].tolist() == [0, 60, 10, 10, 0, 0]
    assert km.simulate(model, 0.3, 0.1, method=method)["S"].tolist() == [100, 40, 30, 20]


@either_solver
def test_a_trigger_is_located_and_dependent_parameters_follow(method):
    model = km.parse("-> I : r*I\nr = b - 1\nb = 2\nwhen I > 1000: b = 0.5\nI(0) = 1")
    path = km.simulate(model, 10, 5, method=method)
    assert (path.peak["I"].time, path.peak["I"].value) == pytest.approx((math.log(1000), 1000), rel=1e-7)
    assert path.final["I"] == pytest.approx(1000 * math.exp(-0.5 * (10 - math.log(1000))), rel=1e-6)
    assert path["r"].tolist() == [1, 1, -0.5]


def test_a_trigger_fires_again_each_time_it_turns_true():
    model = km.parse("-> X : 1\nwhen X >= top: X -> Y : X; -> resets : 1\ntop = 3")
    assert km.simulate(model, 10).final == pytest.approx({"X": 1, "Y": 9, "resets": 3})
    tops = np.linspace(0.31, 11, 21)
    np.testing.assert_array_equal(km.sweep(model, {"top": tops}, 10).final["resets"], 10 // tops)


def test_a_trigger_sees_a_passing_peak():
    model = km.parse("A -> B : A\nB -> : B\nwhen B > 0.367: -> seen : 1\nA(0) = 1")  # B peaks at 1/e = 0.36788
    assert km.simulate(model, 50).final["seen"] == 1


@pytest.mark.parametrize(
    "text",
    [
        "-> X : r\nr = 1\nwhen X > 1: r = -1\nwhen X < 1: r = 1",
        "-> X : 0\nwhen X < 1: X = 2\nwhen X > 1: X = 0",
        "every 1e-9: -> X : 1",
    ],
)
def test_events_cannot_loop_for_ever(text):
    with pytest.raises(km.InputError, match=r"line \d.*switches without end"):
        km.simulate(km.parse(text), 10)


@either_solver
def test_fixed_doses_stop_when_nobody_is_left(method):
    model = km.parse("S -> V : 500*during(10, 20) as doses\nS(0) = 1200")
    with pytest.warns(km.KermackWarning, match="12.4, `S` ran empty, so the flow `doses` stopped"):
        path = km.simulate(model, 30, 1, method=method)
    np.testing.assert_allclose(path["S"], np.clip(1200 - 500 * (path.time - 10), 0, 1200), atol=1e-6)
    assert path.total["doses"] == pytest.approx(1200)


class TestEmptyCompartments:
    @either_solver
    def test_stopped_flows_share_what_comes_in_and_resume(self, method):
        model = km.parse("-> S : 1 + t\nS -> A : 3\nS -> B : 1\nA -> C : 100")
        path = km.simulate(model, 5, 1, method=method)
        np.testing.assert_allclose(path["S"], np.maximum(path.time - 3, 0) ** 2 / 2, atol=1e-5)
        assert path.final == pytest.approx({"S": 2, "A": 0, "B": 15.5 / 4, "C": 15.5 * 3 / 4}, abs=1e-5)

    def test_doses_spread_over_two_compartments_stop_with_both(self):
        model = km.parse("S -> V : 10*S/(S + R)\nR -> V : 10*R/(S + R)\nS(0) = 70\nR(0) = 30")
        path = km.simulate(model, 20, 5)
        np.testing.assert_allclose(path["V"], [0, 50, 100, 100, 100], atol=1e-5)

    def test_a_pulse_moves_only_those_who_are_there(self):
        path = km.simulate(km.parse("at 1: S -> V : 500\nS(0) = 200"), 2)
        assert path.final == {"S": 0, "V": 200}
        assert "asked for more than `S` held" in path.warnings[0]

    @given(st.lists(st.floats(0, 20), min_size=4, max_size=4))
    def test_people_are_conserved_and_never_negative(self, rates):
        path = km.simulate(RING.set(dict(zip("abcd", rates, strict=True))), 20, 0.5)
        assert min(course.min() for course in path.compartments.values()) >= 0
        np.testing.assert_allclose(sum(path.compartments.values()), 30, atol=1e-5)


RING = km.parse("A -> B : a\nB -> C : b\nC -> A : c*C\nB -> A : d\na = 1\nb = 1\nc = 1\nd = 1\nA(0) = 20\nB(0) = 10")


def test_a_pulse_over_groups_shares_its_doses_from_one_state():
    model = km.parse(
        "groups g: a, b, c\nS[g] -> : 0*S[g]\nS[g](0) = 100, 200, 700\n"
        "at 1: S[g] -> V[g] : 500*S[g]/sum(S[h] for h in g) as doses"
    )
    path = km.simulate(model, 2)
    assert [path.final[f"V[{group}]"] for group in "abc"] == pytest.approx([50, 100, 350])
    assert (path.final["V"], path.total["doses"]) == pytest.approx((500, 500))


def test_bdf_starts_again_after_a_late_trigger_in_a_stiff_model():
    model = km.parse("-> A : 1 + 3*c\nA -> B : 1e7*A\nA(0) = 1e-7\nc = 0\nwhen B > 5000: c = 1\ninfected: A")
    assert km.simulate(model, 5010, method="bdf").final == pytest.approx({"A": 4e-7, "B": 5040})


class TestTimesThatEventsSet:
    def test_a_lockdown_begins_a_week_after_its_trigger(self):
        def rates(t, y, b):
            return [-b * y[0] * y[1] / 1e6, b * y[0] * y[1] / 1e6 - 0.2 * y[1], 0.2 * y[1]]

        def run(span, start, b, **more):
            return solve_ivp(rates, span, start, "DOP853", args=(b,), rtol=1e-11, atol=1e-9, **more)

        begin = run((0, 50), [1e6, 10, 0], 0.5, events=lambda t, y, b: y[1] - 1000).t_events[0][0] + 7
        expected = run((begin, 300), run((0, begin), [1e6, 10, 0], 0.5).y[:, -1], 0.1).y[2, -1]
        model = km.parse(
            "S -> I : b*S*I/1e6\nI -> R : 0.2*I\nwhen I > 1000: begin = t + 7\nat begin: b = 0.1\n"
            "begin = 1000\nb = 0.5\nS(0) = 1e6\nI(0) = 10"
        )
        assert km.simulate(model, 300).final["R"] == pytest.approx(expected, rel=1e-6)

    MOVED = km.parse(
        "at 3: a = moved\nat b: -> X : t\nb = a + 1\na = 20\nmoved = 7\n-> Y : 0\n"
        "at next: Y = Y + t; next = 2*next\nnext = 1"
    )

    @pytest.mark.parametrize(("moved", "time"), [(7, 8), (70, 71), (500, 0), (0, 3)])
    def test_an_event_comes_at_its_new_time_or_at_once_if_that_has_passed(self, moved, time):
        model, expected = self.MOVED.set(moved=moved), {"X": time, "Y": 127}
        assert km.simulate(model, 100).final == expected
        assert km.simulate(model, 100, method="lsoda").final == expected
        assert km.ensemble(model, 100, runs=1, seed=1).final == expected

    def test_each_run_of_a_sweep_has_its_own(self):
        assert km.sweep(self.MOVED, {"moved": [7, 70, 500, 0]}, 100).final["X"].tolist() == [8, 71, 0, 3]

    @pytest.mark.parametrize(
        "line",
        ["every p: -> X : 1", "every 1 from q: -> X : 1", "every 1 until p: -> X : 1", "-> Y : X(t - q)"],
    )
    def test_a_time_that_is_read_once_cannot_be_set(self, line):
        model = km.parse(f"{line}\n-> X : 1\nat 3: p = 2\np = 5\nq = 2*p")
        refusal = r"line 1: .* cannot depend on `[pq]`, which .*an event sets"
        with pytest.raises(km.InputError, match=refusal):
            km.simulate(model, 10)
        with pytest.raises(km.InputError, match=refusal):
            km.sweep(model, {"p": [1, 2]}, 10)
        with pytest.raises(km.InputError, match=refusal if "every" in line else None):
            km.ensemble(model, 10, runs=1, seed=1)

    def test_a_payment_is_due_at_its_new_time(self):
        model = km.parse(
            "time: year\nuntil: 10\nI -> R : I\nI(0) = 10\nat 1: due = moved\ndue = 50\nmoved = 3\n"
            "discount: 0.05\nspending building: 100 at due"
        )
        found = km.compare(model, "moved=20", "moved=3").scenarios[0].option
        assert found.totals.spending == pytest.approx(100 / 1.05**3)
        with pytest.raises(km.InputError, match="time of a payment cannot depend on `due`"):
            km.compare(model, "moved=20", stochastic=True, runs=2, seed=1)

    @pytest.mark.parametrize("line", ["discount: q/100", "until: q", "X -> Y after q", "stages X: q"])
    def test_nor_can_a_setting_be_set(self, line):
        with pytest.raises(km.InputError, match="cannot depend on `p`, which an event sets"):
            km.compare(km.parse(f"{line}\nX -> : X\nat 3: p = 2\np = 5\nq = 2*p"), "p=4")


def test_a_comparison_in_an_action_sees_the_actions_before_it():
    model = km.parse("-> A : 1e7\nat 5: A -> B : floor(0.4*A + 0.5); -> X : (B > 5); -> Y : is_full\nis_full = (B > 5)")
    assert km.simulate(model, 10).final == pytest.approx({"A": 8e7, "B": 2e7, "X": 1, "Y": 1})


def test_floors_and_comparisons_see_exact_results():
    model = km.parse(
        "X' = floor(a^b)\nY' = if(c^a <= 100 and c^a >= 100, 1, 0)\nZ' = floor(log(c^a)/log(c))\n"
        "W' = floor(b^floor(t)) + floor((16 + 0*W)^(1/a))\na = 2\nb = 3\nc = 10"
    )
    assert km.simulate(model, 4).final == pytest.approx({"X": 32, "Y": 4, "Z": 8, "W": 40 + 16})
