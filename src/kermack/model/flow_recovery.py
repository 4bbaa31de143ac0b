"""Recovering flows from differential equations: what one compartment loses and another gains is a flow.

Products that were multiplied out are factored again, so that equations give the same flows however they are spelt.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

from kermack.errors import Place
from kermack.expressions import Call, Expr, Name, add, call, multiply
from kermack.model.parts import Flow
from kermack.model.terms import Monomial, Polynomial, Term, polynomial, terms_of
from kermack.model.travel_recovery import row_terms, take_travel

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
    travel = take_travel(coefficients, parts)
    infectable = {
        name
        for key, part in parts.items()
        for name in part.expression().names & coefficients[key].keys()
        if sum(n > 0 for _, n in key) > 1 and len(coefficients[key]) > 1
        if min(coefficients[key][name], key=lambda term: len(term.powers)).size < 0
    }
    own = {name: coefficients.get(frozenset([(Name(name), 1)]), {}).get(name, ()) for name in equations}
    deaths = [polynomial([-term]) for name in infectable for term in own[name] if term.size < 0]
    growing = {name for name, terms in own.items() if any(term.size > 0 for term in terms)}
    read = frozenset().union(*(part.expression().names for part in parts.values()))
    moves = []
    for key, part in parts.items():
        losses, gains = _sides(coefficients[key], part, infectable, growing)
        may_be_births = any(gain.compartment in infectable for gain in gains)
        paired = _pair(losses, gains, read, deaths if may_be_births else [])
        moves += [_FlowTerm(*ends, part) for ends in (*paired, *travel[key])]
    lessens = _crowding_terms(moves, changing - {*equations, "t"})
    first = {move: position for position, move in reversed(list(enumerate(moves)))} if lessens else {}
    rates: dict[tuple[str | None, str | None, int], list[Expr]] = defaultdict(list)
    for position, move in enumerate(moves):
        rate, owner = (
            multiply(move.coefficient.expression(), move.part.expression()),
            lessens.get(move, move) if lessens else move,
        )
        # Terms between the same two compartments are one flow; those to or from the outside stay apart.
        apart = -1 if owner.source and owner.target else position if owner is move else first[owner]
        rates[owner.source, owner.target, apart].append(rate if owner.source == move.source else call("neg", rate))
    return [
        Flow(source, target, add(*terms), place=places[source or target or ""], recovered=True)
        for (source, target, _), terms in rates.items()
    ]


def with_true_sources(flows: Sequence[Flow], compartments: Set[str]) -> list[Flow]:
    """`flows`, where of two compartments that are used up together, the one that is only produced is the one lost.

    Equations and reactions do not say who moves: in `V + T -> I`, the virus that enters a cell does not become it.
    """
    left = {flow.source for flow in flows if flow.source}
    unsure = [(i, flow) for i, flow in enumerate(flows) if flow.source and (flow.recovered or flow.reaction)]
    lost = {(flow.reaction, flow.rate): i for i, flow in unsure if flow.target not in left}
    inflows = (flow for flow in flows if lost and not flow.source)
    produced, renewed = set[str | None](), set[str | None]()
    for flow in inflows:
        is_made = flow.target not in flow.rate.names and not compartments.isdisjoint(flow.rate.names)
        (produced if is_made else renewed).add(flow.target)
    produced -= renewed
    found = list(flows)
    for i, flow in unsure:
        twin = lost.get((flow.reaction, flow.rate), i)
        if flow.source in produced and flow.target in left and found[twin].source not in produced:
            found[i] = replace(flow, source=found[twin].source)
            found[twin] = replace(found[twin], source=flow.source)
    return found


def _sides(
    coefficients: Mapping[str, list[Term]], part: Term, infectable: Set[str], growing: Set[str]
) -> tuple[list[_SignedTerm], list[_SignedTerm]]:
    """The losses and the gains that one changing `part` makes in each compartment.

    Vertical transmission, the births that the infected take from the `infectable`, is kept as a term of its own where
    births replace deaths.
    """
    owners, losses, gains = part.expression().names, [], []
    own = [term for name in owners & coefficients.keys() for term in coefficients[name]]
    born = [term for term in own if term.size > 0]
    for name, terms in coefficients.items():
        may_bear = name in infectable and name not in owners
        may_bear = may_bear and any(not polynomial([gain, term]) for gain in born for term in terms)
        if not may_bear or any(all(polynomial([term, death]) for death in own) for term in terms if term.size > 0):
            # Beside `b*(1 - V)*I`, multiplied out, the gain `p*b*V*I` is what V loses.
            is_taken = name in growing and any(len(coefficients.get(other, ())) == 1 for other in owners - growing)
            terms = _with_shares_factored(terms, name in owners and (_degree(part) == 1 or is_taken))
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
    """Each equation's terms. A bracket or a row is expanded after all if a piece of it stands in another equation."""
    listed = [(name, term) for name, expr in equations.items() for term in terms_of(expr, changing)]
    owners: dict[tuple[Monomial, bool], set[str]] = defaultdict(set)
    for name, term in listed:
        owners[frozenset(term.powers), term.size > 0].add(name)

    def has_counterpart(name: str, term: Term) -> bool:
        return not owners[frozenset(term.powers), term.size < 0] <= {name}

    rows = [
        [] if has_counterpart(name, term) else row_terms(term, name, equations.keys(), changing)
        for name, term in listed
    ]
    for (name, _), pieces in zip(listed, rows, strict=True):
        for piece in pieces:
            owners[frozenset(piece.powers), piece.size > 0].add(name)
    for (name, term), pieces in zip(listed, rows, strict=True):
        if not pieces and any(isinstance(base, Call) for base, _ in term.powers) and not has_counterpart(name, term):
            coefficient, part = term.split(changing)
            pieces = [coefficient * piece for piece in terms_of(part.expression())]
        reopen = any(has_counterpart(name, piece) for piece in pieces)
        yield from ((name, piece) for piece in (pieces if reopen else [term]))


def _pair(
    losses: list[_SignedTerm], gains: list[_SignedTerm], read: Set[str], deaths: list[Polynomial]
) -> Iterator[tuple[str | None, str | None, Term]]:
    """Losses matched with gains, as (source, target, coefficient). What finds no match goes to or from the outside.

    A counter, which is not `read` by any rate, is matched last. A loss that is one of the `deaths` is not shared out
    where its own compartment gains too: those gains are births.
    """
    for loss in list(losses):
        size = polynomial([loss.coefficient])
        for gain in sorted(gains, key=lambda gain: gain.compartment not in read):
            if gain.compartment != loss.compartment and polynomial([gain.coefficient]) == size:
                yield loss.compartment, gain.compartment, gain.coefficient
                losses.remove(loss)
                gains.remove(gain)
                break
    for source in dict.fromkeys(loss.compartment for loss in losses):
        lost = [loss.coefficient for loss in losses if loss.compartment == source]
        own = [gain for gain in gains if gain.compartment == source]
        dying = [term for term in lost if own and polynomial([term]) in deaths]
        branches, rest = _branches([term for term in lost if term not in dying], [g for g in gains if g not in own])
        for gain in branches:
            yield source, gain.compartment, gain.coefficient
            gains.remove(gain)
        if branches:
            rest, kept = _cancelled(rest, [gain.coefficient for gain in own])
            gains[:] = [gain for gain in gains if gain not in own] + [_SignedTerm(source, term) for term in kept]
        yield from ((source, None, term) for term in (*rest, *dying))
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

    `is_own` says that the gain `p*k` beside the loss `k` may be a flow of its own, such as births, and is left apart.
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


def _degree(part: Term) -> int:
    return sum(n for _, n in part.powers if n > 0)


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


def _crowding_terms(moves: Sequence[_FlowTerm], defined: Set[str]) -> dict[_FlowTerm, _FlowTerm]:
    """The losses that only lessen a gain, each mapped to that gain. The two have the same ends, the other way round.

    In `b*(1 - x)*y`, the loss `b*x*y` lessens `b*y`. The square in `r*x - r*x^2/K` is left as it is: it may be meant as
    deaths.
    """
    found: dict[_FlowTerm, _FlowTerm] = {}
    between: dict[tuple[str | None, str | None], list[_FlowTerm]] = defaultdict(list)
    for move in moves:
        between[move.source, move.target].append(move)
    for gain in sorted(
        (move for move in moves if move.target and move.part.powers), key=lambda move: _degree(move.part)
    ):
        back = [loss for loss in between[gain.target, gain.source] if loss not in found and gain not in found]
        if gain.part.powers == ((Name(gain.source or ""), 1),):  # infection does not lessen recovery
            back = [loss for loss in back if not _holds_source(loss)]
        is_named = bool(back) and not gain.source and not defined.isdisjoint(gain.part.expression().names)
        lessening = [loss for loss in back if _lessens(loss, gain, is_named)]
        # Bare numbers share no name, so only an equal size shows that they stood before one bracket.
        is_evident = (
            is_named or gain.coefficient.powers or any(loss.coefficient == gain.coefficient for loss in lessening)
        )
        if is_evident and not all(map(_is_logistic, lessening)):
            found |= dict.fromkeys(lessening, gain)
            # Two brackets, as in `(1 - x)*(1 - z)*y`, also leave gains that lessen those losses.
            others = (move for move in between[gain.source, gain.target] if move is not gain and move not in found)
            found |= {move: gain for move in others if any(_lessens(move, loss, is_named) for loss in lessening)}
    for move in found:  # what it lessens may lessen another in turn
        while found[move] in found:
            found[move] = found[found[move]]
    return found


def _holds_source(move: _FlowTerm) -> bool:
    return any(base == Name(move.source or "") and n > 0 for base, n in move.part.powers)


def _is_logistic(loss: _FlowTerm) -> bool:
    return loss.part.powers == ((Name(loss.source or ""), 2),) and any(n < 0 for _, n in loss.coefficient.powers)


def _lessens(loss: _FlowTerm, gain: _FlowTerm, is_named: bool) -> bool:
    """Whether `loss` is `gain` times one more compartment, as a share of at most one capacity.

    Their coefficients must have a parameter in common, unless those are hidden in a definition, which `is_named` says:
    `N*force - I*force`.
    """
    beyond = loss.part * gain.part.inverse()
    more = [n for base, n in beyond.powers if n > 0 and isinstance(base, Name)]
    is_escape = loss.target and beyond.powers and not more and not _holds_source(loss)  # as in `S - S*exp(-b*I)`
    is_one_more = (more == [1] or is_escape) and not any(
        n < 0 and (base, -n) in gain.part.powers for base, n in beyond.powers
    )
    lost, gained = loss.coefficient.expression().names, gain.coefficient.expression().names
    if not is_one_more:
        return False
    above, below = (sorted(polynomial([each.coefficient]), key=len) or [frozenset()] for each in (loss, gain))
    if not (lost & gained or not lost | gained or (is_named and not above[0])):
        return False
    factor = Term(Fraction(1), tuple(above[0])) * Term(Fraction(1), tuple(below[0])).inverse()
    return len(above) >= len(below) and sum(n < 0 for _, n in factor.powers) < 2
