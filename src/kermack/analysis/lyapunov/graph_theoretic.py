"""Endemic states of models with many groups or stages (Guo, Li and Shuai 2008; Shuai and van den Driessche 2013).

Each infected compartment k has a function V_k with V_k' <= sum over j of A_kj (g_j - g_k), where g_j is g(x_j / x_j*).
If every compartment leads to every other, Kirchhoff's theorem gives positive weights under which these sums cancel.
So nothing has to be solved in symbols, however large the model.
"""

from dataclasses import replace

import numpy as np

from kermack.analysis.lyapunov.conclusion import Argument, conclude
from kermack.analysis.lyapunov.laurent import NOUGHT, UNITY, Poly, powers, total, unit
from kermack.analysis.lyapunov.matrices import as_floats, classes
from kermack.analysis.lyapunov.system import PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Piece, adds_up, volterra
from kermack.analysis.results.global_stability import Unproved

_NO_FIT = "the rates are not of the form that the search for large models knows"


def prove_network(system: PolynomialSystem) -> Argument:
    solved = {i: value for i, value in system.solved(sorted(system.susceptible)).items() if _is_sis(system, value)}
    rates = [rate.replaced(solved) for rate in system.rates]
    core = system.upstream(system.entries, rates)
    if core & system.zero:
        raise Unproved(_NO_FIT)
    infected = sorted(core & system.infected)
    changes = {i: (volterra(i).slope(system, i) * system.star[i] * rates[i]) for i in core}
    parts: list[Piece] = []
    terms: list[Piece] = []
    matrix: dict[int, dict[int, Poly]] = {}
    for n, k in enumerate(infected):
        shares = {k: UNITY} | _sources(system, rates, k)
        change = total(share * changes[i] for i, share in shares.items())
        matrix[k], found = _split(system, change, k, infected)
        flows = [Piece(volterra(j), -entry) for j, entry in matrix[k].items()]
        if not adds_up(system, change, [*found, *flows], {}):
            raise Unproved(_NO_FIT)
        parts += [Piece(volterra(i), share * system.star[i], weight=n) for i, share in shares.items()]
        terms += [replace(piece, weight=n) for piece in found]
    if len(classes(matrix)) > 1:
        raise Unproved("infection does not lead from every infected compartment to every other")
    floats = as_floats(matrix, system.constants)
    weights = (1.0, *np.linalg.solve(floats[1:, 1:].T, -floats[0, 1:]).tolist())
    return conclude(system, Certificate("network", tuple(parts), tuple(terms), weights=weights))


def _is_sis(system: PolynomialSystem, value: Poly) -> bool:
    """Whether the susceptible are a total less one infected compartment."""
    return len(variables := system.variables(value)) == 1 and variables <= system.infected


def _sources(system: PolynomialSystem, rates: list[Poly], k: int) -> dict[int, Poly]:
    """The share of each susceptible compartment's infections that arrive in k."""
    shares: dict[int, Poly] = {}
    for monomial, gain in system.by_state(rates[k]).items():
        for i in powers(monomial).keys() & system.all - system.infected - shares.keys():
            loss = -system.constants.tidy(system.by_state(rates[i]).get(monomial, NOUGHT))
            if gain == loss or (len(loss) == 1 and system.constants.sign(gain * loss) == 1):
                shares[i] = UNITY if gain == loss else system.constants.tidy(gain) * loss**-1
    return shares


def _split(system: PolynomialSystem, change: Poly, k: int, infected: list[int]) -> tuple[dict[int, Poly], list[Piece]]:
    """Row k of A, with its diagonal such that the sum is zero, and the terms by which V_k' is less."""
    constants, pieces = system.constants, []
    parts = system.by_state(change)
    for j in infected:
        if (size := -parts.get(unit(j) + unit(k), NOUGHT)) and constants.sign(size) == 1:
            pieces.append(
                Piece(NonNegativeTerm("square", unit(j) - unit(k), plain_sum([k])), size * system.star[k] ** -2)
            )
    parts = system.by_state(total([change, *(piece.top * piece.term.poly(system) for piece in pieces)]))
    parts.pop(0, None)
    row = {j: constants.tidy(parts.pop(unit(j))) for j in infected if j != k and unit(j) in parts}
    if any(constants.sign(entry) != 1 for entry in row.values()):
        raise Unproved(_NO_FIT)
    row[k] = -total(row.values())
    parts[unit(k)] = parts.get(unit(k), NOUGHT) - row[k]
    for monomial, part in parts.items():
        if (sign := constants.sign(part)) not in (0, -1):
            raise Unproved(_NO_FIT)
        if sign:
            pieces.append(Piece(NonNegativeTerm("g", first=monomial), -constants.tidy(part)))
    return row, pieces
