"""The public function `bifurcate`, and the checks of its arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.analysis.bifurcation.diagram import diagram
from kermack.analysis.bifurcation.orbit_diagram import SEEN
from kermack.analysis.bifurcation.regimes import regime_map
from kermack.analysis.continuation.axis import ParameterAxis
from kermack.analysis.results.bifurcation import BifurcationDiagram, RegimeMap
from kermack.errors import InputError
from kermack.model import Model, require_model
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
    """Compute a bifurcation diagram along one parameter, or a map of regimes over two.

    Equilibria and cycles are followed by pseudo-arclength continuation, and need no starting guess.

    Parameters
    ----------
    model : Model
        Of up to 1,000 compartments. Cycles are followed in up to 60.
    vary : mapping of str to sequence
        One or two parameters, each with its range `(low, high)` or `(low, high, count)`. `count` is the number of
        values at which a periodic model is run, and for the second parameter the number of rows of the map.
    show : str, optional
        The compartment or total whose levels a diagram gives. By default, all the infected together.
    starts : int, default 3
        The number of starts from which a periodic model is run at each value of a diagram, from 1 to 64.
    cycles : int, default 500
        The length of each of those runs in periods, at least 100.
    progress : callable, optional
        Called with the number of runs or rows that are done, and their total.

    Returns
    -------
    BifurcationDiagram or RegimeMap
        The first for one parameter, the second for two.

    Raises
    ------
    InputError
        If a range is not valid, or the first parameter changes the model's structure.
    ComputationError
        If the conserved totals depend on the parameter.

    Examples
    --------
    >>> import kermack as km
    >>> sis = km.parse("S -> I : beta*S*I\\nI -> S : 0.25*I\\nbeta = 0.5\\nS(0) = 0.99\\nI(0) = 0.01")
    >>> diagram = km.bifurcate(sis, {"beta": (0.1, 1)})
    >>> [(point.kind, round(point.value, 4), point.direction) for point in diagram.points]
    [('transcritical', 0.25, 'forward')]
    """
    require_model(model, "bifurcate")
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
        axis = ParameterAxis.of(model, name, given[:2])
        return axis, _whole(f"the number of values of `{name}`", given[2], 2, 100_000)
    return ParameterAxis.of(model, name, given), None


def _whole(what: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, int | float | np.number) or not least <= value <= most or value != int(value):
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r:.40}")
    return int(value)
