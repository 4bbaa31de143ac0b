"""The output times and the solver's settings, and the checks on arguments that every kind of run shares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np

from kermack.arrays import Floats
from kermack.errors import InputError, suggest
from kermack.model import Model

DEFAULT_RTOL = 1e-8
MOST_ROWS = 2_000_000
MOST_VALUES = 250_000_000

SolverMethod = Literal["auto", "tsit5", "dopri5", "rk4", "euler", "rodas5p", "lsoda", "radau", "bdf"]
Tolerance = float | Sequence[float] | Floats

FIXED_STEP = ("rk4", "euler")
SCIPY_METHODS = ("lsoda", "radau", "bdf")
METHODS = get_args(SolverMethod)


def positive(name: str, value: Any) -> float:
    """The argument `name` as a float, which must be positive and finite."""
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"`{name}` must be a positive number, not {value!r:.40}")


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """The argument `name` as an int, which must lie from `least` to `most`."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"`{name}` must be a whole number from {least:,} to {most:,}, not {value!r:.40}")
    return int(value)


@dataclass(frozen=True)
class Settings:
    """The integration method and its tolerances.

    `atol` is one number or one for each compartment. Without it, the infected are held to `rtol` however few.
    `max_step` limits every step of an adaptive method, besides the limit that a forced rate sets. A run that needs more
    than `max_steps` steps fails; the default allows some seconds. A run that `is_one_off` must be very stiff for
    `auto` to compile the implicit method, since no later runs will repay that. One that `is_stiff` is known to
    need that method, so `auto` does not try the explicit kernel first.
    """

    method: str = "auto"
    step: float | None = None
    rtol: float | None = None
    atol: Tolerance | None = None
    max_step: float | None = None
    max_steps: float | None = None
    is_one_off: bool = False
    is_stiff: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"there is no method `{self.method}`", cure=suggest(str(self.method), METHODS))
        if self.step is not None:
            positive("step", self.step)
            if self.method not in FIXED_STEP:
                named = " and ".join(f"`{method}`" for method in sorted(FIXED_STEP))
                raise InputError(f"only the methods {named} take a step", cure="Name one of them as well.")
        elif self.method in FIXED_STEP:
            raise InputError(f"the method `{self.method}` needs a step", cure="Give one, such as a step of 0.1.")
        for name in ("max_step", "max_steps"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.rtol is not None and not 1e-14 <= positive("rtol", self.rtol) <= 0.1:
            raise InputError(f"`rtol` must lie between 1e-14 and 0.1, not {self.rtol}")
        if self.atol is not None and not (isinstance(self.atol, float) and 0 <= self.atol < math.inf):
            tolerances = numbers("atol", self.atol)
            if not (np.isfinite(tolerances) & (tolerances >= 0)).all():
                raise InputError(f"`atol` must be finite and not negative, not {self.atol!r:.40}")
            object.__setattr__(self, "atol", tuple(tolerances.tolist()) if np.ndim(self.atol) else float(tolerances[0]))


_cached_settings = lru_cache(maxsize=16, typed=True)(Settings)


def settings_of(*args: Any, **named: Any) -> Settings:
    """`Settings`, from a cache where possible: their checks would show in a run of twenty microseconds."""
    try:
        return _cached_settings(*args, **named)
    except TypeError:  # a list of tolerances has no hash
        return Settings(*args, **named)


def numbers(name: str, values: Any) -> Floats:
    """The argument `name` as a one-dimensional array of one or more floats."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"`{name}` must be given numbers, not {values!r:.40}") from None
    if array.ndim > 1 or not array.size:
        raise InputError(f"`{name}` must be given a flat list of one or more numbers, not the shape {array.shape}")
    return array


def output_times(until: float, every: float | None = None) -> Floats:
    """The times from 0 in steps of `every`, with a last one at `until` itself. The array is shared, and read-only."""
    return _output_times(positive("until", until), None if every is None else positive("every", every))


@lru_cache(maxsize=4)
def _output_times(until: float, every: float | None) -> Floats:
    if every is None:  # one row a unit of time, unless that gives very few or very many
        power = math.floor(math.log10(until) - math.log10(50))
        every = float(f"1e{max(-300, power if power < 0 else max(0, power - 2))}")
    if not until / every < MOST_ROWS:
        cure = "Report less often, with a larger `every`. The accuracy stays the same."
        raise InputError(f"a row every {every:g} until {until:g} is over the limit of {MOST_ROWS:,} rows", cure=cure)
    counts = np.arange(max(1, math.ceil(until / every - 1e-9)) + 1, dtype=float)
    exact = Fraction(repr(every))  # so that the third row of 0.1 is 0.3
    is_short = max(exact.numerator, exact.denominator) < 2**30
    times = counts * exact.numerator / exact.denominator if is_short else counts * every
    times[-1] = until
    times.flags.writeable = False
    return times


def require_room(runs: int, rows: int, columns: int, cure: str) -> None:
    """Refuse a result of more than `MOST_VALUES` numbers."""
    if runs * rows * columns > MOST_VALUES:
        asked = (f"{runs:,} runs of " if runs > 1 else "") + f"{rows:,} rows and {columns:,} columns"
        raise InputError(f"{asked} are over the limit of {MOST_VALUES:,} numbers", cure=cure)


def horizon(model: Model, until: float | None) -> float:
    """The end of a run: `until`, or else the model's own."""
    return model.until if until is None else until
