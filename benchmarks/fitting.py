"""The speed of fitting, and whether its intervals are honest.

python benchmarks/fitting.py             the boarding-school fit, and a million likelihoods
python benchmarks/fitting.py coverage    how often 95% intervals hold the truth, on simulated outbreaks
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

import kermack as km
from kermack.fitting import fit

SCHOOL = Path(__file__).parent.parent / "examples" / "boarding-school.csv"


def best_times(*jobs, rounds=15):
    """The least CPU time of each job, taken in turns so that a busy spell slows them all alike."""
    times = np.full(len(jobs), np.inf)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            for _ in range(3):
                began = time.process_time()
                job()
                times[i] = min(times[i], time.process_time() - began)
    return times


def boarding_school():
    model = km.load("sir").set(N=763, I0=1)
    asked = {"observe": {"I": "in_bed"}, "estimate": ["beta", "gamma"], "noise": "normal"}
    first = fit(model, SCHOOL, **asked)
    days, in_bed = np.arange(15.0), first.data.series[0].values

    def sir(y, _, beta, gamma):
        infections = beta * y[0] * y[1] / 763
        return -infections, infections - gamma * y[1], gamma * y[1]

    def with_scipy():
        return least_squares(lambda p: odeint(sir, (762, 1, 0), days, args=tuple(p))[1:, 1] - in_bed, (1, 1 / 3)).x

    jobs = {
        "least_squares around odeint, on arrays": with_scipy,
        "Kermack from the same start, data already read": lambda: fit(model, first.data, starts=1, **asked),
        "Kermack with its search from many starts": lambda: fit(model, first.data, **asked),
        "Kermack with its search, reading the file too": lambda: fit(model, SCHOOL, **asked),
    }
    times = best_times(*jobs.values())
    print(f"{'The boarding-school fit, warm':<50}{'ms':>8}{'times faster':>14}{'beta':>9}{'gamma':>9}")
    for (name, job), took in zip(jobs.items(), times, strict=True):
        beta, gamma = job() if job is with_scipy else (found.value for found in job().estimates.values())
        print(f"{name:<50}{took * 1e3:8.2f}{times[0] / took:14.1f}{beta:9.5f}{gamma:9.5f}")
    print("Kermack's times include the intervals and the checks on the fit. Target: 10 times, from the same start.\n")

    random = np.random.default_rng(0)
    values = {"beta": random.uniform(1, 3, 1_000_000), "gamma": random.uniform(0.2, 0.8, 1_000_000)}
    for noise in ("normal", "poisson"):
        fitted = fit(model, SCHOOL, **{**asked, "noise": noise})
        began = time.perf_counter()
        assert np.isfinite(fitted.log_likelihood_at(values)).all()
        print(f"A million likelihoods, {noise} noise, one thread: {time.perf_counter() - began:.2f} s. Target: 10 s.")


def coverage(outbreaks=1000):
    """The data is SciPy's solution with NumPy's noise: 30 daily counts of an SIR outbreak."""
    truth = {"beta": 0.9, "gamma": 0.4, "I0": 20.0}

    def sir(y, _):
        return -0.9 * y[0] * y[1] / 2e4, 0.9 * y[0] * y[1] / 2e4 - 0.4 * y[1]

    days, random = np.arange(31), np.random.default_rng(0)
    cases = -np.diff(odeint(sir, (2e4 - 20, 20), days, rtol=1e-11, atol=1e-9)[:, 0])
    noises = {
        "normal": lambda: random.normal(cases, 60),
        "lognormal": lambda: cases * random.lognormal(0, 0.15, 30),
        "poisson": lambda: random.poisson(cases),
        "negbin": lambda: random.negative_binomial(30, 30 / (30 + cases)),
    }
    model = km.load("sir").set(N=20_000)
    print(
        f"{'Share of 95% intervals that hold the truth':<44}{'outbreaks':>10}{'beta':>7}{'gamma':>7}{'I0':>7}{'R0':>7}"
    )
    for intervals, share in (("auto", 1), ("profile", 0.4), ("bootstrap", 0.2), ("posterior", 0.1)):
        for noise, draw in noises.items() if intervals != "posterior" else [("negbin", noises["negbin"])]:
            held = []
            for seed in range(count := int(outbreaks * share)):
                asked = {"noise": noise, "intervals": intervals, "samples": 400, "seed": seed}
                found = fit(
                    model,
                    {"day": days[1:], "cases": draw()},
                    observe={"infections": "cases"},
                    estimate=list(truth),
                    **asked,
                )
                pairs = zip([*found.estimates.values(), found.r0], [*truth.values(), 0.9 / 0.4], strict=True)
                held.append([estimate.low <= true <= estimate.high for estimate, true in pairs])
            shares = "".join(f"{share:7.1%}" for share in np.mean(held, axis=0))
            print(f"{f'{intervals}, {noise} noise':<44}{count:>10}{shares}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", km.KermackWarning)
    if sys.argv[1:2] == ["coverage"]:
        coverage(*map(int, sys.argv[2:]))
    else:
        boarding_school()
