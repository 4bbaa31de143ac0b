"""Equilibria as formulas, with the condition for each to exist."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from kermack.analysis.numerics.conservation import Reduced, reduce
from kermack.analysis.numerics.steady_states import newton
from kermack.analysis.symbolic.budget import STEPS, NoFormula, attempt
from kermack.analysis.symbolic.conditions import Conditions
from kermack.analysis.symbolic.context import Context, FormulaMismatch, agrees, float_value
from kermack.analysis.symbolic.conversion import Symbolic
from kermack.analysis.symbolic.factoring import Evaluator, length, tidy
from kermack.analysis.symbolic.in_r0 import InR0
from kermack.analysis.symbolic.r0 import conservation_equations
from kermack.analysis.symbolic.variable_elimination import cancellation, coefficients, eliminate, quadratic_root
from kermack.arrays import Floats

_LONGEST = 150
_LONGEST_WITH_ROOT = 24


@dataclass(frozen=True, eq=False)
class EquilibriumFormulas:
    """An equilibrium in symbols.

    `exact` gives each compartment in the parameters, and `short` gives it as it is shown, which may be in R0. Both may
    hold the unknown of `root`, which is a compartment with the expression that is zero at its steady value.
    `value` evaluates an expression at the generic parameter values, with the equilibrium and R0 that they give.
    """

    context: Context
    symbolic: Symbolic
    in_r0: InR0
    value: Evaluator
    exact: Mapping[str, sp.Expr]
    short: Mapping[str, sp.Expr]
    root: tuple[sp.Symbol, sp.Expr] | None = None
    condition: sp.Basic | None = None


def equilibrium_formulas(context: Context, x: Floats, in_r0: InR0) -> EquilibriumFormulas:
    """Formulas for the numerical equilibrium `x`, verified at the model's own values and at others."""
    systems = [reduce(trial.field) for trial in context.check_points]
    states = [_continued(system, x) for system in systems]
    points = [
        {**trial.field.values, **trial.field.named(state), in_r0.symbol.name: trial.value or np.nan}
        for trial, state in zip(context.check_points, states, strict=True)
    ]
    field, system = context.generic.field, systems[-1]
    symbolic = context.near(field.named(states[-1]))
    value = partial(float_value, values=points[-1])
    names = [field.names[i] for i in system.moving]
    at = {symbolic.state[name]: sp.S.Zero for name in names if not points[-1][name]}
    equations = [symbolic.rates[name].xreplace(at) for name in system.names]
    state = [symbol.xreplace(at) for symbol in symbolic.state.values()]
    equations += conservation_equations(system, state, list(symbolic.start.values()))
    # The infectious compartments are eliminated last, since papers solve for the prevalence.
    transmitting = field.reads(field.model.new_infections) & set(field.model.infected)
    unknowns = [symbolic.state[name] for name in sorted(names, key=lambda name: name not in transmitting)]
    found = eliminate(equations, [symbol for symbol in unknowns if symbol not in at], value)
    exact = {name: {**at, **found.values}[symbolic.state[name]] for name in names}
    short = {name: in_r0.shortened(formula, value) for name, formula in exact.items()}
    root = found.root and (found.root[0], _collected_by_powers(*found.root, in_r0, value))
    explicit = found.root and quadratic_root(*found.root, value)
    if found.root and explicit is not None and length(explicit) <= _LONGEST:
        short[found.root[0].name] = explicit
        if length(explicit) <= _LONGEST_WITH_ROOT:
            short = {name: formula.xreplace({found.root[0]: explicit}) for name, formula in short.items()}
    if max(map(length, [*short.values(), *(root or ())])) > _LONGEST:
        raise NoFormula("it would be too long to read")
    for point in points:
        is_root = not found.root or cancellation(found.root[1], partial(float_value, values=point)) < 1e-7
        sizes = 1e-4 * field.scale
        if not is_root or not all(agrees(short[n], point, point[n], sizes[field.index[n]]) for n in names):
            raise FormulaMismatch
    steady = EquilibriumFormulas(context, symbolic, in_r0, value, exact=exact, short=short, root=root)
    return with_condition(steady, found.root)


def _continued(system: Reduced, x: Floats) -> Floats:
    """The equilibrium `x`, continued by Newton's method to the nearby parameter values of `system`."""
    field, found = system.field, newton(system, x[None])
    scale = np.where(field.population_sizes(abs(x)) > 0, field.scale, field.scale.max())  # an empty one may fill
    if not len(found) or (abs(found[0] - x) > 0.5 * abs(x) + 0.02 * scale)[system.moving].any():
        raise FormulaMismatch
    return found[0]


def _collected_by_powers(x: sp.Symbol, equation: sp.Expr, in_r0: InR0, value: Evaluator) -> sp.Expr:
    """An equation as a polynomial in x, with short coefficients of which the leading one is positive."""
    if (found := coefficients(equation, x)) is None:
        return tidy(equation, value)
    sign = 1 if value(found[-1]) > 0 else -1
    return sp.Add(*(in_r0.shortened(sign * c, value) * x**power for power, c in enumerate(found)))


def with_condition(steady: EquilibriumFormulas, root: tuple[sp.Symbol, sp.Expr] | None = None) -> EquilibriumFormulas:
    """The formulas with the condition for the state to be real with no compartment negative, if that is short.

    It is on the parameters alone, and keeps each switch on its side. `root` is an unknown with its equation.
    """
    context, conditions = steady.context, Conditions(steady.context, steady.in_r0, steady.value)
    counts = [formula for name, formula in steady.exact.items() if name not in context.model.signed]

    def existence() -> sp.Basic | None:
        at = {steady.symbolic.state[name]: formula for name, formula in steady.exact.items()}
        # Without the disease the flows of the infected are 0, on either side of a switch.
        model = steady.symbolic.model
        absent = set() if any(steady.exact.get(name) != 0 for name in model.infected) else set(model.infected)
        rates = [flow.rate for flow in model.flows if absent.isdisjoint((flow.source, flow.target))]
        margins = [margin.xreplace(at) for margin in steady.symbolic.margins(rates)]
        needs = [formula for formula in (*counts, *margins) if formula != 0]
        if not root:
            return conditions.whole(needs)
        found = coefficients(root[1], root[0]) or []
        is_plain = len(found) == 3 and root[0].name not in context.model.signed
        return conditions.for_root(needs, root[0], found) if is_plain else None

    test = attempt(existence, STEPS // 2)
    if test is None or length(test) > _LONGEST or test.has_free(*steady.symbolic.state.values()):
        return steady
    return replace(steady, condition=test)
