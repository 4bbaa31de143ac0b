"""Conversion of a model to SymPy, and of formulas to the language's text.

Names only ever become Symbols; nothing is parsed.
"""

import decimal
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from operator import add, mul

import sympy as sp
from sympy.printing.str import StrPrinter

from kermack.analysis.symbolic.budget import NoFormula, spend
from kermack.analysis.symbolic.factoring import length
from kermack.expressions import COMPARISONS, Call, Expr, Lookup, Name, Number, Weighted, evaluate, number, walk
from kermack.expressions.dependencies import dependencies
from kermack.expressions.operators import OPERATORS
from kermack.model import Model, start_name

_HIGHEST_POWER = 64
_MOST_BITS = 4096
_DIGITS = decimal.Context(prec=30)
_STEPS_TO_SHOW = 10  # a symbol of a result
_LONGEST_FRACTION = 10**7  # its numerator; a longer one reads better as a decimal

_OPERATIONS: dict[str, Callable[..., sp.Expr]] = {
    "+": sp.Add,
    "*": sp.Mul,
    "neg": lambda x: -x,
    "inv": lambda x: 1 / x,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "pi": lambda: sp.pi,
    "inf": lambda: sp.oo,
    "lag": lambda now, _: now,
    "echo": lambda now, _: now,
    # SymPy has the other functions of one argument under the language's own names.
    **{op: getattr(sp, op) for op, row in OPERATORS.items() if row.keyword and row.arity == (1, 1) and op != "abs"},
}


class Symbolic:
    """The model at t = 0, with definitions written out and numbers exact. Use it within a budget.

    A parameter's symbol has the sign of its value, and a compartment's is not negative. A parameter that is a sum of
    others, or another's alias, is written out; with `expand`, so is every derived one. `given` replaces parameters.
    A switch that depends on the state is set as in the state `near`, and without one it raises NoFormula.
    """

    def __init__(
        self,
        model: Model,
        given: Mapping[str, Expr] | None = None,
        expand: bool = False,
        near: Mapping[str, float] | None = None,
    ) -> None:
        self.model, self.given, self.expand = model, dict(given or {}), expand
        self._near = None if near is None else model.at(near)
        self._converted: dict[Expr, sp.Expr] = {}
        self._switches: list[Expr] = []  # those that have been set
        self.state = {name: self.symbol(name) for name in model.compartments}

    def symbol(self, name: str) -> sp.Symbol:
        if name in self.model.values:
            value = self.model.values[name]
            return sp.Symbol(name, **{"positive" if value > 0 else "real" if value < 0 else "nonnegative": True})
        return sp.Symbol(name, real=True) if name in self.model.signed else sp.Symbol(name, nonnegative=True)

    @cached_property
    def flows(self) -> tuple[sp.Expr, ...]:
        """The rate of each of `model.flows`."""
        return tuple(self.of(flow.rate) for flow in self.model.flows)

    @cached_property
    def rates(self) -> dict[str, sp.Expr]:
        return {name: self.of(rate) for name, rate in self.model.equations.items()}

    @cached_property
    def start(self) -> dict[str, sp.Expr]:
        return {name: self.of(Name(start_name(name))) for name in self.model.compartments}

    def of(self, expr: Expr) -> sp.Expr:
        """An expression of the model's names, in SymPy."""
        if expr not in self._converted:
            self._converted[expr] = self._convert(expr)
            spend(length(self._converted[expr]))  # definitions that share parts may be vast when they are written out
        return self._converted[expr]

    def margins(self, rates: Sequence[Expr]) -> list[sp.Expr]:
        """Formulas that are positive while the switches in `rates` that depend on the state stay as they were set."""
        found, definitions = [], self.model.definitions
        needed = dependencies(definitions, (name for rate in rates for name in rate.names)) & definitions.keys()
        read = set(walk(*rates, *(definitions[name] for name in needed))) if self._switches else set()
        for switch in filter(self._changes, self._switches):  # a margin may add the switches within it
            if switch not in read:
                continue
            if not isinstance(switch, Call) or switch.op not in ("min", "max", *COMPARISONS):
                raise NoFormula("a rate switches with the state")
            ranked = sorted(switch.args, key=self._decide, reverse=switch.op == "max")
            first, *others = map(self.of, ranked)
            found += [first - other if switch.op == "max" else other - first for other in others]
        return found

    def _convert(self, expr: Expr) -> sp.Expr:
        match expr:
            case Number():
                return exact(expr.value)
            case Name():
                return self._named(expr.name)
            case Weighted():
                return sp.Add(*(exact(w) * self.of(term) for w, term in zip(expr.weights, expr.args, strict=True) if w))
            case Call(op="if", args=(test, then, otherwise)):
                self._switches.append(test)
                return self.of(then if self._decide(test) else otherwise)
            case Call(op="min" | "max") if self._near is not None and self._changes(expr):
                self._switches.append(expr)
                return self.of((min if expr.op == "min" else max)(expr.args, key=self._decide))
            case Call(op="^", args=(base, exponent)):
                return _power(self.of(base), self.of(exponent))
            case Call() if expr.op in _OPERATIONS:
                return _OPERATIONS[expr.op](*map(self.of, expr.args))
        assert isinstance(expr, Lookup) or (isinstance(expr, Call) and expr.op in (*COMPARISONS, "during", "and", "or"))
        self._switches.append(expr)
        return exact(self._decide(expr))

    def _named(self, name: str) -> sp.Expr:
        model = self.model
        if name in self.given:
            return self.of(self.given[name])
        if name in model.definitions:
            return self.of(model.definitions[name])
        if name in model.constants:
            value = model.constants[name].value
            is_sum = isinstance(value, Name | Weighted) or (isinstance(value, Call) and value.op == "+")
            if name not in model.parameters or (value.names and (self.expand or is_sum)):
                return self.of(value)
        elif name in model.totals and name not in self.state:
            return sp.Add(*(self.state[part] for part in model.totals[name]))
        return sp.S.Zero if name == "t" else self.symbol(name)

    def _changes(self, expr: Expr) -> bool:
        """Whether an expression depends on the state."""
        return not self.state.keys().isdisjoint(self.model.inline(expr).names)

    def _decide(self, expr: Expr) -> float:
        """The numerical value of a switch or a table, in the state `near`, or at the start if it needs no state."""
        if self._near is None and self._changes(expr):
            raise NoFormula("a rate switches with the state")
        return float(evaluate(expr, self._near or self.model.at(self.model.start)))


def exact(value: float | Fraction) -> sp.Rational:
    """A number as a SymPy rational. A float stands for the decimal that it prints as."""
    fraction = number(value).value
    return sp.Rational(fraction.numerator, fraction.denominator)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    # A huge power is one long step inside Python, which no budget could cut short.
    longest = max((max(n.p.bit_length(), n.q.bit_length()) for n in base.atoms(sp.Rational)), default=0)
    if exponent.is_Rational and (abs(exponent) > _HIGHEST_POWER or longest * abs(exponent) > _MOST_BITS):
        raise NoFormula("a power is too high")
    return base**exponent


def unused_name(model: Model, *candidates: str) -> str:
    """The first of `candidates` that the model does not use, or else the last with a suffix."""
    taken = {*model.constants, *model.compartments, *model.definitions, *model.totals, "t"}
    return next((name for name in candidates if name not in taken), None) or unused_name(model, f"{candidates[-1]}_x")


class Held(sp.Function):
    """An opaque wrapper for a positive formula, which the algebra treats as one symbol. `plain` unwraps it."""

    is_positive = True

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return self.args[0]._eval_evalf(prec)


def plain(formula: sp.Basic | sp.Matrix) -> sp.Basic | sp.Matrix:
    """A formula with symbols free of assumptions, as results hold it, so that `formula.subs("beta", 2)` works.

    Each `Held` is unwrapped, and very long fractions become decimals.
    """
    if isinstance(formula, sp.Mul) and len(formula.args) == 2 and formula.args[0].is_Number and formula.args[1].is_Add:
        return sp.Mul(*map(plain, formula.args), evaluate=False)  # or (a + b)/2 would become a/2 + b/2
    spend(_STEPS_TO_SHOW * sum(map(length, formula if isinstance(formula, sp.Matrix) else [formula])))
    return formula.applyfunc(_bare) if isinstance(formula, sp.Matrix) else _bare(formula)


@lru_cache(4096)
def _bare(expr: sp.Basic) -> sp.Basic:
    if expr.is_Symbol:
        return sp.Symbol(expr.name)
    if expr.is_Rational and expr.q > 1 and abs(expr.p) > _LONGEST_FRACTION:
        return sp.Float(expr, 15)
    if isinstance(expr, Held):
        return plain(expr.args[0])
    args = tuple(map(_bare, expr.args))
    return expr if args == expr.args else expr.func(*args)


def value_of(formula: sp.Expr, values: Mapping[str, float]) -> float:
    """The formula as a number, worked to 30 digits. NaN where it is not real."""
    spend(length(formula))
    try:
        with decimal.localcontext(_DIGITS):
            return float(_decimal(formula, values)) + 0.0
    except ArithmeticError:
        pass
    numbers = {symbol: sp.Float(exact(values[symbol.name]), 30) for symbol in formula.free_symbols}
    result = formula.xreplace(numbers)
    result = result if result.is_Float else result.evalf(30)
    return float(result) if result.is_Number else float("nan")


def _decimal(expr: sp.Expr, values: Mapping[str, float]) -> decimal.Decimal:
    """An algebraic expression in decimal arithmetic, which is far quicker than SymPy's. Raises ArithmeticError else."""
    if expr.is_Symbol and math.isfinite(value := values[expr.name]):
        return decimal.Decimal(repr(float(value)))
    if expr.is_Rational:
        return decimal.Decimal(expr.p) / expr.q
    if expr.is_Add or expr.is_Mul:
        return reduce(add if expr.is_Add else mul, [_decimal(arg, values) for arg in expr.args])
    if expr.is_Pow and (power := _decimal(expr.base, values) ** _decimal(expr.exp, values)).is_finite():
        return power
    raise ArithmeticError


class _Printer(StrPrinter):
    """SymPy's printer, adapted to the model language."""

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        return super()._print_Pow(expr, rational).replace("**", "^")

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        text = ""
        for term in ordered_terms(expr):
            is_negative = term.could_extract_minus_sign()
            text += (" - " if is_negative else " + ") + self.parenthesize(-term if is_negative else term, 45)
        return text[3:] if text[1] == "+" else f"-{text[3:]}"

    def _print_Mul(self, expr: sp.Mul) -> str:
        size, rest = expr.as_coeff_Mul()
        if size.is_Rational and size.q > 12 and exact(float(size)) == size:
            return super()._print_Mul(sp.Float(size) * rest)
        return super()._print_Mul(expr)

    def _print_Rational(self, expr: sp.Rational) -> str:
        return self._print_Float(expr) if expr.q > 12 and exact(float(expr)) == expr else str(expr)

    def _print_Float(self, expr: sp.Number) -> str:
        return f"{float(expr):.15g}"

    def _print_Function(self, expr: sp.Function) -> str:
        name = "W" if isinstance(expr, sp.LambertW) else type(expr).__name__.lower()
        return f"{name}({self.stringify(expr.args, ', ')})"

    _print_LatticeOp = _print_Abs = _print_Function

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_Relational(self, expr: sp.Rel) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op.replace('==', '=')} {self._print(expr.rhs)}"

    def _print_And(self, expr: sp.And) -> str:
        return " and ".join(f"({self._print(x)})" if isinstance(x, sp.Or) else self._print(x) for x in expr.args)

    def _print_Or(self, expr: sp.Or) -> str:
        return " or ".join(map(self._print, expr.args))


@lru_cache(1024)
def ordered_terms(total: sp.Add) -> Sequence[sp.Expr]:
    """The terms of a sum with the positive ones first, as in `1 - u`."""
    return sorted(total.as_ordered_terms(), key=lambda term: (term.could_extract_minus_sign(), not term.is_Number))


def text_of(formula: sp.Basic) -> str:
    """A formula as text in the model language. W is Lambert's function."""
    return _Printer().doprint(formula)
