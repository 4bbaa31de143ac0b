"""The basic reproduction number, and what follows from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import sympy as sp
if TYPE_CHECKING:
    import sympy as sp


@dataclass(frozen=True)
class NextGeneration:
    """F and V are over all the infected. `matrix` is F V⁻¹ over the `entries`, where new cases arrive."""

    F: "sp.Matrix"
    V: "sp.Matrix"
    entries: tuple[str, ...]
    matrix: "sp.Matrix | None"


@dataclass(frozen=True, eq=False)
class R0:
    """`reason` says why there is no `value`, or else why there is no `formula`."""

    value: float | None
    reason: str | None = None
    at_start: float | None = None
    note: str = ""
    state: Mapping[str, float] | None = None  # the disease-free state
    growth_rate: float | None = None  # of a few cases in that state
    herd_immunity: float | None = (
        None  # the share of all the susceptible that must be immune for a few cases to die out
    )
    period: float | None = None  # of a model whose rates go round a cycle, over which R0 is then taken
    cycle: int = 1  # generations until infection is back in the kind of host where it began
    shares: Mapping[str, float] = field(default_factory=dict)  # by the compartment that transmits
    elasticities: Mapping[str, float] = field(default_factory=dict)  # d log R0 / d log parameter

    formula: "sp.Expr | None" = None
    assuming: "Mapping[str, sp.Expr]" = field(default_factory=dict)  # special values that the formulas rest on
    share_formulas: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    elasticity_formulas: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    next_generation: NextGeneration | None = None

    @property
    def full_cycle(self) -> float | None:
        """The cases in one kind of host that one case in that kind leads to, where there are several kinds."""
        return self.value**self.cycle if self.value is not None and self.cycle > 1 else None

    @property
    def doubling_time(self) -> float | None:
        return math.log(2) / self.growth_rate if self.growth_rate and self.growth_rate > 0 else None

    @property
    def halving_time(self) -> float | None:
        return math.log(2) / -self.growth_rate if self.growth_rate and self.growth_rate < 0 else None


@dataclass(frozen=True)
class Critical:
    """The value of one parameter, nearest to its own, at which R0 is 1. `reason` says why there is none."""

    value: float | None
    dies_out: Literal["above", "below"] | None = None  # the side on which R0 is below 1
    others: tuple[float, ...] = ()  # further values at which R0 is 1
    formula: "sp.Expr | None" = None
    reason: str | None = None
