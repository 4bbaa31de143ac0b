"""A diagram or a map as a figure."""

from itertools import pairwise
from typing import Any

import numpy as np

from kermack.analysis.results.bifurcation import (
    ALL_INFECTED,
    BifurcationDiagram,
    Branch,
    OrbitDiagram,
    RegimeMap,
    RegimeRow,
)
from kermack.model import Model
from kermack.views.render.colours import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, shade
from kermack.views.render.style import Axes, Figure, amount_label, new_figure, plain_numbers, styled
from kermack.views.render.words import per_time, title_of
from kermack.views.results.bifurcation.words import KINDS, segments

_LINES = {True: "-", False: "--", None: ":"}
_BY_KIND = {"disease-free": BLUE, "endemic": RED, "cycle": GREEN}
_PERIOD = "period {}"
_BY_TURNS = {1: RED, 2: ORANGE, 3: GREEN, 4: PINK, 5: "#999933", 6: SKY, 7: "#882255", 8: "#332288"}
_MARKS = {
    "transcritical": "s",
    "fold": "^",
    "hopf": "o",
    "period-doubling": "D",
    "torus": "p",
    "branch": "X",
    "border-collision": "P",
}
_REGIMES = {
    "dies out": SKY,
    "endemic": ORANGE,
    "dies out or endemic": PINK,
    "several endemic": "#882255",
    "only disease-free is stable": BLUE,
    "oscillates": GREEN,
    "one outbreak": "#999933",
    "no stable state": GREY,
    "chaotic": INK,
    "period 1": RED,
    "period 2": ORANGE,
    "period 3": GREEN,
    "period 4": PINK,
    "period 5 or more": "#332288",
}


@styled
def diagram_figure(diagram: BifurcationDiagram, *, log: bool | None = None) -> Figure:
    """A bifurcation diagram, with stable branches solid and unstable ones dashed.

    By default the scale is logarithmic for a periodic model whose levels stay positive.
    """
    orbits = diagram.orbits
    has_exponents = orbits is not None and bool(np.isfinite(orbits.lyapunov).any())
    figure = new_figure(8.6, 6.2 if has_exponents else 4.6, title_of(diagram.model))
    panels = figure.subplots(1 + has_exponents, sharex=True, height_ratios=[3, 1][: 1 + has_exponents], squeeze=False)
    axes, lowest = panels[0, 0], panels[-1, 0]
    if log is None:
        log = orbits is not None and not (orbits.turns == -1).any() and bool(np.nanmin(orbits.strobed, initial=1) > 0)
    if orbits:
        _draw_runs(axes, orbits)
    for branch in diagram.branches:
        if not log or branch.high.max() > 0:
            _draw_branch(axes, branch)
    _draw_points(axes, diagram, log)
    if log:
        _use_log_scale(axes, diagram)
    if orbits and has_exponents:
        _draw_exponents(lowest, diagram.model, orbits)
    _legend(figure, axes, diagram)
    what = ALL_INFECTED.capitalize() if diagram.shown == ALL_INFECTED else diagram.shown
    axes.set_ylabel(amount_label(diagram.model, what) + ("\nat the start of each cycle" if orbits else ""))
    _parameter_axis(lowest.xaxis, diagram.model, diagram.parameter, diagram.low, diagram.high)
    plain_numbers(axes.yaxis)
    return figure


def _parameter_axis(axis: Any, model: Model, name: str, low: float, high: float) -> None:
    settings = {"scale": "log" if 0 < 300 * low < high else "linear", "lim": (low, high)}
    meaning = model.constants[name].description.partition(":")[0]
    settings["label"] = f"{name}: {meaning}" if 0 < len(meaning) < 50 else name
    for key, value in settings.items():
        axis.axes.set(**{axis.axis_name + key: value})
    plain_numbers(axis)


def _draw_runs(axes: Axes, orbits: OrbitDiagram) -> None:
    values = np.broadcast_to(orbits.values[:, None, None], orbits.strobed.shape)
    kept = np.arange(orbits.strobed.shape[2]) < np.where(orbits.turns == 0, np.inf, abs(orbits.turns))[..., None]
    kept = kept[..., ::-1] & (orbits.turns > -2)[..., None]
    style: dict[str, Any] = {"markersize": 1.1, "markeredgewidth": 0, "color": INK, "alpha": 0.55, "rasterized": True}
    axes.plot(values[kept], orbits.strobed[kept], "o", zorder=2.1, **style)
    axes.plot([], [], "o", markersize=2.5, color=INK, label="ends of long runs")


def _draw_branch(axes: Axes, branch: Branch) -> None:
    colour, label, curves = _BY_KIND[branch.kind], str(branch.kind), [branch.high]
    if branch.strobed is not None and branch.kind == "cycle":
        colour, label, curves = _BY_TURNS[branch.turns or 1], _PERIOD.format(branch.turns), list(branch.strobed.T)
    elif branch.strobed is not None:
        curves = list(branch.strobed.T)
    elif branch.kind == "cycle":
        label, curves = "range of a cycle", [branch.low, branch.high]
    for stable, part in segments(branch):
        width = (2.0 if stable else 1.3) if branch.strobed is None else (1.5 if stable else 0.6)
        for curve in curves:
            axes.plot(branch.values[part], curve[part], _LINES[stable], color=colour, linewidth=width)
        if stable and branch.kind == "cycle" and branch.strobed is None:
            axes.fill_between(branch.values[part], branch.low[part], branch.high[part], color=colour, alpha=0.12, lw=0)
    axes.plot([], [], color=colour, label=label)


def _draw_points(axes: Axes, diagram: BifurcationDiagram, log: bool) -> None:
    style: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "markersize": 4 if diagram.orbits else 6.5}
    for point in diagram.points:
        if point.level > 0 or not log:
            axes.plot(point.value, point.level, _MARKS[point.kind], label=KINDS.get(point.kind, point.kind), **style)
    for peak in diagram.peaks:
        axes.plot(peak.value, peak.level, "v", label="greatest level", **style)
    for threshold in diagram.thresholds:
        if threshold.eradication not in (None, threshold.value):
            ends: Any = sorted((threshold.eradication or 0, threshold.value))
            axes.axvspan(*ends, color=FAINT, alpha=0.6, linewidth=0, zorder=0, label="R₀ < 1, yet endemic")


def _use_log_scale(axes: Axes, diagram: BifurcationDiagram) -> None:
    """Use a log scale, with limits from the runs: a branch that ends at zero would stretch it without end."""
    axes.set_yscale("log", nonpositive="mask")
    levels = diagram.orbits.strobed[diagram.orbits.turns >= 0] if diagram.orbits else np.zeros(0)
    if (levels := levels[levels > 0]).size:
        low, high = np.quantile(levels, 0.002), levels.max()
        margin = max(1.05, (high / low) ** 0.08)
        axes.set_ylim(low / margin, high * margin)


def _draw_exponents(axes: Axes, model: Model, orbits: OrbitDiagram) -> None:
    values = np.broadcast_to(orbits.values[:, None], orbits.lyapunov.shape)
    axes.axhline(0, color=GREY, linewidth=0.8)
    for chosen, colour in ((~orbits.is_chaotic, GREY), (orbits.is_chaotic, RED)):
        axes.plot(values[chosen], orbits.lyapunov[chosen], "o", markersize=2, markeredgewidth=0, color=colour)
    axes.set_ylabel(f"Lyapunov exponent\n({per_time(model)})")
    plain_numbers(axes.yaxis)


def _legend(figure: Figure, axes: Axes, diagram: BifurcationDiagram) -> None:
    drawn = {stable for branch in diagram.branches for stable, _ in segments(branch)}
    for stable, label in ((True, "stable"), (False, "unstable"), (None, "neutral")):
        if stable in drawn:
            axes.plot([], [], _LINES[stable], color=GREY, linewidth=1.3, label=label)
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    periods = sorted(entries.keys() & {_PERIOD.format(branch.turns) for branch in diagram.branches})
    labels = list(dict.fromkeys([*periods, *entries]))
    if labels:
        figure.legend([entries[label] for label in labels], labels, loc="outside right center")


@styled
def map_figure(regimes: RegimeMap) -> Figure:
    """The plane of the two parameters, coloured by regime."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    figure = new_figure(8.6, 5.0, title_of(regimes.model))
    axes, (low, high) = figure.subplots(), regimes.ranges[1]
    is_whole = regimes.parameters[1] in regimes.model.build_parameters
    low, high = (low - 0.5, high + 0.5) if is_whole else (low, high)
    first, last = regimes.rows[0], regimes.rows[-1]
    tiles = [*_band(first, first, low, first.value), *_band(last, last, last.value, high)]
    for below, above in pairwise(regimes.rows):
        if below.regimes == above.regimes and regimes.is_exact and not is_whole:
            tiles += _band(below, above, below.value, above.value)
        else:
            middle = (below.value + above.value) / 2
            tiles += _band(below, below, below.value, middle) + _band(above, above, middle, above.value)
    fills = {regime: shade(_REGIMES.get(regime, FAINT), 0.25) for regime in regimes.regimes}
    colours = [fills[regime] for regime, _ in tiles]
    axes.add_collection(PolyCollection([corners for _, corners in tiles], color=colours, linewidth=0.5))
    axes.grid(False)
    _parameter_axis(axes.xaxis, regimes.model, regimes.parameters[0], *regimes.ranges[0])
    _parameter_axis(axes.yaxis, regimes.model, regimes.parameters[1], low, high)
    if is_whole:
        axes.locator_params(axis="y", integer=True)
    order = sorted(fills, key=lambda regime: [*_REGIMES, regime].index(regime))
    figure.legend(handles=[Patch(color=fills[regime], label=regime) for regime in order], loc="outside right center")
    return figure


def _band(below: RegimeRow, above: RegimeRow, bottom: float, top: float) -> list[tuple[str, list[tuple[float, float]]]]:
    """A four-sided tile for each regime, between two rows that have the same ones."""
    return [
        (regime, [(a, bottom), (b, bottom), (d, top), (c, top)])
        for regime, (a, b), (c, d) in zip(below.regimes, pairwise(below.edges), pairwise(above.edges), strict=True)
    ]
