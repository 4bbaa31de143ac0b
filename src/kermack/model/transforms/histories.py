"""Histories of delay equations: what lagged compartments were before the start, if not their starting value."""

from collections.abc import Mapping

from kermack.expressions import TIME, Call, Expr, Name, add, rewrite, subtract
from kermack.model.model import Model
from kermack.model.parts import start_name
from kermack.model.transforms.rewriting import rewritten


def with_histories(model: Model, histories: Mapping[str, Expr]) -> Model:
    """`model` with each lag that reaches before time 0 read from `histories`, which are expressions in `t`."""

    def before(expr: Expr, lag: Expr) -> Expr:
        def rule(node: Expr) -> Expr | None:
            match node:
                case Name(name="t"):
                    return subtract(TIME, lag)
                case Name() if node.name in histories:
                    return before(histories[node.name], lag)
                case Name() if node.name in model.starts:
                    return Name(start_name(node.name))
                case Call(op="during"):
                    return Call("during", tuple(add(edge, lag) for edge in node.args))
                case Call(op="lag", args=(past, further)):
                    return before(past, add(lag, further))
            return None

        return rewrite(model.inline(expr), rule)

    def recalled(node: Expr) -> Expr | None:
        if isinstance(node, Call) and node.op == "lag" and model.inline(node.args[0]).names & histories.keys():
            return Call("if", (Call("<", (TIME, node.args[1])), before(*node.args), node))
        return None

    return rewritten(model, recalled)


def without_history(node: Expr) -> Expr | None:
    """A rule for `rewrite` that undoes `with_histories`: a history has no bearing on the long run."""
    match node:
        case Call(op="if", args=(test, _, Call(op="lag", args=(_, lag)) as later)) if test == Call("<", (TIME, lag)):
            return later
    return None
