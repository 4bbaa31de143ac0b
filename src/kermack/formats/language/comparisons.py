"""Groups and ages as things to compare and to compute with."""

import operator
from collections.abc import Callable
from fractions import Fraction

from kermack.errors import InputError
from kermack.expressions import ONE, ZERO, Call, Expr, Name, Number, add, call, multiply, number, subtract
from kermack.formats.data import numbers
from kermack.formats.language.indices import Axis, Bindings, label_of
from kermack.model.products import cancelled, reciprocal

_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}

Expand = Callable[[Expr, Bindings], Expr]
Free = Callable[[Expr], frozenset[str]]


def as_number(node: Name, axis: Axis, position: int) -> Expr:
    """The number that an index variable stands for: the middle of an age cell, or the label of a numbered group."""
    if axis.low is not None and axis.width is not None:
        return add(axis.low, multiply(Number(position + Fraction(1, 2)), axis.width))
    value = numbers.as_number(axis.labels[position])
    if value is None:
        cure = f"Give each group a value, `x[{axis.name}] = ...`, or compare it: `{node.name} == {axis.labels[0]}`."
        raise InputError(f"`{node.name}` stands for a group, which is not a number", node.place, cure)
    return number(value)


def decide(test: Call, bound: Bindings, expand: Expand, free: Free) -> Expr | None:
    """`test` worked out for the `bound` indices, or None if it does not depend on them.

    A comparison of groups is 1 or 0, and one of an age is the share of the cell that passes.
    """
    if test.op == "if":
        share = _share(test.args[0], bound, expand, free)
        return share and _mixed(share, expand(test.args[1], bound), expand(test.args[2], bound))
    if test.op in _TESTS:
        for own, other in (test.args, test.args[::-1]):
            if isinstance(own, Name) and own.name in bound and not bound[own.name][0].is_continuous:
                axis, at = bound[own.name]
                if (there := _position(other, axis, bound, test.op)) is not None:
                    return number(_TESTS[test.op](*((at, there) if own is test.args[0] else (there, at))))
        if test.op in ("==", "!="):
            left, right = (expand(arg, bound) for arg in test.args)
            if isinstance(left, Number) and isinstance(right, Number):
                return number(_TESTS[test.op](left.value, right.value))
    return _share(test, bound, expand, free)


def _position(node: Expr, axis: Axis, bound: Bindings, op: str) -> int | None:
    """The position of the group that `node` names, or None.

    Groups compare in declared order, unless they are numbers.
    """
    match node:
        case Call(op="label", args=(Name() as quoted,)):
            return axis.position(label_of(quoted.name), quoted.place)
        case Name() if all(numbers.as_number(label) is not None for label in (axis.labels[0], axis.labels[-1])):
            return None
        case Name() if node.name in bound:
            return bound[node.name][1] if bound[node.name][0] is axis else None
        case Name():
            return axis.position(node.name, node.place)
    return None


def _share(test: Expr, bound: Bindings, expand: Expand, free: Free) -> Expr | None:
    """The share of the bound age cell in which `test` holds, or None if it is no test of one age.

    An edge that falls inside a cell keeps the scheme's order this way, and results change smoothly as it moves.
    """
    ages = [name for name in free(test) if name in bound and bound[name][0].is_continuous]
    if len(ages) != 1 or not isinstance(test, Call):
        return None
    (axis, cell), age = bound[ages[0]], Name(ages[0])
    assert axis.low is not None and axis.width is not None
    lower: list[Expr] = []
    upper: list[Expr] = []
    others: list[Expr] = []
    for part in test.args if test.op == "and" else (test,):
        if age.name not in free(part):
            others.append(call("if", expand(part, bound), ONE, ZERO))
            continue
        if not isinstance(part, Call) or part.op[0] not in "<>" or age not in part.args:
            return None
        edge = part.args[part.args[0] == age]
        if age.name in free(edge):
            return None
        in_cells = cancelled(multiply(subtract(expand(edge, bound), axis.low), reciprocal(axis.width)))
        (upper if (part.op[0] == "<") == (part.args[0] == age) else lower).append(subtract(in_cells, number(cell)))
    inside = subtract(_extreme("min", *upper, ONE), _extreme("max", *lower, ZERO))
    return multiply(_extreme("max", ZERO, inside), *others)


def _extreme(op: str, *args: Expr) -> Expr:
    if all(isinstance(arg, Number) for arg in args):
        return Number((min if op == "min" else max)(arg.value for arg in args if isinstance(arg, Number)))
    return Call(op, args)


def _mixed(share: Expr, then: Expr, otherwise: Expr) -> Expr:
    """The average of two branches over a cell, of which `share` takes the first."""
    mixed = add(multiply(share, then), multiply(subtract(ONE, share), otherwise))
    if isinstance(share, Number):
        return mixed
    # The branch that is not taken may be no number at all.
    return call("if", call(">=", share, ONE), then, call("if", call("<=", share, ZERO), otherwise, mixed))
