"""The invariant region, the reduced system and its form in fractions."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.well_posedness import Conserved, EquationSystem, Population, WellPosed
from kermack.analysis.symbolic.budget import attempt
from kermack.analysis.symbolic.calculus import multiplied_out
from kermack.analysis.symbolic.context import Context, FormulaMismatch, agrees, float_value
from kermack.analysis.symbolic.conversion import Symbolic, plain, unused_name
from kermack.analysis.symbolic.factoring import factored, factors, length, shortest, tidy
from kermack.analysis.symbolic.r0 import conservation_equations
from kermack.arrays import Floats


def with_reduced_system(posed: WellPosed, context: Context) -> WellPosed:
    """The well-posedness result with formulas for its totals, bounds, reduced system and fractions.

    The rates must not change with time.
    """
    symbolic, field = Symbolic(context.model, context.given, context.expand), context.generic.field
    conserved = tuple(_with_formula(total, symbolic) for total in posed.conserved)
    groups = [[field.names[i] for i in np.flatnonzero(field.populations == k)] for k in np.unique(field.populations)]
    whole = {frozenset(total.weights) for total in conserved if set(total.weights.values()) == {1}}
    populations = tuple(_population(context, symbolic, names) for names in groups if frozenset(names) not in whole)
    if len(populations) > 1 and not any(each.is_constant for each in populations):  # births may be shared out
        members = [name for name in field.names if any(name in each.members for each in populations)]
        is_one_host = any(set(members) <= set(host.compartments) for host in context.model.hosts)
        if is_one_host and (together := _population(context, symbolic, members)).is_constant:
            populations = (together,)
            groups = [members, *(names for names in groups if frozenset(names) in whole)]
    reduced = _reduced(context, symbolic, populations)
    sizes = {
        tuple(names): factored(sp.Add(*(symbolic.start[name] for name in names)))
        for names in groups
        if frozenset(names) in whole or any(p.is_constant and names[0] in p.members for p in populations)
    }
    fractions = None
    if len(sizes) == len(groups) and any(context.value(size) != 1 for size in sizes.values()):
        fractions = attempt(lambda: _fixed_fractions(context, symbolic, reduced, sizes))
    elif not sizes and len(groups) == 1 and len(field.names) > 1:
        fractions = attempt(lambda: _changing_fractions(context, symbolic))
    fractions = fractions and _plain(fractions)
    return replace(posed, conserved=conserved, populations=populations, reduced=_plain(reduced), fractions=fractions)


def _plain(system: EquationSystem) -> EquationSystem:
    rates, where = ({name: plain(x) for name, x in part.items()} for part in (system.rates, system.where))
    return EquationSystem(rates, where, system.dropped)


def _with_formula(total: Conserved, symbolic: Symbolic) -> Conserved:
    if not all(weight.is_integer() for weight in total.weights.values()):
        return total
    formula = sp.Add(*(int(weight) * symbolic.start[name] for name, weight in total.weights.items()))
    formula = shortest(formula, factored(formula))
    return replace(total, formula=plain(formula)) if agrees(formula, symbolic.model.values, total.value) else total


def _population(context: Context, symbolic: Symbolic, members: list[str]) -> Population:
    """The rate of change of the sum T of `members`, and a bound on T where there is one.

    If T' <= A - m T, then T never exceeds max(T(0), A/m). Without an inflow A, the bound is T(0). Nonlinear terms are
    allowed only if they are losses.
    """
    values, sinks = context.model.values, {context.generic.field.names[i] for i in context.generic.field.sinks}
    if any(_net_rate(symbolic, [name]) != 0 for name in members if name not in sinks):
        members = [name for name in members if name not in sinks]
    states, all_states = [symbolic.state[name] for name in members], list(symbolic.state.values())
    change = _net_rate(symbolic, members)
    gain, coeffs, rest = sp.S.Zero, dict.fromkeys(states, sp.S.Zero), []
    for term in sp.Add.make_args(change):
        size, varying = term.as_independent(*all_states, as_Add=False)
        if varying == 1:
            gain += size
        elif varying in coeffs:
            coeffs[varying] += size
        else:
            rest.append(term)
    slowest = max(coeffs.values(), key=lambda coeff: (float_value(coeff, values), -length(coeff)))
    others = [(coeff - slowest) * x for x, coeff in coeffs.items()]
    gain = shortest(gain, tidy(gain, context.value))
    written = sp.Add(gain, *others, *rest) + (slowest * sp.Add(*states) if len(states) > 1 else slowest * states[0])
    _check(context, written, lambda field, x: field.rates(x)[field.positions(members)].sum())
    found = Population(tuple(members), plain(shortest(written, change)))
    if any(context.sign(term) != -1 for term in rest) or not context.model.signed.isdisjoint(members):
        return found
    start = sp.Add(*(symbolic.start[name] for name in members))
    net_rate, inflow = float_value(slowest, values), float_value(gain, values)
    if net_rate < 0 < inflow:
        bound = tidy(-gain / slowest, context.value)
    elif net_rate <= 0 and inflow == 0:
        bound = factored(start)
    else:
        return found
    is_constant = not rest and not any(others) and factored(gain + slowest * start) == 0
    return replace(found, bound=plain(bound), bound_value=float_value(bound, values), is_constant=is_constant)


def _net_rate(symbolic: Symbolic, members: list[str]) -> sp.Expr:
    """The rate of change of the sum of `members`: the flows into them less the flows out."""
    crossing = zip(symbolic.model.flows, symbolic.flows, strict=True)
    terms = [((flow.target in members) - (flow.source in members)) * rate for flow, rate in crossing]
    return multiplied_out(sp.Add(*terms))


def _reduced(context: Context, symbolic: Symbolic, populations: tuple[Population, ...]) -> EquationSystem:
    """The equations without the sinks, and with one compartment eliminated by each constant total."""
    field, state = context.generic.field, symbolic.state
    system = reduce(field)
    totals = conservation_equations(system, list(state.values()), list(symbolic.start.values()))
    where = {field.names[i]: state[field.names[i]] - total for i, total in zip(system.dependent, totals, strict=True)}
    for members in (p.members for p in populations if p.is_constant and where.keys().isdisjoint(p.members)):
        last = max(reversed(members), key=lambda name: name not in field.model.infected)
        where[last] = sp.Add(*(symbolic.start[name] - state[name] for name in members), state[last])
    at = {state[name]: x for name, x in where.items()}
    rates = {name: symbolic.rates[name].xreplace(at) for name in system.names if name not in where}
    reduced = EquationSystem(rates, where, tuple(field.names[i] for i in field.sinks))
    for trial in context.check_points:
        point = {**trial.field.values, **trial.field.named(trial.field.samples(1)[0] / 4)}
        point |= {name: float_value(x, point) for name, x in where.items()}
        x = trial.field.vector(point)
        numbers, sizes = trial.field.named(trial.field.rates(x)), trial.field.named(trial.field.turnover(x))
        for name, formula in rates.items():
            if not agrees(formula, point, numbers[name], sizes[name]):
                raise FormulaMismatch
        for name, formula in where.items():  # the eliminated one must move as its formula says
            moved = sum(float_value(formula.coeff(state[other]), point) * numbers[other] for other in state)
            if abs(moved - numbers[name]) > 1e-7 * max(sizes.values()):
                raise FormulaMismatch
    return reduced


def _fraction_symbols(symbolic: Symbolic) -> dict[str, sp.Symbol]:
    """A symbol for each compartment's fraction of its population, such as `s` for `S`."""
    names = [unused_name(symbolic.model, _lowered(name), f"x_{name}") for name in symbolic.state]
    if len(set(names)) < len(names):
        names = [unused_name(symbolic.model, f"x_{name}") for name in symbolic.state]
    return {name: sp.Symbol(share, nonnegative=True) for name, share in zip(symbolic.state, names, strict=True)}


def _lowered(name: str) -> str:
    """A name in lower case. `Sm` gives `s_m`, which does not read as a product or a word."""
    return f"{name[0].lower()}_{name[1:]}" if name[1:].isalpha() and len(name) <= 3 else name.lower()


def _fixed_fractions(
    context: Context, symbolic: Symbolic, reduced: EquationSystem, sizes: Mapping[tuple[str, ...], sp.Expr]
) -> EquationSystem:
    """The reduced system in the fractions x = X/N, where each population has a constant size N."""
    shares, size = _fraction_symbols(symbolic), {name: size for names, size in sizes.items() for name in names}
    at = {symbolic.state[name]: shares[name] * size[name] for name in reduced.rates}
    if not all(context.value(size[name]) > 0 for name in reduced.rates):
        raise FormulaMismatch
    where = {shares[name].name: symbolic.state[name] / size[name] for name in reduced.rates}
    rates = {}
    for name, rate in reduced.rates.items():
        terms = (factored(term.xreplace(at) / size[name]) for term in sp.Add.make_args(rate))
        rates[shares[name].name] = written = sp.Add(*map(_gains_first, terms))
        back = written.xreplace({shares[other]: where[shares[other].name] for other in reduced.rates})
        _check(context, back * size[name], lambda field, x: float_value(rate, {**field.values, **field.named(x)}))  # noqa: B023
    return EquationSystem(rates, where)


def _gains_first(product: sp.Expr) -> sp.Expr:
    """A product with each sum negated if its constant is negative: `1 - s - i`, and not `-(i + s - 1)`."""
    signs = [(-1 if base.is_Add and base.as_coeff_Add()[0] < 0 else 1, base, power) for base, power in factors(product)]
    return sp.Mul(*(part**power for sign, base, power in signs for part in (sp.Integer(sign), sign * base)))


def _changing_fractions(context: Context, symbolic: Symbolic) -> EquationSystem:
    """The system in fractions of a population that changes: x' = X'/N - x N'/N, and an equation for N."""
    model, shares, everyone = context.model, _fraction_symbols(symbolic), sp.Add(*symbolic.state.values())
    named = [name for name, expr in model.definitions.items() if symbolic.of(expr) == everyone]
    size = sp.Symbol(named[0] if named else unused_name(model, "N", "N_all"), positive=True)
    at = {symbolic.state[name]: share * size for name, share in shares.items()}

    def per_capita(rate: sp.Expr) -> sp.Expr:
        terms = (factored(term.xreplace(at) / size) for term in sp.Add.make_args(rate))
        return sp.Add(*(term.xreplace({sp.Add(*shares.values()): sp.S.One}) for term in terms))

    change = multiplied_out(per_capita(_net_rate(symbolic, list(shares))))
    forms = [multiplied_out(change.xreplace({x: 1 + x - sp.Add(*shares.values())})) for x in shares.values()]
    growth = shortest(change, *forms)
    rates = {x.name: per_capita(symbolic.rates[name]) - multiplied_out(x * growth) for name, x in shares.items()}
    back = {size: everyone, **{x: symbolic.state[name] / everyone for name, x in shares.items()}}
    for i, formula in enumerate(rates.values()):
        scaled = (size * formula).xreplace(back)
        _check(context, scaled, lambda field, x: field.rates(x)[i] - x[i] * field.rates(x).sum() / x.sum())  # noqa: B023
    where = {x.name: symbolic.state[name] / size for name, x in shares.items()}
    return EquationSystem({**rates, size.name: growth * size}, {**where, size.name: everyone})


def _check(context: Context, formula: sp.Expr, number: Callable[[VectorField, Floats], float]) -> None:
    """Raise FormulaMismatch unless a rate's `formula` equals `number` at a generic state, in every check point."""
    for field in (trial.field for trial in context.check_points):
        x = field.samples(1)[0] / 4
        if not agrees(formula, {**field.values, **field.named(x)}, number(field, x), 1e-3 * field.turnover(x).max()):
            raise FormulaMismatch
