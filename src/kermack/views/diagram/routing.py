"""Orthogonal routing of arrows on a grid of character cells, so that a terminal and a figure share one layout."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from kermack.views.diagram.graph import Arrow
from kermack.views.diagram.placing import Position

Cell = tuple[int, int]  # across, down
Spell = Callable[[str], str]
_RIGHT, _DOWN, _LEFT, _UP = (1, 0), (0, 1), (-1, 0), (0, -1)
_BEND, _CROSSING, _BESIDE = 5.0, 14.0, 1.5


@dataclass(frozen=True)
class Box:
    """A compartment's box, three rows high. `left` and `right` are the columns of its walls, `row` its middle row."""

    name: str
    note: str
    left: int
    right: int
    row: int

    def cells(self) -> Iterator[Cell]:
        return ((x, y) for x in range(self.left, self.right + 1) for y in range(self.row - 1, self.row + 2))

    def ports(self) -> Iterator[tuple[Cell, Cell, float]]:
        """The wall cells that an arrow may use, each with its outward heading and a cost for being off centre."""
        middle = (self.left + self.right) // 2
        yield from (((self.right, self.row), _RIGHT, 0.0), ((self.left, self.row), _LEFT, 0.0))
        for x in range(self.left + 1, self.right):
            if (x - middle) % 2 == 0:
                yield from (((x, self.row + dy), (0, dy), 1.1 * abs(x - middle)) for dy in (1, -1))


@dataclass(frozen=True)
class Route:
    """An arrow's path through the cells, and its label.

    The label `text` is the rate, or else a key to it. It starts in the cell `at`, and `side` says which of its sides
    touches the arrow.
    """

    arrow: Arrow
    cells: Sequence[Cell]
    text: str
    spelled: str  # `text`, a letter to a cell
    at: Cell
    side: str


@dataclass(frozen=True)
class Layout:
    """A diagram's boxes and routes.

    `keyed` has the arrows whose rates are given below the diagram, among them any for which no route was found.
    """

    boxes: Sequence[Box]
    routes: Sequence[Route]
    keyed: Mapping[str, Arrow]

    @property
    def bounds(self) -> tuple[int, int, int, int]:
        """The left, top, right and bottom cells of the diagram, inclusive."""
        cells = [cell for box in self.boxes for cell in box.cells()]
        for route in self.routes:
            cells += [*route.cells, route.at, (route.at[0] + max(0, len(route.spelled) - 1), route.at[1])]
        across, down = zip(*cells, strict=True)
        return min(across), min(down), max(across), max(down)


def lay_out(
    notes: Mapping[str, str], positions: Mapping[str, Position], arrows: Sequence[Arrow], longest: int, spell: Spell
) -> Layout:
    """The layout of boxes at those positions. A rate of more than `longest` characters is replaced by a key."""

    def distance(arrow: Arrow) -> float:
        if not (arrow.source and arrow.target):
            return 1.7
        (x, y), (u, v) = positions[arrow.source], positions[arrow.target]
        return abs(u - x) + 1.2 * abs(v - y) + 0.1 * (u < x)

    router = _Router(_boxes(notes, positions, arrows, longest, spell), longest, spell)
    # The arrows between boxes keep the short ways, and those from and to the outside take what is left.
    for arrow in sorted(
        arrows, key=lambda arrow: (not (arrow.source and arrow.target), distance(arrow), not arrow.target)
    ):
        router.add(arrow)
    return Layout(list(router.boxes.values()), router.routes, router.keyed)


def _boxes(
    notes: Mapping[str, str], positions: Mapping[str, Position], arrows: Sequence[Arrow], longest: int, spell: Spell
) -> dict[str, Box]:
    """The boxes in cells, with columns wide enough for their names and ports, and gaps for the labels between."""
    columns = 1 + max(column for column, _ in positions.values())
    halves, gaps = [3] * columns, [min(8, longest + 4)] * columns
    for name, (column, _) in positions.items():
        ends = sum(name in (arrow.source, arrow.target) for arrow in arrows)
        halves[column] = max(
            halves[column], (max(len(name), len(notes[name])) + 4) // 2, 1 + 2 * math.ceil((ends - 3) / 4)
        )
    for arrow in arrows:
        if arrow.source and arrow.target and (length := len(spell(arrow.rate))) <= longest:
            first, last = sorted((positions[arrow.source][0], positions[arrow.target][0]))
            if last == first + 1:
                gaps[first] = max(gaps[first], length + 3)
    middles = [0]
    for i in range(1, columns):
        middles.append(middles[-1] + halves[i - 1] + gaps[i - 1] + halves[i] + 1)
    is_open = any(not (arrow.source and arrow.target) for arrow in arrows)
    pitch = 6 + is_open + (len(arrows) > 2 * len(positions))
    boxes = {}
    for name, (column, row) in positions.items():
        middle, half = middles[column], halves[column]
        boxes[name] = Box(name, note=notes[name], left=middle - half, right=middle + half, row=row * pitch)
    return boxes


class _Router:
    """The grid on which arrows are routed one at a time, each avoiding the boxes, lines and labels before it."""

    def __init__(self, boxes: dict[str, Box], longest: int, spell: Spell) -> None:
        self.boxes, self.longest, self.spell = boxes, longest, spell
        self.routes: list[Route] = []
        self.keyed: dict[str, Arrow] = {}
        self.blocked = {cell for box in boxes.values() for cell in box.cells()}
        self.lines: dict[Cell, bool] = {}  # whether the line there runs across
        self.halo = {(x + dx, y + dy) for x, y in self.blocked for dx in (-2, 0, 2) for dy in (-1, 0, 1)}
        across, down = zip(*self.blocked, strict=True)
        self.across, self.down = range(min(across) - 8, max(across) + 9), range(min(down) - 6, max(down) + 7)

    def add(self, arrow: Arrow) -> None:
        """Route an arrow, and label it with its rate if there is room, else with a key, else not at all."""
        key = f"f{len(self.keyed) + 1}"
        texts = [arrow.rate, key] if len(self.spell(arrow.rate)) <= self.longest else [key]
        paths = list(self._candidate_paths(arrow))
        for text in [*texts, ""]:
            length = len(self.spell(text))
            for cells in paths:
                for at, side in self._label_positions(arrow, cells, length):
                    taken = [(at[0] + i, at[1]) for i in range(length)]
                    around = [*taken, (at[0] - 1, at[1]), (at[0] + length, at[1])]
                    if not text or (all(map(self._is_free, around)) and set(cells).isdisjoint(taken)):
                        route = Route(arrow, cells=cells, text=text, spelled=self.spell(text), at=at, side=side)
                        self._keep(route, around if text else [])
                        self.keyed |= {} if text == arrow.rate else {key: arrow}
                        return
        self.keyed[key] = arrow

    def _is_free(self, cell: Cell) -> bool:
        return cell not in self.blocked and cell not in self.lines

    def _keep(self, route: Route, label: list[Cell]) -> None:
        self.routes.append(route)
        cells = route.cells
        self.blocked.update(label, cells[:2], cells[-2:])
        for before, cell, after in zip(cells, cells[1:], cells[2:], strict=False):
            if cell in self.lines or (before[0] != after[0] and before[1] != after[1]):
                self.blocked.add(cell)  # nothing crosses at a corner, or at a crossing
            self.lines[cell] = before[1] == after[1]
            self.halo.update(((cell[0] - 1, cell[1]), (cell[0] + 1, cell[1])))

    def _candidate_paths(self, arrow: Arrow) -> Iterator[list[Cell]]:
        """An arrow's possible paths, best first: the shortest between boxes, or straight stubs to the outside."""
        if arrow.source and arrow.target:
            yield from filter(None, [self._shortest_path(self.boxes[arrow.source], self.boxes[arrow.target])])
            return
        preferred = (_DOWN, _UP, _RIGHT, _LEFT) if arrow.source else (_LEFT, _UP, _DOWN, _RIGHT)
        box = self.boxes[arrow.source or arrow.target or ""]
        ports = sorted(box.ports(), key=lambda port: port[2] + preferred.index(port[1]))
        for longer in (0, 1, 2):
            for (x, y), (dx, dy), _ in ports:
                cells = [(x + dx * i, y + dy * i) for i in range((5 if dx else 3) + longer)]
                if all(map(self._is_free, cells[1:])):
                    yield cells if arrow.source else cells[::-1]

    def _label_positions(self, arrow: Arrow, cells: list[Cell], length: int) -> Iterator[tuple[Cell, str]]:
        """The cells at which a label of that length could start, best first, each with its side."""
        if not (arrow.source and arrow.target):
            (u, v), (x, y) = cells[-2:] if arrow.source else cells[1::-1]
            if x != u:
                yield ((x + 2, y), "left") if x > u else ((x - length - 1, y), "right")
                return
            yield from (((x - length // 2, 2 * y - v), "center"), ((x + 2, y), "left"), ((x - length - 1, y), "right"))
            return
        for run in sorted(_runs(cells), key=lambda run: -len(run) * (1 if run[0][1] == run[-1][1] else 1.5)):
            middle = (len(run) - 1) / 2
            for x, y in (run[i] for i in sorted(range(1, len(run) - 1), key=lambda i: abs(i - middle))):
                if run[0][1] != run[-1][1]:
                    yield from (((x + 2, y), "left"), ((x - length - 1, y), "right"))
                elif len(run) > length / 2:
                    yield from (((x - (length - 1) // 2, y - 1), "bottom"), ((x - (length - 1) // 2, y + 1), "top"))

    def _shortest_path(self, source: Box, target: Box) -> list[Cell]:
        """The cheapest path from port to port by A*, or an empty one. A row is twice as tall as a column is wide."""
        ends = {(cell, (-heading[0], -heading[1])): off for cell, heading, off in target.ports()}

        def heuristic(x: int, y: int) -> float:
            across, down = max(target.left - x, x - target.right, 0), max(abs(y - target.row) - 1, 0)
            return across + 2 * down + (_BEND if across and down else 0)

        # Ways over the top are tried first, since deaths leave from below.
        queue: list[tuple[float, float, Cell, Cell, tuple[Cell, ...]]]
        queue = [(off + heuristic(*cell), off + 0.3 * out[1], cell, out, (cell,)) for cell, out, off in source.ports()]
        heapq.heapify(queue)
        seen = set()
        while queue:
            _, cost, cell, heading, path = heapq.heappop(queue)
            if len(path) > 1 and (cell, heading) in ends:
                return list(path)
            if (cell, heading) in seen:
                continue
            seen.add((cell, heading))
            may_turn = len(path) > (2 if heading[0] else 1) and cell not in self.lines
            for turn in (heading, (heading[1], heading[0]), (-heading[1], -heading[0])) if may_turn else (heading,):
                x, y = step = cell[0] + turn[0], cell[1] + turn[1]
                price = cost + (1 if turn[0] else 2) + _BEND * (turn != heading)
                if (step, turn) in ends and turn == heading and cell not in self.lines:
                    price += ends[step, turn]
                elif (
                    step in self.blocked
                    or self.lines.get(step) == bool(turn[0])
                    or x not in self.across
                    or y not in self.down
                ):
                    continue
                else:
                    price += _CROSSING * (step in self.lines) + _BESIDE * (step in self.halo)
                heapq.heappush(queue, (price + heuristic(x, y), price, step, turn, (*path, step)))
        return []


def _runs(cells: Sequence[Cell]) -> list[list[Cell]]:
    """The straight segments of a path."""
    runs = [list(cells[:2])]
    for cell in cells[2:]:
        if cell[0] != runs[-1][-2][0] and cell[1] != runs[-1][-2][1]:
            runs.append([runs[-1][-1]])
        runs[-1].append(cell)
    return runs


def corners(cells: Sequence[Cell]) -> list[Cell]:
    """The corners of a path, with both its ends."""
    return [cells[0], *(run[-1] for run in _runs(cells))]
