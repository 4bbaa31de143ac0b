"""Bounded Levenberg-Marquardt minimisation with Fisher's information for the Hessian, in many lanes at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.arrays import Floats, Indices
from kermack.engine.marquardt import Marquardt

TOLERANCE = 2e-6  # in the log-likelihood, which is a five-hundredth of a standard error
MOST_STEPS = 300
_COMPETITION = 1e-3


class Trial(NamedTuple):
    """The objective at one trial point in each lane."""

    cost: Floats  # minus the log-likelihood
    rows: Floats  # [lane, 0] are the standardised residuals, and [lane, 1 + j] the mean's derivatives in coordinate j
    dispersion: Floats  # [lane, noise]


class Optima(NamedTuple):
    """The point at which each lane ended. The cost is infinite where no run succeeded."""

    z: Floats
    cost: Floats
    information: Floats
    dispersion: Floats
    converged: Floats  # 1 or 0

    def lane(self, number: int) -> "Optima":
        return Optima(*(part[number : number + 1] for part in self))


Objective = Callable[[Floats, Floats | None, Indices], Trial]
"""A function of the trial points, first guesses of their dispersions, and the numbers of the lanes that they are in."""


def levenberg_marquardt(
    objective: Objective, start: Floats, low: Floats, high: Floats, compete: bool = False, tolerance: float = TOLERANCE
) -> Optima:
    """Minimise the objective from each row of `start`, within bounds that are shared or given by lane.

    If the lanes `compete`, only the best one matters, and a lane stops early when it cannot become the best.
    """
    points, lanes = np.minimum(np.maximum(start, low), high, order="C"), np.arange(len(start))
    trial = objective(points, None, lanes)
    state = Marquardt(points, low, high, trial.dispersion.shape[1], tolerance, _COMPETITION if compete else 0.0)
    for _ in range(MOST_STEPS):
        if not (running := state.advance(*trial)):
            break
        trial = objective(state.points[:running], state.extras[:running], state.lanes[:running])
    return Optima(*state.optima())
