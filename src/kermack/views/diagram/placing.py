"""Which column and row each box stands in: flows run to the right, short and straight, and seldom cross."""

import math
import random
from collections.abc import Sequence

Spot = tuple[int, int]  # column, row
Link = tuple[str, str]

_TRIES_EACH = 120


def place(names: Sequence[str], links: Sequence[Link], most_columns: int) -> dict[str, Spot]:
    """Parts between which nothing flows stand one below the other."""
    part = {name: {name} for name in names}
    for source, target in links:
        joined = part[source] | part[target]
        part.update(dict.fromkeys(joined, joined))
    spots: dict[str, Spot] = {}
    for name in names:
        if name not in spots:
            top = 1 + max((row for _, row in spots.values()), default=-1)
            own = [other for other in names if other in part[name]]
            placed = _place_joined(own, [link for link in links if link[0] in part[name]], most_columns)
            spots |= {other: (column, top + row) for other, (column, row) in placed.items()}
    return spots


def _place_joined(names: Sequence[str], links: Sequence[Link], most_columns: int) -> dict[str, Spot]:
    """Starts from layers and improves on them by annealing, the same way each time."""
    forward = _forward(names, links)
    spots = _in_layers(names, forward, most_columns)
    back = [link for link in links if link not in forward]
    for heat in (0.3, 1.0, 0.6):  # each starts from the best so far
        spots = _Annealing(spots, forward, back, most_columns).improved(heat)
    columns, rows = (sorted({spot[axis] for spot in spots.values()}) for axis in (0, 1))
    if 2 * rows.index(spots[names[0]][1]) >= len(rows):  # it is read from the top left
        rows.reverse()
    return {name: (columns.index(spots[name][0]), rows.index(spots[name][1])) for name in names}


def _forward(names: Sequence[str], links: Sequence[Link]) -> list[Link]:
    """Without the links that close a loop, such as that of waning immunity. The author's order decides which do."""
    reach, kept = {name: {name} for name in names}, []
    for source, target in links:
        if source not in reach[target]:
            kept.append((source, target))
            for reached in reach.values():
                reached |= reach[target] if source in reached else set()
    return kept


def _in_layers(names: Sequence[str], forward: Sequence[Link], most_columns: int) -> dict[str, Spot]:
    depth = dict.fromkeys(names, 0)
    for _ in names:
        for source, target in forward:
            depth[target] = max(depth[target], depth[source] + 1)
    spots: dict[str, Spot] = {}
    for name in sorted(names, key=depth.__getitem__):
        turn, column = divmod(depth[name], most_columns)
        column = most_columns - 1 - column if turn % 2 else column  # a long chain winds back and forth
        row = min((spots[source][1] for source, target in forward if target == name), default=0)
        while (column, row) in spots.values():
            row += 1
        spots[name] = column, row
    return spots


class _Annealing:
    def __init__(
        self, spots: dict[str, Spot], forward: Sequence[Link], back: Sequence[Link], most_columns: int
    ) -> None:
        self.spots, self.most_columns = dict(spots), most_columns
        # The author's first flows are the main road, and have the best claim to run straight.
        self.links = [(*link, 1 + 0.4 / (i + 1)) for i, link in enumerate(forward)] + [(*link, 0.3) for link in back]

    def improved(self, heat: float) -> dict[str, Spot]:
        chance, names, spots = random.Random(heat), list(self.spots), self.spots
        tries = min(_TRIES_EACH * len(names), 60_000 // (len(self.links) + 5)) if len(names) > 2 else 0
        cost = least = self._cost()
        best = dict(spots)
        for step in range(tries):
            name, (column, row) = chance.choice(names), spots[chance.choice(names)]
            old, new = spots[name], (column + chance.randint(-1, 1), row + chance.randint(-1, 1))
            if not 0 <= new[0] < self.most_columns:
                continue
            other = next((other for other in names if spots[other] == new), name)
            spots[other], spots[name] = old, new
            changed = self._cost(cost - heat * (1 - step / tries) * math.log(1 - chance.random()))
            if changed < math.inf:
                cost = changed
                if cost < least - 1e-9:
                    least, best = cost, dict(spots)
            else:
                spots[other], spots[name] = new, old
        return best

    def _cost(self, most: float = math.inf) -> float:
        """Infinite as soon as it is known to pass `most`."""
        spots, taken = self.spots, set(self.spots.values())
        cost = 0.8 * len({row for _, row in taken}) + 0.02 * sum(abs(row) for _, row in taken)
        long = []
        for source, target, weight in self.links:
            (x, y), (u, v) = spots[source], spots[target]
            across, down = abs(u - x), abs(v - y)
            length = across + 1.5 * down + (0.8 if across and down else 0)
            if across + down > 1:
                long.append((x, y, u, v))
                between = (
                    (x + (u - x) * i // (across + down), y + (v - y) * i // (across + down))
                    for i in range(1, across + down)
                )
                length += 2.5 * (not (across and down) and any(spot in taken for spot in between))
            cost += weight * length + (1.5 * (u < x) + 0.2 * (v < y) if weight >= 1 else 0)
        for i, first in enumerate(long if cost <= most else ()):
            cost += 2 * sum(_cross(first, second) for second in long[:i])
        return cost if cost <= most else math.inf


def _cross(first: tuple[int, int, int, int], second: tuple[int, int, int, int]) -> bool:
    (a, b, c, d), (p, q, r, s) = first, second
    return ((c - a) * (q - b) - (d - b) * (p - a)) * ((c - a) * (s - b) - (d - b) * (r - a)) < 0 and (
        (r - p) * (b - q) - (s - q) * (a - p)
    ) * ((r - p) * (d - q) - (s - q) * (c - p)) < 0
