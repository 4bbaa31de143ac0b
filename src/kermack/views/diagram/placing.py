"""Placement of the boxes on a grid, so that flows run to the right, short and straight, and seldom cross."""

import math
import random
from collections.abc import Sequence

from kermack.graphs import reachable

Position = tuple[int, int]  # column, row
Link = tuple[str, str]
WeightedLink = tuple[str, str, float]

_TRIES_EACH = 120


def place(names: Sequence[str], links: Sequence[Link], most_columns: int) -> dict[str, Position]:
    """The column and row of each box. Connected components stand one below the other."""
    neighbours = {name: [end for link in links if name in link for end in link] for name in names}
    positions: dict[str, Position] = {}
    for name in names:
        if name not in positions:
            top = 1 + max((row for _, row in positions.values()), default=-1)
            component = reachable([name], neighbours)
            own = [other for other in names if other in component]
            placed = _place_component(own, [link for link in links if link[0] in component], most_columns)
            positions |= {other: (column, top + row) for other, (column, row) in placed.items()}
    return positions


def _place_component(names: Sequence[str], links: Sequence[Link], most_columns: int) -> dict[str, Position]:
    """The positions in one connected component: a layered layout, improved by seeded simulated annealing."""
    forward = _acyclic_links(names, links)
    positions = _in_layers(names, forward, most_columns)
    # The author's first flows are the main road, and have the best claim to run straight.
    weighted = [(*link, 1 + 0.4 / (i + 1)) for i, link in enumerate(forward)]
    weighted += [(*link, 0.3) for link in links if link not in forward]
    for temperature in (0.3, 1.0, 0.6):  # each starts from the best so far
        positions = _annealed(positions, weighted, most_columns, temperature)
    columns, rows = (sorted({position[axis] for position in positions.values()}) for axis in (0, 1))
    if 2 * rows.index(positions[names[0]][1]) >= len(rows):  # it is read from the top left
        rows.reverse()
    return {name: (columns.index(positions[name][0]), rows.index(positions[name][1])) for name in names}


def _acyclic_links(names: Sequence[str], links: Sequence[Link]) -> list[Link]:
    """The links without those that close a cycle, such as waning immunity. The author's order decides which do."""
    successors: dict[str, list[str]] = {name: [] for name in names}
    for source, target in links:
        if source not in reachable([target], successors):
            successors[source].append(target)
    return [(source, target) for source, target in links if target in successors[source]]


def _in_layers(names: Sequence[str], forward: Sequence[Link], most_columns: int) -> dict[str, Position]:
    """A first layout by longest-path layering, with a column for each layer."""
    depth = dict.fromkeys(names, 0)
    for _ in names:
        for source, target in forward:
            depth[target] = max(depth[target], depth[source] + 1)
    positions: dict[str, Position] = {}
    for name in sorted(names, key=depth.__getitem__):
        turn, column = divmod(depth[name], most_columns)
        column = most_columns - 1 - column if turn % 2 else column  # a long chain winds back and forth
        row = min((positions[source][1] for source, target in forward if target == name), default=0)
        while (column, row) in positions.values():
            row += 1
        positions[name] = column, row
    return positions


def _annealed(
    start: dict[str, Position], links: Sequence[WeightedLink], most_columns: int, temperature: float
) -> dict[str, Position]:
    """The best positions met in simulated annealing, which moves or swaps one box at a time.

    It cools linearly from `temperature`, which is also the seed.
    """
    rng, names, positions = random.Random(temperature), list(start), dict(start)
    tries = min(_TRIES_EACH * len(names), 60_000 // (len(links) + 5)) if len(names) > 2 else 0
    cost = best_cost = _cost(positions, links)
    best = dict(positions)
    for step in range(tries):
        name, (column, row) = rng.choice(names), positions[rng.choice(names)]
        old, new = positions[name], (column + rng.randint(-1, 1), row + rng.randint(-1, 1))
        if not 0 <= new[0] < most_columns:
            continue
        other = next((other for other in names if positions[other] == new), name)
        positions[other], positions[name] = old, new
        changed = _cost(positions, links, cost - temperature * (1 - step / tries) * math.log(1 - rng.random()))
        if changed < math.inf:
            cost = changed
            if cost < best_cost - 1e-9:
                best_cost, best = cost, dict(positions)
        else:
            positions[other], positions[name] = new, old
    return best


def _cost(positions: dict[str, Position], links: Sequence[WeightedLink], most: float = math.inf) -> float:
    """The penalty for rows and for long, bent, backward and crossing links; infinity if it exceeds `most`."""
    taken = set(positions.values())
    cost = 0.8 * len({row for _, row in taken}) + 0.02 * sum(abs(row) for _, row in taken)
    long = []
    for source, target, weight in links:
        (x, y), (u, v) = positions[source], positions[target]
        across, down = abs(u - x), abs(v - y)
        length = across + 1.5 * down + (0.8 if across and down else 0)
        if across + down > 1:
            long.append((x, y, u, v))
            between = (
                (x + (u - x) * i // (across + down), y + (v - y) * i // (across + down))
                for i in range(1, across + down)
            )
            length += 2.5 * (not (across and down) and any(position in taken for position in between))
        cost += weight * length + (1.5 * (u < x) + 0.2 * (v < y) if weight >= 1 else 0)
    for i, first in enumerate(long if cost <= most else ()):
        cost += 2 * sum(_cross(first, second) for second in long[:i])
    return cost if cost <= most else math.inf


def _cross(first: tuple[int, int, int, int], second: tuple[int, int, int, int]) -> bool:
    """Whether two line segments cross, each given as (x, y, u, v)."""
    (a, b, c, d), (p, q, r, s) = first, second
    return ((c - a) * (q - b) - (d - b) * (p - a)) * ((c - a) * (s - b) - (d - b) * (r - a)) < 0 and (
        (r - p) * (b - q) - (s - q) * (a - p)
    ) * ((r - p) * (d - q) - (s - q) * (c - p)) < 0
