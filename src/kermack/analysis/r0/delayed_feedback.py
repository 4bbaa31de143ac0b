"""Oscillations of the uninfected that only a delay causes, as in Hutchinson's equation. The ODE equivalent has none."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from kermack.analysis.numerics.delay_linearisation import growth_rate
from kermack.analysis.numerics.steady_states import fastest_rate
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.analysis.r0.uninfected import disease_free_projection
from kermack.arrays import Floats, Mask
from kermack.errors import KermackError
from kermack.expressions import has_delay
from kermack.model import Model, start_name, transformed
from kermack.model.transforms.without_delays import without_delays


def is_unsettled_by_delay(model: Model, varied: Mapping[str, Floats], count: int = 1) -> Mask:
    """For each of `count` sets of values, whether the delays make the disease-free state unstable without any case."""
    if not model.has_delays:
        return np.zeros(count, bool)
    projection = disease_free_projection(VectorField(ode := without_delays(model)))
    absent = {ode.compartments[i] for i in projection.emptied} | model.delay_helpers
    flows = [flow for flow in model.flows if (flow.source or flow.target) and not {flow.source, flow.target} & absent]
    rates = [model.inline(flow.rate) for flow in flows]
    if projection.is_affine or not has_delay(*rates):
        return np.zeros(count, bool)
    read = model.ancestors([*(name for rate in rates for name in rate.names), *map(start_name, model.compartments)])
    names = [name for name in varied if name in read]
    keys = np.column_stack([*(varied[name] for name in names), np.zeros(count)])
    distinct, same = np.unique(keys, axis=0, return_inverse=True)
    found = np.zeros(len(distinct), bool)
    for i, values in enumerate(distinct.tolist()):
        with suppress(KermackError):
            found[i] = _is_unstable(model.set(dict(zip(names, values, strict=False))) if names else model)
    return found[same.ravel()]


def _is_unstable(model: Model) -> bool:
    free = disease_free(field := VectorField(without_delays(model)))
    system = free.projection.system(field, free.state)
    present = tuple(field.names[i] for i in system.moving if free.state[i])
    if not free.is_steady or not present:
        return False
    # The growth rate of a few more of the uninfected is that of a few cases, had those been the infected.
    growth = growth_rate(transformed(model, infected=present), free.state)
    return growth is not None and growth > 1e-8 * fastest_rate(system, free.state)
