"""The dependence of R0 on the parameters: its elasticities, and the critical values at which it is 1."""

import numpy as np

from kermack.analysis.r0.check_points import is_start, proportions
from kermack.analysis.r0.reproduction_number import r0_values
from kermack.analysis.results.r0 import Critical
from kermack.arrays import Floats
from kermack.model import Model, is_indexed, start_name

_STEP = 1e-4
_MOST_PARAMETERS = 60  # beyond this, those of single groups are left out


def elasticities(model: Model, r0: float) -> dict[str, float]:
    """d log R0 / d log p for each parameter p by central differences, largest first.

    Those that are zero, or that differ on the two sides of the value, are left out.
    """
    read = (name for expr in model.expressions() for name in expr.names)
    used = model.ancestors([*read, *map(start_name, model.compartments)]) - model.build_parameters
    names = [name for name in model.parameters if name in used and model.values[name] and not is_start(model, name)]
    if len(names) > _MOST_PARAMETERS:
        names = [name for name in names if not is_indexed(name)][:_MOST_PARAMETERS]
    if not names:
        return {}
    rows = [model.values_with({n: model.values[n] * np.exp(step)}) for n in names for step in (-_STEP, _STEP)]
    varied = {name: np.array([row[name] for row in rows], float) for name in names}
    with np.errstate(all="ignore"):
        below, above = (np.log(r0_values(model, varied) / r0).reshape(-1, 2) / (-_STEP, _STEP)).T
        is_smooth = abs(above - below) < 0.02 * (1 + abs(above) + abs(below))
    found = {names[i]: round(float(below[i] + above[i]) / 2, 7) for i in np.flatnonzero(is_smooth)}
    return {name: found[name] for name in sorted(found, key=lambda name: -abs(round(found[name], 5))) if found[name]}


def critical_value(model: Model, name: str, is_costly: bool = False) -> Critical:
    """The values of `name` at which R0 is 1, sought within its bounds and a factor of a million of its own value."""
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return float(np.nan_to_num(r0_values(model, {name: value})[0] - 1, nan=np.inf))

    grid = _grid(model, name, 7 if is_costly else 49)
    signs = np.sign(np.round(r0_values(model, {name: grid}) - 1, 13))
    grid, signs = grid[np.isfinite(signs)], signs[np.isfinite(signs)]
    if not len(grid):
        return Critical(None, reason="there is no R0 at any of its values")
    crossings: dict[float, bool] = {}  # whether R0 falls there
    for i in np.flatnonzero(np.diff(signs)):
        low, high = grid[i : i + 2].tolist()
        if signs[i] and signs[i + 1]:
            root = brentq(excess, low, high, xtol=1e-300, rtol=1e-11, disp=False)
        else:
            root = high if signs[i] else low
        if abs(excess(root)) < 1e-6:  # and not a jump
            crossings[float(f"{root:.11g}")] = signs[i] > signs[i + 1]
    if not crossings:
        if len(grid) > 1 and not grid[0] and signs[0] != signs[1]:  # at exactly 0 a stage is cut off
            grid, signs = grid[1:], signs[1:]
        side = {1: "stays above", -1: "stays below", 0: "is"}[int(signs[0])] if len(set(signs)) == 1 else "jumps past"
        return Critical(None, reason=f"R0 {side} 1 from {name} = {grid[0]:.3g} to {grid[-1]:.3g}")
    nearest, *others = sorted(crossings, key=lambda value: abs(value - model.values[name]))
    return Critical(nearest, "above" if crossings[nearest] else "below", tuple(sorted(others)))


def _grid(model: Model, name: str, count: int) -> Floats:
    value, low, high = model.values[name], model.constants[name].low, model.constants[name].high
    if name in proportions(model):
        low, high = max(low, 0.0), min(high, 1.0)
    elif value >= 0 and low == -np.inf:
        low = 0.0
    sizes = abs(value) * np.logspace(-6, 6, count) if value else np.logspace(-9, 6, count)
    even = np.linspace(low, high, count) if np.isfinite(high - low) else np.zeros(0)
    grid = np.unique(np.concatenate([sizes, -sizes, even, [0.0, value]]))
    return grid[(low <= grid) & (grid <= high)]
