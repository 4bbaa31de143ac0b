"""Recovering flows from differential equations: what one compartment loses and another gains is a flow.

Products that were multiplied out are factored again, so that equations give the same flows however they are spelt.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

from kermack.errors import Place
from kermack.expressions import Expr, Name, add, call, multiply
from kermack.model.parts import Flow
from kermack.model.terms import Monomial, Term, polynomial, terms_of

_MOST_BRANCHES_TRIED = 6


@dataclass(eq=False)
class _SignedTerm:
    """A gain or a loss of one compartment, as the positive coefficient of a changing part."""

    compartment: str
    coefficient: Term


@dataclass(frozen=True)
class _FlowTerm:
    """One term of a flow: a constant `coefficient` times the `part` that changes."""

    source: str | None
    target: str | None
    coefficient: Term
    part: Term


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
        _FlowTerm(source, target, coefficient, part)
        for key, part in parts.items()
        for source, target, coefficient in _pair(*_sides(coefficients[key], part, infectable))
    ]
    lessens = _crowding_terms(moves)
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
            terms = _with_shares_factored(terms, name in owners)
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
            rest, kept = _cancelled(rest, [gain.coefficient for gain in own])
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


def _with_shares_factored(coefficients: Sequence[Term], is_own: bool) -> list[Term]:
    """The signed coefficients of one part in one equation, with `k` and `-p*k` joined as `(1 - p)*k`.

    `is_own` says that the part holds the equation's compartment. The gain `p*k` beside the loss `k` may then be births,
    and is left apart.
    """
    left = sorted(coefficients, key=lambda term: (len(term.powers), -abs(term.size)))
    shut: dict[int, list[Term]] = {}
    while left:
        whole = left.pop(0)
        shares = [term for term in left if _is_share(term, whole)] if whole.powers or not is_own else []
        if any(term.size * whole.size < 0 for term in shares) and (whole.size > 0 or not is_own):
            sign = Term(Fraction(1 if whole.size > 0 else -1))
            bracket = add(*((sign * term).expression() for term in (whole, *shares)))
            shut |= {id(term): [] for term in shares} | {id(whole): [Term(sign.size, ((bracket, 1),))]}
        left = [term for term in left if term not in shares]
    return [each for term in coefficients for each in shut.get(id(term), [term])]


def _is_share(term: Term, whole: Term) -> bool:
    """Whether `term` is a fraction of `whole`: a smaller multiple, or `whole` times further factors."""
    if set(term.powers) == set(whole.powers):
        return abs(term.size) < abs(whole.size)
    return set(term.powers) > set(whole.powers)


def _cancelled(lost: list[Term], gained: list[Term]) -> tuple[list[Term], list[Term]]:
    """`lost` and `gained`, without the terms that they have in common."""
    kept, gained = [], list(gained)
    for loss in lost:
        equal = [gain for gain in gained if polynomial([gain]) == polynomial([loss])]
        if equal:
            gained.remove(equal[0])
        else:
            kept.append(loss)
    return kept, gained


def _crowding_terms(moves: Sequence[_FlowTerm]) -> dict[_FlowTerm, _FlowTerm]:
    """The losses that only lessen a gain from outside, each mapped to that gain.

    In `b*(1 - x)*y`, the loss `b*x*y` lessens `b*y`. The square in `r*x - r*x^2/K` is left as it is: it may be meant as
    deaths.
    """
    found: dict[_FlowTerm, _FlowTerm] = {}
    losses: dict[str | None, list[_FlowTerm]] = {}
    for move in moves:
        if move.target is None:
            losses.setdefault(move.source, []).append(move)
    for gain in (move for move in moves if move.source is None and move.part.powers):
        lessening = [loss for loss in losses.get(gain.target, ()) if loss not in found and _lessens(loss, gain)]
        # Bare numbers share no name, so only an equal size shows that they stood before one bracket.
        is_evident = gain.coefficient.powers or any(loss.coefficient == gain.coefficient for loss in lessening)
        if is_evident and not all(map(_is_logistic, lessening)):
            found |= dict.fromkeys(lessening, gain)
    return found


def _is_logistic(loss: _FlowTerm) -> bool:
    return loss.part.powers == ((Name(loss.source or ""), 2),) and any(n < 0 for _, n in loss.coefficient.powers)


def _lessens(loss: _FlowTerm, gain: _FlowTerm) -> bool:
    """Whether `loss` is `gain` times one more compartment, with a coefficient that shares a parameter."""
    beyond = loss.part * Term(Fraction(1), tuple((base, -n) for base, n in gain.part.powers))
    is_one_more = [n for base, n in beyond.powers if n > 0 and isinstance(base, Name)] == [1] and not any(
        n < 0 and (base, -n) in gain.part.powers for base, n in beyond.powers
    )
    lost, gained = loss.coefficient.expression().names, gain.coefficient.expression().names
    return is_one_more and bool(lost & gained or not lost | gained)
