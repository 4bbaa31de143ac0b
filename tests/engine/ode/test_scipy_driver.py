"""SciPy's methods inside the kernel, against SciPy alone and closed forms."""

import _thread
import math
import signal
import threading

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import OdeSolver, solve_ivp
from scipy.linalg import expm

import kermack as km

SCIPYS = {"lsoda": "LSODA", "radau": "Radau", "bdf": "BDF"}
OSCILLATOR = km.parse("X' = w*V\nV' = -w*X\nsigned: X, V\nw = 1\nV(0) = 1")
RAMP = km.parse("-> A : 1\n-> X : sqrt(edge - A)*exp(-((t - 700)/0.01)^2) + sqrt(edge - A)*c\nedge = 1e9\nc = 0")


@pytest.fixture
def steps(monkeypatch):
    """The solver of each step that SciPy takes. A function in `hook` is called before each."""

    class Steps(list):
        hook = None

    taken, step = Steps(), OdeSolver.step

    def counted(solver):
        taken.append(solver)
        if taken.hook:
            taken.hook()
        return step(solver)

    monkeypatch.setattr(OdeSolver, "step", counted)
    return taken


@pytest.mark.parametrize("method", SCIPYS)
def test_the_rows_are_scipys_own_far_within_its_error(method, steps):
    from kermack.engine.ode.scipy_driver import ScipySolver
    from kermack.engine.system import SolverOption, State, System
    from kermack.expressions import Name, negate

    solver = ScipySolver(System((State("x", Name("v")), State("v", negate(Name("x"))))), method)
    options, times, tolerance = np.full(len(SolverOption) + 2, 1e-5), np.linspace(0, 20, 401), 1e-5
    options[[SolverOption.SCALED, SolverOption.MAX_STEP]] = 0, math.inf
    solution = solver.allocate(1, len(times))
    solver.run(np.array([[0.0, 1.0]]), np.append(times, math.inf), options, solution, 1)
    count, matrix = len(steps), np.array([[0.0, 1.0], [-1.0, 0.0]])
    own = {"rtol": tolerance, "atol": tolerance, "jac": lambda t, y: matrix}
    alone = solve_ivp(lambda t, y: matrix @ y, (0, 20), [0, 1], SCIPYS[method], times, **own)
    assert {type(each).__name__ for each in steps} == {SCIPYS[method]} and len(steps) == 2 * count
    assert abs(solution.rows[0].T - alone.y).max() < 0.2 * abs(alone.y[0] - np.sin(times)).max()


@settings(max_examples=10)
@given(st.floats(0.1, 100), st.floats(0, 1.5), st.sampled_from(["lsoda", "bdf"]))
def test_a_peak_is_found_wherever_it_falls_among_the_pieces(w, phase, method):
    model = OSCILLATOR.set({"w": w, "X(0)": math.sin(phase), "V(0)": math.cos(phase)})
    peak = km.simulate(model, 3 / w, 3 / w, method=method, rtol=1e-7).peak["X"]
    assert (peak.value, peak.time * w) == pytest.approx((1, math.pi / 2 - phase), abs=1e-6)


def test_runs_on_two_threads_keep_their_own_solvers():
    speeds = np.linspace(0.1, 1, 20)
    many = km.sweep(OSCILLATOR, {"w": speeds}, 2, 1, method="lsoda", threads=2)
    np.testing.assert_allclose(many["X"], np.sin(np.outer(speeds, many.time)), atol=1e-8)


def test_an_exception_comes_out_of_the_kernel_and_leaves_it_usable(steps):
    def fail():
        if len(steps) == 5:
            raise MemoryError

    steps.hook = fail
    with pytest.raises(MemoryError):
        km.simulate(OSCILLATOR, 2, method="lsoda")
    assert len(steps) == 5
    assert km.simulate(OSCILLATOR, 2, method="lsoda").final["X"] == pytest.approx(math.sin(2))


def test_ctrl_c_ends_a_run(steps):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    workers = []

    def interrupt():
        if len(steps) == 100:
            workers.append(threading.current_thread())
            _thread.interrupt_main()

    steps.hook = interrupt
    with pytest.raises(KeyboardInterrupt):
        km.simulate(OSCILLATOR, 1e6, 1e6, method="radau")
    workers[0].join()
    assert len(steps) < 50_000


def test_a_narrow_bump_is_not_stepped_over(steps):
    found = km.simulate(RAMP.set(edge=800), 790, 790, method="lsoda").final["X"]
    assert found == pytest.approx(10 * 0.01 * math.sqrt(math.pi), rel=1e-6) and len(steps) < 1000


@pytest.mark.parametrize("method", ["lsoda", "bdf"])
def test_a_solver_that_creeps_towards_an_invalid_rate_is_stopped(method, steps):
    with pytest.raises(km.InputError, match=r"at t = 3: `sqrt\(edge - A\)` is not a number"):
        km.simulate(RAMP.set(edge=3, c=1), 10, method=method)
    assert len(steps) < 10_000


def test_a_large_system_has_a_sparse_jacobian(steps):
    model = km.parse("S -> I : 0*S*I\nI -> R : I/4\nstages I: 110\ninfected: S\nS(0) = 1\nI(0) = 1")
    chain = 110 / 4 * (np.eye(110, k=-1) - np.eye(110))
    found = km.simulate(model, 4, 4, method="radau", rtol=1e-5, atol=1e-8).final["I"]
    assert found == pytest.approx(expm(4 * chain)[:, 0].sum(), rel=1e-5) and steps[0].J.nnz < 500
