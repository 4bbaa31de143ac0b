"""Well-posedness: non-negativity, conservation laws and boundedness."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from kermack.analysis.equilibria.positivity import stays_non_negative
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.delay_linearisation import require_settled_totals
from kermack.analysis.numerics.matrices import MOST_DENSE
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.well_posedness import Conserved, WellPosed
from kermack.errors import ComputationError
from kermack.model import Model


def well_posed(model: Model, field: VectorField) -> WellPosed:
    """The parts of `WellPosed` that need no algebra. `field` is that of the model's ODE equivalent."""
    is_large = len(field.names) > MOST_DENSE
    system = reduce(field.sparse_if_large() if is_large else field, moving=np.arange(len(field.names)))
    try:
        require_settled_totals(model, system)
        totals = sparse.csr_array(system.totals)
    except ComputationError:  # the ODE equivalent conserves more than the model does, so only the arrows can be trusted
        totals = sparse.csr_array((np.ones(len(field.names)), (field.populations, np.arange(len(field.names)))))
        totals = totals[abs(totals @ field.stoichiometry).sum(1) == 0]
    if field.changes_with_time:
        times = np.concatenate([field.switches[:200], np.random.default_rng(0).uniform(0, model.until, 24)])
        later, states = VectorField(field.model, time=times), field.samples(len(times))
        changes, sizes = later.rates(states) @ totals.T, later.turnover(states) @ abs(totals.T)
        totals = totals[~(abs(changes) > 1e-9 * sizes).any(0)]
    rows = totals.tolil()
    conserved = [
        Conserved(_gathered(field.model, {field.names[i]: weight for i, weight in zip(*row, strict=True)}), value)
        for *row, value in zip(rows.rows, rows.data, (totals @ field.start).tolist(), strict=True)
    ]
    return with_region(WellPosed(*stays_non_negative(model, field), tuple(conserved)), model)


def with_region(posed: WellPosed, model: Model) -> WellPosed:
    """`posed` with `is_bounded` set, by whether its totals and bounds cover every compartment."""
    counted = [name for total in posed.conserved if min(total.weights.values()) > 0 for name in total.weights]
    counted += [name for each in posed.populations if each.bound is not None for name in each.members]
    covered = {part for name in counted for part in model.parts(name)}
    is_plain = not model.signed and not model.user_events
    return replace(posed, is_bounded=bool(posed.non_negative) and is_plain and covered >= set(model.compartments))


def _gathered(model: Model, weights: Mapping[str, float]) -> dict[str, float]:
    """The non-zero weights, with age cells of equal weight gathered into their total."""
    if not model.ages or any(len({weights.get(part) for part in model.parts(name)}) > 1 for name in model.shown):
        return {name: weight for name, weight in weights.items() if weight}
    return {name: weight for name in model.shown if (weight := weights.get(model.parts(name)[0]))}
