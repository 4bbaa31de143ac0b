"""The peak and final size of a closed epidemic, and the logistic case."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from kermack.simulation import Peak

if TYPE_CHECKING:
    import sympy as sp


@dataclass(frozen=True)
class FirstIntegral:
    """A `formula` that is constant along every path, and the peak of `cases`, a weighted sum of the infected."""

    formula: "sp.Expr"
    susceptible: str
    final_formula: "sp.Expr"  # of the susceptible, by Lambert's W
    cases: "sp.Expr"
    peak: float
    peak_formula: "sp.Expr | None"  # None where they fall from the start
    threshold: "sp.Expr"  # the susceptible at the peak


@dataclass(frozen=True)
class SmallEpidemic:
    """Kermack and McKendrick's approximation of a small epidemic.

    Removals have the rate height * sech²(pace * t - phase). `error` is its largest error, relative to the true peak.
    """

    height: float
    pace: float
    phase: float
    error: float


@dataclass(frozen=True)
class ClosedEpidemic:
    """The final size and the peaks of an epidemic in which nobody becomes susceptible."""

    final_state: Mapping[str, float]
    infections: float  # without those infected at the start
    attack_rate: float  # their share of those susceptible at the start
    attack_rates: Mapping[str, float] = field(default_factory=dict)  # for each of several susceptible compartments
    peaks: Mapping[str, Peak] = field(default_factory=dict)  # of the infected
    first_integral: FirstIntegral | None = None
    small: SmallEpidemic | None = None


@dataclass(frozen=True)
class ImpliedR0:
    """The R0 at which this model has the attack rate, and the textbook's -ln(1 - z)/z."""

    attack_rate: float
    value: float
    homogeneous: float


@dataclass(frozen=True)
class Logistic:
    """The solution of x' = r x - c x² for one `compartment`."""

    compartment: str
    rate: float  # r
    crowding: float  # c
    limit: float  # where the cases end
    fastest_growth: float | None  # None where growth only slows, or there is none
    one_left: float | None  # when one case is left, or where all get infected, one person who is not
    solution: "sp.Expr | None" = None
    rate_formula: "sp.Expr | None" = None
    fastest_growth_formula: "sp.Expr | None" = None
