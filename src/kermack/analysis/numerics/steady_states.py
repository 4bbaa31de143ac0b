"""Steady-state solvers: multi-start Newton's method, and pseudo-transient continuation."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from kermack.analysis.numerics.conservation import Reduced, bordered_solver, is_singular, reduce
from kermack.analysis.numerics.matrices import MOST_DENSE, block, diagonal, entries, finite, is_sparse, times
from kermack.arrays import Floats, Mask
from kermack.errors import ComputationError

_BALANCED = 1e-11  # a rate, against the turnover of its compartment
_NOBODY = 1e-15  # a compartment, against its population
_ESCAPED = 1e13
_MOST_STEPS = 60
_MOST_COVERED = 5  # compartments, among which the scattered starts are dense
_MOST_SETTLING_STEPS = 150


def steady_states(system: Reduced) -> list[Floats]:
    """The feasible steady states, stable or not, by Newton's method from many starts.

    A continuum of them is given by one of its points.
    """
    field, size = system.field, len(system.moving)
    if not len(system.free):
        return [system.base]
    found: list[Floats] = []
    if size <= 120 and not field.is_sparse:
        starts = _random_starts(system, 64 if size <= 12 else 24 if size <= 40 else 6)
        found.extend(newton(system, np.vstack([starts, _on_the_faces(system, starts)])))
        found.extend(newton(system, starts, per_case=True) if len(field.infected) else [])
    found = _without_duplicates(system, found)
    # Following the flow is slow. Where the starts are dense, it is needed only if they led to no stable endemic state.
    if size > _MOST_COVERED or not any(is_stable(system, x) for x in found if x[field.infected].any()):
        settled = pseudo_transient(system, _interior_start(system))
        found = found if settled is None else [settled, *found]
    found += _without_the_absent(system)
    points: list[Floats] = []
    lines: list[Floats] = []
    for x in found:
        if not any(coincide(system, x, y) for y in points) and not any(on_line(system, x, y) for y in lines):
            points.append(x)
            lines += [x] if null_directions(system, x).shape[1] else []
    return sorted(points, key=lambda x: (x[field.infected].sum(), -x[system.moving].sum()))


def _without_the_absent(system: Reduced) -> list[Floats]:
    """The steady state that the base leads to, if a strain or a predator is absent from it and cases are not."""
    field, x = system.field.sparse_if_large(), system.base
    with np.errstate(invalid="ignore"):
        is_absent = stays_empty(x, field.rates(x), field.jacobian(x))[system.moving]
    if not is_absent.any() or not x[field.infected].any():
        return []
    settled = pseudo_transient(reduce(field, x, system.moving[~is_absent]), x)
    return [settled] if settled is not None and is_steady(system, settled) else []


def _without_duplicates(system: Reduced, states: list[Floats]) -> list[Floats]:
    left, kept = np.array(states), []
    while len(left):
        kept.append(left[0])
        left = left[~coincide(system, left[0], left)]
    return kept


def is_stable(system: Reduced, x: Floats) -> Mask:
    """Whether every eigenvalue has a negative real part that is more than rounding, in a state or each of a stack."""
    with np.errstate(invalid="ignore"):
        jacobian = system.restrict(system.field.jacobian(x))
    rightmost = np.linalg.eigvals(np.where(np.isfinite(jacobian), jacobian, 0.0)).real.max(-1)
    return rightmost < -1e-9 * abs(jacobian).max((-2, -1))


def on_line(system: Reduced, x: Floats, through: Floats) -> bool:
    """Whether the steady state `x` belongs to the line or surface of them that passes `through` another."""
    is_alike = ((x > 0) == (through > 0))[system.moving].all()
    between = 0.6 * x + 0.4 * through
    return bool(is_alike or is_steady(replace(system, base=between), between))


def coincide(system: Reduced, x: Floats, y: Floats) -> Mask | np.bool_:
    """Whether states are the same, within the square root of rounding by which a double root moves."""
    is_close = abs(x - y) <= 1e-6 * np.maximum(abs(x), abs(y)) + 1e-10 * system.field.scale
    return is_close[..., system.moving].all(-1)


def is_steady(system: Reduced, x: Floats, jacobian: Any = None) -> Mask:
    """Whether each rate is negligible beside the terms that make it up, and the conserved totals are right."""
    field, moving = system.field, system.moving
    slopes = abs(finite(field.jacobian(x) if jacobian is None else jacobian))
    reach = abs(finite(x)) + field.tolerances.state_error / _BALANCED * field.scale
    sizes = (field.turnover(x) + times(slopes, reach))[..., moving]
    balanced = abs(field.rates(x)[..., moving]) <= _BALANCED * sizes
    level = abs((x - system.base) @ system.totals.T) <= 1e-9 * (abs(x) + abs(system.base)) @ abs(system.totals.T)
    return balanced.all(-1) & level.all(-1)


def newton(system: Reduced, starts: Floats, per_case: bool = False) -> Floats:
    """The steady states that Newton's method reaches from a stack of starts, without leaving the feasible region.

    `per_case` divides the rates of the infected by their number, which deflates the disease-free root.
    """
    field, x, active = system.field, np.array(starts, float), np.arange(len(starts))
    infected = field.infected
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            now = x[active]
            rates, jacobian = field.rates(now), field.jacobian(now)
            if per_case:
                growth = rates[:, infected] / now[:, infected].sum(1, keepdims=True)
                jacobian[:, infected[:, None], infected] -= growth[..., None]
            step = _step(system, now, rates, jacobian)
            is_sound = np.isfinite(step).all(1) & (abs(now) < _ESCAPED * field.scale).all(1)
            x[active[is_sound]] = _feasible_move(system, now[is_sound], step[is_sound])
            active = active[is_sound & (abs(x[active] - now) > 1e-12 * abs(now)).any(1)]
            if not len(active):
                break
        return x[is_steady(system, x)]


def pseudo_transient(system: Reduced, x: Floats) -> Floats | None:
    """The steady state that implicit Euler steps of growing length lead to (Kelley and Keyes 1998), if any."""
    field, inverse_step = system.field.sparse_if_large(), None
    system = replace(system, field=field)
    identity = sparse.eye_array(len(x)) if field.is_sparse else np.eye(len(x))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SETTLING_STEPS):
            rates, jacobian = field.rates(x), field.jacobian(x)
            if is_steady(system, x, jacobian):
                polished = newton_step(system, x, jacobian)
                return polished if coincide(system, x, polished) and is_steady(system, polished) else x
            if not np.isfinite(entries(block(jacobian, system.moving, system.moving))).all():
                return None
            inverse_step = inverse_step or 2.3 * abs(diagonal(jacobian)[..., system.moving]).max() or 1.0
            while True:
                step = _step(system, x, rates, jacobian - inverse_step * identity)
                # A step longer than the time scale of growth sends what should grow below zero.
                is_damped = (rates * x > 1e-3 * abs(x) * field.turnover(x)) & (x + step < 0) & (x > 0)
                # What is cut off at zero goes missing from the totals, and one dependent compartment must make it up.
                cut = np.where(field.is_count, np.minimum(x + step, 0), 0.0)
                cut[system.dependent] = 0
                if not (is_damped.any() or (abs(system.totals @ cut) > 1e-6 * (abs(system.totals) @ abs(x))).any()):
                    break
                inverse_step *= 2
            x, inverse_step = _feasible_move(system, x, step), inverse_step / 3
            if not (abs(x) < _ESCAPED * field.scale).all():
                return None
    return None


def newton_step(system: Reduced, x: Floats, jacobian: Any, keep: float = 0.05) -> Floats:
    """A state, or each of a stack, after one step of Newton's method. `keep` is as in `_feasible_move`."""
    return _feasible_move(system, x, _step(system, x, system.field.rates(x), jacobian), keep)


def stays_empty(x: Floats, rates: Floats, jacobian: Any) -> Mask:
    """The empty compartments that nothing fills. Rounding must not seed them, for an absent predator would invade."""
    is_empty = (x == 0) & (rates == 0)
    is_read = jacobian != 0
    while (is_filled := is_empty & times(is_read, ~is_empty)).any():
        is_empty &= ~is_filled
    return is_empty


def null_directions(system: Reduced, x: Floats) -> Floats:
    """The tangents, as columns, of the continuum of steady states through `x`; none if it is isolated.

    In a sparse field, a continuum raises `ComputationError`.
    """
    field, free = system.field, system.free
    scale, none = np.maximum(field.scale, abs(x))[free], np.zeros((len(free), 0))

    if (large := field.sparse_if_large()).is_sparse and not is_singular(replace(system, field=large), x[None])[0]:
        return none
    if field.is_sparse:
        cause = f"they seem to form a continuum, which is worked out for at most {MOST_DENSE:,} compartments"
        raise ComputationError(cause)

    def scaled_jacobian(y: Floats) -> tuple[Floats, Floats]:
        jacobian = system.jacobian(y) * scale
        sizes = abs(jacobian).max(1, initial=0)
        return jacobian, np.where(sizes > 1e-14 * fastest_rate(system, x) * scale, sizes, np.inf)

    with np.errstate(all="ignore"):
        jacobian, sizes = scaled_jacobian(x[free])
        if not len(free) or not np.isfinite(jacobian).all():
            return none
        directions = linalg.null_space(jacobian / sizes[:, None], rcond=1e-11)
        if not directions.shape[1]:
            return none
        # A zero eigenvalue is no proof: at R0 = 1 a step along it is drawn back to where it began.
        aside = directions @ np.random.default_rng(0).uniform(0.5, 1, directions.shape[1])
        for sign in (1e-3, -1e-3):
            y = x[free] + sign * aside / abs(aside).max() * scale
            for _ in range(10):
                jacobian, sizes = scaled_jacobian(y)
                if not np.isfinite(jacobian).all() or abs((y - x[free]) / scale).max() < 2e-4:
                    break
                if (abs(system.rates(y)) <= 1e-13 * sizes).all():
                    return directions * scale[:, None]
                y = y - scale * np.linalg.lstsq(jacobian / sizes[:, None], system.rates(y) / sizes, 1e-11)[0]
    return none


def fastest_rate(system: Reduced, x: Floats) -> float:
    """The fastest rate per head before anything cancels: the scale against which an eigenvalue is small."""
    field = system.field
    diagonals = [diagonal(field.jacobian(x, mixing)) for mixing in (field.stoichiometry, abs(field.stoichiometry))]
    return float(np.nan_to_num(np.abs(diagonals)[..., system.moving], posinf=0).max(initial=0))


def _step(system: Reduced, x: Floats, rates: Floats, jacobian: Any) -> Floats:
    """Newton's step for a state or a stack, with the conserved totals in place of the dependent equations."""
    if is_sparse(jacobian):
        right = -rates
        right[..., system.dependent] = (system.base - x) @ system.totals.T
        return bordered_solver(system, x, jacobian)(right)
    if x.ndim == 1:
        return _step(system, x[None], rates[None], jacobian[None])[0]
    moving, free = system.moving, system.free
    totals = np.broadcast_to(system.totals[:, moving], (len(x), len(system.totals), len(moving)))
    scale = abs(x[:, moving]) + 1e-6 * system.field.scale[moving]
    matrix = np.concatenate([jacobian[:, free[:, None], moving], totals], 1) * scale[:, None, :]
    wanted = np.concatenate([-rates[:, free], (system.base - x) @ system.totals.T], 1)
    sizes = abs(matrix).max(2, initial=1e-300)
    is_sound = np.isfinite(sizes).all(1) & np.isfinite(wanted / sizes).all(1)
    matrix, wanted = (matrix / sizes[..., None])[is_sound], (wanted / sizes)[is_sound, :, None]
    try:
        solved = np.linalg.solve(matrix, wanted)
    except np.linalg.LinAlgError:  # as on a line of steady states
        solved = np.linalg.pinv(matrix, 1e-12) @ wanted
    step = np.zeros_like(x)
    step[np.ix_(is_sound, moving)] = solved[..., 0] * scale[is_sound]
    step[~is_sound] = np.nan
    return step


def _feasible_move(system: Reduced, x: Floats, step: Floats, keep: float = 0.05) -> Floats:
    """`x + step`, but a count that would go negative keeps the share `keep`, and a negligible one becomes 0."""
    field, moved = system.field, x + step
    lands_on_zero = abs(moved) <= 1e-13 * abs(x)
    moved = np.where((moved < 0) & field.is_count, keep * x, moved)
    return np.where(lands_on_zero | (abs(moved) < _NOBODY * field.scale), 0.0, moved)


def random_shares(random: np.random.Generator, count: int, size: int) -> Floats:
    """`count` rows of weights for the starts of a search: even in some rows, over five powers of ten in others."""
    return 10 ** (-random.uniform(0, 5, (count, 1)) * random.uniform(0, 1, (count, size)))


def _random_starts(system: Reduced, count: int) -> Floats:
    """Starts in which each population is shared out at random. Every fourth has another size too."""
    field, moving, random = system.field, system.moving, np.random.default_rng(1)
    shares = random_shares(random, count, len(moving))
    together = field.populations[moving][:, None] == field.populations[moving]
    starts = np.tile(system.base, (count, 1))
    starts[:, moving] = shares / (shares @ together) * field.scale[moving]
    starts[3::4, moving] *= 10 ** random.uniform(-2, 3, (len(starts[3::4]), 1))
    return starts


def _on_the_faces(system: Reduced, starts: Floats) -> Floats:
    """Some of the starts with compartments emptied, as where one strain or one host is absent."""
    faces = starts[: len(starts) // 2].copy()
    faces[:, system.moving] *= np.random.default_rng(2).uniform(size=(len(faces), len(system.moving))) > 0.4
    return faces


def _interior_start(system: Reduced) -> Floats:
    """The base state mixed with some of every compartment, so that every strain is present."""
    field, x = system.field, system.base.copy()
    even = field.scale / np.bincount(field.populations)[field.populations]
    x[system.moving] = 0.9 * x[system.moving] + 0.1 * even[system.moving]
    return x
