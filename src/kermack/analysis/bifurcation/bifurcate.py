"""`bifurcate`: the checks of its arguments, and the diagram along one parameter with its notes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kermack.analysis.bifurcation.branch_switching import MOST_BRANCHES, MOST_TURNS, BranchTracker
from kermack.analysis.bifurcation.delayed_cycles import delayed_cycles
from kermack.analysis.bifurcation.orbit_diagram import SEEN, orbit_diagram
from kermack.analysis.bifurcation.regimes import regime_map
from kermack.analysis.bifurcation.settings import setting_for
from kermack.analysis.bifurcation.special_points import TracedBranch
from kermack.analysis.bifurcation.starting_points import seed_autonomous_cycles, seed_forced_cycles, seed_steady_states
from kermack.analysis.bifurcation.summary import branch_of, peaks_of, points_of, thresholds_of
from kermack.analysis.continuation.equilibrium_problem import EquilibriumProblem
from kermack.analysis.continuation.problem import ParameterAxis
from kermack.analysis.continuation.pseudo_arclength import LENGTH, End
from kermack.analysis.continuation.shooting import MOST_COMPARTMENTS, Shooting
from kermack.analysis.r0.disease_free import disease_free
from kermack.analysis.results.bifurcation import ALL_INFECTED, UNKNOWN, BifurcationDiagram, RegimeMap
from kermack.errors import InputError
from kermack.model import Model, require_model, roles
from kermack.simulation.runner import Progress


def bifurcate(
    model: Model,
    vary: Mapping[str, Sequence[float]],
    *,
    show: str | None = None,
    starts: int = 3,
    cycles: int = 500,
    progress: Progress | None = None,
) -> BifurcationDiagram | RegimeMap:
    """Compute a bifurcation diagram along one parameter, or a map of regimes over two.

    Equilibria and cycles are followed by pseudo-arclength continuation, and need no starting guess.

    Parameters
    ----------
    model : Model
        Of up to 1,000 compartments. Cycles are followed in up to 60.
    vary : mapping of str to sequence
        One or two parameters, each with its range `(low, high)` or `(low, high, count)`. `count` is the number of
        values at which a periodic model is run, and for the second parameter the number of rows of the map.
    show : str, optional
        The compartment or total whose levels a diagram gives. By default, all the infected of the first host.
    starts : int, default 3
        The number of starts from which a periodic model is run at each value of a diagram, from 1 to 64.
    cycles : int, default 500
        The length of each of those runs in periods, at least 100.
    progress : callable, optional
        Called with the number of runs or rows that are done, and their total.

    Returns
    -------
    BifurcationDiagram or RegimeMap
        The first for one parameter, the second for two.

    Raises
    ------
    InputError
        If a range is not valid, or the first parameter changes the model's structure.
    ComputationError
        If the conserved totals depend on the parameter.

    Examples
    --------
    >>> import kermack as km
    >>> sis = km.parse("S -> I : beta*S*I\\nI -> S : 0.25*I\\nbeta = 0.5\\nS(0) = 0.99\\nI(0) = 0.01")
    >>> diagram = km.bifurcate(sis, {"beta": (0.1, 1)})
    >>> [(point.kind, round(point.value, 4), point.direction) for point in diagram.points]
    [('transcritical', 0.25, 'forward')]
    """
    require_model(model, "bifurcate")
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError("one or two parameters must be varied, each from one number to another")
    axes, counts = zip(*(_axis(model, name, given) for name, given in vary.items()), strict=True)
    starts, cycles = _whole("starts", starts, 1, 64), _whole("cycles", cycles, SEEN + 4, 100_000)
    with np.errstate(all="ignore"):
        if len(axes) == 1:
            return _diagram(model, axes[0], show, counts[0] or 240, starts, cycles, progress)
        if show is not None:
            raise InputError("a map of regimes draws no compartment, so there is none to show")
        if max(count or 0 for count in counts) > 1000:
            raise InputError("a map can have at most 1,000 values of each parameter")
        return regime_map(model, axes[0], axes[1], (counts[0], counts[1]), cycles, progress)


def _axis(model: Model, name: str, given: Any) -> tuple[ParameterAxis, int | None]:
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) == 3:
        axis = ParameterAxis.of(model, name, given[:2])
        return axis, _whole(f"the number of values of `{name}`", given[2], 2, 100_000)
    return ParameterAxis.of(model, name, given), None


def _whole(what: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, int | float | np.number) or not least <= value <= most or value != int(value):
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r:.40}")
    return int(value)


def _diagram(
    model: Model, axis: ParameterAxis, show: str | None, count: int, starts: int, cycles: int, progress: Progress | None
) -> BifurcationDiagram:
    """The diagram along `axis`. A periodic model also gets an orbit diagram at `count` values."""
    setting, notes = setting_for(model, axis, show)
    tracker, orbits = BranchTracker(setting), None
    if setting.period:
        orbits, strobed = orbit_diagram(setting, axis.value(np.linspace(0, LENGTH, count)), starts, cycles, progress)
        if lost := int((orbits.turns == UNKNOWN).sum()):
            notes.append(f"{lost:,} of {orbits.turns.size:,} runs failed or fell below 1e-290, and are left out.")
        if tracker.cycles:
            seed_forced_cycles(tracker, orbits, strobed)
    else:
        seed_steady_states(tracker)
        seed_autonomous_cycles(tracker)
    branches = tracker.branches
    summaries, special = list(map(branch_of, branches)), points_of(branches)
    if model.has_delays and not setting.period:
        summaries += delayed_cycles(setting, branches, special)
    return BifurcationDiagram(
        model=model,
        parameter=axis.name,
        low=axis.low,
        high=axis.high,
        shown=show or _all_infected(model),
        branches=tuple(summaries),
        points=tuple(special),
        thresholds=tuple(thresholds_of(branches)),
        peaks=tuple(peaks_of(branches)),
        period=None if setting.power else setting.period,
        orbits=orbits,
        notes=tuple(dict.fromkeys([*notes, *_notes(tracker)])),
    )


def _all_infected(model: Model) -> str:
    if len(names := roles.gathered(model, model.first_host.infected)) <= 4:
        return " + ".join(names)
    return ALL_INFECTED if model.first_host.infected == model.infected else f"{names[0]} + ... + {names[-1]}"


def _notes(tracker: BranchTracker) -> Iterator[str]:
    """Sentences on what was not followed, and why."""
    setting, branches = tracker.setting, tracker.branches
    has_hopf = any(at.kind == "hopf" for branch in branches for at in branch.points)
    if setting.model.has_delays and setting.period:
        yield "With both a delay and a period, only runs from the model's own start are made: no point is located."
    elif setting.model.has_delays and has_hopf:
        yield "With a delay, cycles are those that the model's own start leads to; unstable ones are not found."
    elif not tracker.cycles and (has_hopf or setting.period):
        yield f"Cycles are followed in models of up to {MOST_COMPARTMENTS} compartments, so not in this one."
    if not setting.period and not (free := disease_free(setting.field(LENGTH / 2.236), setting.projection)).is_steady:
        yield f"{free.reason or 'Without the disease the population has no steady state'}."
    if any(branch.problem.face.is_neutral for branch in branches):
        yield "What an outbreak takes is not made up, so the disease-free state is one of a line, and at best neutral."
    if tracker.has_lines:
        yield "There are whole lines of endemic states, on which the start decides. They are not followed."
    if tracker.is_cut_short:
        yield f"Only the first {MOST_BRANCHES} branches are followed."
    if any(at.kind == "period-doubling" and 2 * t.problem.turns > MOST_TURNS for t in branches for at in t.points):
        yield f"Cycles of more than {MOST_TURNS} turns are not followed."
    for branch in branches:
        if isinstance(branch.problem, EquilibriumProblem):
            yield from (f"Stability is undetermined in places, because {doubt}." for doubt in branch.problem.doubts)
        for side in (0, 1):
            if branch.ends[side] not in (End.RANGE, End.LOOP) and not branch.meets[side]:
                yield from _loose_end(branch, side)


def _loose_end(branch: TracedBranch, side: int) -> Iterator[str]:
    """A sentence on why a branch ends inside the range."""
    problem, last, axis = branch.problem, branch.points[-side], branch.problem.setting.axis
    if not 1e-4 < last.y[-1] < LENGTH - 1e-4:
        return
    where = f"{axis.name} = {axis.value(last.y[-1]):.5g}"
    if not isinstance(problem, Shooting):
        is_escaping = last.y[: problem.face.size].max(initial=0) > 5
        yield f"A branch {'grows without limit at' if is_escaping else 'could not be followed past'} {where}."
    elif not problem.is_forced and problem.period(last.y) > 1.5 * problem.period(branch.curve).min():
        yield (
            f"Cycles are followed as far as {where}, where their period has grown to {problem.period(last.y):.4g}. "
            "They may end near there by touching a saddle (a homoclinic orbit)."
        )
    elif last.unstable:
        yield "Cycles are not followed where they grow very unstable."
    else:
        yield f"A branch of cycles could not be followed past {where}."
