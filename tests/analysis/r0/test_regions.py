"""R0 and the analysis of many regions. The sparse methods are made to serve small models too, which NumPy can check."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg, sparse

import kermack as km
from kermack.analysis.attractors import long_run
from kermack.analysis.equilibria import find, well_posedness
from kermack.analysis.numerics import sparse_solver, vector_field
from kermack.analysis.numerics.perron import abscissa, perron
from kermack.analysis.r0.reproduction_number import r0_number, r0_values

SIR = """
groups r: table("travel.csv")
M[r, r] = table("travel.csv")
b[r] = table("b.csv")
S[r] -> I[r] : beta*b[r]*S[r]*I[r]/1000
I[r] -> R[r] : gamma each
S[r] -> S[q] : M[r, q] each for q in r
I[r] -> I[q] : M[r, q] each for q in r
R[r] -> R[q] : M[r, q] each for q in r
beta = 0.5
gamma = 0.2
S[r](0) = 1000
"""
DEATHS = "S[r], I[r], R[r] -> : 0.01 each\n"


def regions(folder, text, travel, b):
    names = [f"r{i}" for i in range(len(b))]
    rows = [["r", *names], *([name, *map(str, row)] for name, row in zip(names, travel.tolist(), strict=True))]
    (folder / "travel.csv").write_text("\n".join(map(",".join, rows)))
    (folder / "b.csv").write_text("r,b\n" + "".join(f"{name},{x}\n" for name, x in zip(names, b, strict=True)))
    (folder / "regions.epi").write_text(text)
    return km.load(folder / "regions.epi")


def network(random, size, density):
    return random.uniform(0.01, 0.1, (size, size)) * (random.random((size, size)) < density) * (1 - np.eye(size))


def generator(travel):
    return travel.T - np.diag(travel.sum(1))


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


@pytest.fixture
def all_sparse(monkeypatch):
    monkeypatch.setattr(vector_field, "MOST_SMALL", 0)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0.03, 0.1, 0.5]), st.sampled_from([1e-6, 1, 100]), st.booleans())
def test_the_perron_root_of_a_drawn_network_is_numpys(seed, density, pace, is_direct):
    random, size = np.random.default_rng(seed), 30
    F = np.diag(random.uniform(0.4, 0.5, size) * (random.random(size) < 0.8)) + network(random, size, density / 5)
    V = 0.2 * np.eye(size) - pace * generator(network(random, size, density))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_solver, "_is_narrow", lambda _: is_direct)
        assert perron(*map(sparse.csr_array, (F, V))).root == pytest.approx(radius(F @ np.linalg.inv(V)), rel=1e-9)
        assert abscissa(sparse.csr_array(F - V)) == pytest.approx(np.linalg.eigvals(F - V).real.max(), abs=1e-9)


@pytest.mark.parametrize(("down", "up"), [(1e-3, 1e-3), (1.2e-3, 1e-3), (1e-3, 0)])
def test_the_perron_root_of_a_line_of_like_regions_whose_eigenvalues_cluster(down, up):
    size = 1000
    F = sparse.diags_array([down, 1, up], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    expected = 1 + 2 * math.sqrt(down * up) * math.cos(math.pi / (size + 1))
    assert perron(F, sparse.eye_array(size, format="csr")).root == pytest.approx(expected, rel=3e-10)


def test_a_well_connected_network_is_solved_without_filling_in(monkeypatch):
    random, size, entries, lu = np.random.default_rng(0), 1500, [], sparse_solver.lu
    monkeypatch.setattr(sparse_solver, "lu", lambda matrix: entries.append((found := lu(matrix)).nnz) or found)
    links = sparse.random_array((size, size), density=10 / size, rng=random, format="csr") * 1e-3
    V = sparse.diags_array(0.2 + links.sum(0)) - links
    x = random.uniform(1, 1.1, size)  # F is made so that this is the Perron vector, of the root 2
    assert perron(sparse.diags_array(2 * (V @ x) / x).tocsr(), V).root == pytest.approx(2, rel=1e-10)
    assert max(entries) < 2 * V.nnz


@pytest.mark.parametrize(("seed", "density"), [(0, 0.5), (1, 0.12), (2, 0.12), (3, 0.05)])
def test_r0_is_taken_where_travel_leaves_the_susceptible(tmp_path, all_sparse, seed, density):
    random, size = np.random.default_rng(seed), 9
    travel, b = network(random, size, density), random.uniform(0.5, 1.5, size)
    model = regions(tmp_path, SIR, travel, b)
    S = linalg.expm(1e5 * generator(travel)) @ np.ones(size)
    F, V = np.diag(0.5 * b * S), 0.2 * np.eye(size) - generator(travel)
    found, expected = r0_number(model), radius(F @ np.linalg.inv(V))
    assert [found.state[f"S[r{i}]"] for i in range(size)] == pytest.approx(1000 * S, rel=1e-8, abs=1e-8)
    assert (found.value, found.herd_immunity) == pytest.approx((expected, 1 - 1 / expected), rel=1e-8)
    assert found.growth_rate == pytest.approx(np.linalg.eigvals(F - V).real.max(), rel=1e-8)
    assert found.at_start == pytest.approx(radius(np.diag(0.5 * b) @ np.linalg.inv(V)), rel=1e-8)
    values, left, right = linalg.eig(F @ np.linalg.inv(V), left=True)
    shares = abs(left * right)[:, values.real.argmax()]
    assert [found.shares.get(f"I[r{i}]", 0) for i in range(size)] == pytest.approx(
        expected * shares / shares.sum(), abs=1e-7
    )
    assert r0_values(model, {"beta": [0.1, 1]}) == pytest.approx([expected / 5, 2 * expected], rel=1e-8)


def test_a_growing_population_is_taken_in_its_stable_proportions(tmp_path, all_sparse):
    random, size = np.random.default_rng(0), 6
    travel, b = network(random, size, 0.6), random.uniform(0.5, 1.5, size)
    found = r0_number(regions(tmp_path, SIR + DEATHS + "-> S[r] : 0.03*b[r]*S[r]", travel, b))
    values, vectors = np.linalg.eig(generator(travel) + np.diag(0.03 * b))
    S = abs(vectors[:, values.real.argmax()])
    K = np.diag(0.5 * b * S / S.mean()) @ np.linalg.inv(0.21 * np.eye(size) - generator(travel))
    assert found.value == pytest.approx(radius(K), rel=1e-8)
    assert "no steady state" in found.note


def test_two_hosts_in_each_region(tmp_path, all_sparse):
    random, size = np.random.default_rng(1), 5
    travel, b = network(random, size, 0.3), random.uniform(0.5, 1.5, size)
    travel += travel.T
    vectors = "X[r] -> Y[r] : 0.3*X[r]*I[r]/1000\n-> X[r] : 100\nX[r], Y[r] -> : 0.1 each\nX[r](0) = 10"
    found = r0_number(regions(tmp_path, SIR.replace("S[r]*I[r]", "S[r]*Y[r]") + vectors, travel, b))
    T = radius(np.diag(0.5 * b) * 3 @ np.linalg.inv(0.2 * np.eye(size) - generator(travel)))
    assert (found.value, found.cycle) == (pytest.approx(math.sqrt(T), rel=1e-9), 2)
    assert [host.type_reproduction for host in found.hosts] == pytest.approx([T, T], rel=1e-9)


def test_a_total_that_is_no_count_of_heads_is_kept(all_sparse):
    model = km.parse(
        "S -> I : S*I\nI -> R : I\nS -> : 2*S\n-> P : 4*S\nP -> : P\n-> S : P/2\nS(0) = 9\nP(0) = 0\ninfected: I"
    )
    assert r0_number(model).value == pytest.approx(3)  # S + P/2 stays 9, and P settles at 4 S


@pytest.mark.parametrize("beta", [0.1, 0.5])
def test_beyond_the_limit_on_eigenvalues_analyse_says_what_it_leaves_out(tmp_path, all_sparse, monkeypatch, beta):
    for module in (find, well_posedness, long_run):
        monkeypatch.setattr(module, "MOST_DENSE", 0)
    ring = 0.01 * np.roll(np.eye(4), 1, 1)
    text = SIR + DEATHS + "-> S[r] : 0.01*(S[r] + I[r] + R[r])\nI[r](0) = 1"
    found = km.analyse(regions(tmp_path, text, ring, np.ones(4)).set(beta=beta), algebra=False)
    r0 = beta * 1.001 / 0.21
    assert found.r0.value == pytest.approx(r0)
    assert found.r0.elasticities["gamma"] == pytest.approx(-0.2 / 0.21, abs=1e-6)
    assert [total.value for total in found.well_posed.conserved] == pytest.approx([4004])
    assert [e.state["S"] for e in found.equilibria] == pytest.approx([4004, 4004 / r0][: 1 + (r0 > 1)])
    assert [e.stable for e in found.equilibria] == ([False, None] if r0 > 1 else [True])
    assert found.long_run.kind == "undetermined"
    assert "eigenvalues" in found.long_run.reason
    assert [check.agrees for check in found.checks if "r0" in check.parts] == [True] * 3


def test_the_best_of_many_like_islands_decides_r0_over_the_seasons(tmp_path):
    text = SIR.replace("beta*", "beta*(1 + 0.5*cos(2*pi*t/10))*")
    found = r0_number(regions(tmp_path, text, np.zeros((30, 30)), np.linspace(0.99, 1, 30)), by_host=False)
    assert (found.value, found.period) == pytest.approx((2.5, 10), rel=1e-8)


def test_r0_is_taken_at_the_start_where_travel_would_empty_regions(tmp_path):
    random = np.random.default_rng(0)
    travel, b = np.triu(network(random, 12, 1)), random.uniform(0.5, 1.5, 12)
    r0 = r0_number(regions(tmp_path, SIR.replace("/1000", "/(S[r] + I[r] + R[r])"), travel, b))
    assert r0.value == pytest.approx(radius(np.diag(0.5 * b) @ np.linalg.inv(0.2 * np.eye(12) - generator(travel))))
    assert "starting size" in r0.note
