"""The kernel on bare Systems: dense output, event location, and a stepper that it has never seen."""

import math

import numpy as np
import pytest
from scipy.integrate import RK45

from kermack.engine.ode import kernel
from kermack.engine.ode.solver import Solver
from kermack.engine.ode.stepper import Stepper
from kermack.engine.system import Delay, Report, Rule, SolverOption, State, Status, System
from kermack.expressions import ONE, TIME, ZERO, Name, call, multiply, negate, number

X, V = Name("x"), Name("v")
LOGISTIC = System((State("x", multiply(X, call("+", ONE, negate(X)))),))
OSCILLATOR = System((State("x", V), State("v", negate(X))))


def solve(system, method, given, times, lanes=1, tolerance=1e-8, max_step=math.inf):
    options = np.full(len(SolverOption) + len(system.states), tolerance)
    options[[SolverOption.SCALED, SolverOption.IMPLICIT_COST]] = 0, math.inf
    options[[SolverOption.MAX_STEP, SolverOption.MOST_STEPS, SolverOption.HISTORY]] = max_step, 1e6, 2**16
    solver, given = Solver(system, method), np.array(given, float, ndmin=2)
    solution = solver.allocate(len(given), len(times))
    solver.run(given, np.append(times, math.inf), options, solution, lanes)
    assert (solution.report[:, Report.STATUS] == Status.DONE).all()
    return solution


def one_step(method, h):
    """Nine times within a single step of the logistic equation from 0.2, and the dense output there."""
    times = np.linspace(0, h, 9)
    solution = solve(LOGISTIC, method, [0.2], times, tolerance=1.0, max_step=h)
    assert solution.report[0, Report.STEPS] == 1
    return times, solution.rows[0, :, 0]


def test_dormand_and_princes_dense_output_is_scipys():
    times, found = one_step("dopri5", 0.09)
    reference = RK45(lambda t, x: x * (1 - x), 0, [0.2], 1, first_step=0.09, rtol=1)
    reference.step()
    np.testing.assert_allclose(found, reference.dense_output()(times)[0], rtol=1e-14)


@pytest.mark.parametrize(("method", "order"), [("tsit5", 4), ("dopri5", 4), ("rk4", 3), ("euler", 1)])
def test_dense_output_has_its_order(method, order):
    coarse, fine = (abs(x - 1 / (1 + 4 * np.exp(-t))).max() for t, x in (one_step(method, h) for h in (0.04, 0.02)))
    assert math.log2(coarse / fine) == pytest.approx(order + 1, abs=0.3)


class HeunEuler(Stepper):
    """Heun's method with Euler's embedded. It has no tableau, and its last stage is not at the new state."""

    order, adaptive, implicit = 2, True, False

    def __init__(self, step):
        self.step = step
        self.f, self.f_new, self.predicted = (step.array(len(step.all)) for _ in range(3))

    def restart(self, rates, t):
        rates(t, self.step.y, self.predicted, 0.0)
        return self.predicted

    def attempt(self, rates, t, h):
        step = self.step
        for i in step.code.each(step.all):
            step.scratch[i] = step.y[i] + h * self.f[i]
        rates(t + h, step.scratch, self.predicted, 1.0)
        for i in step.code.each(step.all):
            step.y_new[i] = step.scratch[i] + self.error(h, i)
        rates(t + h, step.y_new, self.f_new, 1.0)

    def error(self, h, i):
        return 0.5 * h * (self.predicted[i] - self.f[i])

    def interpolant(self, h, i):
        yield from (h * self.f[i], self.error(h, i), 0.0, 0.0)

    def accept(self, where):
        for i in self.step.code.each(self.step.all):
            self.step.y.set(i, self.step.y_new[i], where=where)
            self.f.set(i, self.f_new[i], where=where)


@pytest.fixture(params=["tsit5", "heun"])
def method(request, monkeypatch):
    monkeypatch.setitem(kernel.STEPPERS, "heun", HeunEuler)
    return request.param


@pytest.mark.parametrize("lanes", [1, 8])
def test_rows_and_peaks_fall_between_steps(method, lanes):
    phases, times = np.linspace(0.1, 1.4, 9), np.linspace(0, 3, 7)
    solution = solve(OSCILLATOR, method, np.column_stack([np.sin(phases), np.cos(phases)]), times, lanes)
    np.testing.assert_allclose(solution.rows[:, :, 0], np.sin(phases[:, None] + times), atol=1e-6)
    np.testing.assert_allclose(solution.peak_times[:, 0], math.pi / 2 - phases, atol=1e-6)
    np.testing.assert_allclose(solution.peaks[:, 0], 1, atol=1e-6)


def test_an_event_is_located_within_a_step(method):
    rule = Rule(call(">", X, number(0.5)), (("x", ZERO), ("fired", TIME)))
    system = System(LOGISTIC.states, registers=(("fired", ZERO),), rules=(rule,))
    assert solve(system, method, [0.2], [0, 3]).registers[0, 0] == pytest.approx(math.log(4), abs=1e-6)


def test_a_delay_reads_the_dense_output(method):
    """x' = x(t - 1) from a history of 1, by the method of steps."""
    system = System((State("x", Name("past")),), registers=(("lag", ONE),), delays=(Delay("past", "x", "lag"),))
    np.testing.assert_allclose(solve(system, method, [1], [0, 1, 2, 3]).rows[0, :, 0], [1, 2, 3.5, 37 / 6], rtol=1e-6)


def test_the_number_of_steps_follows_the_order(method):
    order = {"tsit5": 5, "heun": 2}[method]
    few, many = (solve(OSCILLATOR, method, [0, 1], [0, 20], tolerance=x).report[0, Report.STEPS] for x in (1e-6, 1e-8))
    assert many / few == pytest.approx(100 ** (1 / order), rel=0.1)
