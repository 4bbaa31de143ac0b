"""A batch warns of what each of its runs would, made singly."""

import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
SIR = km.parse("S -> I : beta*(1 - u)*S*I/N\nI -> R : I/4\nbeta = 0.5\nu = 0\nN = 1e6\nS(0) = N - 1\nI(0) = 1")
ARMS = {"base": "u=0", "scenarios": "u=0.3"}


def count(result, words):
    return sum(words in warning for warning in result.warnings)


@pytest.mark.parametrize(("until", "is_put_off"), [(120, True), (2000, False)])
def test_experiments_warn_of_an_epidemic_put_off_where_a_comparison_does(until, is_put_off):
    results = [
        km.compare(SIR, until=until, **ARMS),
        km.uncertainty(SIR, vary={"beta": "2%"}, runs=16, until=until, **ARMS),
        km.sensitivity(SIR.set(u=0.3), vary={"beta": "2%"}, until=until, base="u=0"),
    ]
    assert [count(result, "only put off") for result in results] == [is_put_off] * 3


def test_a_sweep_counts_the_runs_whose_trough_is_too_deep_for_numbers():
    model, births = km.load("sir-vital").preset("deep-trough"), [1e-3, 1e-5, 2e-5, 1e-9]
    singly = sum(count(km.simulate(model.set(mu=mu), 1e5), "floating-point") for mu in births)
    assert singly == 2
    assert count(km.sweep(model, {"mu": births}, 1e5, summary=True), "In 2 of 4 runs the infected became too few") == 1


def test_a_sweep_counts_the_runs_whose_trough_is_below_one_person():
    model, births = km.load("sir-vital").preset("deep-trough"), [0.05, 1e-4]
    singly = [count(km.simulate(model.set(mu=mu), 2e4), "below one person") for mu in births]
    assert singly == [0, 1]
    assert count(km.sweep(model, {"mu": births}, 2e4, summary=True), "In 1 of 2 runs the infected fall below one") == 1
