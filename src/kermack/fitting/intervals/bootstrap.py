"""The parametric bootstrap: data is drawn from the fitted model again and again, and each draw is fitted in a lane."""

import numpy as np

from kermack.arrays import Floats
from kermack.errors import ComputationError
from kermack.fitting.intervals.small_sample import allowance_at
from kermack.fitting.levenberg_marquardt import Optima, levenberg_marquardt
from kermack.fitting.likelihood import Likelihood

_VALUES_AT_ONCE = 4_000_000


def bootstrap(likelihood: Likelihood, best: Optima, count: int, random: np.random.Generator) -> Floats:
    """[replicate, estimated value]."""
    space, allowance = likelihood.space, allowance_at(likelihood, best)
    means = likelihood.forward.means(space.values(best.z))
    most = max(8, _VALUES_AT_ONCE // (likelihood.count * (1 + 2 * len(space.names))))
    found = []
    for lanes in np.diff([*range(0, count, most), count]):
        spreads = allowance.plausible_spreads(lanes, random)
        y = likelihood.drawn(np.repeat(means, lanes, axis=0), spreads, random)
        points = levenberg_marquardt(
            lambda z, near, on, y=y: likelihood.at(z, near, y=y[on]),  # type: ignore[misc]
            np.repeat(best.z, lanes, axis=0),
            *space.box,
            tolerance=1e-4,
        )
        found.append(space.within(points.z[np.isfinite(points.cost)]))
    if len(replicates := np.concatenate(found)) < 0.99 * count:
        raise ComputationError(f"{count - len(replicates)} of the bootstrap's {count} fits failed")
    return replicates
