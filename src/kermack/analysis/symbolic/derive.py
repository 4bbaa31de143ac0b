"""The driver that adds formulas to an analysis. Each has its own budget; where one fails, the numbers remain."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from kermack.analysis.epidemic.final_size import small_epidemic
from kermack.analysis.equilibria.well_posedness import with_region
from kermack.analysis.r0.check_points import exponents
from kermack.analysis.r0.reproduction_number import DfeLinearisation
from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.symbolic.budget import STEPS, NoFormula, attempt
from kermack.analysis.symbolic.conditions import is_positive_surd
from kermack.analysis.symbolic.context import Context, candidate_contexts, first_verified, float_value
from kermack.analysis.symbolic.conversion import plain, unused_name, value_of
from kermack.analysis.symbolic.equilibria import EquilibriumFormulas, equilibrium_formulas, with_condition
from kermack.analysis.symbolic.factoring import is_rational
from kermack.analysis.symbolic.first_integral import logistic_solution, with_first_integral
from kermack.analysis.symbolic.in_r0 import InR0
from kermack.analysis.symbolic.r0 import (
    SymbolicLinearisation,
    critical_formula,
    dfe_formulas,
    linearised,
    with_formulas,
    with_matrices,
)
from kermack.analysis.symbolic.reduced_system import with_reduced_system
from kermack.analysis.symbolic.routh_hurwitz import characteristic

_MOST_EQUILIBRIA = 4
_LARGEST_JACOBIAN = 8


def with_algebra(analysis: Analysis, dfe: DfeLinearisation, is_time_dependent: bool) -> Analysis:
    """The analysis with every formula that can be derived and verified.

    `is_time_dependent` is for a model with delays or changing rates. It shares only its steady states with its
    autonomous ODE equivalent, so it gets no reduced system and no first integral.
    """
    model, contexts = analysis.model, candidate_contexts(dfe)
    symbol = sp.Symbol(unused_name(model, "R0", "R_0", "R_basic"), positive=True)
    analysis, linearisation = _with_r0(replace(analysis, r0_symbol=symbol.name), contexts)
    in_r0 = InR0(symbol, linearisation if analysis.r0.value else None)
    if linearisation:
        contexts = contexts[contexts.index(linearisation.context) :]
    equilibria = [
        _with_formulas(analysis, e, contexts, in_r0, dfe)
        if i < _MOST_EQUILIBRIA
        else replace(e, no_formula=f"only the first {_MOST_EQUILIBRIA} equilibria get one")
        for i, e in enumerate(analysis.equilibria)
    ]
    analysis = replace(analysis, equilibria=tuple(equilibria))
    if is_time_dependent:
        return analysis
    analysis = _with_reduced_system(analysis, contexts)
    return _with_integral(analysis, linearisation, symbol) if linearisation and not model.events else analysis


def _with_r0(analysis: Analysis, contexts: list[Context]) -> tuple[Analysis, SymbolicLinearisation | None]:
    """The analysis with formulas for R0 and the critical values, and the linearisation if R0 has a formula."""
    r0, tried = analysis.r0, list[SymbolicLinearisation]()
    if r0.value is None:
        return analysis, None
    is_scalar = len(analysis.model.infected) <= 1
    if r0.period and not (is_scalar and math.isclose(r0.value, contexts[0].check_points[0].value or 0, rel_tol=1e-7)):
        return replace(analysis, r0=replace(r0, reason="over a cycle it is found only as a number")), None

    def solved(context: Context) -> tuple[SymbolicLinearisation, sp.Expr]:
        tried.append(linearised(context))
        return tried[-1], tried[-1].spectral_radius

    try:
        linearisation, _ = first_verified(contexts, solved, 2 * STEPS)
    except NoFormula as none:
        r0 = (attempt(lambda: with_matrices(r0, tried[0])) if tried else None) or r0
        return replace(analysis, r0=replace(r0, reason=str(none))), None
    critical = {
        name: replace(found, formula=attempt(partial(critical_formula, linearisation, name, found.value), STEPS // 4))
        for name, found in analysis.critical.items()
        if found.value is not None and not found.others
    }
    r0 = with_formulas(r0, linearisation)
    return replace(analysis, r0=r0, critical={**analysis.critical, **critical}), linearisation


def _with_formulas(
    analysis: Analysis, equilibrium: Equilibrium, contexts: list[Context], in_r0: InR0, dfe: DfeLinearisation
) -> Equilibrium:
    """An equilibrium with its formulas, its condition of existence and its characteristic polynomial."""
    field, free = dfe.field, dfe.free
    x = np.nan_to_num(field.vector(equilibrium.state), posinf=0)
    if free.is_steady and (x == free.state)[free.projection.rest.moving].all() and not x[field.infected].any():
        work = partial(_disease_free, in_r0=in_r0)
    else:
        work = partial(equilibrium_formulas, x=x, in_r0=in_r0)
        if powers := exponents(field.model):
            contexts = [Context(each.model, {**each.given, **powers}, each.expand) for each in contexts]
    try:
        steady = first_verified(contexts, work, 3 * STEPS // 2)
    except NoFormula as none:
        return replace(equilibrium, no_formula=str(none))
    polynomial = None
    if 0 < len(equilibrium.eigenvalues) <= _LARGEST_JACOBIAN and not analysis.model.has_delays:
        polynomial = attempt(lambda: characteristic(steady, equilibrium, analysis.r0.value), 2 * STEPS)
    return replace(
        equilibrium,
        formula={name: plain(formula) for name, formula in steady.short.items()},
        root=steady.root and (plain(steady.root[0]), plain(steady.root[1])),
        condition=None if steady.condition is None else plain(steady.condition),
        assuming=steady.context.assuming,
        characteristic=polynomial,
    )


def _disease_free(context: Context, in_r0: InR0) -> EquilibriumFormulas:
    state, values = dfe_formulas(context), {**context.values, in_r0.symbol.name: context.generic.value or np.nan}
    value = partial(float_value, values=values)
    steady = EquilibriumFormulas(context, context.symbolic, in_r0, value, exact=state, short=state)
    rational = {name: x for name, x in state.items() if is_rational(x)}
    if not all(attempt(partial(is_positive_surd, context, x)) for name, x in state.items() if name not in rational):
        return steady
    return replace(steady, condition=with_condition(replace(steady, exact=rational)).condition)


def _with_reduced_system(analysis: Analysis, contexts: list[Context]) -> Analysis:
    numeric = analysis.well_posed
    assert numeric
    try:
        context, posed = first_verified(contexts, lambda each: (each, with_reduced_system(numeric, each)), STEPS)
    except NoFormula:
        return analysis
    reduced = posed.reduced
    logistic = attempt(lambda: logistic_solution(reduced, context)) if reduced and not analysis.model.events else None
    return replace(analysis, well_posed=with_region(posed, analysis.model), logistic=logistic)


def _with_integral(analysis: Analysis, linearisation: SymbolicLinearisation, symbol: sp.Symbol) -> Analysis:
    """The analysis with the first integral of a closed epidemic, and Kermack and McKendrick's sech² curve."""
    model, epidemic = analysis.model, analysis.epidemic
    if not epidemic or not analysis.r0.value:
        return analysis
    epidemic = attempt(partial(with_first_integral, epidemic, linearisation, symbol)) or epidemic
    if epidemic.first_integral and len(model.infected) == 1:
        size = value_of(epidemic.first_integral.threshold, {**model.values, symbol.name: analysis.r0.value})
        epidemic = replace(epidemic, small=small_epidemic(model, size, value_of(linearisation.V[0][0], model.values)))
    return replace(analysis, epidemic=epidemic)
