"""What every method of estimation is given, and what a `Fit` may ask of it afterwards."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, argument
from kermack.fitting.observing import Observed
from kermack.fitting.prediction import Course
from kermack.fitting.priors import Prior
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Data
from kermack.model import Model
from kermack.simulation.runner import Progress

if TYPE_CHECKING:
    from kermack.fitting.result import Fit

Quantity = Callable[[Floats], Floats]
"""A function of the estimated values, such as R0: [lane] from [lane, estimated value]."""

_MOST_FOR_R0, _MOST_FOR_COSTLY_R0 = 4000, 400


@dataclass(frozen=True)
class Estimate:
    """A point estimate with its interval.

    Attributes
    ----------
    value : float
        The estimate, or NaN if there is none.
    low, high : float
        The ends of the interval. An end that the data does not set is the bound itself, which may be infinite.
    reason : str
        Why there is no value, where there is none.
    """

    value: float
    low: float
    high: float
    reason: str = field(default="", repr=False)


@dataclass(frozen=True, kw_only=True)
class FitProblem:
    """The checked arguments of `fit`. `priors` holds only those that the user gave."""

    model: Model
    transform: ParameterTransform
    observed: tuple[Observed, ...]
    data: Data
    noise: str | Sequence[str] | None
    priors: Mapping[str, Prior]
    level: float
    samples: int | None
    starts: int | None
    seed: int
    progress: Progress | None


@dataclass(frozen=True)
class MethodSummary:
    """What a method reports of itself, so that a view need not know which method it was."""

    source: str  # completes "The intervals come from ..."
    sampling: str = ""  # a sentence on how the estimates were drawn
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by header, a cell for each estimate
    details: Mapping[str, Any] = field(default_factory=dict)  # further keys of the fit's JSON


class Intervals(ABC):
    """A method of estimation. An instance holds what it found, and is kept and pickled with the `Fit`.

    A new method is a subclass in a module of its own, and a row of `fitting.fit.METHODS`.
    """

    name: ClassVar[str]  # as in `Fit.intervals`
    source: ClassVar[str]  # completes "The intervals come from ..."
    has_likelihood: ClassVar[bool] = True
    takes_priors: ClassVar[bool] = False
    takes_starts: ClassVar[bool] = True
    refusal: ClassVar[str] = "this method has no starts"  # the error for starts, or for intervals that it cannot give

    def __init__(self, problem: FitProblem) -> None:
        self.model, self.transform, self.level = problem.model, problem.transform, problem.level

    @classmethod
    @abstractmethod
    def fit(cls, problem: FitProblem) -> "Fit":
        """The problem's solution by this method. NumPy's warnings are silenced, here and in the methods below."""

    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats, Floats]:
        """The point estimates, and the low and high ends of their intervals."""

    @abstractmethod
    def r0(self, fitted: Model, point: Estimate) -> Estimate:
        """R0 with its interval. `point` is the positive, finite R0 of the `fitted` model, with NaN for ends."""

    @abstractmethod
    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """Plausible sets of values: [draw, estimated value]."""

    @abstractmethod
    def courses(self, data: Data, best: Floats, ahead: int, past: bool, smooth: bool) -> tuple[Course, ...]:
        """The trajectory at the `best` values with its bands, on the rows that `periods_for` describes."""

    @abstractmethod
    def log_likelihood(self, values: Floats) -> Floats:
        """The log-likelihood of each row of [lane, estimated value]."""

    @classmethod  # noqa: B027 (most methods can)
    def check_forecast(cls, ahead: int) -> None:
        """Raises an error if the method cannot predict so many periods beyond the data."""

    def summary(self) -> MethodSummary:
        """What a report says of the method."""
        return MethodSummary(self.source)

    def to_arviz(self, data: Data) -> Any:
        """The posterior's chains and the observed `data` in ArviZ's container, if the method has chains."""
        option = argument("`intervals='posterior'`", "`--intervals posterior`")
        raise InputError("this fit has no posterior", cure=f"Fit with {option}.")

    def draw_warnings(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """Warnings that draws and forecasts understate the uncertainty of these estimates."""
        return []

    def estimates(self, values: Floats, low: Floats, high: Floats) -> dict[str, Estimate]:
        """The result of `bounds`, by name."""
        return self.transform.named(map(Estimate, values.tolist(), low.tolist(), high.tolist()))

    @property
    def tails(self) -> list[float]:
        """The probabilities at the two ends of an equal-tailed interval."""
        return [0.5 - self.level / 2, 0.5 + self.level / 2]

    def _r0_quantity(self, fitted: Model) -> Quantity:
        from kermack.analysis.r0.reproduction_number import r0_values

        return lambda values: r0_values(fitted, self.transform.named(values.T))

    def _r0_is_costly(self, fitted: Model) -> bool:
        """Whether each R0 takes a run of its own, as in a periodic model, or a large matrix, as over ages."""
        from kermack.analysis.numerics.periodicity import period_of

        return bool(fitted.ages or period_of(fitted))


class SampledIntervals(Intervals):
    """A method whose estimates and intervals are the medians and quantiles of equally weighted `samples`."""

    @property
    @abstractmethod
    def samples(self) -> Floats:
        """The samples: [sample, estimated value]."""

    def bounds(self) -> tuple[Floats, Floats, Floats]:
        median, low, high = np.quantile(self.samples, [0.5, *self.tails], axis=0)
        return median, low, high

    def r0(self, fitted: Model, point: Estimate) -> Estimate:
        most = _MOST_FOR_COSTLY_R0 if self._r0_is_costly(fitted) else _MOST_FOR_R0
        r0 = self._r0_quantity(fitted)(resampled(self.samples, min(most, len(self.samples)), np.random.default_rng(0)))
        if np.isnan(r0).any():
            return point
        return Estimate(*np.quantile(r0, [0.5, *self.tails], method="nearest").tolist())

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        return resampled(self.samples, count, random)


def resampled(samples: Floats, count: int, random: np.random.Generator) -> Floats:
    """`count` rows of `samples` in random order. None is repeated unless there are too few."""
    return samples[random.permutation(max(count, len(samples)))[:count] % len(samples)]
