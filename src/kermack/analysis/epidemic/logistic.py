"""The logistic equation x' = r x - c x², to which SI and SIS models come down."""

import math

from kermack.analysis.results.epidemic import Logistic
from kermack.model import Model, roles


def logistic(model: Model, name: str, r: float, c: float) -> Logistic:
    """The limit and the landmark times of the compartment `name`, which follows x' = r x - c x²."""
    start, limit, everyone = model.start[name], max(r / c, 0.0), roles.population(model)

    def reaches(x: float) -> float:
        return math.log((c - r / start) / (c - r / x)) / r if r else (1 / x - 1 / start) / c

    one_left = None
    if not limit and start > 1:
        one_left = reaches(1)
    elif math.isclose(limit, everyone, rel_tol=1e-12) and 0 < start < everyone - 1 < limit:
        one_left = reaches(everyone - 1)
    fastest = reaches(limit / 2) if 0 < start < limit / 2 else None
    return Logistic(compartment=name, rate=r, crowding=c, limit=limit, fastest_growth=fastest, one_left=one_left)
