"""A diagram's layout in box-drawing characters, for a terminal."""

from collections.abc import Mapping

from kermack.views.diagram.routing import Cell, Layout
from kermack.views.render.colours import RED

_JOINS = {"lr": "─", "du": "│", "dr": "╭", "dl": "╮", "ru": "╰", "lu": "╯"}
_HEADS = {"r": "▶", "l": "◀", "u": "▲", "d": "▼"}
_ASCII = str.maketrans("─│╭╮╰╯┌┐└┘┼▶◀▲▼╌╎", "-|+++++++++><^v.:")


def as_lines(layout: Layout, colours: Mapping[str, str], fine: bool) -> list[list[tuple[str, str]]]:
    """The rows of the diagram, as characters with styles. Without `fine`, all but the user's names are ASCII."""
    grid: dict[Cell, tuple[str, str]] = {}

    def write(text: str, x: int, y: int, style: str) -> None:
        grid.update({(x + i, y): (c if fine else c.translate(_ASCII), style) for i, c in enumerate(text)})

    for route in layout.routes:
        cells, style = route.cells, RED if route.arrow.infects else ""
        last = len(cells) - 1 - bool(route.arrow.target)
        for i in range(bool(route.arrow.source), last):
            directions = {
                _direction(cells[i], cells[i + 1]),
                _direction(cells[i], cells[i - 1]) if i else _direction(cells[1], cells[0]),
            }
            line = "┼" if cells[i] in grid else _JOINS["".join(sorted(directions))]
            write(line.replace("─", "╌").replace("│", "╎") if route.arrow.kind != "flow" else line, *cells[i], style)
        write(_HEADS[_direction(cells[-2], cells[-1])], *cells[last], style)
        write(route.spelled, *route.at, style)
    for box in layout.boxes:
        inside = box.right - box.left - 1
        write(f"┌{'─' * inside}┐", box.left, box.row - 1, colours[box.name])
        write(f"│{box.name.center(inside)}│", box.left, box.row, f"bold {colours[box.name]}")
        write(f"└{box.note.center(inside, '─')}┘", box.left, box.row + 1, colours[box.name])
    left, top, right, bottom = layout.bounds
    return [[grid.get((x, y), (" ", "")) for x in range(left, right + 1)] for y in range(top, bottom + 1)]


def _direction(start: Cell, end: Cell) -> str:
    """The direction from one cell to its neighbour: `l`, `r`, `u` or `d`."""
    return "lr"[end[0] > start[0]] if end[0] != start[0] else "ud"[end[1] > start[1]]
