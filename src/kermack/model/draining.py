"""Which flows can take more from a compartment than it holds."""

from collections import defaultdict
from functools import cache

from kermack.expressions import ZERO, Call, Expr, Name, Number, Weighted
from kermack.expressions.operators import AT_ZERO
from kermack.graphs import reachable
from kermack.model import Model
from kermack.model.products import unscaled

_ZERO_AT_ZERO = ("neg", "^", *(op for op, value in AT_ZERO.items() if value == ZERO))


def draining_flows(model: Model) -> dict[str, list[int]]:
    """The positions, by source, of the flows whose rate need not vanish as their source empties.

    A fixed number of doses a day is one.
    """
    found = defaultdict(list)
    degrees = dict.fromkeys(model.compartments, 1.0)
    # A fixed stay releases only those who entered, and ageing is built to die away with its source.
    safe = model.ageing | {stay.flow for stay in model.stays}
    for name, expr in model.definitions.items():
        degrees[name] = _degree(expr, degrees)
    needs = {name: expr.names for name, expr in model.definitions.items()}
    order = {name: position for position, name in enumerate(needs)}

    @cache
    def drains(source: str, factors: tuple[Expr, ...]) -> bool:
        rate, zeros = Call("*", factors), {source}
        if ZERO in factors or _degree(rate, degrees) <= 0:
            return ZERO not in factors
        if _has_zero_factor(rate, zeros):
            return False
        for name in sorted(reachable(rate.names, needs) & needs.keys(), key=order.__getitem__):
            if _has_zero_factor(model.definitions[name], zeros):
                zeros.add(name)
        return not _has_zero_factor(rate, zeros)

    for position, flow in enumerate(model.flows):
        is_exposed = flow.source not in model.signed and position not in safe
        if flow.source and is_exposed and drains(flow.source, unscaled(flow.rate)):
            found[flow.source].append(position)
    return found


def _has_zero_factor(expr: Expr, zeros: set[str]) -> bool:
    """Whether the form of `expr` shows that it is 0 when all of the names in `zeros` are."""
    if zeros.isdisjoint(expr.names):
        return expr == ZERO
    match expr:
        case Name():
            return True
        case Call(op="*" | "min"):
            return any(_has_zero_factor(arg, zeros) for arg in expr.args)
        case Call(op="+" | "max") | Weighted():
            return all(_has_zero_factor(arg, zeros) for arg in expr.args)
        case Call(op="if"):
            return all(_has_zero_factor(arg, zeros) for arg in expr.args[1:])
    return isinstance(expr, Call) and expr.op in _ZERO_AT_ZERO and _has_zero_factor(expr.args[0], zeros)


def _degree(expr: Expr, degrees: dict[str, float]) -> float:
    """The power of the population's size with which the rate falls as all compartments empty together.

    It is 0 for `doses*S/(S + R)`, which keeps its pace to the end although S is a factor.
    """
    match expr:
        case Name():
            return degrees.get(expr.name, 0.0)
        case Weighted():
            return _degree(expr.args[0], degrees)
        case Call(op="*"):
            return sum(_degree(arg, degrees) for arg in expr.args)
        case Call(op="+" | "max"):
            return min((_degree(arg, degrees) for arg in expr.args if arg != ZERO), default=0.0)
        case Call(op="min" | "if"):
            return max(_degree(arg, degrees) for arg in expr.args)
        case Call(op="inv"):
            return -_degree(expr.args[0], degrees)
        case Call(op="^", args=(base, Number(value=exponent))):
            return _degree(base, degrees) * float(exponent)
    return _degree(expr.args[0], degrees) if isinstance(expr, Call) and expr.op in _ZERO_AT_ZERO else 0.0
