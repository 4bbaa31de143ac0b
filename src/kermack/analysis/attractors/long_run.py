"""Where a model goes from its own start: the disease dies out, settles, cycles or is chaotic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.analysis.attractors.autonomous import are_alike, autonomous_long_run
from kermack.analysis.attractors.periodic import periodic_long_run
from kermack.analysis.numerics.matrices import MOST_DENSE
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.results.bifurcation import LongRun
from kermack.analysis.results.equilibria import Equilibrium
from kermack.errors import KermackError
from kermack.model import Model


def long_run(model: Model, equilibria: Sequence[Equilibrium] = (), r0: float | None = None) -> LongRun:
    """The attractor that the model's own start leads to. A failure is returned as `undetermined`, never raised.

    The stable ones among `equilibria` that this start does not lead to are listed as `others`.
    """
    if not model.infected:
        return LongRun("undetermined", "no compartment is infected")
    if len(model.compartments) > MOST_DENSE:
        return LongRun("undetermined", f"it takes eigenvalues, which are found for at most {MOST_DENSE:,} compartments")
    try:
        timing = forcing(model)
        if timing.last_change == np.inf:
            return LongRun("undetermined", "the rates go on changing with time, and not in a cycle")
        with np.errstate(all="ignore"):
            can_invade = (r0 or 0) > 1 and not timing.last_change
            run = periodic_long_run(model, timing, can_invade) if timing.cycle else autonomous_long_run(model, timing)
    except KermackError as failure:
        return LongRun("undetermined", failure.cause)
    if timing.cycle or timing.last_change or timing.switches:
        return run
    levels = [(e.kind, sum(e.state[name] for name in model.first_host.infected)) for e in equilibria if e.stable]
    rests = [LongRun("settles" if kind == "endemic" else "dies-out", low=x, high=x) for kind, x in levels]
    return replace(run, others=tuple(rest for rest in rests if not are_alike(rest, run)))
