"""What a user must know before trusting a fit."""

import math
from collections.abc import Iterable, Iterator

from scipy import special

from kermack.arrays import Floats
from kermack.fitting.intervals.mcmc import FEWEST_EFFECTIVE, MOST_R_HAT, Posterior
from kermack.fitting.intervals.wald import Curvature
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.multistart import Multistart

_RARE = 1e-3  # the chance of a false alarm from each test of the residuals


def _listed(names: Iterable[str]) -> str:
    *first, last = (f"`{name}`" for name in names)
    return f"{', '.join(first)} and {last}" if first else last


def about_search(found: Multistart, likelihood: Likelihood, takes_in_rival: bool) -> Iterator[str]:
    if not found.best.rested[0]:
        yield "The search was still creeping downhill when it stopped, so the estimates may not be the best."
    elif found.agreed == 1 and found.starts >= 8:
        yield f"Only one of {found.starts} starts found this optimum, so there may be a better one. Try more --starts."
    if found.rival is not None:
        values = zip(likelihood.space.names, likelihood.space.values(found.rival.z[0]), strict=True)
        yield (
            f"Quite different values fit almost as well: {', '.join(f'{name} = {x:.4g}' for name, x in values)}."
            f" The intervals {'take' if takes_in_rival else 'do not take'} them in."
            " Bounds can rule out one or the other."
        )


def about_estimates(curvature: Curvature, low: Floats, high: Floats) -> Iterator[str]:
    """`low` and `high` are the intervals that will be reported."""
    space, idle, tangled, vague = curvature.space, [], [], []
    for j, one in enumerate(curvature.margins):
        if one.flat and one.relative > 1e50:
            idle.append(one.name)
        elif one.flat or (one.bound is None and one.relative > 0.15 and one.inflation > 50):
            tangled.append(one)
        if one.bound is not None and one.name not in idle:
            if math.isinf(one.bound):
                yield f"`{one.name}` runs off without limit: the data gives it no best value."
            else:
                yield f"`{one.name}` sits on its bound of {one.bound:.6g}: the data would push it further if it could."
        elif not one.trusted and one.name not in idle:
            whole = low[j] <= space.low[j] and high[j] >= space.high[j]
            vague += [one.name] if whole or math.isinf(high[j] - low[j]) or 0 <= 30 * low[j] < high[j] else []
    if idle:
        yield f"At this fit, {_listed(idle)} {'have' if len(idle) > 1 else 'has'} no effect on what is observed."
    if len(tangled) > 1:
        how, names = "cannot" if any(one.flat for one in tangled) else "can hardly", [one.name for one in tangled]
        yield (
            f"The data {how} tell {_listed(names)} apart: a change in one is made up for by the"
            f" other{'s' * (len(names) > 2)}. Fix one from other knowledge, give it a prior, or observe more."
        )
        vague = [name for name in vague if name not in names]
    if vague:
        yield f"The data says little about {_listed(vague)}."


def about_residuals(likelihood: Likelihood, residuals: Floats) -> Iterator[str]:
    sizes = []
    for series, part, g in zip(likelihood.forward.series, likelihood.parts, likelihood.group_of, strict=True):
        noise, own = likelihood.groups[g][0], residuals[part]
        count, squares = len(own), float(own.dot(own))
        freedom = count * likelihood.freedom / likelihood.count
        sizes.append((squares / freedom, freedom, series.name, g))
        if squares > 2 * freedom and special.chdtrc(freedom, squares) < _RARE and noise.discrete:
            cure = "The model misses some rows badly." if noise.spread_name else "Take --noise negbin."
            yield (
                f"The residuals of `{series.name}` are {math.sqrt(squares / freedom):.2g} times as wide as"
                f" {noise.words} noise allows, so the intervals are too narrow. {cure}"
            )
        if count >= 10 and squares > 1e-3 * count:
            tamed = own.clip(-3, 3)  # or one wild row would hide the pattern in the rest
            run = float(tamed[1:].dot(tamed[:-1]) / tamed.dot(tamed))
            if run > max(0.3, 3.09 / math.sqrt(count)):
                yield (
                    f"The residuals of `{series.name}` come in runs (correlation {run:.2f} from row to row): the model"
                    " misses the shape of the data, and the intervals are too narrow."
                )
    for g, (noise, _) in enumerate(likelihood.groups):
        if len(sharing := sorted(size for size in sizes if size[3] == g)) > 1 and noise.spread_name:
            (least, few, narrow, _), (most, many, wide, _) = sharing[0], sharing[-1]
            if most > 4 * least and special.fdtrc(many, few, most / max(least, 1e-300)) < 10 * _RARE:
                yield (
                    f"`{wide}` scatters far more than `{narrow}`, yet they share one {noise.spread_name}."
                    " Give --noise once for each, so that each has its own."
                )


def about_posterior(posterior: Posterior) -> Iterator[str]:
    if not posterior.converged:
        r_hat, effective = max(posterior.r_hat.values()), min(posterior.effective.values())
        yield (
            f"The sampler has not converged in {posterior.steps:,} steps: R-hat reaches {r_hat:.3f} (at most"
            f" {MOST_R_HAT} is wanted), and there are as few as {effective:,.0f} effective draws (at least"
            f" {FEWEST_EFFECTIVE}). Do not rely on the intervals. Take more --samples, or firmer priors."
        )
