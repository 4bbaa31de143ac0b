"""The range of the continuation parameter, on a linear or logarithmic scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.analysis.continuation.pseudo_arclength import LENGTH
from kermack.errors import InputError
from kermack.model import Model

_WIDE = 30  # a range over a greater factor is walked in logarithms


@dataclass(frozen=True)
class ParameterAxis:
    """A parameter's range, mapped to positions from 0 to `LENGTH`. With no name, nothing varies."""

    name: str = ""
    low: float = 0.0
    high: float = 1.0

    @classmethod
    def of(cls, model: Model, name: str, ends: Any) -> "ParameterAxis":
        """The axis of `name` between `ends`, which are checked."""
        model.require_constant(name)
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the range of `{name}` must be two numbers, not {ends!r:.40}") from None
        if not (math.isfinite(high - low) and high - low > 1e-9 * abs(high)):
            raise InputError(f"the range of `{name}` must rise from one number to another, not {low:g} to {high:g}")
        for end in (low, high):
            model.set({name: end})
        return cls(name, low, high)

    @property
    def is_wide(self) -> bool:
        return 0 < _WIDE * self.low < self.high

    @property
    def typical(self) -> float:
        """A generic value inside the range."""
        return float(self.value(0.4472 * LENGTH))

    def value(self, position: Any) -> Any:
        share = np.divide(position, LENGTH)
        if self.is_wide:
            return self.low ** (1 - share) * self.high**share
        return self.low * (1 - share) + self.high * share

    def position(self, value: float) -> float:
        if self.is_wide:
            return LENGTH * math.log(value / self.low) / math.log(self.high / self.low)
        return LENGTH * (value - self.low) / (self.high - self.low)

    def varied(self, position: Any) -> dict[str, Any]:
        return {self.name: self.value(position)} if self.name else {}

    def nudged(self, position: float, step: float) -> float:
        """A position close by, towards the middle, so that no bound is crossed."""
        return position + math.copysign(step, LENGTH / 2 - position)


NO_AXIS = ParameterAxis()
