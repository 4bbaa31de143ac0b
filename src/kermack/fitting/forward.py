"""The forward model of a fit: the expected value of each observation, and its gradient, for many sets of values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.compat import upgraded
from kermack.engine.system import Report
from kermack.expressions import Expr
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Series
from kermack.model import Model
from kermack.simulation import BatchRunner, Reading, Runner, gradient_obstacle
from kermack.simulation.failures import run_warnings
from kermack.simulation.settings import settings_of

_FEWEST_STEPS = 4000  # allowed to a run; a wild start that needs far more than the first guess does is given up
_MOST_STEPS = 250_000  # allowed to a patient run
_UNSWITCHED_STEPS = 16_000  # more than `auto` takes in a stiff stretch before it switches
_MOST_SENSITIVITIES = 150  # beyond this, compiling their equations takes longer than they save
_SMALL = 20  # compartments
_DIFFERENCE_STEP = 1e-4
_RTOL, _RTOL_FOR_DIFFERENCES = 1e-7, 1e-9


class Schedule:
    """The output times that some series need, and the rows among them at which each is observed.

    `times` rises from 0 and ends with infinity. `rows` has a pair for each series: the first row of each period, or
    None where every period is one row, and the last row of each.
    """

    def __init__(self, series: Sequence[Series]) -> None:
        edges = {0.0, math.inf}
        for one in series:
            edges.update(one.end.tolist(), one.begin.tolist() if one.counted else ())
        self.times = np.array(sorted(edges if len(edges) > 2 else {*edges, 1e-9}))
        self.rows: list[tuple[Indices | None, Indices]] = []
        for one in series:
            last = self.times.searchsorted(one.end)
            first = self.times.searchsorted(one.begin) + 1 if one.counted else last
            self.rows.append((None if first is last or (first == last).all() else first, last))


class Forward:
    """The means of the observations: `exprs[i]` at the times of `series[i]`, with all series end to end.

    A run may take `steps` steps. `obstacle` says why gradients are by finite differences and not by exact
    sensitivities, if they are. Runs are explicit until the model `is_stiff` at values that matter, lest a wild start
    have the implicit method compiled. `scalar_kernel` is as for `BatchRunner`.
    """

    def __init__(
        self,
        model: Model,
        transform: ParameterTransform,
        exprs: tuple[Expr, ...],
        series: Sequence[Series],
        scalar_kernel: bool = False,
    ) -> None:
        self.model, self.transform, self.exprs, self.series = model, transform, exprs, series
        self.scalar_kernel = scalar_kernel
        self.schedule, self.steps, self.is_stiff = Schedule(series), float(_FEWEST_STEPS), False
        is_large = len(model.compartments) * len(transform.names) > _MOST_SENSITIVITIES
        self.obstacle = "the model is large" if is_large else gradient_obstacle(model, transform.names, trusted=True)
        self._clear_caches()

    def _clear_caches(self) -> None:
        """Start with empty caches, which hold compiled code and so are not pickled."""
        self._runners: dict[tuple[bool, bool], BatchRunner] = {}
        self._last: tuple[bytes, Floats, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(self, state))
        self._clear_caches()

    def _runner(self, gradients: bool = False, patient: bool = False) -> BatchRunner:
        """The runner of the observations. A `patient` one allows as many steps as any fair model needs."""
        if (gradients, patient) not in self._runners:
            rtol = _RTOL_FOR_DIFFERENCES if self.obstacle else _RTOL
            steps = max(self.steps, _MOST_STEPS) if patient else self.steps
            method = "auto" if self.is_stiff else "tsit5"
            self._runners[gradients, patient] = BatchRunner(
                self.model,
                self.transform.names,
                self.schedule.times[:-1],
                settings_of(method, rtol=rtol, max_steps=steps, is_stiff=gradients and self.is_stiff),
                [Reading(e, last, first) for e, (first, last) in zip(self.exprs, self.schedule.rows, strict=True)],
                gradients=gradients,
                trusted=True,
                scalar_kernel=self.scalar_kernel,
            )
        return self._runners[gradients, patient]

    @property
    def is_slow(self) -> bool:
        """Whether a run is so costly that a search should make fewer."""
        return self.steps * max(len(self.model.compartments), _SMALL) > 10 * _FEWEST_STEPS * _SMALL

    def _once(self, values: Floats) -> tuple[Floats, Any]:
        """The means and the raw solution of one patient run. The last is cached: several checks ask for the optimum."""
        if self._last is None or self._last[0] != values.tobytes():
            means, solution = self._runner(patient=True).inspect(values)
            self._last = values.tobytes(), means[0], solution
        return self._last[1:]

    def allow_for(self, values: Floats) -> bool:
        """Raise the step limit, or allow implicit steps, as runs near `values` need. True if either changed."""
        steps = self._once(values)[1].report.item(0, Report.STEPS)
        if 5 * steps <= self.steps:
            return False
        before, needed = (self.is_stiff, self.steps), steps
        if not self.is_stiff:
            self.is_stiff = True
            self._clear_caches()
            needed = self._once(values)[1].report.item(0, Report.STEPS)
            self.is_stiff = needed != steps or steps > _MOST_STEPS
        self.steps = max(self.steps, min(10 * needed + _UNSWITCHED_STEPS * self.is_stiff, 4 * _MOST_STEPS))
        self._clear_caches()
        return (self.is_stiff, self.steps) != before

    def means_and_warnings(self, values: Floats) -> tuple[Floats, tuple[str, ...]]:
        """The means for one set of values, and the warnings that a run with them would give."""
        means, solution = self._once(values)
        return means, run_warnings(self.model, self._runner(patient=True).lowered, solution)

    def raise_failure(self) -> None:
        """Raise the error of a run with the first guess, if that fails."""
        Runner(self.model.set(self.transform.named(self.transform.guess.tolist())), self.schedule.times[:-1]).one()

    def means(self, values: Floats) -> Floats:
        """The means [run, observation] for `values` [run, estimated name]. A run that fails is NaN."""
        return self._runner()(values)[:, 0]

    def patient_means(self, values: Floats) -> Floats:
        """`means`, with a second and far longer attempt at the runs that fail."""
        means = self.means(values)
        if (failed := np.isnan(means).any(1)).any():
            means[failed] = self._runner(patient=True)(values[failed])[:, 0]
        return means

    def means_and_jacobian(self, z: Floats) -> Floats:
        """The means and their Jacobian at the coordinates `z`: [run, 0] is the means, [run, 1 + j] d(means)/d(z_j)."""
        if self.obstacle:
            return self._by_differences(z)
        return self._runner(True)(self.transform.values(z), self.transform.derivative(z))

    def _by_differences(self, z: Floats) -> Floats:
        """`means_and_jacobian` by central differences, or one-sided at a bound and where a run fails on one side."""
        transform, (runs, size) = self.transform, z.shape
        values, moves = transform.within(z)[:, None], np.eye(size)
        step = _DIFFERENCE_STEP * np.maximum(np.abs(values), np.where(transform.low < 0, 1, 100) * transform.scale)
        up, down = np.minimum(values + step, transform.high), np.maximum(values - step, transform.low)
        tried = np.concatenate([values, values + moves * (up - values), values + moves * (down - values)], axis=1)
        means = self.means(tried.reshape(-1, size)).reshape(runs, 1 + 2 * size, -1)
        centre, above, below = means[:, :1], means[:, 1 : 1 + size], means[:, 1 + size :]
        up = np.where(np.isnan(above[:, None, :, 0]), values, up)
        down = np.where(np.isnan(below[:, None, :, 0]), values, down)
        rise = np.where(np.isnan(above), centre, above) - np.where(np.isnan(below), centre, below)
        return np.concatenate([centre, rise * (transform.derivative(z) / (up - down)[:, 0])[:, :, None]], axis=1)
