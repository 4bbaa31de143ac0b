"""The result of a fit: its estimates, draws, predictions and exports."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.compat import Upgradable, redirect
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.fitting.intervals.protocol import Estimate, Intervals, MethodSummary
from kermack.fitting.observing import Observed
from kermack.fitting.prediction import Prediction
from kermack.formats.data.series import Data
from kermack.formats.writing import save_model
from kermack.model import Model
from kermack.simulation.runner import paired
from kermack.simulation.settings import whole_number

if TYPE_CHECKING:
    import pandas as pd

    from kermack.fitting.intervals.mcmc import Posterior

MOST_AHEAD = 10_000
MOST_DRAWS = 1_000_000


@dataclass(frozen=True)
class NoiseEstimate(Upgradable):
    """The noise of some columns, and its estimated dispersion if it has one."""

    noise: str
    columns: tuple[str, ...]
    dispersion_name: str
    dispersion: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed, Upgradable):
    """The result of `fit`: estimates with their intervals, and the fitted model.

    Attributes
    ----------
    estimates : mapping of str to Estimate
        Each estimated value with its interval. An end that the data does not set is the bound.
    r0 : Estimate
        R0 with its interval, by the same method. It is NaN, with a `reason`, where the model has none.
    model : Model
        The model with the estimates in it.
    intervals : str
        The method that was used: "curvature", "profile", "bootstrap", "posterior" or "approximate posterior".
    level : float
        The level of the intervals and bands.
    log_likelihood, aic, aicc : float
        The maximum log-likelihood, Akaike's criterion, and its small-sample correction. NaN for a stochastic fit.
    observations, parameters : int
        How many numbers were observed, and how many estimated, the noises' dispersions among them.
    fitted, residuals : tuple of arrays
        For each series, the model's value at each row, and the residual in standard deviations of the noise.
    data : object
        The data as it was read, which `fit` takes in place of the file.
    warnings : tuple of str
        What to know before trusting the fit.
    """

    estimates: Mapping[str, Estimate]
    intervals: str
    level: float
    log_likelihood: float  # NaN for a stochastic fit
    data: Data
    observed: tuple[Observed, ...]
    noises: tuple[NoiseEstimate, ...]
    fitted: tuple[Floats, ...]  # for each series
    residuals: tuple[Floats, ...]  # in standard deviations of the noise
    warnings: tuple[str, ...]
    _method: Intervals
    starts: int = 0
    agreed: int = 0
    derivatives: str = ""

    @cached_property
    def model(self) -> Model:
        """The model with the estimates in it."""
        transform = self._method.transform
        values = [float(f"{found.value:.10g}") for found in self.estimates.values()]
        rounded = np.clip(values, transform.low, transform.high)
        return self._method.model.set(transform.named(rounded.tolist()))

    @cached_property
    def r0(self) -> Estimate:
        """R0 with its interval; NaN throughout, with the `reason`, where the model has none."""
        from kermack.analysis.r0.reproduction_number import r0_number

        with np.errstate(all="ignore"):
            found = r0_number(self.model)
            point = Estimate(math.nan if found.value is None else found.value, math.nan, math.nan, found.reason or "")
            return self._method.r0(self.model, point) if 0 < point.value < math.inf else point

    @property
    def observations(self) -> int:
        return self.data.observations

    @property
    def parameters(self) -> int:
        """How many values were estimated, the noises' dispersions among them."""
        return len(self.estimates) + sum(noise.dispersion is not None for noise in self.noises)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """AIC corrected for few observations."""
        k, spare = self.parameters, self.observations - self.parameters - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def posterior(self) -> "Posterior | None":
        """The chains and their diagnostics, for a fit by MCMC."""
        return getattr(self._method, "posterior", None)

    @property
    def method_summary(self) -> MethodSummary:
        """What a report says of the method behind the intervals."""
        return self._method.summary()

    def draws(self, n: int = 1000, seed: int = 0) -> dict[str, Floats]:
        """Plausible sets of the estimated values, with their correlations.

        Parameters
        ----------
        n : int, default 1000
            How many, up to a million.
        seed : int, default 0
            The same seed gives the same draws.

        Returns
        -------
        dict of str to ndarray
            Each name's draws, as `sweep` and `uncertainty` take them.
        """
        random = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
        warn(self._method.draw_warnings(self.estimates))
        with np.errstate(all="ignore"):
            values = self._method.draws(whole_number("n", n, 1, MOST_DRAWS), random)
        return dict(zip(self.estimates, values.T.copy(), strict=True))

    def log_likelihood_at(self, values: Mapping[str, Any]) -> Floats:
        """The log-likelihood at other values, with each noise's dispersion at its best.

        Parameters
        ----------
        values : mapping of str to array_like
            Paired lists of estimated values. Those that are not given stay as fitted.

        Returns
        -------
        ndarray
            One for each set of values; minus infinity outside the bounds.
        """
        transform = self._method.transform
        for name in values.keys() - self.estimates.keys():
            raise InputError(f"`{name}` was not estimated", cure=suggest(name, self.estimates))
        columns, _ = paired(self.model, {name: values.get(name, found.value) for name, found in self.estimates.items()})
        tried = np.column_stack(list(columns.values()))
        tried[((tried < transform.low) | (tried > transform.high)).any(1)] = math.nan
        with np.errstate(all="ignore"):
            return self._method.log_likelihood(tried)

    def predict(self, ahead: int = 0, smooth: bool = False) -> Prediction:
        """The fitted trajectory with its bands, on the data's rows.

        Parameters
        ----------
        ahead : int, default 0
            Further periods after the data.
        smooth : bool, default False
            Give times between the rows too.

        Returns
        -------
        Prediction
            The expected values, with bands for the model and for an observation.
        """
        return self._predicted(whole_number("ahead", ahead, 0, MOST_AHEAD), True, smooth)

    def forecast(self, periods: int) -> Prediction:
        """The prediction after the data, if the model and its values hold. A stochastic fit has none.

        Parameters
        ----------
        periods : int
            How many of the data's periods, up to 10,000.

        Returns
        -------
        Prediction
            As from `predict`, for those periods alone.
        """
        warn(self._method.draw_warnings(self.estimates))
        return self._predicted(whole_number("forecast", periods, 1, MOST_AHEAD), False, False)

    def _predicted(self, ahead: int, past: bool, smooth: bool) -> Prediction:
        self._method.check_forecast(ahead)
        best = np.array([estimate.value for estimate in self.estimates.values()])
        with np.errstate(all="ignore"):
            courses = self._method.courses(self.data, best, ahead, past, smooth)
        loose = self._method.draw_warnings(self.estimates) if ahead else []
        return Prediction(courses, self.data.clock, self.level, (*self.warnings, *loose))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's own text, with the estimates in it and a comment on where they came from.

        Parameters
        ----------
        path : str or os.PathLike
            The `.epi` file.
        """
        clock, noises = self.data.clock, ", ".join(dict.fromkeys(one.noise for one in self.noises))
        first, last = clock.label(self.data.first), clock.label(self.data.last)
        lines = [
            f"Fitted to {os.path.basename(self.data.source)}, {first} to {last}:"
            f" {', '.join(f'{item.text} = {item.column}' for item in self.observed)}, with {noises} noise.",
            f"Time 0 is {clock.label(0)}. {self.level:.0%} intervals, by {self.intervals}:",
            *(f"  {name} from {found.low:.4g} to {found.high:.4g}" for name, found in self.estimates.items()),
        ]
        save_model(self.model, path, "\n".join([*lines, *self.warnings]), clock.start_date, self.data.last)

    def to_pandas(self) -> "pd.DataFrame":
        """A table with a row for each estimate: `value`, `low` and `high`."""
        import pandas as pd

        rows = [(found.value, found.low, found.high) for found in self.estimates.values()]
        return pd.DataFrame(rows, pd.Index(list(self.estimates), name="name"), ["value", "low", "high"])

    def to_arviz(self) -> Any:
        """The posterior's chains and the observed data, for ArviZ's summaries and plots."""
        return self._method.to_arviz(self.data)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} = {found.value:.4g}" for name, found in self.estimates.items())
        return f"<Fit of {self._method.model.name}: {shown}>"


redirect(__name__)
