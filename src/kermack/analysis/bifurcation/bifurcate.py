"""`kermack.bifurcate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.analysis.bifurcation.axis import ParameterAxis
from kermack.analysis.bifurcation.diagram import diagram
from kermack.analysis.bifurcation.orbit_diagram import SEEN
from kermack.analysis.bifurcation.regimes import regime_map
from kermack.analysis.results.bifurcation import BifurcationDiagram, RegimeMap
from kermack.errors import InputError
from kermack.model import Model
from kermack.simulation.runner import Progress


def bifurcate(
    model: Model,
    vary: Mapping[str, Sequence[float]],
    *,
    show: str | None = None,
    starts: int = 3,
    cycles: int = 500,
    progress: Progress | None = None,
) -> BifurcationDiagram | RegimeMap:
    """The long run as a parameter varies: `bifurcate(model, {"beta": (0.05, 1)})`. With two, a map of regimes.

    `show` is the compartment whose levels are given, in place of all the infected. A periodic model is also run for
    `cycles` periods from so many `starts`, at as many values as a third number in the range asks for.
    """
    if not isinstance(model, Model):
        raise InputError(f"a Model is needed, not {model!r:.40}", cure="Make one with `kermack.load`.")
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError("one or two parameters must be varied, each from one number to another")
    axes, counts = zip(*(_axis(model, name, given) for name, given in vary.items()), strict=True)
    starts, cycles = _whole("starts", starts, 1, 64), _whole("cycles", cycles, SEEN + 4, 100_000)
    with np.errstate(all="ignore"):
        if len(axes) == 1:
            return diagram(model, axes[0], show, counts[0] or 240, starts, cycles, progress)
        if show is not None:
            raise InputError("a map of regimes draws no compartment, so there is none to show")
        if max(count or 0 for count in counts) > 1000:
            raise InputError("a map can have at most 1,000 values of each parameter")
        return regime_map(model, axes[0], axes[1], (counts[0], counts[1]), cycles, progress)


def _axis(model: Model, name: str, given: Any) -> tuple[ParameterAxis, int | None]:
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) == 3:
        return ParameterAxis.of(model, name, given[:2]), _whole(
            f"the number of values of `{name}`", given[2], 2, 100_000
        )
    return ParameterAxis.of(model, name, given), None


def _whole(what: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, int | float | np.number) or not least <= value <= most or value != int(value):
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r:.40}")
    return int(value)
