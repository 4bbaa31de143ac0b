"""The records of a diagram, from its traced curves: branches, special points, thresholds and peaks."""

import math
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from kermack.analysis.bifurcation.special_points import BranchPoint, TracedBranch
from kermack.analysis.continuation.problem import ContinuationSetting
from kermack.analysis.continuation.pseudo_arclength import LENGTH, between
from kermack.analysis.continuation.shooting import Shooting
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.analysis.results.bifurcation import Branch, BranchKind, EndemicPeak, SpecialPoint, Threshold
from kermack.arrays import Floats


def named(setting: ContinuationSetting, states: Floats) -> dict[str, Any]:
    """The states by name, as results list them, but without the sinks."""
    model = setting.ode
    sizes = model.gathered(dict(zip(model.compartments, states.T, strict=True)))
    moving = {name for name, moves in zip(model.compartments, setting.coordinates.moving, strict=True) if moves}
    return {name: size for name, size in sizes.items() if moving.issuperset(model.parts(name))}


def branch_of(branch: TracedBranch) -> Branch:
    """The record of a traced branch, extended to the special points at which it meets others."""
    problem, setting = branch.problem, branch.problem.setting
    owned = branch.extended
    stable = tuple(branch.is_stable(at) if owner is branch else None for owner, at in owned)
    positions = np.array([at.y[-1] for _, at in owned])
    edges = np.where(positions < LENGTH / 2, 0, LENGTH)  # a tail may stop just short of one
    values = setting.axis.value(np.where(abs(positions - edges) < problem.edge_margin, edges, positions))
    states = np.array([owner.problem.state(at.y) for owner, at in owned])
    kind: BranchKind = "endemic" if problem.face.has_infected else "disease-free"
    levels, sizes = states @ setting.observed, named(setting, states)
    record = Branch(kind=kind, values=values, stable=stable, low=levels, high=levels, state=sizes)
    if not isinstance(problem, Shooting):
        return record
    columns = zip(*(_cycle(problem, *pair) for pair in owned), strict=True)
    low, high, period, multiplier, strobed = map(np.array, columns)
    record = replace(record, low=low, high=high, period=period, multiplier=multiplier)
    if not problem.is_forced:
        return replace(record, kind="cycle")
    return replace(record, kind="cycle" if kind == "endemic" else kind, turns=problem.turns, strobed=strobed)


class _CycleSummary(NamedTuple):
    """The range of the observed level on a periodic orbit, and the orbit's period and stability."""

    low: float
    high: float
    period: float
    multiplier: float  # the modulus of the largest Floquet multiplier
    strobed: Floats  # the level at the start of each turn


def _cycle(problem: Shooting, owner: TracedBranch, at: BranchPoint) -> _CycleSummary:
    """The orbit at a point of `problem`'s branch. At an end, `owner` may be the branch that it meets there."""
    own, observed = owner.problem, problem.setting.observed
    if not isinstance(own, Shooting):
        level, period = float(own.state(at.y) @ observed), 2 * math.pi / abs(at.critical.imag)
        return _CycleSummary(level, level, period=period, multiplier=1.0, strobed=np.full(problem.turns, level))
    course, repeats = own.course(at.y), problem.turns // own.turns
    strobed = np.roll(course @ observed, 1)[:: len(course) // own.turns]
    largest = math.exp(repeats * at.exponents[0].real) if len(at.exponents) else math.nan
    period = repeats * float(own.period(at.y))
    return _CycleSummary(*own.extent(course), period=period, multiplier=largest, strobed=np.tile(strobed, repeats))


def points_of(branches: list[TracedBranch]) -> list[SpecialPoint]:
    """The special points of all the branches, by rising value of the parameter."""
    found = []
    for number, branch in enumerate(branches):
        problem, setting = branch.problem, branch.problem.setting
        for i, at in enumerate(branch.points):
            if not at.kind:
                continue
            state, period = problem.state(at.y), 2 * math.pi / abs(at.critical.imag) if at.kind == "hopf" else None
            point = SpecialPoint(
                kind=at.kind,
                value=float(setting.axis.value(at.y[-1])),
                branch=number,
                level=float(state @ setting.observed),
                state={name: float(size) for name, size in named(setting, state).items()},
                direction=_direction(branch, i),
                period=float(problem.period(at.y)) if isinstance(problem, Shooting) else period,
                is_edge_of_stability=branch.is_stable(at) is None,
            )
            found.append(point)
    return sorted(found, key=lambda point: point.value)


def _unstable_side(branch: TracedBranch, i: int) -> float:
    """The sign of the change in the parameter that makes the exponent crossing at point `i` positive."""
    before, after = branch.points[max(i - 1, 0)], branch.points[min(i + 1, len(branch.points) - 1)]
    k = int(abs(branch.points[i].exponents - branch.points[i].critical).argmin())
    return float(np.sign((after.real(k) - before.real(k)) * (after.y[-1] - before.y[-1])))


def _direction(branch: TracedBranch, i: int) -> str | None:
    """The criticality of a bifurcation, by whether the new branch leaves on the side where the old one is unstable."""
    at = branch.points[i]
    if not at.children:
        return None
    child, y = at.children[0]
    if abs(y[-1] - at.y[-1]) < 3 * child.problem.accuracy:
        return None
    is_onward = (y[-1] - at.y[-1]) * _unstable_side(branch, i) > 0
    if at.kind == "transcritical":
        return "forward" if is_onward else "backward"
    return "supercritical" if is_onward else "subcritical"


def thresholds_of(branches: list[TracedBranch]) -> list[Threshold]:
    """The points at which a disease-free branch loses stability to a few cases."""
    endemic = [[float(at.y[-1]) for _, at in each.extended] for each in branches if each.problem.face.has_infected]
    spans = [(min(positions), max(positions)) for positions in endemic]
    found = []
    for branch in (branch for branch in branches if not branch.problem.face.has_infected):
        problem, setting = branch.problem, branch.problem.setting
        for i, at in enumerate(branch.points):
            if at.kind != "transcritical" or branch.is_stable(at) is not None:
                continue
            if not problem.transverse_mode(at.y)[1][setting.coordinates.infected[problem.face.absent]].any():
                continue
            if not _is_where_r0_is_one(branch, at):
                continue
            way, edge = -_unstable_side(branch, i), float(at.y[-1])
            for _ in spans:
                reached = [span[way > 0] for span in spans if span[0] - 1e-6 <= edge <= span[1] + 1e-6]
                edge = way * max(way * position for position in (edge, *reached))
            value, last = (float(setting.axis.value(position)) for position in (at.y[-1], edge))
            r0 = 1.0 if last == value else r0_number(setting.model.set({setting.axis.name: last})).value
            end, r0 = (last, r0) if 1e-7 < edge < LENGTH - 1e-7 else (None, None)
            safe: Literal["below", "above"] = "above" if way > 0 else "below"
            direction: Any = _direction(branch, i)
            found.append(Threshold(value, safe=safe, direction=direction, eradication=end, r0_at_eradication=r0))
    return sorted(found, key=lambda threshold: threshold.value)


def _is_where_r0_is_one(branch: TracedBranch, at: BranchPoint) -> bool:
    """Whether R0 is 1 here. It belongs to one disease-free state, and there may be others, as with nobody alive."""
    setting = branch.problem.setting
    r0 = None if setting.period else r0_number(setting.model.set(setting.axis.varied(at.y[-1]))).value
    return bool(branch.problem.face.size) if r0 is None else abs(r0 - 1) < 1e-3


def peaks_of(branches: list[TracedBranch]) -> list[EndemicPeak]:
    """The local maxima of the level along the endemic branches of equilibria."""
    peaks = []
    for branch in (branch for branch in branches if branch.problem.face.has_infected and not branch.problem.turns):
        ys = np.array([at.y for at in branch.points if not at.kind])
        levels = branch.problem.state(ys) @ branch.problem.setting.observed
        margins = levels[1:-1] - np.array([levels[:-2], levels[2:]])
        for i in np.flatnonzero((margins.min(axis=0) > 0) & (margins.max(axis=0) > 1e-9 * abs(levels[1:-1]))):
            peaks.append(_peak(branch, *ys[i : i + 3]))
    return peaks


def _peak(branch: TracedBranch, before: Floats, near: Floats, after: Floats) -> EndemicPeak:
    problem, setting = branch.problem, branch.problem.setting

    def point(share: float) -> Floats:
        found = between(problem, near, after if share > 0 else before, abs(share))
        return found.y if found else near

    def depth(share: float) -> float:
        return -float(problem.state(point(share)) @ setting.observed)

    best = minimize_scalar(depth, bounds=(-1, 1), options={"xatol": 1e-6})
    return EndemicPeak(float(setting.axis.value(point(best.x)[-1])), float(-best.fun))
