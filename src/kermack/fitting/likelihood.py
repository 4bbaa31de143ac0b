"""The likelihood of the data, with each noise's dispersion profiled out, and its derivatives."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.compat import Upgradable
from kermack.engine.marquardt import Trial
from kermack.fitting.forward import Forward
from kermack.fitting.noise import Noise


class Likelihood(Upgradable):
    """The likelihood of all series end to end. A "cost" is minus its logarithm.

    `parts` is the slice of each series, and `groups` each noise with the slice that shares it: all series, or one.
    Callers silence NumPy's warnings: a wild start may overflow, and that only means it is no good.
    """

    def __init__(self, forward: Forward, noises: Sequence[Noise]) -> None:
        self.forward, self.transform = forward, forward.transform
        self.y = np.concatenate([series.values for series in forward.series])[None]
        self.count = self.y.shape[1]
        self.freedom = self.count - len(self.transform.names)
        self.parts = [slice(*ends) for ends in pairwise([0, *accumulate(len(one.values) for one in forward.series)])]
        self.groups = list(zip(noises, self.parts if len(noises) > 1 else [slice(0, self.count)], strict=True))
        self.group_of = [i if len(noises) > 1 else 0 for i in range(len(self.parts))]  # by series

    def by_noise(self, means: Floats, dispersions: Floats) -> Iterator[tuple[Noise, Floats, Floats, Floats]]:
        """Each noise with its part of the data, of the [lane, observation] means, and of the dispersions."""
        for g, (noise, part) in enumerate(self.groups):
            yield noise, self.y[:, part], means[:, part], dispersions[:, g : g + 1]

    def at(self, z: Floats, near: Floats | None = None, lanes: Indices | None = None, y: Floats | None = None) -> Trial:
        """The `Objective` of Levenberg-Marquardt at the coordinates `z`. `y` replaces the data, with a row a lane."""
        rows, y = self.forward.means_and_jacobian(z), self.y if y is None else y[lanes]
        if len(self.groups) == 1:
            return _trial(self.groups[0][0], y, rows, near)
        trials = [
            _trial(noise, y[:, part], rows[:, :, part], None if near is None else near[:, g : g + 1])
            for g, (noise, part) in enumerate(self.groups)
        ]
        return Trial(np.sum([one.cost for one in trials], axis=0), rows, np.hstack([one.dispersion for one in trials]))

    def costs(self, values: Floats, dispersions: Floats | None = None) -> Floats:
        """The cost of each row of [lane, estimated value], at the given [lane, noise] dispersions or the best."""
        means = self.forward.means(values)
        if dispersions is None:
            total = sum(noise.fit(self.y[:, part], means[:, part], None)[0] for noise, part in self.groups)
        else:
            total = sum(noise.cost(*part).sum(1) for noise, *part in self.by_noise(means, dispersions))
        return np.where(np.isfinite(total), total, math.inf)

    def residuals(self, means: Floats, dispersions: Floats) -> Floats:
        """The residuals of one trajectory, in standard deviations of the noise."""
        return np.concatenate([noise.standardise(*at)[0][0] for noise, *at in self.by_noise(means[None], dispersions)])

    def drawn(self, means: Floats, dispersions: Floats, random: np.random.Generator) -> Floats:
        """Random data about the [lane, observation] means."""
        return np.hstack([noise.draw(mean, own, random) for noise, _, mean, own in self.by_noise(means, dispersions)])


def _trial(noise: Noise, y: Floats, rows: Floats, near: Floats | None) -> Trial:
    """The trial of the series that share one noise. The means and derivatives in `rows` are standardised in place."""
    cost, dispersion, residuals, weights = noise.fit(y, rows[:, 0], near)
    rows *= weights[:, None]
    rows[:, 0] = residuals
    return Trial(cost, rows, dispersion)
