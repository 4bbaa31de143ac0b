"""Functions that are linear in the infected, for the disease-free state (Shuai and van den Driessche 2013)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from kermack.analysis.lyapunov.conclusion import Argument, Incomplete, conclude
from kermack.analysis.lyapunov.elimination import null_vector
from kermack.analysis.lyapunov.lasalle import Deduction
from kermack.analysis.lyapunov.laurent import UNITY, Poly, below, powers, single, total, unit
from kermack.analysis.lyapunov.linear_program import Points
from kermack.analysis.lyapunov.matrices import Matrix, as_floats, classes, growth_sign, is_metzler
from kermack.analysis.lyapunov.region import as_positive, combine, compartment_bounds, population_bounds, room_terms
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, Piece, linear
from kermack.analysis.results.global_stability import Unproved

_MOST_WITH_FORMULAS = 8


def invasion(system: PolynomialSystem) -> Matrix:
    """F - V, among the compartments through which one case leads to another."""
    matrix: dict[int, dict[int, Poly]] = {}
    waiting = sorted(system.entries)
    while waiting:
        if (i := waiting.pop()) in matrix:
            continue
        if i not in system.zero or any(system.zero.isdisjoint(powers(m)) for m in system.by_state(system.rates[i])):
            raise Unproved(f"`{system.names[i]}` does not stay empty without the disease")
        slopes = {j: system.at_star(system.rates[i].slope(j)) for j in sorted(system.rates[i].symbols & system.zero)}
        matrix[i] = {j: slope for j, slope in slopes.items() if slope}
        waiting += matrix[i]
    if not matrix or not is_metzler(matrix, system.constants):
        raise Unproved("one infected compartment might drain another")
    return dict(sorted(matrix.items()))


def prove_linear(system: PolynomialSystem, points: Points) -> Argument:
    """For R0 <= 1: the infected must nowhere grow faster than a few cases do at the equilibrium."""
    matrix = invasion(system)
    bounds = population_bounds(system, points)
    shortfalls = _shortfalls(system, matrix, bounds, points)
    if shortfalls is None:
        bounds = compartment_bounds(system, bounds, points)
        shortfalls = _shortfalls(system, matrix, bounds, points)
    if shortfalls is None:
        raise Unproved("cases might multiply faster elsewhere than at the disease-free state")
    certificate = _with_formulas(system, matrix, shortfalls) or _with_numbers(system, matrix, shortfalls)
    certificate = replace(certificate, bounds=tuple(bounds))
    try:
        return conclude(system, certificate)
    except Incomplete:
        if not certificate.margin or system.constants.sign_here(certificate.margin.top) != 1:
            raise
    return conclude(system, replace(certificate, threshold="<"))


def _shortfalls(
    system: PolynomialSystem, matrix: Matrix, bounds: Sequence[Form], points: Points
) -> dict[int, list[Piece]] | None:
    """By how much each rate falls short of its linear part."""
    found: dict[int, list[Piece]] = {}
    known: dict[frozenset, list[Piece] | None] = {}
    for i, row in matrix.items():
        shortfall = total(entry.shifted(unit(j)) for j, entry in row.items()) - system.rates[i]
        found[i] = []
        # Each case's share is taken alone, and most shares differ only by a factor.
        for monomial, share in shortfall.grouped(lambda m: _infected_part(system, m)).items():
            lead, size = min(share.items())
            factor = Poly({lead - below(lead, system.slots): max(size, -size)})
            if (key := (share := share * factor**-1).key) not in known:
                known[key] = as_positive(system, share, bounds, points)
            if (pieces := known[key]) is None:
                return None
            found[i] += [piece.times(factor.shifted(monomial), system) for piece in pieces]
    return found


def _infected_part(system: PolynomialSystem, monomial: int) -> int:
    return sum(power * unit(symbol) for symbol, power in powers(monomial).items() if symbol in system.zero)


def _with_formulas(system: PolynomialSystem, matrix: Matrix, shortfalls: dict[int, list[Piece]]) -> Certificate | None:
    """Weights under which all that is linear cancels, but in one compartment. Since they are positive and every
    compartment leads to every other, what is left there has the sign of R0 - 1 (Perron and Frobenius).
    """
    constants, last = system.constants, len(system.names)
    if len(matrix) > _MOST_WITH_FORMULAS or len(classes(matrix)) > 1:
        return None
    transmitting = {j for i in system.entries for j in matrix[i] if j != i}
    for k in dict.fromkeys(chain(transmitting if len(transmitting) == 1 else (), sorted(system.entries))):
        sizes = null_vector({**matrix, last: {k: UNITY}}, constants, constants.values)
        if sizes and all(i in sizes and constants.tidy(sizes[i]).evident_sign == 1 for i in matrix):
            margin, first = sizes.get(last, Poly()), sizes[min(matrix)]
            if constants.sign_here(margin) not in (0, 1):
                raise Unproved("R0 is not shown to be 1 or less")
            parts = tuple(Piece(linear(i), sizes[i], first) for i in matrix)
            terms = [Piece(p.term, p.top * sizes[i], p.bottom * first) for i in matrix for p in shortfalls[i]]
            return Certificate("linear", parts, tuple(terms), margin=Piece(linear(k), margin, first), threshold="<=")
    return None


def _with_numbers(system: PolynomialSystem, matrix: Matrix, shortfalls: dict[int, list[Piece]]) -> Certificate:
    """The weights w with w (V - F) = 1, which are positive whenever R0 < 1."""
    if growth_sign(matrix, system.constants) != -1:
        raise Unproved("R0 is not shown to be below 1")
    weights = np.linalg.solve(-as_floats(matrix, system.constants).T, np.ones(len(matrix)))
    parts = tuple(Piece(linear(i), UNITY, weight=n) for n, i in enumerate(matrix))
    terms = [Piece(linear(i), UNITY) for i in matrix]
    terms += [replace(piece, weight=n) for n, i in enumerate(matrix) for piece in shortfalls[i]]
    return Certificate("linear", parts, tuple(terms), weights=tuple(weights.tolist()), threshold="<")


def prove_with_margin(system: PolynomialSystem, points: Points) -> Argument:
    """Where cases multiply faster away from the equilibrium, they may still do so too slowly to last."""
    members = sorted(system.upstream(system.entries) & system.zero)
    members.sort(key=lambda i: i not in system.entries)
    bounds = compartment_bounds(system, population_bounds(system, points), points)
    divisor = system.without_sums(total(system.rates[i].shifted(unit(system.slots + i)) for i in members))[1]
    given = [system.without_sums(-system.rates[i].shifted(-divisor))[0] for i in members]
    sums = {slot: atom.inner for slot, atom in system.atoms.items() if atom.is_sum}
    margin = -single(unit(members[0]) - divisor).replaced(sums)
    monomials = dict.fromkeys(m for poly in given for m in system.by_state(poly))
    found = combine(system, [margin, *given], room_terms(system, monomials, bounds), points)
    if found is None or len(found[0]) < 2:
        raise Unproved("cases might multiply faster elsewhere than at the disease-free state")
    sizes, pieces = found
    first = sizes[min(sizes.keys() - {0})]
    parts = tuple(Piece(linear(members[n - 1]), size, first) for n, size in sizes.items() if n)
    terms = [Piece(linear(members[0]), sizes[0], first)]
    terms += [replace(piece, bottom=first).times(single(divisor), system) for piece in pieces]
    return conclude(system, Certificate("linear", parts, tuple(terms), tuple(bounds)))


def repels(system: PolynomialSystem, seeds: frozenset[str]) -> bool:
    """Whether no path with an infection can end among the disease-free states of this limit system: the equilibrium
    is the only place where it could, and a few cases grow there.
    """
    matrix = invasion(system)
    return (
        {system.names[i] for i in matrix} == seeds
        and len(classes(matrix)) == 1
        and not Deduction(system, map(linear, matrix), ()).open
        and growth_sign(matrix, system.constants) == 1
    )
