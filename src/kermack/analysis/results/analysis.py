"""The result of `analyse`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from kermack.analysis.results.ages import AgeStructure
from kermack.analysis.results.bifurcation import LongRun
from kermack.analysis.results.epidemic import ClosedEpidemic, ImpliedR0, Logistic
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import FunctionCheck
from kermack.analysis.results.noted import NotedResult
from kermack.analysis.results.r0 import R0, Critical
from kermack.analysis.results.well_posedness import WellPosed
from kermack.arrays import Floats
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


@dataclass(frozen=True)
class CrossCheck:
    """Two parts of an analysis, held against each other. `agrees` is None if that could not be done."""

    parts: tuple[str, str]
    agrees: bool | None
    detail: str  # how they differ, or why they were not compared


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(NotedResult):
    """All that `analyse` finds. A part that does not apply is None or empty.

    Attributes
    ----------
    model : Model
    infected : tuple of str
        The infected compartments.
    r0 : R0
    r0_symbol : str
        The name of R0 in formulas: `R0`, unless the model uses that name.
    equilibria : tuple of Equilibrium
        The disease-free one first, then the others by their number of infected.
    no_equilibria : str
        Why there are none.
    well_posed : WellPosed
        Whether solutions stay `non_negative`, the `conserved` totals, and whether the state `is_bounded`.
    epidemic : ClosedEpidemic or None
        The `final_state`, `attack_rate` and `peaks` of an epidemic in which nobody becomes susceptible.
    final_state : mapping of str to float, or None
        That of `epidemic`.
    logistic : Logistic or None
        The closed-form solution of a model that reduces to the logistic equation.
    r_over_time : ROverTime or None
        The effective reproduction number: its `value` at each `time`, and when it `falls_below_one`.
    critical : mapping of str to Critical
        For each parameter asked for, the `value` at which R0 is 1.
    implied_r0 : ImpliedR0 or None
        The R0 that gives the attack rate asked for, as its `value`.
    lyapunov : FunctionCheck or None
        The `status` of your own Lyapunov function, and the `reason`.
    long_run : LongRun or None
        The `kind` of attractor that the model's own start leads to, where the epidemic is not closed.
    ages : AgeStructure or None
        The steady age `profiles` of a model with a continuous age.
    checks : tuple of CrossCheck
        For each pair of `parts` held against each other, whether it `agrees`: True, False, or None if the check could
        not be made. `detail` says how they differ, or why not.
    warnings : tuple of str
        Which parts disagree, what the answers assume, and what was out of reach. `notes` is the same.
    """

    model: Model
    r0: R0
    equilibria: tuple[Equilibrium, ...] = ()
    well_posed: WellPosed | None = None
    epidemic: ClosedEpidemic | None = None
    logistic: Logistic | None = None
    r_over_time: ROverTime | None = None
    critical: Mapping[str, Critical] = field(default_factory=dict)
    implied_r0: ImpliedR0 | None = None
    lyapunov: FunctionCheck | None = None
    long_run: LongRun | None = None
    ages: AgeStructure | None = None
    no_equilibria: str = ""
    notes: tuple[str, ...] = ()
    r0_symbol: str = "R0"
    checks: tuple[CrossCheck, ...] = ()

    @property
    def disagreements(self) -> tuple[str, ...]:
        """How the parts differ, for each check that failed. The `notes` open with a sentence on each."""
        return tuple(check.detail for check in self.checks if check.agrees is False)

    @property
    def is_r0_disputed(self) -> bool:
        """Whether another part disagrees with R0, so that nothing may be concluded from it."""
        return any(check.agrees is False and "r0" in check.parts for check in self.checks)

    @property
    def infected(self) -> tuple[str, ...]:
        return self.model.shown_for(self.model.infected)

    @property
    def final_state(self) -> Mapping[str, float] | None:
        """The state in which a closed epidemic ends."""
        return self.epidemic.final_state if self.epidemic else None

    def to_pandas(self) -> "pd.DataFrame":
        """A table with a row for each equilibrium: its kind, its stability and its state."""
        import pandas as pd

        names = reported(self.model)
        rows = [[e.kind, e.stable, *(e.state[name] for name in names)] for e in self.equilibria]
        return pd.DataFrame(rows, columns=["kind", "stable", *names])

    def __repr__(self) -> str:
        r0 = "no R0" if self.r0.value is None else f"R0 = {self.r0.value:.4g}"
        r0 += " (disputed)" * self.is_r0_disputed
        kinds = ", ".join(e.kind for e in self.equilibria) or "no equilibrium"
        return f"<Analysis of {self.model.name}: {r0}; {kinds}>"
