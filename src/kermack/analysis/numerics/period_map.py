"""The period (stroboscopic) map of a model, for many states at once, with time counted in cycles."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.expressions import call, divide, evaluate, multiply, number, substitute, subtract
from kermack.expressions.nodes import ONE, TIME, ZERO, Call, Expr, Name
from kermack.model import Assignment, Model, Parameter, start_name, transformed
from kermack.model.transforms.rewriting import rewritten
from kermack.simulation.runner import Progress, Runner
from kermack.simulation.settings import Settings

JUST_BEFORE = 1 - 1e-13
"""A cycle's state is read just before it ends, so that a pulse at the turn belongs to the next one."""

_PERIOD = "<period>"


class PeriodMap:
    """The flow of a model without delays, from any states at the start of a cycle.

    Whatever depends on the model's own start, such as `N = S(0) + I(0)`, keeps its value. The period is a parameter, so
    that runs side by side need not share it.
    """

    def __init__(self, model: Model, threads: int | None = 1) -> None:
        self.model, self.threads = _in_cycles(_on_cycle(_restartable(model))), threads
        self._starts = [start_name(name) for name in model.compartments]

    def __call__(
        self,
        states: Floats,
        cycles: Any,
        period: Any,
        varied: Mapping[str, Any] | None = None,
        rtol: float = 1e-10,
        progress: Progress | None = None,
    ) -> Floats:
        """The states after each of `cycles` periods, by run, time and compartment. A run that fails is NaN."""
        given = {_kept(name) if name in self._starts else name: values for name, values in (varied or {}).items()}
        given |= {_PERIOD: period, **dict(zip(self._starts, states.T, strict=True))}
        times = np.concatenate([[0.0], np.multiply(cycles, JUST_BEFORE)])
        runner = Runner(self.model, times, Settings(rtol=rtol))
        return runner.many(given, self.threads, progress=progress).rows[:, 1:, : states.shape[1]]

    def once(self, states: Floats, period: Any) -> Floats:
        """The states one period later."""
        return self(states, [1], period)[:, 0]


def restarted(model: Model, state: Floats) -> Model:
    """The same model, started from `state`."""
    starts = {name: Parameter(number(size)) for name, size in zip(model.compartments, state.tolist(), strict=True)}
    moved = _restartable(model)
    events = (own if own.ends_stay else new for own, new in zip(model.events, moved.events, strict=True))
    return transformed(moved, starts=starts, events=tuple(events))  # a stay releases those who start in it


def _kept(start: str) -> str:
    return f"<first {start}>"


def _restartable(model: Model) -> Model:
    """The model with its starting values moved into parameters, on which `N = S(0) + I(0)` and the like then depend."""
    renamed: dict[str, Expr] = {start_name(name): Name(_kept(start_name(name))) for name in model.compartments}
    constants = {
        _kept(name) if name in renamed else name: replace(constant, value=substitute(constant.value, renamed))
        for name, constant in model.constants.items()
    }
    starts = {name: Parameter(ZERO) for name in model.compartments}
    model = rewritten(model, lambda node: renamed.get(node.name) if isinstance(node, Name) else None)
    return transformed(model, parameters=constants, starts=starts)


def _on_cycle(model: Model) -> Model:
    """The model as if its repeating events had always been in force."""
    events, last_set, parameters = [], dict.fromkeys(model.event_parameters, -math.inf), dict(model.parameters)
    for event in model.events:
        if event.at is None or event.every is None or event.until is not None:
            events.append(event)
            continue
        first, every = (evaluate(expr, model.values) for expr in (event.at, event.every))
        missed = call("floor", multiply(divide(event.at, event.every), number(1 + 1e-12)))
        events.append(replace(event, at=call("max", subtract(event.at, multiply(missed, event.every)), ZERO)))
        for action in event.actions:
            # A cycle opens with the value that the one before it set last.
            if isinstance(action, Assignment) and first % every - every >= last_set.get(action.target, math.inf):
                last_set[action.target] = first % every - every
                if action.value.names <= model.constants.keys() and action.target not in action.value.names:
                    parameters[action.target] = Parameter(action.value)
    return transformed(model, events=tuple(events), parameters=parameters)


def _in_cycles(model: Model) -> Model:
    """The model with time rescaled so that one period, a new parameter, is one unit."""
    period = Name(_PERIOD)

    def shortened(time: Expr | None) -> Any:
        return None if time is None else divide(time, period)

    def rule(node: Expr) -> Expr | None:
        if isinstance(node, Call) and node.op == "during":
            return Call("during", tuple(map(shortened, node.args)))
        return multiply(period, TIME) if node == TIME else None

    model = rewritten(model, rule)
    flows = [replace(flow, rate=multiply(period, flow.rate)) for flow in model.flows]
    events = [replace(e, at=shortened(e.at), every=shortened(e.every), until=shortened(e.until)) for e in model.events]
    parameters = {**model.parameters, _PERIOD: Parameter(ONE)}
    return transformed(model, flows=tuple(flows), events=tuple(events), parameters=parameters)
