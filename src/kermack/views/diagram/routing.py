"""A diagram laid out on a grid of cells the shape of a letter, so that a terminal and a figure show the same one."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from kermack.views.diagram.graph import Arrow
from kermack.views.diagram.placing import Spot

Cell = tuple[int, int]  # across, down
Spell = Callable[[str], str]
_RIGHT, _DOWN, _LEFT, _UP = (1, 0), (0, 1), (-1, 0), (0, -1)
_BEND, _CROSSING, _BESIDE = 5.0, 14.0, 1.5


@dataclass(frozen=True)
class Box:
    """Three rows high; `left` and `right` are the columns of its walls, and `row` is the middle one."""

    name: str
    note: str
    left: int
    right: int
    row: int

    def cells(self) -> Iterator[Cell]:
        return ((x, y) for x in range(self.left, self.right + 1) for y in range(self.row - 1, self.row + 2))

    def doors(self) -> Iterator[tuple[Cell, Cell, float]]:
        """The cells of its walls that an arrow may use, each with the way out and how far it is from the middle."""
        middle = (self.left + self.right) // 2
        yield from (((self.right, self.row), _RIGHT, 0.0), ((self.left, self.row), _LEFT, 0.0))
        for x in range(self.left + 1, self.right):
            if (x - middle) % 2 == 0:
                yield from (((x, self.row + way[1]), way, 1.1 * abs(x - middle)) for way in (_DOWN, _UP))


@dataclass(frozen=True)
class Route:
    """`text` starts in the cell `at`. It is the rate, or else a key to it; `side` says which end touches the arrow."""

    arrow: Arrow
    cells: Sequence[Cell]
    text: str
    spelled: str  # `text`, a letter to a cell
    at: Cell
    side: str


@dataclass(frozen=True)
class Layout:
    """`keyed` are the arrows whose rates are given below the diagram; one that found no way there has no route."""

    boxes: Sequence[Box]
    routes: Sequence[Route]
    keyed: Mapping[str, Arrow]

    @property
    def bounds(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom, all within."""
        cells = [cell for box in self.boxes for cell in box.cells()]
        for route in self.routes:
            cells += [*route.cells, route.at, (route.at[0] + max(0, len(route.spelled) - 1), route.at[1])]
        across, down = zip(*cells, strict=True)
        return min(across), min(down), max(across), max(down)


def lay_out(
    notes: Mapping[str, str], spots: Mapping[str, Spot], arrows: Sequence[Arrow], longest: int, spell: Spell
) -> Layout:
    """A rate of more than `longest` letters is replaced by a key."""

    def distance(arrow: Arrow) -> float:
        if not (arrow.source and arrow.target):
            return 1.7
        (x, y), (u, v) = spots[arrow.source], spots[arrow.target]
        return abs(u - x) + 1.2 * abs(v - y) + 0.1 * (u < x)

    board = _Board(_boxes(notes, spots, arrows, longest, spell), longest, spell)
    # The arrows between boxes keep the short ways, and those from and to the outside take what is left.
    for arrow in sorted(
        arrows, key=lambda arrow: (not (arrow.source and arrow.target), distance(arrow), not arrow.target)
    ):
        board.add(arrow)
    return Layout(list(board.boxes.values()), board.routes, board.keyed)


def _boxes(
    notes: Mapping[str, str], spots: Mapping[str, Spot], arrows: Sequence[Arrow], longest: int, spell: Spell
) -> dict[str, Box]:
    columns = 1 + max(column for column, _ in spots.values())
    halves, gaps = [3] * columns, [min(8, longest + 4)] * columns
    for name, (column, _) in spots.items():
        ends = sum(name in (arrow.source, arrow.target) for arrow in arrows)
        halves[column] = max(
            halves[column], (max(len(name), len(notes[name])) + 4) // 2, 1 + 2 * math.ceil((ends - 3) / 4)
        )
    for arrow in arrows:
        if arrow.source and arrow.target and (length := len(spell(arrow.rate))) <= longest:
            first, last = sorted((spots[arrow.source][0], spots[arrow.target][0]))
            if last == first + 1:
                gaps[first] = max(gaps[first], length + 3)
    middles = [0]
    for i in range(1, columns):
        middles.append(middles[-1] + halves[i - 1] + gaps[i - 1] + halves[i] + 1)
    is_open = any(not (arrow.source and arrow.target) for arrow in arrows)
    pitch = 6 + is_open + (len(arrows) > 2 * len(spots))
    return {
        name: Box(name, notes[name], middles[column] - halves[column], middles[column] + halves[column], row * pitch)
        for name, (column, row) in spots.items()
    }


class _Board:
    def __init__(self, boxes: dict[str, Box], longest: int, spell: Spell) -> None:
        self.boxes, self.longest, self.spell = boxes, longest, spell
        self.routes: list[Route] = []
        self.keyed: dict[str, Arrow] = {}
        self.solid = {cell for box in boxes.values() for cell in box.cells()}
        self.lines: dict[Cell, bool] = {}  # whether the line there runs across
        self.halo = {(x + dx, y + dy) for x, y in self.solid for dx in (-2, 0, 2) for dy in (-1, 0, 1)}
        across, down = zip(*self.solid, strict=True)
        self.across, self.down = range(min(across) - 8, max(across) + 9), range(min(down) - 6, max(down) + 7)

    def add(self, arrow: Arrow) -> None:
        key = f"f{len(self.keyed) + 1}"
        texts = [arrow.rate] * (len(self.spell(arrow.rate)) <= self.longest) + [key]
        ways = list(self._ways(arrow))
        for text in [*texts, ""]:
            length = len(self.spell(text))
            for cells in ways:
                for at, side in self._label_spots(arrow, cells, length):
                    taken = [(at[0] + i, at[1]) for i in range(length)]
                    around = [*taken, (at[0] - 1, at[1]), (at[0] + length, at[1])]
                    if not text or (all(map(self._is_free, around)) and set(cells).isdisjoint(taken)):
                        self._keep(Route(arrow, cells, text, self.spell(text), at, side), around if text else [])
                        self.keyed |= {} if text == arrow.rate else {key: arrow}
                        return
        self.keyed[key] = arrow

    def _is_free(self, cell: Cell) -> bool:
        return cell not in self.solid and cell not in self.lines

    def _keep(self, route: Route, label: list[Cell]) -> None:
        self.routes.append(route)
        cells = route.cells
        self.solid.update(label, cells[:2], cells[-2:])
        for before, cell, after in zip(cells, cells[1:], cells[2:], strict=False):
            if cell in self.lines or (before[0] != after[0] and before[1] != after[1]):
                self.solid.add(cell)  # nothing crosses at a corner, or at a crossing
            self.lines[cell] = before[1] == after[1]
            self.halo.update(((cell[0] - 1, cell[1]), (cell[0] + 1, cell[1])))

    def _ways(self, arrow: Arrow) -> Iterator[list[Cell]]:
        if arrow.source and arrow.target:
            yield from filter(None, [self._search(self.boxes[arrow.source], self.boxes[arrow.target])])
            return
        liked = (_DOWN, _UP, _RIGHT, _LEFT) if arrow.source else (_LEFT, _UP, _DOWN, _RIGHT)
        doors = sorted(self.boxes[arrow.source or arrow.target or ""].doors(), key=lambda d: d[2] + liked.index(d[1]))
        for longer in (0, 1, 2):
            for (x, y), (dx, dy), _ in doors:
                cells = [(x + dx * i, y + dy * i) for i in range((5 if dx else 3) + longer)]
                if all(map(self._is_free, cells[1:])):
                    yield cells if arrow.source else cells[::-1]

    def _label_spots(self, arrow: Arrow, cells: list[Cell], length: int) -> Iterator[tuple[Cell, str]]:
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

    def _search(self, source: Box, target: Box) -> list[Cell]:
        """The cheapest way from door to door, by A*. A row is twice as tall as a column is wide."""
        ends = {(cell, (-way[0], -way[1])): off for cell, way, off in target.doors()}

        def least(x: int, y: int) -> float:
            across, down = max(target.left - x, x - target.right, 0), max(abs(y - target.row) - 1, 0)
            return across + 2 * down + (_BEND if across and down else 0)

        # Ways over the top are tried first, since deaths leave from below.
        queue: list[tuple[float, float, Cell, Cell, tuple[Cell, ...]]]
        queue = [(off + least(*cell), off + 0.3 * way[1], cell, way, (cell,)) for cell, way, off in source.doors()]
        heapq.heapify(queue)
        seen = set()
        while queue:
            _, cost, cell, way, trail = heapq.heappop(queue)
            if len(trail) > 1 and (cell, way) in ends:
                return list(trail)
            if (cell, way) in seen:
                continue
            seen.add((cell, way))
            may_turn = len(trail) > (2 if way[0] else 1) and cell not in self.lines
            for turn in (way, (way[1], way[0]), (-way[1], -way[0])) if may_turn else (way,):
                x, y = step = cell[0] + turn[0], cell[1] + turn[1]
                price = cost + (1 if turn[0] else 2) + _BEND * (turn != way)
                if (step, turn) in ends and turn == way and cell not in self.lines:
                    price += ends[step, turn]
                elif (
                    step in self.solid
                    or self.lines.get(step) == bool(turn[0])
                    or x not in self.across
                    or y not in self.down
                ):
                    continue
                else:
                    price += _CROSSING * (step in self.lines) + _BESIDE * (step in self.halo)
                heapq.heappush(queue, (price + least(x, y), price, step, turn, (*trail, step)))
        return []


def _runs(cells: Sequence[Cell]) -> list[list[Cell]]:
    """The straight stretches."""
    runs = [list(cells[:2])]
    for cell in cells[2:]:
        if cell[0] != runs[-1][-2][0] and cell[1] != runs[-1][-2][1]:
            runs.append([runs[-1][-1]])
        runs[-1].append(cell)
    return runs


def corners(cells: Sequence[Cell]) -> list[Cell]:
    """With both ends."""
    return [cells[0], *(run[-1] for run in _runs(cells))]
