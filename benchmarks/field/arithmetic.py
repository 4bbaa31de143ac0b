"""How near the SEIR sweep comes to the processor's peak arithmetic."""

import ctypes
from functools import partial

import numpy as np

import kermack as km
from field.measure import seconds, tuned
from field.tools import kermack
from field.workloads import pairs
from kermack.engine.codegen.builder import DOUBLE, INT, Unit
from kermack.engine.codegen.calling import LANES
from kermack.engine.codegen.jit import library
from kermack.engine.ode.tableaus import TSITOURAS
from kermack.engine.system import Report
from kermack.simulation import Settings
from kermack.simulation.runner import Runner

ROUNDS = 1_000_000
RATES = 6  # operations in the right-hand side of SEIR, with beta/N worked out once


def peak(lanes, chains):
    """Operations a second in independent chains of fused multiply-adds, each of which counts as two."""
    unit = Unit(lanes, unrolled=True)
    code = unit.function("spin", INT, DOUBLE, returns=DOUBLE, export=True)
    rounds, factor = code.arguments
    sums = [code.variable(code.from_lanes([factor + (i * lanes + j) for j in range(lanes)])) for i in range(chains)]
    with code.count(0, rounds):
        for total in sums:
            total.set(total * factor + factor)
    code.ret(sum(sum(sums).lane(lane) for lane in range(lanes)))
    spin = library(text := unit.finished(), lambda: text).function(
        "spin", ctypes.c_double, ctypes.c_int64, ctypes.c_double
    )
    return 2 * lanes * chains * ROUNDS / seconds(partial(spin, ROUNDS, 0.5), 0.2)


def operations_in_a_step(states):
    """The additions and multiplications that Tsitouras's method needs for its stages, error and interpolant."""
    weights = sum(np.count_nonzero(row) for row in (*TSITOURAS.rows, TSITOURAS.error, TSITOURAS.quartic))
    return 2 * weights * states + len(TSITOURAS.rows) * (RATES + states)


def share_of_peak():
    work = pairs()
    call, _ = tuned(next(kermack(work)), work, work.truth())
    model, settings = km.parse(work.text), Settings(rtol=call.keywords["rtol"], atol=call.keywords["atol"])
    sample = [model.set(dict(zip(work.varied, values, strict=True))) for values in work.values[:1000]]
    steps = np.mean([Runner(each, work.times, settings).one()[1].report[0, Report.STEPS] for each in sample])
    states = len(work.start)
    each_run = steps * operations_in_a_step(states) + 8 * states * len(work.times)  # a row is a quartic
    achieved = each_run * len(work.values) / seconds(call, 1)
    most = max(peak(lanes, chains) for lanes in {2, 4, LANES} for chains in (12, 24))
    print(f"\nArithmetic in the sweep: {steps:.0f} steps a run, of {operations_in_a_step(states)} operations each")
    print(f"  {achieved / 1e9:.1f} GFLOP/s, of a peak of {most / 1e9:.1f}: {achieved / most:.0%}")
