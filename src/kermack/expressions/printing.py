"""Expressions as the language writes them."""

from decimal import Decimal
from fractions import Fraction

from kermack.expressions.nodes import COMPARISONS, Call, Expr, Lookup, Name, Number, Weighted

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(7)


def to_text(expr: Expr) -> str:
    """`expr` in the model language, with no more brackets than it needs."""
    return _written(expr)[0]


def _within(expr: Expr, level: int) -> str:
    """The text of `expr`, in brackets if its precedence is below `level`."""
    text, binding = _written(expr)
    return text if binding >= level else f"({text})"


def _number(value: Fraction) -> tuple[str, int]:
    decimal = repr(float(value)).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")
    if Fraction(Decimal(decimal)) == value:
        return decimal, _SUM if value < 0 else _ATOM
    return str(value), _SUM if value < 0 else _PRODUCT


def _written(expr: Expr) -> tuple[str, int]:
    """The text of `expr`, and the precedence of its outermost operator."""
    match expr:
        case Name():
            return expr.name, _ATOM
        case Number():
            return _number(expr.value)
        case Weighted():
            terms = [f"{w!r}*{_within(x, _PRODUCT)}" for w, x in zip(expr.weights, expr.args, strict=True)]
            return " + ".join(terms), _SUM
        case Lookup():
            return f"table({to_text(expr.args[0])})", _ATOM
        case Call(op="+", args=(first, *rest)):
            terms = [_within(term, _SUM) for term in rest]
            return _within(first, _SUM) + "".join(f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in terms), _SUM
        case Call(op="*", args=(first, *rest)):
            text = _within(first, _PRODUCT)
            for factor in rest:
                below = isinstance(factor, Call) and factor.op == "inv"
                text += f"/{_within(factor.args[0], _POWER)}" if below else f"*{_within(factor, _PRODUCT)}"
            return text, _PRODUCT
        case Call(op="neg", args=(term,)):
            return f"-{_within(term, _PRODUCT)}", _SUM
        case Call(op="inv", args=(term,)):
            return f"1/{_within(term, _POWER)}", _PRODUCT
        case Call(op="^", args=(base, exponent)):
            return f"{_within(base, _ATOM)}^{_within(exponent, _ATOM)}", _POWER
        case Call(op="and" | "or"):
            tests = [_within(arg, _COMPARISON) for arg in expr.args]
            return f" {expr.op} ".join(tests), _AND if expr.op == "and" else _OR
        case Call(args=(left, right)) if expr.op in COMPARISONS:
            return f"{_within(left, _SUM)} {expr.op} {_within(right, _SUM)}", _COMPARISON
        case Call(op="lag" | "echo", args=(past, delay)):
            return f"{_within(past, _ATOM)}(t - {_within(delay, _PRODUCT)})", _ATOM
        case Call():
            return f"{expr.op}({', '.join(map(to_text, expr.args))})" if expr.args else expr.op, _ATOM
    return "table(...)", _ATOM  # the language's own node, before its numbers are put in
