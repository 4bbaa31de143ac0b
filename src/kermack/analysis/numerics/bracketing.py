"""The root of a decreasing function of one variable, with no bracket given."""

import math
from collections.abc import Callable


def outward_root(f: Callable[[float], float], near: float, step: float, tries: int, xtol: float) -> float:
    """The root by Brent's method, in a bracket found by doubling steps from `near`; ±inf if `tries` steps find none."""
    from scipy.optimize import brentq

    step = math.copysign(step, f(near))
    for _ in range(tries):
        if f(near + step) * step <= 0:
            return brentq(f, near, near + step, xtol=xtol)
        near, step = near + step, 2 * step
    return step * math.inf
