"""Whether a scenario only puts off cases, which then count as averted because the run ends first."""

from typing import Any

import numpy as np

from kermack.arrays import Floats

LATE = np.array([0.95, 0.99, 1.0])
"""The shares of the horizon at which a scenario is held against its base."""

PUT_OFF = "some of the cases that it averts are only put off. Try a later `until`."
_LOST = 0.01  # the share of the cases averted that may be lost after the first of those times


def postpones_cases(base: tuple[Floats, Floats], own: tuple[Floats, Floats], noise: float) -> Any:
    """Whether the scenario is catching up with the base at the horizon, in one run or in each of many.

    Each gives its cumulative cases and its infected, with the times `LATE` along the last axis.
    """
    averted, infected = base[0] - own[0], own[1]
    lost = averted[..., 0] - averted[..., -1]
    is_behind = (averted[..., -1] > noise * base[0][..., -1]) & (infected[..., -1] > base[1][..., -1])
    is_growing = infected[..., -1] > 1.001 * infected[..., 1]
    return is_behind & ((lost > _LOST * averted[..., -1]) | (is_growing & (lost > 0)))
