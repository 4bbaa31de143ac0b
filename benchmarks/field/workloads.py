"""The workloads, each as Kermack's text and as plain rates that any other tool can take."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.integrate import odeint, solve_ivp

SEIR = """
S -> E : beta*S*I/N
E -> I : sigma*E
I -> R : gamma*I
beta = 0.5
sigma = 1/3
gamma = 1/5
N = 1e6
S(0) = N - 10
I(0) = 10
"""
STIFF = """
S -> I : beta*S*W/1e6
I -> R : gamma*I
-> W : 1e5*I
W -> : 1e5*W
beta = 0.5
gamma = 0.2
S(0) = 1e6 - 10
I(0) = 10
"""


@dataclass(frozen=True)
class Workload:
    title: str
    kind: str  # which of a tool's entries runs it
    text: str
    rates: Callable  # (t, y, p) -> tuple
    start: np.ndarray
    values: np.ndarray  # [run, parameter]
    times: np.ndarray
    columns: tuple = ("S", "E", "I", "R")
    varied: tuple = ("beta", "gamma")
    population: float = 1e6
    files: dict = field(default_factory=dict)
    contacts: np.ndarray | None = None

    @property
    def is_sweep(self):
        return len(self.values) > 1

    def truth(self):
        """[run, time, state], from SciPy at a tolerance far tighter than is asked of anyone."""
        if self.kind == "delay":
            return _by_steps(self)[None]
        if self.kind == "stiff":
            tight = {"tfirst": True, "rtol": 1e-12, "atol": 1e-12, "mxstep": 10**6}
            return np.array([odeint(self.rates, self.start, self.times, (tuple(p),), **tight) for p in self.values])
        runs, size = len(self.values), len(self.start)
        values = self.values.T if runs > 1 else self.values[0]
        rates = seasonal_rates(np.cos) if self.kind == "seasonal" else self.rates

        def together(t, y):
            return np.ravel(rates(t, y.reshape(size, runs) if runs > 1 else y, values))

        span, start = self.times[[0, -1]], np.repeat(self.start, runs)
        solved = solve_ivp(together, span, start, "DOP853", self.times, rtol=1e-12, atol=1e-15 * self.population)
        return solved.y.reshape(size, runs, -1).transpose(1, 2, 0)


def seir(t, y, p):
    infections, onsets, recoveries = p[0] * y[0] * y[2] * 1e-6, y[1] * (1 / 3), p[1] * y[2]
    return -infections, infections - onsets, onsets - recoveries, recoveries


def seir_with_sensitivities(t, y, p):
    """The states, then their derivatives in beta and in gamma."""
    contact, onsets, recoveries = y[0] * y[2] * 1e-6, y[1] * (1 / 3), p[1] * y[2]
    a, b, c = p[0] * 1e-6 * (y[4] * y[2] + y[0] * y[6]) + contact, y[5] * (1 / 3), p[1] * y[6]
    d, e, f = p[0] * 1e-6 * (y[8] * y[2] + y[0] * y[10]), y[9] * (1 / 3), p[1] * y[10] + y[2]
    new = p[0] * contact
    return -new, new - onsets, onsets - recoveries, recoveries, -a, a - b, b - c, c, -d, d - e, e - f, f


def seasonal_rates(cos):
    def rates(t, y, p):
        infections = p[0] * (1 + p[1] * cos(2 * math.pi / 365 * t)) * y[0] * y[1] * 1e-6
        recoveries, waning = 0.2 * y[1], y[2] * (1 / 180)
        return waning - infections, infections - recoveries, recoveries - waning

    return rates


def stiff_rates(t, y, p):
    infections = p[0] * y[0] * y[3] * 1e-6
    return -infections, infections - p[1] * y[1], p[1] * y[1], 1e5 * (y[1] - y[3])


def grouped_rates(contacts, xp=np):
    def rates(t, y, p):
        S, E, I, _ = y.reshape(4, -1)
        infections = p[0] * S * (contacts @ I) * (len(contacts) / 1e6)
        return xp.concatenate([-infections, infections - E / 3, E / 3 - p[1] * I, p[1] * I])

    return rates


def single():
    start, values = np.array([1e6 - 10, 0, 10, 0]), np.array([[0.5, 0.2]])
    return Workload("One SEIR run", "single", SEIR, seir, start, values, np.arange(366.0))


def pairs(runs=10_000):
    values = np.random.default_rng(1).uniform([0.25, 0.1], [1, 0.5], (runs, 2))
    return replace(single(), title="10,000 SEIR runs", kind="sweep", values=values, times=np.arange(0.0, 365, 7))


def groups(count, decimals=8):
    labels = [f"g{i}" for i in range(count)]
    contacts = np.random.default_rng(2).uniform(0.5, 1.5, (count, count))
    contacts = np.round((contacts + contacts.T) / (2 * count), decimals)
    rows = [",".join([label, *map(str, row)]) for label, row in zip(labels, contacts, strict=True)]
    text = f"""
groups g: {", ".join(labels)}
C[g, g] = table("contacts.csv")
S[g] -> E[g] : beta*S[g]*sum(C[g, b]*I[b]/N for b in g)
E[g] -> I[g] : E[g]/3
I[g] -> R[g] : gamma*I[g]
beta = 0.5
gamma = 0.2
N = 1e6/{count}
S[g](0) = N - I[g](0)
I[g](0) = 10/{count}
"""
    return replace(
        single(),
        title=f"SEIR in {count} groups, with contacts to {decimals} decimals",
        kind="groups",
        text=text,
        rates=grouped_rates(contacts),
        start=np.repeat(single().start / count, count),
        columns=tuple(f"{name}[{label}]" for name in "SEIR" for label in labels),
        files={"contacts.csv": "\n".join([",".join(["g", *labels]), *rows])},
        contacts=contacts,
    )


def sensitivities():
    start = np.concatenate([single().start, np.zeros(8)])
    return replace(
        single(), title="SEIR with derivatives", kind="sensitivities", rates=seir_with_sensitivities, start=start
    )


def delay():
    text = "S -> I : 0.5*S*I/1e6\nI -> R : 0.2*I\nR -> S after 60\nS(0) = 1e6 - 10\nI(0) = 10"
    start = np.array([1e6 - 10, 10, 0])
    return replace(
        single(), title="SIRS, immune for 60 days", kind="delay", text=text, start=start, columns=tuple("SIR")
    )


def _by_steps(workload):
    pieces, state = [lambda t: (0, 0, 0)], workload.start

    def rates(t, y):
        infections, released = 0.5e-6 * y[0] * y[1], 0.2 * pieces[-1](t - 60)[1]
        return released - infections, infections - 0.2 * y[1], 0.2 * y[1] - released

    for first in range(0, 420, 60):
        solved = solve_ivp(rates, (first, first + 60), state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12)
        pieces.append(solved.sol)
        state = solved.y[:, -1]
    return np.array([pieces[int(t // 60) + 1](t) for t in workload.times])


def seasonal():
    text = "S -> I : beta*(1 + season*cos(2*pi*t/365))*S*I/1e6\nI -> R : 0.2*I\nR -> S : R/180\nbeta = 1\nseason = 0\n"
    values = np.random.default_rng(3).uniform([0.4, 0], [0.8, 0.15], (1000, 2))
    return Workload(
        "1,000 seasonal SIRS runs of ten years",
        "seasonal",
        text + "S(0) = 1e6 - 1e3\nI(0) = 1e3",
        seasonal_rates(math.cos),
        np.array([1e6 - 1e3, 1e3, 0]),
        values,
        np.arange(0.0, 3641, 7),
        tuple("SIR"),
        ("beta", "season"),
    )


def stiff():
    title, start = "A stiff SIR, through a short-lived pathogen", np.array([1e6 - 10, 10, 0, 0])
    return replace(
        single(), title=title, kind="stiff", text=STIFF, rates=stiff_rates, start=start, columns=tuple("SIRW")
    )


def stiff_pairs():
    return replace(stiff(), title="10,000 stiff runs", values=pairs().values, times=pairs().times)


WORKLOADS = {
    "single": single,
    "sweep": pairs,
    "groups16": lambda: groups(16),
    "groups100": lambda: groups(100),
    "groups100-unrounded": lambda: groups(100, 18),
    "derivatives": sensitivities,
    "delay": delay,
    "seasonal": seasonal,
    "stiff": stiff,
    "stiff-sweep": stiff_pairs,
}
