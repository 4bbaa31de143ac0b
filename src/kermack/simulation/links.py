"""Links: flows such as travel, which join many groups to many, and whose sums are rows of a matrix product."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache

from kermack.expressions import Call, Expr, Number, Weighted, add, negate, summands
from kermack.expressions.nodes import weight_and_term
from kermack.model import Flow, family_name

_FEWEST_LINKS = 48
_MOST_NEIGHBOURS = 2  # of a compartment in a chain or a grid of ages and stages, which plain loops do better


class Links:
    """The flows of a model that are links. `matrix` gives, by position, the families that each of those joins."""

    def __init__(self, flows: Sequence[Flow]) -> None:
        joining: dict[tuple[str, str], list[int]] = defaultdict(list)
        for position, flow in enumerate(flows if len(flows) >= _FEWEST_LINKS else ()):
            if flow.source or flow.target:
                joining[family_name(flow.source or ""), family_name(flow.target or "")].append(position)
        self.matrix: dict[int, tuple[str, str]] = {}
        self._terms = cache(_weighted_terms)  # each link is in several sums
        for families, positions in joining.items():
            sources, targets = Counter(flows[p].source for p in positions), Counter(flows[p].target for p in positions)
            is_branched = max(n for ends in (sources, targets) for end, n in ends.items() if end) > _MOST_NEIGHBOURS
            # Many into one, as all ages recover into R, is only a long sum.
            if is_branched and len(positions) >= max(1.5 * len(sources), 1.5 * len(targets), _FEWEST_LINKS):
                self.matrix |= dict.fromkeys(positions, families)

    def changed(self, position: int, rate: Expr, change: Callable[[Expr], Expr]) -> Expr:
        """A flow's rate after a linear `change`, which a link's weight stays outside of."""
        if position not in self.matrix:
            return change(rate)
        weight, term = weight_and_term(rate)
        return Call("*", (Number(Fraction(weight)), change(term)))

    def total(
        self, rates: Sequence[Expr] | Mapping[int, Expr], added: Iterable[int], taken: Iterable[int] = ()
    ) -> Expr:
        """The sum of the `rates` at the positions `added`, less those `taken`.

        The links of each matrix make one Weighted row, in which like terms are collected: all that leaves a region in
        proportion to its size is one entry.
        """
        plain, rows = [], defaultdict[tuple[str, str], dict[Expr, list[float]]](lambda: defaultdict(list))
        for position, sign in sorted([*((p, 1.0) for p in added), *((p, -1.0) for p in taken)]):
            rate = rates[position]
            if position not in self.matrix:
                plain.append(rate if sign > 0 else negate(rate))
                continue
            for weight, term in self._terms(rate):
                rows[self.matrix[position]][term].append(sign * weight)
        return add(*plain, *(Weighted(tuple(map(math.fsum, row.values())), tuple(row)) for row in rows.values()))


def _weighted_terms(rate: Expr) -> list[tuple[float, Expr]]:
    return [pair for pair in map(weight_and_term, summands(rate)) if pair[0]]
