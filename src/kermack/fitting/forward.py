"""What the model expects of each observation, and its slopes, for many sets of values at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.system import Status
from kermack.expressions import Expr
from kermack.fitting.plan import Plan, Sampler, Schedule
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Series
from kermack.model import Model, memoised
from kermack.model.transforms.sensitivities import obstacle
from kermack.simulation import Runner
from kermack.simulation.failures import cautions

_FEWEST_STEPS = 4000  # allowed to a run; a wild start that needs far more than the first guess does is given up
_MOST_STEPS = 250_000  # beyond this, the model is taken to be stiff
_MOST_SLOPES = 150  # beyond this, compiling their equations takes longer than they save
_SMALL = 20  # compartments
_NUDGE = 1e-4
_RTOL, _RTOL_FOR_DIFFERENCES = 1e-7, 1e-9


def _obstacle(model: Model, names: tuple[str, ...]) -> str | None:
    if len(model.compartments) * len(names) > _MOST_SLOPES:
        return "the model is large"
    return obstacle(model, names)


class Forward:
    """`exprs[i]` at the times of `series[i]`, all series end to end. With `lone`, a single run has code of its own."""

    def __init__(
        self,
        model: Model,
        space: ParameterTransform,
        exprs: tuple[Expr, ...],
        series: Sequence[Series],
        lone: bool = False,
    ) -> None:
        self.model, self.space, self.exprs, self.series, self.lone = model, space, exprs, series, lone
        self.schedule, self.steps, self.is_stiff = Schedule(series), float(_FEWEST_STEPS), False
        self._wake()

    def _wake(self) -> None:
        # What follows from what can be changed by `set`, so it is part of the key.
        links = tuple((name, c.value) for name, c in self.model.constants.items() if c.value.names)
        self._plans: dict[Any, Any] = memoised(self.model, ("fit", self.space.names, self.exprs, links), lambda _: {})
        if "obstacle" not in self._plans:
            self._plans["obstacle"] = _obstacle(self.model, self.space.names)
        self.obstacle: str | None = self._plans["obstacle"]
        self._samplers: dict[bool, Sampler] = {}
        self._last: tuple[bytes, Floats, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._wake()

    def _sampler(self, sloped: bool) -> Sampler:
        if sloped not in self._samplers:
            if sloped not in self._plans:
                rtol = _RTOL_FOR_DIFFERENCES if self.obstacle else _RTOL
                self._plans[sloped] = Plan(self.model, self.space.names, self.exprs, sloped, rtol)
            self._samplers[sloped] = Sampler(self._plans[sloped], self.model, self.schedule, self.lone)
            self._samplers[sloped].limit(self.steps, self.is_stiff)
        return self._samplers[sloped]

    @property
    def is_slow(self) -> bool:
        return self.steps * max(len(self.model.compartments), _SMALL) > 10 * _FEWEST_STEPS * _SMALL

    def _once(self, values: Floats) -> tuple[Floats, Any]:
        """A patient run, which is remembered: several checks ask about the optimum in turn."""
        if self._last is None or self._last[0] != values.tobytes():
            sampler = self._sampler(False)
            sampler.limit(max(self.steps, _MOST_STEPS), self.is_stiff)
            means, outcome = sampler.part(values[None])
            sampler.limit(self.steps, self.is_stiff)
            self._last = values.tobytes(), means[0, 0], outcome
        return self._last[1:]

    def allow_for(self, values: Floats) -> bool:
        """Gives runs the steps that those near `values` need, or the stiff solver. Tells whether that is news."""
        status, _, steps = self._once(values)[1].report[0, :3].tolist()
        if self.is_stiff or 5 * steps <= self.steps:
            return False
        self.is_stiff, self.steps = status == Status.TOO_MANY_STEPS, min(10 * steps, 4 * _MOST_STEPS)
        self._wake()
        return True

    def alone(self, values: Floats) -> tuple[Floats, tuple[str, ...]]:
        """The means for one set of values, and the cautions that a run with them would give."""
        means, outcome = self._once(values)
        return means, cautions(self.model, self._plans[False].lowered, outcome)

    def raise_failure(self) -> None:
        """Raises the error of a run with the first guess, if that fails."""
        guessed = self.model.set(dict(zip(self.space.names, self.space.guess.tolist(), strict=True)))
        Runner(guessed, self.schedule.times[:-1]).one()

    def means(self, values: Floats) -> Floats:
        """[lane, observation], from [lane, estimated value]."""
        return self._sampler(False)(values)[:, 0]

    def patient_means(self, values: Floats) -> Floats:
        """As `means`, with a second and far longer attempt at the runs that fail."""
        means, sampler = self.means(values), self._sampler(False)
        if (failed := np.isnan(means).any(1)).any() and not self.is_stiff:
            sampler.limit(max(self.steps, _MOST_STEPS), False)
            means[failed] = self.means(values[failed])
            sampler.limit(self.steps, False)
        return means

    def sloped(self, z: Floats) -> Floats:
        """[lane, 0, observation] is the mean, and [lane, 1 + j, observation] its slope in coordinate j."""
        if self.obstacle or self.is_stiff:
            return self._by_differences(z)
        return self._sampler(True)(np.concatenate([self.space.values(z), self.space.stretch(z)], axis=1))

    def _by_differences(self, z: Floats) -> Floats:
        space, (lanes, size) = self.space, z.shape
        values, moves = space.within(z)[:, None], np.eye(size)
        nudge = _NUDGE * np.maximum(np.abs(values), np.where(space.low < 0, 1, 100) * space.scale)
        up, down = np.minimum(values + nudge, space.high), np.maximum(values - nudge, space.low)
        tried = np.concatenate([values, values + moves * (up - values), values + moves * (down - values)], axis=1)
        means = self.means(tried.reshape(-1, size)).reshape(lanes, 1 + 2 * size, -1)
        centre, above, below = means[:, :1], means[:, 1 : 1 + size], means[:, 1 + size :]
        # Where a run fails on one side, the other side alone gives the slope.
        up = np.where(np.isnan(above[:, None, :, 0]), values, up)
        down = np.where(np.isnan(below[:, None, :, 0]), values, down)
        rise = np.where(np.isnan(above), centre, above) - np.where(np.isnan(below), centre, below)
        return np.concatenate([centre, rise * (space.stretch(z) / (up - down)[:, 0])[:, :, None]], axis=1)
