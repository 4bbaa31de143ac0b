"""Reactions such as `2*X + Y -> Y + 3*Z`, as the net flows that fire together."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from kermack.errors import InputError, Place
from kermack.expressions import Call, Expr, Name, Number, number, summands
from kermack.formats.language.ast import Move

MOST_MULTIPLE = 1_000_000


def side_of(expr: Expr | None, place: Place | None) -> Counter[str]:
    """The stoichiometry of one side of a reaction: how many of each compartment it names."""
    counts: Counter[str] = Counter()
    for term in () if expr is None else summands(expr):
        match term:
            case Name() if _is_plain(term):
                counts[term.name] += 1
            case Call(op="*", args=(Number(value=n), Name() as who)) if _is_plain(who) and _is_multiple(n):
                counts[who.name] += int(n)
            case _:
                cure = "A reaction has whole multiples of compartments, as in `2*X + Y -> 3*Z`."
                raise InputError("a compartment must stand here", place, cure)
    return counts


def _is_plain(node: Name) -> bool:
    return node.name != "t" and not node.name.endswith("(0)")


def _is_multiple(n: Fraction) -> bool:
    return 1 <= n <= MOST_MULTIPLE and n == int(n)


def net_moves(firing: Move, taken: Counter[str], given: Counter[str]) -> list[Move]:
    """The net flows of a reaction that takes `taken` and gives `given`.

    `firing` has the rate and the name, which goes to a flow that moves one person a firing, or else to a counter.
    """
    pairs = list(_paired(taken - given, given - taken))
    if not pairs:
        raise InputError("this reaction changes nothing", firing.place)
    counting = next((pair for pair in pairs if pair[2] == 1), (None, None, 1))
    if firing.name and counting not in pairs:
        pairs.append(counting)
    line = firing.place.line if firing.place else 0
    shared = replace(firing, among=(*taken, *given), reaction="" if pairs == [counting] else f"line {line}")
    return [
        replace(
            shared,
            source=source,
            target=target,
            rate=firing.rate if n == 1 else Call("*", (number(n), firing.rate)),
            multiple=n,
            name=firing.name if (source, target, n) == counting else None,
        )
        for source, target, n in pairs
    ]


def _paired(lost: Counter[str], gained: Counter[str]) -> Iterator[tuple[str | None, str | None, int]]:
    for source in lost:
        for target in gained:
            if n := min(lost[source], gained[target]):
                lost[source] -= n
                gained[target] -= n
                yield source, target, n
    yield from ((source, None, n) for source, n in lost.items() if n)
    yield from ((None, target, n) for target, n in gained.items() if n)
