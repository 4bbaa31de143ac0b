"""Many runs as a figure: a family of curves for one thing varied, a heat map for two."""

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.model import Model
from kermack.simulation import Sweep
from kermack.views import roles
from kermack.views.render.colours import FAINT, INK
from kermack.views.render.style import evenly_spaced, label_axes, new_figure, plain_numbers, styled
from kermack.views.render.words import title_of
from kermack.views.results.sweep import Measure, as_grid, is_geometric, r0_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 60
_R0_GRID = 21


@styled
def sweep_figure(many: Sweep, measure: Measure) -> "Figure":
    has_family = len(many.varied) == 1 and many.has_courses
    figure = new_figure(11 if has_family else 8, 4.5 if len(many.varied) == 1 else 5.6, title_of(many.model))
    if has_family:
        family, axes = figure.subplots(1, 2, width_ratios=(3, 2))
        _family(figure, family, many, measure.name)
    else:
        axes = figure.subplots()
    (_response if len(many.varied) == 1 else _heat_map)(axes, many, measure)
    return figure


def _label(model: Model, name: str, room: int = 50) -> str:
    meaning = roles.meaning(model, name).partition(":")[0]
    return f"{name}: {meaning}" if 0 < len(meaning) <= room else name


def _shading(values: Any) -> Any:
    """A colour scale for the values, without the palest end, which a thin line cannot carry."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, LogNorm, Normalize

    scale = (LogNorm if is_geometric(values) else Normalize)(values.min(), values.max())
    return ScalarMappable(scale, ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256))))


def _family(figure: "Figure", axes: "Axes", many: Sweep, shown: str) -> None:
    ((name, values),) = many.varied.items()
    shading, courses, first = _shading(values), many[shown], int(shown in many.model.flow_names)
    runs = evenly_spaced(len(many), _MOST_CURVES)
    width = 1.9 if len(runs) < 13 else 1.1
    for run in runs:
        axes.plot(many.time[first:], courses[run, first:], color=shading.to_rgba(values[run]), linewidth=width)
    some = f", in {len(runs)} of {len(many):,} runs" if len(runs) < len(many) else ""
    each = f", counted every {many.time[1]:g}" if first else ""
    axes.set(title=roles.described(many.model, shown) + each + some, xlim=(0, many.time[-1]))
    if not (courses[runs] < 0).any():
        axes.set_ylim(bottom=0)
    label_axes(axes, many.model)
    plain_numbers(figure.colorbar(shading, ax=axes, label=name, pad=0.02).ax.yaxis)


def _response(axes: "Axes", many: Sweep, measure: Measure) -> None:
    (name,), ((values,), found) = many.varied, as_grid(many, measure.of(many))
    axes.plot(values, found, color=INK, linewidth=1.3)
    if len(values) <= _MOST_CURVES:
        axes.scatter(values, found, color=_shading(values).to_rgba(values), s=24, zorder=3, clip_on=False)
    axes.set(
        xscale="log" if is_geometric(values) else "linear",
        xlabel=_label(many.model, name, 30 if many.has_courses else 70),
        title=measure.with_unit(many.model),
    )
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)


def _heat_map(axes: "Axes", many: Sweep, measure: Measure) -> None:
    from matplotlib.patheffects import withStroke

    model, names, (sides, found) = many.model, list(many.varied), as_grid(many, measure.of(many))
    axes.set_facecolor(FAINT)
    axes.grid(False)
    cells = axes.pcolormesh(*map(_edges, sides), np.ma.masked_invalid(found.T), rasterized=True)
    plain_numbers(axes.figure.colorbar(cells, ax=axes, label=measure.with_unit(model), pad=0.02).ax.yaxis)
    scales = ["log" if is_geometric(side) else "linear" for side in sides]
    axes.set(xscale=scales[0], yscale=scales[1], xlabel=_label(model, names[0]), ylabel=_label(model, names[1]))
    axes.set_title("Grey runs failed." if many.failed.any() else "")
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)
    has_quick_r0 = model.new_infections and len(model.compartments) <= 60 and not model.build_parameters & set(names)
    if has_quick_r0 and min(map(len, sides)) > 1:
        picks = [evenly_spaced(len(side), _R0_GRID) for side in sides]
        x, y = np.meshgrid(*(side[pick] for side, pick in zip(sides, picks, strict=True)), indexing="ij")
        r0 = r0_at(model, {names[0]: x.ravel(), names[1]: y.ravel()}).reshape(x.shape)
        r0[np.isnan(found[np.ix_(*picks)])] = np.nan
        if (r0 < 1).any() and (r0 > 1).any():
            line = axes.contour(x, y, r0, [1], colors="white", linestyles="--", linewidths=1.4)
            for label in axes.clabel(line, fmt={1: "R0 = 1"}, fontsize=10):
                label.set_path_effects([withStroke(linewidth=2, foreground=INK)])


def _edges(middles: Any) -> Any:
    """The edges of the cells that have these middles."""
    if is_geometric(middles):
        return np.exp(_halfway(np.log(middles)))
    return _halfway(middles) if len(middles) > 1 else middles[0] + np.array([-0.05, 0.05]) * (abs(middles[0]) or 1)


def _halfway(middles: Any) -> Any:
    padded = np.concatenate([[2 * middles[0] - middles[1]], middles, [2 * middles[-1] - middles[-2]]])
    return (padded[1:] + padded[:-1]) / 2
