"""LaSalle's invariance principle: a proof that the largest bounded invariant set in V' = 0 is the equilibrium."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from kermack.analysis.lyapunov.laurent import ONE, ZERO, Poly, powers, single, total, unit
from kermack.analysis.lyapunov.metzler import column_sums, is_hurwitz, is_metzler
from kermack.analysis.lyapunov.system import Form, PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import NonNegativeTerm
from kermack.graphs import strong_components

_MOST_SOLVED = 8


@dataclass(frozen=True)
class LaSalleStep:
    """One deduction: on the invariant set, the compartments `fixed` are at the equilibrium.

    `because` is one of:

    terms       the terms of V' are zero
    stationary  the sum `form` does not change, so its rate is zero
    total       the total `form` has its value at the equilibrium
    linear      given the earlier steps, they obey a stable linear system
    scalar      given the earlier steps, one compartment obeys a scalar equation with one attracting equilibrium
    """

    because: Literal["terms", "stationary", "total", "linear", "scalar"]
    form: Form = ()
    fixed: frozenset[int] = frozenset()


Fact = tuple[Poly, LaSalleStep]
"""A polynomial that is zero on the invariant set, and why."""


class InvariantSet:
    """What can be deduced of a bounded path on which the `terms` of V' are zero for all time.

    `nonzero` are the symbols that cannot vanish on it. After construction, `steps` holds the deductions, and `unknown`
    the compartments that are not shown to be at the equilibrium.
    """

    def __init__(self, system: PolynomialSystem, terms: Iterable[NonNegativeTerm], nonzero: Iterable[int]) -> None:
        self.system, self.nonzero = system, {*nonzero, *system.atoms}
        self.unknown = set(system.all)
        self.steps: list[LaSalleStep] = []
        self._values: dict[int, Poly] = {}
        self._facts = [fact for term in terms for fact in self._from_term(term)]
        self._facts += [(system.deviation(each.form), LaSalleStep("total", each.form)) for each in system.totals]
        together = self._use_facts_together
        while self.unknown and (self._use_facts() or together(2) or self._use_dynamics() or together(_MOST_SOLVED)):
            pass

    def _from_term(self, term: NonNegativeTerm) -> Iterator[Fact]:
        """The equations that follow from a term being zero."""
        system, why = self.system, LaSalleStep("terms")
        if term.kind == "pair":  # both factors are zero together
            yield (single(term.first) - ONE).shifted(term.multiplier), why
        elif term.kind == "square":
            yield system.deviation(term.form).shifted(term.multiplier), why
            if len(term.form) > 1 and powers(term.multiplier).keys() <= self.nonzero:
                yield system.rate_of(term.form), LaSalleStep("stationary", term.form)
        elif term.kind != "identity":
            yield term.poly(system), why
        if term.kind == "g" and any(term.first in (unit(slot), -unit(slot)) for slot in system.atoms):
            yield system.clear_sums(term.poly(system))[0], why

    def _fix(self, variables: Iterable[int], why: LaSalleStep) -> None:
        """Record that some compartments are at the equilibrium, and so that their rates are zero."""
        system, fixed = self.system, frozenset(variables)
        self.unknown -= fixed
        self.nonzero |= fixed - system.zero
        self._values |= {i: ZERO if i in system.zero else ONE for i in fixed}
        self._values |= {slot: ONE for slot, atom in system.atoms.items() if self.unknown.isdisjoint(atom.variables)}
        self._facts += [(system.rates[i], LaSalleStep("stationary", plain_sum([i]))) for i in sorted(fixed)]
        if self.steps and (self.steps[-1].because, self.steps[-1].form) == (why.because, why.form):
            fixed |= self.steps.pop().fixed
        self.steps.append(LaSalleStep(why.because, why.form, fixed))

    def _reduced(self, poly: Poly) -> Poly:
        """A polynomial with the known values substituted, and without any monomial factor that cannot be zero."""
        parts = self.system.by_state(poly.replaced(self._values))
        poly = total(part.shifted(m) for m, part in parts.items() if not self.system.constants.is_zero(part))
        common = powers(poly.content).items()
        return poly.shifted(-sum(p * unit(s) for s, p in common if s in self.nonzero or (p < 0 and s in self.unknown)))

    def _use_facts(self) -> bool:
        """Fix the compartments that any single equation determines, and return whether there were any."""
        count, facts = len(self.unknown), self._facts
        self._facts = []
        for poly, why in facts:
            if self.unknown & self.system.variables(poly):
                if found := self._determined_by(poly := self._reduced(poly)):
                    self._fix(found, why)
                self._facts.append((poly, why))
        return len(self.unknown) < count

    def _use_facts_together(self, most: int) -> bool:
        """Fix compartments by elimination among the equations, and return whether that succeeded.

        Each equation of `most` terms or fewer is solved for a compartment, which is substituted in the later ones.
        """
        solved: dict[int, Poly] = {}
        for poly, why in sorted(self._facts, key=lambda fact: len(self.system.by_state(fact[0]))):
            with suppress(ZeroDivisionError):
                poly = self._reduced(poly.replaced(solved))
                if found := self._determined_by(poly):
                    self._fix(found, why)
                    return True
                is_short = len(self.system.by_state(poly)) <= most
                for i in sorted(poly.symbols & self.unknown, reverse=True) if is_short else ():
                    coeff = poly.diff(i)
                    if len(coeff) == 1 and i not in coeff.symbols and self.system.variables(coeff) <= self.nonzero:
                        value = single(unit(i)) - poly * coeff**-1
                        solved = {j: other.replaced({i: value}) for j, other in solved.items()} | {i: value}
                        break
        return False

    def _determined_by(self, poly: Poly) -> set[int]:
        """The compartments that must be at the equilibrium for a polynomial to be zero.

        It must be a sum of terms of one sign that vanish there, or have a single positive root in one compartment.
        """
        system = self.system
        parts = system.by_state(poly)
        is_empty = all(system.zero & powers(monomial).keys() for monomial in parts)
        if is_empty and {system.constants.reduce(part).evident_sign for part in parts.values()} in ({1}, {-1}):
            factors = [powers(monomial).keys() - self.nonzero for monomial in parts]
            return {min(each) for each in factors if len(each) == 1} & system.zero & self.unknown
        variables = system.variables(poly) & self.unknown
        if len(variables) != 1 or variables & system.zero:
            return set()
        first, *others = parts
        if len(others) == 1 and variables <= self.nonzero and system.monotonicity(others[0] - first):
            is_root = system.constants.is_zero(total(parts.values()))
            return variables if is_root and system.constants.sign(parts[first]) else set()
        return variables if self._quotient_sign(poly, min(variables)) else set()

    def _quotient_sign(self, poly: Poly, i: int) -> int | None:
        """The sign of poly / (u - 1), for a polynomial in u = x_i/x_i* alone, if its coefficients agree on one."""
        constants = self.system.constants
        if any(symbol < self.system.slots for symbol in poly.symbols - {i}) or not poly:
            return None
        parts = poly.by_power(i)
        if not constants.is_zero(total(parts.values())):
            return None
        low = min(parts) if i in self.nonzero else min(0, *parts)
        signs = [constants.sign(total(part for p, part in parts.items() if p > k)) for k in range(low, max(parts))]
        return signs[0] if signs and set(signs) <= {signs[0], 0} else None

    def _use_dynamics(self) -> bool:
        """Fix each closed subsystem whose only bounded solution is the equilibrium, and return whether any was."""
        system = self.system
        rates = {i: system.rates[i].replaced(self._values) for i in sorted(self.unknown)}
        links = {i: system.variables(rate) & self.unknown for i, rate in rates.items()}
        count = len(self.unknown)
        for members in strong_components(sorted(links), links):
            if any(links[i] & self.unknown - members for i in members):
                continue
            own = {i: rates[i].replaced(self._values) for i in sorted(members)}
            if self._is_stable_and_linear(own):
                self._fix(members, LaSalleStep("linear"))
            elif len(members) == 1 and (i := min(members)) not in system.zero and self._quotient_sign(own[i], i) == -1:
                self._fix(members, LaSalleStep("scalar"))
        return len(self.unknown) < count

    def _is_stable_and_linear(self, rates: dict[int, Poly]) -> bool:
        """Whether rates are affine with a Metzler matrix that is Hurwitz, or that conserves a known total."""
        system = self.system
        units = {unit(i): i for i in rates}
        rows = {i: system.by_state(rate) for i, rate in rates.items()}
        if any(row.keys() - {0} - units.keys() for row in rows.values()):
            return False
        matrix = {i: {units[m]: entry for m, entry in row.items() if m} for i, row in rows.items()}
        if not is_metzler(matrix, system.constants):
            return False
        if any(column_sums(matrix)):
            return is_hurwitz(matrix, system.constants)
        # They only exchange with one another, so a known total leaves them one equilibrium.
        return any(
            {i: w for i, w in each.form if i in self.unknown} == dict.fromkeys(rates, 1) for each in system.totals
        )
