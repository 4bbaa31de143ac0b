"""One-off runs, which begin in machine code that is not optimised."""

import numpy as np
import pytest

import kermack as km
from kermack.engine.codegen.compiler import DRAFT, can_draft
from kermack.engine.ode import solver
from kermack.simulation.trajectory import quiet_run


@pytest.mark.skipif(not can_draft(), reason="this processor gets no drafts")
@pytest.mark.parametrize(("most", "drafts"), [(1000, [True]), (3, [True, False])])
def test_a_kernel_is_optimised_only_for_a_run_that_proves_long(monkeypatch, most, drafts):
    library, seen = solver.library, []
    monkeypatch.setattr(solver, "_MOST_DRAFT_STEPS", most)
    monkeypatch.setattr(solver, "library", lambda key, ir: seen.append(ir().startswith(DRAFT)) or library(key, ir))
    run = quiet_run(km.parse(f"X -> : {most}*exp(-X)/{most}\nX(0) = 3"), 15)
    assert run["X"] == pytest.approx(np.log(np.exp(3) - run.time), rel=1e-5)
    assert seen == drafts
