"""The type-reproduction number of each host, and its herd-immunity threshold (Roberts and Heesterbeek 2003).

T is the factor by which the infections of one host must be divided for R0 to be 1. Where those infections are
proportional to the host's susceptible, keeping the share 1 - 1/T of them immune does that.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.matrices import finite
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import DiseaseFree
from kermack.analysis.r0.next_generation import NextGenerationMatrix, NoR0, arrivals_of
from kermack.analysis.results.r0 import R0, HostThreshold
from kermack.arrays import Floats, Mask
from kermack.errors import ComputationError
from kermack.expressions import multiply, number
from kermack.model import Host, Model, transformed

_TRACE = number(1e-12)
_RESERVOIR = "the disease would go on without this host"
_NO_SPREAD = "R0 is not above 1, so none need be immune"
_DISPROPORTIONATE = "infection does not fall in proportion as the susceptible are made immune"


def with_host_thresholds(r0: R0, model: Model, field: VectorField, free: DiseaseFree, ngm: NextGenerationMatrix) -> R0:
    """`r0` with its `hosts`, and with the `herd_immunity` of the first. `field` is that of the averaged `model`."""
    value = r0.value
    if value is None:
        return r0

    def threshold(host: Host) -> HostThreshold:
        inside = set(host.infected)
        own = tuple(position for position in model.new_infections if model.flows[position].target in inside)
        try:
            if not own and (host.infected or value >= 1):
                raise ComputationError("none of its flows is among the new infections" if host.infected else _RESERVOIR)
            if own == model.new_infections:
                T = value
            elif r0.period:
                T = _over_cycle(model, own, free, value)
            else:
                T = _type_reproduction(ngm, np.isin(model.infected, host.infected))
        except ComputationError as failure:
            return HostThreshold(None, None, failure.cause)
        if value <= 1 or T <= 1:
            return HostThreshold(T, None, _NO_SPREAD)
        if not _is_proportional(field, ngm.state, host, own):
            return HostThreshold(T, None, _DISPROPORTIONATE)
        return HostThreshold(T, 1 - 1 / T)

    hosts = tuple(map(threshold, model.hosts))
    return replace(r0, hosts=hosts, herd_immunity=hosts[0].herd_immunity if hosts else None)


def _type_reproduction(ngm: NextGenerationMatrix, is_own: Mask) -> float:
    try:
        T = ngm.type_reproduction(is_own)
    except NoR0 as none:
        raise ComputationError(none.args[1]) from None
    if T is None or math.isnan(T):
        raise ComputationError(_RESERVOIR if T is None else "a rate is negative near the disease-free state")
    return T


def _over_cycle(model: Model, own: tuple[int, ...], free: DiseaseFree, r0: float) -> float:
    """The same in a periodic model: its R0, were the flows at `own` the only new infections."""
    from kermack.analysis.r0.floquet import r0_over_cycle

    try:
        return r0_over_cycle(transformed(model, new_infections=own), free, r0) if own else 0.0
    except ComputationError:
        # Nearly without its infections: with none at all, the model might lose its period.
        flows = (replace(f, rate=multiply(_TRACE, f.rate)) if i in own else f for i, f in enumerate(model.flows))
        if r0_over_cycle(transformed(model, flows=tuple(flows)), free) >= 1:
            raise ComputationError(_RESERVOIR) from None
        raise


def _is_proportional(field: VectorField, free: Floats, host: Host, own: tuple[int, ...]) -> bool:
    """Whether making a share of `host` immune takes that share from its infections, and changes nothing else.

    So its infections are of degree one in its uninfected, and those of other hosts, and the loss of what is shed, of
    degree zero. A divisor may read them if it is a head count, in which the immune would still be.
    """
    model, field = field.model, field.sparse_if_large()
    x, is_healthy = free.copy(), np.isin(field.names, host.compartments) & ~np.isin(field.names, host.infected)
    x[field.infected] = np.maximum(x[field.infected], 1e-20 * field.scale[field.infected])
    shed = field.stoichiometry[field.positions(model.shed)]
    rows = sparse.vstack([arrivals_of(model), shed.minimum(0) * -1], "csr")
    is_own = np.append(np.isin(model.infected, host.infected), np.zeros(len(model.shed), bool))
    is_active = (size := rows @ field.flows(x)) > 0
    held, whole = (
        (finite(field.jacobian(x, rows, hold)) @ (x * is_healthy))[is_active] / size[is_active]
        for hold in (True, False)
    )
    are_eliminated = not any(model.flows[position].source for position in own) and np.allclose(held, 0)
    if not (are_eliminated or np.allclose(held, is_own[is_active], atol=1e-6)):
        return False
    if (np.isclose(whole, held, atol=1e-6) | np.isclose(whole, held - 1, atol=1e-6)).all():
        return True
    # A head count, as in `N + m`, changes with one more susceptible just as with one more of another kind.
    x[field.infected] = 1e-3 * field.scale[field.infected]
    diluting = sparse.csr_array((field.jacobian(x, rows) - field.jacobian(x, rows, True))[is_active].T)
    sources = [model.flows[position].source or "" for position in own]
    is_susceptible = is_healthy & (np.isin(field.names, sources) | (not all(sources))) & (np.diff(diluting.indptr) > 0)
    others = diluting[np.isin(field.names, host.compartments) & ~is_susceptible].tocsc()

    def has_twin(each: Any) -> bool:
        alike = others[others[:, [each.indices[0]]].indices].toarray()
        return bool(np.isclose(alike, each.toarray(), 1e-6, 0).all(1).any())

    return all(has_twin(diluting[[i]]) for i in np.flatnonzero(is_susceptible & (free > 0)))
