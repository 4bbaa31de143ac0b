"""What is absent from the start stays absent, and is named if it could invade."""

import numpy as np
import pytest

import kermack as km
from kermack.analysis.attractors.long_run import long_run

STRAINS = """
S' = mu - (b1*I1 + b2*I2)*S - mu*S
I1' = b1*S*I1 - g*I1
I2' = b2*S*I2 - g*I2
mu = 0.02
b1 = 0.3
b2 = 0.6
g = 0.12
S(0) = 0.9
I1(0) = 0.05
"""
ALONE = 0.02 * (1 / 0.12 - 1 / 0.3)


@pytest.mark.parametrize(("b2", "invaders"), [(0.6, ("I2",)), (0.3, ()), (0.2, ())])
def test_an_absent_strain_stays_absent_and_invades_only_if_it_is_fitter(b2, invaders):
    analysis = km.analyse(km.parse(STRAINS).set(b2=b2), algebra=False)
    run = analysis.long_run
    assert (run.kind, run.low, run.invaders) == ("settles", pytest.approx(ALONE), invaders)
    assert ("`I2` is empty" in run.reason, analysis.warnings) == (bool(invaders), ())


def test_a_weak_strain_dies_out_though_an_absent_one_would_spread():
    run = long_run(km.parse(STRAINS).set(b1=0.1))
    assert (run.kind, run.invaders) == ("dies-out", ("I2",))


def test_a_strain_that_an_event_wipes_out_is_absent_too():
    run = long_run(km.parse(STRAINS + "I2(0) = 0.01\nat 30: I2 = 0"))
    assert (run.low, run.invaders) == (pytest.approx(ALONE), ("I2",))


def test_an_absent_immune_response_could_invade():
    text = "T' = 10 - 0.01*T - T*I/300\nI' = T*I/300 - 0.5*I - I*Z\nZ' = 0.1*I*Z - 0.2*Z\nT(0) = 1000\nI(0) = 1"
    run = long_run(km.parse(text))
    assert (run.low, run.invaders) == (pytest.approx((10 - 1.5) / 0.5), ("Z",))


def test_under_seasons_the_cycle_is_stable_within_its_face():
    # Both strains feel the same seasons, so the absent one grows at the rate g*(b2/b1 - 1).
    model = km.parse(STRAINS.replace("b1*", "f*b1*").replace("b2*", "f*b2*") + "f = 1 + 0.2*cos(2*pi*t/50)")
    for b2, invaders in ((0.33, ("I2",)), (0.27, ())):
        run = long_run(model.set(b2=b2))
        assert (run.kind, run.invaders) == ("cycles", invaders)
        assert run.low < ALONE < run.high and np.abs(run.multipliers).max() < 1
    run = long_run(model.set(b1=0.1))
    assert (run.kind, run.invaders) == ("dies-out", ("I2",))


def test_the_infected_alone_are_no_shrinking_population():
    assert long_run(km.parse("I' = 0.5*I*(1 - I) - 0.6*I\nI(0) = 0.1")).kind == "dies-out"


def test_a_fixed_stay_that_empties_exactly_has_died_out_and_not_underflowed():
    text = "S -> I : 2*(1 - during(3, 6))*S*I\nI -> R after 1\nR -> S : 0.5*R\nS(0) = 1\nI(0) = 0.01"
    run = long_run(km.parse(text))
    assert (run.kind, run.invaders) == ("dies-out", ("I",))


def test_the_infected_are_not_said_to_return_to_a_population_that_is_gone():
    text = "S -> I : 0.5*S*I/(S + I)\n-> S : 0.1*S*(1 - (S + I)/1000)\nI -> : 0.2*I\nS(0) = 100\nI(0) = 1"
    assert "the whole population falls" in long_run(km.parse(text)).reason
