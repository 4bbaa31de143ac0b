"""The last resort, for one set of values: squares of any weighted sum of deviations, in V and in its derivative.

There are too many to list, so they are generated. A linear programme minimises what is left over in the identity,
and its prices give each multiplier a quadratic form whose leading eigenvector is the most helpful new square.
"""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from kermack.analysis.lyapunov import basis
from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.laurent import Monomial, Poly, unit
from kermack.analysis.lyapunov.linear_program import Points, as_matrices, balanced
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.lyapunov.terms import NonNegativeTerm
from kermack.analysis.lyapunov.volterra import NOT_FOUND, VolterraSearch, core_of, rows_of
from kermack.analysis.results.global_stability import Unproved

_MOST_VARIABLES = 5
_MOST_ROUNDS = 10
_LEAST_PROGRESS = 0.8  # of what is left over, in three rounds


def widen(system: PolynomialSystem, solved: Mapping[int, Poly], points: Points) -> Argument:
    core, divisors = core_of(system, solved), [unit(slot) for slot in basis.divisors(system, solved)]
    variables = sorted(core if divisors else core - solved.keys())
    if len(variables) > _MOST_VARIABLES or len(divisors) > 1:
        raise Unproved(NOT_FOUND)
    changes = {block: block.change(system) for block in basis.blocks(system, core, solved, "both")}
    start = VolterraSearch(system, solved, core, changes, "differences")
    overs = [0, *(-divisor for divisor in divisors)]
    factors = _multipliers(system, core, solved, divisors)
    pairs = list(combinations_with_replacement(variables, 2))
    polys = [poly for times in overs for poly in _block_products(system, pairs, times)]
    products = [system.deviation(((i, 1),)) * system.deviation(((j, 1),)) for i, j in pairs]
    polys += [product.shifted(times) for times in factors for product in products]
    matrix = as_matrices([*start.columns, *(rows_of(system, poly, solved) for poly in polys)], points)[1][0]
    matrix = matrix * balanced(matrix)[1][:, None]
    given, forms = np.split(matrix, [len(start.columns)], 1)
    tensor = np.zeros((len(overs) + len(factors), len(variables), len(variables), len(matrix)))
    upper = np.triu_indices(len(variables))
    tensor[:, upper[0], upper[1]] = tensor[:, upper[1], upper[0]] = forms.T.reshape(len(tensor), len(pairs), -1)
    found = _generate(given, tensor, start.wanted)
    squares = [
        (n < len(overs), NonNegativeTerm("square", [*overs, *factors][n], _form(variables, v))) for n, v in found
    ]
    changes |= {term: term.change(system) for is_block, term in squares if is_block}
    more = [term for is_block, term in squares if not is_block]
    return VolterraSearch(system, solved, core, changes, "differences", more).run(points)


def _multipliers(
    system: PolynomialSystem, core: Collection[int], solved: Mapping[int, Poly], divisors: Sequence[Monomial]
) -> list[Monomial]:
    """One compartment over another, either of which may be missing, and over the divisor up to twice."""
    tops = [0, *map(unit, sorted({*core, *solved}))]
    bottoms = [0, *map(unit, sorted(set(core) - system.zero - solved.keys()))]
    bottoms += [bottom + power * divisor for bottom in bottoms for divisor in divisors for power in (1, 2)]
    return list(dict.fromkeys(top - bottom for top in tops for bottom in bottoms))


def _block_products(system: PolynomialSystem, pairs: Sequence[tuple[int, int]], times: Monomial) -> list[Poly]:
    """The derivative of each product of two deviations and the monomial."""
    own, found = NonNegativeTerm("plain", times).change(system), []
    for i, j in pairs:
        first, second = system.deviation(((i, 1),)), system.deviation(((j, 1),))
        found.append((first * system.rates[j] + second * system.rates[i]).shifted(times) + first * second * own)
    return found


def _generate(given: Any, tensor: Any, wanted: Collection[int]) -> list[tuple[int, Any]]:
    """The squares that complete a solution, each as its multiplier's position and its weights."""
    count, size, _, rows = tensor.shape
    scales = np.sqrt(abs(np.einsum("faar->far", tensor)).max(2))
    scales = 1 / np.where(scales > 0, scales, 1)
    found = [(n, weights) for n in range(count) for weights in np.eye(size)]
    left: list[float] = []
    while len(left) < _MOST_ROUNDS:
        matrix = np.column_stack([given, *(weights @ (weights @ tensor[n]) for n, weights in found)])
        matrix = np.hstack([matrix / np.maximum(abs(matrix).max(0), 1e-300), np.eye(rows), -np.eye(rows)])
        columns = np.arange(matrix.shape[1])
        result = linprog(
            1.0 * (columns >= len(columns) - 2 * rows),
            A_eq=sparse.csc_array(np.vstack([matrix, np.isin(columns, list(wanted))])),
            b_eq=np.append(np.zeros(rows), 1),
            method="highs-ds",
            options={"maxiter": 5000},
        )
        if result.status or (len(left) >= 3 and result.fun > _LEAST_PROGRESS * left[-3]):
            break
        if result.fun < 1e-12:
            return [square for square, used in zip(found, result.x[given.shape[1] :], strict=False) if used > 0]
        left.append(result.fun)
        gains, directions = np.linalg.eigh(tensor @ result.eqlin.marginals[:-1] * scales[:, None] * scales[..., None])
        found += [(n, _rounded(directions[n, :, -1] * scales[n])) for n in range(count) if gains[n, -1] > 1e-9]
    raise Unproved(NOT_FOUND)


def _rounded(weights: Any) -> Any:
    """Short fractions keep the exact algebra quick."""
    weights = weights / weights[abs(weights).argmax()]
    return np.array([float(f"{weight:.2g}") if abs(weight) > 1e-9 else 0.0 for weight in weights])


def _form(variables: Sequence[int], weights: Any) -> Form:
    return tuple((i, Fraction(repr(weight))) for i, weight in zip(variables, weights.tolist(), strict=True) if weight)
