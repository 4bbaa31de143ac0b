"""The cross-checks of an analysis, and the withholding of the verdicts that fail one."""

from dataclasses import replace

import numpy as np

from kermack.analysis.consistency.few_cases import Growth, growth_of_few
from kermack.analysis.equilibria.local_stability import sorted_spectrum
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.analysis import Analysis, CrossCheck
from kermack.analysis.results.bifurcation import LongRun
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import GlobalStability
from kermack.analysis.results.r0 import NEAR_ONE, HostThreshold
from kermack.arrays import Floats
from kermack.errors import KermackError

_SAME = 1e-3  # of a compartment, in two states that are taken for one
_SAME_RATE = 0.1
_TOO_NEAR = "R0 is too near 1"

_Finding = tuple[bool | None, str]  # as `agrees` and `detail` in a `CrossCheck`


def cross_checked(analysis: Analysis, field: VectorField, is_steady: bool) -> Analysis:
    """`analysis` with its `checks`, and without the verdicts that they dispute.

    `field` is that of the model's ODE equivalent, and `is_steady` whether R0's state is claimed to be an equilibrium.
    """
    r0, run, found = analysis.r0, analysis.long_run, {}
    with np.errstate(all="ignore"):
        if r0.value is not None and r0.state is not None:
            state = field.vector(r0.state)
            try:
                growth = growth_of_few(analysis.model, field, state, r0.period, abs(r0.value - 1) < NEAR_ONE)
                witnessed = _r0_and_run(analysis, r0.value, growth)
            except KermackError as failure:
                growth, witnessed = None, (None, failure.cause)
            found["r0", "equilibria"] = _r0_and_state(analysis, field, state, is_steady, growth)
            found["r0", "stability"] = _r0_and_stability(analysis, r0.value, _listed_at(analysis, field, state))
            found["r0", "few_cases"] = witnessed
        if run:
            found["long_run", "equilibria"] = _run_and_equilibria(analysis, field, run)
            if proved := next((e for e in analysis.equilibria if e.globally and e.globally.proof), None):
                found["long_run", "proof"] = _run_and_proof(field, run, proved)
    return _withheld(replace(analysis, checks=tuple(CrossCheck(parts, *each) for parts, each in found.items())))


def _withheld(analysis: Analysis) -> Analysis:
    """`analysis` with a note for each failed check, and without the verdicts that rest on the parts in dispute."""
    if not analysis.disagreements:
        return analysis
    why, r0 = "the parts of the analysis disagree", analysis.r0
    if analysis.is_r0_disputed:
        r0 = replace(r0, herd_immunity=None, growth_rate=None, hosts=(HostThreshold(None, None, why),) * len(r0.hosts))
    unproved = GlobalStability("unknown", why)
    return replace(
        analysis,
        r0=r0,
        equilibria=tuple(
            replace(e, globally=unproved) if e.globally and e.globally.proof else e for e in analysis.equilibria
        ),
        long_run=analysis.long_run and LongRun("undetermined", why),
        notes=(
            *(f"The parts of this analysis disagree: {detail}." for detail in analysis.disagreements),
            *analysis.notes,
        ),
    )


def _is_same(field: VectorField, x: Floats, y: Floats) -> bool:
    return bool((abs(x - y) <= _SAME * np.maximum(abs(x), abs(y)) + 1e-7 * field.scale)[field.moving].all())


def _listed_at(analysis: Analysis, field: VectorField, x: Floats) -> Equilibrium | None:
    """The listed equilibrium that is the state `x`."""
    kind = "endemic" if x[field.infected].any() else "disease-free"
    return next((e for e in analysis.equilibria if e.kind == kind and _is_same(field, x, field.vector(e.state))), None)


def _widest_gap(field: VectorField, x: Floats, y: Floats) -> tuple[str, str]:
    """The compartment in which two states differ most, as `S = 100` and `300`."""
    i = field.moving[(abs(x - y) / (np.maximum(abs(x), abs(y)) + 1e-3 * field.scale))[field.moving].argmax()]
    return f"`{field.names[i]}` = {x[i]:.4g}", f"{y[i]:.4g}"


def _uninfected_growth(analysis: Analysis, free: Equilibrium, only_present: bool = False) -> complex:
    """The leading eigenvalue of the uninfected alone in a disease-free state, or of those that are present."""
    model, infected = analysis.model, set(analysis.model.infected)
    start = model.start
    kept = [
        i
        for i, name in enumerate(free.coordinates)
        if name not in infected and (not only_present or start[name] or free.state[name])
    ]
    block = free.jacobian[np.ix_(kept, kept)] if free.jacobian.size else np.full((1, 1), np.nan)
    if not kept or not np.isfinite(block).all():
        return 0j
    return complex(sorted_spectrum(np.linalg.eigvals(block), 1e3 * abs(block.diagonal()).max())[0])


def _r0_and_state(
    analysis: Analysis, field: VectorField, state: Floats, is_steady: bool, growth: Growth | None
) -> _Finding:
    """Whether R0 is taken in a listed disease-free state, in which the population stays."""
    model, free = analysis.model, _listed_at(analysis, field, state)
    if lost := _lost_heads(field, state):
        return False, lost
    if free is None and analysis.r0.period:
        return None, "R0 is taken along a cycle"
    if free is None:
        for other in (e for e in analysis.equilibria if e.kind == "disease-free"):
            x = field.vector(other.state)
            is_alive = (x[field.moving] > 0)[state[field.moving] > 0].all()
            gaps = [(abs(x - y) / field.scale)[field.moving].max() for y in (state, growth.end if growth else state)]
            if is_steady or (is_alive and gaps[1] < 0.1 * gaps[0]):
                here, there = _widest_gap(field, state, x)
                return False, f"R0 is taken where {here}, but the disease-free equilibrium has {there}"
        return None, "R0 is not taken in an equilibrium"
    if analysis.r0.period or model.stays:  # a run leaves the average state, and starts a stay with a crowd
        return True, ""
    leading = _uninfected_growth(analysis, free, only_present=True) if free.stable is False else 0j
    if leading.real > 0 and not leading.imag and not model.ages:
        return False, f"without the disease the population leaves the state of R0, at the rate {leading.real:.3g}"
    if growth and not leading.real > 0 and not _is_same(field, state, end := growth.end * ~field.is_infected):
        here, there = _widest_gap(field, state, end)
        if not growth.doubt or not model.has_delays:  # a delay can make it oscillate, unseen in `leading`
            return False, f"R0 is taken where {here}, but a run from there goes to {there}"
    return True, ""


def _lost_heads(field: VectorField, state: Floats) -> str:
    """How `state` differs from the start in the size of a population that nobody enters or leaves; else empty."""
    model, labels = field.model, field.populations
    ends = [f.source or f.target or "" for f in (*model.flows, *model.pulses) if not (f.source and f.target)]
    is_open = np.isin(labels, labels[field.positions({*ends, *model.assigned, *model.signed} & field.index.keys())])
    before, after = (np.bincount(labels, x * ~is_open) for x in (field.start, state))
    for label in np.flatnonzero(abs(after - before) > _SAME * before):
        if healthy := np.setdiff1d(np.flatnonzero(labels == label), field.infected).tolist():
            who = f"the population of `{field.names[healthy[0]]}`"
            return f"R0 is taken where {who} is {after[label]:.4g}, but it starts at {before[label]:.4g} and is closed"
    return ""


def _r0_and_stability(analysis: Analysis, r0: float, free: Equilibrium | None) -> _Finding:
    """Whether R0 is above 1 just where the disease-free state is unstable (van den Driessche and Watmough 2002)."""
    if free is None:
        return None, "R0 is not taken in an equilibrium"
    if analysis.r0.period:
        return None, "under seasons that stability is read from R0"
    if free.stable is None and not (free.dimension and len(free.eigenvalues)):
        return None, free.reason
    if not len(free.eigenvalues):
        if (free.stable is False) == (r0 > 1):
            return True, ""
        if r0 < 1 + NEAR_ONE:
            return None, "that state may be unstable without the disease too"
        return False, f"R0 is {r0:.4g}, but the disease-free state is stable"
    leading = complex(free.eigenvalues[0])
    oscillates = analysis.model.has_delays and leading.imag  # which a few cases never do as they grow
    if free.stable is False and r0 < 1 and (oscillates or _uninfected_growth(analysis, free).real > 0):
        return None, "that state is unstable without the disease too"
    if (free.stable is False) == (r0 > 1):
        return True, ""
    if abs(r0 - 1) < NEAR_ONE:
        return None, _TOO_NEAR
    stability = "unstable" if free.stable is False else "stable" if free.stable else "not unstable"
    return (
        False,
        f"R0 is {r0:.4g}, but the disease-free state is {stability}, with the leading eigenvalue {leading.real:.3g}",
    )


def _r0_and_run(analysis: Analysis, r0: float, growth: Growth) -> _Finding:
    """Whether a few cases grow in a run just where R0 is above 1, and at the rate that is given."""
    claimed = analysis.r0.growth_rate
    if growth.low <= 0 <= growth.high:
        return None, _TOO_NEAR if abs(r0 - 1) < NEAR_ONE else "in the time followed they neither grow nor decline"
    seen = "grow" if growth.low > 0 else "decline"
    seen += f" at the rate {abs(growth.high):.3g}" if growth.is_sharp else ""
    if (growth.low > 0) != (r0 > 1) and abs(r0 - 1) >= NEAR_ONE:
        return (None, growth.doubt) if growth.doubt else (False, f"R0 is {r0:.4g}, but in a run a few cases {seen}")
    # The tail of an age grid or of a delay is no part of the model, and can outlast a quick decline.
    is_comparable = growth.is_sharp and not growth.doubt and (growth.low > 0 or not analysis.model.hidden)
    if is_comparable and claimed is not None and abs(claimed - growth.high) > _SAME_RATE * abs(growth.high):
        return False, f"the growth rate is given as {claimed:.3g}, but in a run a few cases {seen}"
    return (True, "") if (growth.low > 0) == (r0 > 1) else (None, _TOO_NEAR)


def _run_and_equilibria(analysis: Analysis, field: VectorField, run: LongRun) -> _Finding:
    """Whether the run ends on a listed equilibrium, which is not unstable but to what the run lacks."""
    timing = forcing(analysis.model)
    if timing.cycle or timing.last_change or timing.switches:
        return None, "the equilibria leave out what changes with time"
    if run.state is None:
        return None, "the run is not seen to come to rest"
    kind = "endemic" if run.kind == "settles" else "disease-free"
    ending = (
        f"the run settles at {run.high:.4g} infected" if run.kind == "settles" else "the disease dies out in the run"
    )
    alike = [e for e in analysis.equilibria if e.kind == kind]
    if found := _listed_at(analysis, field, run.state):
        if found.stable is not False or run.invaders:
            return True, ""
        if kind == "disease-free" and _uninfected_growth(analysis, found).real > 0:
            return None, "the state is unstable without the disease too"
        rate = f", with the leading eigenvalue {found.eigenvalues[0].real:.3g}" if len(found.eigenvalues) else ""
        return False, f"{ending}, in a state that is listed as unstable{rate}"
    if any(e.dimension for e in alike):
        return None, "only one point of a continuum of equilibria is listed"
    if run.invaders:
        return None, "the search does not list every equilibrium that lacks something"
    if analysis.no_equilibria and analysis.model.has_delays:
        return None, "no equilibrium is given"
    if kind == "disease-free":
        lived = field.vector(analysis.r0.state) if analysis.r0.state else field.start * ~field.is_infected
        if ((lived > 0) & (run.state == 0))[field.moving].any():
            return None, "part of the population dies out too"
    if not alike:
        return False, f"{ending}, but no {kind} equilibrium is listed"
    states = np.array([field.vector(e.state) for e in alike])
    nearest = states[abs(states - run.state)[:, field.moving].sum(axis=1).argmin()]
    here, there = _widest_gap(field, run.state, nearest)
    return False, f"{ending}, with {here}, but the nearest {kind} equilibrium has {there}"


def _run_and_proof(field: VectorField, run: LongRun, proved: Equilibrium) -> _Finding:
    """Whether the run ends on the equilibrium that is proved to be globally stable."""
    x = field.vector(proved.state)
    if run.kind == "undetermined":
        return None, "the long run is undetermined"
    if run.state is not None and _is_same(field, x, run.state):
        return True, ""
    if run.invaders:
        return None, "the start lacks what the proof assumes"
    if run.state is None and run.kind in ("settles", "dies-out"):
        return None, "the run is not seen to come to rest"
    claim = f"the {proved.kind} state is proved to be globally stable"
    if run.state is None:
        return False, f"{claim}, but the run {'is chaotic' if run.kind == 'chaotic' else run.kind}"
    here, there = _widest_gap(field, x, run.state)
    return False, f"{claim}, with {here}, but the run ends at {there}"
