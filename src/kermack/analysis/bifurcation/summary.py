"""From the curves that were followed to what a reader is told: branches, special points, thresholds and peaks."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from kermack.analysis.bifurcation.continuation import LENGTH, between, edge_margin
from kermack.analysis.bifurcation.problem import ContinuationSetting
from kermack.analysis.bifurcation.shooting import Shooting
from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.analysis.results.bifurcation import Branch, BranchKind, EndemicPeak, SpecialPoint, Threshold
from kermack.arrays import Floats


def named(setting: ContinuationSetting, states: Floats) -> dict[str, Any]:
    """As results list them, but without what only accumulates."""
    model = setting.twin
    sizes = model.gathered(dict(zip(model.compartments, states.T, strict=True)))
    moving = {name for name, moves in zip(model.compartments, setting.space.moving, strict=True) if moves}
    return {name: size for name, size in sizes.items() if moving.issuperset(model.parts(name))}


def stability(trail: TracedBranch) -> list[bool | None]:
    """For each station. None at a special point, and where the exponents cannot decide."""

    def judged(at: BranchPoint) -> bool | None:
        if at.kind:
            return False if (at.exponents.real > max(at.noise, 2 * abs(at.critical.real))).any() else None
        if at.unstable:
            return False
        return True if len(at.exponents) and (at.signs < 0).all() and not trail.problem.face.is_neutral else None

    return [judged(at) for at in trail.stations]


def branch_of(trail: TracedBranch) -> Branch:
    problem, setting = trail.problem, trail.problem.setting
    stations, stable = [(trail, at) for at in trail.stations], stability(trail)
    for side, meeting in enumerate(trail.meets):
        if meeting:
            stations.insert(len(stations) * side, meeting)
            stable.insert(len(stable) * side, None)
    positions = np.array([at.y[-1] for _, at in stations])
    edges = np.where(positions < LENGTH / 2, 0, LENGTH)  # a tail may stop just short of one
    values = setting.axis.value(np.where(abs(positions - edges) < edge_margin(problem), edges, positions))
    states = np.array([owner.problem.state(at.y) for owner, at in stations])
    kind: BranchKind = "endemic" if problem.face.has_infected else "disease-free"
    if not isinstance(problem, Shooting):
        levels = states @ setting.watch
        return Branch(kind, values, tuple(stable), levels, levels, named(setting, states))
    low, high, period, multiplier, strobed = (
        np.array(column) for column in zip(*(_cycle(problem, *pair) for pair in stations), strict=True)
    )
    turns, strobes = (problem.turns, strobed) if problem.is_forced else (None, None)
    kind = "cycle" if problem.face.has_infected or not problem.is_forced else kind
    return Branch(kind, values, tuple(stable), low, high, named(setting, states), period, turns, strobes, multiplier)


def _cycle(problem: Shooting, owner: TracedBranch, at: BranchPoint) -> tuple[float, float, float, float, Floats]:
    """The lowest, the highest, the period, the largest multiplier, and the level at each turn."""
    own, watch = owner.problem, problem.setting.watch
    if not isinstance(own, Shooting):
        level = float(own.state(at.y) @ watch)
        return level, level, 2 * math.pi / abs(at.critical.imag), 1.0, np.full(problem.turns, level)
    course, repeats = own.course(at.y), problem.turns // own.turns
    strobed = np.roll(course @ watch, 1)[:: len(course) // own.turns]
    largest = math.exp(repeats * at.exponents[0].real) if len(at.exponents) else math.nan
    return *own.extent(course), repeats * float(own.period(at.y)), largest, np.tile(strobed, repeats)


def points_of(trails: list[TracedBranch]) -> list[SpecialPoint]:
    points = []
    for number, trail in enumerate(trails):
        problem, setting = trail.problem, trail.problem.setting
        for i, at in enumerate(trail.stations):
            if not at.kind:
                continue
            state, period = problem.state(at.y), None
            if isinstance(problem, Shooting):
                period = float(problem.period(at.y))
            elif at.kind == "hopf":
                period = 2 * math.pi / abs(at.critical.imag)
            sizes = {name: float(size) for name, size in named(setting, state).items()}
            is_edge = stability(trail)[i] is None
            value, level = float(setting.axis.value(at.y[-1])), float(state @ setting.watch)
            points.append(SpecialPoint(at.kind, value, number, level, sizes, _direction(trail, i), period, is_edge))
    return sorted(points, key=lambda point: point.value)


def _unstable_side(trail: TracedBranch, i: int) -> float:
    """The sign of the change in the parameter that makes the exponent crossing at station `i` positive."""
    before, after = trail.stations[max(i - 1, 0)], trail.stations[min(i + 1, len(trail.stations) - 1)]
    k = int(abs(trail.stations[i].exponents - trail.stations[i].critical).argmin())
    return float(np.sign((after.real(k) - before.real(k)) * (after.y[-1] - before.y[-1])))


def _direction(trail: TracedBranch, i: int) -> str | None:
    """By the side on which the new branch leaves: that where the old one has lost stability, or the other."""
    at = trail.stations[i]
    if not at.children:
        return None
    child, y = at.children[0]
    if abs(y[-1] - at.y[-1]) < 3 * child.problem.accuracy:
        return None
    is_onward = (y[-1] - at.y[-1]) * _unstable_side(trail, i) > 0
    if at.kind == "transcritical":
        return "forward" if is_onward else "backward"
    return "supercritical" if is_onward else "subcritical"


def thresholds_of(trails: list[TracedBranch]) -> list[Threshold]:
    """Where a disease-free branch begins to let a few cases spread."""
    spans = [_span(trail) for trail in trails if trail.problem.face.has_infected]
    found = []
    for trail in (trail for trail in trails if not trail.problem.face.has_infected):
        problem, setting = trail.problem, trail.problem.setting
        for i, at in enumerate(trail.stations):
            if at.kind != "transcritical" or stability(trail)[i] is not None:
                continue
            if not problem.invader(at.y)[1][setting.space.infected[problem.face.absent]].any():
                continue
            if not _is_where_r0_is_one(trail, at):
                continue
            way, edge = -_unstable_side(trail, i), float(at.y[-1])
            for _ in spans:
                reached = [span[way > 0] for span in spans if span[0] - 1e-6 <= edge <= span[1] + 1e-6]
                edge = way * max(way * position for position in (edge, *reached))
            value, last = (float(setting.axis.value(position)) for position in (at.y[-1], edge))
            is_within = 1e-7 < edge < LENGTH - 1e-7
            r0 = 1.0 if last == value else r0_number(setting.model.set({setting.axis.name: last})).value
            direction: Any = _direction(trail, i)
            ending = (last, r0) if is_within else (None, None)
            found.append(Threshold(value, "above" if way > 0 else "below", direction, *ending))
    return sorted(found, key=lambda threshold: threshold.value)


def _is_where_r0_is_one(trail: TracedBranch, at: BranchPoint) -> bool:
    """R0 belongs to one disease-free state, and a model may have others, such as that with nobody alive."""
    setting = trail.problem.setting
    r0 = None if setting.period else r0_number(setting.model.set(setting.axis.varied(at.y[-1]))).value
    return bool(trail.problem.face.size) if r0 is None else abs(r0 - 1) < 1e-3


def _span(trail: TracedBranch) -> tuple[float, float]:
    positions = [at.y[-1] for at in (*trail.stations, *(meeting[1] for meeting in trail.meets if meeting))]
    return float(min(positions)), float(max(positions))


def peaks_of(trails: list[TracedBranch]) -> list[EndemicPeak]:
    peaks = []
    for trail in (trail for trail in trails if trail.problem.face.has_infected and not trail.problem.turns):
        points = np.array([at.y for at in trail.stations if not at.kind])
        levels = trail.problem.state(points) @ trail.problem.setting.watch
        margins = levels[1:-1] - np.array([levels[:-2], levels[2:]])
        for i in np.flatnonzero((margins.min(axis=0) > 0) & (margins.max(axis=0) > 1e-9 * abs(levels[1:-1]))):
            peaks.append(_peak(trail, points[i], points[i + 1], points[i + 2]))
    return peaks


def _peak(trail: TracedBranch, before: Floats, near: Floats, after: Floats) -> EndemicPeak:
    problem, setting = trail.problem, trail.problem.setting

    def point(share: float) -> Floats:
        found = between(problem, near, after if share > 0 else before, abs(share))
        return found.y if found else near

    best = minimize_scalar(
        lambda share: -problem.state(point(share)) @ setting.watch, bounds=(-1, 1), options={"xatol": 1e-6}
    )
    return EndemicPeak(float(setting.axis.value(point(best.x)[-1])), float(-best.fun))
