"""A million `flu-campaign` scenarios, the break-even, and Sobol indices against a known answer.

python benchmarks/policy.py [--runs N] [--cluster]

Each workload has a process of its own, which starts with nothing compiled. --cluster adds two local Dask workers.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time

RANGES = {"doses": (1000, 20000), "start": (0, 12), "price": (25, 45)}
EPIDEMIC = {"beta": "10%", "gamma": "10%", "I0": (10, 90)}


def sweep(km, runs):
    import numpy as np

    random = np.random.default_rng(0)
    vary = {name: random.uniform(low, high, runs) for name, (low, high) in RANGES.items()}
    return f"{km.sweep(km.load('flu-campaign'), vary, summary=True).infections.mean():,.0f} infections on average"


def priced(km, runs, vary=RANGES, **means):
    found = km.search(km.load("flu-campaign"), "return_ratio > 1", vary, base="none", runs=runs, **means)
    return f"{len(found):,} pay for themselves"


def paired(km, runs):
    return priced(km, runs, RANGES | EPIDEMIC)


def cluster(km, runs):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        return priced(km, runs, scheduler=local.scheduler_address)


def break_even(km, runs):
    decision = km.decide(km.load("flu-campaign"), {"doses": (0, 30000)}, solve="net_benefit = 0", base="none")
    return f"{decision['doses']:,.1f} doses"


def sobol(km, runs):
    """The function of Ishigami and Homma 1990, as the rate of a flow."""
    model = km.parse("signed: X\n-> X : sin(x) + 7*sin(y)^2 + 0.1*z^4*sin(x)\nx = 0\ny = 0\nz = 0\nuntil: 1")
    found = km.sensitivity(model, "final(X)", dict.fromkeys("xyz", "-pi:pi"), method="sobol", runs=80_000)
    x, y, xz = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    exact = {"x": (x, x + xz), "y": (y, y), "z": (0, xz)}
    errors = (
        abs(got - part / (x + y + xz))
        for name, parts in exact.items()
        for got, part in zip((found[name].first, found[name].total), parts, strict=True)
    )
    return f"largest error {max(errors):.4f} in {found.runs:,} runs"


WORKLOADS = {
    "scenarios, as summaries": sweep,
    "scenarios, priced against the base": priced,
    "scenarios, each with its own base": paired,
    "scenarios, priced on a local cluster": cluster,
    "the break-even": break_even,
    "Sobol indices": sobol,
}


def measure(label, runs):
    began = time.perf_counter()
    import kermack as km

    note = WORKLOADS[label](km, runs)
    seconds, megabytes = time.perf_counter() - began, math.nan
    if os.name == "posix":
        import resource

        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if sys.platform == "darwin" else 1e6 / 1024
        )
    print(json.dumps([seconds, time.process_time(), megabytes, note]))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1_000_000)
    parser.add_argument("--cluster", action="store_true")
    parser.add_argument("--only", choices=WORKLOADS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        return measure(options.only, options.runs)
    print(f"{f'{options.runs:,} scenarios; {os.cpu_count()} processors':40}{'seconds':>9}{'of CPU':>9}{'MB':>7}")
    for label, workload in WORKLOADS.items():
        if workload is not cluster or options.cluster:
            with tempfile.TemporaryDirectory() as cache:
                command = [sys.executable, __file__, "--only", label, "--runs", str(options.runs)]
                printed = subprocess.check_output(command, env={**os.environ, "KERMACK_CACHE": cache})
            seconds, busy, megabytes, note = json.loads(printed)
            print(f"{label:40}{seconds:9.1f}{busy:9.1f}{megabytes:7.0f}  {note}", flush=True)


if __name__ == "__main__":
    main()
