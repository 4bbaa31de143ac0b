"""Where a model goes from its own start: the disease dies out, settles, cycles or is chaotic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kermack.analysis.attractors.autonomous import free_run
from kermack.analysis.attractors.periodic import forced_run
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.results.bifurcation import LongRun
from kermack.analysis.results.equilibria import Equilibrium
from kermack.errors import KermackError
from kermack.model import Model


def long_run(model: Model, equilibria: Sequence[Equilibrium] = ()) -> LongRun:
    """Never raises. The stable ones among `equilibria` that this start does not lead to are listed as `others`."""
    if not model.infected:
        return LongRun("undetermined", "no compartment is infected")
    try:
        clock = forcing(model)
        if clock.last_change == np.inf:
            return LongRun("undetermined", "the rates go on changing with time, and not in a cycle")
        with np.errstate(all="ignore"):
            run = forced_run(model, clock) if clock.cycle else free_run(model, clock)
    except KermackError as failure:
        return LongRun("undetermined", failure.cause)
    if clock.cycle or clock.last_change or clock.switches:
        return run
    rests = [_resting(model, equilibrium) for equilibrium in equilibria if equilibrium.stable]
    return replace(run, others=tuple(rest for rest in rests if not rest.is_like(run)))


def _resting(model: Model, equilibrium: Equilibrium) -> LongRun:
    infected = sum(equilibrium.state[name] for name in model.infected)
    return LongRun("settles" if infected else "dies-out", low=infected, high=infected)
