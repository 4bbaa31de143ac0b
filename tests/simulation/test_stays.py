"""The relative accuracy of fixed stays, against closed forms and a solver of the renewal equation."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import brentq

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore:The infected fall:kermack.KermackWarning")

SIRS = km.parse(
    "S -> I : 0.5*(1 - cut*during(25, end))*S*I/N\nI -> R after 5\nR -> S : waning*R\n"
    "cut = 0\nend = 115\nwaning = 0\nN = 1\nS(0) = N - I(0)\nI(0) = 0.001"
)
FADING = km.parse("infected: I\n-> I : exp(-k*t)\nI -> R after w\nI -> D : mu*I\nk = 1\nw = 5\nmu = 0\nI(0) = 0")


def trapezoid(model, until, steps_a_day):
    """The infected of `SIRS` on each day, by the trapezoidal rule on I(t) = the incidence over the last five days."""
    cut, end, waning, size, first = (model.values[name] for name in ("cut", "end", "waning", "N", "I(0)"))
    h, stay, s, i = 1 / steps_a_day, 5 * steps_a_day, size - first, first
    entered, days = [], [first]
    for k in range(until * steps_a_day):
        beta = 0.5 * (1 - cut * (25 < (k + 0.5) * h < end)) / size
        older, s_new, i_new = math.fsum(entered[1 - stay :]) + first * (k < stay), s, i
        for _ in range(8):
            new = h / 2 * beta * (s * i + s_new * i_new)
            s_new, i_new = s - new + h / 2 * waning * (2 * size - s - i - s_new - i_new), older + new
        entered.append(new)
        s, i = s_new, i_new - first * (k + 1 == stay)
        days += [i] * ((k + 1) % steps_a_day == 0)
    return np.array(days)


def renewal(model, until):
    """`trapezoid` with Richardson's extrapolation, in logarithms."""
    coarse, middle, fine = (np.log(trapezoid(model, until, n)) for n in (4, 8, 16))
    return np.exp((coarse - 20 * middle + 64 * fine) / 45)


def test_the_one_wave_that_waning_brings_comes_on_time():
    model = SIRS.set(waning=0.0005)
    path = km.simulate(model, 2000, 1)
    np.testing.assert_allclose(path["I"], renewal(model, 2000), rtol=1e-4)
    np.testing.assert_allclose(path["S"] + path["I"] + path["R"], 1, rtol=1e-13)
    assert path["I"][1095] < 1e-50 < 0.09 < path["I"][1933]


def test_the_wave_after_a_lockdown_comes_on_time():
    model = SIRS.set({"I(0)": 10}, cut=0.8, N=6e7)
    exact, path = renewal(model, 300), km.simulate(model, 300, 1)
    np.testing.assert_allclose(path["I"], exact, rtol=1e-4)
    assert path.peak["I"].time == pytest.approx(180.24, abs=0.05)
    np.testing.assert_allclose(km.simulate(model, 300, 1, method="rk4", step=0.07)["I"], exact, rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("end", [30, 31.7])
def test_a_stay_without_inflow_for_its_whole_length_is_empty_for_good(end):
    path = km.simulate(SIRS.set({"I(0)": 1e-6}, cut=1, end=end), 400, 1)
    assert path["I"][29] > 0
    assert not path["I"][30:].any()


def test_a_stay_that_underflows_is_told():
    with pytest.warns(km.KermackWarning, match="too few for a floating-point number"):
        km.simulate(SIRS.set({"I(0)": 1e-6}, cut=0.9999, end=600), 700)


@given(st.floats(0.05, 40), st.floats(0.3, 8), st.sampled_from([0, 0.01, 3]))
def test_a_stay_follows_any_rate_of_decay(k, w, mu):
    path = km.simulate(FADING.set(k=k, w=w, mu=mu), 300 / k, 3 / k)
    t = path.time[1:]
    span = np.minimum(t, w)
    exact = np.exp(-k * (t - span) - mu * span) * span * np.sinc((mu - k) * span / 2j / np.pi).real
    np.testing.assert_allclose(path["I"][1:], exact * np.exp((mu - k) * span / 2), rtol=3e-5)
    np.testing.assert_allclose((path["I"] + path["R"] + path["D"])[1:], -np.expm1(-k * t) / k, rtol=1e-6)


def test_a_fast_way_out_leaks_no_error_through_the_stay():
    path = km.simulate(FADING.set(k=0.01, w=100, mu=300), 20, 20)
    assert path.final["I"] == pytest.approx(math.exp(-0.2) / (300 - 0.01), rel=5e-7)
    assert path.final["R"] == 0


def test_stays_in_a_row_decay_at_the_characteristic_root_in_every_lane_and_group():
    text = (
        "groups g: a, b\n-> E[g] : beta*sum(I)/2\nE[g] -> I[g] after 3\nI[g] -> R after w\nE[g], I[g] -> : 0.1 each\n"
        "beta = 0.1\nw = 5\nI[g](0) = 1"
    )
    betas, stays = np.linspace(0.06, 0.2, 9), np.linspace(4.1, 6, 9)
    runs = km.sweep(pickle.loads(pickle.dumps(km.parse(text))), {"beta": betas, "w": stays}, 1200, every=200)

    def offspring(z, beta, w):
        return beta * math.exp(-3 * z) * -math.expm1(-w * z) / z - 1

    roots = [brentq(offspring, -2, 1.1, args) - 0.1 for args in zip(betas, stays, strict=True)]
    assert runs["I"][:, -1].max() < 1e-30
    np.testing.assert_allclose(np.log(runs["I"][:, -1] / runs["I"][:, -2]) / 200, roots, rtol=1e-5)


def test_pulses_of_any_size_pass_through_and_the_start_leaves_nothing_behind():
    model = km.parse("every 1: -> I : 10^(-t)\nI -> R after 2.5\nI -> : t*I/50\nI(0) = 1e6")
    path = km.simulate(model, 60, 1, rtol=1e-11)
    t = path.time[3:]
    exact = sum(10 ** (age - t) * np.exp(((t - age) ** 2 - t**2) / 100) for age in range(3))
    np.testing.assert_allclose(path["I"][3:], exact, rtol=1e-9)


def test_a_trigger_fires_once_at_each_crossing_deep_in_a_trough():
    text = "S -> I : b*S*I\nI -> R after 5\nwhen I > 0.01: b = 0.05\nwhen I < 1e-20: b = 0.5\nb = 0.5\n"
    path = km.simulate(km.parse(text + "S(0) = 1\nI(0) = 0.001"), 1500, 0.1)
    assert np.count_nonzero(np.diff(path["b"])) > 10
    assert 0.9e-20 < path["I"].min() < 1.1e-20


def test_the_trough_behind_a_latent_stay_is_told_as_it_is():
    text = "S -> E : 0.9*S*I\nE -> I after 5\nI -> R : 0.3*I\nR -> S : 0.0005*R\nS(0) = 1\nI(0) = 0.001"
    with pytest.warns(km.KermackWarning, match="The infected fall to") as told:
        path = km.simulate(km.parse(text), 2000, 1)
    assert float(str(told[0].message).split()[4]) == pytest.approx((path["E"] + path["I"]).min(), rel=0.07, abs=0)


def test_a_stay_written_with_lags_warns_of_the_error_that_it_keeps():
    text = "S -> I : S*I/2\nI -> R : S(t - 5)*I(t - 5)/2\nhistory I: 0\nat 5: I -> R : 0.001\nS(0) = 1\nI(0) = 0.001"
    assert not km.simulate(km.parse(text), 25).warnings
    with pytest.warns(km.KermackWarning, match="`I` is emptied by a delayed term.*`after`"):
        km.simulate(km.parse(text), 200)


def test_a_stay_too_short_to_step_through_is_refused_before_the_run():
    with pytest.raises(km.ComputationError, match=r"line 3: .* the delay `w` = 1e-09, so the limit of [\d,]+ steps"):
        km.simulate(FADING.set(w=1e-9))


@pytest.mark.parametrize(("crowd", "time"), [(1e9, 0), (0, 3)])
def test_a_crowd_in_a_stay_is_told_at_its_own_time(monkeypatch, crowd, time):
    monkeypatch.setattr("kermack.engine.stochastic.sampler.MOST_QUEUED", 2**12)
    model = km.parse("at 3: -> A : 1e9\nA -> B after 1\nB -> : B/1000\nA(0) = 0\nB(0) = 1")
    with pytest.raises(km.ComputationError, match=f"at t = {time} more are in a fixed stay"):
        km.ensemble(model.set({"A(0)": crowd}), runs=2, seed=1)


def test_a_narrow_window_of_inflow_passes_through_and_leaves_exactly_nothing():
    path = km.simulate(km.parse("-> I : max(0, 1 - 50*abs(t - 30.3))\nI -> R after 5\nI(0) = 0"), 40, 1)
    assert (path["I"][33], path.final["R"]) == pytest.approx((0.02, 0.02), rel=1e-6)
    assert not path["I"][36:].any()
