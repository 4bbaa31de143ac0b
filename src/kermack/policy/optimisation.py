"""Root finding and constrained optimisation of an outcome over ranges of parameters."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Literal
from warnings import catch_warnings

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.display import Displayed
from kermack.errors import InputError, KermackWarning, argument, warn
from kermack.expressions import ZERO
from kermack.model import Model, require_model
from kermack.policy.assumptions import Assumption, Vary, assumptions, generator, latin_hypercube
from kermack.policy.comparison import RTOL, Comparison, compare, postponement_warnings
from kermack.policy.experiment import Columns, Experiment, Setup, set_up
from kermack.policy.scenarios import Scenario
from kermack.simulation.outcome_runner import Trouble
from kermack.simulation.outcomes import Outcome
from kermack.simulation.sweeps import Execution
from kermack.simulation.vary import range_form

if TYPE_CHECKING:
    import pandas as pd

BREAK_EVEN = "net_benefit() = 0"
MOST_DECIDED = 8
_SCAN, _SAMPLE, _ZOOM, _ROUNDS = 513, 4_096, 17, 10
_MOST_CROSSINGS = 20
_NOISE = 1e-7

Goal = Literal["solve", "maximise", "minimise"]


@dataclass(frozen=True)
class Answer:
    """One root or optimum: the parameters' `values`, and the `outcomes` that they lead to.

    At a root, the equation's left side `rises` through the right, or falls. It `jumps` if it is discontinuous there.
    """

    values: dict[str, float]
    outcomes: dict[str, float]
    rises: bool | None = None
    jumps: bool = False
    edges: tuple[str, ...] = ()  # the parameters that are at an end of a range that could be wider


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Displayed):
    """The parameter values that solve an equation or optimise an outcome. `decide` returns it.

    `decision["doses"]` is a parameter or an outcome in the first answer.

    Attributes
    ----------
    goal : {"solve", "maximise", "minimise"}
        What was asked.
    target : str
        The equation or the outcome.
    sides : tuple of str
        The two sides of the equation, or the outcome alone.
    is_break_even : bool
        Whether the equation sets the net benefit to 0.
    condition : str or None
        The constraint, if there is one.
    answers : tuple of Answer
        Each root from the lowest up, or the one optimum, with its `values` and `outcomes` by name. Empty if nothing in
        the ranges will do.
    comparison : Comparison or None
        The first answer against the base, if there are both.
    scan, scanned : mapping of str to ndarray
        The parameters, and the outcomes, in the sets that were tried first. The target or its two sides come first.
    allowed : ndarray of bool
        Whether each of those sets has a value for the target, and meets the constraint.
    warnings : tuple of str
        Cautions about the result.
    """

    model: Model
    goal: Goal
    sides: tuple[str, ...]
    is_break_even: bool
    condition: str | None
    ranges: tuple[Assumption, ...]
    answers: tuple[Answer, ...]
    comparison: Comparison | None
    scan: Columns
    scanned: dict[str, Floats]
    allowed: Mask
    warnings: tuple[str, ...] = ()

    @property
    def target(self) -> str:
        return " = ".join(self.sides)

    def __getitem__(self, name: str) -> float:
        if not self.answers:
            raise InputError("nothing in the ranges will do, so there is no value to read")
        found = {**self.answers[0].outcomes, **self.answers[0].values}
        if name not in found:
            raise InputError(f"the decision has no `{name}`", cure=f"It has: {', '.join(found)}.")
        return found[name]

    def extents(self) -> dict[str, tuple[float, float]]:
        """The minimum and the maximum over the scan of each outcome that varies in it."""
        known = {name: x[np.isfinite(x)] for name, x in self.scanned.items() if name not in self.scan}
        return {name: (float(x.min()), float(x.max())) for name, x in known.items() if x.size and np.ptp(x)}

    def to_pandas(self) -> "pd.DataFrame":
        """The sets that were scanned, with their outcomes."""
        import pandas as pd

        allowed = {self.condition: self.allowed} if self.condition else {}
        return pd.DataFrame({**self.scan, **self.scanned, **allowed})

    def __setstate__(self, state: dict[str, Any]) -> None:
        if target := state.pop("target", None):  # release 0.1.0 stored only the text
            state |= {"sides": tuple(target.split(" = ")), "is_break_even": target == "net_benefit = 0"}
        self.__dict__.update(state)

    def __repr__(self) -> str:
        found = "; ".join(", ".join(f"{k} = {x:.6g}" for k, x in one.values.items()) for one in self.answers)
        return f"<Decision to {self.goal} {self.target}: {found or 'none'}>"


def decide(
    model: Model,
    vary: Vary,
    *,
    solve: str | None = None,
    maximise: str | None = None,
    minimise: str | None = None,
    where: str | Sequence[str] | None = None,
    base: Scenario | None = None,
    until: float | None = None,
    worth: float = 0.0,
) -> Decision:
    """Find the parameter values that solve an equation, such as the break-even, or that optimise an outcome.

    Give at most one of `solve`, `maximise` and `minimise`. With none, the net benefit against `base` is maximised.
    Outcomes are written as for `sensitivity`.

    One parameter is scanned at 513 values, and each root or the optimum is then refined, so a feature narrower than
    1/512 of the range can be missed. Several parameters are searched by differential evolution, which does not prove
    that nothing is better.

    Parameters
    ----------
    model : Model
        The model.
    vary : mapping, sequence of str or str
        From 1 to 8 parameters, each with a range such as `(0, 30000)` or `"20%"`. A bare name ranges over its bounds.
    solve : str, optional
        An equation to solve for one parameter. `"net_benefit = 0"` gives the break-even.
    maximise : str, optional
        An outcome to maximise.
    minimise : str, optional
        An outcome to minimise.
    where : str or sequence of str, optional
        A constraint such as `"peak(I) < 400"`; or several, which must all hold.
    base : str, mapping or Model, optional
        The scenario that measures such as `averted` are taken against, as for `compare`.
    until : float, optional
        The time horizon. By default the model's own.
    worth : float, default 0
        The willingness to pay for a QALY, or for a case averted if the model counts no QALYs.

    Returns
    -------
    Decision
        The answers, of which there are none if nothing in the ranges will do.

    Examples
    --------
    >>> import kermack as km
    >>> flu = km.load("flu-campaign")
    >>> decision = km.decide(flu, {"doses": (0, 30000)}, minimise="doses", where="peak(I) < 400")
    >>> round(decision["doses"]), round(decision["peak(I)"])
    (7120, 400)
    """
    setup, ranges = set_up(require_model(model, "decide"), base, None, until, worth), _ranges(model, vary)
    goal, targets = _goal(setup, solve, maximise, minimise)
    condition = setup.condition(where) if where else None
    shown = [*targets, *(condition.parts() if condition else ())]
    experiment = Experiment(setup, [*shown, *filter(None, [condition])], [one.name for one in ranges], RTOL)

    def evaluate(columns: Columns) -> Floats:
        """The outcomes, as [outcome, run]."""
        return experiment.run(columns, Execution()).values[0]

    def is_feasible(values: Floats) -> Mask:
        return np.logical_and(np.isfinite(values[: len(targets)]).all(axis=0), values[-1] > 0 if condition else True)

    def loss(values: Floats) -> Floats:
        return np.where(is_feasible(values), values[0] * (-1 if goal == "maximise" else 1), np.inf)

    scan = _scan(ranges)
    results = experiment.run(scan, Execution())
    # Failed runs narrow the scan. Any other trouble matters only if the answer has it.
    warnings = experiment.warnings(replace(results, trouble=results.trouble & int(Trouble.FAILED)))
    values, candidates = results.values[0], []
    if goal == "solve":
        candidates = _roots(ranges, scan, values, evaluate, warnings)
    elif np.isfinite(losses := loss(values)).any():
        best = _minimum(ranges, scan, losses, lambda columns: loss(evaluate(columns)), warnings)
        edges = tuple(one.name for one in ranges if _is_edge(model, one, best[one.name]))
        candidates = [Answer(best, {}, edges=edges)]

    answers = []
    for candidate in candidates:
        # Twice over, so that it runs on the kernel that found it and lies on the same side of a constraint.
        twice = experiment.run({name: np.full(2, value) for name, value in candidate.values.items()}, Execution())
        if is_feasible(twice.values[0])[0]:
            told = twice.trouble[:1] & ~int(Trouble.POSTPONED)  # the comparison below tells of that
            warnings += experiment.warnings(replace(twice, trouble=told))
            outcomes = {
                one.text: float(x) for one, x in zip(shown, twice.values[0, :, 0], strict=False) if one.statistics
            }
            answers.append(replace(candidate, outcomes=outcomes))
    comparison = None
    if answers and base is not None:
        with catch_warnings(action="ignore", category=KermackWarning):
            comparison = compare(model.set(answers[0].values), base, until=setup.until, worth=setup.worth)
        warnings += postponement_warnings(comparison.base, comparison.options[1:], setup.until)
    warn(dict.fromkeys(warnings))
    return Decision(
        model=model,
        goal=goal,
        sides=tuple(outcome.text for outcome in targets),
        is_break_even=_is_break_even(targets),
        condition=condition.text if condition else None,
        ranges=tuple(ranges),
        answers=tuple(answers),
        comparison=comparison,
        scan=scan,
        scanned={outcome.text: column for outcome, column in zip(shown, values, strict=False)},
        allowed=is_feasible(values),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _ranges(model: Model, vary: Vary) -> list[Assumption]:
    """The ranges to search. Unlike elsewhere, a bare name ranges over its bounds."""
    if isinstance(vary, dict) and (bare := [name for name, how in vary.items() if how is None]):
        vary = {**vary, **{name: _bounds(model, name) for name in bare}}
    elif isinstance(vary, str | list | tuple):
        vary = {name: _bounds(model, name) for name in ([vary] if isinstance(vary, str) else vary)}
    ranges = assumptions(model, vary)
    if not 1 <= len(ranges) <= MOST_DECIDED:
        example = argument("`vary={'doses': (0, 30000)}`", "`--vary doses=0:30000`")
        cure = f"Give each with its range, as in {example}."
        raise InputError(f"a decision is about 1 to {MOST_DECIDED} parameters, not {len(ranges)}", cure=cure)
    if drawn := [one for one in ranges if one.distribution is not None]:
        raise InputError(f"a decision needs a range for `{drawn[0].name}`, not a distribution", cure="Write LO:HI.")
    return ranges


def _bounds(model: Model, name: str) -> tuple[float, float]:
    model.require_constant(name)
    if not math.isfinite(model.constants[name].high - model.constants[name].low):
        raise InputError(f"`{name}` needs a range to look in", cure=f"Write {range_form(name)}.")
    return model.constants[name].low, model.constants[name].high


def _is_edge(model: Model, one: Assumption, value: float) -> bool:
    """Whether `value` is at an end of the range that is not one of the parameter's own bounds."""
    constant = model.constants[one.name]
    return value in (one.low, one.high) and value not in (constant.low, constant.high)


def _goal(setup: Setup, solve: str | None, maximise: str | None, minimise: str | None) -> tuple[Goal, list[Outcome]]:
    """The goal, and its outcome or the two sides of its equation."""
    texts: dict[Goal, str | None] = {"solve": solve, "maximise": maximise, "minimise": minimise}
    given = {goal: text for goal, text in texts.items() if text}
    if len(given) > 1:
        raise InputError(f"a decision has one goal, and this has {' and '.join(given)}")
    if not given:
        if not setup.is_priced:
            cure = "Say what to solve, maximise or minimise; or, for the best net benefit, give costs and a base."
            raise InputError("the decision has no goal", cure=cure)
        return "maximise", [setup.built_in("net_benefit")]
    ((goal, text),) = given.items()
    sides = re.split(r"(?<![<>])==?", text) if goal == "solve" and isinstance(text, str) else [text]
    if goal == "solve" and (len(sides) != 2 or sides[0].strip() == sides[1].strip()):
        raise InputError(f"`{text!s:.80}` is not an equation", cure="Write one, such as `return_ratio = 1`.")
    targets = [setup.outcome(side) for side in sides]
    if any(target.is_condition for target in targets):
        raise InputError(f"`{text[:80]}` is a condition, not an amount", cure="Give a condition with `where`.")
    return goal, targets


def _is_break_even(targets: Sequence[Outcome]) -> bool:
    """Whether the two sides of an equation are the built-in net benefit and 0."""
    left = targets[0].statistic
    return bool(left and (left.kind, left.name) == ("measure", "net_benefit")) and targets[-1].expr == ZERO


def _scan(ranges: Sequence[Assumption]) -> dict[str, Floats]:
    """The sets to try first: a grid over one range, or the corners and a Latin hypercube sample of several."""
    if len(ranges) == 1:
        return {ranges[0].name: np.unique(ranges[0].quantile(np.linspace(0, 1, _SCAN)))}
    sample = latin_hypercube(ranges, _SAMPLE, generator(0))
    corners = np.array(list(product(*((one.low, one.high) for one in ranges)))).T
    return {name: np.concatenate([ends, column]) for (name, column), ends in zip(sample.items(), corners, strict=True)}


def _roots(
    ranges: Sequence[Assumption],
    scan: Columns,
    values: Floats,
    evaluate: Callable[[Columns], Floats],
    warnings: list[str],
) -> list[Answer]:
    """Each change of sign in the scan, bracketed by ever finer grids. The answers have no outcomes yet.

    Touching the level without crossing it is no root: no campaign at all has a net benefit of 0, and is no break-even.
    """
    if len(ranges) > 1 or ranges[0].is_whole:
        raise InputError("an equation is solved for one parameter, which is not a whole number", cure="Use `search`.")
    name, residuals = ranges[0].name, values[0] - values[1]
    known = np.flatnonzero(abs(residuals) > _NOISE * abs(values[1]))
    changes = np.flatnonzero(np.diff(np.sign(residuals[known])))
    if len(changes) > _MOST_CROSSINGS:
        warnings.append(f"There are {len(changes)} crossings or more. Only the first {_MOST_CROSSINGS} are given.")
    found = []
    for left, right in zip(known[changes[:_MOST_CROSSINGS]], known[changes[:_MOST_CROSSINGS] + 1], strict=True):
        ends, at_ends = scan[name][[left, right]], residuals[[left, right]]
        for _ in range(_ROUNDS):
            steps = np.linspace(ends[0], ends[1], _ZOOM)
            inner = np.subtract(*evaluate({name: steps})[:2])
            first = max(1, int((np.sign(inner) != np.sign(residuals[left])).argmax()))
            ends, at_ends = steps[first - 1 : first + 1], inner[first - 1 : first + 1]
        jumps = not abs(at_ends).max() < 1e-2 * abs(residuals[[left, right]]).max()
        root = float(ends[0 if np.isnan(at_ends[1]) else 1])
        found.append(Answer({name: root}, {}, rises=bool(residuals[left] < 0), jumps=jumps))
    return found


def _minimum(
    ranges: Sequence[Assumption], scan: Columns, losses: Floats, loss: Callable[[Columns], Floats], warnings: list[str]
) -> dict[str, float]:
    """The point of least `loss`: the scan's best, evolved if it has several axes, and then refined along each."""
    names, points = list(scan), np.column_stack(list(scan.values()))
    known = losses[np.isfinite(losses)]
    ties = losses <= known.min() + _NOISE * max(abs(known.min()), np.ptp(known))
    if len(ranges) == 1 and ties.sum() > 3 and not ranges[0].is_whole:
        low, high = points[ties, 0][[0, -1]]
        warnings.append(f"Other values of `{names[0]}`, between {low:.6g} and {high:.6g}, do as well.")
    elif len(ranges) > 1 and ties.sum() > 2 ** len(ranges):
        warnings.append(f"{ties.sum():,} of the sets scanned do equally well, so this answer is one of many.")
    best, least = points[losses.argmin()], losses.min()
    if len(ranges) > 1:
        best, least = _differential_evolution(ranges, points, losses, loss)
    for i, one in enumerate(ranges):
        step = 0 if one.is_whole else (one.high - one.low) / (_SCAN - 1)
        for _ in range(_ROUNDS if step else 0):
            steps = np.tile(best, (_ZOOM, 1))
            steps[:, i] = np.clip(best[i] + np.linspace(-step, step, _ZOOM), one.low, one.high)
            tried, step = loss(dict(zip(names, steps.T, strict=True))), step / 8
            if tried.min() < least - 1e-11 * abs(least):
                best, least = steps[tried.argmin()], tried.min()
    return dict(zip(names, best.tolist(), strict=True))


def _differential_evolution(
    ranges: Sequence[Assumption], points: Floats, losses: Floats, loss: Callable[[Columns], Floats]
) -> tuple[Floats, float]:
    """The best point and its loss, by differential evolution from the best of the scan.

    Unlike a search along each axis, it can follow a constraint that runs across the axes.
    """
    from scipy.optimize import differential_evolution

    with np.errstate(invalid="ignore"):
        found = differential_evolution(
            lambda x: loss({one.name: column for one, column in zip(ranges, x, strict=True)}),
            [(one.low, one.high) for one in ranges],
            init=points[np.argsort(losses, kind="stable")[: 24 * len(ranges)]],
            integrality=[one.is_whole for one in ranges],
            **{"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-8, "maxiter": 400, "rng": 0},
        )
    return (found.x, found.fun) if found.fun < losses.min() else (points[losses.argmin()], losses.min())
