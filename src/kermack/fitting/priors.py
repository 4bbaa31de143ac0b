"""Prior distributions of the estimated values."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from kermack.arrays import Floats
from kermack.errors import InputError, suggest
from kermack.fitting.transform import ParameterTransform, Requested


class Prior:
    """The prior of the value `name`, `given` as a text or by SciPy. The value's bounds truncate it.

    `distribution` is SciPy's frozen distribution, and `words` describe it.
    """

    def __init__(self, name: str, given: Any) -> None:
        from kermack.simulation.distributions import distribution_of  # scipy.stats is slow to import

        self.words, self.distribution = distribution_of(name, given)

    @cached_property
    def log_density(self) -> Callable[[Floats], Floats]:
        """The log density up to a constant, within the support. SciPy's own takes longer than the model's runs do."""
        family = self.distribution.dist.name
        least, middle, above = self.distribution.ppf([0, 0.5, special.ndtr(1)])
        if family == "uniform":
            return np.zeros_like
        if family == "norm":
            return lambda x: -0.5 * ((x - middle) / (above - middle)) ** 2
        if family == "lognorm" and least == 0:
            return lambda x: -0.5 * (np.log(x / middle) / math.log(above / middle)) ** 2 - np.log(x)
        return self.distribution.logpdf


def read_priors(given: Mapping[str, Any], requested: Requested) -> dict[str, Prior]:
    """The user's priors. The bounds in `requested` are narrowed, in place, to their supports."""
    priors = {}
    for name in given:
        if name not in requested:
            raise InputError(f"`{name}` has a prior but is not estimated", cure=suggest(name, requested))
        priors[name] = Prior(name, given[name])
        (low, guess, high), (least, most) = requested[name], priors[name].distribution.support()
        low, high = max(low, float(least)), min(high, float(most))
        if not low < high:
            raise InputError(f"the prior of `{name}` allows no value within its bounds")
        requested[name] = low, guess if guess is not None and low <= guess <= high else None, high
    return priors


def priors_for(transform: ParameterTransform, given: Mapping[str, Prior]) -> list[Prior]:
    """A prior for every value. The default is uniform between two bounds, or else very wide about the first guess."""
    priors = []
    for name, guess, low, high in zip(transform.names, transform.guess, transform.low, transform.high, strict=True):
        if name in given:
            priors.append(given[name])
        elif math.isfinite(high - low):
            priors.append(Prior(name, f"uniform({float(low)!r}, {float(high)!r})"))
        elif low >= 0 and guess > 0:
            priors.append(Prior(name, f"lognormal({math.log(guess):.3g}, 3)"))
        else:
            priors.append(Prior(name, f"normal({guess:g}, {100 * (abs(guess) or 1):g})"))
    return priors
