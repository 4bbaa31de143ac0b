"""A phase portrait: runs from many starts, seen along one, two or three compartments."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kermack.analysis.epidemic.projection import Plane
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.equilibria import Equilibrium
from kermack.arrays import Floats
from kermack.errors import ComputationError, InputError, KermackError, KermackWarning, suggest
from kermack.model import Model, start_name, transformed
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation import simulate
from kermack.simulation.settings import horizon, positive

MOST_STARTS = 200
_MOST_COMPARTMENTS = 150  # beyond these, only the model's own run is drawn
_ROWS, _POINTS, _GRID = 3000, 400, 90


@dataclass(frozen=True, eq=False)
class Mark:
    """An equilibrium as it is seen. One of a line of them has the line's `ends`, where those could be found."""

    point: Floats
    equilibrium: Equilibrium
    ends: Floats | None = None


@dataclass(frozen=True, eq=False)
class PhasePortrait:
    """Points are rows with a column for each of `axes`. The first of `paths` is the model's own.

    Where the axes decide their own change, `rates` holds it at each of the `grid`'s points, and NaN where no state can
    be. Otherwise the portrait is a projection, whose paths may cross. Each row of `bounds` is weights and then the
    most that the weighted sum can be.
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
    dimension: int | None = None  # of the dynamics, without conserved totals and sinks
    notes: tuple[str, ...] = ()


def portrait(
    model: Model,
    choices: Sequence[Sequence[str]],
    until: float | None = None,
    starts: int = 8,
    equilibria: Sequence[Equilibrium] | None = None,
) -> PhasePortrait:
    """Along the first of the `choices` of axes that decides its own change, or else the first. `starts` are added."""
    _check(model, choices, starts)
    end = positive("until", horizon(model, until))
    if why := _why_alone(model):
        _require_line(choices[0], False)
        own = _own_path(model, choices[0], end)
        marks = () if _is_driven(model) else _marks(model, choices[0], _found(model, equilibria)[0])
        return PhasePortrait(model, tuple(choices[0]), (own,), *_window(own, marks), marks, notes=(why,))
    field = VectorField(model)
    planes = [Plane(field, axes) for axes in choices]
    plane = next((plane for plane in planes if plane.is_closed), planes[0])
    _require_line(plane.axes, plane.is_closed)
    found, notes = _found(model, equilibria)
    marks = _marks(model, plane.axes, found)
    end = end if until else _time_to_settle(found, end)
    own = _own_path(model, plane.axes, end)
    low, high = _window(own, marks)
    high = np.where(
        plane.reach - low < 2.5 * (high - low), plane.reach, high
    )  # all of the region, unless that hides the run
    paths = (own, *_other_paths(plane, own, low, high, end, starts))
    if len(paths) > 1:
        high = np.minimum(
            np.maximum(high, low + 1.04 * (np.concatenate(paths).max(0) - low)),
            np.minimum(plane.reach, low + 1.5 * (high - low)),
        )
    grid = rates = None
    if len(plane.axes) < 3 and plane.is_closed:
        sides = [np.linspace(a, b, _GRID**2 // 20 if len(low) == 1 else _GRID) for a, b in zip(low, high, strict=True)]
        grid = np.stack(np.meshgrid(*sides, indexing="ij"), -1)
        rates = plane.rates(grid.reshape(-1, len(low))).reshape(grid.shape)
    marks = tuple(Mark(m.point, m.equilibrium, plane.line_through(m.equilibrium)) for m in marks)
    return PhasePortrait(model, plane.axes, paths, low, high, marks, plane.bounds, grid, rates, plane.dimension, notes)


def _check(model: Model, choices: Sequence[Sequence[str]], starts: int) -> None:
    known = dict.fromkeys((*model.shown, *model.totals, *model.compartments))
    for axes in choices:
        for name in axes:
            if name not in known:
                raise InputError(f"`{name[:80]}` is not a compartment of {model.name}", cure=suggest(name, known))
        if not 1 <= len(set(axes)) == len(axes) <= 3:
            named = ", ".join(axes[:8]) or "none"
            raise InputError(f"a portrait takes one, two or three different compartments, not {named}")
    if not 0 <= starts <= MOST_STARTS:
        raise InputError(f"a portrait takes from 0 to {MOST_STARTS} further starts, not {starts}")


def _require_line(axes: Sequence[str], is_closed: bool) -> None:
    if len(axes) == 1 and not is_closed:
        raise InputError(
            f"`{axes[0]}` alone does not decide its own change", cure="A portrait needs a second compartment."
        )


def _is_driven(model: Model) -> bool:
    if any(not event.ends_stay for event in model.events):
        return True
    return VectorField(without_delays(model)).changes_with_time


def _why_alone(model: Model) -> str:
    """Why no other run can share a portrait with the model's own."""
    if _is_driven(model):
        return "The rates depend on time or on events, so only the model's own run is drawn, and no equilibrium."
    if model.has_delays:
        return "With a delay, a point does not decide what follows it, so only the model's own run is drawn."
    if model.ages or len(model.compartments) > _MOST_COMPARTMENTS:
        return "These axes leave out too much of the state to choose other starts by, so only the model's own is drawn."
    if any(start_name(name) in expr.names for expr in model.expressions() for name in model.compartments):
        return "The rates name a starting value, so another start would be another model. Only its own run is drawn."
    return ""


def _found(model: Model, given: Sequence[Equilibrium] | None) -> tuple[Sequence[Equilibrium], tuple[str, ...]]:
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
    """Long enough to come close to the stable equilibria, within reason."""
    slowest = [-4 / one.eigenvalues[0].real for one in found if one.stable and len(one.eigenvalues)]
    return float(np.clip(max(slowest, default=2 * until), until, 10 * until))


def _window(own: Floats, marks: Sequence[Mark]) -> tuple[Floats, Floats]:
    points = np.vstack([own, *(mark.point for mark in marks)])
    least, most = points.min(0), points.max(0)
    is_aloof = (least > 0.6 * most) & (most - least > 1e-6 * most)  # an axis from zero would leave it in a corner
    low = np.where(is_aloof, least - 0.3 * (most - least), 1.15 * np.minimum(least, 0))
    high = np.maximum(most, 0) + 0.15 * (np.maximum(most, 0) - low)
    return low, np.where(high > low, high, (high - low).max() or 1.0)


def _own_path(model: Model, axes: Sequence[str], until: float) -> Floats:
    path = simulate(model, until, until / (_ROWS if len(model.compartments) > 20 else 5 * _ROWS))
    return _thinned(np.column_stack([path[name] for name in axes]))


def _thinned(path: Floats) -> Floats:
    """Points evenly spread along its length, and more of them for a path that winds."""
    span = np.ptp(path, axis=0)
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0) / np.where(span, span, 1), axis=1))])
    kept = np.searchsorted(along, np.linspace(0, along[-1], int(np.clip(120 * along[-1], 2, 10 * _POINTS))))
    return path[np.unique([*np.minimum(kept, len(path) - 1), len(path) - 1])]


def _other_paths(plane: Plane, own: Floats, low: Floats, high: Floats, until: float, count: int) -> list[Floats]:
    """Of many runs from the rim of what is seen, those that keep farthest from each other."""
    model = plane.field.model
    states = plane.rim(low, high, 2 * count + 12) if count and len(low) > 1 else np.zeros(0)
    names = [start_name(name) for name in model.compartments]
    # A parameter such as `N = S(0) + I(0)` must not follow the new starts.
    held = {name: model.values[name] for name, one in model.parameters.items() if one.value.names.intersection(names)}
    fixed, candidates = transformed(model), []
    for state in states:
        # What goes wrong from a start that the user never chose is not worth telling.
        with warnings.catch_warnings(action="ignore", category=KermackWarning), suppress(KermackError):
            path = simulate(fixed.set(held | dict(zip(names, state, strict=True))), until, until / _ROWS)
            candidates.append(_thinned(np.column_stack([path[name] for name in plane.axes])))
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
