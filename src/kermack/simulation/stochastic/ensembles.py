"""Ensembles: many stochastic runs of one model, each with its own random stream."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, warn
from kermack.model import Model, require_model
from kermack.simulation.results import ManyRuns, Peak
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
class Ensemble(ManyRuns):
    """The stochastic runs of a model, as `ensemble` returns them.

    `result["I"]` is an array [run, time] of a compartment, total, named flow or definition, and `len(result)` is the
    number of runs.

    Attributes
    ----------
    model : Model
        The model that was run. On a network, its population is the number of nodes.
    time : ndarray
        The output times.
    seed : int
        The seed that repeats these runs, also where none was given.
    method : str
        `exact` or `leap`.
    mean, sd : dict of str to ndarray
        The mean and standard deviation over the runs, by time. `quantile` gives quantiles.
    infections : ndarray
        The final size of each run: the new infections of the first host, without those infected at the start.
    infected : ndarray
        The infected of the first host together, by run and time.
    infected_peak : Peak
        The `time` and `value` of their maximum, by run.
    extinction : ndarray
        When the last of the infected went in each run, in every host and with all that they shed; NaN
        where some are left at the end.
    peak : dict of str to Peak
        The maximum of each compartment and total, by run.
    final : dict of str to ndarray
        The last value of each compartment and total, by run.
    total : dict of str to ndarray
        Each named flow's count over the whole run, by run.
    network : Network or None
        The network that the runs were made on.
    edge_factor : float or None
        On a network, a contact's coefficient times this is its rate along an edge of weight 1.
    node_infections : dict
        On a network, the mean number of times that each node was infected in a run.
    warnings : tuple of str
        Cautions about the runs and the network.
    """

    model: Model
    seed: int  # repeats these runs, also where none was given
    method: str
    warnings: tuple[str, ...]
    network: "Network | None"
    edge_factor: float | None  # a contact's coefficient times this is its rate along an edge of weight 1
    _sample: Sample

    def __getitem__(self, name: str) -> Floats:
        return self._sample[name]

    @cached_property
    def _batch(self) -> Sample:  # type: ignore[override]
        return self._sample

    @cached_property
    def mean(self) -> dict[str, Floats]:
        """The mean over the runs of each compartment, total and named flow, by time."""
        return {name: course.mean(axis=0) for name, course in self._courses().items()}

    @cached_property
    def sd(self) -> dict[str, Floats]:
        """The standard deviation between runs; NaN for one. Over the root of their number, it is the mean's error."""
        if len(self) == 1:
            return {name: np.full(len(self.time), math.nan) for name in self._courses()}
        return {name: course.std(axis=0, ddof=1) for name, course in self._courses().items()}

    def quantile(self, share: Any) -> dict[str, Floats]:
        """Quantiles of the counts over the runs.

        Parameters
        ----------
        share : float or sequence of float
            The share of the runs that do not exceed the count. Several give a row each.

        Returns
        -------
        dict of str to ndarray
            By name and time.
        """
        try:
            return {name: np.quantile(x, share, axis=0, method="inverted_cdf") for name, x in self._courses().items()}
        except (TypeError, ValueError):
            raise InputError(f"a quantile is a share between 0 and 1, not {share!r:.40}") from None

    @property
    def infected(self) -> Floats:
        """The first host's infected together, by run and time; everybody, in a model that has none."""
        return self._sample[INFECTED]

    @property
    def infected_peak(self) -> Peak:
        """The peak of `infected` in each run."""
        return self._peak(INFECTED)

    @property
    def extinction(self) -> Floats:
        """When the last of the infected went in each run, from every host; NaN where some are left at the end."""
        return self._sample.extinction

    @property
    def node_infections(self) -> dict[Any, float]:
        """On a network, how often each node was infected in a run, on average. Starting infected does not count."""
        if self.network is None:
            raise InputError("these runs were not made on a network")
        return dict(zip(self.network.nodes, (self._sample.marks / len(self)).tolist(), strict=True))

    def to_pandas(self, summary: bool = False) -> "pd.DataFrame":
        """A DataFrame with a row for each run and time.

        Parameters
        ----------
        summary : bool, default False
            Give a row for each run instead.
        """
        return super().to_pandas(summary) if summary else super().to_pandas().astype(np.int64)

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of the trajectories by run and time, and of the summaries by run."""
        return self._dataset(None).assign_attrs(seed=str(self.seed))

    def _summaries(self, **others: Floats) -> dict[str, Any]:
        return super()._summaries(**others, **{"extinction time": self.extinction})

    def __repr__(self) -> str:
        return f"<Ensemble of {self.model.name}: {len(self):,} runs to {self.time[-1]:g}, seed {self.seed}>"


def ensemble(
    model: Model,
    until: float | None = None,
    every: float | None = None,
    *,
    runs: int = DEFAULT_RUNS,
    seed: int | None = None,
    method: Literal["exact", "leap"] = "exact",
    tolerance: float | None = None,
    summary: bool = False,
    network: object = None,
    start: Mapping[Any, str] | None = None,
    per_edge: bool = False,
    threads: int | None = None,
    scheduler: object = None,
    progress: Progress | None = None,
) -> Ensemble:
    """Simulate a model stochastically many times, with whole individuals and each flow a random event at its rate.

    Parameters
    ----------
    model : Model
        The model, from `load` or `parse`. Its starting values must be whole numbers.
    until : float, optional
        The end of the run, in the model's unit of time. By default the model's own.
    every : float, optional
        The time between output rows. By default 1, or the power of ten that gives from 50 to 50,000 rows.
    runs : int, default 100
        The number of runs.
    seed : int, optional
        The seed, which gives the same runs on any number of threads and on a cluster. By default a fresh one.
    method : {"exact", "leap"}, default "exact"
        Gillespie's exact method, or tau-leaping for large populations. Networks and fixed stays need `exact`.
    tolerance : float, optional
        For `leap`, the relative change allowed within one leap, from 0.0001 to 0.3; 0.03 by default.
    summary : bool, default False
        Keep only the first and last rows, beside each run's peaks, final size and extinction time.
    network : Network, networkx.Graph, path or array_like, optional
        A contact network: anything that `network` takes. Individuals are dealt to its nodes at random in each run.
    start : mapping, optional
        On a network, the compartment in which some nodes start, as in `{0: "I"}`.
    per_edge : bool, default False
        On a network, take the `k` of `k*S*I` as the rate along each edge. Otherwise a node has on average the
        contacts that it had when well mixed.
    threads : int, optional
        The number of threads; all cores by default. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on.
    progress : callable, optional
        Called now and then with the number of runs done and the number in all.

    Returns
    -------
    Ensemble
        The trajectories and summaries of the runs.

    Raises
    ------
    InputError
        If the model cannot be read as events among individuals, as with a continuous age or a lag, or if a rate turns
        negative or infinite.
    ComputationError
        If a run needs too many events.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.load("sir").set(N=1000, I0=1)
    >>> runs = km.ensemble(model, runs=2000, seed=1, summary=True)
    >>> round(float((runs.infections > 100).mean()), 1)  # a major outbreak has the probability 1 - 1/R0 = 2/3
    0.7
    """
    until, runs, seed = horizon(require_model(model, "ensemble"), until), checked_runs(runs), checked_seed(seed)
    times, placement = output_times(until, until if summary else every), None
    warnings: tuple[str, ...] = ()
    if network is not None:
        from kermack.simulation.stochastic.placement import placed

        model, placement, warnings = placed(model, network, start, per_edge)
    elif start is not None or per_edge:
        raise InputError(f"`{'per_edge' if per_edge else 'start'}` is for a run on a network, and none is given")
    runner = StochasticRunner(model, times, seed=seed, method=method, tolerance=tolerance, placement=placement)
    sample = runner.many(runs, threads, progress, scheduler)
    warn(warnings := (*warnings, *sample_warnings(sample.cautions)))
    return Ensemble(
        model=model,
        seed=seed,
        method=method,
        warnings=(*placement.network.warnings, *warnings) if placement else warnings,
        network=placement.network if placement else None,
        edge_factor=placement.per_edge if placement else None,
        _sample=sample,
    )


def sample_warnings(cautions: Mapping[str, Any]) -> tuple[str, ...]:
    """A warning for each caution that happened in any run, with the number of those runs."""
    warnings = [f"In {x.sum():,} of {len(x):,} runs, {what}." for what, x in cautions.items() if x.any()]
    if len(warnings) > 8:
        warnings[6:] = [f"{len(warnings) - 6} more flows were stopped in the same way."]
    return tuple(warnings)
