"""How a model depends on time itself (not at all, periodically, or by lasting changes), and its time average."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from kermack.analysis.numerics.vector_field import VectorField
from kermack.expressions import derivative, evaluate, number, rewrite
from kermack.expressions.dependencies import dependents
from kermack.expressions.nodes import COMPARISONS, ONE, TIME, ZERO, Call, Expr, Lookup, Name, Number, walk
from kermack.model import Assignment, Event, Flow, Model, memoised, with_values_of
from kermack.model.transforms.histories import without_history
from kermack.model.transforms.rewriting import rewritten
from kermack.model.transforms.without_delays import without_delays

_MOST_TURNS = 1000  # of the shortest period in a common period
_PROBES = np.array([0.0137, 0.1618, 0.2718, 0.4142, 0.5772, 0.7321, 0.9159])  # shares of a period, in no pattern


@dataclass(frozen=True)
class Forcing:
    """The explicit dependence of a model on time, at its present values."""

    cycle: float | None = None  # the common period of all that repeats
    begins: float = 0.0  # when the last repeating event joins in, if it misses a turn at the start
    last_change: float = 0.0  # of those that never repeat; infinite if they never end
    switches: bool = False  # a `when` event gives the model a memory


def forcing(model: Model) -> Forcing:
    """The model's `Forcing`, read from its expressions. A term of amplitude 0 or an empty pulse does not count."""
    if model.is_autonomous:
        return Forcing()
    simplified = _Simplified(model)
    events = [event for event in model.user_events if simplified.acts(event)]
    exprs = [flow.rate for flow in model.flows] + [expr for event in events for expr in event.expressions()]
    timed = [expr for expr in map(simplified, exprs) if "t" in expr.names]
    periods: list[float] = []
    changes = [0.0, *(time for expr in timed for time in _changes(expr, periods, set()))]
    event_periods, begins = [], 0.0
    for event in events:
        first, every, last = (evaluate(e, model.values) if e else None for e in (event.at, event.every, event.until))
        if first is not None and every and last is None:
            event_periods.append(every)
            begins = max(begins, first if first > every else 0.0)
            changes.append(math.inf if simplified.accumulates(event) else 0.0)
        elif event.at is not None and not event.at.names <= simplified.fixed:  # events can move it, again and again
            changes.append(math.inf)
        elif first is not None:
            changes.append(max(first, last or 0.0, math.ulp(0.0)))
    cycle = _common_period([*periods, *event_periods])
    if cycle is None and (periods or event_periods):
        changes.append(math.inf)
    elif cycle is not None and _is_multiple(cycle / 2, event_periods) and _repeats(timed, cycle / 2):
        cycle /= 2  # as for the square of a cosine
    return Forcing(cycle, begins, float(max(changes)), any(event.when is not None for event in events))


def period_of(model: Model) -> float | None:
    """The period of a model that is periodic from the start; otherwise None."""
    timing = forcing(model)
    return None if timing.begins or timing.last_change else timing.cycle


def time_averaged(model: Model) -> Model:
    """The model's ODE equivalent, with the rates averaged over the period if dropping sines and cosines does that."""
    ode = without_delays(model)
    if not (period := period_of(model)):
        return ode
    averaged = with_values_of(memoised(ode, "analysis.averaged", lambda _: rewritten(ode, _without_waves)), ode)
    field, state = VectorField(averaged), VectorField(ode).samples(1)
    mean = VectorField(ode, time=np.arange(61) * period / 61).flows(np.repeat(state, 61, 0)).mean(0)
    return averaged if not field.changes_with_time and np.allclose(field.flows(state), mean, rtol=1e-9, atol=0) else ode


def _without_waves(node: Expr) -> Expr | None:
    return ZERO if isinstance(node, Call) and node.op in ("sin", "cos") and "t" in node.names else None


class _Simplified:
    """Writes out an expression's definitions and values, so that whatever is multiplied by 0 falls away."""

    def __init__(self, model: Model) -> None:
        self.model, self.set_by_events = model, set(model.event_parameters)
        self.fixed = model.constants.keys() - self.set_by_events - dependents(model.formulas, self.set_by_events).keys()
        self.done: dict[Expr, Expr] = {}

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
        """Whether an event does anything at these values."""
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
        case Call(op="sin" | "cos", args=(angle,)) if frequency := _angular_frequency(angle):
            periods.append(float(f"{2 * math.pi / abs(frequency):.14g}"))
        case _:
            for arg in node.args:
                yield from _changes(arg, periods, seen)


def _angular_frequency(angle: Expr) -> float | None:
    """The `a` of an angle `a*t + b`; None for any other angle."""
    plain = all(node.op in ("+", "*", "neg") for node in walk(angle) if isinstance(node, Call))
    rate = derivative(angle, {"t": ONE})
    is_linear = plain and not rate.names and not any(isinstance(node, Lookup) for node in walk(angle))
    return evaluate(rate, {}) if is_linear else None


def _common_period(periods: list[float]) -> float | None:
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
    parts = {*exprs, *(arg for node in walk(*exprs) if node.names != {"t"} for arg in node.args)}
    pairs = ([evaluate(part, {"t": t}) for t in (times, times + span)] for part in parts if part.names == {"t"})
    return all(np.allclose(now, later, rtol=0, atol=1e-9 * np.ptp(now)) for now, later in pairs)
