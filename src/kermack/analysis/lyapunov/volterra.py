"""The search for a function of Volterra's kind, with squares where immunity wanes (Korobeinikov 2004).

With u = x/x*, the derivative of each block is a polynomial with a double zero at the equilibrium. Such a polynomial,
the sum of a_m m over monomials m, equals the sum of a_m g(m). So V' <= 0 if no a_m is positive once some squares are
taken out, and that is a linear condition on the weights of the blocks.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kermack.analysis.lyapunov import basis
from kermack.analysis.lyapunov.conclusion import Argument, Incomplete, conclude
from kermack.analysis.lyapunov.laurent import UNITY, Poly, constant, total
from kermack.analysis.lyapunov.linear_program import Cone, Points
from kermack.analysis.lyapunov.system import PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Piece, adds_up, slack
from kermack.analysis.results.global_stability import Unproved

NOT_FOUND = "no function of the kinds that were tried falls along every path"

_MOST_EDGES = 4
_MOST_IN_SYMBOLS = (14, 8)  # blocks and terms of a function with squares: for all values, and under conditions
_MOST_FOR_SQUARES = 8


class VolterraSearch:
    """Among one set of blocks and terms, with the compartments `solved` written by the others."""

    def __init__(
        self,
        system: PolynomialSystem,
        solved: Mapping[int, Poly],
        core: Collection[int],
        changes: Mapping[NonNegativeTerm, Poly],
        breadth: basis.Breadth,
        more: Sequence[NonNegativeTerm] = (),
    ) -> None:
        """`changes` holds each block with its derivative."""
        self.system, self.solved, self.count = system, solved, len(changes)
        self.columns: list[dict[Any, Poly]] = [rows_of(system, change, solved) for change in changes.values()]
        terms = basis.terms(system, {m for column in self.columns for m in column}, core, solved, breadth)
        terms += more
        self.columns += [rows_of(system, term.poly(system), solved) for term in terms]
        rows = dict.fromkeys(monomial for column in self.columns for monomial in column)
        slacks = [slack(system, monomial) for monomial in rows]
        # Without the double zero, the logarithms do not cancel of themselves.
        has_nils = any(term.kind == "nil" for term in terms)
        for monomial, term in zip(rows, slacks, strict=True):
            logs = {("log", symbol): constant(size) for symbol, size in term.logs().items() if has_nils}
            self.columns.append({monomial: UNITY, **logs})
        self._most = (
            None if system.as_numbers or breadth == "volterra" else _MOST_IN_SYMBOLS[system.constants.is_lenient]
        )
        self.members = [*changes, *terms, *slacks]
        self.wanted = [
            j
            for j, block in enumerate(changes)
            if block.kind != "square" and block.variables(system) <= system.infected
        ]
        self.costs = [4.0 if term.kind == "square" else 1.0 for term in changes]
        self.costs += [0.1 * len(term.form) + 0.1 for term in self.members[self.count :]]

    def run(self, points: Points) -> Argument:
        """Each edge of the cone is a function that never rises. They are added up until LaSalle's step succeeds."""
        system, cone = self.system, Cone(self.columns, self.costs, self.system.constants, points)
        certificate = Certificate("volterra", (), ())
        wanted = self.wanted
        for _ in range(_MOST_EDGES):
            if not wanted or (sizes := cone.solve(wanted, self._most)) is None or min(sizes) >= self.count:
                break
            first = sizes[min(sizes)] * self._size(self.members[min(sizes)]) ** -1
            parts = [Piece(self.members[j], size, first) for j, size in sizes.items() if j < self.count]
            terms = [Piece(self.members[j], size, first) for j, size in sizes.items() if j >= self.count]
            if not adds_up(system, total(p.top * p.term.change(system) for p in parts), terms, self.solved):
                break
            certificate = replace(certificate, parts=(*certificate.parts, *parts), terms=(*certificate.terms, *terms))
            try:
                return conclude(system, certificate)
            except Incomplete as incomplete:
                used = {piece.term for piece in certificate.terms}
                fresh = [j for j in range(self.count, len(self.members)) if self.members[j] not in used]
                wanted = [j for j in fresh if self.members[j].variables(system) & incomplete.open]
        raise Unproved(NOT_FOUND)

    def terms_of_block(self, points: Points) -> list[Piece] | None:
        """Minus the derivative of the first block, as terms."""
        sizes = Cone(self.columns, self.costs, self.system.constants, points).solve([0])
        return None if sizes is None else [Piece(self.members[j], size, sizes[0]) for j, size in sizes.items() if j]

    def _size(self, term: NonNegativeTerm) -> Poly:
        """The multiple of a block that is written without a coefficient."""
        stars = [self.system.star[i] for i in self.system.all if term == basis.volterra(i)]
        return stars[0] if stars else UNITY


def rows_of(system: PolynomialSystem, poly: Poly, solved: Mapping[int, Poly]) -> dict[int, Poly]:
    """Without the constant, which follows from the rest for a polynomial that is zero at the equilibrium."""
    return {monomial: part for monomial, part in system.by_state(poly.replaced(solved)).items() if monomial}


def core_of(system: PolynomialSystem, solved: Mapping[int, Poly]) -> frozenset[int]:
    """The compartments that bear on infection. The others only follow."""
    return system.upstream(system.entries, [rate.replaced(solved) for rate in system.rates])


def search(system: PolynomialSystem, solved: Mapping[int, Poly], breadth: basis.Breadth, points: Points) -> Argument:
    core = core_of(system, solved)
    if breadth != "volterra" and len(core) > _MOST_FOR_SQUARES:
        raise Unproved(NOT_FOUND)
    changes = {block: block.change(system) for block in basis.blocks(system, core, solved, breadth)}
    return VolterraSearch(system, solved, core, changes, breadth).run(points)
