"""Curves in a terminal: in Braille dots, or in ASCII where the console has no others."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.views.colours import INK
from kermack.views.style import tick_text
from kermack.views.terminal import has_unicode, print_cells, width

_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_MARKS = "*+ox#%@="
_HEIGHT = 12
Cell = tuple[str, str]


def print_chart(x: Any, curves: Mapping[str, Any], colours: Mapping[str, str], x_label: str, log: bool = False) -> None:
    """`x` rises. Each curve is named where it runs, so that none needs its colour to be known."""
    print_cells(chart(np.asarray(x, float), curves, colours, x_label, log, width(), has_unicode()))


def chart(
    x: Any, curves: Mapping[str, Any], colours: Mapping[str, str], x_label: str, log: bool, room: int, fine: bool
) -> list[list[Cell]]:
    with np.errstate(all="ignore"):
        heights = {name: np.log10(y) if log else np.asarray(y, float) for name, y in curves.items()}
    known = np.concatenate([y[np.isfinite(y)] for y in heights.values()] or [[]])
    if not known.size or x[-1] <= x[0]:
        return [[("There is nothing to draw.", "dim")]]
    ticks = _decades(known.min(), known.max()) if log else _round_steps(min(0, known.min()), max(0, known.max()), 4)
    each = max(1, round(_HEIGHT / (len(ticks) - 1)))
    labels = {each * i: tick_text(10.0**tick if log else tick) for i, tick in enumerate(reversed(ticks))}
    margin = max(map(len, labels.values()))
    canvas = _Canvas(each * (len(ticks) - 1) + 1, max(20, room - margin - 3), fine)
    styles = {name: "" if colours.get(name, INK) == INK else colours[name] for name in curves}
    marks = {name: _MARKS[i % len(_MARKS)] for i, name in enumerate(curves)}
    for name, y in heights.items():
        canvas.trace(
            name, (x - x[0]) / (x[-1] - x[0]), (y - ticks[0]) / (ticks[-1] - ticks[0]), marks[name], styles[name]
        )
    for name in curves:
        canvas.name(name, styles[name])
    tick, wall = "┤│" if fine else "+|"
    lines = [
        [(f"{labels.get(i, ''):>{margin}} {tick if i in labels else wall}", "dim"), *row]
        for i, row in enumerate(canvas.cells)
    ]
    lines += [[(" " * (margin + 1) + line, "dim")] for line in _time_axis(x[0], x[-1], canvas.columns, x_label, fine)]
    return lines


def sparkline(values: Any, length: int, fine: bool) -> str:
    """A course in one line, from zero to its own greatest value."""
    levels, values = "▁▂▃▄▅▆▇█" if fine else "_.-~^", np.nan_to_num(np.asarray(values, float))
    if len(values) < length:
        values = np.interp(np.linspace(0, len(values) - 1, length), np.arange(len(values)), values)
    low, tops = min(0.0, values.min()), [part.max() for part in np.array_split(values, length)]
    return "".join(levels[round((top - low) / ((values.max() - low) or 1) * (len(levels) - 1))] for top in tops)


def _round_steps(low: float, high: float, most: int) -> list[float]:
    high = high if high - low > 1e-300 else low + 1
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * m for m in (1, 2, 2.5, 5, 10, 20) if power * m * most >= (high - low) * (1 - 1e-6))
    return [step * i for i in range(math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1)]


def _decades(low: float, high: float) -> list[float]:
    top = min(308, math.ceil(high))
    span = max(1, top - max(-300, math.floor(low)))
    step = math.ceil(span / 6)
    return [top - step * i for i in range(math.ceil(span / step), -1, -1)]


def _time_axis(first: float, last: float, columns: int, label: str, fine: bool) -> Sequence[str]:
    corner, rule, tick = "└─┬" if fine else "+-+"
    line, numbers = [rule] * columns, ""
    for value in _round_steps(first, last, max(2, columns // 9)):
        at, text = round((value - first) / (last - first) * (columns - 1)), tick_text(value)
        start = min(max(0, at + 1 - len(text) // 2), columns + 1 - len(text))
        if 0 <= at < columns and start > len(numbers):
            line[at], numbers = tick, numbers.ljust(start) + text
    return corner + "".join(line), numbers, label.center(columns)


class _Canvas:
    def __init__(self, rows: int, columns: int, fine: bool) -> None:
        self.rows, self.columns, self.fine = rows, columns, fine
        self.cells: list[list[Cell]] = [[(" ", "")] * columns for _ in range(rows)]
        self.owner: dict[tuple[int, int], str] = {}

    def trace(self, name: str, x: Any, y: Any, mark: str, style: str) -> None:
        """Coordinates run from 0 to 1. A column of dots spans all that happens within it, so no spike is lost."""
        across, down = (2, 4) if self.fine else (1, 1)
        count = self.columns * across
        edges = np.clip((np.arange(count + 1) - 0.5) / (count - 1), 0, 1)
        with np.errstate(invalid="ignore"):
            at_edges = np.interp(edges, x, np.where(np.isfinite(y), y, np.nan))
        inside = np.searchsorted(x, edges)
        for column in range(count):
            span = np.concatenate([at_edges[column : column + 2], y[inside[column] : inside[column + 1]]])
            if (span := span[np.isfinite(span)]).size:
                top, bottom = (
                    round((1 - np.clip(v, 0, 1)) * (self.rows - 1) * down) + down // 2 for v in (span.max(), span.min())
                )
                for dot in range(top, max(top + 1, bottom)):
                    self._dot(dot // down, column // across, _DOTS[dot % 4][column % 2], mark, style)
                    self.owner[dot // down, column // across] = name

    def _dot(self, row: int, column: int, bit: int, mark: str, style: str) -> None:
        old = self.cells[row][column][0]
        self.cells[row][column] = chr(max(ord(old), 0x2800) | bit) if self.fine else mark, style

    def name(self, name: str, style: str) -> None:
        """Beside the curve, as far as can be from the others."""
        own = sorted(cell for cell, owner in self.owner.items() if owner == name)
        others = np.array([cell for cell, owner in self.owner.items() if owner != name] or [(-99, -99)])
        own.sort(key=lambda cell: -min(8, np.hypot(2 * (others[:, 0] - cell[0]), others[:, 1] - cell[1]).min()))
        text = f" {name[:24]} "
        for row, column in own:
            for r, c in ((row, column + 1), (row, column - len(text)), (row - 1, column), (row + 1, column)):
                if 0 <= r < self.rows and c >= 0 and self.cells[r][c : c + len(text)] == [(" ", "")] * len(text):
                    self.cells[r][c : c + len(text)] = [(letter, f"bold {style}") for letter in text]
                    return
