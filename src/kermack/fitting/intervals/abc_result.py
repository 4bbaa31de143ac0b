"""A fit of the model's runs by chance. It has no likelihood: all that it knows is in the runs that were kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError
from kermack.fitting.intervals.protocol import Estimate, r0_among, tails
from kermack.fitting.noise import noise_named
from kermack.fitting.prediction import Course
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Data
from kermack.model import Model

if TYPE_CHECKING:
    from kermack.fitting.intervals.abc_smc import Approximation


@dataclass(frozen=True, eq=False)
class KeptRuns:
    """Stands in for the Uncertainty of other fits."""

    model: Model
    space: ParameterTransform
    approximation: "Approximation"
    priors: dict[str, str]
    level: float
    posterior = None

    @property
    def likelihood(self) -> NoReturn:
        raise InputError("a stochastic fit has no likelihood", cure="Fit without --stochastic.")

    def of_values(self) -> tuple[Floats, Floats, Floats]:
        middle, low, high = np.quantile(self.approximation.draws, [0.5, *tails(self.level)], axis=0)
        return middle, low, high

    def r0(self, fitted: Model) -> Estimate:
        return r0_among(fitted, self.space, self.approximation.draws, self.level)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        kept = self.approximation.draws
        return kept[random.permutation(max(count, len(kept)))[:count] % len(kept)], np.empty((count, 0))

    def by_series(self, data: Data) -> list[Floats]:
        """[kept run, row] for each series."""
        return np.split(self.approximation.matches, np.cumsum([len(one.end) for one in data.series])[:-1], axis=1)

    def residuals(self, data: Data) -> tuple[Floats, ...]:
        """Against the scatter of the kept runs, which is taken to be at least that of rounding."""
        return tuple(
            (one.values - runs.mean(0)) / np.sqrt(runs.var(0) + 1 / 12)
            for one, runs in zip(data.series, self.by_series(data), strict=True)
        )

    def courses(self, data: Data, best: Floats, ahead: int, past: bool, smooth: bool) -> tuple[Course, ...]:
        refuse_forecast(ahead)
        unknown = [np.full(len(one.end), math.nan) for one in data.series]
        return tuple(
            Course(
                one.name, one.begin, one.end, runs.mean(0), none, none, *np.quantile(runs, tails(self.level), axis=0)
            )
            for one, runs, none in zip(data.series, self.by_series(data), unknown, strict=True)
        )


def refuse_forecast(ahead: int) -> None:
    if ahead:
        cause = "a stochastic fit gives no forecast, because fresh runs would not continue the outbreak that was seen"
        raise InputError(cause, cure="Fit without --stochastic.")


def adds_poisson(noise: str | Sequence[str] | None) -> bool:
    """Whether counts are reported with Poisson noise, and not exactly."""
    kinds = {noise_named(name).name for name in ([noise] if isinstance(noise, str) else noise or ())}
    if kinds - {"poisson"}:
        raise InputError("a stochastic fit takes counts as exact, or as Poisson", cure="Take --noise poisson, or none.")
    return bool(kinds)
