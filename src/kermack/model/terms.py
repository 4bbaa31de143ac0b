"""A right-hand side as a sum of products, in a form that does not depend on the order in which it was typed."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from operator import is_

from kermack.expressions import ONE, Call, Expr, Name, Number, call, multiply, number, to_text

MOST_TERMS = 256  # a product that would give more stays in its brackets
_UNIT = Fraction(1)

Monomial = frozenset[tuple[Expr, int]]
Polynomial = dict[Monomial, Fraction]


@dataclass(frozen=True)
class Term:
    """A rational `size` times a product of integer `powers` of expressions."""

    size: Fraction
    powers: tuple[tuple[Expr, int], ...] = ()

    def __mul__(self, other: "Term") -> "Term":
        powers = dict(self.powers)
        for base, n in other.powers:
            powers[base] = powers.get(base, 0) + n
        return Term(self.size * other.size, tuple((base, n) for base, n in powers.items() if n))

    def __neg__(self) -> "Term":
        return Term(-self.size, self.powers)

    def inverse(self) -> "Term":
        return Term(1 / self.size, tuple((base, -n) for base, n in self.powers))

    def split(self, changing: Set[str]) -> tuple["Term", "Term"]:
        """The term as its constant coefficient, and the part that depends on `changing`."""
        fixed = tuple(power for power in self.powers if changing.isdisjoint(power[0].names))
        return Term(self.size, fixed), Term(_UNIT, tuple(p for p in self.powers if p not in fixed))

    def expression(self) -> Expr:
        return self._expression

    @cached_property
    def _expression(self) -> Expr:
        above = [_raised(base, n) for base, n in self.powers if n > 0]
        below = [call("inv", _raised(base, -n)) for base, n in self.powers if n < 0]
        return multiply(*([] if self.size == 1 else [Number(self.size)]), *above, *below)


def _raised(base: Expr, n: int) -> Expr:
    return base if n == 1 else call("^", base, number(n))


def terms_of(expr: Expr, changing: Set[str] | None = None) -> list[Term]:
    """`expr` multiplied out into terms.

    Given the names that are `changing`, brackets that read as one quantity, such as `1 - p`, stay factored.
    """
    match expr:
        case Number():
            return [Term(expr.value)] if expr.value else []
        case Call(op="+"):
            return [term for arg in expr.args for term in terms_of(arg, changing)]
        case Call(op="neg"):
            return [-term for term in terms_of(expr.args[0], changing)]
        case Call(op="*"):
            return _multiplied_out(expr, changing)
        case Call(op="inv", args=(base,)):
            return [_power(base, -1)]
        case Call(op="^", args=(base, Number(value=n))) if n.denominator == 1 and abs(n) <= 8:
            return [_power(base, int(n))]
    return [_atom(expr)]


def polynomial(terms: Iterable[Term]) -> Polynomial:
    """The sum of `terms`, fully expanded and collected, so that equal sums compare equal."""
    sizes: Polynomial = {}
    for term in terms:
        for part in terms_of(term.expression()) if term.powers else [term]:
            key = frozenset(part.powers)
            sizes[key] = sizes.get(key, 0) + part.size
    return {key: size for key, size in sizes.items() if size}


def _multiplied_out(expr: Expr, changing: Set[str] | None) -> list[Term]:
    choices, count = [], 1
    for i, factor in enumerate(expr.args):
        while isinstance(factor, Call) and factor.op == "neg":  # the sign of `-(1 - p)*k` is that of the whole term
            factor = factor.args[0]
            choices.append([Term(Fraction(-1))])
        terms = terms_of(factor, changing)
        others = expr.args[:i] + expr.args[i + 1 :]
        if len(terms) > 1 and (
            count * len(terms) > MOST_TERMS or (changing and _stays_factored(terms, others, changing))
        ):
            terms = [_atom(factor)]
        choices.append(terms)
        count *= len(terms)
    return [reduce(Term.__mul__, choice) for choice in product(*choices)]


def _stays_factored(terms: list[Term], others: tuple[Expr, ...], changing: Set[str]) -> bool:
    """Whether a bracket of `terms`, beside the factors `others`, reads as one quantity."""
    if len({term.size > 0 for term in terms}) == 1:
        return False
    moving = [term for term in terms if term.split(changing)[1].powers]
    if moving:  # `N - I` in a product with another compartment stands for one that was eliminated
        is_bare = all(isinstance(other, Name) and other.name in changing for other in others)
        if is_bare and any(term.size < 0 and term not in moving for term in terms):
            return False  # `I*(b*N - g - b*I)` is a whole rate per head
        return all(term.size < 0 for term in moving) and any(other.names & changing for other in others)
    is_share = any(term.size > 0 and not term.powers for term in terms)
    return is_share or any(other.names and not other.names & changing for other in others)


def _power(base: Expr, n: int) -> Term:
    terms = terms_of(base)
    simple = len(terms) == 1 and terms[0].size.numerator.bit_length() + terms[0].size.denominator.bit_length() < 200
    term = terms[0] if simple else _atom(base)
    return Term(term.size**n, tuple((inner, m * n) for inner, m in term.powers if n))


def _atom(expr: Expr) -> Term:
    """`expr` as an indivisible factor, in canonical order."""
    return Term(_UNIT, ((_sorted(expr), 1),) if expr != ONE else ())


def _sorted(expr: Expr) -> Expr:
    if not expr.args:
        return expr
    args = [_sorted(arg) for arg in expr.args]
    if isinstance(expr, Call) and expr.op in ("+", "*"):
        args.sort(key=lambda arg: (isinstance(arg, Call) and arg.op in ("neg", "inv"), to_text(arg)))
    return expr if all(map(is_, args, expr.args)) else expr.with_args(tuple(args))
