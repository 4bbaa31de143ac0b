"""Lyapunov functions linear in the infected, for the disease-free state (Shuai and van den Driessche 2013)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from kermack.analysis.lyapunov.conclusion import Argument, Incomplete, conclude
from kermack.analysis.lyapunov.gaussian_elimination import null_vector
from kermack.analysis.lyapunov.lasalle import InvariantSet
from kermack.analysis.lyapunov.laurent import ONE, Poly, PolyKey, below, powers, single, total, unit
from kermack.analysis.lyapunov.linear_program import Points
from kermack.analysis.lyapunov.metzler import Matrix, as_floats, is_metzler, spectral_abscissa_sign
from kermack.analysis.lyapunov.region import as_nonnegative, attracting_regions, conic_combination, constraint_terms
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, Summand, linear
from kermack.analysis.results.global_stability import Unproved
from kermack.graphs import reachable, strong_components

_Shortfalls = dict[int, list[Summand]]  # the terms of each entry of (F - V) x - x'

_MOST_WITH_FORMULAS = 8
_NO_COMPARISON = "cases might multiply faster elsewhere than at the disease-free state"


def infected_jacobian(system: PolynomialSystem) -> Matrix:
    """The Metzler matrix F - V, among the compartments on which new infections depend."""
    rows: dict[int, dict[int, Poly]] = {}
    for i in system.zero:
        rate = system.rates[i]
        rows[i] = {j: entry for j in sorted(rate.symbols & system.zero) if (entry := system.at_star(rate.diff(j)))}
    matrix = {i: rows.get(i, {}) for i in sorted(reachable(system.entries, rows))}
    for i in reversed(matrix):
        if i not in system.zero or any(system.zero.isdisjoint(powers(m)) for m in system.by_state(system.rates[i])):
            raise Unproved(f"`{system.names[i]}` does not stay empty without the disease")
    if not matrix or not is_metzler(matrix, system.constants):
        raise Unproved("one infected compartment might drain another")
    return matrix


def prove_linear(system: PolynomialSystem, points: Points) -> Argument:
    """The argument for V = w x, by comparison with the linearisation. It needs R0 <= 1.

    The infected must obey x' = (F - V) x - f with f >= 0, in a region that attracts every path.
    """
    matrix = infected_jacobian(system)
    for bounds in attracting_regions(system, points):
        if (shortfalls := _shortfalls(system, matrix, bounds, points)) is not None:
            break
    else:
        raise Unproved(_NO_COMPARISON)
    certificate = _perron_weights(system, matrix, shortfalls) or _numerical_weights(system, matrix, shortfalls)
    certificate = replace(certificate, bounds=bounds)
    try:
        return conclude(system, certificate)
    except Incomplete:
        if not certificate.margin or system.constants.sign_at_values(certificate.margin.numer) != 1:
            raise
    return conclude(system, replace(certificate, threshold="<"))


def _shortfalls(system: PolynomialSystem, matrix: Matrix, bounds: Sequence[Form], points: Points) -> _Shortfalls | None:
    """Each entry of f = (F - V) x - x' as a sum of terms that are non-negative within `bounds`, or None."""
    found: _Shortfalls = {}
    known: dict[PolyKey, list[Summand] | None] = {}
    for i, row in matrix.items():
        shortfall = total([entry.shifted(unit(j)) for j, entry in row.items()]) - system.rates[i]
        found[i] = []
        # The coefficient of each monomial in the infected is taken alone, and most differ only by a factor.
        shares = shortfall.grouped(lambda m: sum([p * unit(s) for s, p in powers(m).items() if s in system.zero]))
        for monomial, share in shares.items():
            lead, coeff = min(share.items())
            factor = Poly({lead - below(lead, system.slots): max(coeff, -coeff)})
            if (key := (share := share * factor**-1).key) not in known:
                known[key] = as_nonnegative(system, share, bounds, points)
            if (summands := known[key]) is None:
                return None
            found[i] += [summand.multiplied(factor.shifted(monomial), system) for summand in summands]
    return found


def _perron_weights(system: PolynomialSystem, matrix: Matrix, shortfalls: _Shortfalls) -> Certificate | None:
    """A certificate for R0 <= 1, with symbolic weights w > 0 for which w (F - V) is zero but in one entry.

    As the matrix is irreducible, that entry has the sign of R0 - 1 (Perron and Frobenius).
    """
    constants, last = system.constants, len(system.names)
    if len(matrix) > _MOST_WITH_FORMULAS or len(strong_components(sorted(matrix), matrix)) > 1:
        return None
    transmitting = {j for i in system.entries for j in matrix[i] if j != i}
    for k in dict.fromkeys(chain(transmitting if len(transmitting) == 1 else (), sorted(system.entries))):
        coeffs = null_vector({**matrix, last: {k: ONE}}, constants, constants.values)
        if coeffs and all(i in coeffs and constants.reduce(coeffs[i]).evident_sign == 1 for i in matrix):
            margin, first = coeffs.get(last, Poly()), coeffs[min(matrix)]
            if constants.sign_at_values(margin) not in (0, 1):
                raise Unproved("R0 is not shown to be 1 or less")
            parts = tuple(Summand(linear(i), coeffs[i], first) for i in matrix)
            terms = [Summand(p.term, p.numer * coeffs[i], p.denom * first) for i in matrix for p in shortfalls[i]]
            return Certificate("linear", parts, tuple(terms), margin=Summand(linear(k), margin, first), threshold="<=")
    return None


def _numerical_weights(system: PolynomialSystem, matrix: Matrix, shortfalls: _Shortfalls) -> Certificate:
    """A certificate for R0 < 1, with the weights that solve w (V - F) = 1, which are then positive."""
    if spectral_abscissa_sign(matrix, system.constants) != -1:
        raise Unproved("R0 is not shown to be below 1")
    weights = np.linalg.solve(-as_floats(matrix, system.constants).T, np.ones(len(matrix)))
    parts = tuple(Summand(linear(i), ONE, weight=n) for n, i in enumerate(matrix))
    terms = [Summand(linear(i), ONE) for i in matrix]
    terms += [replace(summand, weight=n) for n, i in enumerate(matrix) for summand in shortfalls[i]]
    return Certificate("linear", parts, tuple(terms), weights=tuple(weights.tolist()), threshold="<")


def prove_with_margin(system: PolynomialSystem, points: Points) -> Argument:
    """The argument for V = w x with V' <= -c x_k, where a linear programme finds w and c > 0.

    It serves where x' <= (F - V) x fails, as transmission is higher elsewhere, and yet the infection always declines.
    """
    members = sorted(system.upstream(system.entries) & system.zero)
    members.sort(key=lambda i: i not in system.entries)
    *_, bounds = attracting_regions(system, points)
    divisor = system.clear_sums(total(system.rates[i].shifted(unit(system.slots + i)) for i in members))[1]
    given = [system.clear_sums(-system.rates[i].shifted(-divisor))[0] for i in members]
    margin = -single(unit(members[0]) - divisor).replaced(system.sums)
    monomials = dict.fromkeys(m for poly in given for m in system.by_state(poly))
    found = conic_combination(system, [margin, *given], constraint_terms(system, monomials, bounds), points)
    if found is None or len(found[0]) < 2:
        raise Unproved(_NO_COMPARISON)
    coeffs, summands = found
    first = coeffs[min(coeffs.keys() - {0})]
    parts = tuple(Summand(linear(members[n - 1]), coeff, first) for n, coeff in coeffs.items() if n)
    terms = [Summand(linear(members[0]), coeffs[0], first)]
    terms += [replace(summand, denom=first).multiplied(single(divisor), system) for summand in summands]
    return conclude(system, Certificate("linear", parts, tuple(terms), bounds=bounds))


def is_weak_repeller(system: PolynomialSystem, sufficient: frozenset[str]) -> bool:
    """Whether the disease-free equilibrium of a limit system is shown to be a weak repeller of paths with infection.

    It must be the only bounded invariant set without infection. F - V must be irreducible and unstable there, and act
    on exactly the compartments `sufficient`.
    """
    matrix = infected_jacobian(system)
    return (
        {system.names[i] for i in matrix} == sufficient
        and len(strong_components(sorted(matrix), matrix)) == 1
        and not InvariantSet(system, map(linear, matrix), ()).unknown
        and spectral_abscissa_sign(matrix, system.constants) == 1
    )
