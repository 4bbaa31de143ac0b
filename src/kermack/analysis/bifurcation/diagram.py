"""A bifurcation diagram along one parameter."""

from collections.abc import Iterator

import numpy as np

from kermack.analysis.attractors.classification import UNKNOWN
from kermack.analysis.bifurcation.axis import ParameterAxis
from kermack.analysis.bifurcation.branch_switching import MOST_TRAILS, MOST_TURNS, BranchTracker
from kermack.analysis.bifurcation.continuation import LENGTH, End
from kermack.analysis.bifurcation.delayed_cycles import delayed_cycles
from kermack.analysis.bifurcation.equilibrium_problem import EquilibriumProblem
from kermack.analysis.bifurcation.orbit_diagram import survey
from kermack.analysis.bifurcation.settings import setting_for
from kermack.analysis.bifurcation.shooting import MOST_COMPARTMENTS, Shooting
from kermack.analysis.bifurcation.special_points import TracedBranch
from kermack.analysis.bifurcation.starting_points import seed_forced_cycles, seed_free_cycles, seed_steady_states
from kermack.analysis.bifurcation.summary import branch_of, peaks_of, points_of, thresholds_of
from kermack.analysis.r0.disease_free import disease_free
from kermack.analysis.results.bifurcation import BifurcationDiagram
from kermack.model import Model
from kermack.simulation.runner import Progress


def diagram(
    model: Model,
    axis: ParameterAxis,
    show: str | None,
    values: int,
    starts: int,
    cycles: int,
    progress: Progress | None,
) -> BifurcationDiagram:
    setting, notes = setting_for(model, axis, show)
    explorer, orbits = BranchTracker(setting), None
    if setting.period:
        grid = axis.value(np.linspace(0, LENGTH, values))
        runs = survey(setting, {axis.name: grid}, setting.period_at(grid), starts, cycles, progress)
        orbits = runs.orbits(setting.watch)
        if lost := int((runs.turns == UNKNOWN).sum()):
            notes.append(f"{lost:,} of {runs.turns.size:,} runs failed or fell below 1e-290, and are left out.")
        if explorer.cycles:
            seed_forced_cycles(explorer, runs)
    else:
        seed_steady_states(explorer)
        seed_free_cycles(explorer)
    trails = explorer.trails
    branches, points = list(map(branch_of, trails)), points_of(trails)
    if model.has_delays and not setting.period:
        branches += delayed_cycles(setting, trails, points)
    return BifurcationDiagram(
        model,
        axis.name,
        axis.low,
        axis.high,
        show or _all_infected(model),
        tuple(branches),
        tuple(points),
        tuple(thresholds_of(trails)),
        tuple(peaks_of(trails)),
        None if setting.power else setting.period,
        orbits,
        tuple(dict.fromkeys([*notes, *_notes(explorer)])),
    )


def _all_infected(model: Model) -> str:
    names = [name for name in model.overview if not set(model.infected).isdisjoint(model.parts(name))]
    is_whole = sum(len(model.parts(name)) for name in names) == len(model.infected)
    return " + ".join(names) if is_whole and len(names) <= 4 else "all the infected"


def _notes(explorer: BranchTracker) -> Iterator[str]:
    setting, trails = explorer.setting, explorer.trails
    has_hopf = any(at.kind == "hopf" for trail in trails for at in trail.stations)
    if setting.model.has_delays and setting.period:
        yield "With both a delay and a period, only runs from the model's own start are made: no point is located."
    elif setting.model.has_delays and has_hopf:
        yield "With a delay, cycles are those that the model's own start leads to; unstable ones are not found."
    elif not explorer.cycles and (has_hopf or setting.period):
        yield f"Cycles are followed in models of up to {MOST_COMPARTMENTS} compartments, so not in this one."
    if not setting.period and not (free := disease_free(setting.field(LENGTH / 2.236), setting.emptying)).is_steady:
        yield f"{free.reason or 'Without the disease the population has no steady state'}."
    if any(trail.problem.face.is_neutral for trail in trails):
        yield "What an outbreak takes is not made up, so the disease-free state is one of a line, and at best neutral."
    if explorer.has_lines:
        yield "There are whole lines of endemic states, on which the start decides. They are not followed."
    if explorer.is_cut_short:
        yield f"Only the first {MOST_TRAILS} branches are followed."
    if any(at.kind == "period-doubling" and 2 * t.problem.turns > MOST_TURNS for t in trails for at in t.stations):
        yield f"Cycles of more than {MOST_TURNS} turns are not followed."
    for trail in trails:
        if isinstance(trail.problem, EquilibriumProblem):
            yield from (f"Stability is undetermined in places, because {doubt}." for doubt in trail.problem.doubts)
        for side in (0, 1):
            if trail.ends[side] not in (End.RANGE, End.LOOP) and not trail.meets[side]:
                yield from _loose_end(trail, side)


def _loose_end(trail: TracedBranch, side: int) -> Iterator[str]:
    problem, last, axis = trail.problem, trail.stations[-side], trail.problem.setting.axis
    if not 1e-4 < last.y[-1] < LENGTH - 1e-4:
        return
    where = f"{axis.name} = {axis.value(last.y[-1]):.5g}"
    if not isinstance(problem, Shooting):
        is_escaping = last.y[: problem.face.size].max(initial=0) > 5
        yield f"A branch {'grows without limit at' if is_escaping else 'could not be followed past'} {where}."
    elif not problem.is_forced and problem.period(last.y) > 1.5 * problem.period(trail.points).min():
        yield (
            f"Cycles are followed as far as {where}, where their period has grown to {problem.period(last.y):.4g}. "
            "They may end near there by touching a saddle (a homoclinic orbit)."
        )
    elif last.unstable:
        yield "Cycles are not followed where they grow very unstable."
    else:
        yield f"A branch of cycles could not be followed past {where}."
