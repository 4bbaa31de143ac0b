"""An equilibrium, with its stability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from kermack.analysis.results.global_stability import GlobalStability
from kermack.arrays import Floats

if TYPE_CHECKING:
    import sympy as sp


@dataclass(frozen=True)
class Characteristic:
    """det(x - J) is the product of `factors`, which may use the symbols in `coefficients`. Empty if out of reach.

    But for `zeros` of them, the roots have negative real parts exactly when all the `conditions` hold. These are
    Routh and Hurwitz's, without those that always hold. Compartments stand for their steady values.
    """

    jacobian: "sp.Matrix"
    variable: "sp.Symbol"
    factors: "tuple[sp.Expr, ...]" = ()
    coefficients: "Mapping[sp.Symbol, sp.Expr]" = field(default_factory=dict)
    conditions: "tuple[sp.Basic, ...]" = ()
    zeros: int = 0


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """One steady state, or with a `dimension` above 0 one point of a line or a surface of them."""

    kind: Literal["disease-free", "endemic"]
    state: Mapping[str, float]  # with the totals; infinite for a sink that goes on filling
    stable: bool | None
    shape: str | None
    reason: str  # for `stable`
    coordinates: tuple[str, ...]  # of `jacobian`: without the sinks and the conserved directions
    jacobian: Floats
    eigenvalues: Any  # complex, by falling real part; with a delay, the rightmost characteristic roots
    period: float | None = None
    damping_time: float | None = None
    dimension: int = 0
    along: tuple[str, ...] = ()  # the compartments that change along the line
    accumulating: Mapping[str, float] = field(default_factory=dict)  # the rate at which each such sink fills

    formula: "Mapping[str, sp.Expr] | None" = None  # may hold the symbol named `Analysis.r0_symbol`, and `root`'s
    root: "tuple[sp.Symbol, sp.Expr] | None" = None  # a compartment with no short formula, and what is 0 there
    condition: "sp.Basic | None" = None  # for it to exist
    assuming: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    no_formula: str = ""  # why
    characteristic: Characteristic | None = None
    globally: GlobalStability | None = None
