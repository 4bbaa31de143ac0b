"""Building and rewriting expressions, with the obvious simplifications made on the way."""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Rational

from kermack.expressions.nodes import ONE, ZERO, Call, Expr, Name, Number


def number(value: float | Fraction) -> Number:
    """`value` as an exact Number. A float stands for the decimal it prints as, so 0.1 is one tenth."""
    if isinstance(value, Rational):
        return Number(Fraction(int(value.numerator), int(value.denominator)))
    return Number(Fraction(Decimal(repr(float(value)))))


def _flatten(op: str, items: Iterable[Expr]) -> list[Expr]:
    return [part for item in items for part in (item.args if type(item) is Call and item.op == op else (item,))]


def add(*terms: Expr) -> Expr:
    """The flattened sum, with its numbers folded into one."""
    flat = _flatten("+", terms)
    rest = [term for term in flat if type(term) is not Number]
    if len(rest) < len(flat) and (constant := sum(term.value for term in flat if type(term) is Number)):
        rest.insert(0 if constant > 0 else len(rest), Number(Fraction(constant)))
    return ZERO if not rest else rest[0] if len(rest) == 1 else Call("+", tuple(rest))


def multiply(*factors: Expr) -> Expr:
    """The flattened product, with its numbers folded into one and its sign outside."""
    size, is_negated, rest = ONE, False, []
    pending = _flatten("*", factors)[::-1]
    while pending:
        factor = pending.pop()
        if type(factor) is Number:  # a lone one is kept, since arithmetic on fractions is slow
            size = factor if size is ONE else size if factor is ONE else Number(size.value * factor.value)
        elif type(factor) is Call and factor.op == "neg":
            is_negated = not is_negated
            pending.extend(_flatten("*", factor.args)[::-1])
        else:
            rest.append(factor)
    above, below = size.value.as_integer_ratio()
    if not above or not rest:
        return Number(-size.value) if is_negated else size
    if abs(above) != below:
        rest.insert(0, size if above > 0 else Number(-size.value))
    product = rest[0] if len(rest) == 1 else Call("*", tuple(rest))
    return product if (above < 0) == is_negated else Call("neg", (product,))


def negate(term: Expr) -> Expr:
    if isinstance(term, Number):
        return Number(-term.value)
    return term.args[0] if isinstance(term, Call) and term.op == "neg" else Call("neg", (term,))


def subtract(left: Expr, right: Expr) -> Expr:
    return add(left, negate(right))


def divide(top: Expr, bottom: Expr) -> Expr:
    return multiply(top, call("inv", bottom))


def call(op: str, *args: Expr) -> Expr:
    """`Call(op, args)`, simplified."""
    match op, args:
        case "+", _:
            return add(*args)
        case "*", _:
            return multiply(*args)
        case "neg", (term,):
            return negate(term)
        case "inv", (Number(value=value),) if value:
            return Number(1 / value)
        case "^", (base, exponent) if exponent == ZERO or base == ONE:
            return ONE
        case "^", (base, exponent) if exponent == ONE:
            return base
        case "^", (base, Number(value=value)) if base == ZERO and value > 0:
            return ZERO
        case "log", (argument,) if argument == ONE:
            return ZERO
        case "if", (Number(value=test), then, otherwise):
            return then if test else otherwise
        case "if", (_, then, otherwise) if then == otherwise:
            return then
        case _, (argument,) if argument == ZERO:
            from kermack.expressions.operators import AT_ZERO  # that table is built with this module

            if op in AT_ZERO:
                return AT_ZERO[op]
    return Call(op, args)


def rewrite(expr: Expr, rule: Callable[[Expr], Expr | None], done: dict[Expr, Expr] | None = None) -> Expr:
    """Replace, from the top down, each node for which `rule` has an answer. Share `done` to share the work."""
    done = {} if done is None else done
    if expr not in done:
        result = rule(expr)
        if result is None:
            args = tuple([rewrite(arg, rule, done) for arg in expr.args])
            if args == expr.args:
                result = expr
            else:
                result = call(expr.op, *args) if isinstance(expr, Call) else expr.with_args(args)
        done[expr] = result
    return done[expr]


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """`expr` with each name in `values` replaced by its expression, all at once."""

    def rule(node: Expr) -> Expr | None:
        if isinstance(node, Name):
            return values.get(node.name, node)
        return None if any(name in values for name in node.names) else node

    return rewrite(expr, rule)
