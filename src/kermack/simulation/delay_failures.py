"""The errors and warnings of a deterministic run that are owed to its delays."""

from collections.abc import Iterator

from kermack.engine.ode.solver import RawSolution
from kermack.engine.system import Report
from kermack.errors import ComputationError
from kermack.expressions import Call, evaluate, to_text, walk
from kermack.model import Model
from kermack.simulation.lowering import Lowered
from kermack.simulation.stays import UNDERFLOW

_LOWEST_TRUSTED = 1e-5  # of a peak: at the default tolerance, the error made there is then up to a hundredth


def too_short(model: Model, lowered: Lowered, most_steps: float) -> ComputationError:
    """The error for a run that was not begun, since no step may be longer than its shortest delay."""
    lengths = {lag: float(evaluate(lag, model.values)) for lag in lowered.lags}
    lag = min(lengths, key=lengths.__getitem__)
    named = f"`{to_text(lag)}` = {lengths[lag]:g}" if lag.names else f"of {lengths[lag]:g}"
    cause = (
        f"no step can be longer than the delay {named}, "
        f"so the limit of {most_steps:,.0f} steps would reach only time {most_steps * lengths[lag]:.3g}"
    )
    return ComputationError(cause, lowered.lags[lag][1], "Leave out so short a delay, or shorten the run.")


def has_run_out(model: Model, lowered: Lowered, solution: RawSolution) -> bool:
    """Whether the infected, of whom the first run ends with none, all saw out fixed stays with nobody to follow."""
    present = {name for name in model.infected if solution.peaks[0, lowered.columns[name]]}
    if not model.stays or not present <= {stay.compartment for stay in model.stays}:
        return False
    return not solution.registers[0, list(lowered.registers).index(UNDERFLOW)]


def lasting_error_warnings(model: Model, lowered: Lowered, solution: RawSolution, dip_level: float) -> Iterator[str]:
    """The warning, if it is due, that a stay written with lags has fallen to the error that it keeps from its peak."""
    infected, lowest = set(model.infected), solution.report.item(0, Report.DIP) * dip_level
    for flow in model.flows:
        name = flow.source or ""
        if name not in infected or name in lowered.relative:
            continue
        if any(isinstance(node, Call) and node.op == "lag" for node in walk(model.inline(flow.rate))):
            course, peak = solution.rows[0, :, lowered.columns[name]], solution.peaks[0, lowered.columns[name]]
            if min(lowest, course[course.argmax() :].min()) < _LOWEST_TRUSTED * peak:
                yield (
                    f"`{name}` is emptied by a delayed term, so it keeps for ever the solver's error at its peak. "
                    f"Its later values under {_LOWEST_TRUSTED * peak:.1g}, and any wave that grows from them, may be "
                    "wrong. A stay written with `after`, as in `I -> R after 5`, has no such error."
                )
                return
