"""The iteration matrix, against NumPy's solver and a Jacobian by differences."""

import ctypes
from itertools import compress
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km
from kermack.engine.codegen.builder import POINTER
from kermack.engine.codegen.calling import address
from kermack.engine.codegen.compiler import compile_for, host_machine
from kermack.engine.codegen.jit import Library
from kermack.engine.codegen.system_functions import unit_for
from kermack.engine.ode import iteration_matrix, pivot_order
from kermack.engine.ode.iteration_matrix import IterationMatrix, linear_cost
from kermack.engine.ode.jacobian import Jacobian
from kermack.engine.ode.stepper import StepState
from kermack.engine.ode.symbolic_lu import SymbolicLU
from kermack.engine.system import State, System
from kermack.errors import InputError
from kermack.expressions import TIME, ZERO, Name, Weighted, add, call, divide, evaluate, multiply, negate, number
from kermack.model.transforms.sensitivities import with_sensitivities
from kermack.simulation.lowering import lower


def written(system, lanes):
    """The IR of a function that factorises and solves once."""
    unit = unit_for(system, lanes)
    code = unit.function("once", *[POINTER] * 6, export=True)
    scalars, y, b, held, by_time, workspace = map(code.view, code.arguments)
    step = StepState(code, system, workspace)
    matrix = IterationMatrix(step)
    for i in code.each(step.all):
        step.y[i], step.scratch[i] = y[i], b[i]
    for i in code.each(range(len(system.held))):
        step.held[i] = held[i]
    matrix.factorise(scalars[0], scalars[1])
    matrix.solve(step.scratch)
    for i in code.each(step.all):
        b[i], by_time[i] = step.scratch[i], matrix.time_derivative[i] if matrix.time_derivative else 0.0
    scalars[0] = matrix.fastest_rate
    code.ret()
    return unit.finished()


def compiled(system, lanes=1):
    """A function that solves (shift*I - J) x = b at `y`. Its arrays have a column for each lane, or one for all."""
    library = Library(compile_for(host_machine(), written(system, lanes)))
    function = library.function("once", None, *[ctypes.c_void_p] * 6)

    def solve(shift, y, b, t=0.0, held=1.0):
        scalars = [np.broadcast_to(x, lanes) for x in (t, shift)]
        rows = scalars, y, b, np.broadcast_to(held, len(system.held)), b
        arrays = [np.reshape(x, (len(x), -1)) + np.zeros(lanes) for x in rows]
        workspace = np.full(library.workspace + 8, np.nan)
        function(*map(address, arrays), -(-address(workspace) // 64) * 64)
        return SimpleNamespace(x=arrays[2], by_time=arrays[4], fastest_rate=arrays[0][0])

    return solve


def values_at(system, t, y, held=1.0):
    values = dict(zip(system.held, np.broadcast_to(held, len(system.held)), strict=True))
    values |= {"t": t} | {state.name: value for state, value in zip(system.states, y, strict=True)}
    for name, expr in system.definitions:
        values[name] = evaluate(expr, values)
    return values


def by_differences(system, t, y, held=1.0):
    """J and df/dt by central differences."""
    point = np.append(y, t)[:, None]
    steps = 1e-5 * np.diag(point[:, 0])
    points = np.hstack([point + steps, point - steps])
    values = values_at(system, points[-1], points[:-1], held)
    rates = np.array([evaluate(state.rate, values) + 0 * points[0] for state in system.states])
    slopes = np.subtract(*np.hsplit(rates, 2)) / (2 * steps.diagonal())
    return slopes[:, :-1], slopes[:, -1]


def check(system, lanes, rng, held=1.0):
    """Hold the kernel against differences, at another point in each lane."""
    size = len(system.states)
    y, b, t = rng.uniform(0.5, 2, (size, lanes)), rng.normal(size=(size, lanes)), rng.uniform(1, 2, lanes)
    shift = rng.uniform(3, 30, lanes)
    found = compiled(system, lanes)(shift, y, b, t, held)
    for lane in {0, lanes - 1}:
        jacobian, by_time = by_differences(system, t[lane], y[:, lane], held)
        expected = np.linalg.solve(shift[lane] * np.eye(size) - jacobian, b[:, lane])
        np.testing.assert_allclose(found.x[:, lane], expected, atol=1e-6 * abs(expected).max())
        np.testing.assert_allclose(found.by_time[:, lane], by_time, rtol=1e-6, atol=1e-6)


def random_system(size, links, rng):
    """Flows of many forms between random states, with a shared sum, a contact matrix and a counter."""
    x = [Name(f"x{i}") for i in range(size)]
    definitions, terms = {"N": add(*x)}, [[] for _ in x]
    shares = tuple(divide(state, Name("N")) for state in x[::2])
    for flow in range(size * links):
        source, target, other = rng.integers(size, size=3)
        a, b = x[source], x[other]
        forms = (
            a,
            multiply(a, b),
            divide(multiply(a, b), Name("N")),
            multiply(a, Weighted(tuple(rng.random(len(shares)).tolist()), shares)),
            multiply(a, call("sin", add(TIME, b))),
            call("if", call(">", a, b), call("sqrt", a), call("^", b, a)),
            call("min", a, multiply(b, Name(rng.choice(list(definitions))))),
        )
        definitions[f"f{flow}"] = multiply(number(rng.integers(1, 9) / 8), forms[rng.integers(len(forms))])
        terms[source].append(negate(Name(f"f{flow}")))
        terms[target].append(Name(f"f{flow}"))
    states = tuple(State(state.name, add(*own)) for state, own in zip(x, terms, strict=True))
    return System(states, counters=(State("count", Name("f0")),), definitions=tuple(definitions.items()))


def linear_system(matrix):
    x = [Name(f"x{i}") for i in range(len(matrix))]
    rows = (Weighted(tuple(row[row != 0].tolist()), tuple(compress(x, row))) for row in np.array(matrix, float))
    return System(tuple(State(state.name, row) for state, row in zip(x, rows, strict=True)))


def factors(system):
    return SymbolicLU(Jacobian(system).rows, len(system.states))


def lowered(text):
    return lower(km.parse(text)).system


@settings(max_examples=4)
@given(st.integers(1, 14), st.integers(1, 2), st.sampled_from([1, 8]), st.integers(0, 1000))
@example(40, 2, 1, 0)
def test_random_systems_are_solved(size, links, lanes, seed):
    rng = np.random.default_rng(seed)
    check(random_system(size, links, rng), lanes, rng)


@settings(max_examples=15)
@given(st.integers(1, 40), st.integers(1, 3), st.integers(0, 1000))
def test_the_jacobian_is_that_of_differences(size, links, seed):
    rng = np.random.default_rng(seed)
    system, y = random_system(size, links, rng), rng.uniform(0.5, 2, size + 1)
    jacobian = Jacobian(system)
    values = values_at(jacobian.system, 1.0, y)
    partials = np.array([evaluate(partial, values) for partial in jacobian.partials])
    for found in (jacobian.matrix(partials).toarray(), jacobian.matrix(partials, dense=True)):
        np.testing.assert_allclose(found, by_differences(system, 1.0, y)[0], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("lanes", [1, 8])
def test_dense_blocks_are_solved_and_equal_ones_factorised_once(lanes):
    rng = np.random.default_rng(1)
    first, second = rng.normal(size=(2, 30, 30))
    blocks = np.kron(np.diag([1, 0, 1]), first) + np.kron(np.diag([0, 1, 0]), second)
    system = linear_system(blocks + np.kron(np.tri(3, k=-1), rng.normal(size=(30, 30)) * (first > -1.5)) / 10)
    assert len(factors(system).dense_blocks) == 2
    check(system, lanes, rng)


def test_a_grid_of_places_is_solved_with_far_less_fill_than_a_band(monkeypatch):
    monkeypatch.setattr(pivot_order, "_MOST_UPDATES_IN_PYTHON", 0)
    rng, line = np.random.default_rng(3), np.eye(24, k=1) + np.eye(24, k=-1)
    links = (np.kron(line, np.eye(24)) + np.kron(np.eye(24), line)) * rng.random((24**2, 24**2))
    system = linear_system(links - np.diag(links.sum(axis=0)))
    assert factors(system).size < 0.6 * 2 * 24**3
    found = compiled(system)(0.01, np.ones(24**2), b := rng.random(24**2)).x[:, 0]
    np.testing.assert_allclose(found, np.linalg.solve(np.diag(0.01 + links.sum(axis=0)) - links, b), rtol=1e-10)


@pytest.mark.parametrize(("lanes", "fits"), [(1, True), (8, True), (8, False)])
def test_slow_links_are_summed_as_a_series_and_fast_ones_factorised_if_that_fits(monkeypatch, lanes, fits):
    monkeypatch.setattr(iteration_matrix, "_LEAST_GAIN_BY_SERIES", 0)
    monkeypatch.setattr(iteration_matrix, "MOST_ENTRIES", 10**6 if fits else 200)
    rng, size = np.random.default_rng([lanes, fits]), 60
    links = rng.random((size, size)) * (rng.random((size, size)) < 0.1)
    matrix = links - np.diag(links.sum(axis=0) + 1e6 * (np.arange(size) == 7))
    solve, b = compiled(linear_system(matrix), lanes), np.eye(size)[0]
    shifts = 10.0 ** np.arange(-2, 6)
    found = np.hstack([solve(part, np.zeros(size), b).x for part in shifts.reshape(-1, lanes)]).T
    is_solved = fits | (shifts > 50)
    assert np.isnan(found[~is_solved]).any(axis=1).all()
    for shift, x in zip(shifts[is_solved], found[is_solved], strict=True):
        np.testing.assert_allclose(x, np.linalg.solve(shift * np.eye(size) - matrix, b), rtol=1e-10)


def test_sensitivities_add_nothing_to_eliminate():
    model = km.load("sirs")
    alone, whole = (lower(x).system for x in (model, with_sensitivities(model, ["beta", "gamma"])))
    assert factors(whole).sparse_updates == factors(alone).sparse_updates > 0
    check(whole, 1, np.random.default_rng(2))


def ring(size):
    """Stages in a ring, each left at a rate that depends on the sum of all: J is full."""
    x = [Name(f"x{i}") for i in range(size)]
    flows = {f"f{i}": divide(multiply(x[i], x[i]), Name("N")) for i in range(size)}
    states = (State(x[i].name, add(Name(f"f{(i - 1) % size}"), negate(Name(f"f{i}")))) for i in range(size))
    return System(tuple(states), definitions=(("N", add(*x)), *flows.items()))


def test_a_shared_sum_costs_in_proportion_to_the_states():
    small, large = (linear_cost(ring(size)) for size in (250, 750))
    assert large.entries < 10 * 750
    assert large.factorise < 1.1 * small.factorise
    assert large.solve < 1.1 * small.solve


def test_a_matrix_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(iteration_matrix, "MOST_ENTRIES", 100)
    assert linear_cost(ring(100)).factorise == np.inf
    with pytest.raises(InputError, match="too large for a stiff method"):
        written(ring(100), 1)


@pytest.mark.parametrize("copies", [1, 12])
def test_a_small_pivot_gives_nan_in_its_own_lane_and_a_negative_one_is_used(copies):
    """x grows at the rate 2, and is held down by a faster y. The matrix is regular at every shift."""
    matrix = np.kron(np.eye(copies), [[2, -5], [5, -10]]) - 1e-13 * (copies > 1)
    shifts = np.array([2, 2 + 1e-9, 2.001, 1.999, 1e-6, 1, 10, 1e6])
    found = compiled(linear_system(matrix), 8)(shifts, np.ones(len(matrix)), np.ones(len(matrix))).x
    assert np.isnan(found[0, :2]).all()
    expected = [np.linalg.solve(shift * np.eye(len(matrix)) - matrix, np.ones(len(matrix))) for shift in shifts[2:]]
    np.testing.assert_allclose(found[:, 2:].T, expected, rtol=1e-10)


def test_a_pivot_that_is_rounding_error_gives_nan():
    """Exchange conserves the sum, so the sum of x is that of b over the shift. The fast pair hides the shift."""
    exchange = [[-1e12, 3e12, 0], [1e12, -3e12 - 1e6, 2e6], [0, 1e6, -2e6]]
    shifts = 10.0 ** np.array([-8, -6, -4, -3, 0, 2, 4, 6])
    sums = compiled(linear_system(exchange), 8)(shifts, np.ones(3), [1.0, 0, 0]).x.sum(axis=0)
    assert np.isnan(sums[:4]).all()
    np.testing.assert_allclose(sums[4:] * shifts[4:], 1, rtol=1e-3)


def test_a_derivative_that_is_not_finite_counts_as_zero_and_spares_the_others():
    s, i = Name("S"), Name("I")
    n = add(s, i)
    incidence = call("if", call(">", n, ZERO), divide(multiply(s, call("^", i, number(0.7))), n), ZERO)
    flow = add(incidence, multiply(number(-1000), i), call("sqrt", TIME))
    solve = compiled(System((State("S", negate(Name("f"))), State("I", Name("f"))), definitions=(("f", flow),)))
    for y in ([5.0, 0.0], [0.0, 0.0]):
        found = solve(2.0, y, [1.0, 1.0])
        np.testing.assert_allclose(found.x[:, 0], np.linalg.solve([[2, -1000], [0, 1002]], [1, 1]))
        assert (found.fastest_rate, *found.by_time) == (1000, 0, 0)


def test_rounding_does_not_seed_an_absent_strain():
    system = lowered(
        "S -> I : 3*S*I/(S+I+J)\nS -> J : 7*S*J/(S+I+J)\nI -> S : I\nJ -> S : J\nJ -> I : J\nS(0) = 9\nI(0) = 1"
    )
    present = np.array([state.name != "J" for state in system.states])
    found = compiled(system)(0.3, present * 0.7, present * 1.3).x[:, 0]
    assert ((found != 0) == present).all()


def test_a_stiff_run_of_many_regions_is_scipys(tmp_path, monkeypatch):
    monkeypatch.setattr(iteration_matrix, "_LEAST_GAIN_BY_SERIES", 0)
    size, rng = 40, np.random.default_rng(4)
    travel = 1e-3 * rng.random((size, size)) * (rng.random((size, size)) < 0.1) * (1 - np.eye(size))
    names = [f"r{i}" for i in range(size)]
    pd.DataFrame(travel, names, names).to_csv(tmp_path / "travel.csv", index_label="r")
    (tmp_path / "regions.epi").write_text(
        'groups r: table("travel.csv")\nM[r, r] = table("travel.csv")\n'
        "S[r] -> E[r] : S[r]*I[r]/(S[r] + E[r] + I[r])\nE[r] -> I[r] : 1e5 each\nI[r] -> S[r] : 0.2 each\n"
        + "".join(f"{x}[r] -> {x}[b] : M[r, b] each for b in r\n" for x in "SEI")
        + "S[r](0) = 1000\nI[r0](0) = 10"
    )
    model = km.load(tmp_path / "regions.epi")
    path = km.simulate(model, 20, 5)
    assert iteration_matrix._analysis(lower(model).system).splitting

    def rates(t, y):
        s, e, i = x = y.reshape(3, size)
        infections = s * i / x.sum(axis=0)
        moves = x @ travel - x * travel.sum(axis=1)
        return moves.ravel() + np.concatenate([0.2 * i - infections, infections - 1e5 * e, 1e5 * e - 0.2 * i])

    start = np.concatenate([np.full(size, 1000), np.zeros(size), 10 * np.eye(size)[0]])
    expected = solve_ivp(rates, (0, 20), start, "LSODA", np.arange(0, 21, 5), rtol=1e-9, atol=1e-9).y
    np.testing.assert_allclose([path[f"{x}[{name}]"] for x in "SEI" for name in names], expected, atol=1e-4)
