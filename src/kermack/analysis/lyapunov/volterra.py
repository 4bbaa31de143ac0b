"""Volterra-type Lyapunov functions, with squares where immunity wanes (Korobeinikov 2004).

With u = x/x*, the derivative of each block is a Laurent polynomial Σ a_m m that vanishes with its gradient at u = 1.
So Σ a_m = 0 and Σ a_m log m = 0, and it equals Σ a_m g(m), where g(m) = m - 1 - log m >= 0. Hence V' <= 0 if no a_m is
positive once some squares are taken out, and that is a linear condition on the weights of the blocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from kermack.analysis.lyapunov.basis import Basis, BasisKind
from kermack.analysis.lyapunov.conclusion import Argument, Incomplete, conclude
from kermack.analysis.lyapunov.gaussian_elimination import Column
from kermack.analysis.lyapunov.laurent import ONE, Poly, constant, total
from kermack.analysis.lyapunov.linear_program import LinearProgram, Points
from kermack.analysis.lyapunov.system import PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Summand, decomposes, monomial_term, volterra
from kermack.analysis.results.global_stability import Unproved

NOT_FOUND = "no function of the kinds that were tried falls along every path"

_MOST_RAYS = 4
_MOST_IN_SYMBOLS = (14, 8)  # blocks and terms of a function with squares: for all values, and under conditions
_MOST_FOR_SQUARES = 8


class VolterraSearch:
    """The linear programme Σ w_i B_i' + Σ c_j T_j = 0, in non-negative weights of blocks B and terms T.

    The identity is to hold under the substitution `solved`. `members` are the `count` blocks and then the terms, one
    for each column. A solution must use one of the `targets`, the blocks of the infected that are not squares.
    """

    def __init__(
        self, basis: Basis, blocks: Mapping[NonNegativeTerm, Poly], more: Sequence[NonNegativeTerm] = ()
    ) -> None:
        """`blocks` holds each block with its derivative along paths, and `more` are terms beyond the basis."""
        system, solved = basis.system, basis.solved
        self.system, self.solved, self.count = system, solved, len(blocks)
        self.columns: list[Column] = [as_column(system, v_dot, solved) for v_dot in blocks.values()]
        terms = basis.terms({m for column in self.columns for m in column})
        terms += more
        self.columns += [as_column(system, term.poly(system), solved) for term in terms]
        rows = dict.fromkeys(monomial for column in self.columns for monomial in column)
        monomial_terms = [monomial_term(system, monomial) for monomial in rows]
        # Without the double zero, the logarithms do not cancel of themselves.
        has_identities = any(term.kind == "identity" for term in terms)
        for monomial, term in zip(rows, monomial_terms, strict=True):
            logs = {("log", symbol): constant(coeff) for symbol, coeff in term.logs().items() if has_identities}
            self.columns.append({monomial: ONE, **logs})
        is_unlimited = system.as_numbers or basis.kind == "volterra"
        self._most = None if is_unlimited else _MOST_IN_SYMBOLS[system.constants.allows_conditions]
        self.members = [*blocks, *terms, *monomial_terms]
        candidates = [(j, block) for j, block in enumerate(blocks) if block.kind != "square"]
        self.targets = [j for j, block in candidates if block.variables(system) <= system.infected]
        self.costs = [4.0 if block.kind == "square" else 1.0 for block in blocks]
        self.costs += [0.1 * len(term.form) + 0.1 for term in self.members[self.count :]]

    def run(self, points: Points) -> Argument:
        """The argument from a sum of the programme's solutions, or Unproved.

        Each is a function with V' <= 0. They are added up until LaSalle's principle determines every compartment.
        """
        system, program = self.system, LinearProgram(self.columns, self.costs, self.system.constants, points)
        certificate = Certificate("volterra", (), ())
        targets = self.targets
        for _ in range(_MOST_RAYS):
            if not targets or (coeffs := program.solve(targets, self._most)) is None or min(coeffs) >= self.count:
                break
            first = coeffs[min(coeffs)] * self._size(self.members[min(coeffs)]) ** -1
            parts = [Summand(self.members[j], coeff, first) for j, coeff in coeffs.items() if j < self.count]
            terms = [Summand(self.members[j], coeff, first) for j, coeff in coeffs.items() if j >= self.count]
            v_dot = total(part.numer * part.term.lie_derivative(system) for part in parts)
            if not decomposes(system, v_dot, terms, self.solved):
                break
            certificate = replace(certificate, parts=(*certificate.parts, *parts), terms=(*certificate.terms, *terms))
            try:
                return conclude(system, certificate)
            except Incomplete as incomplete:
                used = {summand.term for summand in certificate.terms}
                fresh = [j for j in range(self.count, len(self.members)) if self.members[j] not in used]
                targets = [j for j in fresh if self.members[j].variables(system) & incomplete.unknown]
        raise Unproved(NOT_FOUND)

    def decompose(self, points: Points) -> list[Summand] | None:
        """Minus the derivative of the first block as a sum of non-negative terms, or None."""
        coeffs = LinearProgram(self.columns, self.costs, self.system.constants, points).solve([0])
        return None if coeffs is None else [Summand(self.members[j], c, coeffs[0]) for j, c in coeffs.items() if j]

    def _size(self, term: NonNegativeTerm) -> Poly:
        """The multiple of a block that is written without a coefficient: x* for a compartment's g(x/x*), and else 1."""
        stars = [self.system.star[i] for i in self.system.all if term == volterra(i)]
        return stars[0] if stars else ONE


def as_column(system: PolynomialSystem, poly: Poly, solved: Mapping[int, Poly]) -> dict[int, Poly]:
    """A polynomial as a column of the programme, under the substitution `solved`.

    The constant term is left out, since it follows from the rest for a polynomial that is zero at the equilibrium.
    """

    def substituted() -> dict[int, Poly]:
        return {monomial: part for monomial, part in system.by_state(poly.replaced(solved)).items() if monomial}

    substitution = frozenset((i, value.key) for i, value in solved.items())
    return system.remembered(("column", poly.key, substitution), substituted)


def prove_volterra(system: PolynomialSystem, solved: Mapping[int, Poly], kind: BasisKind, points: Points) -> Argument:
    """The argument from a Volterra search in the basis of one `kind`, under the substitution `solved`."""
    basis = Basis(system, solved, kind)
    if kind != "volterra" and len(basis.core) > _MOST_FOR_SQUARES:
        raise Unproved(NOT_FOUND)
    return VolterraSearch(basis, basis.blocks()).run(points)
