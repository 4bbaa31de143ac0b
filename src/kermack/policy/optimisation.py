"""Solving for a decision: where an outcome crosses a level, or where it is best under conditions."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import InputError, KermackWarning, warn
from kermack.model import Model
from kermack.policy.assumptions import Assumption, Vary, assumptions, generator, latin_hypercube
from kermack.policy.comparison import RTOL, Comparison, compare
from kermack.policy.experiment import Columns, Execution, Experiment, Setup, set_up
from kermack.policy.outcomes import Outcome, read_condition
from kermack.policy.scenarios import Scenario
from kermack.policy.search import all_of

if TYPE_CHECKING:
    import pandas as pd

BREAK_EVEN = "net_benefit() = 0"
MOST_DECIDED = 8
_SCAN, _CLOUD, _ZOOM, _ROUNDS = 513, 4_096, 17, 10
_MOST_CROSSINGS = 20
_NOISE = 1e-7

Evaluate = Callable[[Columns], Floats]
"""Gives [outcome, run]."""


@dataclass(frozen=True)
class Answer:
    """`values` are the parameters', and `outcomes` what they lead to. At a crossing, the left side `rises` through
    the right, or falls; it `jumps` where it passes the level without taking it."""

    values: dict[str, float]
    outcomes: dict[str, float]
    rises: bool | None = None
    jumps: bool = False
    edges: tuple[str, ...] = ()  # the parameters that are at an end of a range that could be wider


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Displayed):
    """`goal` is `solve`, `maximise` or `minimise`. `decision["doses"]` is a value in the first answer.

    `answers` is empty if nothing in the ranges will do. `scan` and `scanned` hold the sets that were tried first.
    """

    model: Model
    goal: str
    target: str
    condition: str | None
    ranges: tuple[Assumption, ...]
    answers: tuple[Answer, ...]
    comparison: Comparison | None  # of the first answer with the base
    scan: Columns = field(repr=False)
    scanned: dict[str, Floats] = field(repr=False)  # the target, or its two sides, come first
    allowed: Any = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> float:
        if not self.answers:
            raise InputError("nothing in the ranges will do, so there is no value to read")
        found = {**self.answers[0].outcomes, **self.answers[0].values}
        if name not in found:
            raise InputError(f"the decision has no `{name}`", cure=f"It has: {', '.join(found)}.")
        return found[name]

    def extents(self) -> dict[str, tuple[float, float]]:
        """The least and the most that each outcome was in the scan."""
        known = {name: x[np.isfinite(x)] for name, x in self.scanned.items() if name not in self.scan}
        return {name: (float(x.min()), float(x.max())) for name, x in known.items() if x.size and np.ptp(x)}

    def to_pandas(self) -> "pd.DataFrame":
        """The sets that were scanned, with their outcomes."""
        import pandas as pd

        allowed = {self.condition: self.allowed} if self.condition else {}
        return pd.DataFrame({**self.scan, **self.scanned, **allowed})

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
    """Find the values, within the ranges in `vary`, that `solve` an equation or `maximise` or `minimise` an outcome.

    `solve="net_benefit = 0"` is the break-even. Only sets `where` a condition holds are allowed. With no goal given,
    the net benefit is maximised.
    """
    setup, ranges = set_up(model, base, None, until, worth), _ranges(model, vary)
    goal, targets = _goal(setup, solve, maximise, minimise)
    condition = read_condition(all_of(where), model, setup.base.model if setup.base else None) if where else None
    shown = [*targets, *(condition.parts() if condition else ())]
    study = Experiment(setup, [*shown, *filter(None, [condition])], [one.name for one in ranges], RTOL)

    def evaluated(columns: Columns) -> Floats:
        return study.run(columns, Execution()).values[0]

    def allows(values: Floats) -> Any:
        return np.isfinite(values[: len(targets)]).all(axis=0) & (values[-1] > 0 if condition else True)

    def loss(values: Floats) -> Floats:
        return np.where(allows(values), values[0] * (-1 if goal == "maximise" else 1), np.inf)

    scan = _scan(ranges)
    results = study.run(scan, Execution())
    told, values = [text for text in study.cautions(results) if not text.startswith("In ")], results.values[0]
    found: list[tuple[dict[str, float], dict[str, Any]]] = []
    if goal == "solve":
        found = _crossings(ranges, scan, values, evaluated, told)
    elif np.isfinite(losses := loss(values)).any():
        best = _least(ranges, scan, losses, lambda columns: loss(evaluated(columns)), told)
        found = [(best, {"edges": tuple(one.name for one in ranges if _is_edge(model, one, best[one.name]))})]

    answers = []
    for point, notes in found:
        # Twice over, so that it runs on the kernel that found it and lies on the same side of a limit.
        there = study.run({name: np.full(2, value) for name, value in point.items()}, Execution())
        if allows(there.values[0])[0]:
            told += [re.sub("^In 2 of 2 runs", "At the answer,", text) for text in study.cautions(there)]
            outcomes = {
                one.text: float(x) for one, x in zip(shown, there.values[0, :, 0], strict=False) if one.readings
            }
            answers.append(Answer(point, outcomes, **notes))
    comparison = _compared(model.set(answers[0].values), base, setup, told) if answers and base is not None else None
    told = list(dict.fromkeys(told))
    warn(told)
    scanned = {outcome.text: column for outcome, column in zip(shown, values, strict=False)}
    target, stated = " = ".join(outcome.text for outcome in targets), condition.text if condition else None
    parts = tuple(ranges), tuple(answers), comparison, scan, scanned, allows(values), tuple(told)
    return Decision(model, goal, target, stated, *parts)


def _ranges(model: Model, vary: Vary) -> list[Assumption]:
    if isinstance(vary, dict) and (bare := [name for name, how in vary.items() if how is None]):
        vary = {**vary, **{name: _bounds(model, name) for name in bare}}
    elif isinstance(vary, str | list | tuple):
        vary = {name: _bounds(model, name) for name in ([vary] if isinstance(vary, str) else vary)}
    ranges = assumptions(model, vary)
    if not 1 <= len(ranges) <= MOST_DECIDED:
        cure = "Give each with its range, as in `--vary doses=0:30000`."
        raise InputError(f"a decision is about 1 to {MOST_DECIDED} parameters, not {len(ranges)}", cure=cure)
    if drawn := [one for one in ranges if one.distribution is not None]:
        raise InputError(f"a decision needs a range for `{drawn[0].name}`, not a distribution", cure="Write LO:HI.")
    return ranges


def _bounds(model: Model, name: str) -> tuple[float, float]:
    model.require_constant(name)
    if not math.isfinite(model.constants[name].high - model.constants[name].low):
        raise InputError(f"`{name}` needs a range to look in", cure=f"Write {name}=LO:HI.")
    return model.constants[name].low, model.constants[name].high


def _is_edge(model: Model, one: Assumption, value: float) -> bool:
    """At an end of its range, beyond which the model would let it go."""
    constant = model.constants[one.name]
    return value in (one.low, one.high) and value not in (constant.low, constant.high)


def _goal(setup: Setup, solve: str | None, maximise: str | None, minimise: str | None) -> tuple[str, list[Outcome]]:
    given = {goal: text for goal, text in (("solve", solve), ("maximise", maximise), ("minimise", minimise)) if text}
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


def _scan(ranges: Sequence[Assumption]) -> dict[str, Floats]:
    if len(ranges) == 1:
        return {ranges[0].name: np.unique(ranges[0].quantile(np.linspace(0, 1, _SCAN)))}
    cloud = latin_hypercube(ranges, _CLOUD, generator(0))
    corners = np.array(list(product(*((one.low, one.high) for one in ranges)))).T
    return {name: np.concatenate([ends, column]) for (name, column), ends in zip(cloud.items(), corners, strict=True)}


def _crossings(
    ranges: Sequence[Assumption], scan: Columns, values: Floats, evaluated: Evaluate, told: list[str]
) -> list[tuple[dict[str, float], dict[str, Any]]]:
    """Each change of sign in the scan, narrowed down. Touching the level, as no campaign at all does, is not one."""
    if len(ranges) > 1 or ranges[0].is_whole:
        raise InputError("an equation is solved for one parameter, which is not a whole number", cure="Use `search`.")
    name, gaps = ranges[0].name, values[0] - values[1]
    known = np.flatnonzero(abs(gaps) > _NOISE * abs(values[1]))
    changes = np.flatnonzero(np.diff(np.sign(gaps[known])))
    if len(changes) > _MOST_CROSSINGS:
        told.append(f"There are {len(changes)} crossings or more. Only the first {_MOST_CROSSINGS} are given.")
    found = []
    for left, right in zip(known[changes[:_MOST_CROSSINGS]], known[changes[:_MOST_CROSSINGS] + 1], strict=True):
        ends, at_ends = scan[name][[left, right]], gaps[[left, right]]
        for _ in range(_ROUNDS):
            steps = np.linspace(ends[0], ends[1], _ZOOM)
            inner = np.subtract(*evaluated({name: steps})[:2])
            first = max(1, int((np.sign(inner) != np.sign(gaps[left])).argmax()))
            ends, at_ends = steps[first - 1 : first + 1], inner[first - 1 : first + 1]
        jumps = not abs(at_ends).max() < 1e-2 * abs(gaps[[left, right]]).max()
        found.append(
            ({name: float(ends[0 if np.isnan(at_ends[1]) else 1])}, {"rises": bool(gaps[left] < 0), "jumps": jumps})
        )
    return found


def _least(
    ranges: Sequence[Assumption], scan: Columns, losses: Floats, loss: Callable[[Columns], Floats], told: list[str]
) -> dict[str, float]:
    names, points = list(scan), np.column_stack(list(scan.values()))
    known = losses[np.isfinite(losses)]
    ties = losses <= known.min() + _NOISE * max(abs(known.min()), np.ptp(known))
    if len(ranges) == 1 and ties.sum() > 3 and not ranges[0].is_whole:
        low, high = points[ties, 0][[0, -1]]
        told.append(f"Other values of `{names[0]}`, between {low:.6g} and {high:.6g}, do as well.")
    elif len(ranges) > 1 and ties.sum() > 2 ** len(ranges):
        told.append(f"{ties.sum():,} of the sets scanned do equally well, so this answer is one of many.")
    best, least = points[losses.argmin()], losses.min()
    if len(ranges) > 1:
        best, least = _evolved(ranges, points, losses, loss)
    for i, one in enumerate(ranges):
        reach = 0 if one.is_whole else (one.high - one.low) / (_SCAN - 1)
        for _ in range(_ROUNDS if reach else 0):
            steps = np.tile(best, (_ZOOM, 1))
            steps[:, i] = np.clip(best[i] + np.linspace(-reach, reach, _ZOOM), one.low, one.high)
            tried, reach = loss(dict(zip(names, steps.T, strict=True))), reach / 8
            if tried.min() < least - 1e-11 * abs(least):
                best, least = steps[tried.argmin()], tried.min()
    return dict(zip(names, best.tolist(), strict=True))


def _evolved(
    ranges: Sequence[Assumption], points: Floats, losses: Floats, loss: Callable[[Columns], Floats]
) -> tuple[Floats, float]:
    """Differential evolution from the best of the scan. It follows a limit that runs across the axes."""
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


def _compared(model: Model, base: Scenario, setup: Setup, told: list[str]) -> Comparison:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KermackWarning)
        comparison = compare(model, base, until=setup.until, worth=setup.worth)
    told += [text for text in comparison.warnings if "put off" in text]
    return comparison
