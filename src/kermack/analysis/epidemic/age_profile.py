"""The steady state of a model with continuous age: who is infected when, and how much that owes to the grid."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.analysis.results.ages import AgeProfile, AgeStructure
from kermack.analysis.results.equilibria import Equilibrium
from kermack.arrays import Floats
from kermack.errors import KermackError
from kermack.model import AgeGrid, Model
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation.by_age import cells_of, per_cell


def age_structure(model: Model, equilibria: Sequence[Equilibrium] | None = None) -> AgeStructure | None:
    """The steady age profiles and their grid error; None without a continuous age. Pass `equilibria` if known."""
    if not model.ages:
        return None
    equilibrium, profiles, figures = _endemic_profiles(model, equilibria)
    try:
        coarse = _endemic_profiles(model.regridded(0.5))[2]
    except KermackError:
        coarse = {}
    errors = {
        name: abs(coarse[name] / value - 1) if name in coarse else None for name, value in figures.items() if value
    }
    return AgeStructure(model, equilibrium, profiles, errors)


def _endemic_profiles(
    model: Model, equilibria: Sequence[Equilibrium] | None = None
) -> tuple[Equilibrium | None, tuple[AgeProfile, ...], dict[str, float]]:
    """The chosen equilibrium, its profiles, and the figures by which two grids are compared."""
    figures = {} if (r0 := r0_number(model).value) is None else {"R0": r0}
    listed = numeric_equilibria(model) if equilibria is None else equilibria
    if not listed:
        return None, (), figures
    chosen = max(reversed(listed), key=lambda e: (e.kind == "endemic", e.stable is True))
    profiles = tuple(_profile(without_delays(model), grid, chosen.state) for grid in model.ages)
    for profile in profiles:
        figures |= {name: sum(chosen.state[part] for part in model.parts(name)) for name in profile.densities}
        figures |= {f"force on {name}": force for name, force in profile.force.items()}
        which = f" ({profile.age})" if len(profiles) > 1 else ""
        figures |= {f"mean age at infection of {name}{which}": x for name, x in profile.mean_age_at_infection.items()}
    return chosen, profiles, {name: value for name, value in figures.items() if np.isfinite(value)}


def _profile(model: Model, grid: AgeGrid, state: Mapping[str, float]) -> AgeProfile:
    field, infections = VectorField(model), defaultdict[str | None, float](float)
    rates = field.flows(np.nan_to_num(field.vector(state), posinf=0))
    for position in model.new_infections:
        infections[model.flows[position].source] += rates[position]
    middles, width = cells_of(grid, model.values)
    people = {name: per_cell(grid, name, state) for name in grid.cells}
    cases = {name: row for name in grid.cells if (row := per_cell(grid, name, infections)).sum() > 0}
    with np.errstate(all="ignore"):
        return AgeProfile(
            age=grid.name,
            ages=middles,
            densities={name: row / width for name, row in people.items()},
            force_by_age={name: row / people[name] for name, row in cases.items()},
            force={name: float(row.sum() / people[name].sum()) for name, row in cases.items()},
            mean_age_at_infection={name: _mean_age(middles, width, row) for name, row in cases.items()},
        )


def _mean_age(middles: Floats, width: float, counts: Floats) -> float:
    """The mean age, corrected within each cell by a twelfth of the width times the gradient of the counts."""
    return float((middles @ counts + width / 12 * np.gradient(counts, edge_order=2).sum()) / counts.sum())
