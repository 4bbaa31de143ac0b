"""A model about one of its equilibria: its rates as Laurent polynomials, and its conserved or converging totals."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from kermack.analysis.lyapunov.laurent import ONE, ZERO, Exact, Poly, constant, powers, ratio, single, total, unit
from kermack.analysis.lyapunov.to_polynomial import Translation
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.global_stability import Unproved
from kermack.arrays import Floats
from kermack.expressions import Name
from kermack.graphs import reachable
from kermack.model import Model, start_name

T = TypeVar("T")

Form = tuple[tuple[int, Exact], ...]
"""A weighted sum of compartments, by their numbers."""


@dataclass(frozen=True)
class Total:
    """A sum T with (T - T*)' = -decay_rate (T - T*). The rate is zero if T is conserved."""

    form: Form
    decay_rate: Poly


def plain_sum(variables: Iterable[int]) -> Form:
    """The sum of some compartments, each with the weight 1."""
    return tuple((i, 1) for i in sorted(variables))


class PolynomialSystem(Translation):
    """A model's equations about the equilibrium `state`, without the sinks.

    A sink is a compartment that only receives. `raw` are the model's own rates. `rates` equal them where the `totals`
    have their steady values, and are written to vanish at the equilibrium without use of the relations among the
    constants. `totals` are the conserved sums, and `settling` those that only converge. With `settled` these join
    `totals`, which gives the limit system. `entries` are the compartments that new infections enter.
    """

    def __init__(
        self, model: Model, state: Mapping[str, float | Fraction], as_numbers: bool = False, settled: bool = False
    ) -> None:
        self._remembered: dict[Hashable, Any] = {}
        field = VectorField(model)
        sinks = {field.names[i] for i in field.sinks}
        super().__init__(model, {name: state[name] for name in field.names if name not in sinks}, as_numbers)
        self.sinks = tuple(name for name in field.names if name in sinks)
        self.all = frozenset(range(len(self.names)))
        self.infected = frozenset(self.index[name] for name in model.infected)
        new = [model.flows[i] for i in model.new_infections]
        self.entries = frozenset(self.index[flow.target] for flow in new if flow.target in self.index)
        self.susceptible = frozenset(self.index[flow.source] for flow in new if flow.source) - self.infected
        labels = field.populations[field.positions(self.names)]
        self.populations = [frozenset(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)]
        self.raw = [self.of(model.equations[name]) for name in self.names]
        self._relate(self.raw)
        reduced = reduce(field)
        self.totals = [self._conserved(weights[field.positions(self.names)]) for weights in reduced.totals]
        self.settling = self._settling()
        dependent = {self.index[field.names[i]] for i in reduced.dependent}
        laws = [self._conservation_law(each.form) for each in self.totals]
        self.is_limit = settled and bool(self.settling)
        self.totals += self.settling if settled else []
        held = self.raw
        if self.totals:
            self.hold_totals(self.solve_totals(sorted(self.all, reverse=True)))
            held = [self.of(model.equations[name]) for name in self.names]
            self._relate(held)
        self.rates = [rate - self.at_star(rate) for rate in held]
        self._links = {i: self.variables(rate) for i, rate in enumerate(self.rates)}
        steady = [self.at_star(self.raw[i]) for i in sorted(self.all - self.zero - dependent)]
        self.constants.determining += [each for each in (*steady, *laws) if each]

    def remembered(self, key: Hashable, work: Callable[[], T]) -> T:
        """The result of `work()`, which is done once for each `key`, since the attempts at a proof share much."""
        if key not in self._remembered:
            self._remembered[key] = work()
        return self._remembered[key]

    def rate_of(self, form: Form, rates: Sequence[Poly] | None = None) -> Poly:
        """The rate of change of a sum, by `rates` or else by the system's own."""
        return total(constant(weight) * (rates or self.rates)[i] for i, weight in form)

    def deviation(self, form: Form) -> Poly:
        """A sum, less its value at the equilibrium."""
        parts = (constant(weight) * (self.x[i] - self.star[i]) for i, weight in form)
        return self.remembered(("deviation", form), lambda: total(parts))

    def squared(self, form: Form) -> Poly:
        """The square of a sum's deviation."""
        return self.remembered(("squared", form), lambda: self.deviation(form) ** 2)

    def solve_totals(self, preferred: Sequence[int], more: Sequence[Poly] = ()) -> dict[int, Poly]:
        """A substitution that solves each total, and each of `more` = 0, for the first `preferred` symbol it can."""
        solved: dict[int, Poly] = {}
        for relation in (*(self.deviation(each.form) for each in self.totals), *more):
            relation = relation.replaced(solved)
            for i in preferred:
                if len(coeff := relation.diff(i)) == 1:
                    value = single(unit(i)) - relation * coeff**-1
                    solved = {other: poly.replaced({i: value}) for other, poly in solved.items()} | {i: value}
                    break
        return solved

    def upstream(self, variables: Iterable[int], rates: Sequence[Poly] | None = None) -> frozenset[int]:
        """The compartments `variables`, and all that their rates depend on, directly or not."""
        links = {i: self.variables(rate) for i, rate in enumerate(rates)} if rates else self._links
        return frozenset(reachable(variables, links))

    def vanishes(self, poly: Poly) -> bool:
        """Whether a polynomial is zero in every state, given the relations among the constants."""
        return all(self.constants.is_zero(part) for part in self.by_state(poly).values())

    def clear_sums(self, poly: Poly) -> tuple[Poly, int]:
        """A polynomial p free of the atoms that are sums, and a monomial m in their inverses, with `poly` = m p."""
        sums = {slot: inner for slot, inner in self.sums.items() if slot in poly.symbols}
        divisor = sum(min(0, powers(poly.content).get(slot, 0)) * unit(slot) for slot in sums)
        return poly.shifted(-divisor).replaced(sums), divisor

    def _relate(self, rates: Sequence[Poly]) -> None:
        """Record the relations that each rate is zero at the equilibrium. Raises Unproved where one cannot be."""
        for i, rate in enumerate(rates):
            at_rest = self.at_star(rate)
            fills = i in self.zero and not self.constants.is_zero(at_rest)
            if fills or at_rest.evident_sign or at_rest.rounded_at(self.constants.values):
                raise Unproved(f"`{self.names[i]}` is not exactly at rest at the equilibrium")
            self.constants.relate(at_rest)

    def _conserved(self, weights: Floats) -> Total:
        form = tuple((i, ratio(Fraction(w).limit_denominator(10**6), 1)) for i, w in enumerate(weights.tolist()) if w)
        if self.clear_sums(self.rate_of(form, self.raw))[0]:
            raise Unproved("a total is conserved only to within rounding")
        return Total(form, ZERO)

    def _conservation_law(self, form: Form) -> Poly:
        """The relation that a conserved total has the same value at the equilibrium as at the start."""
        start = sum(weight * self.exact(Name(start_name(self.names[i]))) for i, weight in form)
        return total(constant(weight) * self.star[i] for i, weight in form) - constant(start)

    def _settling(self) -> list[Total]:
        """The populations whose size N obeys N' = -m (N - N*) for a positive constant m."""
        found = []
        for members in self.populations:
            form = plain_sum(members)
            rate = self.rate_of(form, self.raw)
            decay_rate = -rate.diff(min(members)) * (self.star[min(members)] or ONE) ** -1
            is_constant = decay_rate.evident_sign == 1 and not self.variables(decay_rate)
            if is_constant and not self.variables(rate + decay_rate * self.deviation(form)):
                found.append(Total(form, decay_rate))
        return found


def in_numbers(model: Model, state: Mapping[str, float], settled: bool = False) -> PolynomialSystem:
    """The system with the model's own values, and with the equilibrium as fractions if it is rational."""
    system = PolynomialSystem(model, state, as_numbers=True, settled=settled)
    box = system.constants.box
    if box is None or any(low != high for low, high in box.values()):
        return system
    exact = {symbol: low for symbol, (low, _) in box.items()}
    stars = {name: Fraction(star.at(exact)) for name, star in zip(system.names, system.star, strict=True)}
    return PolynomialSystem(model, stars, as_numbers=True, settled=settled)
