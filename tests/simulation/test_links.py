"""Travel among many regions, against the matrix exponential and other closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import kermack as km
from kermack.engine.ode.kernel import write_kernel
from kermack.expressions import Name
from kermack.simulation.lowering import lower
from kermack.simulation.runner import BatchRunner, Reading
from kermack.simulation.stochastic.lowering import lower_to_process


def travel(count, links=4):
    """An irregular table, in which the first region is a hub and the last is cut off."""
    rng = np.random.default_rng(count)
    table = rng.uniform(0.01, 0.1, (count, count)) * (rng.random((count, count)) < links / count)
    table[0] = rng.uniform(0.001, 0.01, count)
    table[-1] = table[:, -1] = 0
    np.fill_diagonal(table, 0)
    return table


def generator(table):
    return table.T - np.diag(table.sum(axis=1))


@pytest.fixture
def regions(tmp_path):
    def load(table, text):
        labels = [f"r{i}" for i in range(len(table))]
        rows = (",".join([label, *map(repr, row)]) for label, row in zip(labels, table.tolist(), strict=True))
        (tmp_path / "travel.csv").write_text("\n".join([",".join(["r", *labels]), *rows]))
        (tmp_path / "model.epi").write_text('groups r: table("travel.csv")\nM[r, r] = table("travel.csv")\n' + text)
        return km.load(tmp_path / "model.epi")

    return load


def by_region(result, name, count):
    return np.stack([result[f"{name}[r{i}]"] for i in range(count)], axis=-1)


def test_travel_that_varies_and_is_banned_follows_the_matrix_exponential(regions):
    table, text = travel(30), "P[r] -> P[b] : k*(1 + cos(t))*M[r, b] each as trips for b in r\nat 6: k = 0\nk = 2\n"
    run = km.simulate(regions(table, text + "P[r](0) = 10\nP[r0](0) = 1000"), 10)
    start, clock = np.array([1000.0, *[10] * 29]), 2 * (6 + np.sin(6))
    people, whole = by_region(run, "P", 30), np.block([[generator(table), start[:, None]], [np.zeros(31)]])
    assert people[-1] == pytest.approx(expm(generator(table) * clock) @ start, rel=1e-6)
    assert people.sum(axis=1) == pytest.approx(1290, rel=1e-14)
    assert by_region(run, "trips", 30).sum(axis=0) == pytest.approx(table.T @ expm(whole * clock)[:30, 30], rel=1e-6)


def test_the_derivative_in_a_factor_of_travel_is_a_product_too(regions):
    table = travel(30)
    model = regions(table, "P[r] -> P[b] : k*M[r, b] each for b in r\nk = 1\nP[r0](0) = 1000")
    last = [Reading(Name("P[r3]"), np.array([1]))]
    runner = BatchRunner(model, ("k",), np.array([0, 5.0]), readings=last, gradients=True)
    for k, found in zip((0.5, 2), runner(np.array([[0.5], [2]]))[:, :, 0], strict=True):
        people = 1000 * expm(generator(table) * 5 * k)[:, 0]
        assert found == pytest.approx([people[3], 5 * (generator(table) @ people)[3]], rel=1e-6)
    assert len(runner.lowered.system.definitions) < 30


def test_each_region_stops_its_own_links_when_it_runs_empty_or_closes(regions):
    table = travel(30)
    text = "A[r] -> B[b] : open[r]*M[r, b] for b in r\nopen[r] = 1\nwhen A[r] < floor_[r]: open[r] = 0\n"
    run = km.simulate(regions(table, text + "floor_[r] = -1\nfloor_[r0] = 0.5\nA[r](0) = 1\nB[r](0) = 0"), 6)
    sent = np.minimum(6 * table.sum(axis=1), [0.5, *[1] * 29])
    assert 3 < np.count_nonzero(sent == 1) < 25 and "ran empty" in run.warnings[0]
    assert by_region(run, "A", 30)[-1] == pytest.approx(1 - sent, abs=1e-9)
    assert by_region(run, "B", 30)[-1] == pytest.approx(sent / (table.sum(axis=1) + 1e-300) @ table, abs=1e-9)


def test_only_tables_grow_with_the_regions(regions):
    text = "P[r] -> P[b] : open[r]*M[r, b] each for b in r\nopen[r] = 1\nwhen P[r] > 9: open[r] = 0\nP[r](0) = 5"
    few, many = (write_kernel(lower(regions(travel(n), text)).system, "tsit5", 1).count("\n") for n in (80, 160))
    assert many < 1.02 * few


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_travellers_among_large_and_small_regions_are_multinomial(regions, method):
    table, runs = travel(40, links=14), 120
    text = "P[r] -> P[b] : (1 + cos(t))*M[r, b] each for b in r\nP[r0](0) = 5000\nat 1: P[r] -> : 0.25*P[r]"
    model = regions(table, text)
    assert lower_to_process(model).process.incremental
    people = by_region(km.ensemble(model, runs=runs, until=5, seed=1, method=method), "P", 40)[:, -1]
    chances = 0.75 * expm(generator(table) * (5 + np.sin(5)))[:-1, 0]
    scores = (people[:, :-1] - 5000 * chances) / np.sqrt(5000 * chances * (1 - chances))
    assert not people[:, -1].any() and abs(scores.mean(axis=0)).max() < 4 / np.sqrt(runs)
    assert scores.var() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_travel_changes_neither_the_chance_nor_the_time_of_extinction(regions, method):
    text = "-> I[r] : 0.6*I[r]\nI[r] -> : 0.4 each\nI[r] -> I[b] : M[r, b] each for b in r\nI[r0](0) = 1"
    many = km.ensemble(regions(travel(40, links=14), text), runs=4000, until=12, every=12, seed=2, method=method)
    for time in (1, 4, 12):  # Kendall's birth-death process
        growth = np.exp(0.2 * time)
        assert np.mean(many.extinction <= time) == pytest.approx(0.4 * (growth - 1) / (0.6 * growth - 0.4), abs=0.025)
    assert many["I"][:, -1].mean() == pytest.approx(growth, rel=0.12)
