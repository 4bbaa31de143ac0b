"""A phase portrait as a figure: a line, a plane or a space."""

from itertools import combinations
from typing import Any

import numpy as np

from kermack.analysis.epidemic.phase_portrait import PhasePortrait
from kermack.analysis.results.equilibria import Equilibrium
from kermack.views import labelling
from kermack.views.render.colours import FAINT, GREY, INK, colours, shade
from kermack.views.render.style import Axes, Figure, amount_label, new_figure, plain_numbers, styled
from kermack.views.render.words import title_of

_OTHERS = "#8C96A0"
_MARKERS = {True: ("o", INK), False: ("o", "white"), None: ("D", "#BBBBBB")}


def kind_of(equilibrium: Equilibrium) -> str:
    """An equilibrium's kind and stability in words, such as `endemic, stable focus`."""
    if equilibrium.dimension:
        many = "line" if equilibrium.dimension == 1 else "continuum"
        return f"{equilibrium.kind}, {'unstable, ' if equilibrium.stable is False else ''}one of a {many} of equilibria"
    verdict = {True: "stable", False: "unstable", None: "stability undecided"}[equilibrium.stable]
    shape = f" {equilibrium.shape}" if equilibrium.shape and equilibrium.stable is not None else ""
    return f"{equilibrium.kind}, {verdict}{shape}"


def nullclines(portrait: PhasePortrait) -> dict[str, list[Any]]:
    """The nullclines of each axis of a closed plane, as lines of points."""
    from contourpy import contour_generator

    if portrait.grid is None or portrait.rates is None or len(portrait.axes) != 2:
        return {}
    found = {}
    for i, name in enumerate(portrait.axes):
        rates, lines = portrait.rates[..., i].copy(), []
        # An edge on which the rate is zero throughout, as I' is at I = 0, is a nullcline that no change of sign shows.
        for edge in (np.s_[0, :], np.s_[:, 0]):
            known = np.isfinite(portrait.rates[..., i][edge])
            if known.any() and not portrait.rates[..., i][edge][known].any():
                lines.append(portrait.grid[edge][known][[0, -1]])
                rates[edge] = np.nan
        contours = contour_generator(portrait.grid[..., 0], portrait.grid[..., 1], np.ma.masked_invalid(rates))
        found[name] = [*lines, *contours.lines(0.0)]
    return found


@styled
def phase_figure(portrait: PhasePortrait, on_page: bool = False) -> Figure:
    """A phase line, plane or space, with its trajectories and equilibria. `on_page` leaves out the title."""
    count = len(portrait.axes)
    height = (3.4, 4.8, 6.2)[count - 1] + 0.6 * (not on_page)
    figure = new_figure(7.6, height, "" if on_page else title_of(portrait.model))
    axes: Any = figure.add_subplot(**({"projection": "3d", "computed_zorder": False} if count == 3 else {}))
    (_line, _plane, _space)[count - 1](axes, portrait)
    for mark in portrait.marks:
        marker, face = _MARKERS[mark.equilibrium.stable]
        look = {"color": INK, "zorder": 6, "clip_on": False, "label": kind_of(mark.equilibrium)}
        if mark.ends is not None and count > 1:
            ends = np.clip(mark.ends, portrait.low, portrait.high)
            look["label"] = f"a line of {mark.equilibrium.kind} equilibria"
            axes.plot(*ends.T, linewidth=4, alpha=0.55, **look)
        else:
            point = [*mark.point, 0.0][: max(2, count)]
            axes.plot(*point, marker, markerfacecolor=face, markersize=9, markeredgewidth=1.5, **look)
    for letter, name in zip("xyz", portrait.axes, strict=False):
        axis, meaning = getattr(axes, f"{letter}axis"), labelling.meaning(portrait.model, name)
        label = f"{name}, {meaning}" if 0 < len(meaning) <= 24 else name
        axis.set_label_text(label if count == 3 else amount_label(portrait.model, label))
        plain_numbers(axis)
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        columns = 3 if max(map(len, entries)) < 32 else 2
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure


def _line(axes: Axes, portrait: PhasePortrait) -> None:
    assert portrait.grid is not None and portrait.rates is not None
    name, level, rate = portrait.axes[0], portrait.grid[:, 0], portrait.rates[:, 0]
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(level, rate, color=colours(portrait.model)[name])
    for i in np.linspace(0, len(level) - 1, 13).astype(int)[1:-1]:
        if np.nan_to_num(rate[i]):
            axes.plot(level[i], 0, ">" if rate[i] > 0 else "<", color=GREY, markersize=6)
    unit = f" (per {portrait.model.time_unit})" if portrait.model.time_unit else ""
    axes.set(xlim=(level[0], level[-1]), ylabel=f"d{name}/dt{unit}")
    plain_numbers(axes.yaxis)


def _plane(axes: Axes, portrait: PhasePortrait) -> None:
    low, high, palette = portrait.low, portrait.high, colours(portrait.model)
    for *weights, most in () if portrait.bounds is None else portrait.bounds:
        if all(weights) and weights @ high > 1.03 * most:
            across = np.array([low[0], high[0]])
            edge = (most - weights[0] * across) / weights[1]
            outside: dict[str, Any] = {"color": "#F1F1F1", "linewidth": 0, "zorder": 1.5, "label": "outside the region"}
            axes.fill_between(across, edge, max(2 * high[1], edge.max()), **outside)
            axes.plot(across, edge, color=GREY, linewidth=0.8)
    if portrait.grid is not None and portrait.rates is not None:
        points, rates = (x[2::5, 2::5].reshape(-1, 2) for x in (portrait.grid, portrait.rates))
        speed = np.linalg.norm(rates / (high - low) * (1.6, 1), axis=1)
        points, arrows = points[speed > 0], 0.032 * rates[speed > 0] / speed[speed > 0, None]
        in_data_units: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
        axes.quiver(*points.T, *arrows.T, pivot="mid", color="#C5CBD1", width=0.0022, headwidth=4.5, **in_data_units)
    for (name, lines), dashes in zip(nullclines(portrait).items(), ((5, 2), (2, 1.4)), strict=False):
        look: dict[str, Any] = {"color": palette[name], "dashes": dashes, "linewidth": 1.7}
        for line in lines:
            axes.plot(*line.T, label=f"d{name}/dt = 0", zorder=4, clip_on=False, **look)
    _paths(axes, portrait)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.grid(portrait.rates is None)


def _space(axes: Any, portrait: PhasePortrait) -> None:
    from matplotlib.ticker import MaxNLocator
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    low, high = portrait.low, portrait.high
    for *weights, most in () if portrait.bounds is None else portrait.bounds:
        if len(face := _face(np.array(weights), most, low, high)) > 2:
            look = {"facecolor": shade(GREY, 0.6), "edgecolor": GREY, "alpha": 0.18, "linewidth": 0.8}
            axes.add_collection3d(Poly3DCollection([face], label="the region's edge", **look))
    _paths(axes, portrait)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="upper"))
        axis.set_pane_color("white")
        axis.pane.set_edgecolor(FAINT)
        axis.labelpad = 10
    axes.tick_params(labelsize=8, pad=3)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.view_init(24, 35)
    axes.set_title(amount_label(portrait.model) if portrait.model.unit else "", fontsize=9, color=GREY, loc="center")
    axes.set_box_aspect((1.25, 1.25, 1), zoom=1.0)


def _face(weights: Any, most: float, low: Any, high: Any) -> Any:
    """The corners, in order, of the part of a plane that lies within the box."""
    corners = [np.where([(i >> axis) & 1 for axis in range(3)], high, low) for i in range(8)]
    points = []
    for a, b in combinations(corners, 2):
        rise = weights @ (b - a)
        if np.count_nonzero(a != b) == 1 and rise and -1e-9 <= (share := (most - weights @ a) / rise) <= 1 + 1e-9:
            points.append(a + share * (b - a))
    if len(points) < 3 or np.count_nonzero(weights) < 2:
        return []
    flat = np.delete((points - np.mean(points, 0)) / (high - low), abs(weights * (high - low)).argmax(), axis=1)
    return np.array(points)[np.argsort(np.arctan2(*flat.T))]


def _paths(axes: Any, portrait: PhasePortrait) -> None:
    from kermack.views.render.arrowhead import Arrowhead

    span = portrait.high - portrait.low
    for i, path in enumerate(portrait.paths):
        colour, layer = (_OTHERS, 3) if i else (INK, 5)
        is_seen: Any = ((path >= portrait.low - 1e-6 * span) & (path <= portrait.high + 1e-6 * span)).all(1)
        line = np.where(is_seen[:, None], path, np.nan) if len(span) == 3 else path
        thin = 0.6 if len(path) > 1200 else 1.0  # a path that winds would fill the picture
        label = "from other starts" if i else "from the model's start"
        axes.plot(*line.T, color=colour, linewidth=thin * (1.0 if i else 1.9), zorder=layer, label=label)
        if is_seen[0]:
            axes.plot(*path[0], "s", color=colour, markersize=3 if i else 5, zorder=layer, clip_on=False)
        if len(path) > 8 and is_seen[at := min(len(path) // 3, 40)] and np.ptp(path / span, axis=0).max() > 0.06:
            axes.add_artist(Arrowhead(path[at], path[at + 1], color=colour, zorder=layer))
