"""Translation of a model's expressions to Laurent polynomials about one equilibrium.

Compartment i is written as x* u_i, so that the symbol u_i is 1 at the equilibrium; where x* is zero it is u_i itself.
Whatever is not a polynomial in these, such as a divisor N or a root of I, is an atom. An atom too is written as its
steady value times a symbol of its own.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from kermack.analysis.lyapunov.constants import Constants
from kermack.analysis.lyapunov.laurent import ONE, ZERO, Poly, below, constant, powers, single, total, unit
from kermack.analysis.results.global_stability import Unproved
from kermack.analysis.symbolic.conversion import Symbolic, plain
from kermack.expressions import Call, Expr, Name, Number, Weighted, evaluate, number, to_text
from kermack.model import Model
from kermack.model.parts import family_name

_HIGHEST_POWER = 12
_MOST_TERMS = 2000


@dataclass(frozen=True, eq=False)
class Atom:
    """A divisor, root or exponential, which is written as its steady value `star` times a symbol.

    If it `is_sum`, that symbol equals `inner`; otherwise `inner` is the radicand or the exponent. For an atom in one
    compartment x, `elasticity` is a lower and an upper bound on d log atom / d log x. `shown` is the atom in SymPy.
    """

    shown: sp.Expr
    star: Poly
    inner: Poly
    variables: frozenset[int]
    elasticity: tuple[float | Fraction, float | Fraction]
    is_sum: bool = False


def star_name(model: Model, name: str) -> str:
    """The name of a steady value: `S_star` for `S`, and `S_star[child]` for `S[child]`."""
    family = family_name(name)
    starred = f"{family}_star{name[len(family) :]}"
    while starred in model.values or starred in model.definitions or starred in model.compartments:
        starred = starred.replace("_star", "_star_", 1)
    return starred


class Translation:
    """A translator of expressions to polynomials about the equilibrium `state`.

    The first `slots` symbols are for the compartments and then the atoms, and the rest are the `constants`. `zero` are
    the compartments that are empty at the equilibrium. With `as_numbers` the parameters are fractions. A steady
    value that is given as a Fraction is exact, and one given as a float becomes a symbol, unless it is zero.
    """

    def __init__(self, model: Model, state: Mapping[str, float | Fraction], as_numbers: bool) -> None:
        self.model, self.as_numbers, self.names = model, as_numbers, tuple(state)
        self.slots = 3 * len(state) + 8
        self.constants = Constants(self.slots, as_numbers)
        self.index = {name: i for i, name in enumerate(state)}
        self.zero = frozenset(i for i, name in enumerate(state) if not state[name])
        self.atoms: dict[int, Atom] = {}
        self.sums: dict[int, Poly] = {}  # what each atom that is a sum stands for
        self.assuming: dict[str, Fraction] = {}  # the values that the proof takes as given: zeros and exponents
        self.positive: list[sp.Expr] = []  # expressions, such as 1 - u, that the proof takes to be positive
        self.star_names: dict[str, str] = {}
        self.star: list[Poly] = []
        for name, value in state.items():
            exact = value if type(value) is Fraction else 0
            shown = sp.Symbol(self.star_name(name))
            self.star.append(self.constants.add(shown, value) if value and not exact else constant(exact))
        self.x = [single(unit(i)) * (star or ONE) for i, star in enumerate(self.star)]
        self._by_totals: Mapping[int, Poly] | None = None
        self._found: dict[Hashable, Poly] = {}
        self._exact: dict[Expr, Fraction] = {}
        self._labels: dict[Expr, str] = {model.inline(Name(name)): name for name in model.definitions}

    def star_name(self, name: str) -> str:
        """The name of a steady value, which is recorded in `star_names`."""
        self.star_names[starred := star_name(self.model, name)] = name
        return starred

    def by_state(self, poly: Poly) -> dict[int, Poly]:
        """The coefficient of each monomial in the state, as a polynomial in the constants."""
        return poly.grouped(lambda monomial: below(monomial, self.slots))

    def variables(self, poly: Poly) -> set[int]:
        """The compartments that a polynomial depends on, directly or through its atoms."""
        found = {symbol for symbol in poly.symbols if symbol < self.slots}
        return (found - self.atoms.keys()).union(*(self.atoms[s].variables for s in found & self.atoms.keys()))

    def at_star(self, poly: Poly) -> Poly:
        """The value of a polynomial at the equilibrium."""
        parts = self.by_state(poly)
        if any(powers(monomial).get(i, 0) < 0 for monomial in parts for i in self.zero):
            raise Unproved("a rate divides by a compartment that is empty at the equilibrium")
        return total(part for monomial, part in parts.items() if self.zero.isdisjoint(powers(monomial)))

    def of(self, expr: Expr) -> Poly:
        """An expression as a polynomial. Raises Unproved where it has no such form."""
        if expr not in self._found:
            self._found[expr] = poly = self._translate(expr)
            if len(poly) > _MOST_TERMS or any(abs(p) > 1000 for m in poly for p in powers(m).values()):
                raise Unproved("the rates are too long when they are multiplied out")
        return self._found[expr]

    def hold_totals(self, solved: Mapping[int, Poly]) -> None:
        """Translate as a constant, in all later calls, any sum that the substitution `solved` makes constant."""
        self._by_totals = solved
        self._found = {k: poly for k, poly in self._found.items() if not isinstance(k, Expr) or self._is_constant(k)}

    def exact(self, expr: Expr) -> Fraction:
        """A constant expression as a fraction. What is not rational is taken as the float that a simulation uses."""
        if expr not in self._exact:
            match expr:
                case Number():
                    value = expr.value
                case Name():
                    value = self.exact(self.model.constants[expr.name].value)
                case Call(op="+" | "*"):
                    value = Fraction((sum if expr.op == "+" else math.prod)(map(self.exact, expr.args)))
                case Call(op="neg"):
                    value = -self.exact(expr.args[0])
                case Call(op="inv") if self.exact(expr.args[0]):
                    value = 1 / self.exact(expr.args[0])
                case _:
                    if not math.isfinite(rounded := float(evaluate(expr, self.model.values))):
                        raise Unproved(f"`{to_text(expr)[:60]}` is not a finite number")
                    value = number(rounded).value
            is_long = value.numerator.bit_length() + value.denominator.bit_length() > 4096
            self._exact[expr] = number(float(value)).value if is_long else value
        return self._exact[expr]

    def _is_constant(self, expr: Expr) -> bool:
        return expr.names <= self.model.constants.keys()

    def _translate(self, expr: Expr) -> Poly:
        is_constant = self._is_constant(expr)
        if is_constant and (self.as_numbers or not expr.names):
            return constant(self.exact(expr))
        match expr:
            case Name():
                return self._named(expr)
            case Weighted():
                pairs = zip(expr.weights, expr.args, strict=True)
                return self._sum(expr, total(constant(number(w).value) * self.of(term) for w, term in pairs if w))
            case Call(op="+"):
                return self._sum(expr, total(map(self.of, expr.args)))
            case Call(op="neg"):
                return -self.of(expr.args[0])
            case Call(op="*"):
                if not all(self.of(factor) for factor in expr.args if self._is_constant(factor)):
                    return ZERO
                return math.prod(map(self.of, expr.args), start=ONE)
            case Call(op="inv") if not is_constant or len(self.of(expr.args[0])) == 1:
                return self._power(expr.args[0], Fraction(-1))
        if is_constant:
            return self._parameter(expr, self.shown(expr))
        match expr:
            case Call(op="sqrt", args=(base,)):
                return self._power(base, Fraction(1, 2))
            case Call(op="^", args=(base, exponent)) if self._is_constant(exponent):
                self.assuming |= {name: self.exact(Name(name)) for name in sorted(exponent.names)}
                return self._power(base, self.exact(exponent))
            case Call(op="exp", args=(inner,)):
                return self._exponential(expr, self.of(inner))
        if "t" in expr.names:
            raise Unproved("the rates change with time")
        raise Unproved(f"the search cannot work with `{to_text(expr)[:60]}`")

    def _named(self, expr: Name) -> Poly:
        name, model = expr.name, self.model
        if name in self.index:
            return self.x[self.index[name]]
        if name in model.definitions:
            return self.of(model.inline(expr))
        if name in model.constants:
            value = model.constants[name].value
            is_sum = isinstance(value, Name | Weighted) or (isinstance(value, Call) and value.op == "+")
            return self.of(value) if is_sum and value.names else self._parameter(expr, sp.Symbol(name))
        if name in model.totals:
            return self.of(Call("+", tuple(map(Name, model.totals[name]))))
        if name in self.star_names and self.star_names[name] in self.index:
            return self.star[self.index[self.star_names[name]]]
        raise Unproved("the rates change with time" if name == "t" else f"`{name}` never comes to rest")

    def _parameter(self, expr: Expr, shown: sp.Expr) -> Poly:
        """A constant as p, -p or 0, by the sign of its value, for a new positive symbol p.

        An assumption beyond the positivity of a parameter is recorded in `assuming` or `positive`.
        """
        value = self.exact(expr)
        if not value:
            self.assuming[to_text(expr)] = value
            return ZERO
        if value < 0 or not isinstance(expr, Name):
            self.positive.append(shown if value > 0 else -shown)
        return self.constants.add(shown, value) if value > 0 else -self.constants.add(-shown, -value)

    def _sum(self, expr: Expr, poly: Poly) -> Poly:
        """The translation of the sum `expr`, whose terms add up to `poly`: a constant, if the totals make it one."""
        if self._is_constant(expr):
            if poly.evident_sign is None and ("difference", poly.key) not in self._found:
                # Such as 1 - u. The rates keep it written out, and the symbol serves to show signs.
                self._found["difference", poly.key] = symbol = self._parameter(expr, self.shown(expr))
                if not symbol:
                    return ZERO
                self.constants.relate(poly - symbol)
            return poly if self.exact(expr) else ZERO
        try:
            fixed = None if self._by_totals is None else poly.replaced(self._by_totals)
        except ZeroDivisionError:  # the sum divides by a compartment that a total eliminates
            return poly
        return poly if fixed is None or self.variables(fixed) else self._value(expr, fixed)

    def _value(self, expr: Expr, value: Poly) -> Poly:
        """A positive sum of constants as one new symbol, since only a single term has an inverse."""
        if len(value) < 2 or value.evident_sign != 1:
            return value
        if ("value", value.key) not in self._found:
            label = self._labels.get(expr)
            shown = sp.Symbol(self.star_name(label)) if label else self.written(value)
            self._found["value", value.key] = symbol = self.constants.add(shown, float(value.at(self.constants.values)))
            self.constants.relate(value - symbol)
            self.constants.determining.append(value - symbol)
        return self._found["value", value.key]

    def _power(self, base: Expr, exponent: Fraction) -> Poly:
        """A rational power. The inverse of a sum, and any root, becomes an atom."""
        poly = self.of(base)
        if not poly and exponent <= 0:
            raise Unproved(f"`{to_text(base)[:60]}` is zero, and is divided by")
        if abs(exponent) > _HIGHEST_POWER:
            raise Unproved("a power is too high")
        if exponent.denominator == 1 and (exponent >= 0 or len(poly) == 1):
            if len(poly) ** exponent > _MOST_TERMS**2:
                raise Unproved("the rates are too long when they are multiplied out")
            return poly ** int(exponent)
        if exponent.denominator == 1 and isinstance(base, Call) and base.op == "*":
            return math.prod((self._power(factor, exponent) for factor in base.args), start=ONE)
        variables, value = frozenset(self.variables(poly)), self.at_star(poly)
        degrees = [sum(p for s, p in powers(monomial).items() if s < self.slots) for monomial in poly]
        if poly.evident_sign != 1 or not self._is_polynomial(poly):
            raise Unproved(f"`{to_text(base)[:60]}` is not evidently positive, and a rate has its root or its inverse")
        if not value:
            raise Unproved(f"`{to_text(base)[:60]}` is zero at the equilibrium, and a rate has its root or its inverse")
        low, high = min(degrees), max(degrees)
        if exponent.denominator == 1:
            star = self._value(base, value)
            if not variables:
                return star ** int(exponent)
            shown = sp.Symbol(self._labels[base]) if base in self._labels else self.shown(base)
            atom = Atom(shown, star, inner=poly * star**-1, variables=variables, elasticity=(low, high), is_sum=True)
            return self._atom(("sum", poly.key), atom) ** int(exponent)
        if (key := ("root", poly.key, abs(exponent))) not in self._found:
            size, height = abs(exponent), float(value.at(self.constants.values))
            star = self.constants.add(self.written(value) ** size, height ** float(size))
            ends = size * low, size * high
            self._atom(key, Atom(self.shown(base) ** size, star, inner=poly, variables=variables, elasticity=ends))
        return self._found[key] ** (1 if exponent > 0 else -1)

    def _exponential(self, expr: Expr, inner: Poly) -> Poly:
        """The atom exp(inner), for an exponent that is evidently negative."""
        if inner.evident_sign != -1 or not self._is_polynomial(inner):
            raise Unproved(f"the search cannot work with `{to_text(expr)[:60]}`")
        value = self.at_star(inner)
        size = math.exp(value.at(self.constants.values))
        if not size:
            raise Unproved(f"`{to_text(expr)[:60]}` is too small at the equilibrium")
        if (key := ("exp", inner.key)) not in self._found:
            star = self.constants.add(sp.exp(self.written(value)), size) if value else ONE
            variables = frozenset(self.variables(inner))
            self._atom(key, Atom(self.shown(expr), star, inner=inner, variables=variables, elasticity=(-math.inf, 0)))
        return self._found[key]

    def _is_polynomial(self, poly: Poly) -> bool:
        """Whether a Laurent polynomial has no atom, and no negative power of a compartment."""
        return all(s not in self.atoms and p > 0 for m in self.by_state(poly) for s, p in powers(m).items())

    def monotonicity(self, monomial: int) -> tuple[int, int] | None:
        """The one compartment that a monomial depends on, with 1 if it strictly increases or -1 if it decreases.

        It is None where the bounds on the elasticities do not show either.
        """
        variables = self.variables(single(monomial))
        if len(variables) != 1 or variables & self.zero:
            return None
        ends = [
            sorted(power * end for end in (self.atoms[symbol].elasticity if symbol in self.atoms else (1, 1)))
            for symbol, power in powers(monomial).items()
        ]
        low, high = map(sum, zip(*ends, strict=True))
        return (min(variables), 1 if high > 0 else -1) if 0 <= low < high or low < high <= 0 or low * high > 0 else None

    def _atom(self, key: Hashable, atom: Atom) -> Poly:
        if key not in self._found:
            slot = len(self.names) + len(self.atoms)
            if slot == self.slots:
                raise Unproved("the rates have too many divisors and roots")
            self.atoms[slot] = atom
            self.sums |= {slot: atom.inner} if atom.is_sum else {}
            self._found[key] = atom.star.shifted(unit(slot))
        return self._found[key]

    def shown(self, expr: Expr) -> sp.Expr:
        """An expression of the model, in SymPy."""
        return plain(Symbolic(self.model).of(expr))

    def written(self, poly: Poly) -> sp.Expr:
        """A polynomial in the constants, in SymPy."""
        return sp.Add(*poly.terms_at(self.constants.shown)) if poly.symbols else sp.Rational(poly.get(0, 0))
