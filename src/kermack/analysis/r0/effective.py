"""The effective reproduction number, in states that have infected."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.matrices import block, scaled_rows, times
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.next_generation import (
    NextGenerationMatrix,
    NoR0,
    arrivals_of,
    of_matrices,
    split_weights,
    stacked_spectral_radius,
)
from kermack.arrays import Floats, Indices
from kermack.model import memoised

_MOST_STACKED = 64  # infected compartments


def effective_r(field: VectorField, states: Floats, at_dfe: NextGenerationMatrix | None) -> Floats:
    """The effective reproduction number in each of a stack of states; NaN where there is none.

    Each flow of infection is attributed to the infected in proportion to its derivatives, with divisors such as N held
    constant. So F x is the true rate of new infections, however many are infected. An exit counts at its rate per head,
    and not at its derivative, which is twice that where cases crowd each other out.

    With age cells, V is that of `at_dfe`: their flux is linear only about a smooth profile, which a run need not have.
    """
    field = field.sparse_if_large()
    if field.is_sparse and len(states) > 1:
        return np.concatenate([effective_r(field.select(np.array([i])), x[None], at_dfe) for i, x in enumerate(states)])
    infected, x = field.infected, states.copy()
    x[:, infected] = np.maximum(x[:, infected], 1e-20 * field.scale[infected])
    arrivals, values = arrivals_of(field.model)[:, list(field.model.new_infections)], np.full(len(x), np.nan)
    with np.errstate(all="ignore"):
        gradients, others = _attributed(field, x)
        if len(infected) <= _MOST_STACKED and not (field.tolerances.trace or field.is_sparse):
            values = stacked_spectral_radius(arrivals.toarray() @ gradients, others)  # the awkward ones go alone
    for i in np.flatnonzero(np.isnan(values)):
        with suppress(NoR0):
            V = at_dfe.V if at_dfe and field.tolerances.trace else others[i]
            values[i] = of_matrices(arrivals @ gradients[i], V, field, x[i]).spectral_radius
    return values


def _attributed(field: VectorField, x: Floats) -> tuple[Any, Any]:
    """For each state of a stack, the flows of infection per head of each infected compartment, and V."""
    infected, new = field.infected, np.array(field.model.new_infections, np.intp)
    picked, mixing, exits, leaving = memoised(field.model, "analysis.exits", lambda _: _exits(field))
    both, flows = field.jacobian(x, mixing, hold_divisors=True), field.flows(x)
    gradients, others = (block(both, rows, infected) for rows in np.split(np.arange(mixing.shape[0]), [len(new)]))
    sources, places = field.ends[exits, 0], np.zeros(len(field.names), np.intp)
    places[infected] = np.arange(len(infected))
    losses = leaving.data * (flows[:, exits] / x[:, sources])[:, leaving.col]
    where = leaving.row, places[sources[leaving.col]]
    if field.is_sparse:
        others = others + sparse.csr_array((losses[0], where), others.shape)
    else:
        np.add.at(others, (np.arange(len(x))[:, None], *where), losses)
    is_unattributable = np.atleast_2d(((gradients < 0).sum(-1) > 0) | ((gradients != 0).sum(-1) == 0))
    if is_unattributable.any():
        at_zero = block(field.jacobian(x * ~field.is_infected, picked), np.arange(len(new)), infected)
        gradients = scaled_rows(gradients, ~is_unattributable) + scaled_rows(at_zero, is_unattributable)
    explained = times(gradients, x[:, infected])
    gradients = scaled_rows(gradients, np.where(explained != 0, flows[:, new] / explained, 0))
    return ([gradients], [-others]) if field.is_sparse else (gradients, -others)


def _exits(field: VectorField) -> tuple[Any, Any, Indices, Any]:
    """The weights and flows that `_attributed` needs.

    They are: weights that pick the new infections; those and then all other change but the exits; the exits, whose
    rates read the infected compartment that they leave; and the weights of the exits.
    """
    model, infected = field.model, set(field.model.infected)
    picked = sparse.eye_array(len(model.flows), format="csr")[list(model.new_infections)]
    is_exit = np.array([flow.source in infected and flow.source in flow.rate.names for flow in model.flows])
    rest, exits = split_weights(field)[len(infected) :], np.flatnonzero(is_exit)
    return picked, sparse.vstack([picked, rest.multiply(~is_exit)], "csr"), exits, rest[:, exits].tocoo()
