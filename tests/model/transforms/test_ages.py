"""Continuous age, against solutions along the characteristics."""

import numpy as np
import pytest
from scipy.integrate import quad

import kermack as km
from kermack.analysis.epidemic.age_profile import age_structure
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.simulation.by_age import grid_error
from kermack.views.render.blocks import Picture
from kermack.views.results.ages import ages_json, ages_section, grid_sentence

COHORT = "ages a: 0 to 10 in 40 cells\nX[a] -> D : a/10 each\nX[end] -> D\nX[a](0) = {}"


@pytest.fixture(scope="module")
def childhood():
    return age_structure(km.load("sir-age"))


def test_transport_is_of_second_order_or_more_and_its_error_is_reported():
    model, errors = km.parse(COHORT.format("exp(-(a - 3)^2)")), []
    for fineness in (1, 2):
        path = km.simulate(model.regridded(fineness), 3, 3)
        course = km.by_age(path)
        exact = np.exp(-((course.ages - 6) ** 2) - (course.ages**2 - (course.ages - 3) ** 2) / 20)
        errors.append(abs(course["X"][-1] - exact).mean())
    assert errors[0] / errors[1] > 3.8
    alive = quad(lambda a: np.exp(-((a - 3) ** 2) - (6 * a + 9) / 20), 0, 7)[0]
    assert abs(path.final["X"] - alive) / path["X"].max() < grid_error(path)["X"] < 0.01
    assert course.to_xarray()["X"].dims == ("time", "a")


def test_a_sharp_cohort_stays_positive_and_nobody_is_lost():
    path = km.simulate(km.parse(COHORT.format("1.1 < a < 2")), 15, 0.5)
    assert km.by_age(path)["X"].min() > -1e-8
    np.testing.assert_allclose(path["X"] + path["D"], 0.9, rtol=1e-9)


def test_a_childhood_disease_has_its_known_figures(childhood):
    (profile,) = childhood.profiles
    assert r0_number(childhood.model).value == pytest.approx(8.491, abs=5e-4)
    assert profile.force["S"] == pytest.approx(0.14043, abs=5e-6)
    assert profile.mean_age_at_infection["S"] == pytest.approx(6.503, abs=1e-3)
    np.testing.assert_allclose(profile.densities["S"][:30], np.exp(-0.15376 * profile.ages[:30]) / 75, rtol=0.01)
    assert max(childhood.grid_error.values()) < 0.01


def test_two_species_have_their_known_forces_and_profiles():
    (profile,) = age_structure(km.load("bovine-tb")).profiles
    for healthy, ill, force, recovery in (("U", "W", 3.3545, 1), ("Uc", "Wc", 1.9473, 2)):
        assert profile.force[healthy] == pytest.approx(force, rel=2e-4)
        share = profile.densities[ill] / (profile.densities[ill] + profile.densities[healthy])
        exact = force / (force + recovery) * (1 - np.exp(-(force + recovery) * profile.ages))
        np.testing.assert_allclose(share[1:], exact[1:], atol=0.01)


def test_time_since_infection_gives_the_classic_final_size():
    model = km.load("infection-age")
    assert r0_number(model).value == pytest.approx(1.59497, rel=2e-4)
    assert km.simulate(model, 400).final["S"] == pytest.approx(0.36065, rel=3e-4)
    short = quad(lambda a: 0.3 * a * np.exp(-a / 3 - 0.1 * a), 0, 6)[0]
    assert r0_number(model.set(tau=6)).value == pytest.approx(short, rel=2e-4)


def test_contacts_that_depend_on_both_ages_and_groups():
    text = """ages a: 0 to 4 in 40 cells
        groups sex: f, m
        -> S[sex, 0] : 1
        S[sex, a] -> I[sex, a] : S[sex, a]*integral(K[a, b]*I[*, b] for b in a)
        I[sex, a] -> : 1 each
        K[a, b] = a*(b < 2.05) for b in a
        S[sex, a](0) = 1"""
    assert r0_number(km.parse(text)).value == pytest.approx(
        2 * quad(lambda a: a * (1 - np.exp(a - 2.05)), 0, 2.05)[0], rel=2e-3
    )


def test_the_views(childhood):
    course = km.by_age(km.simulate(childhood.model.regridded(0.2), 5))
    section = ages_section(childhood, [course])
    assert "0.14043 per year" in section.summary[0]
    profile, surface = (block.figure for block in section.blocks if isinstance(block, Picture))
    np.testing.assert_array_equal(profile.axes[0].lines[0].get_ydata(), childhood.profiles[0].densities["S"])
    np.testing.assert_array_equal(surface.axes[1].collections[0].get_array(), course["I"].T)
    assert ages_json(childhood)["cells"] == {"a": 100}
    assert "in 400 cells" in grid_sentence(childhood.model, {"I": 0.2})
    assert "undetermined" in grid_sentence(childhood.model, None)


def test_a_model_without_ages_says_so():
    with pytest.raises(km.InputError, match="no continuous age"):
        km.by_age(km.simulate(km.load("sir")))


def test_age_and_time_since_infection_together():
    text = """ages a: 0 to 4 in 16 cells
        ages s: 0 to 1 in 8 cells
        -> S[0] : 1
        S[a] -> I[a, 0] : S[a]*sum(I)
        I[a, end] -> R[a]
        S[a](0) = 1
        I[a, s](0) = 0"""
    assert r0_number(km.parse(text)).value == pytest.approx(quad(lambda a: min(1, 4 - a), 0, 4)[0], rel=1e-3)
