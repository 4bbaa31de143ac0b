"""Adds the formulas to an analysis. Each has a budget of its own, and one that fails leaves its numbers standing."""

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
from kermack.analysis.symbolic.context import Context, approaches, derive
from kermack.analysis.symbolic.conversion import plain, unused_name, value_of
from kermack.analysis.symbolic.equilibria import EquilibriumFormulas, steady_formulas
from kermack.analysis.symbolic.first_integral import logistic_solution, with_first_integral
from kermack.analysis.symbolic.in_r0 import InR0
from kermack.analysis.symbolic.r0 import (
    SymbolicLinearisation,
    critical_formula,
    free_state,
    linearised,
    with_formulas,
    with_matrices,
)
from kermack.analysis.symbolic.reduced_system import with_systems
from kermack.analysis.symbolic.routh_hurwitz import characteristic

_MOST_EQUILIBRIA = 4
_LARGEST_JACOBIAN = 8


def with_algebra(analysis: Analysis, invasion: DfeLinearisation, feels_time: bool) -> Analysis:
    """`feels_time` is for a model with delays or changing rates, which shares only its steady states with the twin."""
    model, ways = analysis.model, approaches(invasion)
    symbol = sp.Symbol(unused_name(model, "R0", "R_0", "R_basic"), positive=True)
    analysis, threshold = _with_r0(replace(analysis, r0_symbol=symbol.name), ways)
    in_r0 = InR0(symbol, threshold if analysis.r0.value else None)
    if threshold:
        ways = ways[ways.index(threshold.workings) :]
    equilibria = [
        _with_formulas(analysis, e, ways, in_r0, invasion)
        if i < _MOST_EQUILIBRIA
        else replace(e, no_formula=f"only the first {_MOST_EQUILIBRIA} equilibria get one")
        for i, e in enumerate(analysis.equilibria)
    ]
    analysis = replace(analysis, equilibria=tuple(equilibria))
    if feels_time:
        return analysis
    analysis = _with_systems(analysis, ways)
    return _with_integral(analysis, threshold, symbol) if threshold and not model.events else analysis


def _with_r0(analysis: Analysis, ways: list[Context]) -> tuple[Analysis, SymbolicLinearisation | None]:
    r0, tried = analysis.r0, list[SymbolicLinearisation]()
    if r0.value is None:
        return analysis, None
    if r0.period and (
        len(analysis.model.infected) > 1 or not math.isclose(r0.value, ways[0].trials[0].value or 0, rel_tol=1e-7)
    ):
        return replace(analysis, r0=replace(r0, reason="over a cycle it is found only as a number")), None

    def solved(workings: Context) -> tuple[SymbolicLinearisation, sp.Expr]:
        tried.append(linearised(workings))
        return tried[-1], tried[-1].radius

    try:
        threshold, _ = derive(ways, solved, 2 * STEPS)
    except NoFormula as none:
        r0 = (attempt(lambda: with_matrices(r0, tried[0])) if tried else None) or r0
        return replace(analysis, r0=replace(r0, reason=str(none))), None
    critical = {
        name: replace(found, formula=attempt(partial(critical_formula, threshold, name, found.value), STEPS // 4))
        for name, found in analysis.critical.items()
        if found.value is not None and not found.others
    }
    return replace(analysis, r0=with_formulas(r0, threshold), critical={**analysis.critical, **critical}), threshold


def _with_formulas(
    analysis: Analysis, equilibrium: Equilibrium, ways: list[Context], in_r0: InR0, invasion: DfeLinearisation
) -> Equilibrium:
    field = invasion.field
    x = np.nan_to_num(field.vector(equilibrium.state), posinf=0)
    if (
        invasion.free.is_steady
        and (x == invasion.free.state)[invasion.free.emptying.rest.moving].all()
        and not x[field.infected].any()
    ):
        work = partial(_disease_free, in_r0=in_r0)
    else:
        work = partial(steady_formulas, x=x, in_r0=in_r0)
        if powers := exponents(field.model):
            ways = [Context(way.model, {**way.given, **powers}, way.expand) for way in ways]
    try:
        steady = derive(ways, work, 3 * STEPS // 2)
    except NoFormula as none:
        return replace(equilibrium, no_formula=str(none))
    polynomial = None
    if 0 < len(equilibrium.eigenvalues) <= _LARGEST_JACOBIAN and not analysis.model.has_delays:
        polynomial = attempt(lambda: characteristic(steady, equilibrium, in_r0, analysis.r0.value), 2 * STEPS)
    return replace(
        equilibrium,
        formula={name: plain(formula) for name, formula in steady.short.items()},
        root=steady.root and (plain(steady.root[0]), plain(steady.root[1])),
        condition=None if steady.condition is None else plain(steady.condition),
        assuming=steady.workings.assuming,
        characteristic=polynomial,
    )


def _disease_free(workings: Context, in_r0: InR0) -> EquilibriumFormulas:
    guide, state = workings.guide, free_state(workings)
    values = {**guide.field.values, **guide.field.named(guide.free.state), in_r0.symbol.name: guide.value or np.nan}
    return EquilibriumFormulas(workings, workings.symbolic, values, state, state, condition=sp.true)


def _with_systems(analysis: Analysis, ways: list[Context]) -> Analysis:
    numeric = analysis.well_posed
    assert numeric
    try:
        workings, posed = derive(ways, lambda workings: (workings, with_systems(numeric, workings)), STEPS)
    except NoFormula:
        return analysis
    reduced = posed.reduced
    logistic = attempt(lambda: logistic_solution(reduced, workings)) if reduced and not analysis.model.events else None
    return replace(analysis, well_posed=with_region(posed, analysis.model), logistic=logistic)


def _with_integral(analysis: Analysis, threshold: SymbolicLinearisation, symbol: sp.Symbol) -> Analysis:
    model, epidemic = analysis.model, analysis.epidemic
    if not epidemic or not analysis.r0.value:
        return analysis
    epidemic = attempt(partial(with_first_integral, epidemic, threshold, symbol)) or epidemic
    if epidemic.first_integral and len(model.infected) == 1:
        size = value_of(epidemic.first_integral.threshold, {**model.values, symbol.name: analysis.r0.value})
        epidemic = replace(epidemic, small=small_epidemic(model, size, value_of(threshold.V[0][0], model.values)))
    return replace(analysis, epidemic=epidemic)
