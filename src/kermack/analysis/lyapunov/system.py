"""A model about one of its equilibria: its rates as polynomials, and the totals that stay fixed or settle."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from kermack.analysis.lyapunov.laurent import NOUGHT, UNITY, Exact, Poly, constant, powers, ratio, single, total, unit
from kermack.analysis.lyapunov.to_polynomial import Translation
from kermack.analysis.numerics.conservation import reduce
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.global_stability import Unproved
from kermack.expressions import Name
from kermack.model import Model, start_name

Form = tuple[tuple[int, Exact], ...]
"""A weighted sum of compartments, by their numbers."""


class Coincidence(Unproved):
    """The equilibrium or a total rests on particular values, so symbols will not do."""


@dataclass(frozen=True)
class Total:
    """Its distance from its value at the equilibrium decays at the rate `pace`, which is zero if it is conserved."""

    form: Form
    pace: Poly


def plain_sum(variables: Iterable[int]) -> Form:
    return tuple((i, 1) for i in sorted(variables))


class PolynomialSystem(Translation):
    """`raw` are the model's own rates. `rates` equal them where the `totals` have their values at the equilibrium,
    and are zero there term by term. With `settled`, the totals include those that only tend to their values.
    """

    def __init__(
        self,
        model: Model,
        state: Mapping[str, float],
        as_numbers: bool = False,
        stars: Mapping[str, Fraction] | None = None,
        settled: bool = False,
    ) -> None:
        field = VectorField(model)
        sinks = {field.names[i] for i in field.sinks}
        super().__init__(model, {name: state[name] for name in field.names if name not in sinks}, as_numbers, stars)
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
        levels = [self._level(each.form) for each in self.totals]
        self.is_limit = settled and bool(self.settling)
        self.totals += self.settling if settled else []
        held = self.raw
        if self.totals:
            self.hold(self.on_totals)
            held = [self.of(model.equations[name]) for name in self.names]
            self._relate(held)
        self.rates = [rate - self.at_star(rate) for rate in held]
        steady = [self.at_star(self.raw[i]) for i in sorted(self.all - self.zero - dependent)]
        self.constants.determining += [each for each in (*steady, *levels) if each]

    def change(self, form: Form, rates: Sequence[Poly] | None = None) -> Poly:
        """The rate of a sum."""
        return total(constant(weight) * (rates or self.rates)[i] for i, weight in form)

    def deviation(self, form: Form) -> Poly:
        """A sum, less its value at the equilibrium."""
        if (key := ("deviation", form)) not in self._found:
            self._found[key] = total(constant(weight) * (self.x[i] - self.star[i]) for i, weight in form)
        return self._found[key]

    def squared(self, form: Form) -> Poly:
        if (key := ("squared", form)) not in self._found:
            self._found[key] = self.deviation(form) ** 2
        return self._found[key]

    def solved(self, preferred: Sequence[int], more: Sequence[Poly] = ()) -> dict[int, Poly]:
        """One symbol from each total and from each of `more`, in terms of the others."""
        solved: dict[int, Poly] = {}
        for relation in (*(self.deviation(each.form) for each in self.totals), *more):
            relation = relation.replaced(solved)
            for i in preferred:
                if len(slope := relation.slope(i)) == 1:
                    value = single(unit(i)) - relation * slope**-1
                    solved = {other: poly.replaced({i: value}) for other, poly in solved.items()} | {i: value}
                    break
        return solved

    def on_totals(self, poly: Poly) -> Poly:
        try:
            return poly.replaced(self._by_totals)
        except ZeroDivisionError:
            return poly

    @cached_property
    def _by_totals(self) -> dict[int, Poly]:
        return self.solved(sorted(self.all, reverse=True))

    def upstream(self, variables: Iterable[int], rates: Sequence[Poly] | None = None) -> frozenset[int]:
        """With all that their rates depend on, however remotely."""
        found, waiting = set(variables), list(variables)
        while waiting:
            new = self.variables((rates or self.rates)[waiting.pop()]) - found
            found |= new
            waiting += new
        return frozenset(found)

    def vanishes(self, poly: Poly) -> bool:
        """In every state."""
        return all(self.constants.is_zero(part) for part in self.by_state(poly).values())

    def without_sums(self, poly: Poly) -> tuple[Poly, int]:
        """A polynomial free of the atoms that are sums, and the monomial in them that it must be multiplied by."""
        sums = {slot: atom.inner for slot, atom in self.atoms.items() if atom.is_sum and slot in poly.symbols}
        divisor = sum(min(0, powers(poly.content).get(slot, 0)) * unit(slot) for slot in sums)
        return poly.shifted(-divisor).replaced(sums), divisor

    def _relate(self, rates: Sequence[Poly]) -> None:
        for i, rate in enumerate(rates):
            at_rest = self.at_star(rate)
            fills = i in self.zero and not self.constants.is_zero(at_rest)
            if fills or at_rest.evident_sign or at_rest.rounded_at(self.constants.values):
                raise Coincidence(f"`{self.names[i]}` is not exactly at rest at the equilibrium")
            self.constants.relate(at_rest)

    def _conserved(self, weights: np.ndarray) -> Total:
        form = tuple((i, ratio(Fraction(w).limit_denominator(10**6), 1)) for i, w in enumerate(weights.tolist()) if w)
        if self.without_sums(self.change(form, self.raw))[0]:
            raise Coincidence("a total is conserved only to within rounding")
        return Total(form, NOUGHT)

    def _level(self, form: Form) -> Poly:
        start = sum(weight * self.exact(Name(start_name(self.names[i]))) for i, weight in form)
        return total(constant(weight) * self.star[i] for i, weight in form) - constant(start)

    def _settling(self) -> list[Total]:
        found = []
        for members in self.populations:
            form = plain_sum(members)
            rate = self.change(form, self.raw)
            pace = -rate.slope(min(members)) * (self.star[min(members)] or UNITY) ** -1
            is_constant = pace.evident_sign == 1 and not self.variables(pace)
            if is_constant and not self.variables(rate + pace * self.deviation(form)):
                found.append(Total(form, pace))
        return found


def in_numbers(model: Model, state: Mapping[str, float], settled: bool = False) -> PolynomialSystem:
    """With the model's own values, and with the equilibrium as fractions if it is rational."""
    system = PolynomialSystem(model, state, True, settled=settled)
    box = system.constants.box
    if box is None or any(low != high for low, high in box.values()):
        return system
    stars = {
        name: Fraction(star.at({s: low for s, (low, _) in box.items()}))
        for name, star in zip(system.names, system.star, strict=True)
    }
    return PolynomialSystem(model, state, True, stars, settled)
