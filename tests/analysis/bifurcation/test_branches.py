import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km

CROWDING = km.parse("S -> I : beta*S*I*(1 + k*I)\nI -> S : I\nbeta = 1\nk = 4\nS(0) = 0.9\nI(0) = 0.1")
STRAINS = """
S -> A : a*S*A
S -> B : b*S*B
A -> B : b*A*B
A, B -> S : 1 each
a = 4
b = 1
S(0) = 0.8
A(0) = 0.1
B(0) = 0.1
"""


def along(model, **vary):
    return km.bifurcate(km.load(model) if isinstance(model, str) else model, vary)


def points(diagram):
    return [(point.kind, point.value) for point in diagram.points]


def at(kind, value, rel=1e-7):
    return kind, pytest.approx(value, rel=rel)


def branch(diagram, kind):
    (found,) = (branch for branch in diagram.branches if branch.kind == kind)
    return found


def test_both_branches_are_found_despite_a_conserved_total_and_no_first_case():
    diagram = along(km.load("sirs").set(I0=0), beta=(1e-9, 1e-7))
    assert points(diagram) == [at("transcritical", 1e-8)]
    endemic, free = branch(diagram, "endemic"), branch(diagram, "disease-free")
    assert endemic.high == pytest.approx((1e6 - 0.01 / endemic.values) / 1.1, rel=1e-6, abs=1e-2)
    assert all(
        stable == (beta < 1e-8) for beta, stable in zip(free.values, free.stable, strict=True) if stable is not None
    )
    assert set(endemic.stable) == {True, None}


@settings(max_examples=3)
@given(st.floats(1.2, 12) | st.floats(0, 0.9))
def test_crowding_turns_the_bifurcation_backward(k):
    diagram = along(CROWDING.set(k=k), beta=(0.1, 2))
    (threshold,) = diagram.thresholds
    fold = 4 * k / (1 + k) ** 2 if k > 1 else 1
    assert points(diagram) == [at("fold", fold)] * (k > 1) + [at("transcritical", 1)]
    assert (threshold.direction, threshold.safe) == ("backward" if k > 1 else "forward", "below")
    assert (threshold.eradication, threshold.r0_at_eradication) == pytest.approx((fold, fold))


def test_eradication_beyond_the_range_is_not_given_a_value():
    assert along(CROWDING, beta=(0.8, 2)).thresholds[0].eradication is None


def test_a_limit_to_treatment_puts_a_fold_on_a_corner():
    model = km.parse("S -> I : beta*S*I\nI -> S : I + min(2*I, 0.1)\nbeta = 1\nS(0) = 0.9\nI(0) = 0.1")
    # Past the limit, beta = (1 + 0.1/I)/(1 - I), which is least at I = sqrt(0.11) - 0.1.
    least = math.sqrt(0.11) - 0.1
    expected = [at("fold", (1 + 0.1 / least) / (1 - least)), at("transcritical", 3), at("fold", 3 / 0.95, 1e-4)]
    diagram = along(model, beta=(1, 5))
    assert points(diagram) == expected
    assert (diagram.thresholds[0].direction, diagram.thresholds[0].eradication) == ("forward", expected[0][1])


def test_a_small_isolated_loop_is_found():
    model = km.parse("I' = I*(0.03^2 - (I - 0.5)^2 - (p - 1.3)^2)\ninfected: I\np = 1\nI(0) = 0.01")
    assert points(along(model, p=(0, 4))) == [at("fold", 1.27), at("fold", 1.33)]


def test_two_strains_have_four_branches():
    diagram = along(km.parse(STRAINS), b=(0.2, 3))
    # B invades at b = 1 whatever A does. It leaves 1/b uninfected by it, and A needs a/b > 1 + (b - 1).
    assert sorted(point.value for point in diagram.points) == pytest.approx([1, 1, 2])
    assert len(diagram.branches) == 4


def test_without_recovery_everyone_ends_infected():
    assert branch(along("si", beta=(1e-5, 1e-4)), "endemic").high == pytest.approx(10_000)


@pytest.mark.parametrize("incidence", ["beta*S*I", "beta*S*I/(S + I + R)", "beta*(1 + cos(t)/2)*S*I"])
def test_a_closed_epidemic_has_a_threshold_and_no_endemic_branch(incidence):
    model = km.parse(f"S -> I : {incidence}\nI -> R : I/3\nbeta = 1\nS(0) = 0.99\nI(0) = 0.01")
    diagram = along(model, beta=(0, 1, 5))
    assert (points(diagram), [b.kind for b in diagram.branches]) == ([at("transcritical", 1 / 3)], ["disease-free"])


def test_cases_from_outside_leave_no_disease_free_branch():
    model = km.parse("S -> I : b*S*I + 0.001*S\nI -> S : I\nb = 2\nS(0) = 1\ninfected: I")
    assert [branch.kind for branch in along(model, b=(0, 3)).branches] == ["endemic"]


def test_a_growing_population_has_the_branches_of_its_fractions():
    diagram, leaving = along("mseir-growing", beta=(10, 500)), 365 / 7 + 1 / 50
    assert points(diagram) == [at("transcritical", leaving**2 / (365 / 7))]


def test_one_drug_clears_the_virus_above_an_efficacy_of_82_percent():
    (threshold,) = along("hiv-therapy", protease=(0, 1)).thresholds
    assert (threshold.safe, threshold.eradication) == ("above", pytest.approx(0.82, abs=1e-5))


def test_prevalence_peaks_with_cross_immunity_and_not_without():
    (peak,) = along("sirc", beta=(100, 1500)).peaks
    assert (peak.value, peak.level) == (pytest.approx(599.5, abs=0.05), pytest.approx(0.0011432, abs=5e-8))
    assert along("sirs", beta=(1e-9, 1e-5)).peaks == ()


def test_nonlinear_incidence_has_a_fold_a_hopf_point_and_cycles_that_scipy_repeats():
    diagram = along("seirs-nonlinear", beta=(1, 50))
    assert points(diagram) == [at("fold", 8.6314, 1e-5), at("hopf", 23.335, 2e-5)]
    assert diagram.points[1].direction == "supercritical"
    cycles = branch(diagram, "cycle")
    i = abs(cycles.values - 22).argmin()

    def rates(_, x):
        S, E, I, R = x
        new = cycles.values[i] * I * I * S
        return [0.001 * (1 - S) + 0.02 * R - new, new - 1.001 * E, E - 0.201 * I, 0.2 * I - 0.021 * R]

    start, period = [cycles.state[name][i] for name in "SEIR"], cycles.period[i]
    course = solve_ivp(rates, (0, period), start, t_eval=np.linspace(0, period, 3000), rtol=1e-9, atol=1e-12).y
    assert course[:, -1] == pytest.approx(start, rel=1e-5)
    assert (cycles.low[i], cycles.high[i]) == pytest.approx((course[1:3].sum(0).min(), course[1:3].sum(0).max()), 1e-4)


@pytest.mark.parametrize("ends", [(-1.5, 1), (0.2, 1)])
def test_cycles_with_a_fold_have_the_radii_of_the_normal_form(ends):
    text = "signed: Y\ninfected: I\np = 0\nI(0) = 3\nX = I - 3\nr = X^2 + Y^2\ng = p + 2*r - r^2\n"
    diagram = along(km.parse(text + "I' = g*X - Y\nY' = X + g*Y"), p=ends)
    cycles = branch(diagram, "cycle")
    squares = (cycles.high - 3) ** 2
    assert cycles.values == pytest.approx(squares**2 - 2 * squares, abs=1e-4)
    assert all(stable == (r > 1) for r, stable in zip(squares, cycles.stable, strict=True) if stable is not None)
    found = [(p.kind, p.direction, round(p.value, 5)) for p in diagram.points if p.period]
    assert found == [("fold", None, -1), ("hopf", "subcritical", 0)] * (ends[0] < 0)


def test_two_hopf_points_within_one_step_are_joined_by_one_branch_of_cycles():
    text = "signed: Y\ninfected: I\np = 0\nI(0) = 1\nX = I - 1\ng = 9*(0.01^2 - (p - 0.37)^2) - (X^2 + Y^2)/100\n"
    diagram = along(km.parse(text + "I' = g*X - Y\nY' = X + g*Y"), p=(0, 2))
    assert points(diagram) == [at("hopf", 0.36), at("hopf", 0.38)]
    cycles = branch(diagram, "cycle")
    assert sorted(cycles.values[[0, -1]]) == pytest.approx([0.36, 0.38])
    assert cycles.high.max() == pytest.approx(1.3, abs=0.01)


@pytest.mark.parametrize(("n", "hopf"), [(2, []), (3, [1754.3]), (4, [753.7])])
def test_immunity_needs_three_stages_to_oscillate(n, hopf):
    diagram = along(km.load("sirs-stages").set(n=n), w=(100, 1900))
    assert points(diagram) == [at("hopf", w, 1e-4) for w in hopf]


def test_fixed_immunity_has_its_hopf_point_and_the_cycles_of_a_long_run():
    diagram = along("sirs-delay", w=(5, 40))
    assert (points(diagram), diagram.points[0].period) == ([at("hopf", 27.304, 2e-5)], pytest.approx(43.43, abs=0.005))
    endemic, cycles = branch(diagram, "endemic"), branch(diagram, "cycle")
    assert endemic.high == pytest.approx((1 - 1 / 3) / (1 + 0.2 * endemic.values))
    late = km.simulate(km.load("sirs-delay").set(w=40), until=4000, every=0.1)["I"][-2000:]
    assert (cycles.values[-1], cycles.low[-1], cycles.high[-1]) == pytest.approx((40, late.min(), late.max()), 1e-3)


def test_fixed_immunity_sustains_cycles_for_some_powers_below_one():
    diagram = along("sirs-delay-nonlinear", p=(0.5, 0.99))
    assert [point.kind for point in diagram.points] == ["hopf"]
    assert branch(diagram, "cycle").high[-1] > 10 * branch(diagram, "cycle").low[-1]
    assert set(branch(diagram, "disease-free").stable) == {False}


def test_an_age_model_crosses_forward_where_its_r0_is_one():
    model = km.load("sir-age").regridded(0.1)
    (threshold,) = along(model, beta=(10, 100)).thresholds
    assert (threshold.direction, threshold.value) == ("forward", pytest.approx(300 / 8.491, rel=1e-3))


def test_the_map_of_crowding_has_the_edges_of_the_formula():
    regimes = km.bifurcate(CROWDING, {"beta": (0.1, 2), "k": (2, 5, 4)})
    for row in regimes.rows:
        assert row.regimes == ("dies out", "dies out or endemic", "endemic")
        assert row.edges == pytest.approx((0.1, 4 * row.value / (1 + row.value) ** 2, 1, 2))


def test_a_text_is_not_read_as_a_range_letter_by_letter():
    with pytest.raises(km.InputError, match="must be two numbers"):
        km.bifurcate(km.load("sis"), {"beta": "12"})
