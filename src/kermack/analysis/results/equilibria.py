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
    """The characteristic polynomial det(x - J) of an equilibrium, and its Routh-Hurwitz conditions.

    It is the product of `factors`, which may use the symbols in `coefficients` and are empty if out of reach. But for
    `zeros` of them, the roots have negative real parts exactly when all the `conditions` hold; those that always hold
    are left out. Compartments stand for their steady values.
    """

    jacobian: "sp.Matrix"
    variable: "sp.Symbol"
    factors: "tuple[sp.Expr, ...]" = ()
    coefficients: "Mapping[sp.Symbol, sp.Expr]" = field(default_factory=dict)
    conditions: "tuple[sp.Basic, ...]" = ()
    zeros: int = 0


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """One steady state with its stability, or one point of a continuum of them. See `Analysis.equilibria`.

    Attributes
    ----------
    kind : {"disease-free", "endemic"}
    state : mapping of str to float
        The compartments and totals. A sink that goes on filling is infinite, and `accumulating` has its rate.
    stable : bool or None
        Local asymptotic stability; None where the linearisation cannot decide.
    reason : str
        The grounds for `stable`.
    shape : str or None
        Node, focus, saddle, saddle-focus or centre.
    coordinates : tuple of str
        The compartments of `jacobian`: all but the sinks and those that conserved totals determine.
    jacobian : ndarray
        Empty in a model of more than 3,000 compartments, as `eigenvalues` is.
    eigenvalues : ndarray of complex
        By falling real part. With delays, the rightmost characteristic roots.
    period, damping_time : float or None
        Of the slowest oscillation to decay, and the time in which it shrinks by the factor e (negative if it grows).
    dimension : int
        That of the continuum to which it belongs, `along` which the named compartments change; 0 if it is isolated.
    formula : mapping of str to sympy.Expr, or None
        The state in symbols. It may hold the symbol named by `Analysis.r0_symbol`, and that of `root`.
    root : tuple or None
        The symbol of a compartment that has no short formula, and an expression that is 0 at its value.
    condition : sympy.Basic or None
        The condition under which it exists.
    assuming : mapping of str to sympy.Expr
        Special values of parameters on which the formulas rest.
    no_formula : str
        Why there is no `formula`.
    characteristic : Characteristic or None
        The characteristic polynomial and the Routh-Hurwitz conditions.
    globally : GlobalStability or None
        Whether global stability is proved, as its `status`, with the `proof`.
    warnings : tuple of str
        Why `stable` is None, if it is.
    """

    kind: Literal["disease-free", "endemic"]
    state: Mapping[str, float]
    stable: bool | None
    shape: str | None
    reason: str
    coordinates: tuple[str, ...]
    jacobian: Floats
    eigenvalues: Any
    period: float | None = None
    damping_time: float | None = None
    dimension: int = 0
    along: tuple[str, ...] = ()
    accumulating: Mapping[str, float] = field(default_factory=dict)

    formula: "Mapping[str, sp.Expr] | None" = None
    root: "tuple[sp.Symbol, sp.Expr] | None" = None
    condition: "sp.Basic | None" = None
    assuming: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    no_formula: str = ""
    characteristic: Characteristic | None = None
    globally: GlobalStability | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return (f"Linearisation does not decide its stability: {self.reason}.",) if self.stable is None else ()
