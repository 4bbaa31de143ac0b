"""One run as a figure. What is too small to see beside the rest gets a panel of its own."""

import math
from collections.abc import Sequence

import numpy as np

from kermack.model import Model, roles
from kermack.simulation.trajectory import Trajectory
from kermack.views import labelling
from kermack.views.render.blocks import Block, Math, Paragraph, Picture, Section, Table, Text
from kermack.views.render.colours import PALETTE, colours, dashes, shade
from kermack.views.render.math import tex
from kermack.views.render.output import readable
from kermack.views.render.style import Axes, Figure, amount_label, label_axes, new_figure, styled
from kermack.views.render.words import listed, plural, title_of, when
from kermack.views.results.trajectory import VISIBLE, has_peak, moment, trajectory_sentences, trajectory_table

_ACROSS = 3
_MOST_IN_LEGEND = 24
_MOST_HOSTS = 4


@styled
def trajectory_figure(
    path: Trajectory,
    show: Sequence[str] = (),
    log: bool = False,
    smooth: Trajectory | None = None,
    on_page: bool = False,
) -> Figure:
    """A run as panels of curves, and of counts for its named flows. `on_page` lays it out for a report.

    `smooth` is the same run with more rows, for the curves; named flows are always counted by the rows of `path`.
    """
    model = path.model
    flows = [name for name in show if name in model.flow_names] if show else labelling.counted(model)[:_ACROSS]
    others = [name for name in show if name not in flows]
    states = _panels(smooth or path, others, log) if others or not show else []
    count = len(states) + len(flows)
    across = min(count, 2 if count == 4 or on_page else _ACROSS)
    down = math.ceil(count / across)
    width, height = (8.0, 0.7 + 2.5 * down) if on_page else ((8, 10, 11)[across - 1], 1.3 + 3.0 * down)
    figure = new_figure(width, height, "" if on_page else title_of(model))
    spare, grid = across * down - count, figure.add_gridspec(down, across)  # the first panel takes the room left over
    panels = [figure.add_subplot(grid[0, : spare + 1]), *(figure.add_subplot(grid[i + spare]) for i in range(1, count))]
    for axes, (title, names) in zip(panels, states, strict=False):
        _curves(axes, smooth or path, names, title, log)
    for axes, name in zip(panels[len(states) :], flows, strict=True):
        _counts(axes, path, name, log)
    lead = roles.lead(model)
    if (holding := [i for i, (_, names) in enumerate(states) if lead in names]) and has_peak(path, lead):
        _mark_peak(panels[holding[-1]], path, lead)
    lines = {line.get_gid(): line for axes in panels for line in axes.lines if line.get_gid()}
    lines = dict(sorted(lines.items(), key=lambda item: item[1].get_marker() == "o"))
    if len(lines) > _MOST_IN_LEGEND:  # many groups go unnamed, but not their totals
        lines = {name: line for name, line in lines.items() if name in model.overview}
    if 0 < len(lines) <= _MOST_IN_LEGEND:
        labels = [labelling.described(model, str(name)) if name in model.overview else str(name) for name in lines]
        columns = _columns(labels, figure.get_figwidth() * 13)
        figure.legend(lines.values(), labels, loc="outside lower center", ncols=columns)
    return figure


def _columns(labels: list[str], room: float) -> int:
    """The most columns that a legend can have within `room` letters."""
    widths = np.array([len(label) + 7 for label in labels])
    counts = range(1, len(labels) + 1)
    return max((n for n in counts if sum(map(max, np.array_split(widths, n))) <= room), default=1)


def _panels(path: Trajectory, chosen: list[str], log: bool) -> list[tuple[str, list[str]]]:
    """The title and the curves of each panel: the first host, its small ones magnified, its groups, the others."""
    model = path.model
    apart = [] if chosen else _by_host(model)
    names = chosen or (apart[0] if apart else list(model.overview))
    panels = [(listed(names, most=5) if chosen or apart or len(names) == 1 else "All compartments", names)]
    tops = {name: float(np.abs(np.nan_to_num(path[name])).max()) for part in apart or [names] for name in part}

    def too_small(names: list[str]) -> list[str]:
        highest = max(tops[name] for name in names)
        return [] if log else [name for name in names if 0 < tops[name] < VISIBLE * highest]

    while len(panels) < _ACROSS and (names := too_small(names)):
        if len(panels) == _ACROSS - 1 and (lead := roles.lead(model)) in names:  # the last chance to be seen
            names = [name for name in names if VISIBLE * tops[name] <= tops[lead]]
        panels.append((f"{listed(names, most=5)}, magnified", names))
    if not chosen and (groups := labelling.members(model, roles.lead(model))):
        panels.append((f"{roles.lead(model)} by group", groups))
    for names in apart[1:]:
        panels.append((listed(names, most=5), names))
        if small := too_small(names):
            panels.append((f"{listed(small, most=5)}, magnified", small))
    return panels


def _by_host(model: Model) -> list[list[str]]:
    """The curves of each host, and then those of none, which have other units. Empty if one axis can hold them all."""
    if not roles.has_other_carriers(model):
        return []
    hosted = {name for host in model.hosts for name in host.compartments}
    others = [name for name in model.compartments if name not in hosted and name not in model.delay_helpers]
    further = [name for host in model.hosts[_MOST_HOSTS:] for name in host.compartments]
    parts = [*(host.compartments for host in model.hosts[:_MOST_HOSTS]), further, others]
    return [roles.gathered(model, compartments) for compartments in parts if compartments]


def _curves(axes: Axes, path: Trajectory, names: list[str], title: str, log: bool) -> None:
    palette, styles = colours(path.model), dashes(path.model)
    for i, name in enumerate(names):
        colour = palette.get(name, PALETTE[-1 - i % len(PALETTE)])
        axes.plot(path.time, path[name], color=colour, linestyle=styles.get(name, "--"), gid=name)
    _finish(axes, path, title, log, [path[name] for name in names])
    if path.model.shed and any(not set(path.model.parts(name)).isdisjoint(path.model.shed) for name in names):
        axes.set_ylabel("Amount")  # the model's unit is that of its hosts


def _counts(axes: Axes, path: Trajectory, name: str, log: bool) -> None:
    """Draw a named flow's counts. A shorter last interval would look like a sudden fall, and is left out."""
    model, step = path.model, path.time[1] - path.time[0]
    rows = len(path.time) - (path.time[-1] - path.time[-2] < step * (1 - 1e-6))
    time, counts, colour = path.time[:rows], np.append(path[name][1], path[name][1:rows]), colours(model)[name]
    if rows <= 5000:
        axes.fill_between(time, counts, step="pre", color=shade(colour, 0.7), linewidth=0)
    axes.step(time, counts, where="pre", color=colour, linewidth=1.1)
    _finish(axes, path, f"{name}: {readable(path.total[name])} in all", log, [counts])
    period = model.time_unit if step == 1 and model.time_unit else f"{step:g} {plural(model.time_unit) or 'of time'}"
    axes.set_ylabel(f"{amount_label(model) if 0 < len(model.unit) <= 14 else 'Count'} per {period}", wrap=True)


def _finish(axes: Axes, path: Trajectory, title: str, log: bool, curves: list[np.ndarray]) -> None:
    axes.set(title=title, xlim=(0, path.time[-1]))
    if log and any((curve > 0).any() for curve in curves):
        axes.set_yscale("log", nonpositive="mask")
    elif all((curve >= -1e-6 * np.abs(curve).max()).all() for curve in curves):
        axes.set_ylim(0, 1.07 * max(curve.max() for curve in curves) or 1)
    label_axes(axes, path.model)


def _mark_peak(axes: Axes, path: Trajectory, name: str) -> None:
    """Mark a compartment's peak. It is named in the legend, where no curve can run through the words."""
    peak, colour = path.peak[name], colours(path.model)[name]
    label = f"peak of {name}: {readable(peak.value)}, {when(path.model, peak.time)}"
    axes.plot(peak.time, peak.value, "o", color=colour, markeredgecolor="white", markersize=7, gid=label)


def trajectory_section(path: Trajectory, smooth: Trajectory | None = None) -> Section:
    """A report's section on a run: its sentences, warnings, figure and table."""
    model, sentences = path.model, trajectory_sentences(path)
    header, rows = trajectory_table(path)
    cells: list[list[Text]] = [[Math(tex(name)), *rest] for name, *rest in rows]
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    table = Table([header[i].capitalize() for i in kept], [[row[i] for i in kept] for row in cells])
    caption = f"The course to {moment(model, path.time[-1])}."
    blocks: list[Block] = [Paragraph(" ".join(sentences)), *(Paragraph(text, caution=True) for text in path.warnings)]
    blocks += [Picture(trajectory_figure(path, smooth=smooth, on_page=True), caption), table]
    return Section("The course", blocks, [" ".join(sentences)])
