"""Time and memory at ten times the runs, the horizon, the groups and the data rows. Compiling is not counted."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from field.measure import seconds
from field.workloads import SEIR, groups, seasonal

import kermack as km


def runs(count, _):
    betas = np.linspace(0.3, 1, count)
    return partial(km.sweep, km.parse(SEIR), {"beta": betas}, 364, summary=True, threads=1)


def horizon(days, _):
    return partial(km.simulate, km.parse(seasonal().text).set(beta=0.5, season=0.1), days, 1)


def in_groups(count, folder):
    work = groups(count)
    (folder / "contacts.csv").write_text(work.files["contacts.csv"])
    return partial(km.simulate, km.parse(work.text, folder=folder), 365, 1)


def data_rows(count, folder):
    model = km.parse(SEIR)
    path = km.simulate(model, 200, 200 / count)
    counts = np.random.default_rng(1).poisson(path["I"])
    lines = [f"{time:.8g},{ill}" for time, ill in zip(path.time[1:], counts[1:], strict=True)]
    (file := folder / "ill.csv").write_text("\n".join(["day,ill", *lines]))
    return partial(km.fit, model.set(beta=0.6), file, observe={"I": "ill"}, estimate=["beta", "gamma"], noise="poisson")


def cost(call):
    """Seconds, and the most bytes held at once."""
    taken = seconds(call, 1.0)
    tracemalloc.start()
    call()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return taken, most


def main():
    warnings.simplefilter("ignore")
    for label, job, size in (
        ("runs of a sweep, summaries only", runs, 100_000),
        ("days of a seasonal run", horizon, 36_500),
        ("groups, with dense contacts", in_groups, 10),
        ("rows of a fitted file", data_rows, 2_000),
    ):
        with tempfile.TemporaryDirectory() as folder:
            (time, memory), (longer, larger) = (cost(job(n, Path(folder))) for n in (size, 10 * size))
        print(
            f"{size:,} to {10 * size:,} {label}: {time * 1e3:,.1f} to {longer * 1e3:,.1f} ms ({longer / time:.1f}x), "
            f"{memory / 1e6:.3g} to {larger / 1e6:.3g} MB ({larger / memory:.1f}x)",
            flush=True,
        )


if __name__ == "__main__":
    main()
