"""A diagram's layout drawn as a matplotlib figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.patches import BoxStyle, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from kermack.views.diagram.lettering import outline
from kermack.views.diagram.routing import Box, Layout, Route, corners
from kermack.views.render.colours import GREY, INK, RED, shade
from kermack.views.render.style import Axes, Figure, new_figure, styled

_CELL = np.array([6.6, -15.0])  # in points
_SIZE, _MARGIN, _KEY_LINE = 13.0, 14.0, 19.0
_LONGEST_KEY = 160


@styled
def draw(layout: Layout, colours: Mapping[str, str]) -> Figure:
    """The figure of a layout, with the key to its long rates below it. `colours` has one for each box."""
    left, top, right, bottom = layout.bounds
    (west, north), (east, south) = _CELL * (left, top), _CELL * (right, bottom)
    figure = new_figure()
    figure.set_layout_engine(None)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    for route in layout.routes:
        _arrow(axes, route)
    for box in layout.boxes:
        _box(axes, box, colours[box.name])
    south -= 8 * bool(layout.keyed)
    drawn = {route.text for route in layout.routes}
    for key, arrow in layout.keyed.items():
        south -= _KEY_LINE
        name = f"{key} =" if key in drawn else f"{arrow.source or 'outside'} to {arrow.target or 'outside'}:"
        rate = arrow.rate if len(arrow.rate) <= _LONGEST_KEY else f"{arrow.rate[:_LONGEST_KEY]}..."
        east = max(east, west + _write(axes, f"{name} {rate}", west, south, 0, INK))
    axes.set(xlim=(west - _MARGIN, east + _MARGIN), ylim=(south - _MARGIN, north + _MARGIN))
    figure.set_size_inches((east - west + 2 * _MARGIN) / 72, (north - south + 2 * _MARGIN) / 72)
    return figure


def _write(
    axes: Axes, text: str, x: float, y: float, anchor: float, colour: str, size: float = _SIZE, is_formula: bool = True
) -> float:
    """Draw text as outlines, and return its width. `anchor` is the share of it that lies left of `x`."""
    if not text:
        return 0.0
    path, width = outline(text, size, is_formula)
    placed = path.transformed(Affine2D().translate(x - anchor * width, y - 0.3 * size))
    _add_patch(axes, placed, facecolor=colour, linewidth=0, zorder=4)
    return width


def _add_patch(axes: Axes, path: Path, **style: Any) -> None:
    axes.add_artist(PathPatch(path, clip_on=False, snap=False, **style))


def _box(axes: Axes, box: Box, colour: str) -> None:
    (x, y), (u, v) = _CELL * (box.left, box.row + 1), _CELL * (box.right, box.row - 1)
    for back in (5, 2.5, 0) if box.note else (0,):  # a pile stands for several compartments
        path = BoxStyle.Round(0, 5)(x + back, y + back, u - x, v - y, 1)
        width, layer = (0.8, 1) if back else (1.5, 3)
        _add_patch(axes, path, facecolor=shade(colour, 0.85), edgecolor=colour, linewidth=width, zorder=layer)
    _write(axes, box.name, (x + u) / 2, (y + v) / 2 + 5 * bool(box.note), 0.5, INK, 17 if len(box.name) < 4 else 14)
    _write(axes, box.note, (x + u) / 2, y + 7, 0.5, GREY, 9.5, is_formula=False)


def _arrow(axes: Axes, route: Route) -> None:
    """Draw a route as a line with rounded corners, with its arrowhead and its label."""
    points = np.array(corners(route.cells)) * _CELL
    directions = np.sign(np.diff(points, axis=0))
    tip, direction = points[-1] - directions[-1], directions[-1]
    vertices, codes = [points[0]], [Path.MOVETO]
    for corner, before, after in zip(points[1:-1], directions, directions[1:], strict=False):
        vertices += [corner - 6 * before, corner, corner + 6 * after]
        codes += [Path.LINETO, Path.CURVE3, Path.CURVE3]
    is_open = not (route.arrow.source and route.arrow.target)
    colour = RED if route.arrow.infects else GREY if is_open else INK
    line = Path(np.array([*vertices, tip - 6 * direction]), [*codes, Path.LINETO])
    dashes = {"flow": "-", "yield": (0, (1, 2)), "event": (0, (4, 2.5))}[route.arrow.kind]
    _add_patch(axes, line, fill=False, edgecolor="white", linewidth=4.5, zorder=2)  # a halo, for crossings
    width = 1.6 if route.arrow.infects else 1.1
    _add_patch(axes, line, fill=False, edgecolor=colour, linewidth=width, linestyle=dashes, zorder=2)
    head = [tip, tip - 8 * direction + 3.2 * direction[::-1], tip - 8 * direction - 3.2 * direction[::-1], tip]
    _add_patch(axes, Path(np.array(head), closed=True), facecolor=colour, linewidth=0, zorder=4)
    anchor = {"left": 0.0, "right": 1.0}.get(route.side, 0.5)
    x, y = _CELL * (route.at[0] + anchor * (len(route.spelled) - 1), route.at[1])
    x += {"left": -7, "right": 7}.get(route.side, 0)
    y += {"bottom": -4, "top": 4, "center": 5 if route.at[1] > route.cells[0][1] else -5}.get(route.side, 0)
    _write(axes, route.text, x, y, anchor, shade(RED, -0.2) if route.arrow.infects else INK)
