"""Stochastic runs: Gillespie's method beside rebop, and SIR on a graph of a million nodes beside EoN.

python benchmarks/stochastic.py [gillespie] [graph]

A peer that is not installed is left out. Each side of the graph is measured in a process of its own, for its memory.
Times are of the processor, on one thread.
"""

import json
import subprocess
import sys
import time
import warnings
from importlib.util import find_spec

import numpy as np

PEOPLE, FIRST, BETA, GAMMA, RUNS, DAYS = 10_000, 10, 0.3, 0.1, 1000, 200
NODES, EDGES, SEEDS, ALONG_EDGE, RECOVERY = 1_000_000, 5_000_000, 100, 0.3, 1.0


def timed(call):
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def kermack_events(method="exact"):
    import kermack as km

    model = km.load("sir").set(N=PEOPLE, I0=FIRST, beta=BETA, gamma=GAMMA)

    def run():
        many = km.ensemble(model, DAYS, 1, runs=RUNS, seed=1, threads=1, method=method)
        return many.infections.sum() + many.final["R"].sum()

    return run


def rebop_events():
    """Its compiled core alone, without the xarray that the public `run` makes of each run."""
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(BETA / PEOPLE, ["S", "I"], ["I", "I"])
    system.add_reaction(GAMMA, ["I"], ["R"])
    core = system.gillespie
    core.set_init({"S": PEOPLE - FIRST, "I": FIRST, "R": 0})

    def run():
        ends = [core.run(DAYS, DAYS, params={}, seed=seed, sparse=False, var_names=None)[1] for seed in range(RUNS)]
        return sum(PEOPLE - FIRST - end["S"][-1] + end["R"][-1] for end in ends)

    return run


def well_mixed():
    print(f"\nGillespie's SIR among {PEOPLE:,}, {RUNS:,} runs")
    calls = {"Kermack": kermack_events()} | ({"rebop's core": rebop_events()} if find_spec("rebop") else {})
    # Turn by turn, so that a busy spell on the machine does not fall on one tool alone.
    rounds = [{label: timed(call) for label, call in calls.items()} for _ in range(8)]
    speeds = {label: max(turn[label][1] / turn[label][0] for turn in rounds) for label in calls}
    for label, speed in speeds.items():
        events = f"{rounds[0][label][1] / RUNS:,.0f} events a run"
        print(f"  {label:14}{speed / 1e6:6.0f} million events a second{speeds['Kermack'] / speed:8.2f}x  {events}")


def edges():
    """Distinct pairs, evenly at random. The first ones leave no node without an edge."""
    random = np.random.default_rng(1)
    pairs = random.integers(0, NODES, (EDGES + 1000, 2), np.int32)
    pairs[: NODES // 2] = random.permutation(NODES).reshape(-1, 2)
    keys = pairs.min(axis=1).astype(np.int64) * NODES + pairs.max(axis=1)
    is_new = np.zeros(len(keys), bool)
    is_new[np.unique(keys, return_index=True)[1]] = True
    return pairs[is_new & (pairs[:, 0] != pairs[:, 1])][:EDGES]


def kermack_on_graph():
    import kermack as km

    pairs = edges()
    building, graph = timed(lambda: km.network(pairs))
    model = km.load("sir").set(N=NODES, I0=SEEDS, beta=ALONG_EDGE * NODES, gamma=RECOVERY)

    def run():
        return km.ensemble(model, 100, 0.1, runs=1, seed=1, network=graph, per_edge=True, threads=1).final["R"][0]

    return building, *min(timed(run) for _ in range(3))


def eon_on_graph():
    import EoN
    import networkx as nx

    pairs = edges()
    building, graph = timed(lambda: nx.Graph(zip(*pairs.T.tolist(), strict=True)))
    return building, *timed(lambda: EoN.fast_SIR(graph, ALONG_EDGE, RECOVERY, initial_infecteds=range(SEEDS))[3][-1])


SIDES = {"Kermack": kermack_on_graph, "EoN": eon_on_graph}


def one_side(label):
    figures = [float(figure) for figure in SIDES[label]()]
    try:
        from resource import RUSAGE_SELF, getrusage
    except ImportError:  # Windows
        return print(json.dumps([*figures, float("nan")]))
    print(json.dumps([*figures, getrusage(RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)]))


def on_graph():
    print(f"\nSIR on a random graph of {NODES:,} nodes and {EDGES:,} edges")
    ours = None
    for label in ["Kermack", *["EoN"] * bool(find_spec("EoN"))]:
        told = subprocess.run([sys.executable, __file__, "--side", label], check=True, stdout=subprocess.PIPE).stdout
        building, running, size, memory = json.loads(told)
        ours = ours or running
        rest = f"{building:.1f} s to build the graph, {memory / 1e6:,.0f} MB in all, {size:,.0f} ever infected"
        print(f"  {label:14}{running:6.2f} s a run{running / ours:8.1f}x  {rest}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--side"]:
        one_side(sys.argv[2])
    else:
        parts = {"gillespie": well_mixed, "graph": on_graph}
        if unknown := set(sys.argv[1:]) - parts.keys():
            sys.exit(f"there is no workload {unknown.pop()}: name gillespie or graph")
        for name in sys.argv[1:] or parts:
            parts[name]()
