"""A model made autonomous, with its rates as they are at time 0."""

from kermack.expressions import TIME, ZERO, Call, Expr, call
from kermack.model import Model, transformed
from kermack.model.transforms.histories import without_history
from kermack.model.transforms.rewriting import rewritten


def frozen_at_start(model: Model) -> Model:
    """`model` with its rates as they are at time 0, and without its histories and its author's events."""

    def at_time_zero(node: Expr) -> Expr | None:
        if isinstance(node, Call) and node.op == "during":
            return call("and", call("<=", node.args[0], ZERO), call("<", ZERO, node.args[1]))
        past = without_history(node)
        return past or (ZERO if node == TIME else None)

    return rewritten(transformed(model, events=tuple(event for event in model.events if event.ends_stay)), at_time_zero)
