"""Warnings about a maximum likelihood fit: its search, its identifiability and its residuals."""

import math
from collections.abc import Iterable, Iterator

from scipy import special

from kermack.arrays import Floats
from kermack.engine.marquardt import Optima
from kermack.errors import argument
from kermack.fitting.intervals.curvature import Curvature
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.multistart import Multistart
from kermack.fitting.transform import ParameterTransform

_RARE = 1e-3  # the chance of a false alarm from each test of the residuals


def _listed(names: Iterable[str]) -> str:
    *first, last = (f"`{name}`" for name in names)
    return f"{', '.join(first)} and {last}" if first else last


def about_search(
    found: Multistart, second: Optima | None, transform: ParameterTransform, spanned: bool
) -> Iterator[str]:
    """Warnings that the optimum may not be the best, or of a `second` one, which the intervals may have `spanned`."""
    if not found.best.converged[0]:
        yield "The search was still creeping downhill when it stopped, so the estimates may not be the best."
    elif found.agreed == 1 and found.starts >= 8:
        starts = argument("`starts`", "--starts")
        yield f"Only one of {found.starts} starts found this optimum, so there may be a better one. Try more {starts}."
    if second is not None:
        values = zip(transform.names, transform.values(second.z[0]), strict=True)
        yield (
            f"Quite different values fit almost as well: {', '.join(f'{name} = {x:.4g}' for name, x in values)}."
            f" The intervals {'take' if spanned else 'do not take'} them in."
            " Bounds can rule out one or the other."
        )


def about_estimates(curvature: Curvature, low: Floats, high: Floats) -> Iterator[str]:
    """Warnings of values on a bound or not identifiable. `low` and `high` are the intervals to be reported."""
    transform, inert, confounded, vague = curvature.transform, [], [], []
    for j, one in enumerate(curvature.margins):
        if one.flat and one.relative > 1e50:
            inert.append(one.name)
        elif one.flat or (one.bound is None and one.relative > 0.15 and one.inflation > 50):
            confounded.append(one)
        if one.bound is not None and one.name not in inert:
            if math.isinf(one.bound):
                yield f"`{one.name}` runs off without limit: the data gives it no best value."
            else:
                yield f"`{one.name}` sits on its bound of {one.bound:.6g}: the data would push it further if it could."
        elif not one.trusted and one.name not in inert:
            whole = low[j] <= transform.low[j] and high[j] >= transform.high[j]
            vague += [one.name] if whole or math.isinf(high[j] - low[j]) or 0 <= 30 * low[j] < high[j] else []
    if inert:
        yield f"At this fit, {_listed(inert)} {'have' if len(inert) > 1 else 'has'} no effect on what is observed."
    if len(confounded) > 1:
        how, names = "cannot" if any(one.flat for one in confounded) else "can hardly", [one.name for one in confounded]
        yield (
            f"The data {how} tell {_listed(names)} apart: a change in one is made up for by the"
            f" other{'s' if len(names) > 2 else ''}. Fix one from other knowledge, give it a prior, or observe more."
        )
        vague = [name for name in vague if name not in names]
    if vague:
        yield f"The data says little about {_listed(vague)}."


def about_residuals(likelihood: Likelihood, residuals: Floats) -> Iterator[str]:
    """Warnings of overdispersion, of autocorrelation, and of unequal variances in series that share a noise."""
    sizes = []
    for series, part, g in zip(likelihood.forward.series, likelihood.parts, likelihood.group_of, strict=True):
        noise, own = likelihood.groups[g][0], residuals[part]
        count, squares = len(own), float(own.dot(own))
        freedom = count * likelihood.freedom / likelihood.count
        sizes.append((squares / freedom, freedom, series.name, g))
        if squares > 2 * freedom and special.chdtrc(freedom, squares) < _RARE and noise.discrete:
            negbin = argument("`noise='negbin'`", "--noise negbin")
            cure = "The model misses some rows badly." if noise.dispersion_name else f"Take {negbin}."
            yield (
                f"The residuals of `{series.name}` are {math.sqrt(squares / freedom):.2g} times as wide as"
                f" {noise.words} noise allows, so the intervals are too narrow. {cure}"
            )
        if count >= 10 and squares > 1e-3 * count:
            clipped = own.clip(-3, 3)  # or one wild row would hide the pattern in the rest
            correlation = float(clipped[1:].dot(clipped[:-1]) / clipped.dot(clipped))
            if correlation > max(0.3, 3.09 / math.sqrt(count)):
                yield (
                    f"The residuals of `{series.name}` come in runs (correlation {correlation:.2f} from row to row):"
                    " the model misses the shape of the data, and the intervals are too narrow."
                )
    for g, (noise, _) in enumerate(likelihood.groups):
        if len(sharing := sorted(size for size in sizes if size[3] == g)) > 1 and noise.dispersion_name:
            (least, few, narrow, _), (most, many, wide, _) = sharing[0], sharing[-1]
            if most > 4 * least and special.fdtrc(many, few, most / max(least, 1e-300)) < 10 * _RARE:
                noises = argument("`noise` as a list with one", "--noise once")
                yield (
                    f"`{wide}` scatters far more than `{narrow}`, yet they share one {noise.dispersion_name}."
                    f" Give {noises} for each, so that each has its own."
                )
