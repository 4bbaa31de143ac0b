"""A random search for a state in which a user's Lyapunov function fails. Finding none proves nothing."""

import numpy as np

from kermack.analysis.lyapunov.to_polynomial import star_name
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.equilibria import Equilibrium
from kermack.arrays import Floats
from kermack.expressions import ONE, Call, Expr, derivative, evaluate, walk
from kermack.model import Model

_STATES = 3000
_ROUNDING = 1e-7


def counterexample(model: Model, equilibrium: Equilibrium, function: Expr) -> tuple[str, dict[str, float]] | None:
    """A fault of the function V in words, with a state that shows it; or None.

    The faults are that V is undefined, is below its value at the equilibrium, or increases along the path.
    """
    field = VectorField(model)
    star = np.nan_to_num(field.vector(equilibrium.state), posinf=0)
    x = np.vstack([star, _states(field, star, equilibrium.kind == "disease-free")])
    values = {**model.values, **dict(zip(field.names, x.T, strict=True))}
    values |= {star_name(model, name): value for name, value in zip(field.names, star, strict=True)}

    def at_states(expr: Expr) -> Floats:
        return np.broadcast_to(evaluate(expr, values), len(x))

    with np.errstate(all="ignore"):
        height = at_states(function)
        gradient = np.column_stack([at_states(derivative(function, {name: ONE})) for name in field.names])
        # Rounding is measured against all that is added up, as the terms nearly cancel near the equilibrium.
        added = [arg for node in walk(function) if isinstance(node, Call) and node.op == "+" for arg in node.args]
        size = (abs(gradient) * (x + star)).sum(1) + abs(height) + 1e-6 * sum(abs(at_states(arg)) for arg in added)
        rise = (gradient * field.rates(x)).sum(1) / (abs(gradient) * field.turnover(x)).sum(1)
        depth = (height[0] - height) / (size + size[0])
    if not np.isfinite(height[0]):
        return "it is not a number at the equilibrium", field.named(star)
    if not np.isfinite(height).all():
        return "it is not a number in some states", field.named(x[np.isfinite(height).argmin()])
    faults = {"it is lower elsewhere than at the equilibrium": depth, "it rises along some paths": rise}
    for fault, amounts in faults.items():
        if (amounts := np.nan_to_num(amounts[1:], posinf=0)).max(initial=0) > _ROUNDING:
            return fault, field.named(x[1 + amounts.argmax()])
    return None


def _states(field: VectorField, star: Floats, is_disease_free: bool) -> Floats:
    """Random states near the equilibrium and far from it, within the smallest region that a proof might use."""
    random = np.random.default_rng(0)
    shape, labels = (_STATES, len(star)), field.populations
    reach = 10 ** random.uniform(-2, 0.5, (_STATES, 1))
    x = star * np.exp(reach * random.normal(size=shape))
    is_empty, is_moving = star == 0, ~np.isin(np.arange(len(star)), field.sinks)
    if is_disease_free:
        x = np.minimum(x, star**2 / np.where(is_empty, 1, x))
    for label in np.unique(labels[is_moving]):
        members = (labels == label) & is_moving
        empty, size = np.flatnonzero(members & is_empty), star[members].sum()
        capacity = size - x[:, members].sum(1, keepdims=True)
        capacity = capacity if is_disease_free and size else reach * field.scale[members][0] / 10
        shares = random.uniform(size=(_STATES, len(empty))) ** 4 + 1e-9
        x[:, empty] = capacity * shares / shares.sum(1, keepdims=True)
        if size:
            settled = x.copy()
            settled[:, members] *= size / x[:, members].sum(1, keepdims=True)
            drift, turnover = field.rates(settled)[:, members].sum(1), field.turnover(settled)[:, members].sum(1)
            x = settled if (abs(drift) <= 1e-9 * turnover).all() else x
    reduced = reduce(field, star)
    x = reduced.state(x[:, reduced.free])
    return x[(x[:, is_moving] > 0).all(1)]
