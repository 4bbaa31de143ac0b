"""Phase portraits: trajectories from many starts, projected onto one, two or three compartments."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kermack.analysis.epidemic.projection import Projection
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.noted import NotedResult
from kermack.arrays import Floats
from kermack.errors import ComputationError, InputError, KermackError, KermackWarning, suggest
from kermack.model import Model, require_model, roles, start_name, transformed
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation import simulate
from kermack.simulation.settings import horizon, positive

if TYPE_CHECKING:
    import pandas as pd

MOST_STARTS = 200
_MOST_COMPARTMENTS = 150  # beyond these, only the model's own run is drawn
_ROWS, _POINTS, _GRID = 3000, 400, 90


@dataclass(frozen=True, eq=False)
class Mark:
    """An equilibrium projected onto the axes. On a line of equilibria it has the line's `ends`, if found."""

    point: Floats
    equilibrium: Equilibrium
    ends: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class PhasePortrait(NotedResult):
    """Trajectories, equilibria and the vector field of a model, along one, two or three axes. `phase` returns it.

    A point is a row with a column for each axis.

    Attributes
    ----------
    model : Model
    axes : tuple of str
    paths : tuple of ndarray
        The points of each trajectory, evenly spaced along its length. The first is the model's own run.
    low, high : ndarray
        The corners of the window that shows them.
    marks : tuple
        The equilibria, each with its `point` and its `equilibrium`, which is an `Equilibrium`.
    bounds : ndarray or None
        The feasible region. Each row holds a weight for each axis, and then the most that the weighted sum can be.
    grid, rates : ndarray or None
        Points in the window and the vector field at them, which is NaN outside the region. None unless one or two axes
        form a closed system; the portrait is then a projection, whose paths may cross.
    dimension : int or None
        The dimension of the dynamics, without conserved totals and sinks.
    warnings : tuple of str
        What is left out of the portrait, and why. `notes` is the same.
    """

    model: Model
    axes: tuple[str, ...]
    paths: tuple[Floats, ...]
    low: Floats
    high: Floats
    marks: tuple[Mark, ...] = ()
    bounds: Floats | None = None
    grid: Floats | None = None
    rates: Floats | None = None
    dimension: int | None = None
    notes: tuple[str, ...] = ()

    def to_pandas(self) -> "pd.DataFrame":
        """A column for each axis and a row for each point, indexed by the number of its path and its place on it."""
        import pandas as pd

        tables = {i: pd.DataFrame(path, columns=list(self.axes)) for i, path in enumerate(self.paths)}
        return pd.concat(tables, names=["path", "point"])

    def __repr__(self) -> str:
        return f"<PhasePortrait of {self.model.name} along {', '.join(self.axes)}>"


def phase(
    model: Model, axes: str | Sequence[str] | None = None, *, starts: int = 8, until: float | None = None
) -> PhasePortrait:
    """Compute a phase portrait: trajectories from many starts, the equilibria and the vector field.

    Parameters
    ----------
    model : Model
        With events, delays, ages, rates that depend on time or over 150 compartments, only its own run is traced.
    axes : str or sequence of str, optional
        Two or three compartments or totals, or one whose equation is closed. By default, the susceptible against the
        infectious, unless those do not form a closed system and the infected alone do.
    starts : int, default 8
        The most trajectories to add to the model's own, up to 200. They keep the model's conserved totals.
    until : float, optional
        The length of each run. By default, long enough to come close to the stable equilibria.

    Returns
    -------
    PhasePortrait

    Raises
    ------
    InputError
        If an axis is unknown, or a single axis does not determine its own rate of change.

    Examples
    --------
    >>> import kermack as km
    >>> portrait = km.phase(km.load("sir-vital"), starts=2)
    >>> portrait.axes, len(portrait.paths)
    (('S', 'I'), 3)
    >>> [(mark.equilibrium.kind, mark.equilibrium.stable) for mark in portrait.marks]
    [('disease-free', False), ('endemic', True)]
    """
    require_model(model, "phase")
    choices = usual_axes(model) if axes is None else [[axes] if isinstance(axes, str) else list(axes)]
    return portrait(model, choices, until, starts)


def usual_axes(model: Model) -> list[list[str]]:
    """The default choices of axes, best first: susceptible against infectious, the two infected, infectious alone."""
    lead, infected = roles.lead(model), roles.infected(model)
    sources = (model.flows[position].source for position in model.counted_infections)
    others = [name for name in (*(roles.whole(model, s) for s in sources if s), *model.overview) if name != lead]
    pairs = [[others[0], lead] if infected else [lead, others[0]]] if others else []
    return [*pairs, *([infected] if len(infected) == 2 else []), [lead]]


def spatial_axes(model: Model) -> list[str]:
    """Three axes: the usual two, with another infected compartment between them where there is one."""
    first, *last = usual_axes(model)[0]
    others = [name for name in (*roles.infected(model), *model.overview) if name not in (first, *last)]
    return [first, *others[:1], *last]


def portrait(
    model: Model,
    choices: Sequence[Sequence[str]],
    until: float | None = None,
    starts: int = 8,
    equilibria: Sequence[Equilibrium] | None = None,
) -> PhasePortrait:
    """The portrait along the first of the `choices` of axes that forms a closed system, or else along the first.

    Pass the `equilibria` if they are already known.
    """
    _check(model, choices, starts)
    end = positive("until", horizon(model, until))
    if why := _why_alone(model):
        axes = tuple(choices[0])
        _require_closed_if_single(axes, False)
        own = _own_path(model, axes, end)
        marks = () if _is_driven(model) else _marks(model, axes, _equilibria(model, equilibria)[0])
        low, high = _window(own, marks)
        return PhasePortrait(model=model, axes=axes, paths=(own,), low=low, high=high, marks=marks, notes=(why,))
    field = VectorField(model)
    projections = [Projection(field, axes) for axes in choices]
    projection = next((projection for projection in projections if projection.is_closed), projections[0])
    _require_closed_if_single(projection.axes, projection.is_closed)
    found, notes = _equilibria(model, equilibria)
    marks = _marks(model, projection.axes, found)
    end = end if until else _time_to_settle(found, end)
    own = _own_path(model, projection.axes, end)
    low, high = _window(own, marks)
    # The whole feasible region is shown, unless the run would be lost in it.
    high = np.where(projection.reach - low < 2.5 * (high - low), projection.reach, high)
    paths = (own, *_other_paths(projection, own, low, high, end, starts))
    if len(paths) > 1:
        needed = np.maximum(high, low + 1.04 * (np.concatenate(paths).max(0) - low))
        high = np.minimum(needed, np.minimum(projection.reach, low + 1.5 * (high - low)))
    grid = rates = None
    if len(projection.axes) < 3 and projection.is_closed:
        sides = [np.linspace(a, b, _GRID**2 // 20 if len(low) == 1 else _GRID) for a, b in zip(low, high, strict=True)]
        grid = np.stack(np.meshgrid(*sides, indexing="ij"), -1)
        rates = projection.rates(grid.reshape(-1, len(low))).reshape(grid.shape)
    return PhasePortrait(
        model=model,
        axes=projection.axes,
        paths=paths,
        low=low,
        high=high,
        marks=tuple(Mark(m.point, m.equilibrium, projection.line_through(m.equilibrium)) for m in marks),
        bounds=projection.bounds,
        grid=grid,
        rates=rates,
        dimension=projection.dimension,
        notes=notes,
    )


def _check(model: Model, choices: Sequence[Sequence[str]], starts: int) -> None:
    known = dict.fromkeys((*model.shown, *model.totals, *model.compartments))
    for axes in choices:
        for name in axes:
            if (name := str(name)) not in known:
                raise InputError(f"`{name[:80]}` is not a compartment of {model.name}", cure=suggest(name, known))
        if not 1 <= len(set(axes)) == len(axes) <= 3:
            named = ", ".join(axes[:8]) or "none"
            raise InputError(f"a portrait takes one, two or three different compartments, not {named}")
    if not isinstance(starts, int | np.integer) or not 0 <= starts <= MOST_STARTS:
        raise InputError(f"a portrait takes from 0 to {MOST_STARTS} further starts, not {starts}")


def _require_closed_if_single(axes: Sequence[str], is_closed: bool) -> None:
    if len(axes) == 1 and not is_closed:
        cure = "A portrait needs a second compartment."
        raise InputError(f"`{axes[0]}` alone does not decide its own change", cure=cure)


def _is_driven(model: Model) -> bool:
    """Whether the model is non-autonomous: it has events, or rates that depend on time."""
    return bool(model.user_events) or VectorField(without_delays(model)).changes_with_time


def _why_alone(model: Model) -> str:
    """Why only the model's own run can be drawn; empty if others can be too."""
    if _is_driven(model):
        return "The rates depend on time or on events, so only the model's own run is drawn, and no equilibrium."
    if model.has_delays:
        return "With a delay, a point does not decide what follows it, so only the model's own run is drawn."
    if model.ages or len(model.compartments) > _MOST_COMPARTMENTS:
        return "These axes leave out too much of the state to choose other starts by, so only the model's own is drawn."
    if any(start_name(name) in expr.names for expr in model.expressions() for name in model.compartments):
        return "The rates name a starting value, so another start would be another model. Only its own run is drawn."
    return ""


def _equilibria(model: Model, given: Sequence[Equilibrium] | None) -> tuple[Sequence[Equilibrium], tuple[str, ...]]:
    """The equilibria, and a note if the search for them failed."""
    try:
        return numeric_equilibria(model) if given is None else given, ()
    except ComputationError as failure:
        return (), (f"No equilibrium is marked, because {failure.cause}.",)


def _marks(model: Model, axes: Sequence[str], found: Sequence[Equilibrium]) -> tuple[Mark, ...]:
    def level(state: Mapping[str, float], name: str) -> float:
        return state[name] if name in state else sum(state.get(part, np.nan) for part in model.parts(name))

    marks = (Mark(np.array([level(one.state, name) for name in axes]), one) for one in found)
    return tuple(mark for mark in marks if np.isfinite(mark.point).all())


def _time_to_settle(found: Sequence[Equilibrium], until: float) -> float:
    """Four times the slowest relaxation time of a stable equilibrium, kept from `until` to ten times that."""
    slowest = [-4 / one.eigenvalues[0].real for one in found if one.stable and len(one.eigenvalues)]
    return float(np.clip(max(slowest, default=2 * until), until, 10 * until))


def _window(own: Floats, marks: Sequence[Mark]) -> tuple[Floats, Floats]:
    """The corners of a box around the model's own run and the equilibria."""
    points = np.vstack([own, *(mark.point for mark in marks)])
    least, most = points.min(0), points.max(0)
    is_far_from_zero = (least > 0.6 * most) & (most - least > 1e-6 * most)  # an axis from 0 would leave it in a corner
    low = np.where(is_far_from_zero, least - 0.3 * (most - least), 1.15 * np.minimum(least, 0))
    high = np.maximum(most, 0) + 0.15 * (np.maximum(most, 0) - low)
    return low, np.where(high > low, high, (high - low).max() or 1.0)


def _own_path(model: Model, axes: Sequence[str], until: float) -> Floats:
    path = simulate(model, until, until / (_ROWS if len(model.compartments) > 20 else 5 * _ROWS))
    return _resampled(np.column_stack([path[name] for name in axes]))


def _resampled(path: Floats) -> Floats:
    """The path resampled evenly by arclength, with more points for a longer one."""
    span = np.ptp(path, axis=0)
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0) / np.where(span, span, 1), axis=1))])
    kept = np.searchsorted(along, np.linspace(0, along[-1], int(np.clip(120 * along[-1], 2, 10 * _POINTS))))
    return path[np.unique([*np.minimum(kept, len(path) - 1), len(path) - 1])]


def _other_paths(
    projection: Projection, own: Floats, low: Floats, high: Floats, until: float, count: int
) -> list[Floats]:
    """Up to `count` trajectories from the rim of the window, picked greedily to lie far from each other."""
    model = projection.field.model
    states = projection.rim(low, high, 2 * count + 12) if count and len(low) > 1 else np.zeros(0)
    names = [start_name(name) for name in model.compartments]
    # A parameter such as `N = S(0) + I(0)` must not follow the new starts.
    held = {name: model.values[name] for name, one in model.parameters.items() if one.value.names.intersection(names)}
    fixed, candidates = transformed(model), []
    for state in states:
        # What goes wrong from a start that the user never chose is not worth telling.
        with suppress(KermackError), warnings.catch_warnings(action="ignore", category=KermackWarning):
            path = simulate(fixed.set(held | dict(zip(names, state, strict=True))), until, until / _ROWS)
            candidates.append(_resampled(np.column_stack([path[name] for name in projection.axes])))
    if not candidates:
        return []

    def scaled(path: Floats) -> Floats:
        return path[np.linspace(0, len(path) - 1, 60).astype(int)] / (high - low)

    seen = np.array([scaled(path) for path in candidates])
    chosen: list[Floats] = []
    gaps, last = np.full(seen.shape[:2], np.inf), own
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.linalg.norm(seen[:, :, None] - scaled(last), axis=-1).min(-1))
        if gaps.max() < 0.02:
            break
        last = candidates[int(gaps.sum(1).argmax())]
        chosen.append(last)
    return chosen
