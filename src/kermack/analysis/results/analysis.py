"""All that `analyse` finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from kermack.analysis.results.ages import AgeStructure
from kermack.analysis.results.bifurcation import LongRun
from kermack.analysis.results.epidemic import ClosedEpidemic, ImpliedR0, Logistic
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import FunctionCheck
from kermack.analysis.results.r0 import R0, Critical
from kermack.analysis.results.well_posedness import WellPosed
from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.model import Model
from kermack.simulation.results import reported

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class ROverTime:
    """The effective reproduction number along the model's own run."""

    time: Floats
    value: Floats
    falls_below_one: float | None  # when it first does


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Displayed):
    """A part that does not apply is None or empty. `notes` say what the answers rest on, and what was out of reach."""

    model: Model
    r0: R0
    equilibria: tuple[Equilibrium, ...] = ()
    well_posed: WellPosed | None = None
    epidemic: ClosedEpidemic | None = None
    logistic: Logistic | None = None
    r_over_time: ROverTime | None = None
    critical: Mapping[str, Critical] = field(default_factory=dict)
    implied_r0: ImpliedR0 | None = None
    lyapunov: FunctionCheck | None = None  # the verdict on a function of the user's
    long_run: LongRun | None = None  # of an epidemic that is not closed
    ages: AgeStructure | None = None
    no_equilibria: str = ""  # why
    notes: tuple[str, ...] = ()
    r0_symbol: str = "R0"  # its name in formulas, which is another where the model has taken that one

    @property
    def infected(self) -> tuple[str, ...]:
        return self.model.shown_for(self.model.infected)

    @property
    def final_state(self) -> Mapping[str, float] | None:
        """Where a closed epidemic ends."""
        return self.epidemic.final_state if self.epidemic else None

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each equilibrium."""
        import pandas as pd

        names = reported(self.model)
        rows = [[e.kind, e.stable, *(e.state[name] for name in names)] for e in self.equilibria]
        return pd.DataFrame(rows, columns=["kind", "stable", *names])

    def __repr__(self) -> str:
        r0 = "no R0" if self.r0.value is None else f"R0 = {self.r0.value:.4g}"
        return (
            f"<Analysis of {self.model.name}: {r0}; {', '.join(e.kind for e in self.equilibria) or 'no equilibrium'}>"
        )
