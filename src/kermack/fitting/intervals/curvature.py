"""The covariance of the estimates from Fisher's information, and the signs that this approximation is poor."""

import math

import numpy as np
from scipy import special

from kermack.arrays import Floats
from kermack.compat import Upgradable
from kermack.engine.marquardt import Optima
from kermack.fitting.intervals.protocol import Quantity
from kermack.fitting.intervals.small_sample import correction_at
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.transform import ParameterTransform

_FLAT = 1e-9  # an eigenvalue of the information, once that has ones on its diagonal
_WIDE = 0.3  # a relative standard error beyond which the likelihood is seldom a parabola


class Margin:
    """The Wald interval of the estimated value number `j`, from `low` to `high` and not yet cut off at its bounds.

    It is symmetric in the logarithm if `logged`. `relative` is the standard error against the value, and `inflation`
    the factor in its variance for not knowing the other values. It is `flat` if the likelihood does not change along
    some direction that moves it, and `bound` is the one that it sits on, if any.
    """

    def __init__(self, about: "Curvature", j: int, inflation: float, flat: bool) -> None:
        transform, z, value = about.transform, about.z.item(j), about.values.item(j)
        least, most, scale = transform.low.item(j), transform.high.item(j), transform.scale.item(j)
        error = scale * math.cosh(z) * math.sqrt(about.covariance.item(j, j))
        reach = math.inf if flat else about.critical * error
        self.name, self.inflation, self.flat = transform.names[j], inflation, flat
        self.relative = error / max(abs(value), scale)
        self.logged = least >= 0 and reach < 3 * value
        self.low, self.high = (value * math.exp(s / value) if self.logged else value + s for s in (-reach, reach))
        lowest, highest = (end.item(j) for end in transform.box)
        self.bound = least if z <= lowest + 1e-9 else most if z >= highest - 1e-9 else None
        is_inside = self.bound is None and least <= self.low and self.high <= most
        self.trusted = is_inside and self.relative < _WIDE and not flat


class Curvature(Upgradable):
    """The quadratic approximation of the log-likelihood at the optimum `best`, with the small-sample correction.

    `covariance` is that of the coordinates `z`. An interval at `level` reaches `critical` standard errors each way.
    """

    def __init__(self, likelihood: Likelihood, best: Optima, level: float) -> None:
        self.transform, self.z, self.values = likelihood.transform, best.z[0], likelihood.transform.within(best.z[0])
        self.correction = correction_at(likelihood, best)
        sizes = np.sqrt(self.correction.information.diagonal()) + 1e-100
        products = sizes * sizes[:, None]
        eigenvalues, vectors = np.linalg.eigh(self.correction.information / products)
        inverse = (vectors / np.maximum(eigenvalues, 0.1 * _FLAT)).dot(vectors.T)
        self.covariance = inverse / products
        tail, freedom = 0.5 + level / 2, self.correction.freedom
        self.critical = float(special.stdtrit(freedom, tail) if freedom < math.inf else special.ndtri(tail))
        flatness = (vectors * vectors).dot(eigenvalues < _FLAT).tolist()
        self.margins = [Margin(self, j, inverse.item(j, j), share > 1e-6) for j, share in enumerate(flatness)]

    @property
    def trusted(self) -> bool:
        return all(margin.trusted for margin in self.margins)

    @property
    def rise(self) -> float:
        """The rise in cost at which the likelihood-ratio test rejects. In least squares this is the F test.

        That is exact for a linear model.
        """
        square, freedom = self.critical**2, self.correction.freedom
        deviance = freedom * math.log1p(square / freedom) if freedom < math.inf else square
        return self.correction.inflation * deviance / 2

    def interval_of(self, quantity: Quantity) -> tuple[float, float]:
        """The interval of a positive quantity, by the delta method on its logarithm."""
        (value,), (gradient,) = log_and_gradient(quantity, self.transform, self.z[None])
        reach = self.critical * np.sqrt(gradient @ self.covariance @ gradient)
        return (float(np.exp(value - reach)), float(np.exp(value + reach))) if reach < 7 else (0.0, np.inf)

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """Draws from the normal or Student's t distribution behind the intervals, truncated at the bounds."""
        logged = np.array([margin.logged for margin in self.margins])
        rate = self.transform.derivative(self.z) / np.where(logged, self.values, 1.0)
        root, drawn, pending = np.linalg.cholesky(self.covariance), np.empty((count, len(rate))), np.arange(count)
        freedom = self.correction.freedom
        while len(pending):
            moves = random.standard_normal((len(pending), len(rate))) @ root.T * rate
            if freedom < np.inf:
                moves *= np.sqrt(freedom / random.chisquare(freedom, (len(pending), 1)))
            drawn[pending] = np.where(logged, self.values * np.exp(moves), self.values + moves)
            pending = np.flatnonzero(((drawn < self.transform.low) | (drawn > self.transform.high)).any(1))
        return drawn


def log_and_gradient(quantity: Quantity, transform: ParameterTransform, z: Floats) -> tuple[Floats, Floats]:
    """The logarithm of a quantity in each lane, and its [lane, coordinate] gradient by central differences."""
    size, (low, high) = z.shape[1], transform.box
    up, down = np.minimum(z[:, None] + 1e-4 * np.eye(size), high), np.maximum(z[:, None] - 1e-4 * np.eye(size), low)
    tried = np.concatenate([z[:, None], up, down], axis=1)
    logs = np.log(quantity(transform.within(tried.reshape(-1, size)))).reshape(len(z), -1)
    return logs[:, 0], (logs[:, 1 : 1 + size] - logs[:, 1 + size :]) / (up - down).sum(2)
