"""Many runs of one model, each with its own luck."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import InputError, warn
from kermack.model import Model
from kermack.simulation.results import Peak, reported, time_label, units
from kermack.simulation.runner import Progress
from kermack.simulation.settings import horizon, output_times
from kermack.simulation.stochastic.lowering import INFECTED
from kermack.simulation.stochastic.runner import Sample, StochasticRunner, checked_runs, checked_seed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from kermack.simulation.stochastic.network import Network

DEFAULT_RUNS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Displayed):
    """`many["I"][run, time]` is a course. `mean`, `sd` and `quantile` are over the runs, by name and time."""

    model: Model
    seed: int  # repeats these runs, also where none was given
    method: str
    warnings: tuple[str, ...]
    network: "Network | None"
    edge_factor: float | None  # a contact's coefficient times this is its rate along an edge of weight 1
    _sample: Sample

    def __getitem__(self, name: str) -> Floats:
        return self._sample[name]

    def __len__(self) -> int:
        return len(self._sample.status)

    @property
    def time(self) -> Floats:
        return self._sample.time

    @cached_property
    def mean(self) -> dict[str, Floats]:
        return {name: course.mean(axis=0) for name, course in self._courses().items()}

    @cached_property
    def sd(self) -> dict[str, Floats]:
        """The spread between runs, which is NaN for one. Over the root of their number, it is the mean's error."""
        if len(self) == 1:
            return {name: np.full(len(self.time), math.nan) for name in self._courses()}
        return {name: course.std(axis=0, ddof=1) for name, course in self._courses().items()}

    def quantile(self, share: Any) -> dict[str, Floats]:
        """At each time, the count that this share of the runs do not exceed. For several shares, a row each."""
        try:
            return {name: np.quantile(x, share, axis=0, method="inverted_cdf") for name, x in self._courses().items()}
        except (TypeError, ValueError):
            raise InputError(f"a quantile is a share between 0 and 1, not {share!r:.40}") from None

    @property
    def infections(self) -> Floats:
        """The final size of each run: its new infections, without those infected at the start."""
        return self._sample.infections

    @property
    def infected(self) -> Floats:
        """All the infected compartments together, by run and time; everybody, in a model that has none."""
        return self._sample[INFECTED]

    @property
    def infected_peak(self) -> Peak:
        return self._peak(INFECTED)

    @property
    def extinction(self) -> Floats:
        """When the last of the `infected` went in each run; NaN where some are left at the end."""
        return self._sample.extinction

    @property
    def peak(self) -> dict[str, Peak]:
        """Each run's own, between the rows too."""
        return {name: self._peak(name) for name in reported(self.model)}

    @property
    def final(self) -> dict[str, Floats]:
        return {name: self[name][:, -1] for name in reported(self.model)}

    @property
    def total(self) -> dict[str, Floats]:
        """Each named flow's count over the whole run."""
        return {name: self[name].sum(axis=1) for name in self.model.flow_names}

    @property
    def node_infections(self) -> dict[Any, float]:
        """On a network, how often each node was infected in a run, on average. Starting infected does not count."""
        if self.network is None:
            raise InputError("these runs were not made on a network")
        return dict(zip(self.network.nodes, (self._sample.marks / len(self)).tolist(), strict=True))

    def _peak(self, name: str) -> Peak:
        column = self._sample.columns[name]
        return Peak(self._sample.peak_times[:, column], self._sample.peaks[:, column])

    def _courses(self) -> dict[str, Floats]:
        return {name: self[name] for name in (*reported(self.model), *self.model.flow_names)}

    def _summaries(self) -> dict[str, Floats]:
        columns = {"new infections": self.infections} if self.model.new_infections else {}
        columns["extinction time"] = self.extinction
        for name, peak in self.peak.items():
            columns |= {f"peak {name}": peak.value, f"peak time {name}": peak.time}
        columns |= {f"final {name}": values for name, values in self.final.items()}
        return columns | {f"total {name}": values for name, values in self.total.items()}

    @property
    def _run_label(self) -> str:
        return "(run)" if "run" in self._sample.columns else "run"

    def to_pandas(self, summary: bool = False) -> "pd.DataFrame":
        """A row for each run and time; or, for a `summary`, for each run."""
        import pandas as pd

        runs = pd.RangeIndex(len(self), name=self._run_label)
        if summary:
            return pd.DataFrame(self._summaries(), index=runs)
        index = pd.MultiIndex.from_product([runs, self.time], names=[runs.name, time_label(self.model)])
        return pd.DataFrame({name: x.ravel().astype(np.int64) for name, x in self._courses().items()}, index=index)

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        run, time = self._run_label, time_label(self.model)
        data: dict[str, Any] = {name: (run, values) for name, values in self._summaries().items()}
        data |= {name: ((run, time), x, units(self.model.unit)) for name, x in self._courses().items()}
        return xr.Dataset(data, {time: (time, self.time, units(self.model.time_unit))}, {"seed": str(self.seed)})

    def __repr__(self) -> str:
        return f"<Ensemble of {self.model.name}: {len(self):,} runs to {self.time[-1]:g}, seed {self.seed}>"


def ensemble(
    model: Model,
    until: float | None = None,
    every: float | None = None,
    *,
    runs: int = DEFAULT_RUNS,
    seed: int | None = None,
    method: str = "exact",
    tolerance: float | None = None,
    summary: bool = False,
    network: Any = None,
    start: Mapping[Any, str] | None = None,
    per_edge: bool = False,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Ensemble:
    """Run the model with whole people, each flow an event that happens by chance at its rate.

    `method` is `exact`, or `leap` for large populations, with a `tolerance` on the change within one leap.
    With `summary`, only the first and last rows are kept beside each run's peaks, final size and extinction.

    `network` is anything that `kermack.network` takes. People are dealt to its nodes at random in each run, but for
    those that `start` puts in a compartment. A node has on average the contacts that it had when well mixed; or, with
    `per_edge`, the `k` of `k*S*I` is the rate along each edge.

    A `seed` gives the same runs on any number of `threads`, and on the Dask cluster whose `scheduler` is given.
    """
    until, runs, seed = horizon(model, until), checked_runs(runs), checked_seed(seed)
    times, placement = output_times(until, until if summary else every), None
    told: tuple[str, ...] = ()
    if network is not None:
        from kermack.simulation.stochastic.placement import placed

        model, placement, told = placed(model, network, start, per_edge)
    elif start is not None or per_edge:
        raise InputError(f"`{'per_edge' if per_edge else 'start'}` is for a run on a network, and none is given")
    sample = StochasticRunner(model, times, seed, method, tolerance, placement).many(runs, threads, progress, scheduler)
    warn(told := (*told, *cautions_of(sample.cautions)))
    if placement:
        told = (*placement.network.warnings, *told)
        return Ensemble(model, seed, method, told, placement.network, placement.per_edge, sample)
    return Ensemble(model, seed, method, told, None, None, sample)


def cautions_of(cautions: Mapping[str, Any]) -> tuple[str, ...]:
    told = [f"In {x.sum():,} of {len(x):,} runs, {what}." for what, x in cautions.items() if x.any()]
    if len(told) > 8:
        told[6:] = [f"{len(told) - 6} more flows were stopped in the same way."]
    return tuple(told)
