"""What is found out about the long run."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from kermack.engine.solver import Floats

Fate = Literal["dies-out", "settles", "cycles", "chaotic", "grows", "undetermined"]


@dataclass(frozen=True, eq=False)
class LongRun:
    """`low` and `high` bound the number in all the infected compartments together."""

    kind: Fate
    reason: str = ""  # why it is undetermined, or what qualifies it
    low: float | None = None
    high: float | None = None
    period: float | None = None
    forcing_period: float | None = None
    multipliers: Any = None  # of a cycle, by falling size
    lyapunov: float | None = None  # the largest exponent, per unit of time
    population_growth: float | None = None  # where that never ends, `low` and `high` are shares of the population
    is_fading: bool = False  # the troughs hold less than one person
    followed_for: float | None = None
    time: Floats | None = None  # a late stretch of a run that keeps moving
    infected: Floats | None = None
    others: tuple["LongRun", ...] = ()  # what other starts were found to lead to

    def is_like(self, other: "LongRun") -> bool:
        if self.kind != other.kind or self.kind in ("dies-out", "chaotic"):
            return self.kind == other.kind
        pairs = (self.period, other.period), (self.high, other.high)
        return all(math.isclose(a or 0, b or 0, rel_tol=1e-2) for a, b in pairs)
