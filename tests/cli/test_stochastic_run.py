import networkx as nx
import numpy as np
import pandas as pd
import pytest
from clusters import cluster  # noqa: F401

import kermack as km

SMALL = ("run", "sir", "--set", "N=300", "--set", "I0=1", "--stochastic")


def test_json_and_the_table_tell_of_the_same_runs(kermack):
    found = kermack(*SMALL, "--runs", 200, "--seed", 4, "--json", "--out", "runs.csv", "--plot", "runs.png").json
    table = pd.read_csv("runs.csv")
    by_time, sizes = table.groupby("time"), table.groupby("run")["infections"].sum()
    assert found["compartments"]["I"] == pytest.approx(by_time["I"].mean().tolist())
    assert found["sd"]["R"] == pytest.approx(by_time["R"].std().tolist())
    assert found["outbreak"]["chance"] == (sizes >= 45).mean()
    assert found["outbreak"]["branching"] == pytest.approx(2 / 3)
    histogram = found["distributions"]["final_size"]["histogram"]
    assert (
        histogram["counts"] == np.histogram(sizes, histogram["edges"])[0].tolist() and sum(histogram["counts"]) == 200
    )


@pytest.mark.parametrize("more", [("--runs", 1), ("--summary",), ("--show", "infections", "--log"), ("--set", "I0=0")])
def test_the_terminal_gives_the_seed_that_repeats_it(kermack, more):
    first = kermack(*SMALL, *more)
    seed = " ".join(first.out.split()).split("from seed ")[1].split(".")[0]
    assert first.status == 0 and kermack(*SMALL, *more, "--seed", seed).out == first.out


def test_a_file_of_edges_is_run_from_a_chosen_node(kermack, tmp_path):
    (tmp_path / "line.txt").write_text("ann bob\nbob cy\ncy di\n")
    words = "run", "sir", "--set", "I0=1", "--set", "gamma=0", "--network", "line.txt", "--directed", "--json"
    found = kermack(*words, "--place", "bob=I").json
    assert found["final"] == {"S": 1, "I": 3, "R": 0} and found["network"]["edges"] == 3


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (("run", "sir", "--runs", 5), "Add --stochastic"),
        (("run", "sir", "--preset", "mild", "--stochastic"), "not a whole number"),
        ((*SMALL, "--directed"), "Add --network"),
        ((*SMALL, "--network", "missing.txt"), "no file"),
        ((*SMALL, "--major", 0), "positive"),
    ],
)
def test_bad_flags(kermack, words, told):
    outcome = kermack(*words)
    assert outcome.status == 2 and told in outcome.err


def test_workers_make_the_same_runs_as_threads(cluster):  # noqa: F811
    model = km.load("sir").set(N=60, I0=1)
    for more in ({}, {"network": km.network(nx.watts_strogatz_graph(60, 4, 0.2, seed=1))}):
        here, there = (km.ensemble(model, runs=24, seed=1, **more, scheduler=where) for where in (None, cluster))
        assert here.to_pandas().equals(there.to_pandas()) and here.to_pandas(True).equals(there.to_pandas(True))
    assert here.node_infections == there.node_infections
