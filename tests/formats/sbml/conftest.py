import numpy as np
import pytest


@pytest.fixture
def roadrunner_path():
    """Amounts by name and time, from libroadrunner."""
    roadrunner = pytest.importorskip("roadrunner", reason="libroadrunner has no wheel for this Python")

    def run(text, until, steps, names):
        runner = roadrunner.RoadRunner(text)
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
        runner.integrator.maximum_num_steps = 10**6
        return np.array(runner.simulate(0, until, steps + 1, selections=list(names))).T

    return run
