"""Markov chain Monte Carlo by emcee, with all the walkers of a move run in lanes."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.errors import ComputationError, argument, require
from kermack.fitting.intervals.curvature import Curvature
from kermack.fitting.intervals.maximum_likelihood import LikelihoodIntervals
from kermack.fitting.intervals.protocol import Estimate, FitProblem, MethodSummary, SampledIntervals
from kermack.fitting.levenberg_marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.fitting.priors import Prior, priors_for
from kermack.formats.data.series import Data

MOST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400  # Vehtari and others 2021
_FEWEST_STEPS, _MOST_STEPS, _BETWEEN_REPORTS = 1000, 20_000, 250


@dataclass(frozen=True, eq=False)
class Posterior:
    """The chains after their warm-up, as [walker, draw, name], with their diagnostics.

    The `names` are the estimated values and then the noises' dispersions. `effective` is the effective sample size.
    """

    names: tuple[str, ...]
    chains: Floats
    log_density: Floats
    priors: Mapping[str, str]
    r_hat: Mapping[str, float]
    effective: Mapping[str, float]
    acceptance: float
    steps: int

    @property
    def converged(self) -> bool:
        return all(self.r_hat[n] <= MOST_R_HAT and self.effective[n] >= FEWEST_EFFECTIVE for n in self.names)

    @property
    def pooled(self) -> Floats:
        """The draws of all walkers: [draw, name]."""
        return self.chains.reshape(-1, len(self.names))

    def to_arviz(self, data: Data) -> Any:
        """The chains and the observed `data` in ArviZ's container."""
        groups = {
            "posterior": {name: self.chains[:, :, j] for j, name in enumerate(self.names)},
            "sample_stats": {"lp": self.log_density},
            "observed_data": {series.name.replace("/", "_"): series.values for series in data.series},
        }
        arviz = _arviz()
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)


class McmcIntervals(LikelihoodIntervals, SampledIntervals):
    """Medians and credible intervals of the posterior, sampled from about the maximum of the likelihood."""

    name, takes_priors = "posterior", True
    posterior: Posterior

    def prepared(self, problem: FitProblem) -> LikelihoodIntervals:
        self.posterior = _sample(problem, self.likelihood, self.best, self.curvature)
        return self

    @property
    def samples(self) -> Floats:
        return self.posterior.pooled[:, : len(self.space.names)]

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        return self._joint_draws(count, random)[0]

    def draw_warnings(self, estimates: Mapping[str, Estimate]) -> list[str]:
        return []  # the priors hold what the data does not

    def summary(self) -> MethodSummary:
        found, names = self.posterior, self.space.names
        columns = {
            "prior": [found.priors[name] for name in names],
            "R-hat": [f"{found.r_hat[name]:.3f}" for name in names],
            "effective draws": [f"{found.effective[name]:,.0f}" for name in names],
        }
        keys = "priors", "r_hat", "effective", "acceptance", "steps", "converged"
        sampling = f"Estimates are medians of {len(found.chains)} walkers after {found.steps:,} steps."
        return MethodSummary("the posterior", sampling, columns, {"posterior": {k: getattr(found, k) for k in keys}})

    def _joint_draws(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        pooled, size, groups = self.posterior.pooled, len(self.space.names), self.likelihood.groups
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

    def __init__(self, likelihood: Likelihood, priors: Sequence[Prior], best: Optima) -> None:
        self.likelihood, self.priors, self.size = likelihood, priors, len(priors)
        self.dispersed = [g for g, (noise, _) in enumerate(likelihood.groups) if noise.dispersion_name]
        self.least = np.log(best.dispersion[0, self.dispersed]) - 20

    def __call__(self, position: Floats) -> Floats:
        likelihood, space = self.likelihood, self.likelihood.space
        z, logs = position[:, : self.size], position[:, self.size :]
        values = space.values(z)
        density = np.log(space.stretch(z)).sum(1)
        density += sum(prior.log_density(values[:, j]) for j, prior in enumerate(self.priors))
        dispersions = np.ones((len(z), len(likelihood.groups)))
        dispersions[:, self.dispersed] = np.exp(logs)
        for column, g in enumerate(self.dispersed):
            if likelihood.groups[g][0].discrete:  # exponential in 1/sqrt(k), which leans towards Poisson
                density -= np.exp(-logs[:, column] / 2) + logs[:, column] / 2
        inside = np.isfinite(density) & ((z >= space.box[0]) & (z <= space.box[1])).all(1) & (logs > self.least).all(1)
        density[~inside] = -math.inf
        if inside.any():
            density[inside] -= likelihood.costs(values[inside], dispersions[inside])
        return density


def _sample(problem: FitProblem, likelihood: Likelihood, best: Optima, curvature: Curvature) -> Posterior:
    """The chains, of which the first quarter is warm-up. Without `samples`, they grow until the diagnostics pass."""
    space, steps, seed, priors = problem.space, problem.samples, problem.seed, priors_for(problem.space, problem.priors)
    emcee, diagnose = require("emcee", "emcee", "Posterior sampling"), _arviz()
    density, names = _LogPosterior(likelihood, priors, best), list(space.names)
    for g in density.dispersed:
        number = f" {g + 1}" if len(likelihood.groups) > 1 else ""
        names.append(f"noise {'k' if likelihood.groups[g][0].discrete else 'sd'}{number}")
    walkers = 16 * max(4, -(-len(names) // 3))
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.DEMove(gamma0=1.0), 0.05), (emcee.moves.StretchMove(), 0.25)]
    sampler = emcee.EnsembleSampler(walkers, len(names), density, moves=moves, vectorize=True)
    first = _first_positions(density, best, curvature, walkers, np.random.default_rng(seed))
    state = emcee.State(first, random_state=np.random.RandomState(seed % 2**32).get_state())
    while True:
        goal = steps or sampler.iteration + max(_FEWEST_STEPS, sampler.iteration // 2)
        while (left := goal - sampler.iteration) > 0:
            state = sampler.run_mcmc(state, min(left, _BETWEEN_REPORTS), skip_initial_state_check=True)
            if problem.progress:
                problem.progress(sampler.iteration, goal)
        kept = {"discard": sampler.iteration // 4, "thin": max(1, sampler.iteration // 3000)}
        chains = sampler.get_chain(**kept).transpose(1, 0, 2)
        chains = np.concatenate([space.within(chains[..., : len(priors)]), np.exp(chains[..., len(priors) :])], axis=2)
        posterior = Posterior(
            names=tuple(names),
            chains=chains,
            log_density=sampler.get_log_prob(**kept).T,
            priors={name: prior.words for name, prior in zip(space.names, priors, strict=True)},
            r_hat={name: float(diagnose.rhat(chains[:, :, j])) for j, name in enumerate(names)},
            effective={name: float(diagnose.ess(chains[:, :, j])) for j, name in enumerate(names)},
            acceptance=float(sampler.acceptance_fraction.mean()),
            steps=sampler.iteration,
        )
        if steps or posterior.converged or 1.5 * sampler.iteration > _MOST_STEPS:
            return posterior


def _first_positions(
    density: _LogPosterior, best: Optima, curvature: Curvature, walkers: int, random: np.random.Generator
) -> Floats:
    """Starting positions, dispersed about the optimum by its own uncertainty so that R-hat means something."""
    size, (low, high) = density.size, density.likelihood.space.box
    root = np.linalg.cholesky(curvature.covariance)
    moves = random.standard_normal((20 * walkers, size)) @ root.T
    moves *= np.minimum(1.0, 0.5 / np.abs(moves).max(1, keepdims=True))
    jitter = 1e-3 * np.minimum(np.sqrt(curvature.covariance.diagonal()), 1) * random.normal(size=moves.shape)
    z = best.z + moves + jitter
    z = np.where(z < low, 2 * low - z, np.where(z > high, 2 * high - z, z))
    most = [9 if density.likelihood.groups[g][0].discrete else math.inf for g in density.dispersed]
    logs = np.minimum(np.log(best.dispersion[0, density.dispersed]), most)
    tried = np.column_stack([z, logs + 0.3 * random.standard_normal((len(z), len(logs)))])
    found = density(tried)
    if np.isfinite(found).sum() < 2 * walkers:
        raise ComputationError("too few points near the best fit are possible under the priors to start the sampler")
    return tried[np.flatnonzero(found > np.sort(found)[-2 * walkers] - 20)[:walkers]]
