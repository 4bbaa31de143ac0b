"""What steady states and cycles have in common, as equations to continue."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kermack.analysis.bifurcation.axis import ParameterAxis
from kermack.analysis.numerics.log_coordinates import Face, LogCoordinates
from kermack.analysis.numerics.period_map import PeriodMap
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import DiseaseFreeProjection, plan_emptying
from kermack.arrays import Floats
from kermack.model import Model, start_name
from kermack.model.transforms.without_delays import without_delays


@dataclass(eq=False)
class ContinuationSetting:
    """A model along an axis. With a `period` it is forced, and that period goes as the parameter to the `power`."""

    model: Model  # at the axis's typical value
    axis: ParameterAxis
    watch: Floats  # the weights of the compartments in what is drawn
    period: float | None = None
    power: int = 0
    is_hurried: bool = False  # branches of steady states are followed in long steps

    @cached_property
    def twin(self) -> Model:
        return without_delays(self.model)

    @cached_property
    def space(self) -> LogCoordinates:
        return LogCoordinates.of(self.model, self.period)

    @cached_property
    def advance(self) -> PeriodMap:
        return PeriodMap(self.twin)

    @cached_property
    def emptying(self) -> DiseaseFreeProjection:
        return plan_emptying(VectorField(self.twin))

    def field(self, position: Any) -> VectorField:
        return VectorField(self.twin, self._unaffected | self.axis.varied(position))

    @cached_property
    def _unaffected(self) -> dict[str, float]:
        """Given as numbers, these need not be worked out again at each step."""
        model, affected = self.twin, {self.axis.name}
        for name in model.values:
            affected |= {name} if not affected.isdisjoint(model.constants[name].value.names) else set()
        return {name: value for name, value in model.values.items() if name not in affected}

    def period_at(self, values: Any) -> Any:
        return (self.period or 0.0) * (np.divide(values, self.axis.typical) ** self.power if self.power else 1.0)

    def starts(self, face: Face, positions: Floats) -> Floats:
        """For each position, the state whose totals are to be kept on that face."""
        if not self._moves_start:
            return self._starts[face.has_infected or not len(face.totals)]
        if face.has_infected or not len(face.totals):
            return self.field(positions).start
        return np.array([self.emptying.applied(self.field(position)) for position in positions])

    @cached_property
    def _starts(self) -> tuple[Floats, Floats]:
        field = VectorField(self.twin)
        return self.emptying.applied(field), field.start

    @cached_property
    def _moves_start(self) -> bool:
        return self.axis.name in self.twin.ancestors(map(start_name, self.twin.compartments))


class Problem(ABC):
    """The unknowns `y` begin with coordinates on `face`, and end with the position on the axis."""

    accuracy: float
    most_steps: int
    widest_turn: float
    stride: float  # the most that one step moves the position
    turns = 0  # of the forcing, or round the first cycle; 0 for a steady state

    def __init__(self, setting: ContinuationSetting, face: Face) -> None:
        self.setting, self.face = setting, face

    @abstractmethod
    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their derivatives in each unknown. NaN where they are not defined."""

    @abstractmethod
    def exponents(self, y: Floats) -> Any:
        """Eigenvalues, or the logarithms of multipliers, by falling real part; none that is zero by symmetry."""

    @abstractmethod
    def noise(self, y: Floats, exponents: Any) -> float:
        """The size below which a real part has no sign."""

    @abstractmethod
    def invader(self, y: Floats) -> tuple[float, Floats]:
        """Of the mixes of absent compartments that keep their shape, the most nearly steady, after its exponent."""

    @abstractmethod
    def on(self, face: Face) -> "Problem":
        """The same question on another face."""

    def aliases(self, y: Floats) -> list[Floats]:
        """All the unknowns that stand for the same solution."""
        return [y]

    def state(self, y: Floats) -> Floats:
        return self.face.state(y[..., : self.face.size])


def by_real_part(values: Any) -> Any:
    values = np.asarray(values, complex)
    return values[np.lexsort((-values.imag, -values.real))]
