"""Quantities that cannot be negative, of which a Lyapunov function and its derivative are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from kermack.analysis.lyapunov.laurent import UNITY, Monomial, Poly, constant, powers, single, total, unit
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.results.global_stability import Method


@dataclass(frozen=True)
class NonNegativeTerm:
    """The monomial `times` of the state, multiplied by something that depends on the kind.

    plain   1
    g       g(m) = m - 1 - log m, for the monomial `first`
    square  the square of the deviation of `form`
    pair    (first - 1)(second - 1), for two monomials that rise and fall together
    room    how far `form` is below its value at the equilibrium, in a region where it cannot be above
    cap     1 - first, for an atom that never exceeds 1
    nil     `second` times the difference between the atom `first` and the sum that it stands for, which is zero
    """

    kind: Literal["plain", "g", "square", "pair", "room", "cap", "nil"]
    times: Monomial = 0
    form: Form = ()
    first: Monomial = 0
    second: Monomial = 0

    def poly(self, system: PolynomialSystem) -> Poly:
        """Without the logarithm of a `g`."""
        match self.kind:
            case "plain":
                factor = UNITY
            case "g":
                factor = single(self.first) - UNITY
            case "square":
                factor = system.squared(self.form)
            case "pair":
                factor = (single(self.first) - UNITY) * (single(self.second) - UNITY)
            case "room":
                factor = -system.deviation(self.form)
            case "cap":
                factor = UNITY - single(self.first)
            case "nil":
                (slot,) = powers(self.first)
                factor = (system.atoms[slot].inner - single(self.first)) * constant(self.second)
        return factor.shifted(self.times)

    def logs(self) -> Mapping[int, int]:
        """The multiple of each symbol's logarithm that it holds."""
        return {symbol: -power for symbol, power in powers(self.first).items()} if self.kind == "g" else {}

    def slope(self, system: PolynomialSystem, i: int) -> Poly:
        """With respect to compartment i. Any atom in it must be a sum."""
        poly, logs = self.poly(system), self.logs()
        inner = {slot: atom.inner.slope(i) for slot, atom in system.atoms.items() if atom.is_sum} | {i: UNITY}
        slopes = (
            (poly.slope(symbol) + constant(logs.get(symbol, 0)).shifted(-unit(symbol))) * factor
            for symbol, factor in inner.items()
            if factor
        )
        return total(slopes) * (system.star[i] or UNITY) ** -1

    def variables(self, system: PolynomialSystem) -> set[int]:
        return system.variables(self.poly(system))

    def change(self, system: PolynomialSystem) -> Poly:
        """Its derivative along a path."""
        return total(self.slope(system, i) * system.rates[i] for i in self.variables(system))


def volterra(symbol: int) -> NonNegativeTerm:
    return NonNegativeTerm("g", first=unit(symbol))


def linear(variable: int) -> NonNegativeTerm:
    return NonNegativeTerm("plain", unit(variable))


@dataclass(frozen=True, eq=False)
class Piece:
    """A term times the constant `top / bottom`, and times the weight number `weight` where there is one."""

    term: NonNegativeTerm
    top: Poly
    bottom: Poly = field(default_factory=lambda: UNITY)
    weight: int | None = None

    def times(self, factor: Poly, system: PolynomialSystem) -> "Piece":
        """`factor` is a constant times one monomial of the state."""
        ((monomial, size),) = system.by_state(factor).items()
        return replace(self, term=replace(self.term, times=self.term.times + monomial), top=self.top * size)


@dataclass(frozen=True, eq=False)
class Certificate:
    """V is the sum of the `parts`, and -V' that of the `terms`, where no form in `bounds` exceeds its steady value."""

    method: Method
    parts: tuple[Piece, ...]
    terms: tuple[Piece, ...]
    bounds: tuple[Form, ...] = ()
    weights: tuple[float, ...] = ()  # those that are known to exist, and have no formula
    margin: Piece | None = None  # one more term, whose coefficient has the sign of 1 - R0
    threshold: Literal["", "<", "<=", ">"] = ""  # how R0 must compare with 1

    def barriers(self) -> frozenset[int]:
        """The symbols that cannot approach zero while V is bounded."""
        return frozenset(s for part in self.parts if part.term.kind == "g" for s in powers(part.term.first))


def adds_up(system: PolynomialSystem, change: Poly, terms: Sequence[Piece], solved: Mapping[int, Poly]) -> bool:
    """Whether `change` is exactly minus the sum of the tops times their terms, logarithms and all."""
    logs = total(
        (piece.top * constant(multiple)).shifted(unit(symbol))
        for piece in terms
        for symbol, multiple in piece.term.logs().items()
    )
    rest = total([change, *(piece.top * piece.term.poly(system) for piece in terms)])
    return system.vanishes(logs) and system.vanishes(rest.replaced(solved))


def slack(system: PolynomialSystem, monomial: Monomial) -> NonNegativeTerm:
    """The simplest term that holds this monomial and is zero at the equilibrium."""
    return (
        NonNegativeTerm("g", first=monomial)
        if system.zero.isdisjoint(powers(monomial))
        else NonNegativeTerm("plain", monomial)
    )
