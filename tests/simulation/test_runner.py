"""The batch runner: batches against single runs, and gradients against closed forms and differences."""

import numpy as np
import pytest

import kermack as km
from kermack.engine.system import Report
from kermack.simulation import Runner, Settings


def test_no_step_is_longer_than_max_step():
    model, times = km.load("sir").set(beta=0, gamma=0), np.array([0.0, 100.0])
    free, limited = (Runner(model, times, Settings(max_step=most)).one()[1] for most in (None, 0.25))
    assert free.report[0, Report.STEPS] < 50
    assert limited.report[0, Report.STEPS] == pytest.approx(400, abs=10)
