"""Levenberg and Marquardt's method on Fisher's information, within bounds, in many lanes at once."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kermack.arrays import Floats
from kermack.engine.codegen.jit import library
from kermack.engine.marquardt import MarquardtSlot, write_turn
from kermack.engine.ode.solver import address

TOLERANCE = 2e-6  # in the log-likelihood, which is a five-hundredth of a standard error
MOST_STEPS = 300
_RIVALRY = 1e-3


class Trial(NamedTuple):
    """`cost` is minus the log-likelihood. `rows[lane, 0]` are standardised residuals, and the mean's slopes follow."""

    cost: Floats
    rows: Floats
    spread: Floats  # [lane, noise]


class Optima(NamedTuple):
    """Where each lane ended, and whether it had come to rest. The cost is infinite where no run succeeded."""

    z: Floats
    cost: Floats
    information: Floats
    spread: Floats
    rested: Floats

    def lane(self, number: int) -> "Optima":
        return Optima(*(part[number : number + 1] for part in self))


Objective = Callable[[Floats, Floats | None, Any], Trial]
"""Given coordinates, spreads to begin from, and the numbers of those lanes."""


@cache
def _turn() -> tuple[object, Any]:
    code, count, real = library("marquardt", write_turn), ctypes.c_int64, ctypes.c_double
    return code, code.function("turn", count, *[count] * 4, real, real, *[ctypes.c_void_p] * 8)


def levenberg_marquardt(
    objective: Objective, start: Floats, low: Floats, high: Floats, rivals: bool = False, tolerance: float = TOLERANCE
) -> Optima:
    """Bounds are shared, or given by lane. Among `rivals`, a lane gives up when it cannot become the best."""
    (going, size), turn = start.shape, _turn()[1]
    numbers, aims = np.arange(going, dtype=np.int64), np.minimum(np.maximum(start, low), high, order="C")
    trial = objective(aims, None, numbers)
    near, first, side = np.empty_like(trial.spread, order="C"), len(MarquardtSlot), size + 1
    records, scratch = np.zeros((going, first + 4 * size + side**2 + near.shape[1])), np.empty(1 + side**2)
    scratch[0] = records[:, MarquardtSlot.COST] = np.inf
    records[:, MarquardtSlot.DAMPING] = 1e-3
    vectors = records[:, first : first + 4 * size].reshape(going, 4, size)
    vectors[:, :2], vectors[:, 2], vectors[:, 3] = aims[:, None], low, high
    sizes = size, trial.rows.shape[2], near.shape[1], tolerance, _RIVALRY * rivals
    places = [address(array) for array in (records, numbers, aims, near, scratch)]  # type: ignore[arg-type]
    for _ in range(MOST_STEPS):
        if not (going := turn(going, *sizes, address(trial.cost), address(trial.rows), address(trial.spread), *places)):
            break
        trial = objective(aims[:going], near[:going], numbers[:going])
    gram, spread = records[:, first + 4 * size : -near.shape[1]], records[:, -near.shape[1] :]
    information = gram.reshape(-1, side, side)[:, 1:, 1:]
    return Optima(vectors[:, 0], records[:, MarquardtSlot.COST], information, spread, records[:, MarquardtSlot.RESTED])
