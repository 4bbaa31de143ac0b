"""Travel in differential equations: what a compartment loses in one group, and gains in others, is a flow to each.

A row of a matrix hides its links, and the loss is often their sum, so no gain has a loss of its own to be paired with.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from fractions import Fraction
from itertools import product

from kermack.expressions import Name, Weighted, number
from kermack.model.parts import family_name
from kermack.model.terms import Monomial, Term, polynomial, terms_of

_ROUNDING = 1e-14  # of a sum over a row that was taken in floating point
_Move = tuple[str, str, Term]  # source, target and coefficient


def row_terms(term: Term, compartment: str, compartments: Set[str], changing: Set[str]) -> list[Term]:
    """`term` with its weighted row multiplied out, if each piece is of one group of `compartment`. Otherwise none."""
    rows = [base for base, n in term.powers if isinstance(base, Weighted) and n == 1]
    if len(rows) != 1:
        return []
    factor = Term(term.size, tuple(power for power in term.powers if power[0] is not rows[0]))
    collected: dict[Monomial, Term] = {}
    for weight, entry in zip(rows[0].weights, rows[0].args, strict=True):
        for piece in terms_of(entry, changing) if weight else ():
            whole = Term(number(weight).value) * factor * piece
            if [family_name(name) for name in _movers(whole, compartments)] != [family_name(compartment)]:
                return []
            like = collected.get(key := frozenset(whole.powers), Term(Fraction(0)))
            collected[key] = Term(like.size + whole.size, whole.powers)
    return [piece for piece in collected.values() if piece.size]


def take_travel(
    coefficients: Mapping[Monomial, dict[str, list[Term]]], parts: Mapping[Monomial, Term]
) -> dict[Monomial, list[_Move]]:
    """The travel in each of the changing `parts`, taken out of that part's `coefficients` in each equation."""
    travel = {key: _take_moves(coefficients[key], part) for key, part in parts.items()}
    kinds = {(family_name(source), frozenset(term.powers)) for moves in travel.values() for source, _, term in moves}
    for key, part in parts.items() if kinds else ():
        for name in _movers(part, coefficients[key].keys()):  # the diagonal, in a group that nobody leaves
            own = coefficients[key][name]
            for gain in [
                term for term in own if term.size > 0 and (family_name(name), frozenset(term.powers)) in kinds
            ]:
                if loss := next((term for term in own if not polynomial([term, gain])), None):
                    own.remove(gain)
                    own.remove(loss)
        for name in [name for name, terms in coefficients[key].items() if not terms]:
            del coefficients[key][name]
    return travel


def _take_moves(coefficients: dict[str, list[Term]], part: Term) -> list[_Move]:
    moves = []
    for source in _movers(part, coefficients.keys()):
        arrivals: dict[Monomial, list[tuple[str, Term]]] = defaultdict(list)
        for name, terms in coefficients.items():
            if name != source and family_name(name) == family_name(source):
                for term in (term for term in terms if term.size > 0):
                    arrivals[frozenset(term.powers)].append((name, term))
        for key, gains in arrivals.items():
            own = [term for term in coefficients[source] if frozenset(term.powers) == key]
            if len(gains) == 1 and all(term.size < 0 for term in own):
                continue  # a plain pair, such as ageing
            total = sum(term.size for _, term in gains)
            if leaving := next((terms for terms in _departures(own) if _cancels(terms, total)), None):
                for name, term in (*gains, *((source, term) for term in leaving)):
                    coefficients[name].remove(term)
                moves += [(source, name, term) for name, term in gains]
    return moves


def _movers(term: Term, compartments: Set[str]) -> list[str]:
    """The compartments to which `term` is in proportion."""
    return [base.name for base, n in term.powers if n > 0 and isinstance(base, Name) and base.name in compartments]


def _departures(own: list[Term]) -> Iterator[tuple[Term, ...]]:
    """The terms that may stand for all who leave: one loss, that less the matrix's diagonal, or all of them."""
    losses = [term for term in own if term.size < 0]
    yield from ((loss,) for loss in losses)
    yield from product(losses, (term for term in own if term.size > 0))
    yield tuple(own)


def _cancels(terms: tuple[Term, ...], gain: Fraction | int) -> bool:
    gained = gain + sum(term.size for term in terms if term.size > 0)
    return math.isclose(gained, -sum(term.size for term in terms if term.size < 0), rel_tol=_ROUNDING)
