"""A fit, and what can be asked of it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.compat import redirect
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.fitting.intervals.abc_result import KeptRuns
from kermack.fitting.intervals.mcmc import Posterior, arviz
from kermack.fitting.intervals.protocol import Estimate, Intervals
from kermack.fitting.observing import Observed
from kermack.fitting.prediction import Prediction
from kermack.formats.data.series import Data
from kermack.formats.writing import save_model
from kermack.model import Model
from kermack.simulation.runner import paired
from kermack.simulation.settings import whole_number

if TYPE_CHECKING:
    import pandas as pd

MOST_AHEAD = 10_000
MOST_DRAWS = 1_000_000


@dataclass(frozen=True)
class NoiseEstimate:
    """The noise of some columns, and its estimated spread if it has one."""

    noise: str
    columns: tuple[str, ...]
    spread_name: str
    spread: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """Estimates with intervals at `level`, found by `intervals`. An end that the data does not set is the bound."""

    estimates: Mapping[str, Estimate]
    intervals: str
    level: float
    log_likelihood: float  # NaN for a stochastic fit
    data: Data
    observed: tuple[Observed, ...]
    scatter: tuple[NoiseEstimate, ...]
    fitted: tuple[Floats, ...]  # for each series
    residuals: tuple[Floats, ...]  # in standard deviations of the noise
    warnings: tuple[str, ...]
    _uncertainty: Intervals | KeptRuns
    starts: int = 0
    agreed: int = 0
    derivatives: str = ""

    @cached_property
    def model(self) -> Model:
        """The model with the estimates in it."""
        space = self._uncertainty.space
        rounded = np.clip(
            [float(f"{estimate.value:.10g}") for estimate in self.estimates.values()], space.low, space.high
        )
        return self._uncertainty.model.set(dict(zip(space.names, rounded.tolist(), strict=True)))

    @cached_property
    def r0(self) -> Estimate:
        """NaN throughout, with the `reason`, where the model has none."""
        with np.errstate(all="ignore"):
            return self._uncertainty.r0(self.model)

    @property
    def observations(self) -> int:
        return self.data.observations

    @property
    def parameters(self) -> int:
        """How many values were estimated, the noises' spreads among them."""
        return len(self.estimates) + sum(scatter.spread is not None for scatter in self.scatter)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """AIC corrected for few observations."""
        k, spare = self.parameters, self.observations - self.parameters - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def posterior(self) -> Posterior | None:
        return self._uncertainty.posterior

    @property
    def kept_runs(self) -> KeptRuns | None:
        """What a stochastic fit rests on."""
        return self._uncertainty if isinstance(self._uncertainty, KeptRuns) else None

    def draws(self, n: int = 1000, seed: int = 0) -> dict[str, Floats]:
        """Plausible sets of the estimated values, with their correlations, ready for `sweep`."""
        random = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
        warn(self._loose_values())
        with np.errstate(all="ignore"):
            values, _ = self._uncertainty.draws(whole_number("n", n, 1, MOST_DRAWS), random)
        return dict(zip(self.estimates, values.T.copy(), strict=True))

    def log_likelihood_at(self, values: Mapping[str, Any]) -> Floats:
        """For paired lists of the estimated values, with each noise's spread at its best. The rest stay as fitted."""
        likelihood = self._uncertainty.likelihood
        for name in values.keys() - self.estimates.keys():
            raise InputError(f"`{name}` was not estimated", cure=suggest(name, self.estimates))
        columns, _ = paired(self.model, {name: values.get(name, found.value) for name, found in self.estimates.items()})
        tried = np.column_stack(list(columns.values()))
        tried[((tried < likelihood.space.low) | (tried > likelihood.space.high)).any(1)] = math.nan
        with np.errstate(all="ignore"):
            return -np.concatenate([likelihood.costs(tried[i : i + 2048]) for i in range(0, len(tried), 2048)])

    def predict(self, ahead: int = 0, smooth: bool = False) -> Prediction:
        """The fitted course with its bands on the data's rows and `ahead` more. With `smooth`, between rows too."""
        return self._predicted(whole_number("ahead", ahead, 0, MOST_AHEAD), True, smooth)

    def forecast(self, periods: int) -> Prediction:
        """The rows that would follow the data, if the model and its values hold."""
        warn(self._loose_values())
        return self._predicted(whole_number("forecast", periods, 1, MOST_AHEAD), False, False)

    def _loose_values(self) -> list[str]:
        """The bootstrap's refits stay where the data is indifferent, so they show such a value as known."""
        if isinstance(self._uncertainty, Intervals) and not self.posterior:
            pairs = zip(self._uncertainty.curvature.margins, self.estimates.values(), strict=True)
            if loose := [f"`{one.name}`" for one, found in pairs if one.flat or math.isinf(found.high - found.low)]:
                cause = f"The data does not pin down {', '.join(loose)}"
                return [f"{cause}, and draws and forecasts leave out much of that doubt. Priors would take it in."]
        return []

    def _predicted(self, ahead: int, past: bool, smooth: bool) -> Prediction:
        best = np.array([estimate.value for estimate in self.estimates.values()])
        with np.errstate(all="ignore"):
            courses = self._uncertainty.courses(self.data, best, ahead, past, smooth)
        return Prediction(
            courses, self.data.clock, self.level, (*self.warnings, *(self._loose_values() if ahead else ()))
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """The model's own text with the estimates written in, and a comment on where they came from."""
        clock, noises = self.data.clock, ", ".join(dict.fromkeys(scatter.noise for scatter in self.scatter))
        first, last = clock.label(self.data.first), clock.label(self.data.last)
        lines = [
            f"Fitted to {os.path.basename(self.data.source)}, {first} to {last}:"
            f" {', '.join(f'{item.text} = {item.column}' for item in self.observed)}, with {noises} noise.",
            f"Time 0 is {clock.label(0)}. {self.level:.0%} intervals, by {self.intervals}:",
            *(f"  {name} from {found.low:.4g} to {found.high:.4g}" for name, found in self.estimates.items()),
        ]
        save_model(self.model, path, "\n".join([*lines, *self.warnings]), clock.start_date, self.data.last)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each estimate."""
        import pandas as pd

        rows = [(found.value, found.low, found.high) for found in self.estimates.values()]
        return pd.DataFrame(rows, pd.Index(list(self.estimates), name="name"), ["value", "low", "high"])

    def to_arviz(self) -> Any:
        """The posterior's chains and the observed data, for ArviZ's summaries and plots."""
        if (posterior := self.posterior) is None:
            raise InputError("this fit has no posterior", cure="Fit with `--intervals posterior`.")
        groups = {
            "posterior": {name: posterior.chains[:, :, j] for j, name in enumerate(posterior.names)},
            "sample_stats": {"lp": posterior.log_density},
            "observed_data": {series.name.replace("/", "_"): series.values for series in self.data.series},
        }
        library = arviz()
        return library.from_dict(**groups) if library.__version__.startswith("0.") else library.from_dict(groups)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} = {found.value:.4g}" for name, found in self.estimates.items())
        return f"<Fit of {self._uncertainty.model.name}: {shown}>"


redirect(__name__)
