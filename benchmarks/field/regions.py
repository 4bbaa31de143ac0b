"""SEIR in many regions with travel between them: how the cost grows with the links."""

import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

import kermack as km
from field.measure import process_seconds, seconds
from kermack.analysis.r0.reproduction_number import r0_number

TEXT = """
groups r: table("travel.csv")
M[r, r] = table("travel.csv")
S[r] -> E[r] : beta*S[r]*I[r]/(S[r] + E[r] + I[r] + R[r]) as infections
E[r] -> I[r] : 0.3 each
I[r] -> R[r] : 0.2 each
S[r] -> S[b] : M[r, b] each for b in r
E[r] -> E[b] : M[r, b] each for b in r
I[r] -> I[b] : M[r, b] each for b in r
R[r] -> R[b] : M[r, b] each for b in r
beta = 0.5
S[r](0) = 1e5
I[r0](0) = 10
until: 200
"""


def written(folder, regions, links):
    """The model's file, beside a square table in which each region has so many links out, drawn at random."""
    random, travel = np.random.default_rng(regions), np.zeros((regions, regions))
    for origin, row in enumerate(travel):
        row[(origin + 1 + random.choice(regions - 1, links, replace=False)) % regions] = random.uniform(
            1e-4, 1e-3, links
        )
    labels = [f"r{i}" for i in range(regions)]
    rows = [["r", *labels], *([label, *map(str, row)] for label, row in zip(labels, travel.tolist(), strict=True))]
    Path(folder, "travel.csv").write_text("\n".join(map(",".join, rows)))
    Path(folder, "regions.epi").write_text(TEXT)
    return Path(folder, "regions.epi")


def first_runs():
    """Rows of a label, seconds and a note, for a whole process with no machine code cached."""
    with tempfile.TemporaryDirectory() as folder:
        run = ["-m", "kermack", "run"]
        yield "seir", process_seconds([*run, "seir"], folder), ""
        for regions, links in ((50, 15), (250, 10), (1000, 10)):
            taken = process_seconds([*run, written(folder, regions, links)], folder, repeats=3)
            yield f"{regions:,} regions, {links} links each", taken, ""


def warm_runs():
    """Such rows for each job, in a process that has done it before."""
    rows = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for regions in (100, 300, 1000):
            model = km.load(path := written(folder, regions, 10))
            betas = iter(np.linspace(0.4, 0.6, 10_000))  # R0 is remembered with a model
            jobs = {
                "reading": partial(km.load, path),
                "a run": partial(km.simulate, model),
                "R0": lambda model=model, betas=betas: r0_number(model.set(beta=next(betas))),
                "a run by leaping": partial(km.ensemble, model, runs=1, seed=1, threads=1, method="leap"),
            }
            for title, job in jobs.items():
                rows[title].append((f"{regions:,} regions, 10 links each", seconds(job, 0.5), ""))
    return rows
