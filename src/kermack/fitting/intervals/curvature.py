"""The covariance of the estimates from Fisher's information, and the signs that this approximation is poor."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kermack.arrays import Floats
from kermack.fitting.intervals.protocol import Quantity
from kermack.fitting.intervals.small_sample import Allowance, allowance_at
from kermack.fitting.levenberg_marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.transform import ParameterTransform

_FLAT = 1e-9  # an eigenvalue of the information, once that has ones on its diagonal
_WIDE = 0.3  # a relative standard error beyond which the likelihood is seldom a parabola


@dataclass(frozen=True)
class Margin:
    """The Wald interval of one value, with its diagnostics. `low` and `high` are not yet cut off at its bounds."""

    name: str
    value: float
    low: float
    high: float
    relative: float  # the standard error, against the value
    logged: bool  # whether the interval is symmetric in the logarithm
    inflation: float  # of the variance, for not knowing the other values
    flat: bool  # the likelihood does not change along some direction that moves this value
    bound: float | None  # the one that it sits on
    trusted: bool


@dataclass(frozen=True, eq=False)
class Curvature:
    """The quadratic approximation of the log-likelihood at an optimum.

    `covariance` is that of the coordinates `z`. An interval reaches `critical` standard errors each way.
    """

    space: ParameterTransform
    z: Floats
    values: Floats
    covariance: Floats
    critical: float
    margins: tuple[Margin, ...]
    allowance: Allowance

    @property
    def trusted(self) -> bool:
        return all(margin.trusted for margin in self.margins)

    @property
    def rise(self) -> float:
        """The rise in cost at which the likelihood-ratio test rejects. In least squares this is the F test.

        That is exact for a linear model.
        """
        square, freedom = self.critical**2, self.allowance.freedom
        return self.allowance.inflation * (freedom * math.log1p(square / freedom) if freedom < math.inf else square) / 2

    def interval_of(self, quantity: Quantity) -> tuple[float, float]:
        """The interval of a positive quantity, by the delta method on its logarithm."""
        (value,), (gradient,) = log_and_gradient(quantity, self.space, self.z[None])
        reach = self.critical * np.sqrt(gradient @ self.covariance @ gradient)
        return (float(np.exp(value - reach)), float(np.exp(value + reach))) if reach < 7 else (0.0, np.inf)

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """Draws from the normal or Student's t distribution behind the intervals, truncated at the bounds."""
        logged = np.array([margin.logged for margin in self.margins])
        rate = self.space.stretch(self.z) / np.where(logged, self.values, 1.0)
        root, drawn, pending = np.linalg.cholesky(self.covariance), np.empty((count, len(rate))), np.arange(count)
        freedom = self.allowance.freedom
        while len(pending):
            moves = random.standard_normal((len(pending), len(rate))) @ root.T * rate
            if freedom < np.inf:
                moves *= np.sqrt(freedom / random.chisquare(freedom, (len(pending), 1)))
            drawn[pending] = np.where(logged, self.values * np.exp(moves), self.values + moves)
            pending = np.flatnonzero(((drawn < self.space.low) | (drawn > self.space.high)).any(1))
        return drawn


def curvature_at(likelihood: Likelihood, best: Optima, level: float) -> Curvature:
    """The quadratic approximation at `best`, with the small-sample correction, for intervals at `level`."""
    allowance = allowance_at(likelihood, best)
    space, z, information = likelihood.space, best.z[0], allowance.information
    sizes = np.sqrt(information.diagonal()) + 1e-100
    products = sizes * sizes[:, None]
    eigenvalues, vectors = np.linalg.eigh(information / products)
    inverse = (vectors / np.maximum(eigenvalues, 0.1 * _FLAT)).dot(vectors.T)
    covariance = inverse / products
    tail, freedom = 0.5 + level / 2, allowance.freedom
    critical = float(special.stdtrit(freedom, tail) if freedom < math.inf else special.ndtri(tail))
    flatness = (vectors * vectors).dot(eigenvalues < _FLAT).tolist()
    values, margins = space.within(z), []
    for j, (at, value) in enumerate(zip(z.tolist(), values.tolist(), strict=True)):
        least, most, scale, flat = space.low.item(j), space.high.item(j), space.scale.item(j), flatness[j] > 1e-6
        error = scale * math.cosh(at) * math.sqrt(covariance.item(j, j))
        relative, reach = error / max(abs(value), scale), math.inf if flat else critical * error
        logged = least >= 0 and reach < 3 * value
        low, high = (value * math.exp(s * reach / value) if logged else value + s * reach for s in (-1, 1))
        bound = least if at <= space.box[0].item(j) + 1e-9 else most if at >= space.box[1].item(j) - 1e-9 else None
        margin = Margin(
            name=space.names[j],
            value=value,
            low=low,
            high=high,
            relative=relative,
            logged=logged,
            inflation=inverse.item(j, j),
            flat=flat,
            bound=bound,
            trusted=bound is None and relative < _WIDE and least <= low and high <= most and not flat,
        )
        margins.append(margin)
    return Curvature(
        space=space,
        z=z,
        values=values,
        covariance=covariance,
        critical=critical,
        margins=tuple(margins),
        allowance=allowance,
    )


def log_and_gradient(quantity: Quantity, space: ParameterTransform, z: Floats) -> tuple[Floats, Floats]:
    """The logarithm of a quantity in each lane, and its [lane, coordinate] gradient by central differences."""
    size, (low, high) = z.shape[1], space.box
    up, down = np.minimum(z[:, None] + 1e-4 * np.eye(size), high), np.maximum(z[:, None] - 1e-4 * np.eye(size), low)
    tried = np.concatenate([z[:, None], up, down], axis=1)
    logs = np.log(quantity(space.within(tried.reshape(-1, size)))).reshape(len(z), -1)
    return logs[:, 0], (logs[:, 1 : 1 + size] - logs[:, 1 + size :]) / (up - down).sum(2)
