"""Whether a model makes sense: what it conserves, and where its solutions stay."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from kermack.analysis.equilibria.positivity import stays_non_negative
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.delay_linearisation import require_settled_totals
from kermack.analysis.numerics.vector_field import Field
from kermack.errors import ComputationError
from kermack.model import Model

if TYPE_CHECKING:
    import sympy as sp


@dataclass(frozen=True)
class Conserved:
    """A weighted sum of compartments that no flow changes."""

    weights: Mapping[str, float]
    value: float
    formula: "sp.Expr | None" = None


@dataclass(frozen=True)
class Population:
    """Compartments between which people move, whose sum is not conserved. `change` is the rate of that sum.

    The sum never passes `bound` once it is within it. With `is_constant` it starts there, and stays.
    """

    members: tuple[str, ...]
    change: "sp.Expr"
    bound: "sp.Expr | None" = None
    bound_value: float | None = None
    is_constant: bool = False


@dataclass(frozen=True)
class System:
    """Differential equations, and what their other names stand for."""

    rates: "Mapping[str, sp.Expr]"
    where: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    dropped: tuple[str, ...] = ()  # compartments on which nothing depends


@dataclass(frozen=True)
class WellPosed:
    non_negative: bool | None
    reason: str
    conserved: tuple[Conserved, ...]
    is_bounded: bool = False  # whether the totals and the bounds close in every compartment
    populations: tuple[Population, ...] = ()  # with `conserved` they make the invariant region
    reduced: System | None = None
    fractions: System | None = None


def well_posed(model: Model, field: Field) -> WellPosed:
    """What needs no algebra. `field` is that of the ordinary twin."""
    system = reduce(field, moving=np.arange(len(field.names)))
    try:
        require_settled_totals(model, system)
        totals = system.totals
    except ComputationError:  # the twin conserves more than the model does, so only the arrows can be trusted
        totals = 1.0 * (np.unique(field.populations)[:, None] == field.populations)
        totals = totals[~(field.stoichiometry.T @ totals.T).any(0)]
    if field.changes_with_time:
        times = np.concatenate([field.switches[:200], np.random.default_rng(0).uniform(0, model.until, 24)])
        later, states = Field(field.model, time=times), field.samples(len(times))
        changes, sizes = later.rates(states) @ totals.T, later.turnover(states) @ abs(totals.T)
        totals = totals[~(abs(changes) > 1e-9 * sizes).any(0)]
    conserved = [Conserved(_gathered(field.model, field.named(row)), float(row @ field.start)) for row in totals]
    return with_region(WellPosed(*stays_non_negative(model, field), tuple(conserved)), model)


def with_region(posed: WellPosed, model: Model) -> WellPosed:
    counted = [name for total in posed.conserved if min(total.weights.values()) > 0 for name in total.weights]
    counted += [name for each in posed.populations if each.bound is not None for name in each.members]
    covered = {part for name in counted for part in model.parts(name)}
    is_plain = not model.signed and all(event.ends_stay for event in model.events)
    return replace(posed, is_bounded=bool(posed.non_negative) and is_plain and covered >= set(model.compartments))


def _gathered(model: Model, weights: Mapping[str, float]) -> dict[str, float]:
    """Age cells of one weight count as their total."""
    if not model.ages or any(len({weights[part] for part in model.parts(name)}) > 1 for name in model.shown):
        return {name: weight for name, weight in weights.items() if weight}
    return {name: weight for name in model.shown if (weight := weights[model.parts(name)[0]])}
