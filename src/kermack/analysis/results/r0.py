"""The basic reproduction number, and what follows from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import sympy as sp

NEAR_ONE = 1e-3  # an R0 this close to 1 is on neither side, for all that a run or an age grid can show


class R0Obstacle(Enum):
    """Why a model has no R0. Code tests this; `R0.reason` is the sentence for the user."""

    NOT_AN_INFECTION = auto()  # what was inferred to be infected neither grows nor fades, whatever the values
    NO_INFECTION_LOOP = auto()  # there are no infected or no new infections, or the infected are incomplete
    NO_DISEASE_FREE_STATE = auto()
    NO_THRESHOLD = auto()  # F is infinite, as with incidence I^p for p < 1
    INFINITE = auto()  # V is singular
    NOT_COMPUTABLE = auto()


@dataclass(frozen=True)
class NextGeneration:
    """Formulas for F and V over all the infected, and for F V⁻¹ over the `entries`, where new cases arrive."""

    F: "sp.Matrix"
    V: "sp.Matrix"
    entries: tuple[str, ...]
    matrix: "sp.Matrix | None"


@dataclass(frozen=True)
class HostThreshold:
    """What it takes to stop the disease by protecting one host alone. `reason` says why either number is None."""

    type_reproduction: float | None
    herd_immunity: float | None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class R0:
    """The basic reproduction number: the spectral radius of the next-generation matrix. It is `Analysis.r0`.

    Attributes
    ----------
    value : float or None
    formula : sympy.Expr or None
    reason : str or None
        Why there is no `value`, or else why there is no `formula`.
    assuming : mapping of str to sympy.Expr
        Special values of parameters on which the formulas rest.
    at_start : float or None
        The effective reproduction number in the starting state.
    state : mapping of str to float, or None
        The disease-free state.
    growth_rate, doubling_time, halving_time : float or None
        Of a few cases in that state.
    herd_immunity : float or None
        The share of the first host's susceptible that must be immune for a few cases to die out.
    hosts : tuple
        For each of `model.hosts`, the `type_reproduction` and the `herd_immunity` for protecting that host alone
        (Roberts and Heesterbeek 2003), and the `reason` where either is None. Empty where there is no `value`.
    period : float or None
        The period of a periodic model, over which R0 is then taken.
    cycle : int
        The generations until infection is back in the kind of host where it began: 2 with a vector.
    full_cycle : float or None
        R0 to the power `cycle`, if that is above 1.
    shares, share_formulas : mapping
        The part of R0 that is owed to each compartment that transmits.
    elasticities, elasticity_formulas : mapping
        d log R0 / d log p, for each parameter p.
    next_generation : NextGeneration or None
        The formulas of `F`, `V` and the next-generation `matrix`.
    warnings : tuple of str
        What the value assumes. `note` is the same, as one string.
    """

    value: float | None
    reason: str | None = None
    at_start: float | None = None
    note: str = ""
    state: Mapping[str, float] | None = None
    growth_rate: float | None = None
    herd_immunity: float | None = None
    period: float | None = None
    cycle: int = 1
    shares: Mapping[str, float] = field(default_factory=dict)
    elasticities: Mapping[str, float] = field(default_factory=dict)

    formula: "sp.Expr | None" = None
    assuming: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    share_formulas: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    elasticity_formulas: "Mapping[str, sp.Expr]" = field(default_factory=dict)
    next_generation: NextGeneration | None = None
    obstacle: R0Obstacle | None = None  # why there is no `value`; None too in a pickle of release 0.1.0
    hosts: tuple[HostThreshold, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self.note,) if self.note else ()

    @property
    def contradiction(self) -> str:
        """A sentence if `value` and `growth_rate` lie on opposite sides of the threshold; else empty."""
        if self.value is None or abs(self.value - 1) < NEAR_ONE or (self.value - 1) * (self.growth_rate or 0) >= 0:
            return ""
        way = "decline" if self.value > 1 else "grow"
        return f"Yet a few cases {way}, so R0 is in doubt: check the lines `infected:` and `new:`."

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
