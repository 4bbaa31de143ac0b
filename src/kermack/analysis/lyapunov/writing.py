"""The conversion of an argument to the SymPy formulas and the sentences of a `Proof`."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.lasalle import LaSalleStep
from kermack.analysis.lyapunov.laurent import Monomial, Poly, powers
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Summand
from kermack.analysis.results.global_stability import Proof, Sentence

G = sp.Function("g")
"""Volterra's function g(z) = z - 1 - log z, unevaluated."""

_MOST_LISTED = 8
_MOST_FACTORED = 12
_MOST_CONDITIONS = 3
_PERSISTS = "An infection cannot die out on the way, as it would end at the disease-free state, where a few cases grow."


class Writer:
    """A converter of one certificate's monomials, terms and steps to SymPy, in the model's own names."""

    def __init__(self, system: PolynomialSystem, certificate: Certificate, state: Mapping[str, float]) -> None:
        self.system, self.certificate = system, certificate
        self.x = [sp.Symbol(name) for name in system.names]
        stars = {name: star for star, name in system.star_names.items()}
        self.star = [sp.Symbol(stars[name]) if system.star[i] else sp.S.Zero for i, name in enumerate(system.names)]
        self.values = {stars[name]: state[name] for name in system.names}
        constants = system.constants
        self.values |= {s.name: v for s, v in zip(constants.shown, constants.values, strict=True) if s and s.is_Symbol}
        letter = "w"
        while any(name.startswith(f"{letter}_") for name in (*system.model.values, *system.model.compartments)):
            letter += "w"
        self.weights = [sp.Symbol(f"{letter}_{n + 1}") for n in range(len(certificate.weights))]
        self.values |= dict(zip(map(str, self.weights), certificate.weights, strict=True))

    def monomial(self, monomial: Monomial) -> sp.Expr:
        """A monomial of the state, with each symbol written as x/x*, or as x where x* is zero."""
        factors = []
        for symbol, power in powers(monomial).items():
            if atom := self.system.atoms.get(symbol):
                factors.append((atom.shown / self.system.written(atom.star)) ** power)
            else:
                factors.append((self.x[symbol] / (self.star[symbol] or 1)) ** power)
        return sp.Mul(*factors)

    def sum(self, form: Form, values: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(weight * values[i] for i, weight in form))

    def factor(self, term: NonNegativeTerm) -> sp.Expr:
        """A term without its multiplier."""
        match term.kind:
            case "g":
                return G(self.monomial(term.first))
            case "square":
                return (self.sum(term.form, self.x) - self.sum(term.form, self.star)) ** 2
            case "pair":
                return (self.monomial(term.first) - 1) * (self.monomial(term.second) - 1)
            case "slack":
                return self.sum(term.form, self.star) - self.sum(term.form, self.x)
            case "atom_slack":
                return 1 - self.monomial(term.first)
        return sp.S.One

    def constant(self, poly: Poly) -> sp.Expr:
        """A polynomial in the constants, factored if it is short."""
        content = poly.content
        rest = self.system.written(poly.shifted(-content))
        return self.system.written(Poly({content: 1})) * (sp.factor(rest) if 2 < len(poly) <= _MOST_FACTORED else rest)

    def summands(self, summands: Iterable[Summand]) -> list[sp.Expr]:
        """The summands as formulas, with like terms joined, and without those that are zero throughout the region."""
        coeffs: dict[NonNegativeTerm, list[sp.Expr]] = {}
        reduce = self.system.constants.reduce
        for summand in summands:
            if summand.term.kind not in ("slack", "identity") or summand.term.form in self.certificate.bounds:
                coeff = self.constant(reduce(summand.numer)) / self.constant(reduce(summand.denom))
                coeff = coeff if summand.weight is None else coeff * self.weights[summand.weight]
                coeffs.setdefault(summand.term, []).append(coeff)
        sums = {term: sp.Add(*each) for term, each in coeffs.items() if any(each)}
        return [_product(coeff * self.monomial(term.multiplier), self.factor(term)) for term, coeff in sums.items()]

    def step(self, step: LaSalleStep) -> Sentence:
        """The sentence that states one deduction about the invariant set."""
        fixed = _listed([sp.Eq(self.x[i], self.star[i], evaluate=False) for i in sorted(step.fixed)], "and")
        names, whole = _listed([self.x[i] for i in sorted(step.fixed)], "and"), self.sum(step.form, self.x)
        match step.because:
            case "terms":
                return ("Every term of the derivative is zero, which gives ", *fixed, ".")
            case "stationary":
                return ("Since ", whole, " does not change, its rate is zero, which gives ", *fixed, ".")
            case "total" if len(step.form) == 1:
                return ("The region has ", *fixed, ".")
            case "total":
                return ("The total ", whole, " gives ", *fixed, ".")
            case "linear":
                verdict = " is linear and stable, so the only bounded solution is "
                return ("What is left for ", *names, verdict, *fixed, ".")
        verdict = " is positive below its steady value and negative above, which gives "
        return ("The rate of ", *names, verdict, *fixed, ".")


def _product(coeff: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """A product that is not expanded. SymPy would multiply a number into a sum, which hides its sign."""
    return sp.Mul(coeff, factor, evaluate=False) if coeff.is_Number and coeff != 1 and factor.is_Add else coeff * factor


def _listed(items: Sequence[str | sp.Basic], last: str) -> list[str | sp.Basic]:
    """The items with commas between them, and the word `last` before the last. A long list is cut short."""
    if len(items) > _MOST_LISTED:
        items = [*items[:2], f"likewise {len(items) - 2} more"]
    joints = [", "] * (len(items) - 2) + [f" {last} "]
    return [items[0], *(part for pair in zip(joints, items[1:], strict=False) for part in pair)] if items else []


def written_out(formula: sp.Expr) -> sp.Expr:
    """A formula with each g(z) written as z - 1 - log z."""
    return formula.xreplace({g: g.args[0] - 1 - sp.log(g.args[0]) for g in formula.atoms(G)})


def write(argument: Argument, state: Mapping[str, float]) -> Proof:
    """The `Proof` that an argument about the equilibrium `state` gives."""
    system, certificate = argument.system, argument.certificate
    writer = Writer(system, certificate, state)
    parts = writer.summands(certificate.parts)
    margin = writer.summands([certificate.margin] if certificate.margin else [])
    split = [term.as_coeff_Mul() for term in (*margin, *writer.summands(certificate.terms))]
    terms = [_product(-coeff, rest) for coeff, rest in split]
    totals = [sp.Eq(writer.sum(each.form, writer.x), writer.sum(each.form, writer.star)) for each in system.totals]
    bounds = [sp.Le(writer.sum(form, writer.x), writer.sum(form, writer.star)) for form in certificate.bounds]
    region = (*totals, *bounds)
    names = {symbol.name for formula in (*parts, *terms, *region) for symbol in formula.free_symbols}
    values = {**system.model.values, **writer.values}
    return Proof(
        method=certificate.method,
        parts=tuple(parts),
        terms=tuple(terms),
        function=sp.Add(*map(written_out, parts)),
        derivative=sp.Add(*map(written_out, terms)),
        region=region,
        starts=covered_paths(argument),
        scope=_scope(argument),
        for_all_values=not system.as_numbers and not system.constants.conditions,
        setting=_setting(argument, totals, bounds),
        signs=_signs(certificate, writer),
        steps=tuple(map(writer.step, argument.steps)),
        stars=dict(system.star_names),
        weights=tuple(map(str, writer.weights)),
        values={name: values[name] for name in sorted(names) if name in values},
    )


def covered_paths(argument: Argument, within: sp.Basic | None = None, has_totals: bool = True) -> Sentence:
    """The sentence that says which paths converge.

    `within` is an inequality that they must start in. Without `has_totals`, it replaces the conserved totals.
    """
    paths = ["every path"] if within is None else ["every path", " within ", within]
    if has_totals and any(not each.decay_rate for each in argument.system.totals):
        paths.append(" with the same totals")
    if argument.sufficient is None:
        return tuple(paths)
    members, joint = (argument.sufficient, "or") if argument.sufficient else (argument.required, "and")
    names = _listed([sp.Symbol(argument.system.names[i]) for i in sorted(members)], joint)
    return (*paths, " that starts with ", *names, " above zero")


def _scope(argument: Argument) -> Sentence:
    """The sentence that says for which parameter values the proof holds."""
    system, threshold = argument.system, argument.certificate.threshold
    if system.as_numbers or len(system.constants.conditions) > _MOST_CONDITIONS:
        return ("for these parameter values",)
    needs: list[str | sp.Basic] = [f"R0 {threshold} 1"] if threshold else []
    needs += [sp.Eq(sp.Symbol(name), value) for name, value in system.assuming.items() if name in system.model.values]
    needs += [sp.Gt(each, 0) for each in system.positive]
    for condition in system.constants.conditions:
        gains = Poly({monomial: coeff for monomial, coeff in condition.items() if coeff > 0})
        needs.append(sp.Gt(system.written(gains), system.written(gains - condition)))
    exists = [] if threshold or system.infected <= system.zero else [" at which this equilibrium exists"]
    joint = [" and" if exists else "", " with " if not exists else " "] if needs else []
    listed = [part for n, need in enumerate(needs) for part in (" and " if n == len(needs) - 1 else ", ", need)][1:]
    return ("for all positive parameter values", *exists, *joint, *listed)


def _setting(argument: Argument, equations: Sequence[sp.Basic], bounds: Sequence[sp.Basic]) -> tuple[Sentence, ...]:
    """The sentences that justify the region. `equations` has one for each of the system's totals."""
    system, totals = argument.system, list(zip(argument.system.totals, equations, strict=True))
    found: list[Sentence] = [("No compartment can become negative, and every path stays bounded.",)]
    if conserved := [equation for each, equation in totals if not each.decay_rate]:
        found.append(("What is conserved gives ", *_listed(conserved, "and"), "."))
    if settling := [equation for each, equation in totals if each.decay_rate]:
        why = ", since the distance decays at a constant rate and stays zero once it is."
        found.append(("Every path tends to where ", *_listed(settling, "and"), why))
        if argument.sufficient is not None:
            found.append((_PERSISTS,))
    if bounds:
        why = ", and every other path tends there, since any excess decays."
        found.append(("No path leaves the region where ", *_listed(bounds, "and"), why))
    if system.sinks:
        found.append(("Left out, as they only receive: ", *_listed(list(map(sp.Symbol, system.sinks)), "and"), "."))
    return tuple(found)


def _signs(certificate: Certificate, writer: Writer) -> tuple[Sentence, ...]:
    """The sentences that justify the signs that are not evident."""
    found: list[Sentence] = []
    if certificate.margin:
        coeff = writer.constant(certificate.margin.numer) / writer.constant(certificate.margin.denom)
        found.append(("The coefficient ", coeff, " has the sign of 1 - R0, by the theorem of Perron and Frobenius."))
    if certificate.weights and certificate.method == "linear":
        why = "where F - V is the Jacobian among the infected. They are positive whenever R0 < 1."
        found.append((f"The weights make each entry of w (V - F) equal to 1, {why}",))
    elif certificate.weights:
        why = "Kirchhoff's theorem gives positive weights that do so, since infection leads from each to every other."
        found.append((f"The weights cancel what passes between the infected compartments. {why}",))
    if any(summand.term.kind == "pair" and summand.term.first != summand.term.second for summand in certificate.terms):
        found.append(("Where two brackets are multiplied, they rise together and are zero together.",))
    return tuple(found)
