"""How a model's rates depend on time itself: not at all, in a cycle, or once and for all."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from kermack.expressions import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Lookup,
    Name,
    Number,
    derivative,
    evaluate,
    number,
    rewrite,
    walk,
)
from kermack.model import Assignment, Event, Flow, Model
from kermack.model.transforms.histories import without_history

_MOST_TURNS = 1000  # of the quickest rhythm in a common period
_PROBES = np.array([0.0137, 0.1618, 0.2718, 0.4142, 0.5772, 0.7321, 0.9159])  # shares of a period, in no pattern


@dataclass(frozen=True)
class Forcing:
    """What time does to a model, with its present values."""

    cycle: float | None = None  # the common period of all that repeats
    begins: float = 0.0  # when the last repeating event joins in, if it misses a turn at the start
    last_change: float = 0.0  # of those that never repeat; infinite if they never end
    switches: bool = False  # a `when` event gives the model a memory

    @property
    def period(self) -> float | None:
        """Of a model that is periodic from the start."""
        return None if self.begins or self.last_change else self.cycle


def forcing(model: Model) -> Forcing:
    """Read from the expressions. A term whose amplitude is 0 counts for nothing, and so does an empty pulse."""
    if not model.events and not any("t" in expr.names for expr in model.expressions()):
        return Forcing()
    simplified = _Simplified(model)
    events = [event for event in model.events if not event.ends_stay and simplified.acts(event)]
    exprs = [flow.rate for flow in model.flows] + [expr for event in events for expr in event.expressions()]
    timed = [expr for expr in map(simplified, exprs) if "t" in expr.names]
    periods: list[float] = []
    changes = [0.0, *(time for expr in timed for time in _changes(expr, periods, set()))]
    rhythms, begins = [], 0.0
    for event in events:
        first, every, last = (evaluate(e, model.values) if e else None for e in (event.at, event.every, event.until))
        if first is not None and every and last is None:
            rhythms.append(every)
            begins = max(begins, first if first > every else 0.0)
            changes += [math.inf] * simplified.accumulates(event)
        elif first is not None:
            changes.append(max(first, last or 0.0, math.ulp(0.0)))
    cycle = _common([*periods, *rhythms])
    if cycle is None and (periods or rhythms):
        changes.append(math.inf)
    elif cycle is not None and _is_multiple(cycle / 2, rhythms) and _repeats(timed, cycle / 2):
        cycle /= 2  # as for the square of a cosine
    return Forcing(cycle, begins, float(max(changes)), any(event.when is not None for event in events))


def assigned(model: Model) -> set[str]:
    """The parameters that events set."""
    return set(model.assigned & model.parameters.keys())


class _Simplified:
    """Writes out an expression's definitions and values, so that whatever is multiplied by 0 falls away."""

    def __init__(self, model: Model) -> None:
        self.model, self.set_by_events = model, assigned(model)
        self.fixed = {name for name in model.constants if not (self.set_by_events and self._follows(name))}
        self.done: dict[Expr, Expr] = {}

    def _follows(self, name: str) -> bool:
        return not self.set_by_events.isdisjoint(self.model.ancestors([name]))

    def __call__(self, expr: Expr) -> Expr:
        return rewrite(expr, self._rule, self.done)

    def _rule(self, node: Expr) -> Expr | None:
        if past := without_history(node):
            return self(past)
        if isinstance(node, Name) and node.name in self.model.definitions:
            return self(self.model.definitions[node.name])
        if isinstance(node, Call) and node.op == "*" and ZERO in node.args:
            return ZERO
        if node.names <= self.fixed and not isinstance(node, Number):
            value = evaluate(node, self.model.values)
            return number(value) if math.isfinite(value) else node
        return None

    def acts(self, event: Event) -> bool:
        return any(not isinstance(action, Flow) or self(action.rate) != ZERO for action in event.actions)

    def accumulates(self, event: Event) -> bool:
        """Whether it sets a parameter to something other than it did the time before."""
        changes = (action for action in event.actions if isinstance(action, Assignment))
        return any(change.target in self.set_by_events and self(change.value).names for change in changes)


def _changes(node: Expr, periods: list[float], seen: set[Expr]) -> Iterator[float]:
    """The times of the changes that never repeat. The periods of the others are added to `periods`."""
    if "t" not in node.names or node in seen:
        return
    seen.add(node)
    match node:
        case Name():
            yield math.inf
        case Lookup(args=(argument,)) if argument == TIME:
            yield max((node.knots[i] for i in np.flatnonzero(np.diff(node.values)) + 1), default=0.0)
        case Call(op="during"):
            edges = [math.inf if edge.names else evaluate(edge, {}) for edge in node.args]
            yield from (time for time, edge in zip(edges, node.args, strict=True) if edge.names or time < math.inf)
        case Call(args=(Name(), Number(value=time)) | (Number(value=time), Name())) if node.op in COMPARISONS:
            yield float(time)
        case Call(op="sin" | "cos", args=(angle,)) if speed := _steady_speed(angle):
            periods.append(float(f"{2 * math.pi / abs(speed):.14g}"))
        case _:
            for arg in node.args:
                yield from _changes(arg, periods, seen)


def _steady_speed(angle: Expr) -> float | None:
    """The `a` of `a*t + b`."""
    plain = all(node.op in ("+", "*", "neg") for node in walk(angle) if isinstance(node, Call))
    slope = derivative(angle, {"t": ONE})
    is_linear = plain and not slope.names and not any(isinstance(node, Lookup) for node in walk(angle))
    return evaluate(slope, {}) if is_linear else None


def _common(periods: list[float]) -> float | None:
    """The least common multiple, if there is one of a useful length."""
    if not periods:
        return None
    longest = max(periods)
    turns = math.lcm(*(Fraction(longest / p).limit_denominator(_MOST_TURNS).denominator for p in periods))
    is_short = turns == 1 or turns * longest <= _MOST_TURNS * min(periods)
    return turns * longest if is_short and _is_multiple(turns * longest, periods) else None


def _is_multiple(span: float, periods: Iterable[float]) -> bool:
    return all(math.isclose(span / period, round(span / period), rel_tol=1e-10) for period in periods)


def _repeats(exprs: list[Expr], span: float) -> bool:
    """Whether each part that depends on time alone is the same a `span` later."""
    times = (np.arange(200)[:, None] + _PROBES).ravel() * span / 200
    pending, seen = list(exprs), set()
    while pending:
        if (node := pending.pop()) in seen or "t" not in node.names:
            continue
        seen.add(node)
        if node.names != {"t"}:
            pending += node.args
        elif not np.allclose(now := evaluate(node, {"t": times}), evaluate(node, {"t": times + span}), 0, _slack(now)):
            return False
    return True


def _slack(values: np.ndarray) -> float:
    return 1e-9 * float(np.ptp(values))
