"""`analyse`: the numbers first, which every model gets, and then the formulas and proofs that are within reach."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kermack.analysis.attractors.long_run import long_run
from kermack.analysis.consistency.checks import cross_checked
from kermack.analysis.epidemic.age_profile import age_structure
from kermack.analysis.epidemic.final_size import closed_epidemic, implied_r0, is_closed, run_to_rest
from kermack.analysis.equilibria.find import find_equilibria, under_seasons
from kermack.analysis.equilibria.well_posedness import well_posed
from kermack.analysis.lyapunov import GlobalStability, check_function, prove
from kermack.analysis.numerics.matrices import MOST_DENSE
from kermack.analysis.numerics.periodicity import time_averaged
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.effective import effective_r
from kermack.analysis.r0.elasticities import critical_value, elasticities
from kermack.analysis.r0.reproduction_number import DfeLinearisation, linearise_at_dfe, r0_result
from kermack.analysis.results.analysis import Analysis, ROverTime
from kermack.analysis.results.r0 import R0, R0Obstacle
from kermack.arrays import Floats, Indices
from kermack.errors import ComputationError, InputError, KermackError, argument
from kermack.model import Model, require_model
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation.trajectory import Trajectory, quiet_run

_MOST_FOR_ALGEBRA = 32
_FINE_ROWS = 2000


def analyse(
    model: Model,
    *,
    critical: str | Iterable[str] = (),
    attack_rate: float | None = None,
    lyapunov: str | None = None,
    algebra: bool = True,
) -> Analysis:
    """Analyse a model: R0, the equilibria and their stability, well-posedness, the final size and the long run.

    Every part is first found in numbers. Formulas and proofs are added where they are within reach. The parts
    are then held against each other, and a verdict on which they disagree is withheld.

    Parameters
    ----------
    model : Model
        Formulas are sought for up to 32 compartments, and eigenvalues and the long run for up to 3,000. A model with a
        continuous age may have no more than that.
    critical : str or iterable of str, optional
        Parameters for which to find the value at which R0 is 1.
    attack_rate : float, optional
        An observed share of the susceptible who were infected, between 0 and 1, for which to find the implied R0.
    lyapunov : str, optional
        A Lyapunov function of your own to check, in which `S_star` is the steady value of `S`.
    algebra : bool, default True
        Whether to seek formulas and proofs of global stability. It is much quicker without.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If the model is too large, or an argument does not apply to it.
    ComputationError
        If the rates are not numbers in most states.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.analyse(km.load("sir").set(beta=0.5, gamma=0.25), critical="beta", algebra=False)
    >>> round(found.r0.value, 3), round(found.critical["beta"].value, 3)
    (2.0, 0.25)
    >>> round(found.epidemic.attack_rate, 3)
    0.797
    """
    parameters = _checked(model, critical, attack_rate)
    try:
        dfe = linearise_at_dfe(VectorField(time_averaged(model)))
    except ComputationError as failure:
        raise ComputationError(f"{model.name} cannot be analysed: {failure.cause}", cure=failure.cure) from None
    r0, field = r0_result(dfe, model), VectorField(without_delays(model))
    implied = None if attack_rate is None else implied_r0(field, r0.value, attack_rate)
    is_costly = len(model.compartments) > 100 or r0.period is not None
    analysis = Analysis(
        model=model,
        r0=replace(r0, elasticities=elasticities(model, r0.value)) if r0.value else r0,
        well_posed=well_posed(model, field),
        critical={name: critical_value(model, name, is_costly) for name in parameters},
        implied_r0=implied,
        notes=_notes(model, field, dfe.field, r0),
    )
    analysis = _with_runs(_with_equilibria(analysis, dfe), field)
    if obstacle := _obstacle_to_algebra(model, algebra):
        found = tuple(replace(e, no_formula=obstacle) for e in analysis.equilibria)
        analysis = replace(analysis, r0=replace(analysis.r0, reason=r0.reason or obstacle), equilibria=found)
    else:
        from kermack.analysis.symbolic.derive import with_algebra

        analysis = with_algebra(analysis, dfe, field.changes_with_time or model.has_delays)
    found = under_seasons(analysis.equilibria, r0.value) if r0.period else analysis.equilibria
    verdicts = prove(model, found) if algebra else [GlobalStability("unknown", obstacle)] * len(found)
    has_disease = model.infected and r0.obstacle is not R0Obstacle.NOT_AN_INFECTION
    analysis = replace(
        analysis,
        equilibria=tuple(replace(e, globally=verdict) for e, verdict in zip(found, verdicts, strict=True)),
        lyapunov=None if lyapunov is None else check_function(model, found, lyapunov),
        long_run=long_run(model, found, r0.value) if has_disease and not analysis.epidemic else None,
        ages=age_structure(model, found),
    )
    return cross_checked(analysis, field, dfe.free.is_steady)


def _checked(model: Model, critical: str | Iterable[str], attack_rate: float | None) -> list[str]:
    """Check the arguments of `analyse`, and return the names in `critical`."""
    require_model(model, "analyse")
    if (count := len(model.compartments)) > MOST_DENSE and model.ages:
        cause = f"{count:,} compartments are more than the {MOST_DENSE:,} that can be analysed with a continuous age"
        raise InputError(cause, cure="Try fewer groups, stages or cells.")
    if attack_rate is not None and not 0 < attack_rate < 1:
        cure = "It is the share of the susceptible who were infected: 0.35 for 35%."
        raise InputError(f"an attack rate lies between 0 and 1, which {attack_rate:g} does not", cure=cure)
    parameters = [critical] if isinstance(critical, str) else list(critical)
    for name in parameters:
        model.require_constant(name)
        if name in model.build_parameters:
            cure = f"Try {argument('`model.set`', '--set')}."
            raise InputError(f"`{name}` decides the model's structure, so it has no critical value", cure=cure)
    return parameters


def _obstacle_to_algebra(model: Model, is_wanted: bool) -> str:
    """Why no formula is sought; empty if formulas are."""
    if not is_wanted:
        return "only numbers were asked for"
    if model.ages:
        return "a model with a continuous age is analysed in numbers"
    if len(model.compartments) > _MOST_FOR_ALGEBRA:
        return f"a model of more than {_MOST_FOR_ALGEBRA} compartments is analysed in numbers"
    return ""


def _notes(model: Model, field: VectorField, averaged: VectorField, r0: R0) -> tuple[str, ...]:
    """What R0 and the equilibria assume about time and events."""
    notes = list(r0.warnings)
    if r0.period:
        rates = "are for the rates at time 0" if averaged.changes_with_time else "are for the average rates"
        caveats = [f" {rates}"] if field.changes_with_time else []
        caveats += [" leave out the events"] if model.user_events else []
        return (*notes, f"R0 is taken over the model's cycle. The equilibria{' and'.join(caveats)}.")
    if field.changes_with_time:
        notes.append("The rates change with time. R0 and the equilibria are for the rates at time 0.")
    if model.user_events:
        notes.append("R0 and the equilibria leave out the events.")
    return tuple(notes)


def _with_equilibria(analysis: Analysis, dfe: DfeLinearisation) -> Analysis:
    try:
        found = find_equilibria(analysis.model, dfe)
    except ComputationError as failure:
        return replace(analysis, no_equilibria=f"{failure.cause}. {failure.cure}".strip(". "))
    if not found and dfe.free.note:
        return replace(analysis, no_equilibria="the population grows or shrinks without end")
    return replace(analysis, equilibria=found, no_equilibria="" if found else "none was found in which anyone is left")


def _with_runs(analysis: Analysis, field: VectorField) -> Analysis:
    """Add R over time and the final size, which need a simulation. If that fails, add a note instead."""
    model, notes = analysis.model, list[str]()
    try:
        if analysis.r0.at_start is not None:
            path = quiet_run(model, rows=_FINE_ROWS)
            analysis = replace(analysis, r_over_time=_over_time(path))
            notes += [f"In the run for R over time, {doubt}" for doubt in path.warnings]
        if is_closed(field):
            path = run_to_rest(model, field)
            analysis = replace(analysis, epidemic=closed_epidemic(path, field))
            notes += [f"In the run for the final size and the peak, {doubt}" for doubt in path.warnings]
    except KermackError as failure:
        notes.append(f"What needs a run is left out, because {failure.cause}.")
    return replace(analysis, notes=(*analysis.notes, *notes))


def _over_time(path: Trajectory) -> ROverTime:
    """The effective R along the model's run, and when it first falls below 1.

    Each value costs an eigenvalue problem, so it is taken at some rows of a fine run, and around the first peak.
    """
    model, ode = path.model, without_delays(path.model)
    at_dfe = linearise_at_dfe(VectorField(ode)).next_generation if ode.ages else None

    def r_at(rows: Indices | list[int]) -> Floats:
        if not ode.new_infections:
            return np.full(len(rows), np.nan)
        field = VectorField(ode, {name: path[name][rows] for name in model.event_parameters}, path.time[rows])
        return effective_r(field, np.column_stack([path[name][rows] for name in ode.compartments]), at_dfe)

    cases = sum(path[name] for name in model.first_host.infected)
    turns = np.flatnonzero(np.diff(np.sign(np.diff(cases))) < 0)[:1] + 1
    even = np.arange(0, _FINE_ROWS + 1, _FINE_ROWS // (200 if len(model.infected) <= 40 else 20))
    rows = np.union1d(even, np.minimum(np.concatenate([turns // 2, turns, turns + 1, 3 * turns // 2]), _FINE_ROWS))
    value, when = r_at(rows), None
    falls = np.flatnonzero((np.fmax.accumulate(value[:-1]) > 1.001) & (value[:-1] >= 1) & (value[1:] < 1 - 1e-6))
    if len(falls):
        (low, high), (above, below) = rows[falls[0] :][:2], value[falls[0] :][:2]
        while high - low > 1:
            (r,) = r_at([middle := (low + high) // 2])
            low, above, high, below = (middle, r, high, below) if r >= 1 else (low, above, middle, r)
        when = float(np.interp(1, [below, above], path.time[[high, low]]))
    return ROverTime(path.time[rows], value, when)
