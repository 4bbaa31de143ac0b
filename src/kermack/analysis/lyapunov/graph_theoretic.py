"""The graph-theoretic method, for endemic states with many groups or stages.

Each infected compartment k has a function V_k with V_k' <= sum over j of A_kj (g_j - g_k), where g_j is g(x_j / x_j*).
If the graph of A is strongly connected, Kirchhoff's matrix-tree theorem gives positive weights under which these sums
cancel (Guo, Li and Shuai 2008; Shuai and van den Driessche 2013). So nothing has to be solved in symbols, however large
the model.
"""

from dataclasses import replace

import numpy as np

from kermack.analysis.lyapunov.conclusion import Argument, conclude
from kermack.analysis.lyapunov.laurent import ONE, ZERO, Poly, powers, total, unit
from kermack.analysis.lyapunov.metzler import as_floats
from kermack.analysis.lyapunov.system import PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Summand, decomposes, volterra
from kermack.analysis.results.global_stability import Unproved
from kermack.graphs import strong_components

_NO_FIT = "the rates are not of the form that the search for large models knows"


def prove_graph_theoretic(system: PolynomialSystem) -> Argument:
    """The argument for V = Σ w_k V_k, where w A = 0.

    V_k is the Volterra function of compartment k, plus its shares of those of the susceptible.
    """
    solved = {i: x for i, x in system.solve_totals(sorted(system.susceptible)).items() if _is_sis(system, x)}
    rates = [rate.replaced(solved) for rate in system.rates]
    core = system.upstream(system.entries, rates)
    if core & system.zero:
        raise Unproved(_NO_FIT)
    infected = sorted(core & system.infected)
    derivatives = {i: (volterra(i).diff(system, i) * system.star[i] * rates[i]) for i in core}
    parts: list[Summand] = []
    terms: list[Summand] = []
    matrix: dict[int, dict[int, Poly]] = {}
    for n, k in enumerate(infected):
        shares = {k: ONE} | _infection_shares(system, rates, k)
        v_dot = total(share * derivatives[i] for i, share in shares.items())
        matrix[k], found = _split(system, v_dot, k, infected)
        flows = [Summand(volterra(j), -entry) for j, entry in matrix[k].items()]
        if not decomposes(system, v_dot, [*found, *flows], {}):
            raise Unproved(_NO_FIT)
        parts += [Summand(volterra(i), share * system.star[i], weight=n) for i, share in shares.items()]
        terms += [replace(summand, weight=n) for summand in found]
    if len(strong_components(sorted(matrix), matrix)) > 1:
        raise Unproved("infection does not lead from every infected compartment to every other")
    floats = as_floats(matrix, system.constants)
    weights = (1.0, *np.linalg.solve(floats[1:, 1:].T, -floats[0, 1:]).tolist())
    return conclude(system, Certificate("network", tuple(parts), tuple(terms), weights=weights))


def _is_sis(system: PolynomialSystem, value: Poly) -> bool:
    """Whether `value`, the substitution for a susceptible compartment, is a total less one infected compartment."""
    return len(variables := system.variables(value)) == 1 and variables <= system.infected


def _infection_shares(system: PolynomialSystem, rates: list[Poly], k: int) -> dict[int, Poly]:
    """The share of each susceptible compartment's infections that arrive in k."""
    shares: dict[int, Poly] = {}
    for monomial, gain in system.by_state(rates[k]).items():
        for i in powers(monomial).keys() & system.all - system.infected - shares.keys():
            loss = -system.constants.reduce(system.by_state(rates[i]).get(monomial, ZERO))
            if gain == loss or (len(loss) == 1 and system.constants.sign(gain * loss) == 1):
                shares[i] = ONE if gain == loss else system.constants.reduce(gain) * loss**-1
    return shares


def _split(system: PolynomialSystem, v_dot: Poly, k: int, infected: list[int]) -> tuple[dict[int, Poly], list[Summand]]:
    """Row k of A, and the non-negative terms of Σ A_kj g_j - V_k'. The diagonal entry makes the row's sum zero."""
    constants, summands = system.constants, []
    parts = system.by_state(v_dot)
    for j in infected:
        if (coeff := -parts.get(unit(j) + unit(k), ZERO)) and constants.sign(coeff) == 1:
            square = NonNegativeTerm("square", unit(j) - unit(k), plain_sum([k]))
            summands.append(Summand(square, coeff * system.star[k] ** -2))
    parts = system.by_state(total([v_dot, *(summand.numer * summand.term.poly(system) for summand in summands)]))
    parts.pop(0, None)
    row = {j: constants.reduce(parts.pop(unit(j))) for j in infected if j != k and unit(j) in parts}
    if any(constants.sign(entry) != 1 for entry in row.values()):
        raise Unproved(_NO_FIT)
    row[k] = -total(row.values())
    parts[unit(k)] = parts.get(unit(k), ZERO) - row[k]
    for monomial, part in parts.items():
        if (sign := constants.sign(part)) not in (0, -1):
            raise Unproved(_NO_FIT)
        if sign:
            summands.append(Summand(NonNegativeTerm("g", first=monomial), -constants.reduce(part)))
    return row, summands
