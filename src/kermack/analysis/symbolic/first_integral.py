"""Closed-form solutions: the first integral of a closed epidemic, and the logistic equation."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from kermack.analysis.epidemic.final_size import susceptible
from kermack.analysis.epidemic.logistic import logistic
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.epidemic import ClosedEpidemic, FirstIntegral, Logistic
from kermack.analysis.results.well_posedness import EquationSystem
from kermack.analysis.symbolic.budget import NoFormula
from kermack.analysis.symbolic.calculus import derivative, multiplied_out
from kermack.analysis.symbolic.context import Context, FormulaMismatch, agrees, float_value
from kermack.analysis.symbolic.conversion import plain, value_of
from kermack.analysis.symbolic.factoring import tidy
from kermack.analysis.symbolic.r0 import SymbolicLinearisation
from kermack.analysis.symbolic.variable_elimination import coefficients, solve_linear
from kermack.model import start_name


def with_first_integral(epidemic: ClosedEpidemic, dfe: SymbolicLinearisation, r0: sp.Symbol) -> ClosedEpidemic:
    """The epidemic with its first integral, and the final size and the peak that follow from it.

    The integral is S + Y - (N/R0) ln S, where N is S at the disease-free state and Y weighs each case by the infections
    that it has yet to cause, over R0 (Arino and others 2007).
    """
    context, model = dfe.context, dfe.context.model
    if len(pool := susceptible(model)) != 1 or not any(model.start[name] for name in model.infected):
        raise NoFormula("there is not just one kind of susceptible")
    S, columns = context.symbolic.state[pool[0]], list(zip(*dfe.V, strict=True))
    offspring = solve_linear(columns, [[sp.Add(*column)] for column in zip(*dfe.F, strict=True)])
    weights = {
        n: tidy(c / dfe.spectral_radius, context.value) for n, (c,) in zip(model.infected, offspring, strict=True)
    }
    cases = sp.Add(*(weight * context.symbolic.state[name] for name, weight in weights.items()))
    rho = dfe.state[pool[0]] / r0
    integral = S + cases - rho * sp.log(S)
    for trial in context.check_points:
        _check_constant(integral, trial.field, {r0.name: trial.value or math.nan})

    S0 = sp.Symbol(start_name(pool[0]))
    initially_infected = [name for name in weights if model.start[name] or model.starts[name].value.names]
    everyone = S0 + sp.Add(*(weights[name] * sp.Symbol(start_name(name)) for name in initially_infected))
    final = -rho * sp.LambertW(-S0 / rho * sp.exp(-(everyone / rho)), evaluate=False)
    values = {**model.values, r0.name: context.check_points[0].value or math.nan}
    if not agrees(final, values, epidemic.final_state[pool[0]], 10 * value_of(everyone, values)):
        raise FormulaMismatch
    rises = model.start[pool[0]] > value_of(rho, values)
    peak = everyone - rho * (1 + sp.log(S0 / rho)) if rises else everyone - S0
    height = value_of(peak, values)
    if len(weights) == 1 and not math.isclose(height, epidemic.peaks[model.shown_for(weights)[0]].value, rel_tol=1e-5):
        raise FormulaMismatch
    found = FirstIntegral(
        formula=plain(integral),
        susceptible=pool[0],
        final_formula=plain(final),
        cases=plain(cases),
        peak=height,
        peak_formula=plain(peak) if rises else None,
        threshold=plain(rho),
    )
    final_state = {**epidemic.final_state, S.name: value_of(final, values)}
    return replace(epidemic, first_integral=found, final_state=final_state)


def _check_constant(integral: sp.Expr, field: VectorField, more: dict[str, float]) -> None:
    """Raise FormulaMismatch unless the derivative of `integral` along the vector field is zero.

    The sampled states have the same population as the start, since a total that is constant may stand in a rate.
    """
    gradient = [derivative(integral, x) for x in integral.free_symbols if x.name in field.index]
    rows = [field.index[x.name] for x in integral.free_symbols if x.name in field.index]
    for x in field.samples(3):
        x = x * field.scale / field.population_sizes(x)
        point = {**field.values, **field.named(x), **more}
        changes = np.array([float_value(partial, point) for partial in gradient]) * field.rates(x)[rows]
        if not abs(changes.sum()) <= 1e-9 * abs(changes).sum():
            raise FormulaMismatch


def logistic_solution(reduced: EquationSystem, context: Context) -> Logistic:
    """The solution of a reduced system of the form x' = r x - c x², whose rates are already verified."""
    model, symbolic = context.model, context.symbolic
    if len(reduced.rates) != 1 or (name := next(iter(reduced.rates))) not in model.infected:
        raise NoFormula("more than one equation is left")
    with_signs = {x: symbolic.symbol(x.name) for x in reduced.rates[name].free_symbols}  # which `plain` dropped
    found = coefficients(multiplied_out(reduced.rates[name].xreplace(with_signs)), symbolic.state[name])
    if found is None or len(found) != 3 or found[0] != 0 or not float_value(found[2], model.values) < 0:
        raise NoFormula("the equation is not logistic")
    r, c = (tidy(part, context.value) for part in (found[1], -found[2]))
    terms = [value_of(term, model.values) for term in sp.Add.make_args(found[1])]
    growth = 0.0 if abs(sum(terms)) <= 1e-14 * sum(map(abs, terms)) else value_of(r, model.values)
    solved = logistic(model, name, growth, value_of(c, model.values))
    x0, t, K = sp.Symbol(start_name(name)), sp.Symbol("t"), tidy(r / c, context.value)
    solution = K / (1 + (K / x0 - 1) * sp.exp(-r * t)) if growth else x0 / (1 + c * x0 * t)
    if not model.start[name]:
        raise NoFormula("nobody is infected at the start")
    for time in np.array([0, 0.3, 2]) / (abs(growth) or solved.crowding * model.start[name]):
        point = {**model.values, "t": float(time)}
        x = value_of(solution, point)
        rate = float_value(reduced.rates[name], {**point, name: x})
        if not agrees(derivative(solution, t), point, rate, x * sum(map(abs, terms))):
            raise FormulaMismatch
    fastest = None if solved.fastest_growth is None else plain(sp.log(K / x0 - 1) / r)
    return replace(solved, solution=plain(solution), rate_formula=plain(r), fastest_growth_formula=fastest)
