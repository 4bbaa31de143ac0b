"""The values to estimate, and the coordinates in which they are searched for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, KermackError, argument
from kermack.model import Model
from kermack.simulation.vary import split_outside_brackets

T = TypeVar("T")
Estimating = Mapping[str, Any] | Iterable[str] | str
"""Names; or by name None, a first guess, `(low, high)` or `(low, guess, high)`."""
Requested = dict[str, tuple[float, float | None, float]]
"""By name: the low bound, the first guess if one is given, and the high bound."""

FREE = -math.inf, None, math.inf  # requested without a guess or bounds
MOST_ESTIMATED = 100
_LINEAR_BELOW = 1e-4  # of the first guess
_REACH = 32.0  # in coordinates, where there is no bound: some ten powers of ten above the first guess


@dataclass(frozen=True, eq=False)
class ParameterTransform:
    """The estimated values with their first guesses and bounds, and their map to the optimiser's coordinates `z`.

    A value is `scale*sinh(z)`: z is logarithmic for all but the smallest values, so that 0 can still be reached.
    """

    names: tuple[str, ...]
    guess: Floats
    low: Floats
    high: Floats
    scale: Floats

    def named(self, items: Iterable[T]) -> dict[str, T]:
        """One item for each estimated value, by its name."""
        return dict(zip(self.names, items, strict=True))

    def values(self, z: Floats) -> Floats:
        return self.scale * np.sinh(z)

    def within(self, z: Floats) -> Floats:
        """`values`, with no rounding across a bound."""
        return np.minimum(np.maximum(self.values(z), self.low), self.high)

    def derivative(self, z: Floats) -> Floats:
        """The derivative of each value in its coordinate."""
        return self.scale * np.cosh(z)

    def coordinates(self, values: Floats) -> Floats:
        return np.arcsinh(values / self.scale)

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The low and high bounds in coordinates, which are always finite."""
        low, high = self.coordinates(np.array([self.low, self.high]))
        return np.maximum(low, -_REACH), np.minimum(high, _REACH)


def read_estimate(estimate: Estimating) -> Requested:
    """The bounds and first guesses that the argument `estimate` asks for."""
    names = list(filter(None, split_outside_brackets(estimate))) if isinstance(estimate, str) else estimate
    asked = names if isinstance(names, Mapping) else dict.fromkeys(names)
    if not 0 < len(asked) <= MOST_ESTIMATED:
        example = argument("`estimate='beta,gamma'`", "--estimate beta,gamma")
        raise InputError(f"name from 1 to {MOST_ESTIMATED} values to estimate, as in {example}")
    return {name: _bounds_and_guess(name, given) for name, given in asked.items()}


def _bounds_and_guess(name: str, given: Any) -> tuple[float, float | None, float]:
    if given is None:
        return FREE
    try:
        match [float(part) for part in np.atleast_1d(given)]:
            case [guess] if math.isfinite(guess):
                return -math.inf, guess, math.inf
            case [low, high] if low < high:
                return low, None, high
            case [low, guess, high] if low <= guess <= high and low < high and math.isfinite(guess):
                return low, guess, high
    except (TypeError, ValueError):
        pass
    forms = argument("(low, high) or (low, guess, high)", "LO:HI or LO:GUESS:HI")
    raise InputError(f"`{name}` takes a first guess, {forms} in rising order, not {given!r:.60}")


def transform_for(model: Model, requested: Requested) -> ParameterTransform:
    """The transform within the requested bounds and the model's own.

    A value with no bounds stays at or above 0, unless its first guess is negative.
    """
    rows = []
    for name, (low, guess, high) in requested.items():
        model.require_constant(name)
        constant = model.constants[name]
        _refuse_structural(model, name)
        unbounded = low == constant.low == -math.inf and high == math.inf
        low, high = max(low, constant.low), min(high, constant.high)
        if guess is None:
            guess = model.values[name] if low <= model.values[name] <= high else middle(low, high)
        if name not in model.parameters or (unbounded and guess >= 0 and high > 0):
            low = max(low, 0.0)
        if not (low <= guess <= high and low < high):
            cause = f"the model keeps `{name}` within [{constant.low:g}, {constant.high:g}]"
            raise InputError(f"{cause}, which leaves no room for this", constant.place)
        size = abs(guess) or min(high - low, 1.0)
        rows.append((guess, low, high, size if low < 0 else size * _LINEAR_BELOW))
    guesses, lows, highs, scales = np.array(rows).T
    return ParameterTransform(names=tuple(requested), guess=guesses, low=lows, high=highs, scale=scales)


def middle(low: float, high: float) -> float:
    """A first guess from the bounds alone."""
    if math.isinf(high - low):
        return min(max(1.0, low + abs(low)), high - abs(high)) if math.isfinite(high) else max(1.0, 2 * low)
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


def _refuse_structural(model: Model, name: str) -> None:
    """Raises an error if a small change in `name` gives the model other flows, as a number of stages does."""
    if name not in model.build_parameters:
        return
    try:
        other = model.set({name: model.values[name] * 0.999})
        same = other.flows == model.flows and other.definitions == model.definitions
    except KermackError:
        same = False
    if not same:
        cure = f"Fit the model once for each value with {argument('`Model.set`', '--set')}, and compare by AIC."
        raise InputError(f"`{name}` decides the model's structure, so it cannot be estimated", cure=cure)
