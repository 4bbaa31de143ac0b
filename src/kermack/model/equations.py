"""Recovering flows from differential equations: what one compartment loses and another gains is a flow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import combinations

from kermack.errors import Place
from kermack.expressions import Expr, add, multiply
from kermack.model.parts import Flow
from kermack.model.terms import Monomial, Term, polynomial, terms_of

_MOST_BRANCHES_TRIED = 6


@dataclass(eq=False)
class _Entry:
    """A gain or a loss of one compartment, as the positive coefficient of a changing part."""

    compartment: str
    coefficient: Term


def recover_flows(equations: Mapping[str, Expr], changing: Set[str], places: Mapping[str, Place | None]) -> list[Flow]:
    """Flows that add up to exactly these equations. `changing` holds the compartments, the definitions and `t`."""
    parts: dict[Monomial, Term] = {}
    gains: dict[Monomial, list[_Entry]] = defaultdict(list)
    losses: dict[Monomial, list[_Entry]] = defaultdict(list)
    for compartment, term in _terms(equations, changing):
        coefficient, part = term.split(changing)
        key = frozenset(part.powers)
        parts.setdefault(key, part)
        side, size = (gains, coefficient) if term.size > 0 else (losses, -coefficient)
        side[key].append(_Entry(compartment, size))

    rates: dict[tuple[str | None, str | None, int], list[Expr]] = defaultdict(list)
    for key, part in parts.items():
        for source, target, factor in _pair(losses[key], gains[key]):
            # Terms between the same two compartments are one flow; those to or from the outside stay apart.
            rates[source, target, 0 if source and target else len(rates)].append(multiply(factor, part.expression()))
    return [
        Flow(source, target, add(*terms), place=places[source or target or ""], recovered=True)
        for (source, target, _), terms in rates.items()
    ]


def _terms(equations: Mapping[str, Expr], changing: Set[str]) -> Iterator[tuple[str, Term]]:
    """Each equation's terms. A shut bracket is opened after all if a piece of it stands in another equation."""
    listed = [(name, term) for name, expr in equations.items() for term in terms_of(expr, changing)]
    owners: dict[tuple[Monomial, bool], set[str]] = defaultdict(set)
    for name, term in listed:
        owners[frozenset(term.powers), term.size > 0].add(name)

    def is_answered(name: str, term: Term) -> bool:
        return bool(owners[frozenset(term.powers), term.size < 0] - {name})

    for name, term in listed:
        coefficient, part = term.split(changing)
        pieces = [coefficient * piece for piece in terms_of(part.expression())]
        reopen = not is_answered(name, term) and any(is_answered(name, piece) for piece in pieces)
        yield from ((name, piece) for piece in (pieces if reopen else [term]))


def _pair(losses: list[_Entry], gains: list[_Entry]) -> Iterator[tuple[str | None, str | None, Expr]]:
    for loss in list(losses):
        size = polynomial([loss.coefficient])
        for gain in gains:
            if gain.compartment != loss.compartment and polynomial([gain.coefficient]) == size:
                yield loss.compartment, gain.compartment, gain.coefficient.expression()
                losses.remove(loss)
                gains.remove(gain)
                break
    for source in dict.fromkeys(loss.compartment for loss in losses):
        lost = [loss.coefficient for loss in losses if loss.compartment == source]
        branches, rest = _branches(lost, [gain for gain in gains if gain.compartment != source])
        for gain in branches:
            yield source, gain.compartment, gain.coefficient.expression()
            gains.remove(gain)
        yield from ((source, None, term.expression()) for term in rest)
    yield from ((None, gain.compartment, gain.coefficient.expression()) for gain in gains)


def _branches(lost: list[Term], gains: list[_Entry]) -> tuple[tuple[_Entry, ...], list[Term]]:
    """The most gains that together fit within a loss, as `p*k` and `(1 - p)*k` do in `k`, and what is left of it."""
    sizes = range(len(gains), 0, -1) if len(gains) <= _MOST_BRANCHES_TRIED else (len(gains), 1)
    for size in sizes:
        for chosen in combinations(gains, size):
            rest = polynomial([*lost, *(-gain.coefficient for gain in chosen)])
            if all(left > 0 for left in rest.values()):
                return chosen, [Term(left, tuple(sorted(key, key=repr))) for key, left in rest.items()]
    return (), lost
