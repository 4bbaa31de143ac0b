"""Random events and windows for a drawn model, each as model text and as what it does to the oracle's run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

HORIZON = 200.0


@dataclass
class Intervention:
    """`moments` pairs times with actions on the state and the values. `trigger` pairs a test with its moments."""

    lines: list
    moments: list = field(default_factory=list)
    trigger: tuple[sp.Expr, Callable] | None = None


def intervene(drawn):
    """Add one or two interventions. A switch that Kermack works out from the time is a value that the oracle sets."""
    for kind in drawn.random.sample([_window, _lockdown, _delayed_lockdown, _pulses], drawn.random.randint(1, 2)):
        drawn.features.add(kind.__name__)
        drawn.interventions.append(kind(drawn))


def _setting(name, value):
    return lambda _, values: values.update({name: value})


def _switch(drawn):
    name = drawn.parameter("on", 1, 1, time=0)
    drawn.values[name] = 0.0
    return name


def _window(drawn):
    """A campaign of a moment or of some weeks, written in one of the ways that people write a window."""
    S, on, P = drawn.hosts[0][0], _switch(drawn), drawn.compartment("P")
    at, half = drawn.parameter("middle", 20, 60, time=1), drawn.parameter("half", 0.005, 10, time=1)
    period = drawn.parameter("period", 75, 90, time=1)
    middle, width, cycle = (drawn.values[name] for name in (at, half, period))
    once = {
        "during": f"during({at} - {half}, {at} + {half})",
        "abs": f"(abs(t - {at}) < {half})",
        "square": f"if((t - {at})^2 > {half}^2, 0, 1)",
        "and": f"(t >= {at} - {half} and t < {at} + {half})",
    }
    repeated = {
        "floor": f"(abs(t - {period}*floor(t/{period}) - {at}) < {half})",
        "cos": f"(cos(2*pi*(t - {at})/{period}) > cos(2*pi*{half}/{period}))",
    }
    drawn.computed[on] = (once | repeated)[kind := drawn.one_of(*once, *repeated)]
    drawn.flow(S, P, drawn.parameter("pace", 0.05 / width, 0.3 / width) * on * S)
    middles = [middle + n * cycle for n in range(1 if kind in once else math.ceil(HORIZON / cycle))]
    return Intervention([], [(t + side * width, _setting(on, float(side < 0))) for t in middles for side in (-1, 1)])


def _with_less_contact(drawn):
    on, cut = _switch(drawn), drawn.parameter("cut", 0.5, 0.99, time=0)
    for flow in drawn.flows:
        flow.rate *= 1 - cut * on if flow.new else 1
    return on


def _lockdown(drawn):
    on = _with_less_contact(drawn)
    begin, end = drawn.parameter("begin", 5, 40, time=1), drawn.parameter("end", 60, 150, time=1)
    moments = [(drawn.values[begin], _setting(on, 1.0)), (drawn.values[end], _setting(on, 0.0))]
    return Intervention([f"at {begin}: {on} = 1", f"at {end}: {on} = 0"], moments)


def _delayed_lockdown(drawn):
    """One event sets the time of another."""
    on, R = _with_less_contact(drawn), sp.Symbol("R")
    level, wait = drawn.parameter("level", 1, 30, time=0, size=1), drawn.parameter("wait", 0.5, 10, time=1)
    begin = drawn.parameter("begin", 1000, 1000, time=1)
    lines = [f"when {R} > {level}: {begin} = min({begin}, t + {wait})", f"at {begin}: {on} = 1"]
    return Intervention(lines, trigger=(R - level, lambda t: [(t + drawn.values[wait], _setting(on, 1.0))]))


def _pulses(drawn):
    S, P = drawn.hosts[0][0], drawn.compartment("P")
    every, share = drawn.parameter("gap", 15, 70, time=1), drawn.parameter("share", 0.02, 0.3, time=0)
    source, target = (list(drawn.start).index(name) for name in (S, P))

    def pulse(x, values):
        x[[source, target]] += values[share] * x[source] * np.array([-1, 1])

    times = [n * drawn.values[every] for n in range(1, math.ceil(HORIZON / drawn.values[every]))]
    return Intervention([f"every {every}: {S} -> {P} : {share}*{S}"], [(t, pulse) for t in times])
