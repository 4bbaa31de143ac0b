"""The bases of the linear programme: the blocks from which V is built, and the terms into which -V' is decomposed."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Literal

from kermack.analysis.lyapunov.laurent import Monomial, Poly, powers, unit
from kermack.analysis.lyapunov.system import Form, PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import NonNegativeTerm, linear, volterra

BasisKind = Literal["volterra", "squares", "both", "differences"]
"""Which functions a basis holds.

volterra     a Volterra function of each compartment, and no squares in V
squares      Volterra functions of the infected only, and squared deviations of sums
both         Volterra functions of all the compartments, and those squares
differences  the same blocks as `both`, with squares of differences among the terms of -V' too
"""

_MOST_FOR_EVERY_SUM = 4


def substitutions(system: PolynomialSystem) -> Iterator[dict[int, Poly]]:
    """The substitutions under which to search, each from compartments to polynomials. The first is empty.

    The others solve each total, and the definition of each divisor that is a linear sum, for one compartment. The
    second prefers a susceptible compartment, and the third one that is neither susceptible nor infected.
    """
    yield {}
    first = sorted(system.all, key=lambda i: (i not in system.susceptible, i in system.infected, i))
    last = sorted(system.all, key=lambda i: (i in system.infected, i in system.susceptible, -i))
    sums = [
        atom.inner - Poly({unit(slot): 1})
        for slot, atom in system.atoms.items()
        if atom.is_sum and atom.elasticity[1] == 1 and len(atom.variables) > 1
        if any(slot in rate.symbols for rate in system.rates)
    ]
    found: list[dict[int, Poly]] = [{}]
    for solved in (system.solve_totals(first, sums), system.solve_totals(last, sums)):
        divided = {symbol for rate in system.rates for symbol, power in powers(rate.content).items() if power < 0}
        if solved not in found and divided.isdisjoint(solved):
            found.append(solved)
            yield solved


def sums(system: PolynomialSystem, core: Collection[int]) -> list[Form]:
    """Sums of `core` compartments within one population: all subsets of up to four, or else consecutive runs."""
    found = []
    for members in (sorted(population.intersection(core)) for population in system.populations):
        if len(members) <= _MOST_FOR_EVERY_SUM:
            found += [subset for size in range(len(members)) for subset in combinations(members, size + 1)]
        else:
            found += [tuple(members[a:b]) for a, b in combinations(range(len(members) + 1), 2)]
    return [plain_sum(subset) for subset in found]


def squares(system: PolynomialSystem, core: Collection[int], slots: Collection[int]) -> list[NonNegativeTerm]:
    """The squared deviation of each of the `sums`, alone and divided by each of the atoms `slots`."""
    forms = sums(system, core)
    return [NonNegativeTerm("square", factor, form) for factor in (0, *(-unit(s) for s in slots)) for form in forms]


class Basis:
    """The blocks and terms of one `kind` in the compartments `core`, under the substitution `solved`.

    By default the core is the compartments on which new infections depend, directly or not. It drives the others.
    """

    def __init__(
        self, system: PolynomialSystem, solved: Mapping[int, Poly], kind: BasisKind, core: frozenset[int] | None = None
    ) -> None:
        if core is None:
            core = system.upstream(system.entries, [rate.replaced(solved) for rate in system.rates])
        self.system, self.solved, self.kind, self.core = system, solved, kind, core

    @cached_property
    def divisors(self) -> list[int]:
        """The atoms that the substitution brings in, in place of a compartment."""
        return sorted({slot for value in self.solved.values() for slot in value.symbols if slot in self.system.atoms})

    def blocks(self) -> dict[NonNegativeTerm, Poly]:
        """The blocks of V, each with its derivative along paths.

        They are Volterra functions x - x* - x* log(x/x*), or x itself where x* is zero, and squares.
        """
        system = self.system
        allowed = self.core & (system.infected | system.zero) if self.kind == "squares" else self.core
        found = [linear(i) if i in system.zero else volterra(i) for i in sorted(allowed - self.solved.keys())]
        if self.kind != "volterra":
            found += [*map(volterra, self.divisors), *squares(system, self.core, self.divisors)]
        return {block: block.lie_derivative(system) for block in found}

    def terms(self, rows: Collection[Monomial]) -> list[NonNegativeTerm]:
        """The non-negative terms, other than those of a single monomial, of which -V' may be a sum.

        `rows` are all the monomials that V' might have. A term can only help if its positive monomials are among them.
        """
        system, core, rows = self.system, self.core, {0, *rows}
        found: list[NonNegativeTerm] = []
        for i in sorted(core - system.zero - self.solved.keys()):
            for first, second in combinations_with_replacement(_increasing_monomials(system, i), 2):
                useful = [multiplier for multiplier in sorted(rows) if multiplier + first + second in rows]
                if first == second == unit(i):
                    found += [NonNegativeTerm("square", multiplier, plain_sum([i])) for multiplier in useful]
                else:
                    found += [NonNegativeTerm("pair", multiplier, first=first, second=second) for multiplier in useful]
        if self.kind != "volterra":
            inverses, forms = [-unit(slot) for slot in self.divisors], sums(system, core)
            factors = [0, *inverses, *(numer + 2 * inverse for inverse in inverses for numer in (0, *map(unit, core)))]
            found += [NonNegativeTerm("square", multiplier, form) for multiplier in factors for form in forms]
            found += self._identity_terms(rows)
        if self.kind == "differences":
            found += [NonNegativeTerm("square", 0, ((i, 1), (j, -1))) for i, j in combinations(sorted(core), 2)]
            odd = [(row, {symbol for symbol, power in powers(row).items() if power % 2}) for row in sorted(rows)]
            for (low, in_low), (high, in_high) in combinations(odd, 2):
                if in_low == in_high and len(steps := powers(high - low)) > 1 and system.zero.isdisjoint(steps):
                    found.append(NonNegativeTerm("pair", low, first=(high - low) // 2, second=(high - low) // 2))
        return list(dict.fromkeys(found))

    def _identity_terms(self, rows: Collection[Monomial]) -> Iterator[NonNegativeTerm]:
        """Multiples of the identities that define the other divisors, such as D = 1 + a S, with either sign."""
        for slot, atom in self.system.atoms.items():
            if atom.is_sum and slot not in self.divisors and 0 in self.system.by_state(atom.inner):
                divided = [row for row in sorted(rows) if powers(row).get(slot, 0) < 0]
                lowered = [row - unit(i) for row in divided for i in atom.variables]
                for factor in (*divided, *(factor for factor in lowered if factor + unit(slot) in rows)):
                    yield from (NonNegativeTerm("identity", factor, first=unit(slot), second=sign) for sign in (1, -1))


def _increasing_monomials(system: PolynomialSystem, i: int) -> list[Monomial]:
    """The monomials in compartment i and its atoms that increase strictly with it."""
    atoms = [unit(slot) for slot, atom in system.atoms.items() if atom.variables == {i}]
    atoms += [a - b for a in atoms for b in atoms if a != b]
    tried = [unit(i), *(power * unit(i) + sign * atom for atom in atoms for power in (0, 1, -1) for sign in (1, -1))]
    return [monomial for monomial in dict.fromkeys(tried) if system.monotonicity(monomial) == (i, 1)]
