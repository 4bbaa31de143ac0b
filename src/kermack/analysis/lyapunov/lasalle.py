"""LaSalle's step: the only bounded path that stays for all time where V' = 0 is the equilibrium itself."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from kermack.analysis.lyapunov.laurent import NOUGHT, UNITY, Poly, powers, single, total, unit
from kermack.analysis.lyapunov.matrices import classes, column_sums, is_metzler, is_stable
from kermack.analysis.lyapunov.system import Form, PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import NonNegativeTerm

_MOST_SOLVED = 8


@dataclass(frozen=True)
class LaSalleStep:
    """The compartments `fixed` are at the equilibrium, `because` of one of these.

    terms   the terms of V' are zero
    rest    the sum `form` does not change, so its rate is zero
    total   the total `form` has its value at the equilibrium
    linear  they obey a stable linear system, given those before
    alone   it obeys an equation of its own that leads to one point, given those before
    """

    because: Literal["terms", "rest", "total", "linear", "alone"]
    fixed: frozenset[int]
    form: Form = ()


Fact = tuple[Poly, LaSalleStep]
"""What is zero along the path, and why."""


class Deduction:
    """`lasting` are the symbols that cannot be zero. `open` holds the compartments that are not yet pinned down."""

    def __init__(self, system: PolynomialSystem, terms: Iterable[NonNegativeTerm], lasting: Iterable[int]) -> None:
        self.system, self.lasting = system, {*lasting, *system.atoms}
        self.open = set(system.all)
        self.steps: list[LaSalleStep] = []
        self._values: dict[int, Poly] = {}
        self._facts = [fact for term in terms for fact in self._from_term(term)]
        self._facts += [
            (system.deviation(each.form), LaSalleStep("total", frozenset(), each.form)) for each in system.totals
        ]
        together = self._use_facts_together
        while self.open and (self._use_facts() or together(2) or self._use_dynamics() or together(_MOST_SOLVED)):
            pass

    def _from_term(self, term: NonNegativeTerm) -> Iterator[Fact]:
        system, why = self.system, LaSalleStep("terms", frozenset())
        if term.kind == "pair":  # both factors are zero together
            yield (single(term.first) - UNITY).shifted(term.times), why
        elif term.kind == "square":
            yield system.deviation(term.form).shifted(term.times), why
            if len(term.form) > 1 and powers(term.times).keys() <= self.lasting:
                yield system.change(term.form), LaSalleStep("rest", frozenset(), term.form)
        elif term.kind != "nil":
            yield term.poly(system), why
        if term.kind == "g" and any(term.first in (unit(slot), -unit(slot)) for slot in system.atoms):
            yield system.without_sums(term.poly(system))[0], why

    def _fix(self, variables: Iterable[int], why: LaSalleStep) -> None:
        system, fixed = self.system, frozenset(variables)
        self.open -= fixed
        self.lasting |= fixed - system.zero
        self._values |= {i: NOUGHT if i in system.zero else UNITY for i in fixed}
        self._values |= {slot: UNITY for slot, atom in system.atoms.items() if self.open.isdisjoint(atom.variables)}
        self._facts += [(system.rates[i], LaSalleStep("rest", frozenset(), plain_sum([i]))) for i in sorted(fixed)]
        if self.steps and (self.steps[-1].because, self.steps[-1].form) == (why.because, why.form):
            fixed |= self.steps.pop().fixed
        self.steps.append(LaSalleStep(why.because, fixed, why.form))

    def _reduced(self, poly: Poly) -> Poly:
        """With what is known put in, and without any factor that cannot be zero."""
        parts = self.system.by_state(poly.replaced(self._values))
        poly = total(part.shifted(m) for m, part in parts.items() if not self.system.constants.is_zero(part))
        common = powers(poly.content).items()
        return poly.shifted(-sum(p * unit(s) for s, p in common if s in self.lasting or (p < 0 and s in self.open)))

    def _use_facts(self) -> bool:
        count, facts = len(self.open), self._facts
        self._facts = []
        for poly, why in facts:
            if self.open & self.system.variables(poly):
                if found := self._pinned(poly := self._reduced(poly)):
                    self._fix(found, why)
                self._facts.append((poly, why))
        return len(self.open) < count

    def _use_facts_together(self, most: int) -> bool:
        """Each fact of `most` terms or fewer is solved for a compartment, which is taken out of the later ones."""
        solved: dict[int, Poly] = {}
        for poly, why in sorted(self._facts, key=lambda fact: len(self.system.by_state(fact[0]))):
            with suppress(ZeroDivisionError):
                poly = self._reduced(poly.replaced(solved))
                if found := self._pinned(poly):
                    self._fix(found, why)
                    return True
                is_short = len(self.system.by_state(poly)) <= most
                for i in sorted(poly.symbols & self.open, reverse=True) if is_short else ():
                    slope = poly.slope(i)
                    if len(slope) == 1 and i not in slope.symbols and self.system.variables(slope) <= self.lasting:
                        value = single(unit(i)) - poly * slope**-1
                        solved = {j: other.replaced({i: value}) for j, other in solved.items()} | {i: value}
                        break
        return False

    def _pinned(self, poly: Poly) -> set[int]:
        """The compartments that must be at the equilibrium for this to be zero."""
        system = self.system
        parts = system.by_state(poly)
        is_empty = all(system.zero & powers(monomial).keys() for monomial in parts)
        if is_empty and {system.constants.tidy(part).evident_sign for part in parts.values()} in ({1}, {-1}):
            factors = [powers(monomial).keys() - self.lasting for monomial in parts]
            return {min(each) for each in factors if len(each) == 1} & system.zero & self.open
        variables = system.variables(poly) & self.open
        if len(variables) != 1 or variables & system.zero:
            return set()
        first, *others = parts
        if len(others) == 1 and variables <= self.lasting and system.monotony(others[0] - first):
            is_root = system.constants.is_zero(total(parts.values()))
            return variables if is_root and system.constants.sign(parts[first]) else set()
        return variables if self._slope_sign(poly, min(variables)) else set()

    def _slope_sign(self, poly: Poly, i: int) -> int | None:
        """The sign of poly / (u - 1), if it is a polynomial in one compartment that has no other root."""
        constants = self.system.constants
        if any(symbol < self.system.slots for symbol in poly.symbols - {i}) or not poly:
            return None
        parts = poly.by_power(i)
        if not constants.is_zero(total(parts.values())):
            return None
        low = min(parts) if i in self.lasting else min(0, *parts)
        signs = [constants.sign(total(part for p, part in parts.items() if p > k)) for k in range(low, max(parts))]
        return signs[0] if signs and set(signs) <= {signs[0], 0} else None

    def _use_dynamics(self) -> bool:
        """Compartments whose rates depend only on one another, and on what is known."""
        system = self.system
        rates = {i: system.rates[i].replaced(self._values) for i in sorted(self.open)}
        links = {i: system.variables(rate) & self.open for i, rate in rates.items()}
        count = len(self.open)
        for members in classes(links):
            if any(links[i] & self.open - members for i in members):
                continue
            own = {i: rates[i].replaced(self._values) for i in sorted(members)}
            if self._is_stable_and_linear(own):
                self._fix(members, LaSalleStep("linear", frozenset()))
            elif len(members) == 1 and (i := min(members)) not in system.zero and self._slope_sign(own[i], i) == -1:
                self._fix(members, LaSalleStep("alone", frozenset()))
        return len(self.open) < count

    def _is_stable_and_linear(self, rates: dict[int, Poly]) -> bool:
        system = self.system
        units = {unit(i): i for i in rates}
        rows = {i: system.by_state(rate) for i, rate in rates.items()}
        if any(row.keys() - {0} - units.keys() for row in rows.values()):
            return False
        matrix = {i: {units[m]: entry for m, entry in row.items() if m} for i, row in rows.items()}
        if not is_metzler(matrix, system.constants):
            return False
        if any(column_sums(matrix)):
            return is_stable(matrix, system.constants)
        # They only exchange with one another, and so share out a total in one way.
        return any({i: w for i, w in each.form if i in self.open} == dict.fromkeys(rates, 1) for each in system.totals)
