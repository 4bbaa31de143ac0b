"""Recovering flows from differential equations: what one compartment loses and another gains is a flow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import combinations

from kermack.errors import Place
from kermack.expressions import Expr, add, call, multiply
from kermack.model.parts import Flow
from kermack.model.refactorisation import FlowTerm, cancelled, crowding_terms, with_shares_factored
from kermack.model.terms import Monomial, Term, polynomial, terms_of

_MOST_BRANCHES_TRIED = 6


@dataclass(eq=False)
class _SignedTerm:
    """A gain or a loss of one compartment, as the positive coefficient of a changing part."""

    compartment: str
    coefficient: Term


def recover_flows(equations: Mapping[str, Expr], changing: Set[str], places: Mapping[str, Place | None]) -> list[Flow]:
    """Flows that add up to exactly these equations. `changing` holds the compartments, the definitions and `t`."""
    parts: dict[Monomial, Term] = {}
    coefficients: dict[Monomial, dict[str, list[Term]]] = defaultdict(lambda: defaultdict(list))
    for compartment, term in _terms(equations, changing):
        coefficient, part = term.split(changing)
        parts.setdefault(frozenset(part.powers), part)
        coefficients[frozenset(part.powers)][compartment].append(coefficient)
    infectable = {
        name
        for key, part in parts.items()
        for name in part.expression().names & coefficients[key].keys()
        if sum(n > 0 for _, n in key) > 1 and len(coefficients[key]) > 1
        if min(coefficients[key][name], key=lambda term: len(term.powers)).size < 0
    }
    moves = [
        FlowTerm(source, target, coefficient, part)
        for key, part in parts.items()
        for source, target, coefficient in _pair(*_sides(coefficients[key], part, infectable))
    ]
    lessens = crowding_terms(moves)
    rates: dict[tuple[str | None, str | None, int], list[Expr]] = defaultdict(list)
    for position, move in enumerate(moves):
        rate, owner = multiply(move.coefficient.expression(), move.part.expression()), lessens.get(move, move)
        # Terms between the same two compartments are one flow; those to or from the outside stay apart.
        apart = -1 if owner.source and owner.target else position if owner is move else moves.index(owner)
        rates[owner.source, owner.target, apart].append(rate if owner is move else call("neg", rate))
    return [
        Flow(source, target, add(*terms), place=places[source or target or ""], recovered=True)
        for (source, target, _), terms in rates.items()
    ]


def _sides(
    coefficients: Mapping[str, list[Term]], part: Term, infectable: Set[str]
) -> tuple[list[_SignedTerm], list[_SignedTerm]]:
    """The losses and the gains that one changing `part` makes in each compartment.

    Vertical transmission, the births that the infected take from the `infectable`, is kept as a term of its own.
    """
    owners, losses, gains = part.expression().names, [], []
    born = [term for name in owners & coefficients.keys() for term in coefficients[name] if term.size > 0]
    for name, terms in coefficients.items():
        may_bear = name in infectable and name not in owners
        if not may_bear or all(polynomial([gain, term]) for gain in born for term in terms):
            terms = with_shares_factored(terms, name in owners)
        losses += [_SignedTerm(name, -term) for term in terms if term.size < 0]
        gains += [_SignedTerm(name, term) for term in terms if term.size > 0]
    for gain in list(gains):  # `(p - 1)*k` is the loss that the gain `(1 - p)*k` comes from
        opened = polynomial([gain.coefficient])
        is_negated = opened and opened[min(opened, key=len)] < 0
        if is_negated and any(not polynomial([gain.coefficient, other.coefficient]) for other in gains):
            gains.remove(gain)
            losses.append(_SignedTerm(gain.compartment, -gain.coefficient))
    return losses, gains


def _terms(equations: Mapping[str, Expr], changing: Set[str]) -> Iterator[tuple[str, Term]]:
    """Each equation's terms. A factored bracket is expanded after all if a piece of it stands in another equation."""
    listed = [(name, term) for name, expr in equations.items() for term in terms_of(expr, changing)]
    owners: dict[tuple[Monomial, bool], set[str]] = defaultdict(set)
    for name, term in listed:
        owners[frozenset(term.powers), term.size > 0].add(name)

    def has_counterpart(name: str, term: Term) -> bool:
        return bool(owners[frozenset(term.powers), term.size < 0] - {name})

    for name, term in listed:
        coefficient, part = term.split(changing)
        pieces = [coefficient * piece for piece in terms_of(part.expression())]
        reopen = not has_counterpart(name, term) and any(has_counterpart(name, piece) for piece in pieces)
        yield from ((name, piece) for piece in (pieces if reopen else [term]))


def _pair(losses: list[_SignedTerm], gains: list[_SignedTerm]) -> Iterator[tuple[str | None, str | None, Term]]:
    """Losses matched with gains, as (source, target, coefficient). What finds no match goes to or from the outside."""
    for loss in list(losses):
        size = polynomial([loss.coefficient])
        for gain in gains:
            if gain.compartment != loss.compartment and polynomial([gain.coefficient]) == size:
                yield loss.compartment, gain.compartment, gain.coefficient
                losses.remove(loss)
                gains.remove(gain)
                break
    for source in dict.fromkeys(loss.compartment for loss in losses):
        lost = [loss.coefficient for loss in losses if loss.compartment == source]
        branches, rest = _branches(lost, [gain for gain in gains if gain.compartment != source])
        for gain in branches:
            yield source, gain.compartment, gain.coefficient
            gains.remove(gain)
        if branches:
            own = [gain for gain in gains if gain.compartment == source]
            rest, kept = cancelled(rest, [gain.coefficient for gain in own])
            gains[:] = [gain for gain in gains if gain not in own] + [_SignedTerm(source, term) for term in kept]
        yield from ((source, None, term) for term in rest)
    yield from ((None, gain.compartment, gain.coefficient) for gain in gains)


def _branches(lost: list[Term], gains: list[_SignedTerm]) -> tuple[tuple[_SignedTerm, ...], list[Term]]:
    """The largest set of gains that fits within a loss, as `p*k` and `(1 - p)*k` do in `k`, and the rest of it."""
    sizes = range(len(gains), 0, -1) if len(gains) <= _MOST_BRANCHES_TRIED else (len(gains), 1)
    for size in sizes:
        for chosen in combinations(gains, size):
            rest = polynomial([*lost, *(-gain.coefficient for gain in chosen)])
            if all(left > 0 for left in rest.values()):
                return chosen, [Term(n, tuple(sorted(key, key=lambda p: p[0].sort_key()))) for key, n in rest.items()]
    return (), lost
