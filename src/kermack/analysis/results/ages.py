"""The age profile of an equilibrium."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kermack.analysis.results.equilibria import Equilibrium
from kermack.arrays import Floats
from kermack.model import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class AgeProfile:
    """A steady state as densities along one age. Forces and mean ages are keyed by the susceptible compartment."""

    age: str
    ages: Floats  # the middles of the cells
    densities: Mapping[str, Floats]
    force_by_age: Mapping[str, Floats]  # NaN where nobody is susceptible
    force: Mapping[str, float]  # all new infections over all the susceptible
    mean_age_at_infection: Mapping[str, float]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        forces = {f"force on {name}": force for name, force in self.force_by_age.items()}
        return pd.DataFrame({**self.densities, **forces}, pd.Index(self.ages, name=self.age))


@dataclass(frozen=True, eq=False)
class AgeStructure:
    """The age `profiles` of `equilibrium`, which is the endemic one with the most infected, a stable one first.

    `grid_error` is the relative change in each figure when the number of cells is halved; None where that fails. On
    smooth profiles the true error is a third of it or less.
    """

    model: Model
    equilibrium: Equilibrium | None
    profiles: tuple[AgeProfile, ...]
    grid_error: Mapping[str, float | None]
