"""The continuation problem: a model along a parameter's range, and what equilibria and cycles have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kermack.analysis.continuation.pseudo_arclength import LENGTH, CorrectedPoint, Equations, along_parameter, correct
from kermack.analysis.numerics.log_coordinates import Face, LogCoordinates
from kermack.analysis.numerics.period_map import PeriodMap
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.uninfected import DiseaseFreeProjection, disease_free_projection
from kermack.arrays import Complexes, Floats
from kermack.errors import InputError
from kermack.expressions.dependencies import dependents
from kermack.model import Model, start_name
from kermack.model.transforms.without_delays import without_delays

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
            low, high = map(float, [ends] if isinstance(ends, str) else ends)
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


@dataclass(eq=False)
class ContinuationSetting:
    """A model along an axis. With a `period` it is forced, and that period is proportional to parameter ** `power`."""

    model: Model  # at the axis's typical value
    observed: Floats  # the weights of the compartments in what is drawn
    axis: ParameterAxis = ParameterAxis()
    period: float | None = None
    power: int = 0
    is_coarse: bool = False  # branches of steady states are followed in long steps

    @cached_property
    def ode(self) -> Model:
        return without_delays(self.model)

    @cached_property
    def coordinates(self) -> LogCoordinates:
        return LogCoordinates(self.model, self.period)

    @cached_property
    def period_map(self) -> PeriodMap:
        return PeriodMap(self.ode)

    @cached_property
    def projection(self) -> DiseaseFreeProjection:
        return disease_free_projection(VectorField(self.ode))

    def field(self, position: Any) -> VectorField:
        """The vector field at one position or an array of them."""
        return VectorField(self.ode, self._unaffected | self.axis.varied(position))

    @cached_property
    def _unaffected(self) -> dict[str, float]:
        """The values that do not depend on the parameter, and so need not be worked out again at each step."""
        model, affected = self.ode, {self.axis.name, *dependents(self.ode.formulas, [self.axis.name])}
        return {name: value for name, value in model.values.items() if name not in affected}

    def period_at(self, values: Any) -> Any:
        return (self.period or 0.0) * (np.divide(values, self.axis.typical) ** self.power if self.power else 1.0)

    def starts(self, face: Face, positions: Floats) -> Floats:
        """For each position, the state whose totals are to be kept on that face."""
        if not self._moves_start:
            return self._starts[face.has_infected or not len(face.totals)]
        if face.has_infected or not len(face.totals):
            return self.field(positions).start
        return np.array([self.projection.applied(self.field(position)) for position in positions])

    @cached_property
    def _starts(self) -> tuple[Floats, Floats]:
        field = VectorField(self.ode)
        return self.projection.applied(field), field.start

    @cached_property
    def _moves_start(self) -> bool:
        return self.axis.name in self.ode.ancestors(map(start_name, self.ode.compartments))


class Problem(Equations):
    """Equations to continue, with the stability of their solutions.

    The unknowns `y` begin with coordinates on `face`, and end with the position on the axis. `turns` counts the
    periods of the forcing, or the rounds of the first cycle, in one solution; it is 0 for a steady state.
    """

    def __init__(self, setting: ContinuationSetting, face: Face, turns: int = 0) -> None:
        self.setting, self.face, self.turns = setting, face, turns

    @abstractmethod
    def exponents(self, y: Floats) -> Complexes:
        """Eigenvalues, or the logarithms of multipliers, by falling real part; none that is zero by symmetry."""

    @abstractmethod
    def noise(self, y: Floats, exponents: Complexes) -> float:
        """The size below which a real part has no sign."""

    @abstractmethod
    def transverse_mode(self, y: Floats) -> tuple[float, Floats]:
        """The exponent nearest zero among the absent compartments, as a distance from zero, and its eigenvector."""

    def on(self, face: Face) -> "Problem":
        """The same problem on another face."""
        return type(self)(self.setting, face, self.turns)

    def polished(self, guess: Floats, normal: Floats | None = None) -> CorrectedPoint | None:
        """The solution near `guess`, with its tangent: at the same position, or else in the plane across `normal`."""
        return correct(self, guess, along_parameter(len(guess)) if normal is None else normal, rounds=12)

    def aliases(self, y: Floats) -> list[Floats]:
        """All the unknowns that stand for the same solution."""
        return [y]

    def state(self, y: Floats) -> Floats:
        return self.face.state(y[..., : self.face.size])
