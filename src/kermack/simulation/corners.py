"""The corners of `min` and `max` that can open and close a window, as in `max(0, 1 - abs(t - 30))`.

Outside such a window the rate is smooth, so error control gives no warning of it. Its corners are located as events.
"""

from kermack.expressions import Call, Expr, walk
from kermack.expressions.dependencies import dependencies
from kermack.model import Model

_TURNING = ("abs", "sin", "cos", "cosh", "^", "exp", "floor", "min", "max")
_SINGULAR = ("sqrt", "log", "^", "inv", "lag")


def window_corners(model: Model) -> set[Call]:
    """Each `min` or `max` of a constant and of something whose form lets it turn back.

    A step follows one side a little past the corner. So one that keeps a root or a divisor in range is left out.
    """
    changing = {"t", *model.compartments, *model.definitions}

    def nodes(*exprs: Expr) -> list[Call]:
        read = dependencies(model.definitions, (name for expr in exprs for name in expr.names))
        found = walk(*exprs, *(model.definitions[name] for name in read if name in model.definitions))
        return [node for node in found if isinstance(node, Call) and not changing.isdisjoint(node.names)]

    def turns(node: Call) -> bool:
        shares = [arg.names & changing for arg in node.args] if node.op == "*" else []
        return node.op in _TURNING or sum(map(len, shares)) > len(frozenset().union(*shares))

    def is_window(node: Call) -> bool:
        is_clamp = node.op in ("min", "max") and sorted(changing.isdisjoint(x.names) for x in node.args) == [0, 1]
        return is_clamp and any(map(turns, nodes(*node.args)))

    in_rates = nodes(*(flow.rate for flow in model.flows))
    guards = nodes(*(arg for node in in_rates if node.op in _SINGULAR for arg in node.args))
    return {*filter(is_window, in_rates)}.difference(guards)
