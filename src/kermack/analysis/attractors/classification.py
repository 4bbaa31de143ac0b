"""Classifying the attractor of a run: its period, or its largest Lyapunov exponent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.analysis.numerics.log_coordinates import FEW, LogCoordinates
from kermack.analysis.results.bifurcation import DIES_OUT, UNKNOWN
from kermack.arrays import Floats, Indices, Mask

MOST_TURNS = 64

StateMap = Callable[[Floats], Floats]  # carries a stack of states through one span of time

_NUDGE = 1e-5
_CHAOTIC_GROWTH = 10.0  # the logarithm of the factor by which neighbours must part, to rule out a mere shear
_TINY = 1e-300
_NEGLIGIBLE = 1e-12
_REPEATS = 1e-4


def logarithms(coordinates: LogCoordinates, states: Floats) -> Floats:
    """Logarithms of the moving compartments' shares, by run, time and compartment. One that decays counts as empty."""
    shares = (states / coordinates.scale)[..., coordinates.moving]
    half = shares.shape[-2] // 2
    early, late = shares[..., :half, :].max(axis=-2), shares[..., half:, :].max(axis=-2)
    is_gone = (early < _NEGLIGIBLE) & ((late < 0.5 * early) | ~coordinates.infected[coordinates.moving])
    # Only the infected matter however few they are.
    offsets = np.where(coordinates.infected, _TINY, 1e-6)[coordinates.moving]
    logs = np.where(is_gone[..., None, :], 0.0, np.log(np.maximum(shares, 0) + offsets))
    return np.where(coordinates.signed[coordinates.moving], shares, logs)


def repeat_length(sequences: Floats, tolerance: float) -> Indices:
    """The number of entries after which each of `sequences[run, entry, coordinate]` repeats; 0 if it does not yet.

    A slow spiral into a short cycle nearly repeats at a longer one. So the shorter must miss by far more.
    """
    turns, nearest = np.zeros(len(sequences), int), np.full(len(sequences), np.inf)
    pending = np.arange(len(sequences))
    for k in range(1, min(MOST_TURNS, sequences.shape[1] // 3) + 1):
        recent = sequences[pending, -max(3 * k, 12) :]
        gaps = np.abs(recent[:, k:] - recent[:, :-k]).max(axis=(1, 2), initial=0.0)
        repeats = gaps < tolerance
        turns[pending[repeats & (nearest[pending] > np.maximum(100 * gaps, 10 * tolerance))]] = k
        nearest[pending] = np.minimum(nearest[pending], gaps)
        pending = pending[~repeats]
    return turns


def classify_runs(
    coordinates: LogCoordinates, strobed: Floats, period_map: StateMap, absent: Mask | None = None
) -> Indices:
    """For runs sampled once a cycle, the cycles after which each repeats, or `IRREGULAR`, `DIES_OUT` or `UNKNOWN`.

    `period_map` takes them all one cycle on. Where the infected are gone, a few are put back: if those spread, the
    run had only underflowed. None are put into the compartments `absent`, which the runs never reach.
    """
    turns = repeat_length(logarithms(coordinates, strobed), _REPEATS)
    infected = coordinates.share_infected(strobed)
    half = infected.shape[1] // 2
    early, late = infected[:, :half].max(axis=1), infected[:, half:].max(axis=1)
    is_gone = (early < _NEGLIGIBLE) & (late <= 0.5 * early) & ((turns > 0) | _is_converging(coordinates, strobed))
    turns[is_gone] = DIES_OUT
    if (vanished := is_gone & (late == 0)).any():
        seeded = coordinates.infected if absent is None else coordinates.infected & ~absent
        course = [np.where(seeded, FEW * coordinates.scale, np.nan_to_num(strobed[:, -1]))]
        for _ in range(3):
            course.append(period_map(course[-1]))
        before, after = coordinates.share_infected(np.array(course[-2:]))
        turns[vanished & ~(after <= np.minimum(before, FEW * 1e20))] = UNKNOWN
    return np.where(np.isfinite(strobed).all(axis=(1, 2)), turns, UNKNOWN)


def _is_converging(coordinates: LogCoordinates, strobed: Floats) -> Mask:
    """Whether each run is converging: every compartment has stopped, or has little of its scale left to move.

    What is left is extrapolated from the last two changes, as a geometric series. The susceptible of such a run cannot
    build up again.
    """
    half = (strobed.shape[1] - 1) // 2
    marks = (strobed[:, [-1 - 2 * half, -1 - half, -1]] / coordinates.scale)[..., coordinates.moving]
    earlier, later = abs(np.diff(marks, axis=1)).transpose(1, 0, 2)
    return ((later < 1e-9) | (later**2 < 1e-3 * (earlier - later))).all(axis=1)


class Oscillation(NamedTuple):
    """The oscillation of a finely sampled run, measured at its upward crossings of its middle level."""

    spacing: float  # between those times, on average
    amplitude: float  # the logarithm of the highest over the lowest
    period: float | None  # if it repeats
    turns: int


def oscillation(time: Floats, watched: Floats, logs: Floats) -> Oscillation | None:
    """The oscillation of `watched`; None if it has none. `time` is evenly spaced, and `logs` holds the coordinates."""
    height = np.log(np.maximum(watched, _TINY))
    amplitude, height = float(np.ptp(height)), height - (height.min() + height.max()) / 2
    rises = np.flatnonzero((height[1:-2] < 0) & (height[2:-1] >= 0))
    if len(rises) < 3 or not amplitude > 1e-5:
        return None
    # Cubics through the four rows round each rise, on which the rise lies between 0 and 1.
    rows = np.column_stack([height, logs])[rises[:, None] + np.arange(4)]
    cubics = np.einsum("pk,rkc->prc", np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True)), rows)
    at, powers = rows[:, 1, 0] / (rows[:, 1, 0] - rows[:, 2, 0]), np.arange(4)[:, None]
    for _ in range(3):
        derivatives = np.maximum((powers[1:] * at ** powers[:3] * cubics[1:, :, 0]).sum(axis=0), _TINY)
        at = np.clip(at - (at**powers * cubics[:, :, 0]).sum(axis=0) / derivatives, 0, 1)
    gaps = np.diff(rises + at) * (time[1] - time[0])
    there = np.einsum("pr,prc->rc", at**powers, cubics)[1:, 1:] / amplitude
    turns = int(repeat_length(np.column_stack([there, np.log(gaps), np.log(derivatives[1:])])[None], 3e-3)[0])
    period = float(gaps[-turns * min(4, len(gaps) // turns) :].mean() * turns) if turns else None
    return Oscillation(float(gaps.mean()), amplitude, period, turns)


class LyapunovExponent(NamedTuple):
    """The largest Lyapunov exponent of each of several runs, per span, and their states at the end of each span."""

    exponent: Floats
    is_chaotic: Mask  # neighbours diverge throughout, and not only until the run falls onto a cycle
    states: Floats  # [run, span, compartment]


def lyapunov_exponent(
    coordinates: LogCoordinates, period_map: StateMap, states: Floats, spans: int
) -> LyapunovExponent:
    """The largest Lyapunov exponent of each state's run, by the method of Benettin and others (1980).

    Distances are in logarithms, so that a trough counts as much as a peak. `period_map` carries the states and then
    their neighbours, as one stack, through one span.
    """
    runs, free = len(states), coordinates.moving
    apart = np.tile(np.random.default_rng(0).normal(size=states.shape[1]) * free, (runs, 1))
    course, logs = np.empty((runs, spans, states.shape[1])), np.empty((runs, spans))
    with np.errstate(all="ignore"):
        for span in range(spans):
            sound = np.nan_to_num(states)
            step = _NUDGE * np.nan_to_num(apart / np.linalg.norm(apart, axis=1, keepdims=True))
            neighbours = np.where(coordinates.signed, sound + step * coordinates.scale, sound * np.exp(step))
            neighbours = coordinates.on_level(neighbours, sound)
            before = np.linalg.norm(_log_offsets(coordinates, states, neighbours) * free, axis=1)
            states, neighbours = np.split(period_map(np.vstack([states, neighbours])), 2)
            apart = _log_offsets(coordinates, states, neighbours) * free
            course[:, span], logs[:, span] = states, np.log(np.linalg.norm(apart, axis=1) / before)
    logs[~np.isfinite(logs)] = np.nan
    exponent = logs[:, min(32, spans // 4) :].mean(axis=1)  # the first spans only turn the neighbour the right way
    quarters = np.array([part.sum(axis=1) for part in np.array_split(logs, 4, axis=1)])
    is_chaotic = (quarters.sum(axis=0) > _CHAOTIC_GROWTH) & (quarters.min(axis=0) > _CHAOTIC_GROWTH / 20)
    return LyapunovExponent(exponent, is_chaotic, course)


def _log_offsets(coordinates: LogCoordinates, states: Floats, neighbours: Floats) -> Floats:
    logs = np.where((states > 0) & (neighbours > 0), np.log(neighbours / states), 0.0)
    return np.where(coordinates.signed, (neighbours - states) / coordinates.scale, logs)


def scattered(coordinates: LogCoordinates, centres: Floats, starts: Floats, count: int) -> Floats:
    """For each centre, `count` random states around it with the totals of its start, the same on every call."""
    random = np.random.default_rng(1)
    factors = np.ones((count, centres.shape[1]))
    for i, row in enumerate(factors):
        row[:] = np.exp(random.normal(0, 0.1 * (1 + i % 3), len(row)))
        row[coordinates.infected] *= 10 ** (1.5 - 6 * ((0.6 + i * 0.618) % 1))
    seeded = np.where(coordinates.infected, np.maximum(centres, np.maximum(starts, 1e-6 * coordinates.scale)), centres)
    states = (seeded[:, None] * np.where(coordinates.signed, 1.0, factors)).reshape(-1, centres.shape[1])
    return coordinates.on_level(states, np.repeat(starts, count, axis=0)).reshape(len(centres), count, -1)
