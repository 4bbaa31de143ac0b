"""Markov chain Monte Carlo by emcee, with all the walkers of a move run in lanes."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.errors import ComputationError, argument, require
from kermack.fitting.intervals.maximum_likelihood import LikelihoodIntervals
from kermack.fitting.intervals.protocol import Estimate, FitProblem, MethodSummary, SampledIntervals
from kermack.fitting.priors import Prior, priors_for
from kermack.fitting.transform import ParameterTransform
from kermack.formats.data.series import Data

MOST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400  # Vehtari and others 2021
_FEWEST_STEPS, _MOST_STEPS, _BETWEEN_REPORTS = 1000, 20_000, 250


class Posterior:
    """The `chains` of an emcee `sampler`, as [walker, draw, name], with their diagnostics.

    Their first quarter is dropped as warm-up. The `names` are the estimated values and then the noises' dispersions.
    `effective` is the effective sample size.
    """

    def __init__(
        self, sampler: Any, names: Sequence[str], transform: ParameterTransform, priors: Sequence[Prior]
    ) -> None:
        self.names, self.steps, self.priors = names, sampler.iteration, transform.named(prior.words for prior in priors)
        kept, arviz = {"discard": self.steps // 4, "thin": max(1, self.steps // 3000)}, _arviz()
        z, logs = np.split(sampler.get_chain(**kept).transpose(1, 0, 2), [len(priors)], axis=2)
        self.chains = np.concatenate([transform.within(z), np.exp(logs)], axis=2)
        self.log_density, self.acceptance = sampler.get_log_prob(**kept).T, float(sampler.acceptance_fraction.mean())
        self.r_hat = {name: float(arviz.rhat(self.chains[:, :, j])) for j, name in enumerate(names)}
        self.effective = {name: float(arviz.ess(self.chains[:, :, j])) for j, name in enumerate(names)}

    @property
    def converged(self) -> bool:
        return all(self.r_hat[n] <= MOST_R_HAT and self.effective[n] >= FEWEST_EFFECTIVE for n in self.names)

    @property
    def pooled(self) -> Floats:
        """The draws of all walkers: [draw, name]."""
        return self.chains.reshape(-1, len(self.names))


class McmcIntervals(LikelihoodIntervals, SampledIntervals):
    """Medians and credible intervals of the posterior, sampled from about the maximum of the likelihood."""

    name, source, takes_priors = "posterior", "the posterior", True

    def prepared(self, problem: FitProblem) -> LikelihoodIntervals:
        """These intervals, once the posterior is sampled. With no `samples`, chains grow until they converge."""
        transform, steps, seed = self.transform, problem.samples, problem.seed
        priors = priors_for(transform, problem.priors)
        emcee = require("emcee", "emcee", "Posterior sampling")
        _arviz()  # if it is missing, say so before the work
        density, names = _LogPosterior(self, priors), list(transform.names)
        for g, is_k in zip(density.dispersed, density.is_k, strict=True):
            number = f" {g + 1}" if len(self.likelihood.groups) > 1 else ""
            names.append(f"noise {'k' if is_k else 'sd'}{number}")
        walkers = 16 * max(4, -(-len(names) // 3))
        moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.DEMove(gamma0=1.0), 0.05), (emcee.moves.StretchMove(), 0.25)]
        sampler = emcee.EnsembleSampler(walkers, len(names), density, moves=moves, vectorize=True)
        first = _first_positions(density, walkers, np.random.default_rng(seed))
        state = emcee.State(first, random_state=np.random.RandomState(seed % 2**32).get_state())
        while True:
            goal = steps or sampler.iteration + max(_FEWEST_STEPS, sampler.iteration // 2)
            while (left := goal - sampler.iteration) > 0:
                state = sampler.run_mcmc(state, min(left, _BETWEEN_REPORTS), skip_initial_state_check=True)
                if problem.progress:
                    problem.progress(sampler.iteration, goal)
            self.posterior = Posterior(sampler, names, transform, priors)
            if steps or self.posterior.converged or 1.5 * sampler.iteration > _MOST_STEPS:
                return self

    @property
    def samples(self) -> Floats:
        return self.posterior.pooled[:, : len(self.transform.names)]

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        return self._joint_draws(count, random)[0]

    def draw_warnings(self, estimates: Mapping[str, Estimate]) -> list[str]:
        return []  # the priors hold what the data does not

    def summary(self) -> MethodSummary:
        found, names = self.posterior, self.transform.names
        columns = {
            "prior": [found.priors[name] for name in names],
            "R-hat": [f"{found.r_hat[name]:.3f}" for name in names],
            "effective draws": [f"{found.effective[name]:,.0f}" for name in names],
        }
        keys = "priors", "r_hat", "effective", "acceptance", "steps", "converged"
        sampling = f"Estimates are medians of {len(found.chains)} walkers after {found.steps:,} steps."
        return MethodSummary(self.source, sampling, columns, {"posterior": {k: getattr(found, k) for k in keys}})

    def to_arviz(self, data: Data) -> Any:
        groups = {
            "posterior": {name: self.posterior.chains[:, :, j] for j, name in enumerate(self.posterior.names)},
            "sample_stats": {"lp": self.posterior.log_density},
            "observed_data": {series.name.replace("/", "_"): series.values for series in data.series},
        }
        arviz = _arviz()
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _joint_draws(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        pooled, size, groups = self.posterior.pooled, len(self.transform.names), self.likelihood.groups
        drawn, dispersions = pooled[random.integers(len(pooled), size=count)], np.ones((count, len(groups)))
        dispersions[:, [bool(noise.dispersion_name) for noise, _ in groups]] = drawn[:, size:]
        return drawn[:, :size], dispersions

    def _warnings(self, low: Floats, high: Floats) -> list[str]:
        found, others = self.posterior, super()._warnings(low, high)
        unconverged = (
            f"The sampler has not converged in {found.steps:,} steps: R-hat reaches {max(found.r_hat.values()):.3f}"
            f" (at most {MOST_R_HAT} is wanted), and there are as few as {min(found.effective.values()):,.0f}"
            f" effective draws (at least {FEWEST_EFFECTIVE}). Do not rely on the intervals."
            f" Take more {argument('`samples`', '--samples')}, or firmer priors."
        )
        return others if found.converged else [unconverged, *others]


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its next version on import
        return require("arviz", "arviz", "Posterior sampling")


class _LogPosterior:
    """The log posterior density. A position is the coordinates `z`, followed by the logarithm of each dispersion."""

    def __init__(self, about: LikelihoodIntervals, priors: Sequence[Prior]) -> None:
        self.likelihood, self.curvature, self.priors, self.size = about.likelihood, about.curvature, priors, len(priors)
        self.dispersed = [g for g, (noise, _) in enumerate(self.likelihood.groups) if noise.dispersion_name]
        self.is_k = [self.likelihood.groups[g][0].discrete for g in self.dispersed]  # or else a standard deviation
        self.best_logs = np.log(about.best.dispersion[0, self.dispersed])

    def __call__(self, position: Floats) -> Floats:
        likelihood, transform = self.likelihood, self.likelihood.transform
        z, logs = position[:, : self.size], position[:, self.size :]
        values = transform.values(z)
        density = np.log(transform.derivative(z)).sum(1)
        density += sum(prior.log_density(values[:, j]) for j, prior in enumerate(self.priors))
        dispersions = np.ones((len(z), len(likelihood.groups)))
        dispersions[:, self.dispersed] = np.exp(logs)
        for log_k in logs.T[self.is_k]:  # the prior is exponential in 1/sqrt(k), which leans towards Poisson
            density -= np.exp(-log_k / 2) + log_k / 2
        in_box = ((z >= transform.box[0]) & (z <= transform.box[1])).all(1)
        inside = np.isfinite(density) & in_box & (logs > self.best_logs - 20).all(1)
        density[~inside] = -math.inf
        if inside.any():
            density[inside] -= likelihood.costs(values[inside], dispersions[inside])
        return density


def _first_positions(density: _LogPosterior, walkers: int, random: np.random.Generator) -> Floats:
    """Starting positions, dispersed about the optimum by its own uncertainty so that R-hat means something."""
    curvature, size, (low, high) = density.curvature, density.size, density.likelihood.transform.box
    root = np.linalg.cholesky(curvature.covariance)
    moves = random.standard_normal((20 * walkers, size)) @ root.T
    moves *= np.minimum(1.0, 0.5 / np.abs(moves).max(1, keepdims=True))
    jitter = 1e-3 * np.minimum(np.sqrt(curvature.covariance.diagonal()), 1) * random.normal(size=moves.shape)
    z = curvature.z + moves + jitter
    z = np.where(z < low, 2 * low - z, np.where(z > high, 2 * high - z, z))
    logs = np.minimum(density.best_logs, np.where(density.is_k, 9, math.inf))
    tried = np.column_stack([z, logs + 0.3 * random.standard_normal((len(z), len(logs)))])
    found = density(tried)
    if np.isfinite(found).sum() < 2 * walkers:
        raise ComputationError("too few points near the best fit are possible under the priors to start the sampler")
    return tried[np.flatnonzero(found > np.sort(found)[-2 * walkers] - 20)[:walkers]]
