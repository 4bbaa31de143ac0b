"""Curves in a terminal: in Braille dots, or in ASCII where the console has no others."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.views.render.blocks import Chart, Paragraph
from kermack.views.render.colours import INK
from kermack.views.render.output import has_unicode, readable, width
from kermack.views.render.style import evenly_spaced, tick_text

_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_MARKS = "*+ox#%@="
_HEIGHT = 12
Cell = tuple[str, str]


def curves_chart(
    x: Any, curves: Mapping[str, Any], colours: Mapping[str, str], x_label: str, y_label: str, log: bool = False
) -> Chart:
    """Curves over a rising `x`, to fit this terminal. Each is named where it runs, so colour is not needed."""
    return Chart(chart(np.asarray(x, float), curves, colours, x_label, log, width(), has_unicode()), y_label)


def chart(
    x: Any, curves: Mapping[str, Any], colours: Mapping[str, str], x_label: str, log: bool, room: int, fine: bool
) -> list[list[Cell]]:
    """The lines of a chart of curves, `room` columns wide: in Braille dots if `fine`, or else in ASCII."""
    with np.errstate(all="ignore"):
        heights = {name: np.log10(y) if log else np.asarray(y, float) for name, y in curves.items()}
    known = np.concatenate([y[np.isfinite(y)] for y in heights.values()] or [[]])
    if not known.size or x[-1] <= x[0]:
        return [[("There is nothing to draw.", "dim")]]
    frame = _Frame(known, log, room, fine)
    styles = {name: "" if colours.get(name, INK) == INK else colours[name] for name in curves}
    for i, (name, y) in enumerate(heights.items()):
        frame.canvas.trace(name, (x - x[0]) / (x[-1] - x[0]), frame.share(y), _MARKS[i % len(_MARKS)], styles[name])
    for name in filter(None, curves):
        frame.canvas.name(name, styles[name])
    return frame.lines(x[0], x[-1], x_label)


def paths_chart(
    paths: Sequence[tuple[Any, str]], marks: Sequence[tuple[float, float, str]], x_label: str, y_label: str
) -> Chart:
    """A chart of paths that may turn back, each as rows of x and y with its colour, and of signs at points."""
    paths = [(path[np.isfinite(path).all(1)], colour) for path, colour in paths]
    points = np.vstack([*(path for path, _ in paths), *(mark[:2] for mark in marks), (0, 0)])
    first, span = points[:, 0].min(), np.ptp(points[:, 0]) or 1.0
    frame = _Frame(points[:, 1], False, min(width(), 90), has_unicode(), 16)
    for i, (path, colour) in enumerate(paths):
        frame.canvas.follow((path[:, 0] - first) / span, frame.share(path[:, 1]), ".*"[i == len(paths) - 1], colour)
    for x, y, sign in marks:
        row = round((1 - frame.share(y)) * (frame.canvas.rows - 1))
        column = round((x - first) / span * (frame.canvas.columns - 1))
        frame.canvas.cells[row][column] = sign, "bold"
    return Chart(frame.lines(first, first + span, x_label), y_label)


def heat_map(x: Any, y: Any, values: Any, x_label: str, y_label: str, label: str) -> tuple[Chart, Paragraph]:
    """A heat map of `values[i, j]` at `x[i]` and `y[j]`, and its key. Denser signs are greater; a blank is unknown."""
    signs, low, high = "·░▒▓█" if has_unicode() else ".:+*#", np.nanmin(values), np.nanmax(values)
    shares = (values - low) / ((high - low) or 1)
    levels = np.nan_to_num(np.minimum(shares * len(signs), len(signs) - 1), nan=-1).astype(int)
    down = evenly_spaced(len(y), _HEIGHT)[::-1]
    margin = max(len(y_label), *(len(readable(y[j])) for j in down))
    columns = max(20, min(width() - margin - 3, 64))
    across = np.arange(columns) * len(x) // columns
    lines = [y_label.rjust(margin)]
    lines += [f"{readable(y[j]):>{margin}} " + "".join(f"{signs} "[level] for level in levels[across, j]) for j in down]
    first, last = readable(x[0]), readable(x[-1])
    lines.append(" " * (margin + 1) + first + x_label.center(columns - len(first) - len(last)) + last)
    key = "   ".join(f"{sign} from {readable(low + (high - low) * i / len(signs), 3)}" for i, sign in enumerate(signs))
    return Chart([[(line, "")] for line in lines], label), Paragraph(key, style="dim")


class _Frame:
    """A canvas with round numbers up its side, which span the `heights`."""

    def __init__(self, heights: Any, log: bool, room: int, fine: bool, rows: int = _HEIGHT) -> None:
        low, high = heights.min(), heights.max()
        self.ticks = _decades(low, high) if log else _round_steps(min(0, low), max(0, high), 4)
        each = max(1, round(rows / (len(self.ticks) - 1)))
        self.labels = {each * i: tick_text(10.0**tick if log else tick) for i, tick in enumerate(reversed(self.ticks))}
        self.margin = max(map(len, self.labels.values()))
        self.canvas = _Canvas(each * (len(self.ticks) - 1) + 1, max(20, room - self.margin - 3), fine)

    def share(self, heights: Any) -> Any:
        return (heights - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])

    def lines(self, first: float, last: float, x_label: str) -> list[list[Cell]]:
        tick, wall = "┤│" if self.canvas.fine else "+|"
        lines = [
            [(f"{self.labels.get(i, ''):>{self.margin}} {tick if i in self.labels else wall}", "dim"), *row]
            for i, row in enumerate(self.canvas.cells)
        ]
        below = _time_axis(first, last, self.canvas.columns, x_label, self.canvas.fine)
        return lines + [[(" " * (self.margin + 1) + line, "dim")] for line in below]


def sparkline(values: Any, length: int, fine: bool) -> str:
    """A time series as one line of bars, from zero to its own greatest value."""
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
    for value in _round_steps(first, last, max(2, columns // (4 + len(tick_text(float(f"{last:.2g}"))) + 3))):
        at, text = round((value - first) / (last - first) * (columns - 1)), tick_text(value)
        start = min(max(0, at + 1 - len(text) // 2), columns + 1 - len(text))
        if 0 <= at < columns and start > len(numbers):
            line[at], numbers = tick, numbers.ljust(start) + text
    return corner + "".join(line), numbers, label.center(columns)


class _Canvas:
    """A grid of characters to draw on. If `fine`, each holds 2 by 4 Braille dots."""

    def __init__(self, rows: int, columns: int, fine: bool) -> None:
        self.rows, self.columns, self.fine = rows, columns, fine
        self.cells: list[list[Cell]] = [[(" ", "")] * columns for _ in range(rows)]
        self.owner: dict[tuple[int, int], str] = {}

    def trace(self, name: str, x: Any, y: Any, mark: str, style: str) -> None:
        """Draw a curve in coordinates from 0 to 1. A column of dots spans all its values, so no spike is lost."""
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

    def follow(self, x: Any, y: Any, mark: str, style: str) -> None:
        """Draw a path that may turn back, in coordinates from 0 to 1."""
        across, down = (2, 4) if self.fine else (1, 1)
        x = np.clip(x, 0, 1) * (self.columns * across - 1)
        y = (1 - np.clip(y, 0, 1)) * (self.rows - 1) * down + down // 2
        along = np.concatenate([[0], np.cumsum(np.hypot(np.diff(x), np.diff(y)))])
        steps = np.arange(0, along[-1] + 1, 0.7)
        dots = np.round([np.interp(steps, along, z) for z in (x, y)]).astype(int)
        for column, dot in np.unique(dots, axis=1).T.tolist():
            self._dot(dot // down, column // across, _DOTS[dot % 4][column % 2], mark, style)

    def _dot(self, row: int, column: int, bit: int, mark: str, style: str) -> None:
        old = self.cells[row][column][0]
        self.cells[row][column] = chr(max(ord(old), 0x2800) | bit) if self.fine else mark, style

    def name(self, name: str, style: str) -> None:
        """Write a curve's name beside it, as far as can be from the other curves."""
        own = sorted(cell for cell, owner in self.owner.items() if owner == name)
        others = np.array([cell for cell, owner in self.owner.items() if owner != name] or [(-99, -99)])
        own.sort(key=lambda cell: -min(8, np.hypot(2 * (others[:, 0] - cell[0]), others[:, 1] - cell[1]).min()))
        text = f" {name[:24]} "
        for row, column in own:
            for r, c in ((row, column + 1), (row, column - len(text)), (row - 1, column), (row + 1, column)):
                if 0 <= r < self.rows and c >= 0 and self.cells[r][c : c + len(text)] == [(" ", "")] * len(text):
                    self.cells[r][c : c + len(text)] = [(letter, f"bold {style}") for letter in text]
                    return
