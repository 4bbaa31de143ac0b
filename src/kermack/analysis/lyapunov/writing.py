"""An argument as formulas and sentences."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.lasalle import LaSalleStep
from kermack.analysis.lyapunov.laurent import Monomial, Poly, powers
from kermack.analysis.lyapunov.system import Form, PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Piece
from kermack.analysis.results.global_stability import Proof, Sentence

G = sp.Function("g")

_MOST_LISTED = 8
_MOST_FACTORED = 12
_MOST_CONDITIONS = 3
_PERSISTS = "An infection cannot die out on the way, as it would end at the disease-free state, where a few cases grow."


class Writer:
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

    def monomial(self, monomial: Monomial) -> Any:
        factors = []
        for symbol, power in powers(monomial).items():
            if atom := self.system.atoms.get(symbol):
                factors.append((atom.shown / self.system.written(atom.star)) ** power)
            else:
                factors.append((self.x[symbol] / (self.star[symbol] or 1)) ** power)
        return sp.Mul(*factors)

    def sum(self, form: Form, values: Sequence[Any]) -> Any:
        return sp.Add(*(weight * values[i] for i, weight in form))

    def factor(self, term: NonNegativeTerm) -> Any:
        match term.kind:
            case "g":
                return G(self.monomial(term.first))
            case "square":
                return (self.sum(term.form, self.x) - self.sum(term.form, self.star)) ** 2
            case "pair":
                return (self.monomial(term.first) - 1) * (self.monomial(term.second) - 1)
            case "room":
                return self.sum(term.form, self.star) - self.sum(term.form, self.x)
            case "cap":
                return 1 - self.monomial(term.first)
        return sp.S.One

    def constant(self, poly: Poly) -> Any:
        content = poly.content
        rest = self.system.written(poly.shifted(-content))
        return self.system.written(Poly({content: 1})) * (sp.factor(rest) if 2 < len(poly) <= _MOST_FACTORED else rest)

    def pieces(self, pieces: Iterable[Piece]) -> list[Any]:
        """Like terms are joined, and those that are zero by a total are left out."""
        sizes: dict[NonNegativeTerm, list[Any]] = {}
        for piece in pieces:
            if piece.term.kind not in ("room", "nil") or piece.term.form in self.certificate.bounds:
                size = self.constant(self.system.constants.tidy(piece.top)) / self.constant(
                    self.system.constants.tidy(piece.bottom)
                )
                sizes.setdefault(piece.term, []).append(
                    size if piece.weight is None else size * self.weights[piece.weight]
                )
        return [
            _product(sp.Add(*each) * self.monomial(term.times), self.factor(term))
            for term, each in sizes.items()
            if any(each)
        ]

    def at_rest(self, variables: Iterable[int]) -> list[Any]:
        return _listed([sp.Eq(self.x[i], self.star[i], evaluate=False) for i in sorted(variables)], "and")

    def step(self, step: LaSalleStep) -> Sentence:
        fixed, whole = self.at_rest(step.fixed), self.sum(step.form, self.x)
        names = _listed([self.x[i] for i in sorted(step.fixed)], "and")
        match step.because:
            case "terms":
                return ("Every term of the derivative is zero, which gives ", *fixed, ".")
            case "rest":
                return ("Since ", whole, " does not change, its rate is zero, which gives ", *fixed, ".")
            case "total" if len(step.form) == 1:
                return ("The region has ", *fixed, ".")
            case "total":
                return ("The total ", whole, " gives ", *fixed, ".")
            case "linear":
                return (
                    "What is left for ",
                    *names,
                    " is linear and stable, so the only bounded solution is ",
                    *fixed,
                    ".",
                )
        return (
            "The rate of ",
            *names,
            " is positive below its steady value and negative above, which gives ",
            *fixed,
            ".",
        )


def _product(size: Any, factor: Any) -> Any:
    """SymPy would multiply a number into a sum, which hides its sign."""
    return sp.Mul(size, factor, evaluate=False) if size.is_Number and size != 1 and factor.is_Add else size * factor


def _negated(term: Any) -> Any:
    size, rest = term.as_coeff_Mul()
    return _product(-size, rest)


def _listed(items: Sequence[Any], last: str) -> list[Any]:
    if len(items) > _MOST_LISTED:
        items = [*items[:2], f"likewise {len(items) - 2} more"]
    joints = [", "] * (len(items) - 2) + [f" {last} "]
    return [items[0], *(part for pair in zip(joints, items[1:], strict=False) for part in pair)] if items else []


def written_out(formula: Any) -> Any:
    return formula.xreplace({g: g.args[0] - 1 - sp.log(g.args[0]) for g in formula.atoms(G)})


def write(argument: Argument, state: Mapping[str, float]) -> Proof:
    system, certificate = argument.system, argument.certificate
    writer = Writer(system, certificate, state)
    parts = writer.pieces(certificate.parts)
    margin = writer.pieces([certificate.margin] if certificate.margin else [])
    terms = [_negated(term) for term in (*margin, *writer.pieces(certificate.terms))]
    totals = [
        (each, sp.Eq(writer.sum(each.form, writer.x), writer.sum(each.form, writer.star))) for each in system.totals
    ]
    bounds = [sp.Le(writer.sum(form, writer.x), writer.sum(form, writer.star)) for form in certificate.bounds]
    region = (*(equation for _, equation in totals), *bounds)
    names = {symbol.name for formula in (*parts, *terms, *region) for symbol in formula.free_symbols}
    values = {**system.model.values, **writer.values}
    return Proof(
        certificate.method,
        tuple(parts),
        tuple(terms),
        sp.Add(*map(written_out, parts)),
        sp.Add(*map(written_out, terms)),
        region,
        _starts(argument, writer),
        _scope(argument, writer),
        not system.as_numbers and not system.constants.conditions,
        _setting(argument, totals, bounds),
        _signs(certificate, writer),
        tuple(map(writer.step, argument.steps)),
        dict(system.star_names),
        tuple(map(str, writer.weights)),
        {name: values[name] for name in sorted(names) if name in values},
    )


def _starts(argument: Argument, writer: Writer) -> Sentence:
    same = [" with the same totals"] if any(not each.pace for each in argument.system.totals) else []
    if argument.seeds is None:
        return ("every path", *same)
    members, joint = (argument.seeds, "or") if argument.seeds else (argument.needed, "and")
    names = _listed([writer.x[i] for i in sorted(members)], joint)
    return ("every path", *same, " that starts with ", *names, " above zero")


def _scope(argument: Argument, writer: Writer) -> Sentence:
    system, threshold = argument.system, argument.certificate.threshold
    if system.as_numbers or len(system.constants.conditions) > _MOST_CONDITIONS:
        return ("for these parameter values",)
    needs: list[Any] = [f"R0 {threshold} 1"] if threshold else []
    needs += [sp.Eq(sp.Symbol(name), value) for name, value in system.assuming.items() if name in system.model.values]
    needs += [sp.Gt(each, 0) for each in system.positive]
    for condition in system.constants.conditions:
        gains = Poly({monomial: size for monomial, size in condition.items() if size > 0})
        needs.append(sp.Gt(system.written(gains), system.written(gains - condition)))
    exists = [] if threshold or system.infected <= system.zero else [" at which this equilibrium exists"]
    joint = [" and" if exists else "", " with " if not exists else " "] if needs else []
    listed = [part for n, need in enumerate(needs) for part in (" and " if n == len(needs) - 1 else ", ", need)][1:]
    return ("for all positive parameter values", *exists, *joint, *listed)


def _setting(argument: Argument, totals: Sequence[tuple[Any, Any]], bounds: Sequence[Any]) -> tuple[Sentence, ...]:
    system = argument.system
    found: list[Sentence] = [("No compartment can become negative, and every path stays bounded.",)]
    if conserved := [equation for each, equation in totals if not each.pace]:
        found.append(("What is conserved gives ", *_listed(conserved, "and"), "."))
    if settling := [equation for each, equation in totals if each.pace]:
        why = ", since the distance decays at a constant rate and stays zero once it is."
        found.append(("Every path tends to where ", *_listed(settling, "and"), why))
        if argument.seeds is not None:
            found.append((_PERSISTS,))
    if bounds:
        why = ", and every other path tends there, since any excess decays."
        found.append(("No path leaves the region where ", *_listed(bounds, "and"), why))
    if system.sinks:
        found.append(("Left out, as they only receive: ", *_listed(list(map(sp.Symbol, system.sinks)), "and"), "."))
    return tuple(found)


def _signs(certificate: Certificate, writer: Writer) -> tuple[Sentence, ...]:
    found: list[Sentence] = []
    if certificate.margin:
        size = writer.constant(certificate.margin.top) / writer.constant(certificate.margin.bottom)
        found.append(("The coefficient ", size, " has the sign of 1 - R0, by the theorem of Perron and Frobenius."))
    if certificate.weights and certificate.method == "linear":
        why = "where F - V is the Jacobian among the infected. They are positive whenever R0 < 1."
        found.append((f"The weights make each entry of w (V - F) equal to 1, {why}",))
    elif certificate.weights:
        why = "Kirchhoff's theorem gives positive weights that do so, since infection leads from each to every other."
        found.append((f"The weights cancel what passes between the infected compartments. {why}",))
    if any(piece.term.kind == "pair" and piece.term.first != piece.term.second for piece in certificate.terms):
        found.append(("Where two brackets are multiplied, they rise together and are zero together.",))
    return tuple(found)
