"""The linearisation of a model with delays: its characteristic roots, and the growth rate of a few cases."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from kermack.analysis.numerics.characteristic_roots import LinearDelaySystem, rightmost_roots
from kermack.analysis.numerics.conservation import Reduced, reduce
from kermack.analysis.numerics.matrices import MOST_DENSE
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Complexes, Floats, Indices
from kermack.errors import ComputationError
from kermack.expressions import DELAYS, ZERO, Call, Expr, Name, evaluate, multiply, rewrite
from kermack.model import Flow, Model, Parameter, memoised, transformed, with_values_of
from kermack.model.transforms.histories import without_history
from kermack.model.transforms.rewriting import rewritten
from kermack.model.transforms.without_delays import without_delays

_REMEMBERS = "a compartment loses through a lag just what it gained earlier, so where it settles depends on the history"
_USE_AFTER = "Write that flow as a fixed stay, as in `R -> S after w`."


def characteristic_roots(model: Model, state: Floats, varied: Mapping[str, float] | None = None) -> Complexes:
    """Every unstable characteristic root and the next few, by falling real part, at an equilibrium `state`.

    Conserved totals and sinks add none. Nor does a fixed stay, which holds only those who entered it.
    """
    field = VectorField(without_delays(model), varied)
    system = reduce(field, np.asarray(state, float)[: len(field.names)])
    opened = _OpenLoop(model, varied, system.base)
    opened.require_conserved(system)
    exposures = opened.field.positions(stay.exposure for stay in model.stays if stay.exposure)
    kept = np.concatenate([system.free, exposures])
    jacobian = opened.jacobian.copy()
    jacobian[:, system.free] -= jacobian[:, system.dependent] @ system.totals[:, system.free]
    spurious = opened.spurious_roots(system.moving) + [0.0] * len(exposures)
    return rightmost_roots(opened.loop(jacobian, kept), spurious)


def growth_rate(model: Model, state: Floats) -> float | None:
    """The growth rate of a few cases in the disease-free `state`; None if not found, or they vanish in finite time."""
    try:
        opened = _OpenLoop(model, None, state)
        infected = opened.field.infected
        roots = rightmost_roots(opened.loop(opened.jacobian, infected), opened.spurious_roots(infected))
    except ComputationError:
        return None
    return float(roots[0].real) if len(roots) else None


def require_settled_totals(model: Model, system: Reduced) -> None:
    """Raise unless `model` conserves the totals that its ODE equivalent does, as its equilibria assume."""
    if model.has_delays:
        _OpenLoop(model, system.field.varied, system.field.samples(1)[0]).require_conserved(system)


class _OpenLoop:
    """The model with each delayed term as a variable of its own, linearised at a steady state."""

    def __init__(self, model: Model, varied: Mapping[str, Any] | None, state: Floats) -> None:
        if len(model.compartments) > MOST_DENSE:
            raise ComputationError(f"with delays they are worked out for at most {MOST_DENSE:,} compartments")
        opened, lags = memoised(model, "analysis.opened", _open)
        self.model, self.field = model, VectorField(with_values_of(opened, model), varied)
        self.lags = np.array([evaluate(lag, self.field.values) for lag in lags], float)
        if not (self.lags > 0).all():
            raise ComputationError("a delay is not positive")
        count, first = len(model.compartments), len(model.flows)
        self.delayed, signals = count + np.arange(len(lags)), first + np.arange(len(lags))
        x = np.concatenate([state, np.zeros(len(self.field.names) - len(state))])
        for _ in range(len(lags) + 2):  # delayed terms may lie within one another
            before, flows = x.copy(), self.field.flows(x)
            self.hazards = flows[first + len(lags) :][::2]
            x[self.delayed] = flows[signals]
            for stay, exposure in zip(model.stays, flows[first + len(lags) :][1::2], strict=True):
                if stay.exposure:
                    x[self.field.index[stay.exposure]] = exposure
            if (x == before).all():
                break
        picked = sparse.eye_array(len(opened.flows), format="csr")[signals]
        mixing = memoised(opened, "mixing", lambda _: sparse.vstack([self.field.stoichiometry[:count], picked], "csr"))
        self.jacobian = self.field.jacobian(x, mixing)

    def loop(self, jacobian: Floats, kept: Indices) -> LinearDelaySystem:
        """The linear delay system of the compartments `kept`."""
        y = self.delayed
        blocks = [jacobian[np.ix_(rows, columns)] for rows in (kept, y) for columns in (kept, y)]
        if not all(np.isfinite(block).all() for block in blocks):
            raise ComputationError("the rates have no finite slope here")
        return LinearDelaySystem(A=blocks[0], B=blocks[1], C=blocks[2], D=blocks[3], lags=self.lags)

    def spurious_roots(self, among: Indices) -> list[float]:
        """The roots that describe people in a fixed stay who never entered it, and who die off at its hazard."""
        stays = zip(self.model.stays, self.hazards.tolist(), strict=True)
        return [-hazard for stay, hazard in stays if self.field.index[stay.compartment] in among]

    def require_conserved(self, system: Reduced) -> None:
        jacobian = np.nan_to_num(self.jacobian[: system.totals.shape[1], self.delayed], posinf=0, neginf=0)
        if (abs(system.totals @ jacobian) > 1e-9 * abs(system.totals) @ abs(jacobian)).any():
            raise ComputationError(_REMEMBERS, cure=_USE_AFTER)


def _open(model: Model) -> tuple[Model, list[Expr]]:
    """The open-loop model, and the lags.

    After its flows come counters: each delayed term's signal, and then each stay's hazard and exposure.
    """
    delayed: dict[Expr, tuple[str, Expr]] = {}

    def variable(node: Expr) -> Expr | None:
        node = without_history(node) or node
        if not isinstance(node, Call) or node.op not in DELAYS:
            return None
        if node not in delayed:
            signal = rewrite(node.args[0], variable)
            delayed[node] = f"<delayed {len(delayed)}>", signal
        return Name(delayed[node][0])

    opened = rewritten(replace(model, events=()), variable)
    hazards = [rewrite(stay.hazard, variable) for stay in model.stays]
    counters = [signal for _, signal in delayed.values()]
    counters += [e for h, stay in zip(hazards, model.stays, strict=True) for e in (h, multiply(h, stay.duration))]
    names = [name for name, _ in delayed.values()]
    opened = transformed(
        opened,
        compartments=(*model.compartments, *names),
        starts={**model.starts, **dict.fromkeys(names, Parameter(ZERO))},
        flows=(*opened.flows, *(Flow(None, None, rate) for rate in counters)),
    )
    return opened, [node.args[1] for node in delayed]
