"""How often an ensemble's outbreaks took off, beside the theory."""

import math
from dataclasses import dataclass

import numpy as np

from kermack.arrays import Mask
from kermack.errors import InputError
from kermack.model import Model
from kermack.simulation.settings import positive
from kermack.simulation.stochastic.ensembles import Ensemble

_Z = 1.959963984540054
_IN_THE_GAP = 0.05  # more runs than this near the threshold, and there are no two kinds of outbreak to tell apart


@dataclass(frozen=True, eq=False)
class Outbreak:
    """A run is a major outbreak once it has `threshold` new infections. `low` to `high` is a 95% interval.

    An `undecided` run ended short of the threshold with some still infected. `high` counts it, and `chance` does not.
    """

    chance: float
    low: float
    high: float
    threshold: int
    is_major: Mask
    undecided: int
    branching: float | None  # the chance by the branching process; None for the `reason` given
    by_compartment: dict[str, float]  # the same from a single case in each
    reason: str | None
    notes: tuple[str, ...]


def outbreak(many: Ensemble, threshold: float | None = None) -> Outbreak:
    """The chance of a major outbreak. By default that is one of N^(2/3) new infections or more, among N people."""
    from kermack.analysis.epidemic.branching_process import Branching, branching

    if not isinstance(many, Ensemble):
        raise InputError(f"an ensemble is needed, not {many!r:.40}", cure="Make one with `kermack.ensemble`.")
    model, sizes = many.model, many.infections
    if not model.new_infections:
        raise InputError(f"{model.name} has no new infections", cure="Name their flow in a line `new: ...`.")
    least = usual_threshold(model) if threshold is None else math.ceil(positive("threshold", threshold))
    is_major = sizes >= least
    major, undecided = int(is_major.sum()), int((~is_major & np.isnan(many.extinction)).sum())
    on_network = Branching(None, {}, "it is worked out only for a well-mixed population")
    theory = on_network if many.network else branching(model)

    notes = [theory.note] if theory.note else []
    if np.mean((sizes >= least / 1.5) & (sizes <= least * 1.5) & ~np.isnan(many.extinction)) > _IN_THE_GAP:
        notes.append("Many outbreaks end near the threshold, so minor and major ones are not distinct here.")
    elif theory.chance == 0 and major:
        notes.append(
            "Each case causes less than one more, so these outbreaks are large only by their many first cases."
        )
    low, high = wilson(major, len(many))[0], wilson(major + undecided, len(many))[1]
    found = theory.chance, theory.by_compartment, theory.reason
    return Outbreak(major / len(many), low, high, least, is_major, undecided, *found, tuple(notes))


def usual_threshold(model: Model) -> int:
    """N^(2/3) among N people: the scale of an outbreak in which each case causes just one more (Martin-Löf 1998)."""
    return max(1, round(sum(model.start.values()) ** (2 / 3)))


def wilson(hits: int, tries: int) -> tuple[float, float]:
    """A 95% interval for a share, which also holds near 0 and 1 (Wilson 1927)."""
    middle, reach = hits + _Z**2 / 2, _Z * math.sqrt(hits * (tries - hits) / tries + _Z**2 / 4)
    low, high = ((middle + sign * reach) / (tries + _Z**2) for sign in (-1, 1))
    return low if hits else 0.0, high if hits < tries else 1.0
