"""The errors and warnings of a deterministic run, diagnosed from the solver's report in the model's own names."""

import math
from typing import Any

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.engine.ode.solver import RawSolution
from kermack.engine.system import MOST_EVENTS, MOST_SCIPY_EVENTS, Report, SolverOption, Status
from kermack.errors import ComputationError, InputError, KermackError, Place
from kermack.expressions import Call, Expr, Name, Values, evaluate, to_text
from kermack.model import Model, roles
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation.delay_failures import has_run_out, lasting_error_warnings, too_short
from kermack.simulation.integrator import integrator_of
from kermack.simulation.lowering import FEWEST_COUNTED_IN_HEADS, SHARE_BELOW_ONE_PERSON, Lowered, one_person
from kermack.simulation.settings import SCIPY_METHODS, Settings

VANISHED = (
    "the infected became too few for a floating-point number, and were taken as none. "
    "The equations would bring them back, but a real outbreak would have ended."
)
UNRESOLVED = (
    "a rate varies with time too fast to be followed to the end, so a brief bump in it may have been missed. "
    "Shorten the run, or drop the fast term."
)
_HUGE, _TRACE = 1e9, 1e-100
_MOST_AT_ONCE = 1_000_000  # entries of Jacobians


def moment(model: Model, time: float) -> str:
    """A time as a message gives it: "day 3", or "t = 3" for a model without a unit."""
    return f"{model.time_unit} {time:.6g}" if model.time_unit else f"t = {time:.6g}"


def dip_worth_telling(model: Model) -> float:
    """The share of one person that makes a trough. A lone first case always dips, most while others carry it on."""
    return 0.1 if roles.has_other_carriers(model) else 0.9


def trough(model: Model, low: str = "below one person") -> str:
    """The warning that the first host's infected fall so `low`. Other hosts, or what is shed, may carry on."""
    ending = "could have ended there" if roles.has_other_carriers(model) else "would have ended"
    return f"the infected{roles.among(model)} fall {low} and return. A real outbreak {ending}."


def run_warnings(model: Model, lowered: Lowered, solution: RawSolution) -> tuple[str, ...]:
    """The warnings of the first run in `solution`: emptied sources, troughs, underflow and unresolved forcing."""
    dip = max(solution.report.item(0, Report.DIP), 0.0)
    is_lost = lowered.first_infected > 0 and not solution.report.item(0, lowered.first_infected)
    has_dipped = dip < dip_worth_telling(model)
    unresolved = solution.report.item(0, Report.UNRESOLVED)
    if not (lowered.cautions or has_dipped or is_lost or unresolved < math.inf):
        return ()
    warnings = [
        f"At {moment(model, round(time, 9))}, {happening}."
        for register, happening in lowered.cautions.items()
        if (time := solution.registers[0, register]) < math.inf
    ]
    if len(warnings) > 8:
        warnings[6:] = [f"{len(warnings) - 6} more flows were stopped in the same way."]
    if unresolved < math.inf:
        warnings.append(f"From {moment(model, unresolved)}, {UNRESOLVED}")
    size = roles.population(model)
    if lowered.lags:
        warnings += lasting_error_warnings(model, lowered, solution, one_person(size))
    if has_dipped:
        if size >= FEWEST_COUNTED_IN_HEADS:
            low = f"below one person, to {dip:.2g},"
        else:
            low = f"to {dip * SHARE_BELOW_ONE_PERSON:.2g} of the population, below one person on Earth,"
        warnings.append("T" + trough(model, low)[1:])
    if is_lost and have_vanished(model, lowered, solution, model.values)[0]:
        warnings.append(VANISHED[0].upper() + VANISHED[1:])
    return tuple(warnings)


def have_vanished(model: Model, lowered: Lowered, solution: RawSolution, constants: Values) -> Mask:
    """For each run, whether the infected underflowed, and a trace of them would be growing by the end.

    Each of `constants` is a number, or has one for each run.
    """
    found, count = np.zeros(len(solution.report), bool), len(model.infected)
    if not count or solution.report[:, lowered.first_infected].all() or not lowered.relative.issuperset(model.infected):
        return found
    if any(getattr(a, "source", a.target) in model.infected for e in model.user_events for a in e.actions):
        return found
    columns = [lowered.columns[name] for name in model.infected]
    were_there = solution.peaks[:, columns] > 0
    is_lost = were_there.any(1) & ~solution.states[:, columns].any(1) & (solution.report[:, Report.STATUS] == 0)
    lost = [i for i in np.flatnonzero(is_lost).tolist() if not has_run_out(model, lowered, solution.part(i, i + 1))]
    traces, equations = dict(zip(model.infected, _TRACE * np.eye(count), strict=True)), without_delays(model).equations
    most = max(1, _MOST_AT_ONCE // count**2)
    for runs in (lost[first : first + most] for first in range(0, len(lost), most)):
        own = {name: x[runs, None] if np.ndim(x) else x for name, x in constants.items()}
        state = {state.name: solution.states[runs, i, None] for i, state in enumerate(lowered.system.states)}
        values = _values(model, lowered, own | state | traces, solution.report[runs, Report.TIME, None])
        rates = [np.broadcast_to(evaluate(equations[name], values), (len(runs), count)) for name in traces]
        jacobians = np.stack(rates, axis=1) / _TRACE * were_there[runs, None, :]  # an absent strain would not return
        jacobians[~np.isfinite(jacobians).all((1, 2))] = 0
        found[runs] = _can_grow(jacobians)
    return found


def _can_grow(jacobians: Floats) -> Mask:
    """For each matrix of a stack, whether an eigenvalue has a positive real part."""
    size, largest = jacobians.shape[1], abs(jacobians).max((1, 2))
    if not (largest.all() and ((jacobians >= 0) | np.eye(size, dtype=bool)).all()):
        return np.linalg.eigvals(jacobians).real.max(1) > 0
    # s - J is an M-matrix just where s is above the abscissa, and one solve shows that far sooner than the eigenvalues.
    shifted = 1e-12 * largest[:, None, None] * np.eye(size) - jacobians
    return np.linalg.solve(shifted, np.ones((size, 1))).min((1, 2)) < 0


def explain(model: Model, lowered: Lowered, settings: Settings, solution: RawSolution) -> KermackError:
    """The error for the first run in `solution`, which failed."""
    status, time, steps, rule, *_ = solution.report[0, : len(Report)].tolist()
    when, origin = moment(model, time), lowered.origins[int(rule) - 1] if rule else None
    if status == Status.TOO_MANY_EVENTS:
        most = MOST_SCIPY_EVENTS if settings.method in SCIPY_METHODS else MOST_EVENTS
        cause = f"at {when} this switches without end, or for the {most:,}th time"
        cure = "Leave a gap between the levels at which it turns on and off, or a longer period."
        return InputError(cause, origin, cure)
    if status == Status.HISTORY_FULL:
        return ComputationError(f"at {when} one delay spans more steps than can be remembered")
    if status == Status.TOO_MANY_STEPS and not steps:
        return too_short(model, lowered, integrator_of(model, lowered, settings).options[SolverOption.MOST_STEPS])
    if status == Status.TOO_MANY_STEPS:
        cure = "Take a longer step." if settings.step else "Shorten the run, or loosen `rtol`."
        if settings.method in ("tsit5", "dopri5"):
            cure += " If the model is stiff, leave the method to Kermack."
        return ComputationError(f"the run had reached only {when} after {steps:,.0f} steps", cure=cure)

    state = dict(zip((state.name for state in lowered.system.states), solution.states[0].tolist(), strict=True))
    if not all(map(math.isfinite, state.values())) and (error := out_of_bounds(model, state, when)):
        return error
    values = _values(model, lowered, state, time)
    rates = [float(evaluate(flow.rate, values)) for flow in model.flows]
    people = [name for name in model.compartments if name not in model.signed]
    if not_finite := [name for name, value in state.items() if not math.isfinite(value)]:
        return InputError(f"at {when} this makes `{not_finite[0]}` infinite or not a number", origin)
    if status == Status.NEGATIVE:
        return _negative(model, settings, min(people, key=state.__getitem__), rates, when, origin)
    return _stalled(model, lowered, settings, state, time, rates)


def out_of_bounds(model: Model, state: Values, when: str) -> InputError | None:
    """The error for a failed run in which an event has set a parameter outside its bounds, if one has."""
    for name in model.event_parameters:
        parameter, value = model.parameters[name], state[name]
        if value < parameter.low or value > parameter.high:
            named = f"`{name}` ({parameter.description})" if parameter.description else f"`{name}`"
            bounds = f"[{parameter.low:g}, {parameter.high:g}]"
            return InputError(f"at {when} {named} reaches {value:g}, outside its bounds {bounds}", parameter.place)
    return None


def _values(model: Model, lowered: Lowered, state: Values, time: Any) -> dict[str, Any]:
    """The value of every name in a state of the System."""
    values = {**dict.fromkeys(model.flow_names, 0.0), **model.values, **state}
    for name, expr in lowered.dependents:
        values[name] = evaluate(expr, values)
    return model.at(values, time)


def _negative(
    model: Model, settings: Settings, name: str, rates: list[float], when: str, origin: Place | None
) -> InputError:
    """The error for a compartment that fell below zero, at the flow or event most likely to blame."""
    cause = f"`{name}` falls below zero at {when}"
    if settings.step:
        return InputError(cause, cure=f"A step of {settings.step:g} is too long for this model. Take a shorter one.")
    backward = [(rate, flow) for rate, flow in zip(rates, model.flows, strict=True) if flow.target == name and rate < 0]
    if backward:
        rate, flow = min(backward, key=lambda pair: pair[0])
        return InputError(f"{cause}, because the flow `{flow}` has a negative rate ({rate:.3g})", flow.place)
    if origin:
        return InputError(cause, origin)
    draining = [flow for rate, flow in zip(rates, model.flows, strict=True) if flow.source == name]
    return InputError(cause, draining[0].place if draining else None, "If the tolerances were loosened, tighten them.")


def _stalled(
    model: Model, lowered: Lowered, settings: Settings, state: dict[str, float], time: float, rates: list[float]
) -> InputError:
    """The error for a run whose step size vanished: a blow-up, or a rate that is not finite."""
    when, largest = moment(model, time), max(model.compartments, key=lambda name: abs(state[name]))
    fastest = model.flows[max(range(len(rates)), key=lambda i: abs(rates[i]))] if rates else None
    if abs(state[largest]) > _HUGE * max(1.0, *model.start.values()):
        cure = "Take a shorter step, or check" if settings.step else "Check"
        cause = f"the solution blows up: `{largest}` reaches {state[largest]:.3g} at {when}"
        return InputError(cause, fastest.place if fastest else None, f"{cure} the signs and sizes of the rates.")
    # The trouble is here, or just ahead.
    values = _values(model, lowered, state, time)
    change = {name: float(evaluate(expr, values)) for name, expr in model.equations.items()}
    for reach in (0.0, 1e-12 * time + 1e-30, 1e-7 * time, settings.step or 0.0):
        ahead = {**state, **{name: state[name] + reach * rate for name, rate in change.items() if reach}}
        values = _values(model, lowered, ahead, time + reach)
        for flow in model.flows:
            if not math.isfinite(evaluate(flow.rate, values)):
                cause = f"the rate of `{flow}` cannot be computed at {when}: {_fault(flow.rate, model, values)}"
                return InputError(cause, flow.place, "Check the starting values, and every denominator.")
    cause = f"the solution blows up at {when}: the flow `{fastest}` changes faster than any step can follow"
    return InputError(cause, fastest.place if fastest else None, "Look for a denominator that reaches zero.")


def _fault(expr: Expr, model: Model, values: dict[str, Any]) -> str:
    """A clause that names the innermost part of `expr` that is not finite."""
    while True:
        definition = model.definitions.get(expr.name) if isinstance(expr, Name) else None
        inner = expr.args if definition is None else (definition,)
        culprit = next((part for part in inner if not math.isfinite(evaluate(part, values))), None)
        if culprit is None:
            break
        expr = culprit
    if isinstance(expr, Call) and expr.op == "inv":
        return f"it divides by `{to_text(expr.args[0])[:80]}`, which is 0"
    return f"`{to_text(expr)[:80]}` is {'not a number' if math.isnan(evaluate(expr, values)) else 'infinite'}"
