"""The corners of `min`, `max` and `abs` that can open and close a window, as in `max(0, 1 - abs(t - 30))`.

Outside such a window the rate is smooth, so error control gives no warning of it. Its corners are located as events,
and each step follows one side, a little past the corner.
"""

from collections import Counter

from kermack.expressions import ZERO, Call, Expr, add, call, negate, subtract, walk
from kermack.graphs import reachable
from kermack.model import Model

CORNERS = ("min", "max", "abs")
_TURNING = (*CORNERS, "sin", "cos", "cosh", "^", "exp", "floor")
_SINGULAR = ("sqrt", "log", "^", "inv")


def window_corners(model: Model) -> dict[Expr, Expr]:
    """Each corner that may be the edge of a window, with the same as a choice between its sides.

    It may be if it moves with the time, if it clamps something whose form lets it turn back, or if another corner
    moves with the same compartments.
    """
    moving, reads = {"t", *model.compartments}, {name: expr.names for name, expr in model.definitions.items()}
    changing = moving.union(reads)

    def nodes(*exprs: Expr) -> list[Call]:
        read = reachable((name for expr in exprs for name in expr.names), reads)
        found = walk(*exprs, *(model.definitions[name] for name in read if name in model.definitions))
        return [node for node in found if isinstance(node, Call) and not changing.isdisjoint(node.names)]

    def turns(node: Call) -> bool:
        shares = [arg.names & changing for arg in node.args] if node.op == "*" else []
        return node.op in _TURNING or sum(map(len, shares)) > len(frozenset().union(*shares))

    def is_clamp(node: Call) -> bool:
        return sorted(changing.isdisjoint(x.names) for x in node.args) == [0, 1]

    in_rates = nodes(*(flow.rate for position, flow in enumerate(model.flows) if position not in model.ageing))
    moves = {node: frozenset(reachable(node.names, reads) & moving) for node in in_rates if node.op in CORNERS}
    alike = Counter(moves.values())
    edges = {
        node
        for node, names in moves.items()
        if "t" in names or alike[names] > 1 or (is_clamp(node) and any(map(turns, nodes(*node.args))))
    }
    guards = set(nodes(*(arg for node in in_rates if node.op in _SINGULAR for arg in node.args)))
    choices: dict[Expr, Expr] = {node: _choice(node) for node in edges - guards}
    return choices | {node: _guarded_choice(node, changing) for node in edges & guards if is_clamp(node)}


def _choice(corner: Call) -> Expr:
    first, *others = corner.args
    if corner.op == "abs":
        return call("if", call(">", first, ZERO), first, negate(first))
    rest = call(corner.op, *others) if len(others) > 1 else others[0]
    return call("if", call("<" if corner.op == "min" else ">", first, rest), first, rest)


def _guarded_choice(clamp: Call, changing: set[str]) -> Expr:
    """The choice for a clamp that may keep a root or a divisor in range: past the corner, its side is mirrored."""
    side, limit = sorted(clamp.args, key=lambda arg: changing.isdisjoint(arg.names))
    mirrored = call(clamp.op, side, subtract(add(limit, limit), side))
    return call("if", call("<" if clamp.op == "min" else ">", side, limit), mirrored, limit)
