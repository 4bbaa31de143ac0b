"""The warning about mass-action incidence whose rate looks meant for shares: `beta*S*I` for `beta*S*I/N`."""

import numpy as np

from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import disease_free
from kermack.arrays import Floats
from kermack.expressions import divisors, evaluate
from kermack.model import Model
from kermack.model.transforms.without_delays import without_delays

_LEAST_SUSPECT = 50  # no R0 of a directly transmitted disease comes near it
_ALWAYS_SUSPECT = 10_000
_FEWEST = 20  # people, who cannot be shares


def large_r0_warning(model: Model, r0: float) -> str:
    """`missing_denominator` for a model of which only R0 is at hand."""
    if not r0 >= _LEAST_SUSPECT:
        return ""
    field = VectorField(without_delays(model))
    return missing_denominator(field, disease_free(field).state, r0)


def missing_denominator(field: VectorField, free: Floats, r0: float | None) -> str:
    """The warning if R0 is of the order of the population because a rate of infection grows with it; else empty."""
    if not r0 or r0 < _LEAST_SUSPECT:
        return ""
    model, x = field.model, free.copy()
    x[field.infected] = 1e-9 * field.scale[field.infected]
    once, twice = field.flows(np.array([x, 2 * x]))
    sizes, values = field.population_sizes(x), model.at(field.named(x))
    for i in sorted(model.new_infections, key=lambda i: -once[i])[:20]:
        flow = model.flows[i]
        size = sizes[field.index[flow.source or flow.target or ""]]
        if not (size >= _FEWEST and r0 > min(size / 5, _ALWAYS_SUSPECT) and twice[i] > 3.5 * once[i] > 0):
            continue
        rate = model.inline(flow.rate)
        formulas = (model.formulas[name] for name in model.ancestors(rate.names))
        if not any(evaluate(divisor, values) > size / 10 for divisor in divisors(rate, *formulas)):
            return (
                f"So large an R0 suggests a missing `/N`: the rate of `{flow}` is not divided by the population, "
                f"which is {size:,.0f}. Write it as in `beta*S*I/N`, or make `beta` that much smaller."
            )
    return ""
