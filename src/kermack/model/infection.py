"""Which compartments are infected and which flows are new infections, read from the structure and never from names.

The infected are those on a loop of cause and effect that passes through a contact: I makes S become E, E becomes I.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from kermack.expressions import COMPARISONS, DELAYS, ONE, Call, Expr, Name, Number, Weighted, multiply
from kermack.expressions.operators import AT_ZERO
from kermack.graphs import strong_components
from kermack.model.model import Model
from kermack.model.parts import Flow

_NOBODY: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Influence:
    """Which compartments raise an expression and which lower it. Denominators are left out: they only dilute."""

    raising: frozenset[str] = _NOBODY
    lowering: frozenset[str] = _NOBODY
    essential: frozenset[str] = _NOBODY  # the raising ones outside modifiers such as `1 + a*R`
    is_product: bool = False  # of two things that depend on compartments
    has_constant: bool = False  # among its terms, once multiplied out
    alone: frozenset[str] = _NOBODY  # those that make a term by themselves, as E does in `(k + q*I)*E`


class _Influences:
    """The `_Influence` of any expression of one model, memoised."""

    def __init__(self, model: Model) -> None:
        self.known: dict[Expr, _Influence] = {}
        self.rows: dict[tuple[int, tuple[bool, ...]], _Influence] = {}
        for name in model.compartments:
            self.known[Name(name)] = _Influence(frozenset([name]), _NOBODY, frozenset([name]), alone=frozenset([name]))
        for name, expr in model.definitions.items():
            self.known[Name(name)] = self.of(expr)

    def of(self, expr: Expr) -> _Influence:
        if isinstance(expr, Weighted):  # the rows of a matrix share one tuple of terms
            key = id(expr.args), tuple(map(bool, expr.weights))
            return self.rows.get(key) or self.rows.setdefault(key, self._combine(expr))
        if expr not in self.known:
            self.known[expr] = self._combine(expr)
        return self.known[expr]

    def _combine(self, expr: Expr) -> _Influence:
        op = expr.op if isinstance(expr, Call) else "+" if isinstance(expr, Weighted) else "constant"
        if op in ("constant", "inv", "during", *COMPARISONS):
            return _Influence(has_constant=True)
        if op == "*" and any(map(_is_negated, expr.args)):  # `-b*I` is read as `(-b)*I`
            return self.of(multiply(*expr.args))
        args = expr.args[:1] if op in ("^", *DELAYS) else expr.args[1:] if op == "if" else expr.args
        if isinstance(expr, Weighted):
            args = tuple(arg for arg, weight in zip(args, expr.weights, strict=True) if weight)
        parts = [self.of(arg) for arg in args]
        raising, lowering = _union(p.raising for p in parts), _union(p.lowering for p in parts)
        if op == "neg":
            return _Influence(lowering, raising, _NOBODY, parts[0].is_product)
        is_modifier = AT_ZERO.get(op) == ONE or (op == "+" and not all(p.raising for p in parts))
        is_product = op == "*" and sum(bool(p.raising or p.lowering) for p in parts) > 1
        essential = _NOBODY if is_modifier else _union(p.essential for p in parts)
        is_product = is_product or any(p.is_product for p in parts)
        has_constant, alone = _simple_terms(op, args, parts)
        return _Influence(raising, lowering, essential, is_product=is_product, has_constant=has_constant, alone=alone)


def _is_negated(expr: Expr) -> bool:
    return expr.value < 0 if isinstance(expr, Number) else isinstance(expr, Call) and expr.op == "neg"


def _simple_terms(op: str, args: tuple[Expr, ...], parts: list[_Influence]) -> tuple[bool, frozenset[str]]:
    """`has_constant` and `alone` of an operation. In `1 - exp(-I)` the constant may cancel, so it does not count."""
    if op == "+":
        may_cancel = any(_is_negated(arg) and part.raising for arg, part in zip(args, parts, strict=True))
        return any(part.has_constant for part in parts) and not may_cancel, _union(part.alone for part in parts)
    needed = [part for part in parts if not part.has_constant]
    if op != "*":
        return not any(part.raising or part.lowering for part in parts), _NOBODY
    return not needed, _NOBODY if needed[1:] else _union(part.alone for part in needed or parts)


def _union(sets: Iterable[frozenset[str]]) -> frozenset[str]:
    return _NOBODY.union(*sets)


@dataclass(frozen=True)
class _Link:
    """A flow into a compartment, with its drivers: the compartments other than its source that raise its rate.

    It is a contact if its rate is a product of a driver with the source or, from the outside, with another driver.
    """

    position: int
    flow: Flow
    target: str
    drivers: frozenset[str]  # other than the source
    is_contact: bool
    is_nonlinear: bool


def _links(model: Model) -> list[_Link]:
    influences, links = _Influences(model), []
    for position, flow in enumerate(model.flows):
        if flow.target is not None:
            on = influences.of(flow.rate)
            drivers = (on.essential - {flow.source}) or (on.raising - {flow.source})
            meets = flow.source in on.raising if flow.source else len(drivers) > 1
            contact = bool(drivers) and on.is_product and meets
            links.append(_Link(position, flow, flow.target, drivers, is_contact=contact, is_nonlinear=on.is_product))
            if drivers and flow.source in on.alone:  # a plain move within the same flow
                links.append(_Link(position, flow, flow.target, _NOBODY, is_contact=False, is_nonlinear=False))
    return links


def infected_compartments(model: Model) -> tuple[str, ...]:
    """The compartments on a transmission loop, in the model's order. Empty where there is no such loop."""
    links, start = _links(model), model.start
    contacts = [link for link in links if link.is_contact]
    # Where the susceptible were eliminated no contact is in sight, and any flow that others bring about will do.
    for closing in (contacts, [link for link in links if link.drivers]):
        healthy: set[str] = set()
        loops = _loops(links, closing, healthy)
        while found := _susceptible_within(_union(loops), _without_predation(loops, contacts), start):
            healthy |= found
            loops = _loops(links, closing, healthy)
        if infected := _union(_disease_loops(loops, closing, start)):
            infected = _with_return_paths(infected, links, healthy)
            return tuple(name for name in model.compartments if name in infected)
    return ()


def _disease_loops(
    loops: list[frozenset[str]], closing: list[_Link], start: Mapping[str, float]
) -> list[frozenset[str]]:
    """Those of several loops that are diseases: not the hosts' reproduction, nor a predator's or an immune cell's.

    A loop's pools are the compartments outside it that its contacts draw on. If no loop is left, all are kept.
    """
    if len(loops) < 2:
        return loops
    within = {loop: [link for link in closing if link.target in loop and link.drivers & loop] for loop in loops}
    pools = {loop: {link.flow.source for link in within[loop] if link.flow.source} - loop for loop in loops}
    transmitted = _union(loop for loop in loops if pools[loop])

    def is_host_reproduction(loop: frozenset[str]) -> bool:
        holds_most = sum(start[name] for name in loop) > sum(start.values()) / 2
        if pools[loop]:
            return holds_most and any(pool and pool <= loop for pool in pools.values())
        drawn_on = _union(link.drivers for other in loops if other != loop for link in within[other])
        return holds_most and bool(transmitted or drawn_on & loop)

    def is_predator(loop: frozenset[str]) -> bool:
        prey = _union(link.drivers for link in within[loop] if link.target in link.drivers) & transmitted
        return not pools[loop] and any(other & prey and not is_host_reproduction(other) for other in loops)

    return [loop for loop in loops if not is_host_reproduction(loop) and not is_predator(loop)] or loops


def _with_return_paths(infected: frozenset[str], links: list[_Link], healthy: set[str]) -> frozenset[str]:
    """`infected`, with the compartments that the infected pass through and return from, as with relapse.

    A flow that only the healthy drive is, for the infected, a plain move.
    """
    moves = [link if link.drivers & infected else replace(link, drivers=_NOBODY) for link in links]
    closing = [link for link in moves if link.target in infected]
    return infected | _union(_loops(moves, closing, healthy))


def _without_predation(loops: list[frozenset[str]], contacts: list[_Link]) -> list[_Link]:
    """`contacts` without those by which a predator or an immune cell grows.

    Antibodies multiply on meeting the virus, which does not make the virus susceptible.
    """
    transmitted = _union(
        loop
        for loop in loops
        if any(link.target in loop and link.flow.source and link.flow.source not in loop for link in contacts)
    )
    return [
        link for link in contacts if link.flow.source or link.target in transmitted or not link.drivers & transmitted
    ]


def _susceptible_within(loop: frozenset[str], contacts: list[_Link], start: Mapping[str, float]) -> set[str]:
    """The susceptible compartments that imported cases or waning immunity have drawn into `loop`.

    Infection needs someone outside the loop. Where all the sources of a contact are inside, the one that starts
    largest, and is not itself entered by a contact, is taken to be susceptible.
    """
    pools: dict[str, set[str]] = defaultdict(set)
    for link in contacts:
        if link.target in loop and link.drivers & loop:
            pools[link.target] |= {link.flow.source} if link.flow.source else link.drivers
    found = set()
    for pool in pools.values():
        candidates = sorted(name for name in pool if name not in pools and start[name] > 0)
        if pool <= loop and candidates:
            found.add(max(candidates, key=start.__getitem__))
    return found


def _loops(links: list[_Link], closing: list[_Link], healthy: set[str]) -> list[frozenset[str]]:
    """The strongly connected components of the cause-and-effect graph that hold one of the `closing` links.

    A link's causes are its drivers, or else its source. The `healthy` compartments are left out of the graph.
    """
    effects: dict[str, set[str]] = defaultdict(set)
    for link in links:
        if link.target not in healthy:
            for cause in (link.drivers or {link.flow.source or link.target}) - healthy:
                effects[cause].add(link.target)
    targets = [link.target for link in closing]
    component = {name: members for members in strong_components(targets, effects) for name in members}
    closed = [link for link in closing if link.target not in healthy and link.drivers & component[link.target]]
    return list(dict.fromkeys(component[link.target] for link in closed))


def new_infections(model: Model, infected: tuple[str, ...]) -> tuple[int, ...]:
    """The positions of the flows that make a new case. Progression, and shedding virions or spores, make none."""
    inside = frozenset(infected)
    links = _links(model)
    entering = [link for link in links if link.target in inside and link.flow.source not in inside]
    caused = [link for link in entering if link.drivers & inside]
    new = [link for link in caused if link.flow.source or link.is_nonlinear]
    # What is only ever shed is no host, and its own growth makes no case.
    shed = {link.target for link in caused if new and link.target not in link.drivers}
    shed -= {flow.target for flow in model.flows if flow.source}
    new += [link for link in caused if link.target in link.drivers and link.target not in shed]
    entries = {link.target for link in new or caused[:1]}
    # Whatever else the infected bring into an entry compartment is transmission too: from mother to child, say.
    arriving = [link for link in caused if link.target in entries]
    # But in equations with lumped rates, `E' = -k*E` hides the move that `I' = s*E` is. Parents bear the healthy too.
    pools = {link.flow.source for link in new} - {None}
    parents = _union(link.drivers or frozenset([link.flow.source or ""]) for link in links if link.target in pools)
    moves = [link for link in arriving if pools and link.flow.recovered and not link.drivers & parents]
    return tuple(link.position for link in arriving if link in new or link not in moves)
