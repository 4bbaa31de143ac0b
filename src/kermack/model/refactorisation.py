"""Refactoring products that were multiplied out, so that equations give the same flows however they are spelt."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from kermack.expressions import Name, add
from kermack.model.terms import Term, polynomial


@dataclass(frozen=True)
class FlowTerm:
    """One term of a flow: a constant `coefficient` times the `part` that changes."""

    source: str | None
    target: str | None
    coefficient: Term
    part: Term


def with_shares_factored(coefficients: Sequence[Term], is_own: bool) -> list[Term]:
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


def cancelled(lost: list[Term], gained: list[Term]) -> tuple[list[Term], list[Term]]:
    """`lost` and `gained`, without the terms that they have in common."""
    kept, gained = [], list(gained)
    for loss in lost:
        equal = [gain for gain in gained if polynomial([gain]) == polynomial([loss])]
        if equal:
            gained.remove(equal[0])
        else:
            kept.append(loss)
    return kept, gained


def crowding_terms(moves: Sequence[FlowTerm]) -> dict[FlowTerm, FlowTerm]:
    """The losses that only lessen a gain from outside, each mapped to that gain.

    In `b*(1 - x)*y`, the loss `b*x*y` lessens `b*y`. The square in `r*x - r*x^2/K` is left as it is: it may be meant as
    deaths.
    """
    found: dict[FlowTerm, FlowTerm] = {}
    losses: dict[str | None, list[FlowTerm]] = {}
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


def _is_logistic(loss: FlowTerm) -> bool:
    return loss.part.powers == ((Name(loss.source or ""), 2),) and any(n < 0 for _, n in loss.coefficient.powers)


def _lessens(loss: FlowTerm, gain: FlowTerm) -> bool:
    """Whether `loss` is `gain` times one more compartment, with a coefficient that shares a parameter."""
    beyond = loss.part * Term(Fraction(1), tuple((base, -n) for base, n in gain.part.powers))
    is_one_more = [n for base, n in beyond.powers if n > 0 and isinstance(base, Name)] == [1] and not any(
        n < 0 and (base, -n) in gain.part.powers for base, n in beyond.powers
    )
    lost, gained = loss.coefficient.expression().names, gain.coefficient.expression().names
    return is_one_more and bool(lost & gained or not lost | gained)
