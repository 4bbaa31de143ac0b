"""Small manipulations of products and sums that the transforms share."""

from collections.abc import Mapping, Sequence

from kermack.expressions import ONE, ZERO, Call, Expr, Name, Number, Weighted, add, call, multiply, negate, number

MOST_SPELLED_OUT = 6  # a longer sum is a row for the engine's loop
_MOST_DEFINITIONS_OPENED = 30


def factors_of(expr: Expr) -> list[Expr]:
    """The factors of a nested product, with -1 for a negation."""
    match expr:
        case Call(op="*"):
            return [factor for arg in expr.args for factor in factors_of(arg)]
        case Call(op="neg"):
            return [number(-1), *factors_of(expr.args[0])]
    return [expr]


def unscaled(rate: Expr) -> tuple[Expr, ...]:
    """The factors of `rate` but for a positive number in front, which is all that differs between most links."""
    if type(rate) is not Call or rate.op != "*":
        return (rate,)
    size = rate.args[0]
    return rate.args[1:] if type(size) is Number and size.value.numerator > 0 else rate.args


def reciprocal(expr: Expr) -> Expr:
    """`1/expr`, inverted factor by factor so that factors can cancel."""
    factors = factors_of(expr)
    return multiply(*(f.args[0] if isinstance(f, Call) and f.op == "inv" else call("inv", f) for f in factors))


def cancelled(expr: Expr) -> Expr:
    """The product without any factor that stands both above and below the line."""
    factors = factors_of(expr)
    for below in [factor for factor in factors if isinstance(factor, Call) and factor.op == "inv"]:
        if below.args[0] in factors and below in factors:
            factors.remove(below)
            factors.remove(below.args[0])
    return multiply(*factors)


def weighted(weights: Sequence[float], terms: Sequence[Expr]) -> Expr:
    """The sum of `weights` times `terms`: spelled out if it is short, and else one Weighted node."""
    kept = [(weight, term) for weight, term in zip(weights, terms, strict=True) if weight]
    if len(kept) > MOST_SPELLED_OUT:
        return Weighted(tuple(weights), tuple(terms))
    return add(*(multiply(number(weight), term) for weight, term in kept))


def total(terms: Sequence[Expr]) -> Expr:
    """The sum of `terms`, as by `weighted`."""
    return terms[0] if len(terms) == 1 else weighted([float(term != ZERO) for term in terms], terms)


def per_head(rate: Expr, source: str, definitions: Mapping[str, Expr]) -> Expr | None:
    """The rate per head `rate/source`, or None unless `source` is plainly a factor of `rate`."""
    opened = 0

    def divided(expr: Expr, depth: int) -> Expr | None:
        nonlocal opened
        match expr:
            case Name() if expr.name == source:
                return ONE
            case Name() if expr.name in definitions and opened < _MOST_DEFINITIONS_OPENED and depth < 100:
                opened += 1
                return divided(definitions[expr.name], depth + 1)
            case Call(op="*"):
                # The source itself is looked for first, so that `N*S` does not open `N`.
                for i in sorted(range(len(expr.args)), key=lambda i: source not in expr.args[i].names):
                    if (part := divided(expr.args[i], depth + 1)) is not None:
                        return multiply(*expr.args[:i], part, *expr.args[i + 1 :])
            case Call(op="neg"):
                return (part := divided(expr.args[0], depth + 1)) and negate(part)
            case Call(op="+" | "if"):
                test = expr.args[:1] if expr.op == "if" else ()
                parts = [divided(arg, depth + 1) for arg in expr.args[len(test) :]]
                return call(expr.op, *test, *filter(None, parts)) if all(parts) else None
        return ZERO if expr == ZERO else None

    return divided(rate, 0)
