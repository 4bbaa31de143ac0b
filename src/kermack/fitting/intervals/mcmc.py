"""Posterior sampling by emcee, with all the walkers of a move run side by side."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.errors import ComputationError, require
from kermack.fitting.intervals.wald import Curvature
from kermack.fitting.levenberg_marquardt import Optima
from kermack.fitting.likelihood import Likelihood
from kermack.simulation.runner import Progress

if TYPE_CHECKING:
    from kermack.fitting.priors import Prior

MOST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400  # Vehtari and others 2021
_STRETCH, _MOST_STEPS, _BETWEEN_REPORTS = 1000, 20_000, 250


@dataclass(frozen=True, eq=False)
class Posterior:
    """`chains[walker, draw, name]` follows the warm-up. The estimated values come first, then the noises' spreads."""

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
        return self.chains.reshape(-1, len(self.names))


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its next version on import
        return require("arviz", "arviz", "Posterior sampling")


class _Density:
    """The log posterior in the search's coordinates, followed by the logarithm of each spread."""

    def __init__(self, likelihood: Likelihood, priors: Sequence["Prior"], best: Optima) -> None:
        self.likelihood, self.priors, self.size = likelihood, priors, len(priors)
        self.spread_of = [g for g, (noise, _) in enumerate(likelihood.groups) if noise.spread_name]
        self.least = np.log(best.spread[0, self.spread_of]) - 20

    def __call__(self, position: Floats) -> Floats:
        likelihood, space = self.likelihood, self.likelihood.space
        z, logs = position[:, : self.size], position[:, self.size :]
        values = space.values(z)
        density = np.log(space.stretch(z)).sum(1)
        density += sum(prior.log_density(values[:, j]) for j, prior in enumerate(self.priors))
        spreads = np.ones((len(z), len(likelihood.groups)))
        spreads[:, self.spread_of] = np.exp(logs)
        for column, g in enumerate(self.spread_of):
            if likelihood.groups[g][0].discrete:  # exponential in 1/sqrt(k), which leans towards Poisson
                density -= np.exp(-logs[:, column] / 2) + logs[:, column] / 2
        inside = np.isfinite(density) & ((z >= space.box[0]) & (z <= space.box[1])).all(1) & (logs > self.least).all(1)
        density[~inside] = -math.inf
        if inside.any():
            density[inside] -= likelihood.costs(values[inside], spreads[inside])
        return density


def sample(
    likelihood: Likelihood,
    best: Optima,
    curvature: Curvature,
    priors: Sequence["Prior"],
    spread_names: Sequence[str],
    steps: int | None,
    seed: int,
    progress: Progress | None,
) -> Posterior:
    """Without `steps`, the chains grow until the diagnostics pass. Their first quarter is warm-up."""
    emcee, diagnose = require("emcee", "emcee", "Posterior sampling"), arviz()
    density, space = _Density(likelihood, priors, best), likelihood.space
    names = (*space.names, *spread_names)
    walkers = 16 * max(4, -(-len(names) // 3))
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.DEMove(gamma0=1.0), 0.05), (emcee.moves.StretchMove(), 0.25)]
    sampler = emcee.EnsembleSampler(walkers, len(names), density, moves=moves, vectorize=True)
    first = _first_positions(density, best, curvature, walkers, np.random.default_rng(seed))
    state = emcee.State(first, random_state=np.random.RandomState(seed % 2**32).get_state())
    while True:
        goal = steps or sampler.iteration + max(_STRETCH, sampler.iteration // 2)
        while (left := goal - sampler.iteration) > 0:
            state = sampler.run_mcmc(state, min(left, _BETWEEN_REPORTS), skip_initial_state_check=True)
            if progress:
                progress(sampler.iteration, goal)
        kept = {"discard": sampler.iteration // 4, "thin": max(1, sampler.iteration // 3000)}
        chains = sampler.get_chain(**kept).transpose(1, 0, 2)
        chains = np.concatenate([space.within(chains[..., : len(priors)]), np.exp(chains[..., len(priors) :])], axis=2)
        posterior = Posterior(
            names,
            chains,
            sampler.get_log_prob(**kept).T,
            {name: prior.words for name, prior in zip(space.names, priors, strict=True)},
            {name: float(diagnose.rhat(chains[:, :, j])) for j, name in enumerate(names)},
            {name: float(diagnose.ess(chains[:, :, j])) for j, name in enumerate(names)},
            float(sampler.acceptance_fraction.mean()),
            sampler.iteration,
        )
        if steps or posterior.converged or 1.5 * sampler.iteration > _MOST_STEPS:
            return posterior


def _first_positions(
    density: _Density, best: Optima, curvature: Curvature, walkers: int, random: np.random.Generator
) -> Floats:
    """Scattered about the optimum by its own uncertainty, so that the walkers' agreement means something."""
    size, (low, high) = density.size, density.likelihood.space.box
    root = np.linalg.cholesky(curvature.covariance)
    moves = random.standard_normal((20 * walkers, size)) @ root.T
    moves *= np.minimum(1.0, 0.5 / np.abs(moves).max(1, keepdims=True))
    z = (
        best.z
        + moves
        + 1e-3 * np.minimum(np.sqrt(curvature.covariance.diagonal()), 1) * random.normal(size=moves.shape)
    )
    z = np.where(z < low, 2 * low - z, np.where(z > high, 2 * high - z, z))
    logs = np.minimum(
        np.log(best.spread[0, density.spread_of]),
        [9 if density.likelihood.groups[g][0].discrete else math.inf for g in density.spread_of],
    )
    tried = np.column_stack([z, logs + 0.3 * random.standard_normal((len(z), len(logs)))])
    found = density(tried)
    if np.isfinite(found).sum() < 2 * walkers:
        raise ComputationError("too few points near the best fit are possible under the priors to start the sampler")
    return tried[np.flatnonzero(found > np.sort(found)[-2 * walkers] - 20)[:walkers]]
