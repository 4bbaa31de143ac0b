"""Rigorous enclosure of an equilibrium: as fractions where it is rational, and else in a box by Krawczyk's operator."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from kermack.analysis.lyapunov.laurent import Poly, powers
from kermack.analysis.symbolic.budget import spend
from kermack.arrays import Floats

Box = Mapping[int, tuple[Fraction, Fraction]]
"""A closed interval for each symbol."""

_BITS = 600
_LARGEST_DENOMINATOR = 10**70
_RADIUS = Fraction(1, 2**80)
_MOST_UNKNOWNS = 40


def enclose(equations: Sequence[Poly], known: Mapping[int, Fraction], near: Mapping[int, float]) -> Box | None:
    """A box that holds a positive root of `equations` close to `near`, or None. A rational root gives a point.

    The root is refined by simplified Newton steps in exact arithmetic. There must be one equation for each symbol that
    is not `known`.
    """
    unknown = [symbol for symbol in near if symbol not in known]
    if len(unknown) != len(equations):
        return None
    partials = [{j: equation.diff(s) for j, s in enumerate(unknown) if s in equation.symbols} for equation in equations]
    jacobian = np.array([[float(row[j].at(near)) if j in row else 0 for j in range(len(unknown))] for row in partials])
    try:
        inverse = np.linalg.inv(jacobian.reshape(len(unknown), len(unknown)))
    except np.linalg.LinAlgError:
        return None
    point = {**known, **{symbol: Fraction(near[symbol]) for symbol in unknown}}
    for _ in range(24):
        guess = {**known, **{s: point[s].limit_denominator(_LARGEST_DENOMINATOR) for s in unknown}}
        if not any(equation.at(guess) for equation in equations):
            return {symbol: (value, value) for symbol, value in guess.items()}
        steps = inverse @ np.array([float(equation.at(point)) for equation in equations])
        if not all(abs(step) < 1e-6 * near[symbol] for symbol, step in zip(unknown, steps, strict=True)):
            return None
        for symbol, step in zip(unknown, steps.tolist(), strict=True):
            point[symbol] -= Fraction(step)
        if all(abs(step) < near[symbol] * 2.0**-_BITS for symbol, step in zip(unknown, steps, strict=True)):
            break
    return _krawczyk_test(equations, partials, inverse, unknown, point) if len(unknown) <= _MOST_UNKNOWNS else None


def _krawczyk_test(
    equations: Sequence[Poly],
    partials: Sequence[Mapping[int, Poly]],
    inverse: Floats,
    unknown: Sequence[int],
    point: Mapping[int, Fraction],
) -> Box | None:
    """A small box X about the point c, if Krawczyk's operator maps it into its interior.

    The operator is K(X) = c - Y f(c) + (I - Y f'(X))(X - c), with Y the approximate `inverse` of the Jacobian. The box
    then holds a root (Krawczyk 1969).
    """
    centre = {**point, **{s: Fraction(round(point[s] * 2**200), 2**200) for s in unknown}}
    radius = [Fraction(float(centre[symbol])) * _RADIUS for symbol in unknown]
    box = {symbol: (value, value) for symbol, value in centre.items()}
    box |= {s: (centre[s] - r, centre[s] + r) for s, r in zip(unknown, radius, strict=True)}
    if min(radius) <= 0:
        return None
    ranges = [{j: interval_value(partial, box) for j, partial in row.items()} for row in partials]
    residuals = [equation.at(centre) for equation in equations]
    for i, floats in enumerate(inverse.tolist()):
        low = [Fraction(i == j) for j in range(len(unknown))]
        high, weights = list(low), list(map(Fraction, floats))
        for weight, row in zip(weights, ranges, strict=True):
            for j, ends in row.items():
                low[j] -= weight * ends[weight > 0]
                high[j] -= weight * ends[weight <= 0]
        reach = abs(sum(weight * residual for weight, residual in zip(weights, residuals, strict=True)))
        if reach + sum(max(-a, b) * r for a, b, r in zip(low, high, radius, strict=True)) >= radius[i]:
            return None
    return box


def interval_value(poly: Poly, box: Box) -> tuple[Fraction, Fraction]:
    """Bounds on a polynomial over a box. All the symbols are positive, so each term is extreme at a corner."""
    spend(20 * len(poly))
    low = high = Fraction(0)
    for monomial, coeff in poly.items():
        least = most = Fraction(coeff)
        for symbol, power in powers(monomial).items():
            rises = power * coeff > 0
            least *= box[symbol][not rises] ** power
            most *= box[symbol][rises] ** power
        low, high = low + least, high + most
    return low, high
