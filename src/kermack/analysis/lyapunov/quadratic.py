"""Lyapunov functions with general quadratic forms, by column generation: the last resort, for one set of values.

V and -V' may hold the square of any weighted sum of deviations. There are too many to list, so a linear programme
minimises the residual of the identity. For each monomial that may multiply a square, its dual solution gives a
quadratic form, whose leading eigenvector is the new square that lowers the residual fastest.
"""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np

from kermack.analysis.lyapunov.basis import Basis
from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.laurent import Monomial, Poly, unit
from kermack.analysis.lyapunov.linear_program import Points, as_matrices, equilibrated, minimum_cost
from kermack.analysis.lyapunov.system import PolynomialSystem
from kermack.analysis.lyapunov.terms import NonNegativeTerm
from kermack.analysis.lyapunov.volterra import NOT_FOUND, VolterraSearch, as_column
from kermack.analysis.results.global_stability import Unproved
from kermack.arrays import Floats

_MOST_VARIABLES = 5
_MOST_ROUNDS = 10
_LEAST_PROGRESS = 0.8  # the residual must shrink by this factor in three rounds


def prove_quadratic(system: PolynomialSystem, solved: Mapping[int, Poly], points: Points) -> Argument:
    """The argument from a Volterra search to which the generated squares are added."""
    basis = Basis(system, solved, "differences")
    divisors = [unit(slot) for slot in basis.divisors]
    variables = sorted(basis.core if divisors else basis.core - solved.keys())
    if len(variables) > _MOST_VARIABLES or len(divisors) > 1:
        raise Unproved(NOT_FOUND)
    blocks = basis.blocks()
    start = VolterraSearch(basis, blocks)
    v_factors = [0, *(-divisor for divisor in divisors)]
    factors = _multipliers(basis, divisors)
    pairs = list(combinations_with_replacement(variables, 2))
    polys = [poly for multiplier in v_factors for poly in _block_products(system, pairs, multiplier)]
    products = [system.deviation(((i, 1),)) * system.deviation(((j, 1),)) for i, j in pairs]
    polys += [product.shifted(multiplier) for multiplier in factors for product in products]
    matrix = as_matrices([*start.columns, *(as_column(system, poly, solved) for poly in polys)], points)[0]
    matrix = matrix * equilibrated(matrix)[1][:, None]
    given, forms = np.split(matrix, [len(start.columns)], 1)
    tensor = np.zeros((len(v_factors) + len(factors), len(variables), len(variables), len(matrix)))
    upper = np.triu_indices(len(variables))
    tensor[:, upper[0], upper[1]] = tensor[:, upper[1], upper[0]] = forms.T.reshape(len(tensor), len(pairs), -1)
    more = []
    for n, weights in _column_generation(given, tensor, start.targets):
        form = tuple((i, Fraction(repr(w))) for i, w in zip(variables, weights.tolist(), strict=True) if w)
        square = NonNegativeTerm("square", [*v_factors, *factors][n], form)
        if n < len(v_factors):
            blocks[square] = square.lie_derivative(system)
        else:
            more.append(square)
    return VolterraSearch(basis, blocks, more).run(points)


def _multipliers(basis: Basis, divisors: Sequence[Monomial]) -> list[Monomial]:
    """The monomials that may multiply a square in -V'.

    Each is x_i / (x_j D^p), where D is the divisor, p is 0, 1 or 2, and x_i or x_j may be absent.
    """
    numerators = [0, *map(unit, sorted({*basis.core, *basis.solved}))]
    denominators = [0, *map(unit, sorted(basis.core - basis.system.zero - basis.solved.keys()))]
    denominators += [denom + power * divisor for denom in denominators for divisor in divisors for power in (1, 2)]
    return list(dict.fromkeys(numer - denom for numer in numerators for denom in denominators))


def _block_products(system: PolynomialSystem, pairs: Sequence[tuple[int, int]], multiplier: Monomial) -> list[Poly]:
    """The derivative along paths of (x_i - x_i*)(x_j - x_j*) times `multiplier`, for each pair (i, j)."""
    own, found = NonNegativeTerm("monomial", multiplier).lie_derivative(system), []
    for i, j in pairs:
        first, second = system.deviation(((i, 1),)), system.deviation(((j, 1),))
        found.append((first * system.rates[j] + second * system.rates[i]).shifted(multiplier) + first * second * own)
    return found


def _column_generation(given: Floats, tensor: Floats, targets: Collection[int]) -> list[tuple[int, Floats]]:
    """The squares that complete a solution, each as its multiplier's position and its weights.

    `given` holds the fixed columns, and `tensor[n, i, j]` that of multiplier n times the deviations i and j.
    """
    count, size, _, rows = tensor.shape
    scales = np.sqrt(abs(np.einsum("faar->far", tensor)).max(2))
    scales = 1 / np.where(scales > 0, scales, 1)
    found = [(n, weights) for n in range(count) for weights in np.eye(size)]
    left: list[float] = []
    while len(left) < _MOST_ROUNDS:
        matrix = np.column_stack([given, *(weights @ (weights @ tensor[n]) for n, weights in found)])
        matrix = np.hstack([matrix / np.maximum(abs(matrix).max(0), 1e-300), np.eye(rows), -np.eye(rows)])
        is_residual = np.arange(matrix.shape[1]) >= matrix.shape[1] - 2 * rows
        result = minimum_cost(matrix, 1.0 * is_residual, targets)
        if result is None or (len(left) >= 3 and result.cost > _LEAST_PROGRESS * left[-3]):
            break
        if result.cost < 1e-12:
            return [square for square, used in zip(found, result.x[given.shape[1] :], strict=False) if used > 0]
        left.append(result.cost)
        gains, directions = np.linalg.eigh(tensor @ result.duals * scales[:, None] * scales[..., None])
        found += [(n, _rounded(directions[n, :, -1] * scales[n])) for n in range(count) if gains[n, -1] > 1e-9]
    raise Unproved(NOT_FOUND)


def _rounded(weights: Floats) -> Floats:
    """Weights scaled to a largest of 1 and rounded to two significant digits, which keeps the algebra quick."""
    weights = weights / weights[abs(weights).argmax()]
    return np.array([float(f"{weight:.2g}") if abs(weight) > 1e-9 else 0.0 for weight in weights])
