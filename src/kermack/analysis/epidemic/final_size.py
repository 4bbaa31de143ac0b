"""The final size and the peak of a closed epidemic, in which nobody becomes susceptible."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from kermack.analysis.numerics.bracketing import outward_root
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.epidemic import ClosedEpidemic, ImpliedR0, SmallEpidemic
from kermack.errors import ComputationError, InputError
from kermack.expressions import ONE, Name, add, evaluate, multiply, subtract
from kermack.graphs import reachable
from kermack.model import Model, Parameter, transformed
from kermack.model.terms import polynomial, terms_of
from kermack.simulation.trajectory import Trajectory, quiet_run

_MOST_ROUNDS = 8
_AT_REST = 1e-8
_FACTOR = "<factor on transmission>"


def susceptible(model: Model) -> list[str]:
    """The compartments that new infections are drawn from."""
    return list(dict.fromkeys(filter(None, (model.flows[i].source for i in model.new_infections))))


def is_closed(field: VectorField) -> bool:
    """Whether the epidemic is closed: no chain of flows leads to the susceptible, from outside or from the infected."""
    model, onward = field.model, defaultdict[str | None, set[str | None]](set)
    later = [f for i, f in enumerate(model.flows) if field.changes_with_time and "t" in field.reads([i])]
    for flow in (*(model.flows[i] for i in field.live_flows), *model.pulses, *later):
        if flow.target:
            onward[flow.source].add(flow.target)
    has_pool = any(model.flows[i].source for i in model.counted_infections)
    return has_pool and reachable([None, *model.infected], onward).isdisjoint(susceptible(model))


def hosts_run_down(model: Model) -> bool:
    """Whether some cases leave for good, while births at most make up for the other deaths."""
    living = {flow.source for flow in model.flows} - {None}
    births = [flow.rate for flow in model.flows if not flow.source and flow.target in living]
    exits = [flow for flow in model.flows if flow.source and flow.target not in living]
    if not births:
        return any(flow.source in model.infected for flow in exits)
    if len(living) > 50:
        return False
    net = polynomial(terms_of(model.inline(subtract(add(*births), add(*(flow.rate for flow in exits))))))
    terms = [(size, [factor for factor, _ in powers]) for powers, size in net.items() if size]
    values = model.at(dict.fromkeys(model.compartments, 1.0))
    if not all(size < 0 and all(isinstance(x, Name) and values[x.name] >= 0 for x in xs) for size, xs in terms):
        return False
    names = [{name for factor in factors for name in factor.names} for _, factors in terms]
    return any(not each.isdisjoint(model.infected) and all(values[name] for name in each) for each in names)


def run_to_rest(model: Model, field: VectorField) -> Trajectory:
    """A run that goes on until nothing moves any more."""
    dates = [evaluate(e, model.values) for event in model.events for e in (event.at, event.until) if e is not None]
    until = 2 * max(model.until, *field.switches, *(date for date in dates if math.isfinite(date)), 0)
    for _ in range(_MOST_ROUNDS):
        path = quiet_run(model, until, 2, 1e-10 if len(field.names) < 100 else None)
        _, before, after = np.column_stack([path[name] for name in field.names])
        cases = before[field.infected].sum(), after[field.infected].sum()
        is_growing = cases[1] > cases[0] * (1 + 1e-6) and cases[1] > 1e-3 * field.start[field.infected].sum()
        if (abs(after - before) <= _AT_REST * field.scale).all() and not is_growing:
            return path
        until *= 4
    raise ComputationError(f"the epidemic has not come to rest by t = {until / 4:.3g}")


def closed_epidemic(path: Trajectory, field: VectorField) -> ClosedEpidemic:
    """The final state, attack rates and peaks, from a run to rest. `field` is that of the model's ODE equivalent."""
    model = path.model
    end = np.array([path[name][-1] for name in field.names])
    is_passing = np.isin(field.names, [model.flows[i].source or "" for i in field.live_flows])
    is_passing &= ~np.isin(field.names, susceptible(model))
    end[(is_passing & (abs(end) < _AT_REST * field.scale)) | ((end < 0) & field.is_count)] = 0
    final = model.gathered(dict.fromkeys(model.compartments, 0.0) | field.named(end))
    pool = susceptible(model)
    start, rates = model.gathered(model.start), {}
    leaving = {i for i, flow in enumerate(model.flows) if {flow.source, flow.target} & set(pool)}
    if len(shown := model.shown_for(pool)) > 1 and leaving <= set(model.new_infections) and not model.events:
        rates = {name: 1 - final[name] / start[name] for name in shown if start[name]}
    infected = set(model.infected)
    peaks = {name: peak for name, peak in path.peak.items() if infected.issuperset(model.parts(name))}
    total, share = path.infections, _attack_rate(path)
    return ClosedEpidemic(final_state=final, infections=total, attack_rate=share, attack_rates=rates, peaks=peaks)


def _attack_rate(path: Trajectory) -> float:
    start, host = path.model.start, set(path.model.first_host.compartments)
    at_risk = sum(start[name] for name in susceptible(path.model) if name in host)
    return path.infections / at_risk if at_risk else 0.0


def small_epidemic(model: Model, threshold: float, removal: float) -> SmallEpidemic | None:
    """Kermack and McKendrick's curve for SIR, from three terms of exp(-R/threshold). None where cases only fall."""
    (pool,), (cases,) = susceptible(model), model.infected
    excess, seed = model.start[pool] / threshold - 1, 2 * model.start[pool] * model.start[cases] / threshold**2
    if excess <= 0 or seed <= 0:
        return None
    alpha = math.sqrt(excess**2 + seed)
    height = removal * (alpha * threshold) ** 2 / (2 * model.start[pool])
    pace, phase = alpha * removal / 2, math.log((alpha + excess) ** 2 / seed) / 2
    path = quiet_run(model, (2 * phase + 6) / pace, 1000)
    true = removal * path[cases]
    error = abs(height / np.cosh(np.minimum(abs(pace * path.time - phase), 300)) ** 2 - true).max() / true.max()
    return SmallEpidemic(height, pace, phase, float(error))


def implied_r0(field: VectorField, r0: float | None, attack_rate: float) -> ImpliedR0:
    """The R0 that gives `attack_rate`, found by scaling all transmission by one factor."""
    model = field.model
    refusal = f"an attack rate gives no R0 for {model.name}"
    if not is_closed(field):
        raise InputError(f"{refusal}: its susceptible are replenished, so it has no final size")
    if not r0:
        raise InputError(f"{refusal}: it has no R0 to scale")
    flows = list(model.flows)
    for i in model.new_infections:
        flows[i] = replace(flows[i], rate=multiply(Name(_FACTOR), flows[i].rate))
    scaled = transformed(model, flows=tuple(flows), parameters={**model.parameters, _FACTOR: Parameter(ONE)})

    def shortfall(log_r0: float) -> float:
        return attack_rate - _attack_rate(run_to_rest(scaled.set({_FACTOR: math.exp(log_r0) / r0}), field))

    homogeneous = -math.log1p(-attack_rate) / attack_rate
    if math.isfinite(root := outward_root(shortfall, math.log(homogeneous), step=0.25, tries=6, xtol=1e-9)):
        return ImpliedR0(attack_rate, math.exp(root), homogeneous)
    cure = "Look at who is infected and who is susceptible at the start."
    raise InputError(f"no R0 gives {model.name} an attack rate of {attack_rate:g}", cure=cure)
