"""What is believed of each value before the data is seen."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from kermack.arrays import Floats
from kermack.fitting.transform import ParameterTransform
from kermack.simulation.distributions import distribution_of


@dataclass(frozen=True)
class Prior:
    """`distribution` is one of SciPy's, with its parameters given. A value's bounds cut it off."""

    words: str
    distribution: Any

    @cached_property
    def log_density(self) -> Callable[[Floats], Floats]:
        """Up to a constant, within the support. SciPy's own takes a sampler longer than the model's runs do."""
        family = self.distribution.dist.name
        least, middle, above = self.distribution.ppf([0, 0.5, special.ndtr(1)])
        if family == "uniform":
            return np.zeros_like
        if family == "norm":
            return lambda x: -0.5 * ((x - middle) / (above - middle)) ** 2
        if family == "lognorm" and least == 0:
            return lambda x: -0.5 * (np.log(x / middle) / math.log(above / middle)) ** 2 - np.log(x)
        return self.distribution.logpdf


def prior_of(name: str, given: Any) -> Prior:
    return Prior(*distribution_of(name, given))


def priors_for(space: ParameterTransform, given: Mapping[str, Prior]) -> list[Prior]:
    """Where none is given: uniform between two bounds, and otherwise very wide about the first guess."""
    priors = []
    for name, guess, low, high in zip(space.names, space.guess, space.low, space.high, strict=True):
        if name in given:
            priors.append(given[name])
        elif math.isfinite(high - low):
            priors.append(prior_of(name, f"uniform({float(low)!r}, {float(high)!r})"))
        elif low >= 0 and guess > 0:
            priors.append(prior_of(name, f"lognormal({math.log(guess):.3g}, 3)"))
        else:
            priors.append(prior_of(name, f"normal({guess:g}, {100 * (abs(guess) or 1):g})"))
    return priors
