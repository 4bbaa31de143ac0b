"""The discrete stochastic cases of the SBML test suite (Evans, Gillespie and Wilkinson 2008), by its own rule.

python benchmarks/dsmts.py FOLDER [RUNS]

FOLDER is the suite's `cases/stochastic`. A correct simulator misses a point now and then, so a miss gets other seeds.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import kermack as km

TRIES = 3


def misses(case, runs, seed):
    """The means and the variances that fall outside the case's ranges, as counts."""
    settings = dict(re.findall(r"(\w+): *(.*)", next(case.glob("*settings.txt")).read_text()))
    expected, until = pd.read_csv(next(case.glob("*results.csv"))), float(settings["duration"])
    model = km.load(sorted(case.glob("*sbml*.xml"))[-1])
    many = km.ensemble(model, until, until / int(settings["steps"]), runs=runs, seed=seed)
    mean_limit, sd_limit = (float(settings[key].strip("() ").split(",")[1]) for key in ("meanRange", "sdRange"))
    means = variances = 0
    for name in settings["variables"].replace(",", " ").split():
        mu, sigma, x = expected[f"{name}-mean"].to_numpy(), expected[f"{name}-sd"].to_numpy(), many[name]
        varies = sigma > 0
        means += np.sum(np.abs(x - mu)[:, ~varies].max(axis=0, initial=0) > 1e-9)
        means += np.sum(np.sqrt(runs) * np.abs(x.mean(axis=0) - mu)[varies] / sigma[varies] > mean_limit)
        variances += np.sum(np.sqrt(runs / 2) * np.abs(x.var(axis=0)[varies] / sigma[varies] ** 2 - 1) > sd_limit)
    return int(means), int(variances)


def main(folder, runs=10_000):
    warnings.simplefilter("ignore")
    cases, passed, at_once = sorted(filter(Path.is_dir, Path(folder).iterdir())), 0, 0
    for number, case in enumerate(cases):
        tries = []
        try:
            while len(tries) < TRIES and (0, 0) not in tries:
                tries.append(misses(case, int(runs), seed=TRIES * number + len(tries)))
        except km.KermackError as error:
            print(f"{case.name}: {error}")
        passed, at_once = passed + ((0, 0) in tries), at_once + (tries == [(0, 0)])
        if tries and tries != [(0, 0)]:
            print(f"{case.name}: means and variances missed, seed by seed: {tries}", flush=True)
    print(f"{passed} of {len(cases)} pass, {at_once} with the first seed.")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
