"""Names, numbers and expressions as LaTeX. Whatever a user typed leaves here as text, never as a command."""

import math
import re
from fractions import Fraction
from functools import cache
from numbers import Real
from typing import Any

from kermack.expressions import Call, Expr, Lookup, Name, Number, Weighted, to_text
from kermack.expressions.operators import OPERATORS
from kermack.text import printable
from kermack.views.render.output import readable
from kermack.views.render.symbols import GREEK, symbol

_TEST, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_SIGNS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne", "and": r"\wedge", "or": r"\vee"}
_FUNCTIONS = {op for op, row in OPERATORS.items() if row.keyword == "reserved"} - {"during"}  # LaTeX has these too
_ESCAPED = {c: "\\" + c for c in "_%&#${}"} | {c: f"{{{c}}}" for c in "<>|*"}
_ESCAPED |= {"\\": r"{\backslash}", "~": r"{\sim}", "^": r"{\wedge}"}
_MOST_TERMS = 8
_CUSTOMARY = "NMSVEIAJHQRD"


def tex(thing: Any) -> str:
    """The LaTeX of a name, a number, an `Expr`, or a SymPy expression or matrix."""
    if isinstance(thing, str):
        return _name(thing)
    if isinstance(thing, Expr):
        return _typeset(thing)[0]
    if isinstance(thing, Real) and not hasattr(thing, "free_symbols"):
        return decimal(readable(float(thing)))
    return _sympy_printer()({"mul_symbol": r"\,", "ln_notation": True}).doprint(thing)


def _name(name: str) -> str:
    parts = symbol(name)
    below = f"_{{{','.join(map(_word, parts.below))}}}" if parts.below else ""
    return _word(parts.base) + below + ("^{*}" if parts.is_starred else "") + ("(0)" if parts.is_start else "")


def _word(word: str) -> str:
    """One part of a name in LaTeX: a Greek letter, an italic letter, or escaped upright text."""
    if word in GREEK:
        return f"\\{word}"
    if re.fullmatch("[A-Za-z]|[0-9]+", word):
        return word
    runs = re.split(r"([_%&#${}<>|*\\~^])", re.sub(r"\s", " ", printable(word)))
    written = [_ESCAPED.get(run) or rf"\text{{{run}}}" for run in runs if run]
    return written[0] if len(written) == 1 else f"{{{''.join(written)}}}"


def decimal(text: str) -> str:
    """The LaTeX of a number that is already formatted, such as `1,500` or `2e-07`."""
    if not math.isfinite(float(text.replace(",", ""))):
        return text.replace("inf", r"\infty").replace("nan", r"\text{undefined}")
    digits, _, power = text.replace(",", "{,}").partition("e")
    return (digits + r" \times " if digits != "1" else "") + f"10^{{{int(power)}}}" if power else digits


def _number(value: Fraction) -> tuple[str, int]:
    if value < 0:
        return f"-{_number(-value)[0]}", _SUM
    top, _, bottom = to_text(Number(value)).partition("/")
    if bottom:
        return rf"\frac{{{top}}}{{{bottom}}}", _POWER
    return decimal(top), _PRODUCT if "e" in top else _ATOM


def _operand(expr: Expr, precedence: int) -> str:
    """The LaTeX of `expr`, in brackets if it binds less tightly than `precedence`."""
    text, binding = _typeset(expr)
    return text if binding >= precedence else _bracketed(text)


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def _product(factors: list[Expr]) -> str:
    if len(factors) == 1:
        return tex(factors[0])
    return _juxtaposed([_operand(factor, _PRODUCT) for factor in factors])


def _juxtaposed(texts: list[str]) -> str:
    """The product of typeset factors, with a dot only before a number and between two words."""
    written, *rest = texts or ["1"]
    for before, text in zip(texts, rest, strict=False):
        needs_dot = re.match(r"\d|\\frac\{\d", text) or (before.startswith(r"\text") and text.startswith(r"\text"))
        written += (r" \cdot " if needs_dot else r"\,") + text
    return written


def _factors(expr: Expr) -> list[Expr]:
    is_product = isinstance(expr, Call) and expr.op == "*"
    return [factor for arg in expr.args for factor in _factors(arg)] if is_product else [expr]


def _sum(terms: list[str]) -> str:
    return terms[0] + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])


def _typeset(expr: Expr) -> tuple[str, int]:
    """The LaTeX of `expr`, with its terms in the author's order, and the precedence of its outermost operator."""
    match expr:
        case Name():
            return _name(expr.name), _ATOM
        case Number():
            return _number(expr.value)
        case Weighted():
            terms = [rf"{tex(w)}\,{_operand(x, _PRODUCT)}" for w, x in zip(expr.weights, expr.args, strict=True) if w]
            return _sum([*terms[:2], r"\cdots", terms[-1]] if len(terms) > _MOST_TERMS else terms or ["0"]), _SUM
        case Lookup():
            return r"\text{table}" + _bracketed(tex(expr.args[0])), _ATOM
        case Call(op="+"):
            return _sum([_operand(term, _SUM) for term in expr.args]), _SUM
        case Call(op="*" | "inv"):
            factors = _factors(expr)
            if isinstance(factors[0], Call) and factors[0].op == "neg":
                return _typeset(Call("neg", (Call("*", (factors[0].args[0], *factors[1:])),)))
            below = [f.args[0] for f in factors if isinstance(f, Call) and f.op == "inv"]
            above = [f for f in factors if not (isinstance(f, Call) and f.op == "inv")]
            return rf"\frac{{{_product(above)}}}{{{_product(below)}}}" if below else _product(above), _PRODUCT
        case Call(op="neg", args=(term,)):
            return f"-{_operand(term, _PRODUCT)}", _SUM
        case Call(op="^", args=(base, exponent)):
            return f"{{{_operand(base, _ATOM)}}}^{{{tex(exponent)}}}", _POWER
        case Call(op="sqrt", args=(inside,)):
            return rf"\sqrt{{{tex(inside)}}}", _POWER
        case Call(op="abs", args=(inside,)):
            return rf"\left|{tex(inside)}\right|", _ATOM
        case Call(op="pi" | "inf"):
            return r"\pi" if expr.op == "pi" else r"\infty", _ATOM
        case Call(op="lag" | "echo", args=(past, delay)):
            then = f"t - {_operand(delay, _PRODUCT)}"
            return f"{tex(past)}({then})" if isinstance(past, Name) else rf"\left[{tex(past)}\right]_{{{then}}}", _ATOM
        case Call(op="at", args=(name, *arguments)):
            return f"{tex(name)}({', '.join(map(tex, arguments))})", _ATOM
        case Call(op="sum", args=(body, variable, _)):
            return rf"\sum_{{{tex(variable)}}} {_operand(body, _PRODUCT)}", _PRODUCT
        case Call(op="integral", args=(body, variable, _)):
            return rf"\int {_operand(body, _PRODUCT)}\,d{tex(variable)}", _PRODUCT
        case Call() if expr.op in _SIGNS:
            return f" {_SIGNS[expr.op]} ".join(_operand(arg, _SUM) for arg in expr.args), _TEST
    assert isinstance(expr, Call)
    function = f"\\{expr.op}" if expr.op in _FUNCTIONS else rf"\text{{{expr.op}}}"
    return function + _bracketed(", ".join(map(tex, expr.args))), _POWER


def _factor_order(factor: Any) -> tuple[Any, ...]:
    """The sort key of a factor: numbers, Greek, other small letters, capitals as is customary, sums, functions."""
    base = factor.base if factor.is_Pow and factor.exp.is_Number else factor
    if not base.is_Symbol:
        return (0 if factor.is_number else 4 if base.is_Add else 5), 0, str(factor)
    letter = symbol(base.name).base
    kind = 1 if letter in GREEK else 3 if letter[:1].isupper() else 2
    return kind, _CUSTOMARY.find(letter[:1]) if kind == 3 else 0, base.name


@cache
def _sympy_printer() -> Any:
    """A subclass of SymPy's LaTeX printer with our names and order. It is made late, as SymPy is slow to import."""
    from sympy.printing.latex import LatexPrinter

    from kermack.analysis.symbolic.conversion import ordered_terms

    class Printer(LatexPrinter):
        def _print_Symbol(self, expr: Any, style: str = "plain") -> str:
            return _name(expr.name)

        def _as_ordered_terms(self, expr: Any, order: Any = None) -> Any:
            terms = ordered_terms(expr)
            return sorted(terms, key=_factor_order) if all(term.is_Symbol for term in terms) else terms

        def _print_Mul(self, expr: Any) -> str:
            """A product with rates before compartments, as in a paper: SymPy would write `I S β`."""
            factors = expr.args if expr.is_Mul else [expr]  # SymPy sends a negative power here too
            numbers = [factor for factor in factors if factor.is_Number]
            if len(numbers) > 1 or not expr.is_commutative or any(factor.is_Mul for factor in factors):
                return super()._print_Mul(expr)
            size: Any = abs(numbers[0]) if numbers else 1
            top, bottom = (size.p, size.q) if getattr(size, "is_Rational", False) else (size, 1)
            above, below = ([self._print(n)] if n != 1 else [] for n in (top, bottom))
            others = sorted((factor for factor in factors if not factor.is_Number), key=_factor_order)
            under = [f for f in others if f.is_Pow and f.exp.is_Rational and f.exp < 0]
            over = self._side(above, [factor for factor in others if factor not in under], bool(below or under))
            sign = "-" if numbers and numbers[0] < 0 else ""
            if not (below or under):
                return sign + over
            return rf"{sign}\frac{{{over}}}{{{self._side(below, [f.base**-f.exp for f in under], True)}}}"

        def _side(self, number: list[str], factors: list[Any], in_fraction: bool) -> str:
            is_alone = in_fraction and len(number) + len(factors) == 1
            texts = [_bracketed(self._print(f)) if f.is_Add and not is_alone else self._print(f) for f in factors]
            return _juxtaposed([*number, *texts])

        def _print_Float(self, expr: Any) -> str:
            return decimal(f"{float(expr):.6g}")

    return Printer
