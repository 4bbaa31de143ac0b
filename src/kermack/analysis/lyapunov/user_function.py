"""Verification of a user's Lyapunov function, to the standard of one that the search finds."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from kermack.analysis.lyapunov.basis import Basis, squares, substitutions
from kermack.analysis.lyapunov.conclusion import Argument, conclude
from kermack.analysis.lyapunov.counterexample import counterexample
from kermack.analysis.lyapunov.laurent import Poly, powers, total
from kermack.analysis.lyapunov.linear_program import LinearProgram, Points
from kermack.analysis.lyapunov.region import as_nonnegative, attracting_regions
from kermack.analysis.lyapunov.strategy import Attempt, find_proof
from kermack.analysis.lyapunov.system import PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Summand, decomposes, linear, volterra
from kermack.analysis.lyapunov.to_polynomial import star_name
from kermack.analysis.lyapunov.verdicts import disease_free_state, without_search
from kermack.analysis.lyapunov.volterra import VolterraSearch
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import FunctionCheck, Unproved
from kermack.errors import InputError, suggest
from kermack.expressions import ONE, Call, Expr, Name, add, derivative, substitute, walk
from kermack.expressions.operators import OPERATORS
from kermack.formats.loading import parse_expression
from kermack.model import Model

_NO_FORM = "the function is not a sum of the kinds of block whose sign can be shown"
_NO_SIGN = "its derivative could not be written as terms of one sign"


def check(model: Model, equilibria: Sequence[Equilibrium], text: str) -> FunctionCheck:
    """The verdict on the function `text`, at the equilibrium that is most likely to be globally stable."""
    function = read_function(model, text)
    if not equilibria:
        raise InputError("no equilibrium was found, so there is nothing that a Lyapunov function could prove")
    is_open = [without_search(model, each, equilibria) is None for each in equilibria]
    position = max(range(len(equilibria)), key=lambda i: (is_open[i], equilibria[i].stable is not False, i))
    equilibrium = equilibria[position]
    result = partial(FunctionCheck, text, position, equilibrium.kind)
    if verdict := without_search(model, equilibrium, equilibria):
        lead = "no function could, as the equilibrium is not globally stable: " if verdict.status == "false" else ""
        return result(verdict.status, lead + verdict.reason)
    if found := counterexample(model, equilibrium, function):
        return result("false", found[0], witness=found[1])
    try:
        proof = find_proof(model, equilibrium.state, disease_free_state(equilibria), partial(_attempts, function))
    except Unproved as failure:
        return result("unknown", f"it rose in none of the states that were tried, but {failure}")
    return result("proved", "it falls along every path", proof)


def read_function(model: Model, text: str) -> Expr:
    """The function `text` as an expression in the compartments, their steady values and the constants alone.

    `S^*` is another way to write `S_star`.
    """
    expr = parse_expression(re.sub(r"(\w)(\[[^\]]*\]|\.\d+)?\^\*", r"\1_star\2", text), "the Lyapunov function")
    stars = {name: Name(star_name(model, name)) for name in model.compartments}
    sums = {name: add(*map(Name, parts)) for name, parts in model.totals.items() if set(parts) <= stars.keys()}
    meanings = {name: value for name, value in sums.items() if name not in stars}
    meanings |= {name: model.inline(Name(name)) for name in model.definitions}
    meanings |= {star_name(model, name): substitute(value, stars) for name, value in meanings.items()}
    known = [*stars, *(star.name for star in stars.values()), *meanings, *model.constants]
    for node in walk(expr):
        if isinstance(node, Name) and node.name not in known:
            cure = "It must depend on the state alone." if node.name == "t" else suggest(node.name, known)
            raise InputError(f"`{node.name}` cannot stand in a Lyapunov function of {model.name}", node.place, cure)
        if isinstance(node, Call) and not (node.op in OPERATORS and OPERATORS[node.op].is_smooth):
            raise InputError(f"a Lyapunov function must have a derivative, so it cannot hold `{node.op}`")
    expr = substitute(expr, meanings)
    if expr.names.isdisjoint(stars):
        raise InputError("the Lyapunov function depends on no compartment")
    return expr


def _attempts(function: Expr, system: PolynomialSystem) -> Iterator[Attempt]:
    if sinks := function.names.intersection(system.sinks):
        raise Unproved(f"it holds `{min(sinks)}`, which only receives")
    gradient = {i: system.of(derivative(function, {name: ONE})) for i, name in enumerate(system.names)}
    yield partial(_prove, system, gradient, system.constants.points())


def _prove(system: PolynomialSystem, gradient: Mapping[int, Poly], points: Points) -> Argument:
    certificate = Certificate("given", _parts(system, gradient, points), ())
    v_dot = total(entry * system.rates[i] for i, entry in gradient.items())
    failure = Unproved(_NO_SIGN)
    for found in _derivatives(system, certificate, v_dot, points):
        try:
            return conclude(system, found)
        except Unproved as incomplete:
            failure = incomplete
    raise failure


def _parts(system: PolynomialSystem, gradient: Mapping[int, Poly], points: Points) -> tuple[Summand, ...]:
    """The function, up to a constant, as a positive combination of blocks, found by matching its `gradient`."""
    variables = {i for i, entry in gradient.items() if entry}
    divisors = list(system.sums)
    blocks = [linear(i) if i in system.zero else volterra(i) for i in sorted(variables)]
    blocks += [*map(volterra, divisors), *squares(system, variables, divisors)]
    given = [{i: -entry for i, entry in gradient.items()}]
    given += [{i: block.diff(system, i) for i in block.variables(system)} for block in blocks]
    columns = [{(i, m): c for i, poly in each.items() for m, c in system.by_state(poly).items()} for each in given]
    coeffs = LinearProgram(columns, [1.0] * len(columns), system.constants, points).solve([0])
    if coeffs is None or len(coeffs) < 2:
        raise Unproved(_NO_FORM)
    return tuple(Summand(blocks[j - 1], coeff, coeffs[0]) for j, coeff in coeffs.items() if j)


def _derivatives(
    system: PolynomialSystem, certificate: Certificate, v_dot: Poly, points: Points
) -> Iterator[Certificate]:
    """The certificate with each decomposition of -V' into non-negative terms that is found."""
    if system.infected <= system.zero and not certificate.barriers():
        for bounds in attracting_regions(system, points):
            if (terms := as_nonnegative(system, -v_dot, bounds, points)) is not None:
                yield replace(certificate, terms=tuple(terms), bounds=bounds)
    for kind in ("volterra", "both", "differences"):
        for solved in substitutions(system):
            if any(powers(v_dot.content).get(i, 0) < 0 for i in solved):
                continue  # the derivative divides by a compartment that this substitution eliminates
            basis = Basis(system, solved, kind, system.upstream(system.variables(v_dot)))
            terms = VolterraSearch(basis, {NonNegativeTerm("monomial"): v_dot}).decompose(points)
            if terms is not None and decomposes(system, v_dot * terms[0].denom if terms else v_dot, terms, solved):
                yield replace(certificate, terms=tuple(terms))
