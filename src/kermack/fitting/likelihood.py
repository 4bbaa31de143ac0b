"""The likelihood of the data, with each noise's dispersion profiled out, and its derivatives."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from kermack.arrays import Floats
from kermack.fitting.forward import Forward
from kermack.fitting.levenberg_marquardt import Trial
from kermack.fitting.noise import Noise


class Likelihood:
    """The likelihood of all series end to end. A "cost" is minus its logarithm.

    `parts` is the slice of each series, and `groups` each noise with the slice that shares it. Callers silence NumPy's
    warnings: a wild start may overflow, and that only means it is no good.
    """

    def __init__(self, forward: Forward, groups: Sequence[tuple[Noise, range]]) -> None:
        self.forward, self.space = forward, forward.space
        edges = [0, *accumulate(len(series.values) for series in forward.series)]
        self.parts = [slice(edges[i], edges[i + 1]) for i in range(len(forward.series))]
        self.groups = [(noise, slice(edges[share.start], edges[share.stop])) for noise, share in groups]
        self.group_of = [g for g, (_, share) in enumerate(groups) for _ in share]  # by series
        self.y = np.concatenate([series.values for series in forward.series])[None]
        self.count = self.y.shape[1]
        self.freedom = self.count - len(self.space.names)

    def at(self, z: Floats, near: Floats | None = None, lanes: object = None, y: Floats | None = None) -> Trial:
        """The `Objective` of Levenberg-Marquardt at the coordinates `z`. `y` replaces the data, lane by lane."""
        rows, y = self.forward.sloped(z), self.y if y is None else y
        if len(self.groups) == 1:
            return Trial(*_trial(self.groups[0][0], y, rows, near))
        costs, _, dispersions = zip(
            *(
                _trial(noise, y[:, part], rows[:, :, part], None if near is None else near[:, g : g + 1])
                for g, (noise, part) in enumerate(self.groups)
            ),
            strict=True,
        )
        return Trial(np.sum(costs, axis=0), rows, np.concatenate(dispersions, axis=1))

    def costs(self, values: Floats, dispersions: Floats | None = None) -> Floats:
        """The cost of each row of [lane, estimated value], at the given [lane, noise] dispersions or the best."""
        means, total = self.forward.means(values), np.zeros(len(values))
        for g, (noise, part) in enumerate(self.groups):
            if dispersions is None:
                total += noise.fit(self.y[:, part], means[:, part], None)[0]
            else:
                total += noise.cost(self.y[:, part], means[:, part], dispersions[:, g : g + 1]).sum(1)
        return np.where(np.isfinite(total), total, math.inf)

    def residuals(self, means: Floats, dispersions: Floats) -> Floats:
        """The residuals of one trajectory, in standard deviations of the noise."""
        parts = [
            noise.standardise(self.y[:, part], means[None, part], dispersions[:, g : g + 1])[0][0]
            for g, (noise, part) in enumerate(self.groups)
        ]
        return np.concatenate(parts)

    def drawn(self, means: Floats, dispersions: Floats, random: np.random.Generator) -> Floats:
        """Random data about the [lane, observation] means."""
        parts = [
            noise.draw(means[:, part], dispersions[:, g : g + 1], random) for g, (noise, part) in enumerate(self.groups)
        ]
        return np.concatenate(parts, axis=1)


def _trial(noise: Noise, y: Floats, rows: Floats, near: Floats | None) -> tuple[Floats, Floats, Floats]:
    """The fields of a `Trial`. The means and their derivatives in `rows` are standardised in place."""
    cost, dispersion, residuals, weights = noise.fit(y, rows[:, 0], near)
    rows *= weights[:, None]
    rows[:, 0] = residuals
    return cost, rows, dispersion
