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
from kermack.analysis.r0.next_generation import closed_form_obstacle, irreducible_blocks, nonzero_eigenvalues
from kermack.analysis.results.r0 import R0, NextGeneration
from kermack.analysis.symbolic.budget import STEPS, NoFormula, attempt
from kermack.analysis.symbolic.context import Context, Disagrees, agrees
from kermack.analysis.symbolic.conversion import Held, exact, plain
from kermack.analysis.symbolic.elimination import eliminate, quadratic_root, solve_linear
from kermack.analysis.symbolic.factoring import factored, factors, is_rational, length, shortest, tidy

_LONGEST_ELASTICITY = 16

Rows = list[list[sp.Expr]]


def level_equations(system: Reduced, state: Sequence[sp.Expr], base: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Zero where each conserved total is the same in both states."""
    return [
        sp.Add(
            *(exact(Fraction(w).limit_denominator(1000)) * (x - y) for w, x, y in zip(row, state, base, strict=True))
        )
        for row in system.totals.tolist()
    ]


def free_state(workings: Context) -> dict[str, sp.Expr]:
    """Checked. A sink is left out where its value would only follow from the history."""
    field, free, symbolic = workings.guide.field, workings.guide.free, workings.symbolic
    base, rest = _emptied_start(workings), free.emptying.rest
    has_moved = ~np.isclose(free.state, free.emptying.applied(field), rtol=1e-12, atol=0)
    solved = [i for i in rest.moving if free.is_steady or has_moved[i]]
    state = {name: base[name] if free.state[i] else sp.S.Zero for i, name in enumerate(field.names)}
    state |= {field.names[i]: symbolic.state[field.names[i]] for i in solved if free.state[i]}
    at = {symbolic.state[name]: x for name, x in state.items()}
    equations = [symbolic.rates[field.names[i]].xreplace(at) for i in solved if i in rest.free]
    equations += level_equations(rest, list(state.values()), list(base.values()))
    found = eliminate(equations, [x for x in at if at[x] == x], workings.value)
    left = {x: base[x.name] for x, formula in found.values.items() if formula == x}
    if found.root:
        if (root := quadratic_root(*found.root, workings.value)) is None:
            raise NoFormula("the disease-free state is the root of an equation that is no quadratic")
        left[found.root[0]] = root
    state |= {x.name: formula.xreplace(left) for x, formula in found.values.items()}
    state = {name: x for i, (name, x) in enumerate(state.items()) if i not in field.sinks or not has_moved[i]}
    for name, formula in state.items():
        i = field.index[name]
        workings.check(formula, lambda trial: trial.free.state[i], 1e-6 * field.scale[i])  # noqa: B023
    return {name: shortest(tidy(x, workings.value), x) for name, x in state.items()}


def _emptied_start(workings: Context) -> dict[str, sp.Expr]:
    field, emptying, start = workings.guide.field, workings.guide.free.emptying, workings.symbolic.start
    base = dict(start)
    for name, heirs in emptying.heirs.items():
        whole = sp.Add(*(start[heir] for heir in heirs))
        for heir in heirs:
            base[heir] += start[name] * (start[heir] / whole if whole != 0 else sp.Rational(1, len(heirs)))
    return {name: sp.S.Zero if i in emptying.emptied else factored(base[name]) for i, name in enumerate(field.names)}


@dataclass(frozen=True, eq=False)
class SymbolicLinearisation:
    """The linearisation at the disease-free state, with the signs of its symbols known."""

    workings: Context
    state: Mapping[str, sp.Expr]
    F: Rows
    V: Rows

    @cached_property
    def entries(self) -> list[int]:
        return [i for i, row in enumerate(self.F) if any(entry != 0 for entry in row)]

    @cached_property
    def passed_on(self) -> list[list[list[sp.Expr]]]:
        """Entry (i, j, k) is the new cases in the entry i that a newcomer to the entry j causes while in k."""
        size = len(self.V)
        stays = solve_linear(self.V, [[sp.Integer(k == j) for j in self.entries] for k in range(size)])
        return [
            [[self._tidy(self.F[i][k] * stays[k][j]) for k in range(size)] for j in range(len(self.entries))]
            for i in self.entries
        ]

    @cached_property
    def matrix(self) -> sp.Matrix:
        return sp.Matrix([[self.short_sum(parts) for parts in row] for row in self.passed_on])

    @cached_property
    def radius(self) -> sp.Expr:
        """Checked."""
        numbers = np.array([[self.workings.value(entry) for entry in row] for row in self.matrix.tolist()], float)
        if not np.isfinite(numbers).all():
            raise Disagrees
        if self.entries and (obstacle := closed_form_obstacle(numbers)):
            raise NoFormula(obstacle)
        parts = (
            [self._block_radius(block.tolist(), numbers) for block in irreducible_blocks(numbers)]
            if self.entries
            else []
        )
        radii = list(dict.fromkeys(part for part in parts if part != 0))
        radius = sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)
        self.workings.check(radius, lambda trial: trial.value)
        return radius

    def _block_radius(self, block: list[int], numbers: np.ndarray) -> sp.Expr:
        K, eigenvalues = self.matrix.extract(block, block), nonzero_eigenvalues(numbers[np.ix_(block, block)])
        count = len(eigenvalues)
        if count <= 1:
            return self.short_sum([part for i in block for part in self.passed_on[i][i]]) if count else sp.S.Zero
        if np.allclose(
            abs(eigenvalues), abs(eigenvalues[0]), rtol=1e-9, atol=0
        ):  # the roots of unity, times the radius
            whole = self.short_sum(_round_trips(K, count))
            return sp.Pow(whole, sp.Rational(1, count), evaluate=False)
        crossings = [K[i, j] * K[j, i] for i, j in combinations(range(len(block)), 2)]
        if len(block) == 2:
            inside = (K[0, 0] - K[1, 1]) ** 2 + 4 * crossings[0]
        else:
            inside = K.trace() ** 2 + 4 * sp.Add(*crossings, *(-a * b for a, b in combinations(K.diagonal(), 2)))
        return sp.Mul(sp.S.Half, K.trace() + sp.sqrt(inside), evaluate=False)

    def short_sum(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        """Over one denominator, or term by term with common factors taken out, whichever is shorter."""
        terms = [term for term in terms if term != 0]
        together = attempt(lambda: self._tidy(sp.Add(*terms)), STEPS // 8) if 1 < len(terms) <= 6 else None
        sizes = {abs(term.as_coeff_Mul()[0]) for term in terms}
        size = sizes.pop() if len(sizes) == 1 else sp.S.One
        nested = _nested([term / size for term in terms])
        nested = sp.Mul(size, nested, evaluate=False) if nested.is_Add and size != 1 else size * nested
        return nested if together is None else shortest(together, nested)

    def _tidy(self, expr: sp.Expr) -> sp.Expr:
        return tidy(expr, self.workings.value)


def _round_trips(K: sp.Matrix, steps: int) -> list[sp.Expr]:
    """The product along each way of so many `steps` that ends where it began, counted once."""
    ways = [([i], sp.S.One) for i in range(K.rows)]
    for _ in range(steps):
        onward = ((way, size, j) for way, size in ways for j in range(way[0], K.rows) if K[j, way[-1]] != 0)
        ways = [([*way, j], size * K[j, way[-1]]) for way, size, j in onward]
    return [size for way, size in ways if way[0] == way[-1]]


def _nested(terms: Sequence[sp.Expr]) -> sp.Expr:
    counts = Counter(
        base ** int(np.sign(power)) for term in terms for base, power in factors(term) if base.free_symbols
    )
    common, count = max(counts.items(), key=lambda item: (item[1], length(item[0])), default=(sp.S.One, 0))
    if count < 2:
        return sp.Add(*terms)
    sharing = [term for term in terms if any(base ** int(np.sign(power)) == common for base, power in factors(term))]
    others = [term for term in terms if term not in sharing]
    return common * _nested([term / common for term in sharing]) + _nested(others)


def linearised(workings: Context) -> SymbolicLinearisation:
    model, symbolic, state = workings.model, workings.symbolic, free_state(workings)
    at = {symbolic.state[name]: x if is_rational(x) else Held(x) for name, x in state.items()}
    new = dict.fromkeys(model.infected, sp.S.Zero)
    for i in model.new_infections:
        if (target := model.flows[i].target) in new:
            new[target] += symbolic.flows[i]

    def slopes(rate: sp.Expr) -> list[sp.Expr]:
        return [tidy(rate.diff(symbolic.state[name]).xreplace(at), workings.value) for name in model.infected]

    F = [slopes(rate) for rate in new.values()]
    return SymbolicLinearisation(
        workings, state, F, [slopes(rate - symbolic.rates[name]) for name, rate in new.items()]
    )


def with_formulas(r0: R0, threshold: SymbolicLinearisation) -> R0:
    """R0 with all that the algebra adds. `threshold.radius` is known to exist."""
    shares = attempt(lambda: _shares(threshold, r0)) or {}
    return replace(
        with_matrices(r0, threshold, threshold.matrix),
        formula=plain(threshold.radius),
        share_formulas=shares,
        elasticity_formulas=attempt(lambda: _elasticities(threshold, r0), STEPS // 2) or {},
    )


def with_matrices(r0: R0, threshold: SymbolicLinearisation, matrix: sp.Matrix | None = None) -> R0:
    """Without them, if they do not agree with the numbers."""
    workings, infected = threshold.workings, threshold.workings.model.infected
    for trial in workings.trials:
        if trial.generations is None:
            return r0
        for formulas, numbers in ((threshold.F, trial.generations.F), (threshold.V, trial.generations.V)):
            pairs = zip((entry for row in formulas for entry in row), numbers.flat, strict=True)
            if not all(agrees(f, trial.field.values, x, 1e-6 * abs(numbers).max()) for f, x in pairs if f != 0 or x):
                return r0
    F, V, entries = plain(sp.Matrix(threshold.F)), plain(sp.Matrix(threshold.V)), threshold.entries
    found = NextGeneration(F, V, tuple(infected[i] for i in entries), None if matrix is None else plain(matrix))
    return replace(r0, next_generation=found, assuming=workings.assuming)


def _shares(threshold: SymbolicLinearisation, r0: R0) -> dict[str, sp.Expr]:
    model, parts = threshold.workings.model, dict[str, list[sp.Expr]]()
    for k, name in enumerate(model.infected):
        own = [row[i][k] for i, row in enumerate(threshold.passed_on) if row[i][k] != 0]
        parts.setdefault(model.hidden.get(name) or name, []).extend(own)
    shares = {name: threshold.short_sum(parts[name]) for name in r0.shares}
    threshold.workings.check(sp.Add(*(part for own in parts.values() for part in own)), lambda trial: trial.value)
    if not all(agrees(formula, model.values, r0.shares[name]) for name, formula in shares.items()):
        raise Disagrees
    return {name: plain(formula) for name, formula in shares.items()}


def _elasticities(threshold: SymbolicLinearisation, r0: R0) -> dict[str, sp.Expr]:
    workings, found = threshold.workings, {}
    radius = threshold.radius
    whole, root = (radius.base, radius.exp) if radius.is_Pow else (radius, 1)
    for x in sorted(radius.free_symbols, key=str):
        holding = [(base, power) for base, power in factors(whole) if base.has_free(x)]
        if x.name in r0.elasticities and sum(length(base) for base, _ in holding) <= _LONGEST_ELASTICITY:
            if any(base.has(sp.Max, Held) for base, _ in holding):
                continue
            formula = threshold.short_sum([tidy(root * p * x * b.diff(x) / b, workings.value) for b, p in holding])
            if length(formula) <= _LONGEST_ELASTICITY and agrees(
                formula, workings.model.values, r0.elasticities[x.name], 10
            ):
                found[x.name] = plain(formula)
    return found


def critical_formula(threshold: SymbolicLinearisation, name: str, value: float) -> sp.Expr | None:
    """The value of a parameter at which R0 is 1, where that equation is linear in it."""
    workings, radius = threshold.workings, threshold.radius
    x, whole = workings.symbolic.symbol(name), radius.base if radius.is_Pow and radius.exp > 0 else radius
    found = eliminate([whole - 1], [x], workings.value)
    if found.root or not agrees(found.values[x], workings.model.values, value) or found.values[x].has_free(x):
        return None
    formula = tidy(found.values[x], workings.value)
    return plain(shortest(formula, 1 - tidy(1 - formula, workings.value)))
