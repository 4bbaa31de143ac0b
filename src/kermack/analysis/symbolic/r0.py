"""The disease-free state, the next-generation matrix and R0 as formulas."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from kermack.analysis.numerics.conservation import Reduced
from kermack.analysis.r0.next_generation import irreducible_blocks
from kermack.analysis.results.r0 import R0, NextGeneration
from kermack.analysis.symbolic.budget import STEPS, NoFormula, attempt, spend
from kermack.analysis.symbolic.calculus import derivative
from kermack.analysis.symbolic.context import Context, FormulaMismatch, agrees
from kermack.analysis.symbolic.conversion import Held, exact, plain
from kermack.analysis.symbolic.factoring import factored, factors, is_rational, length, shortest, tidy
from kermack.analysis.symbolic.variable_elimination import eliminate, quadratic_root, solve_linear
from kermack.arrays import Floats

_LONGEST_ELASTICITY = 16

Rows = list[list[sp.Expr]]


def conservation_equations(system: Reduced, state: Sequence[sp.Expr], base: Sequence[sp.Expr]) -> list[sp.Expr]:
    """An expression for each conserved total, which is zero where `state` and `base` have the same total."""
    rows = [zip(row, state, base, strict=True) for row in system.totals.tolist()]
    return [sp.Add(*(exact(Fraction(w).limit_denominator(1000)) * (x - y) for w, x, y in row)) for row in rows]


def dfe_formulas(context: Context) -> dict[str, sp.Expr]:
    """The disease-free state as formulas, verified against the numerical one.

    A sink is left out where its value would only follow from the history.
    """
    field, free, symbolic = context.generic.field, context.generic.free, context.symbolic
    base, start = _projected_start(context), free.projection.applied(field)
    rest = free.projection.system(field, start).shared_with(free.state)
    has_moved = ~np.isclose(free.state, start, rtol=1e-12, atol=0)
    solved = [i for i in rest.moving if free.is_steady or has_moved[i]]
    state = {name: base[name] if free.state[i] else sp.S.Zero for i, name in enumerate(field.names)}
    state |= {field.names[i]: symbolic.state[field.names[i]] for i in solved if free.state[i]}
    at = {symbolic.state[name]: x for name, x in state.items()}
    rates = {i: symbolic.rates[field.names[i]].xreplace(at) for i in rest.moving}
    for part in (part for part in free.projection.held if has_moved[part].any() and free.state[part].any()):
        growth = sp.Add(*(rates[i] for i in part)) / sp.Add(*(state[field.names[i]] for i in part))
        rates |= {i: rates[i] - growth * state[field.names[i]] for i in part}
    equations = [rates[i] for i in solved if i in rest.free]
    equations += conservation_equations(rest, list(state.values()), list(base.values()))
    found = eliminate(equations, [x for x in at if at[x] == x], context.value)
    left = {x: base[x.name] for x, formula in found.values.items() if formula == x}
    if found.root:
        if (root := quadratic_root(*found.root, context.value)) is None:
            raise NoFormula("the disease-free state is the root of an equation that is no quadratic")
        left[found.root[0]] = root
    state |= {x.name: formula.xreplace(left) for x, formula in found.values.items()}
    state = {name: x for i, (name, x) in enumerate(state.items()) if i not in field.sinks or not has_moved[i]}
    for name, formula in state.items():
        i = field.index[name]
        context.check(formula, lambda trial: trial.free.state[i], 1e-6 * field.scale[i])  # noqa: B023
    return {name: shortest(tidy(x, context.value), x) for name, x in state.items()}


def _projected_start(context: Context) -> dict[str, sp.Expr]:
    """The start with the infected returned to their susceptible compartments, in proportion to those."""
    field, projection, start = context.generic.field, context.generic.free.projection, context.symbolic.start
    base = dict(start)
    for name, targets in projection.return_to.items():
        whole = sp.Add(*(start[target] for target in targets))
        for target in targets:
            base[target] += start[name] * (start[target] / whole if whole != 0 else sp.Rational(1, len(targets)))
    return {name: sp.S.Zero if i in projection.emptied else factored(base[name]) for i, name in enumerate(field.names)}


@dataclass(frozen=True, eq=False)
class SymbolicLinearisation:
    """The linearisation x' = (F - V) x of the infected at the disease-free `state`, in symbols.

    F is the rate of new infections and V that of all other change. The symbols carry their sign assumptions.
    """

    context: Context
    state: Mapping[str, sp.Expr]
    F: Rows
    V: Rows

    @cached_property
    def entries(self) -> list[int]:
        """The states at infection: the rows of F that are not zero."""
        return [i for i, row in enumerate(self.F) if any(entry != 0 for entry in row)]

    @cached_property
    def contributions(self) -> list[list[list[sp.Expr]]]:
        """The terms of F V⁻¹ among the `entries`: (i, j, k) is the cases in i that a newcomer to j causes from k."""
        size, value = len(self.V), self.context.value
        sojourn = solve_linear(self.V, [[sp.Integer(k == j) for j in self.entries] for k in range(size)])
        return [
            [[tidy(self.F[i][k] * sojourn[k][j], value) for k in range(size)] for j in range(len(self.entries))]
            for i in self.entries
        ]

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The next-generation matrix F V⁻¹, restricted to the states at infection."""
        return sp.Matrix([[self.short_sum(parts) for parts in row] for row in self.contributions])

    @cached_property
    def spectral_radius(self) -> sp.Expr:
        """R0, the spectral radius of the next-generation matrix, verified against the numerical R0."""
        numbers = np.array([[self.context.value(entry) for entry in row] for row in self.matrix.tolist()], float)
        if not np.isfinite(numbers).all():
            raise FormulaMismatch
        blocks = irreducible_blocks(numbers) if self.entries else []
        spectra = [_solvable_spectrum(numbers[np.ix_(block, block)]) for block in blocks]
        parts = [self._block_radius(block.tolist(), moduli) for block, moduli in zip(blocks, spectra, strict=True)]
        radii = list(dict.fromkeys(part for part in parts if part != 0))
        radius = sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)
        self.context.check(radius, lambda trial: trial.value)
        return radius

    def _block_radius(self, block: list[int], moduli: Floats) -> sp.Expr:
        """The spectral radius of an irreducible block, whose nonzero eigenvalues have these `moduli`.

        With one eigenvalue it is the trace; with k of equal modulus, the kth root of the sum over cycles of length k;
        and with two others, the larger root of their quadratic.
        """
        K, count = self.matrix.extract(block, block), len(moduli)
        if count <= 1:
            return self.short_sum([part for i in block for part in self.contributions[i][i]]) if count else sp.S.Zero
        if np.allclose(moduli, moduli[0], rtol=1e-9, atol=0):  # the radius times roots of unity
            whole = self.short_sum(_closed_walks(K, count))
            return sp.Pow(whole, sp.Rational(1, count), evaluate=False)
        two_cycles = [K[i, j] * K[j, i] for i, j in combinations(range(len(block)), 2)]
        if len(block) == 2:
            discriminant = (K[0, 0] - K[1, 1]) ** 2 + 4 * two_cycles[0]
        else:
            discriminant = K.trace() ** 2 + 4 * sp.Add(*two_cycles, *(-a * b for a, b in combinations(K.diagonal(), 2)))
        return sp.Mul(sp.S.Half, K.trace() + sp.sqrt(discriminant), evaluate=False)

    def short_sum(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        """A sum over one denominator, or term by term with common factors taken out, whichever is shorter."""
        terms = [term for term in terms if term != 0]
        value = self.context.value
        together = attempt(lambda: tidy(sp.Add(*terms), value), STEPS // 8) if 1 < len(terms) <= 6 else None
        sizes = {abs(term.as_coeff_Mul()[0]) for term in terms}
        size = sizes.pop() if len(sizes) == 1 else sp.S.One
        nested = _horner_form([term / size for term in terms])
        nested = sp.Mul(size, nested, evaluate=False) if nested.is_Add and size != 1 else size * nested
        return nested if together is None else shortest(together, nested)


def _solvable_spectrum(block: Floats) -> Floats:
    """The moduli of a block's nonzero eigenvalues. Raises `NoFormula` unless the largest has a closed form."""
    moduli = abs(np.linalg.eigvals(block))
    moduli = moduli[moduli > 1e-7 * moduli.max(initial=0)]
    if len(moduli) > 2 and not np.allclose(moduli, moduli[0], rtol=1e-9, atol=0):
        raise NoFormula(f"it is the largest eigenvalue of a {len(block)} by {len(block)} matrix of rank {len(moduli)}")
    return moduli


def _closed_walks(K: sp.Matrix, steps: int) -> list[sp.Expr]:
    """The product of K's entries along each closed walk of length `steps`, starting from its lowest index."""
    walks = [([i], sp.S.One) for i in range(K.rows)]
    for _ in range(steps):
        spend(10 * len(walks) * K.rows)
        onward = ((walk, size, j) for walk, size in walks for j in range(walk[0], K.rows) if K[j, walk[-1]] != 0)
        walks = [([*walk, j], size * K[j, walk[-1]]) for walk, size, j in onward]
    return [size for walk, size in walks if walk[0] == walk[-1]]


def _horner_form(terms: Sequence[sp.Expr]) -> sp.Expr:
    """A sum with its most frequent factor taken out, recursively: a greedy multivariate Horner scheme."""
    spend(10 * sum(len(term.args) for term in terms))
    counts = Counter(
        base ** int(np.sign(power)) for term in terms for base, power in factors(term) if base.free_symbols
    )
    common, count = max(counts.items(), key=lambda item: (item[1], length(item[0])), default=(sp.S.One, 0))
    if count < 2:
        return sp.Add(*terms)
    sharing = [term for term in terms if any(base ** int(np.sign(power)) == common for base, power in factors(term))]
    others = [term for term in terms if term not in sharing]
    return common * _horner_form([term / common for term in sharing]) + _horner_form(others)


def linearised(context: Context) -> SymbolicLinearisation:
    """The symbolic F and V: the Jacobians of the new infections, and of those less the whole rates of change."""
    model, symbolic, state = context.model, context.symbolic, dfe_formulas(context)
    at = {symbolic.state[name]: x if is_rational(x) else Held(x) for name, x in state.items()}
    new = dict.fromkeys(model.infected, sp.S.Zero)
    for i in model.new_infections:
        if (target := model.flows[i].target) in new:
            new[target] += symbolic.flows[i]

    def gradient(rate: sp.Expr) -> list[sp.Expr]:
        return [tidy(derivative(rate, symbolic.state[name]).xreplace(at), context.value) for name in model.infected]

    F = [gradient(rate) for rate in new.values()]
    V = [gradient(rate - symbolic.rates[name]) for name, rate in new.items()]
    return SymbolicLinearisation(context, state, F, V)


def with_formulas(r0: R0, linearisation: SymbolicLinearisation) -> R0:
    """The R0 result with its formula, matrices, shares and elasticities. The spectral radius must exist."""
    shares = attempt(lambda: _shares(linearisation, r0)) or {}
    return replace(
        with_matrices(r0, linearisation, linearisation.matrix),
        formula=plain(linearisation.spectral_radius),
        share_formulas=shares,
        elasticity_formulas=attempt(lambda: _elasticities(linearisation, r0), STEPS // 2) or {},
    )


def with_matrices(r0: R0, linearisation: SymbolicLinearisation, matrix: sp.Matrix | None = None) -> R0:
    """The R0 result with the symbolic F and V attached, unless they disagree with the numerical ones."""
    context, infected = linearisation.context, linearisation.context.model.infected
    for trial in context.check_points:
        if trial.next_generation is None:
            return r0
        for formulas, numbers in (
            (linearisation.F, trial.next_generation.F),
            (linearisation.V, trial.next_generation.V),
        ):
            pairs = zip((entry for row in formulas for entry in row), numbers.flat, strict=True)
            if not all(agrees(f, trial.field.values, x, 1e-6 * abs(numbers).max()) for f, x in pairs if f != 0 or x):
                return r0
    F, V, entries = plain(sp.Matrix(linearisation.F)), plain(sp.Matrix(linearisation.V)), linearisation.entries
    found = NextGeneration(F, V, tuple(infected[i] for i in entries), None if matrix is None else plain(matrix))
    return replace(r0, next_generation=found, assuming=context.assuming)


def _shares(linearisation: SymbolicLinearisation, r0: R0) -> dict[str, sp.Expr]:
    """The part of R0 that is caused from each infected compartment, with its stages added together."""
    model, parts = linearisation.context.model, dict[str, list[sp.Expr]]()
    for k, name in enumerate(model.infected):
        own = [row[i][k] for i, row in enumerate(linearisation.contributions) if row[i][k] != 0]
        parts.setdefault(model.hidden.get(name) or name, []).extend(own)
    shares = {name: linearisation.short_sum(parts[name]) for name in r0.shares}
    linearisation.context.check(sp.Add(*(part for own in parts.values() for part in own)), lambda trial: trial.value)
    if not all(agrees(formula, model.values, r0.shares[name]) for name, formula in shares.items()):
        raise FormulaMismatch
    return {name: plain(formula) for name, formula in shares.items()}


def _elasticities(linearisation: SymbolicLinearisation, r0: R0) -> dict[str, sp.Expr]:
    """The elasticity d log R0 / d log p for each parameter p for which it has a short formula."""
    context, found = linearisation.context, {}
    radius, values = linearisation.spectral_radius, context.model.values
    whole, root = (radius.base, radius.exp) if radius.is_Pow else (radius, 1)
    for x in sorted(radius.free_symbols, key=str):
        holding = [(base, power) for base, power in factors(whole) if base.has_free(x)]
        if x.name in r0.elasticities and sum(length(base) for base, _ in holding) <= _LONGEST_ELASTICITY:
            if any(base.has(sp.Max, Held) for base, _ in holding):
                continue
            formula = linearisation.short_sum(
                [tidy(root * p * x * derivative(b, x) / b, context.value) for b, p in holding]
            )
            if length(formula) <= _LONGEST_ELASTICITY and agrees(formula, values, r0.elasticities[x.name], 10):
                found[x.name] = plain(formula)
    return found


def critical_formula(linearisation: SymbolicLinearisation, name: str, value: float) -> sp.Expr | None:
    """The value of a parameter at which R0 is 1, where that equation is linear in it."""
    context, radius = linearisation.context, linearisation.spectral_radius
    x, whole = context.symbolic.symbol(name), radius.base if radius.is_Pow and radius.exp > 0 else radius
    found = eliminate([whole - 1], [x], context.value)
    if found.root or not agrees(found.values[x], context.model.values, value) or found.values[x].has_free(x):
        return None
    formula = tidy(found.values[x], context.value)
    return plain(shortest(formula, 1 - tidy(1 - formula, context.value)))
