"""The non-negative terms that make up a Lyapunov function and its derivative, and the certificate that lists them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from kermack.analysis.lyapunov.laurent import ONE, Monomial, Poly, constant, powers, single, total, unit
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.results.global_stability import Method


@dataclass(frozen=True)
class NonNegativeTerm:
    """A monomial of the state, the `multiplier`, times a non-negative factor that depends on the `kind`.

    monomial    1
    g           Volterra's g(m) = m - 1 - log m, for the monomial `first`
    square      the square of the deviation of `form`
    pair        (first - 1)(second - 1), for two monomials that rise and fall together
    slack       how far `form` is below its value at the equilibrium, in a region where it cannot be above
    atom_slack  1 - first, for an atom that never exceeds 1
    identity    ±(sum - first), where the atom `first` stands for that sum and `second` is the sign; it is zero
    """

    kind: Literal["monomial", "g", "square", "pair", "slack", "atom_slack", "identity"]
    multiplier: Monomial = 0
    form: Form = ()
    first: Monomial = 0
    second: Monomial = 0

    def poly(self, system: PolynomialSystem) -> Poly:
        """The polynomial part of the term, which is all of it but the logarithm of a `g`."""
        return system.remembered(self, lambda: self._factor(system).shifted(self.multiplier))

    def _factor(self, system: PolynomialSystem) -> Poly:
        match self.kind:
            case "monomial":
                return ONE
            case "g":
                return single(self.first) - ONE
            case "square":
                return system.squared(self.form)
            case "pair":
                return (single(self.first) - ONE) * (single(self.second) - ONE)
            case "slack":
                return -system.deviation(self.form)
            case "atom_slack":
                return ONE - single(self.first)
            case "identity":
                (slot,) = powers(self.first)
                return (system.atoms[slot].inner - single(self.first)) * constant(self.second)

    def logs(self) -> Mapping[int, int]:
        """The coefficient of each symbol's logarithm in the term."""
        return {symbol: -power for symbol, power in powers(self.first).items()} if self.kind == "g" else {}

    def diff(self, system: PolynomialSystem, i: int) -> Poly:
        """The partial derivative with respect to x_i, not x_i/x_i*. Any atom in the term must be a sum."""
        poly, logs = self.poly(system), self.logs()
        inner = {slot: each.diff(i) for slot, each in system.sums.items()} | {i: ONE}
        partials = (
            (poly.diff(symbol) + constant(logs.get(symbol, 0)).shifted(-unit(symbol))) * factor
            for symbol, factor in inner.items()
            if factor
        )
        return total(partials) * (system.star[i] or ONE) ** -1

    def variables(self, system: PolynomialSystem) -> set[int]:
        """The compartments that the term depends on."""
        return system.variables(self.poly(system))

    def lie_derivative(self, system: PolynomialSystem) -> Poly:
        """The derivative of the term along the system's paths."""

        def by_chain_rule() -> Poly:
            return total(self.diff(system, i) * system.rates[i] for i in self.variables(system))

        return system.remembered(("derivative", self), by_chain_rule)


def volterra(symbol: int) -> NonNegativeTerm:
    """The Volterra function g(u) = u - 1 - log u of one symbol."""
    return NonNegativeTerm("g", first=unit(symbol))


def linear(variable: int) -> NonNegativeTerm:
    """The term that is one compartment's symbol."""
    return NonNegativeTerm("monomial", unit(variable))


@dataclass(frozen=True, eq=False)
class Summand:
    """One summand of V or of -V': a non-negative term times the constant `numer / denom`.

    If `weight` is not None, it is also multiplied by the entry of `Certificate.weights` at that position.
    """

    term: NonNegativeTerm
    numer: Poly
    denom: Poly = field(default_factory=lambda: ONE)
    weight: int | None = None

    def multiplied(self, factor: Poly, system: PolynomialSystem) -> "Summand":
        """This summand times `factor`, which is a constant times one monomial of the state."""
        ((monomial, coeff),) = system.by_state(factor).items()
        term = replace(self.term, multiplier=self.term.multiplier + monomial)
        return replace(self, term=term, numer=self.numer * coeff)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A Lyapunov function: V is the sum of `parts`, and -V' that of `terms` and `margin`.

    This holds in the region where no sum in `bounds` exceeds its steady value.
    """

    method: Method
    parts: tuple[Summand, ...]
    terms: tuple[Summand, ...]
    bounds: tuple[Form, ...] = ()
    weights: tuple[float, ...] = ()  # approximations to positive weights that exist but have no formula
    margin: Summand | None = None  # one more term, whose coefficient has the sign of 1 - R0
    threshold: Literal["", "<", "<=", ">"] = ""  # how R0 must compare with 1

    def barriers(self) -> frozenset[int]:
        """The symbols that cannot approach zero while V is bounded."""
        return frozenset(s for part in self.parts if part.term.kind == "g" for s in powers(part.term.first))


def decomposes(system: PolynomialSystem, v_dot: Poly, terms: Sequence[Summand], solved: Mapping[int, Poly]) -> bool:
    """Whether `v_dot` is exactly minus the sum of the summands, logarithms included, under the substitution `solved`.

    The summands' denominators are ignored: they must be equal, and `v_dot` multiplied by them.
    """
    logs = total(
        (summand.numer * constant(multiple)).shifted(unit(symbol))
        for summand in terms
        for symbol, multiple in summand.term.logs().items()
    )
    rest = total([v_dot, *(summand.numer * summand.term.poly(system) for summand in terms)])
    return system.vanishes(logs) and system.vanishes(rest.replaced(solved))


def monomial_term(system: PolynomialSystem, monomial: Monomial) -> NonNegativeTerm:
    """The simplest term that holds a monomial m and is zero at the equilibrium: g(m), or m if it is zero there."""
    is_positive = system.zero.isdisjoint(powers(monomial))
    return NonNegativeTerm("g", first=monomial) if is_positive else NonNegativeTerm("monomial", monomial)
