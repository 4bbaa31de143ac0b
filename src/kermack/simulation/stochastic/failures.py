"""The errors of a stochastic run, diagnosed from the kernel's records in the model's own names."""

import math
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.stochastic.process import NEGLIGIBLE, JumpStatus, Slot
from kermack.errors import ComputationError, InputError, KermackError
from kermack.expressions import evaluate
from kermack.model import Model, start_name
from kermack.simulation.failures import moment, out_of_bounds
from kermack.simulation.stochastic.lowering import LoweredProcess

MOST_PEOPLE = 1e15  # beyond 9e15 a double cannot count one more


def require_whole_starts(model: Model, pools: tuple[str, ...]) -> None:
    """Refuse a starting value that is not a whole number of individuals, or is too large to count exactly."""
    largest = max(model.start.values())
    for start in map(start_name, pools):
        value, place = model.values[start], model.constants[start].place
        if abs(value - round(value)) > 1e-14 * largest + 1e-9 * (value >= 0.5):
            cause = f"`{start}` = {value:.12g} is not a whole number, and a stochastic run counts individuals"
            raise InputError(cause, place, "Give the starting values as numbers of people, not as shares or densities.")
        if value > MOST_PEOPLE:
            raise InputError(f"`{start}` = {value:g} is over the limit of {MOST_PEOPLE:g} individuals", place)


def explain(model: Model, lowered: LoweredProcess, records: Floats, until: float, method: str) -> KermackError | None:
    """The error for the first run that failed, if any did."""
    failed = np.flatnonzero(records[:, Slot.STATUS] > JumpStatus.UNFINISHED)
    if not len(failed):
        return None
    process, record, layout = lowered.process, records[failed[0]], lowered.process.layout
    status, rule = record[Slot.STATUS], int(record[Slot.RULE])
    values: dict[str, Any] = {"t": min(record[Slot.TIME], until)}
    values |= zip(lowered.states, record[layout.states], strict=True)
    values |= zip(process.system.held, record[layout.held], strict=True)
    when, origin = moment(model, values["t"]), lowered.origins[rule - 1] if rule else None
    largest = max(lowered.pools, key=values.__getitem__)

    if status == JumpStatus.TOO_MANY_EVENTS:
        cure = "Leave a gap between the levels at which it turns on and off."
        return InputError(f"at {when} this switches without end", origin, cure)
    if status == JumpStatus.QUEUE_FULL:
        cure = "Use `stages` in its place, or a smaller population."
        return ComputationError(f"at {when} more are in a fixed stay than can each be given a clock", cure=cure)
    if status == JumpStatus.TOO_MANY_STEPS:
        cause = f"a run had reached only {when} after {record[Slot.STEPS]:.2g} steps, with `{largest}` at "
        can_leap = method == "exact" and not (process.waits or process.on_graph)
        cure = "For so many events use the method `leap`." if can_leap else "Shorten the run."
        return ComputationError(f"{cause}{values[largest]:,.0f}", cure=cure)
    if values[largest] > MOST_PEOPLE:
        cure = "Check the signs and sizes of the rates, or shorten the run."
        return InputError(f"the population blows up: `{largest}` passes {MOST_PEOPLE:g} by {when}", cure=cure)
    if status == JumpStatus.BAD_COUNT:
        cause = f"at {when} this event asks for a number of people that is negative or not finite"
        return out_of_bounds(model, values, when) or InputError(cause, origin)
    return _bad_rate(model, lowered, values, when)


def _bad_rate(model: Model, lowered: LoweredProcess, values: dict[str, Any], when: str) -> KermackError:
    """The error for a propensity that is negative, not finite, or changes too fast to follow."""
    process, cure = lowered.process, "Look for a denominator that reaches zero."
    for name, expr in process.system.definitions:
        values[name] = evaluate(expr, values)
    for channel, reaction in zip(process.channels, lowered.reactions, strict=False):
        rate, flow = channel.weight * float(evaluate(channel.rate, values)), reaction.flows[0]
        if not NEGLIGIBLE <= rate < math.inf:
            read = model.inline(flow.rate).names
            state = ", ".join([f"{name} = {values[name]:,.0f}" for name in lowered.pools if name in read][:6])
            where = f"at {when}" + (f", with {state}" if state else "")
            if rate < 0:
                cure = "A chance cannot be negative. Write the two directions as two flows, or use `max(0, ...)`."
                return InputError(f"the rate of `{flow}` is negative ({rate:.3g}) {where}", flow.place, cure)
            return InputError(f"the rate of `{flow}` is not a finite number {where}", flow.place, cure)
    return InputError(f"at {when} a rate changes faster than any step can follow", cure=cure)
