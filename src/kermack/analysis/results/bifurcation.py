"""Attractors, bifurcation diagrams and regime maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kermack.analysis.results.noted import NotedResult
from kermack.arrays import Floats, Indices, Mask
from kermack.model import Model

if TYPE_CHECKING:
    import pandas as pd

Fate = Literal["dies-out", "settles", "cycles", "chaotic", "grows", "undetermined"]
PointKind = Literal["transcritical", "fold", "hopf", "period-doubling", "torus", "branch", "border-collision"]
BranchKind = Literal["disease-free", "endemic", "cycle"]
IRREGULAR, DIES_OUT, UNKNOWN = 0, -1, -2  # in place of a number of turns: see `OrbitDiagram`
ALL_INFECTED = "all the infected"  # what a diagram shows, where their names are too many to list


@dataclass(frozen=True, eq=False)
class LongRun:
    """The attractor that a run ends on. `low` and `high` bound the number of infected in the first host."""

    kind: Fate
    reason: str = ""  # why it is undetermined, or what qualifies it
    low: float | None = None
    high: float | None = None
    period: float | None = None
    forcing_period: float | None = None
    multipliers: Any = None  # of a cycle, by falling size
    lyapunov: float | None = None  # the largest exponent, per unit of time
    population_growth: float | None = None  # where that never ends, `low` and `high` are shares of the population
    is_fading: bool = False  # the troughs hold less than one person
    followed_for: float | None = None
    time: Floats | None = None  # a late stretch of a run that keeps moving
    infected: Floats | None = None
    others: tuple["LongRun", ...] = ()  # what other starts were found to lead to
    state: Floats | None = None  # the equilibrium, if it ends on one
    invaders: tuple[str, ...] = ()  # compartments that stay empty, though a few in them would multiply


@dataclass(frozen=True, eq=False)
class Branch:
    """Steady states or cycles along the parameter's `values`, which turn back at a fold.

    `low` and `high` are those of what is shown. `stable` is None where the eigenvalues or multipliers cannot decide.
    """

    kind: BranchKind
    values: Floats
    stable: tuple[bool | None, ...]
    low: Floats
    high: Floats
    state: Mapping[str, Floats]  # on a cycle, at its start
    period: Floats | None = None
    turns: int | None = None  # periods of the forcing in one cycle
    strobed: Floats | None = None  # what is shown, at the start of each of those: [value, turn]
    multiplier: Floats | None = None  # the size of a cycle's largest


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A bifurcation point on `branches[branch]`.

    `direction` is forward or backward at a transcritical point, and supercritical or subcritical where cycles are born.
    """

    kind: PointKind
    value: float
    branch: int
    level: float  # of what is shown
    state: Mapping[str, float]
    direction: str | None = None
    period: float | None = None  # of the cycle that it lies on, or that is born at a Hopf point
    is_edge_of_stability: bool = False  # it is stable on one side


@dataclass(frozen=True)
class Threshold:
    """An epidemic threshold: R0 is 1 at `value`, and less on the side `safe`.

    No endemic state is left past `eradication`, which is None if that lies outside the range.
    """

    value: float
    safe: Literal["below", "above"]
    direction: Literal["forward", "backward"] | None
    eradication: float | None
    r0_at_eradication: float | None


@dataclass(frozen=True)
class EndemicPeak:
    """A local maximum of the endemic `level`, at a `value` inside the range."""

    value: float
    level: float


@dataclass(frozen=True, eq=False)
class OrbitDiagram:
    """What runs of a periodic model end on, by value and start. The first start is the model's own.

    `turns` is the number of periods after which a run repeats: 0 if it does not, -1 if the disease dies out, and -2
    if the run failed or fell below what numbers hold.
    """

    values: Floats
    strobed: Floats  # what is shown, at the start of the last cycles: [value, start, cycle]
    turns: Indices
    lyapunov: Floats  # per unit of time; NaN for a model with delays
    is_chaotic: Mask
    cycles: int  # the length of each run

    @property
    def are_different(self) -> Mask:
        """For each value, whether two starts were seen to end on different attractors."""
        is_known = (self.turns > 0) | (self.turns == DIES_OUT) | self.is_chaotic
        ways = np.ma.masked_array(self.turns, ~is_known)
        tops = np.ma.masked_array(self.strobed.max(axis=2), self.turns <= 0)
        return (ways.min(1) < ways.max(1)).filled(False) | (1.05 * tops.min(1) < tops.max(1)).filled(False)


@dataclass(frozen=True, eq=False)
class BifurcationDiagram(NotedResult):
    """Equilibria and cycles along one parameter, with their stability and bifurcations. `bifurcate` returns it.

    Attributes
    ----------
    model : Model
    parameter : str
    low, high : float
        The range of the parameter.
    shown : str
        The compartments whose sum is the level of a branch or a point.
    branches : tuple of Branch
        Each has a `kind`, the parameter's `values`, and at each the `low` and `high` level, `stable` and `state`.
    points : tuple of SpecialPoint
        The bifurcations by rising `value`, each with its `kind` and `direction`.
    thresholds : tuple of Threshold
        Where R0 is 1, as `value`, and where the last endemic state goes, as `eradication`.
    peaks : tuple of EndemicPeak
        Local maxima of the endemic level.
    period : float or None
        The period of the forcing, unless that varies too.
    orbits : OrbitDiagram or None
        For a periodic model, what long runs from several starts end on.
    warnings : tuple of str
        What the diagram assumes, and what was not followed. `notes` is the same.
    """

    model: Model
    parameter: str
    low: float
    high: float
    shown: str
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    thresholds: tuple[Threshold, ...]
    peaks: tuple[EndemicPeak, ...]
    period: float | None = None
    orbits: OrbitDiagram | None = None
    notes: tuple[str, ...] = ()

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each point of each branch; without any branch, for each recorded cycle of each run."""
        import pandas as pd

        if self.orbits and not self.branches:
            labels = [self.orbits.values, *map(range, self.orbits.strobed.shape[1:])]
            index = pd.MultiIndex.from_product(labels, names=["value", "start", "cycle"])
            return pd.DataFrame({"level": self.orbits.strobed.ravel()}, index).reset_index()
        tables = []
        for i, branch in enumerate(self.branches):
            own: dict[str, Any] = {"branch": i, "kind": branch.kind, "value": branch.values, "stable": branch.stable}
            own |= {"low": branch.low, "high": branch.high, "period": branch.period}
            tables.append(pd.DataFrame(own | {f"state.{name}": sizes for name, sizes in branch.state.items()}))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def __repr__(self) -> str:
        points = ", ".join(f"{point.kind} at {point.value:.6g}" for point in self.points) or "no special point"
        return f"<BifurcationDiagram of {self.model.name} along {self.parameter}: {points}>"


@dataclass(frozen=True)
class RegimeRow:
    """The regimes along the first parameter, between consecutive `edges`, at one `value` of the second."""

    value: float
    edges: tuple[float, ...]
    regimes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RegimeMap(NotedResult):
    """The long-run regimes of a model over two parameters. `bifurcate` returns it.

    Attributes
    ----------
    model : Model
    parameters : tuple of str
    ranges : tuple
        The low and the high end of each parameter.
    rows : tuple of RegimeRow
        At each `value` of the second parameter, the `regimes` between consecutive `edges` of the first.
    regimes : tuple of str
        All the regimes that occur.
    is_exact : bool
        Whether the edges are located bifurcations, and not those of a grid.
    warnings : tuple of str
        What the map assumes. `notes` is the same.
    """

    model: Model
    parameters: tuple[str, str]
    ranges: tuple[tuple[float, float], tuple[float, float]]
    rows: tuple[RegimeRow, ...]
    is_exact: bool
    notes: tuple[str, ...] = ()

    @property
    def regimes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(regime for row in self.rows for regime in row.regimes))

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each stretch of one regime: from `low` to `high` in the first parameter, `at` one of the second."""
        import pandas as pd

        stretches = [(r.value, *r.edges[i : i + 2], regime) for r in self.rows for i, regime in enumerate(r.regimes)]
        return pd.DataFrame(stretches, columns=["at", "low", "high", "regime"])

    def __repr__(self) -> str:
        return f"<RegimeMap of {self.model.name} over {' and '.join(self.parameters)}: {', '.join(self.regimes)}>"
