"""Multistart optimisation: many random points are screened, and Levenberg-Marquardt runs from the best in lanes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kermack.arrays import Floats
from kermack.engine.marquardt import Optima, levenberg_marquardt
from kermack.errors import ComputationError
from kermack.fitting.likelihood import Likelihood
from kermack.simulation import LANES

MOST_STARTS = 10_000
_SCREENED = 8  # for each start
_SAME = 0.01  # in the log-likelihood
_FAR_BEHIND = 8.0  # in the log-likelihood: further behind than this, an optimum is in no interval
_NEAR, _FAR = (0.5, 1.5), (0.7, 1.5, 3.0, 6.0)  # standard deviations of the starts, in their logarithm


class Multistart(NamedTuple):
    """The `best` optimum, at which `agreed` of the `starts` ended, and any distinct `second` one not far behind."""

    best: Optima
    starts: int
    agreed: int
    second: Optima | None = None


def multistart(likelihood: Likelihood, starts: int | None, seed: int) -> Multistart:
    """The best optimum found from the given number of starts, or by default from as many as it takes.

    Runs are short at first, so that a wild guess costs little; they get more steps once they prove to need them.
    """
    forward, transform = likelihood.forward, likelihood.transform
    if forward.is_slow:
        forward.allow_for(transform.guess)
    found, sure = _explore(likelihood, transform.coordinates(transform.guess), starts, seed)
    if not sure and forward.allow_for(transform.guess):
        again, _ = _explore(likelihood, transform.coordinates(transform.guess), starts, seed)
        found = again if again.best.cost[0] <= found.best.cost[0] + _SAME else found
    if not math.isfinite(found.best.cost[0]):
        forward.raise_failure()
        cure = "Check what is observed, and give first guesses that are nearer the truth."
        raise ComputationError("the likelihood could not be computed at the first guess or any other start", cure=cure)
    while forward.allow_for(transform.within(found.best.z[0])):  # the best may lie against the limit on steps
        found = found._replace(best=_round(likelihood, found.best.z[0], 1, _NEAR, seed))
    return found


def _explore(likelihood: Likelihood, guess: Floats, starts: int | None, seed: int) -> tuple[Multistart, bool]:
    """The result of the search, and whether it leaves no doubt.

    By default a few starts are near the first guess, and unless they agree on a close fit, many far from it follow.
    """
    if starts is not None:
        found = _compared(_round(likelihood, guess, starts, _FAR, seed))
        return found, starts == 1 and math.isfinite(found.best.cost[0])
    points = _round(likelihood, guess, LANES, _NEAR, seed)
    found = _compared(points)
    if 2 * found.agreed > found.starts and found.best.converged[0] and _convincing(likelihood, found.best):
        return found, True
    if not math.isfinite(found.best.cost[0]) and likelihood.forward.allow_for(likelihood.transform.within(guess)):
        return _explore(likelihood, guess, starts, seed)
    # Each further round is centred on the best so far, until one brings nothing better.
    wide = LANES if likelihood.forward.is_slow else min(32 * len(guess), 128)
    for turn in range(1, 6):
        more = _round(likelihood, guess if turn == 1 else found.best.z[0], wide, _FAR, seed + turn)
        points = Optima(*map(np.concatenate, zip(points, more, strict=True)))
        before, found = found, _compared(points)
        if not found.best.cost[0] < before.best.cost[0] - _SAME and (turn > 1 or 2 * found.agreed > found.starts):
            break
    return found, _convincing(likelihood, found.best)


def _round(likelihood: Likelihood, centre: Floats, starts: int, widths: tuple[float, ...], seed: int) -> Optima:
    """The optima from `centre` and from `starts - 1` screened points about it."""
    transform, first = likelihood.transform, centre[None]
    low, high = transform.box
    if starts > 1:
        normal, uniform = _random(starts * (1 if likelihood.forward.is_slow else _SCREENED), len(centre), widths, seed)
        # From 0, the nearby coordinates are all next to nothing, so the starts lie about a value of ordinary size.
        tried = np.where((centre < 1) & (low >= 0), np.minimum(high - 1, 9), centre) + normal
        if np.count_nonzero(bounded := np.isfinite(transform.high - transform.low)):
            inside = transform.low + uniform * (transform.high - transform.low)
            anywhere = transform.coordinates(np.where(bounded, inside, 0.0))
            stray = (tried < low) | (tried > high)
            stray[::4] = True
            tried = np.where(bounded & stray, anywhere, tried)
        tried = np.minimum(np.maximum(tried, low), high)
        costs = likelihood.costs(transform.values(tried))
        if not costs.min() < math.inf and likelihood.forward.allow_for(transform.within(centre)):
            return _round(likelihood, centre, starts, widths, seed)  # before gradients are compiled for runs that fail
        order = costs.argsort()
        # The best by cost can all lie on one plateau, so with many starts half are taken as they come.
        unscreened = starts // 2 if starts > LANES else 0
        chosen = [order[: starts - 1 - unscreened], np.arange(unscreened) * (len(order) // max(unscreened, 1))]
        first = np.concatenate([first, tried[np.concatenate(chosen)]])
    return levenberg_marquardt(likelihood.at, first, low, high, compete=starts > 1)


@lru_cache(maxsize=16)
def _random(count: int, size: int, widths: tuple[float, ...], seed: int) -> tuple[Floats, Floats]:
    """The normal and the uniform deviates from which starts are made, each as [start, coordinate].

    The normal ones are scaled by each of `widths` in turn, so that the distant starts, which are slow, share lanes.
    """
    random = np.random.default_rng(seed)
    scales = np.array(widths)[np.arange(count) * len(widths) // count]
    return random.standard_normal((count, size)) * scales[:, None], random.random((count, size))


def _compared(points: Optima) -> Multistart:
    """The best of the optima, how many agree with it, and the best of those over five standard errors away."""
    if len(points.cost) == 1:
        return Multistart(points, 1, 1)
    best = points.lane(int(points.cost.argmin()))
    behind, apart = points.cost - best.cost, points.z - best.z
    if (agreed := int(np.count_nonzero(behind < _SAME))) == len(behind) and np.abs(apart).max() < _SAME:
        return Multistart(best, agreed, agreed)
    distance = np.vecdot(apart @ best.information[0], apart)  # squared, in standard errors
    distinct = np.flatnonzero((behind < _FAR_BEHIND) & (distance > 25) & (points.converged > 0))
    second = points.lane(int(distinct[behind[distinct].argmin()])) if len(distinct) else None
    return Multistart(best, len(behind), agreed, second)


def _convincing(likelihood: Likelihood, best: Optima) -> bool:
    """Whether the fit follows the data closely and pins every value down. A flat line fits nothing in just one way."""
    if not np.isfinite(best.cost[0]) or np.linalg.eigvalsh(best.information[0])[0] < 4:
        return False
    y, (means, _) = likelihood.y[0], likelihood.forward.means_and_warnings(likelihood.transform.within(best.z[0]))
    misses = ((y[part] - means[part], y[part] - y[part].sum() / len(y[part])) for part in likelihood.parts)
    return all(own.dot(own) < 0.15 * flat.dot(flat) for own, flat in misses)
