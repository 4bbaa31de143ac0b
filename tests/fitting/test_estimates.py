"""Estimates and their intervals, against SciPy and closed forms."""

import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, stats
from scipy.integrate import odeint

import kermack as km
from kermack.fitting.fit import METHODS, method_for
from kermack.fitting.intervals.protocol import MethodSummary
from kermack.fitting.intervals.wald import WaldIntervals
from kermack.fitting.priors import Prior
from kermack.model.transforms.sensitivities import with_sensitivities

SCHOOL = Path(__file__).parents[2] / "examples" / "boarding-school.csv"
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
SIR = km.load("sir").set(N=763, I0=1)
STEADY = km.parse("-> X : rate as cases\nrate = 1")
COUNTS = {"t": [1, 2, 3, 4, 5, 6], "cases": [2, 0, 3, 1, 4, 2]}


def sir(beta, gamma, days=14, N=763, I0=1):
    def rates(y, _):
        return -beta * y[0] * y[1] / N, beta * y[0] * y[1] / N - gamma * y[1]

    return odeint(rates, (N - I0, I0), np.arange(days + 1), rtol=1e-11, atol=1e-11).T


def school(**asked):
    return km.fit(SIR, SCHOOL, **{"observe": {"I": "in_bed"}, "estimate": "beta,gamma", **asked})


def steady(data=COUNTS, **asked):
    return km.fit(STEADY, data, **{"observe": "cases", "estimate": "rate", "noise": "poisson", **asked})


def values(fit):
    return [found.value for found in fit.estimates.values()]


def ends(found):
    return found.low, found.high


def told(fit):
    return " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("noise", "log_density"),
    [
        ("normal", lambda mean, sd: stats.norm.logpdf(IN_BED, mean, sd)),
        ("lognormal", lambda mean, sd: stats.lognorm.logpdf(IN_BED, sd, scale=mean)),
        ("poisson", lambda mean, unused: stats.poisson.logpmf(IN_BED, mean) - np.log(unused) ** 2 / len(IN_BED)),
        ("negbin", lambda mean, k: stats.nbinom.logpmf(IN_BED, k, k / (k + mean))),
    ],
)
def test_each_noise_has_the_optimum_that_scipy_finds(noise, log_density):
    def cost(logs):
        beta, gamma, spread = np.exp(logs)
        return -log_density(sir(beta, gamma)[1, 1:], spread).sum()

    best, fit = optimize.minimize(cost, np.log([1.7, 0.5, 5]), method="Nelder-Mead", tol=1e-5), school(noise=noise)
    assert values(fit) == pytest.approx(np.exp(best.x[:2]), rel=3e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert fit.aic == pytest.approx(2 * best.fun + (4 if noise == "poisson" else 6), abs=2e-3)
    assert fit.log_likelihood_at({"beta": [values(fit)[0]]}) == pytest.approx([-best.fun], abs=1e-3)


@given(st.floats(-3, 2), st.floats(-3, 1.5))
def test_a_poor_guess_still_finds_the_optimum(beta, gamma):
    fit = school(estimate={"beta": 10**beta, "gamma": 10**gamma}, noise="normal")
    assert values(fit) == pytest.approx([1.6692, 0.44345], rel=1e-3)


def test_sensitivities_are_the_slopes_of_scipys_solution():
    path = km.simulate(with_sensitivities(SIR.set(beta=1.7, gamma=0.4), ["beta", "I0"]), 14, 1)
    by_beta, by_start = sir(1.7001, 0.4) - sir(1.6999, 0.4), sir(1.7, 0.4, I0=1.0001) - sir(1.7, 0.4, I0=0.9999)
    assert path["d(I)/d(beta)"] == pytest.approx(by_beta[1] / 2e-4, abs=1e-3)
    assert path["d(S)/d(I0)"] == pytest.approx(by_start[0] / 2e-4, abs=1e-3)


def test_viral_decay_is_a_regression_on_the_logarithm():
    """Ho and others 1995. The F test is exact for a line, so the profile must give the textbook's interval."""
    days, load = [-7, -4, 1, 4, 8, 11, 15, 22, 29], [140000, 363830, 232200, 165770, 20750, 11830, 8450, 4300, 3250]
    asked = {"observe": "V", "estimate": "c,V0", "noise": "lognormal", "intervals": "profile"}
    fit, line = km.fit(km.load("viral-decay"), {"day": days, "V": load}, **asked), stats.linregress(days, np.log(load))
    assert fit.estimates["c"].value == pytest.approx(0.14291, rel=1e-4)
    assert ends(fit.estimates["c"]) == pytest.approx(stats.t.interval(0.95, 7, -line.slope, line.stderr), rel=2e-3)
    assert np.isnan(fit.r0.value)
    assert fit.r0.reason


def test_curvature_gives_the_errors_of_least_squares():
    best, covariance = optimize.curve_fit(lambda _, *p: sir(*p)[1, 1:], None, IN_BED, (1.7, 0.4), method="trf")
    fit, reach, towards_r0 = school(noise="normal"), stats.t.ppf(0.975, 12), np.array([1, -1]) / best
    relative = [*np.sqrt(covariance.diagonal()) / best, np.sqrt(towards_r0 @ covariance @ towards_r0)]
    found = [np.log(one.high / one.value) / reach for one in (*fit.estimates.values(), fit.r0)]
    assert found == pytest.approx(relative, rel=5e-3)
    drawn = np.log(list(fit.draws(20_000).values()))
    assert np.corrcoef(drawn)[0, 1] == pytest.approx(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()), abs=0.03)


@pytest.mark.parametrize("is_costly", [False, True])
def test_the_profile_of_r0_ends_where_the_likelihood_has_fallen_by_its_due(is_costly, monkeypatch):
    monkeypatch.setattr("kermack.fitting.intervals.protocol.Intervals._r0_is_costly", lambda *_: is_costly)
    fit = school(noise="poisson", intervals="profile")
    for r0 in ends(fit.r0):
        held = optimize.minimize_scalar(
            lambda gamma, r0=r0: -stats.poisson.logpmf(IN_BED, sir(r0 * gamma, gamma)[1, 1:]).sum(), bounds=(0.4, 0.6)
        )
        assert held.fun + fit.log_likelihood == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.02)


def test_the_bootstrap_of_a_steady_rate_is_poisson():
    found = steady(intervals="bootstrap", samples=4000).estimates["rate"]
    assert ends(found) == pytest.approx(np.divide(stats.poisson.interval(0.95, 12), 6), abs=0.17)


@pytest.mark.parametrize(
    "asked",
    [
        {"intervals": "bootstrap", "samples": 400},
        {"intervals": "posterior", "samples": 100},
        {"stochastic": True, "samples": 100, "noise": "poisson"},
    ],
    ids=["bootstrap", "mcmc", "abc"],
)
def test_r0_from_samples_has_the_interval_of_beta_over_a_known_gamma(asked):
    fit = school(**{"estimate": {"beta": (1, 3)}, "noise": "normal", "to": "1978-01-27", **asked})
    beta, gamma = fit.estimates["beta"], SIR.values["gamma"]
    width = (beta.high - beta.low) / gamma
    assert width > 0.05
    assert [fit.r0.value, *ends(fit.r0)] == pytest.approx(np.divide([beta.value, *ends(beta)], gamma), abs=0.05 * width)


def test_the_posterior_of_a_steady_rate_is_the_conjugate_gamma():
    fit, exact = steady(priors={"rate": "gamma(3, 2)"}, samples=600), stats.gamma(3 + 12, scale=1 / (2 + 6))
    found = fit.estimates["rate"]
    assert [found.low, found.value, found.high] == pytest.approx(exact.ppf([0.025, 0.5, 0.975]), rel=0.03)
    assert float(fit.to_arviz().posterior["rate"].mean()) == pytest.approx(exact.mean(), rel=0.02)
    assert "has not converged" in told(steady(intervals="posterior", samples=100))


def test_a_stochastic_fit_of_a_steady_rate_is_near_the_conjugate_gamma():
    data = {"t": [5, 10], "cases": [6, 6]}
    fit = steady(data, noise=None, priors={"rate": "gamma(3, 2)"}, stochastic=True, samples=600)
    assert ends(fit.estimates["rate"]) == pytest.approx(stats.gamma(15, scale=1 / 12).interval(0.95), rel=0.15)
    with pytest.raises(km.InputError, match="no forecast"):
        fit.forecast(1)


@pytest.mark.parametrize("text", ["normal(1, 2)", "lognormal(1, 2)", "uniform(0, 1)", "beta(2, 5)"])
def test_a_priors_quick_density_has_the_shape_of_scipys(text):
    prior, x = Prior("x", text), np.linspace(0.2, 0.9, 5)
    assert np.diff(prior.log_density(x)) == pytest.approx(np.diff(prior.distribution.logpdf(x)))


def test_intervals_and_forecasts_cover_about_95_percent():
    random, cases, held = np.random.default_rng(1), -np.diff(sir(0.9, 0.4, 30, 20_000, 20)[0]), []
    model = SIR.set(N=20_000, I0=20)
    for _ in range(120):
        seen = random.negative_binomial(30, 30 / (30 + cases))
        fit = km.fit(model, {"t": range(1, 26), "infections": seen[:25]}, observe="infections", estimate="beta,gamma")
        beta, ahead = fit.estimates["beta"], fit.forecast(1).courses[0]
        pairs = (ends(beta), 0.9), (ends(fit.r0), 2.25), ((ahead.data_low[0], ahead.data_high[0]), seen[25])
        held.append([low <= true <= high for (low, high), true in pairs])
    assert np.mean(held, axis=0) == pytest.approx([0.95] * 3, abs=0.045)


def test_a_count_is_matched_with_its_own_period():
    """Neither the time before the data nor a missing row may pile into a count."""
    fit = steady({"t": [70, 77, 84, 98], "cases": [14, 14, 14, 14]})
    assert values(fit) == pytest.approx([2], rel=1e-3)
    assert fit.predict(1).to_pandas()["time"].tolist() == [70, 77, 84, 91, 98, 105]
    totals = steady({"t": [1, 2, 3, 6], "cases": [2, 4, 6, 12]}, cumulative=True)
    assert totals.fitted[0] == pytest.approx([2, 2, 2, 6], rel=1e-3)


def test_several_series_and_a_share_that_only_the_observation_has():
    S, I = sir(1.5, 0.5, I0=4)
    data = {"t": range(1, 15), "new": -0.3 * np.diff(S), "ill": I[1:]}
    asked = {"observe": {"share*infections": "new", "I": "ill"}, "noise": ["lognormal", "normal"]}
    fit = km.fit(SIR, data, estimate={"beta": None, "gamma": None, "I(0)": None, "share": (0, 1)}, **asked)
    assert values(fit)[:2] + values(fit)[3:] == pytest.approx([1.5, 0.5, 0.3], rel=0.01)
    assert fit.model.values["share"] == pytest.approx(0.3, rel=0.01)


def test_values_that_the_data_cannot_tell_apart_are_named():
    model = km.parse("-> X : a*b as cases\na = 1\nb = 1")
    fit = km.fit(model, COUNTS, observe="cases", estimate="a,b", noise="poisson")
    assert "cannot tell `a` and `b` apart" in told(fit)
    assert ends(fit.estimates["a"]) == (0, np.inf)
    assert np.prod(values(fit)) == pytest.approx(2, rel=1e-3)
    with pytest.warns(km.KermackWarning, match="leave out much of that doubt"):
        fit.draws(10)


def test_bands_take_in_draws_that_need_far_more_steps_than_the_estimate():
    fit = km.fit(km.parse("X -> : k*X\nX(0) = 9\nk = 1"), COUNTS, observe={"X": "cases"}, estimate="k")
    forward, hard = fit._method.likelihood.forward, np.array([[0.5], [100.0]])
    forward.steps = 100
    forward._clear_caches()
    assert np.isnan(forward.means(hard)[1]).all()
    assert forward.patient_means(hard)[:, 0] == pytest.approx(9 * np.exp(-hard[:, 0]), abs=1e-5)


def test_a_bound_and_wide_residuals_draw_warnings_and_a_sound_fit_none():
    assert "sits on its bound of 1.5" in told(steady(estimate={"rate": (0, 1.5)}))
    assert "times as wide as Poisson" in told(school(noise="poisson"))
    assert "come in runs" in told(steady({"t": range(1, 31), "cases": [*[5] * 15, *[12] * 15]}, noise="normal"))
    assert not steady().warnings


def test_a_saved_or_pickled_fit_runs_the_same(tmp_path):
    fit = school()
    fit.save(tmp_path / "fitted.epi")
    again = km.load(tmp_path / "fitted.epi")
    assert km.simulate(again, 14, 1)["I"] == pytest.approx(sir(*values(fit))[1], rel=1e-5)
    assert str(again.start_date) == "1978-01-21"
    assert pickle.loads(pickle.dumps(fit)).forecast(2).to_pandas().equals(fit.forecast(2).to_pandas())


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"estimate": "gama"}, "Did you mean `gamma`"),
        ({"estimate": "I"}, r"Its starting value is `I\(0\)`"),
        ({"estimate": {"beta": (2, 1)}}, "rising order"),
        ({"observe": {"infection": "in_bed"}}, "Did you mean `infections`"),
        ({"noise": "poison"}, "Did you mean `poisson`"),
        ({"to": "1978-01-23"}, "too few"),
        ({"cumulative": True}, "only a flow has counts"),
        ({"priors": {"N": "normal(1, 1)"}}, "not estimated"),
        ({"priors": {"beta": "normal(1, -1)"}}, "no distribution"),
        ({"stochastic": True, "noise": "normal"}, "exact, or as Poisson"),
        ({"intervals": "profil"}, "Did you mean `profile`"),
        ({"intervals": "bootstrap", "priors": {"beta": "normal(1, 1)"}}, "take no priors"),
        ({"intervals": "profile", "stochastic": True}, "approximate posterior"),
        ({"starts": 2, "stochastic": True}, "has no starts"),
        ({"observe": {"share*I": "in_bed"}}, r"`estimate=\{'share': 0.5\}`"),
    ],
)
def test_a_mistake_is_named(asked, message):
    with pytest.raises(km.InputError, match=message):
        school(**asked)


def test_an_unknown_argument_is_named():
    with pytest.raises(TypeError, match="wher"):
        school(wher={})


def test_a_dispersion_is_corrected_for_the_fitted_mean():
    # Large and only slightly scattered counts are all but normal, where the interval of a mean is Student's.
    counts = [10_050, 9_700, 10_400, 9_900, 10_250, 9_600]
    exact = stats.t.interval(0.95, 5, np.mean(counts), stats.sem(counts))
    for intervals in ("curvature", "profile"):
        fit = steady({"t": range(1, 7), "cases": counts}, noise="negbin", intervals=intervals)
        assert np.diff(ends(fit.estimates["rate"])) == pytest.approx(np.diff(exact), rel=0.03)


def test_intervals_and_draws_take_in_an_optimum_that_is_as_good():
    mirrored = km.parse("-> X : 50*(a - 3)^2 as cases\na = 2 in [0, 6]")
    data = {"t": range(1, 7), "cases": [50, 45, 55, 52, 48, 50]}
    fit = km.fit(mirrored, data, observe="cases", estimate="a", noise="poisson", starts=16)
    low, high = ends(fit.estimates["a"])
    assert 1.9 < low < 2 and high == pytest.approx(6 - low, abs=1e-3)
    assert "The intervals take them in" in told(fit)
    assert (fit.draws(300)["a"] > 3).mean() == pytest.approx(0.5, abs=0.02)


def test_a_saved_fit_states_its_format_and_runs_to_the_last_row(tmp_path):
    steady({"t": [50, 100, 150, 200], "cases": [90, 110, 95, 105]}).save(tmp_path / "fit.epi")
    assert "format: 1\n" in (tmp_path / "fit.epi").read_text()
    assert km.load(tmp_path / "fit.epi").until == 200


def test_the_fitted_course_has_the_rows_without_a_value():
    course = steady({"t": [1, 2, 3, 4], "cases": [2, "NA", 3, 1]}).predict().to_pandas()
    assert list(course["time"]) == [1, 2, 3, 4]
    assert list(course["value"]) == pytest.approx([2] * 4, rel=1e-3)


def test_each_method_summarises_itself():
    assert steady().method_summary.source == "the curvature of the likelihood"
    assert steady(estimate={"rate": (0, 1.5)}).method_summary.source == "the profile likelihood"
    for key, asked in (("posterior", {}), ("approximation", {"stochastic": True})):
        summary = steady(priors={"rate": "gamma(3, 2)"}, samples=100, **asked).method_summary
        assert summary.columns["prior"] == ["gamma(3, 2)"]
        assert summary.details[key]["priors"] == {"rate": "gamma(3, 2)"}
        assert "medians" in summary.sampling


def test_a_new_method_is_a_module_and_a_row(monkeypatch):
    class Filter(WaldIntervals):
        name, source = "filter", "a particle filter"

        def summary(self):
            return MethodSummary(self.source, "There were 9 particles.", {"moves": ["7"]}, {"particles": 9})

    monkeypatch.setitem(sys.modules, "kermack.fitting.intervals.filtering", SimpleNamespace(Filter=Filter))
    monkeypatch.setitem(METHODS, ("filter", True), "filtering:Filter")
    fit = steady(intervals="filter", stochastic=True)
    method_for.cache_clear()
    assert (fit.to_dict()["intervals"], fit.to_dict()["particles"]) == ("filter", 9)
    page = fit._repr_html_()
    assert all(words in page for words in ("come from a particle filter", "There were 9 particles.", "moves"))
