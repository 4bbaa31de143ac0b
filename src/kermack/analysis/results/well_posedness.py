"""What a model conserves, and where its solutions stay."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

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
class EquationSystem:
    """Differential equations, and what their other names stand for."""

    rates: "Mapping[str, sp.Expr]"
    where: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    dropped: tuple[str, ...] = ()  # compartments on which nothing depends


@dataclass(frozen=True)
class WellPosed:
    """Whether solutions stay `non_negative` (None if undecided) and why, and the invariant region that holds them."""

    non_negative: bool | None
    reason: str
    conserved: tuple[Conserved, ...]
    is_bounded: bool = False  # whether the totals and the bounds close in every compartment
    populations: tuple[Population, ...] = ()  # with `conserved` they make the invariant region
    reduced: EquationSystem | None = None
    fractions: EquationSystem | None = None
