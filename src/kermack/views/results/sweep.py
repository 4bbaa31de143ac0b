"""A sweep in words, JSON and a figure: a family of curves for one thing varied, a heat map for two."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.epidemic.sweep_summary import SweepSummary, summarise_sweep, warning_of_runs
from kermack.analysis.r0.over_sweep import r0_by_run, r0_of_runs
from kermack.arrays import Floats
from kermack.errors import argument
from kermack.model import Model, roles
from kermack.simulation.outcomes import Outcome
from kermack.simulation.results import reported
from kermack.simulation.sweeps import Execution, Sweep
from kermack.views import labelling
from kermack.views.labelling import counts_sentence
from kermack.views.render.blocks import BLANK, Paragraph, Picture, Section, TerminalBlock, TextTable
from kermack.views.render.colours import FAINT, INK, colours
from kermack.views.render.output import readable
from kermack.views.render.style import (
    Axes,
    Figure,
    amount_label,
    evenly_spaced,
    label_axes,
    new_figure,
    plain_numbers,
    styled,
)
from kermack.views.render.terminal_chart import curves_chart, heat_map
from kermack.views.render.words import listed, plural, title_of
from kermack.views.view import View

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_CURVES, _R0_GRID = 11, 60, 21
_MOST_POINTS, _MOST_PANELS = 1_500, 4
_OF_A_COURSE = {
    "peak": "Peak of {}",
    "peak_time": "Time of the peak of {}",
    "final": "{} at the end",
    "total": "{} in all",
}
_LABELS = _OF_A_COURSE | {"infections": "New infections", "R0": "R0"}


def _summarise(many: Sweep, threads: int | None = None, scheduler: Any = None, *, outcome: str = "") -> SweepSummary:
    grid = replace(many, axes=many.varied) if len(many.varied) == 1 else many  # one thing varied is a grid of one axis
    return summarise_sweep(grid, str(outcome or ""), Execution(threads, scheduler))


def _kind(model: Model, outcome: Outcome) -> str | None:
    """The outcome's key in `_LABELS`; None for one that has no words, and is shown as it was written."""
    one = outcome.statistic
    return one.kind if one and (one.kind == "R0" or one.is_recorded(model)) else None


def course_of(model: Model, outcome: Outcome) -> str:
    """The compartment or named flow that is drawn for an outcome: the one it is read from, or else the lead."""
    return outcome.statistic.name if outcome.statistic and _kind(model, outcome) in _OF_A_COURSE else roles.lead(model)


def _outcome_label(model: Model, outcome: Outcome) -> str:
    """The outcome in words, with its unit."""
    if (kind := _kind(model, outcome)) is None:
        return outcome.text
    label = _LABELS[kind].format(course_of(model, outcome))
    if kind == "infections":
        label += roles.among(model).replace("`", "")
    if kind == "peak_time":
        return f"{label} ({plural(model.time_unit)})" if model.time_unit else label
    return label if kind == "R0" else amount_label(model, label)


def sweep_json(summary: SweepSummary) -> dict[str, Any]:
    """The sweep as JSON. Every list has an entry for each run; in a grid the last thing varied changes fastest."""
    many, model, courses = summary.sweep, summary.sweep.model, {}
    kind = _kind(model, summary.outcome)
    if many.has_courses:
        courses = {"time": many.time, "compartments": {name: many[name] for name in reported(model)}}
        courses["flows"] = {name: many[name] for name in model.flow_names}
    return {
        "model": model.name,
        "runs": len(many),
        "axes": many.axes,
        "varied": many.varied,
        "failed": many.failed,
        "peak": {name: {"time": peak.time, "value": peak.value} for name, peak in many.peak.items()},
        "final": many.final,
        "total": many.total,
        "infections": many.infections if model.new_infections else None,
        **({"r0": summary.values} if kind == "R0" else {}),
        **({} if kind else {"outcome": {"text": summary.outcome.text, "values": summary.values}}),
        **courses,
        "warnings": (*many.warnings, *summary.outcome.warnings, *_r0_warnings(summary)),
    }


def is_geometric(values: Any) -> bool:
    """Whether the values rise by equal ratios, and so belong on a logarithmic axis."""
    ordered = np.sort(values)
    return bool(len(values) > 2 and 0 < 5 * ordered[0] < ordered[-1] and np.ptp(np.diff(np.log(ordered))) < 1e-6)


def as_grid(many: Sweep, values: Any) -> tuple[list[Any], Any]:
    """The axes, each rising and without repeats, and `values` along them."""
    axes = list((many.axes or {}).values())
    rising, firsts = zip(*(np.unique(axis, return_index=True) for axis in axes), strict=True)
    return list(rising), np.reshape(values, [len(axis) for axis in axes])[np.ix_(*firsts)]


def sweep_blocks(summary: SweepSummary) -> list[TerminalBlock]:
    """The range of the outcome in words, a chart of it, and a table of some runs. The sweep must be a grid."""
    many, model, outcome, values = summary.sweep, summary.sweep.model, summary.outcome, summary.values
    names, label, course = list(many.varied), _outcome_label(model, outcome), course_of(model, outcome)
    spans = [f"{name} from {readable(x.min())} to {readable(x.max())}" for name, x in (many.axes or {}).items()]
    blocks: list[TerminalBlock] = [Paragraph(title_of(model), style="bold")]
    blocks.append(Paragraph(f"{len(many):,} {'runs' if len(many) > 1 else 'run'}, with {listed(spans)}."))
    if np.isfinite(values).any():
        ends = [f"{readable(values[i])} ({_setting(many, i)})" for i in (np.nanargmin(values), np.nanargmax(values))]
        blocks.append(Paragraph(f"{label}: from {ends[0]} to {ends[1]}."))
        axes, grid = as_grid(many, values)
        if len(names) == 2 and min(map(len, axes)) > 1:
            blocks += heat_map(axes[0], axes[1], grid, names[0], names[1], label)
        elif len(names) == 1 and len(axes[0]) > 1:
            x, x_label = (np.log10(axes[0]), f"log10({names[0]})") if is_geometric(axes[0]) else (axes[0], names[0])
            blocks.append(curves_chart(x, {"": grid}, {"": colours(model)[course]}, x_label, label))
    blocks += map(Paragraph, _rising_warnings(summary))
    if len(names) == 1 or len(many) <= 2 * _MOST_ROWS:
        blocks += [BLANK, *_runs_table(summary)]
    else:
        blocks += map(Paragraph, _r0_warnings(summary))
    if len(many) > 2 * _MOST_ROWS:
        blocks.append(Paragraph("--out runs.csv --summary saves a row for every run.", style="dim"))
    return blocks


def _rising_warnings(summary: SweepSummary) -> list[str]:
    """A sentence on the runs whose peak is only their last value, if there are any."""
    model, outcome, count = summary.sweep.model, summary.outcome, summary.rising
    what = course_of(model, outcome) if _kind(model, outcome) else "an amount in the outcome"
    beyond = f"Its peak may lie beyond {argument('`until`', '--until')}."
    return [f"In {count:,} of the runs {what} is highest at the very end. {beyond}"] if count else []


def _r0_warnings(summary: SweepSummary) -> list[str]:
    is_r0 = _kind(summary.sweep.model, summary.outcome) == "R0"
    return warning_of_runs(summary.sweep, np.arange(len(summary.values)), summary.values) if is_r0 else []


def _setting(many: Sweep, run: Any) -> str:
    return ", ".join(f"{name} = {readable(column[run])}" for name, column in many.varied.items())


def _runs_table(summary: SweepSummary) -> list[TerminalBlock]:
    many, model = summary.sweep, summary.sweep.model
    kind, course = _kind(model, summary.outcome), course_of(model, summary.outcome)
    name = roles.lead(model) if kind == "total" else course
    runs = evenly_spaced(len(many), len(many) if len(many) <= 2 * _MOST_ROWS else _MOST_ROWS)
    columns = {key: column[runs] for key, column in many.varied.items()}
    found = {"R0": r0_of_runs(many, runs), "new infections": many.infections[runs]} if model.new_infections else {}
    found |= {f"peak of {name}": many.peak[name].value[runs], model.time_unit or "at": many.peak[name].time[runs]}
    if kind in ("final", "total", None):
        found[_LABELS[kind].format(course) if kind else summary.outcome.text] = summary.values[runs]
    rows = [[readable(column[i]) for column in columns.values()] for i in range(len(runs))]
    for i, run in enumerate(runs):
        rows[i] += ["failed" if many.failed[run] else "" if np.isnan(x[i]) else readable(x[i]) for x in found.values()]
    warnings = warning_of_runs(many, runs, found["R0"]) if model.new_infections else []
    return [TextTable([*columns, *found], rows, left=0), *map(Paragraph, [*counts_sentence(model), *warnings])]


@styled
def sweep_figure(summary: SweepSummary) -> Figure:
    """The outcome against the one thing varied, beside the runs' courses; or its heat map over two."""
    many = summary.sweep
    if len(many.axes or ()) not in (1, 2):
        return _scatter_figure(summary)
    has_family = len(many.varied) == 1 and many.has_courses
    figure = new_figure(11 if has_family else 8, 4.5 if len(many.varied) == 1 else 5.6, title_of(many.model))
    if has_family:
        family, axes = figure.subplots(1, 2, width_ratios=(3, 2))
        _family(figure, family, many, course_of(many.model, summary.outcome))
    else:
        axes = figure.subplots()
    (_response if len(many.varied) == 1 else _heat_map)(axes, summary)
    return figure


def _scatter_figure(summary: SweepSummary) -> Figure:
    """The outcome against each thing that varies, for runs that form no grid of one or two axes, such as draws."""
    many, runs = summary.sweep, evenly_spaced(len(summary.sweep), _MOST_POINTS)
    names = sorted(many.varied, key=lambda name: not np.ptp(many.varied[name]))[:_MOST_PANELS]
    some = f", against {len(names)} of the {len(many.varied)} things varied" if len(names) < len(many.varied) else ""
    figure = new_figure(2 + 3 * len(names), 4, title_of(many.model) + some)
    panels = figure.subplots(1, len(names), sharey=True)
    panels[0].set_ylabel(_outcome_label(many.model, summary.outcome))
    for axes, name in zip(panels, names, strict=True):
        axes.scatter(many.varied[name][runs], summary.values[runs], color=INK, s=12, alpha=0.6, linewidths=0)
        axes.set_xlabel(_label(many.model, name, 24))
        axes.locator_params(axis="x", nbins=4)
        plain_numbers(axes.xaxis)
        plain_numbers(axes.yaxis)
    return figure


def _label(model: Model, name: str, room: int = 50) -> str:
    meaning = labelling.meaning(model, name).partition(":")[0]
    return f"{name}: {meaning}" if 0 < len(meaning) <= room else name


def _shading(values: Any) -> Any:
    """A colour scale for the values, without the palest end, which a thin line cannot carry."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, LogNorm, Normalize

    scale = (LogNorm if is_geometric(values) else Normalize)(values.min(), values.max())
    return ScalarMappable(scale, ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256))))


def _family(figure: Figure, axes: Axes, many: Sweep, shown: str) -> None:
    ((name, values),) = many.varied.items()
    shading, courses, first = _shading(values), many[shown], int(shown in many.model.flow_names)
    runs = evenly_spaced(len(many), _MOST_CURVES)
    width = 1.9 if len(runs) < 13 else 1.1
    for run in runs:
        axes.plot(many.time[first:], courses[run, first:], color=shading.to_rgba(values[run]), linewidth=width)
    some = f", in {len(runs)} of {len(many):,} runs" if len(runs) < len(many) else ""
    each = f", counted every {many.time[1]:g}" if first else ""
    axes.set(title=labelling.described(many.model, shown) + each + some, xlim=(0, many.time[-1]))
    if not (courses[runs] < 0).any():
        axes.set_ylim(bottom=0)
    label_axes(axes, many.model)
    plain_numbers(figure.colorbar(shading, ax=axes, label=name, pad=0.02).ax.yaxis)


def _response(axes: Axes, summary: SweepSummary) -> None:
    many = summary.sweep
    (name,), ((values,), found) = many.varied, as_grid(many, summary.values)
    axes.plot(values, found, color=INK, linewidth=1.3)
    if len(values) <= _MOST_CURVES:
        axes.scatter(values, found, color=_shading(values).to_rgba(values), s=24, zorder=3, clip_on=False)
    axes.set(
        xscale="log" if is_geometric(values) else "linear",
        xlabel=_label(many.model, name, 30 if many.has_courses else 70),
        title=_outcome_label(many.model, summary.outcome),
    )
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)


def _heat_map(axes: Axes, summary: SweepSummary) -> None:
    from matplotlib.patheffects import withStroke

    many, model = summary.sweep, summary.sweep.model
    names, (sides, found) = list(many.varied), as_grid(many, summary.values)
    axes.set_facecolor(FAINT)
    axes.grid(False)
    cells = axes.pcolormesh(*map(_edges, sides), np.ma.masked_invalid(found.T), rasterized=True)
    plain_numbers(axes.figure.colorbar(cells, ax=axes, label=_outcome_label(model, summary.outcome), pad=0.02).ax.yaxis)
    scales = ["log" if is_geometric(side) else "linear" for side in sides]
    axes.set(xscale=scales[0], yscale=scales[1], xlabel=_label(model, names[0]), ylabel=_label(model, names[1]))
    axes.set_title("Grey runs failed." if many.failed.any() else "")
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)
    has_quick_r0 = model.new_infections and len(model.compartments) <= 60 and not model.build_parameters & set(names)
    if has_quick_r0 and min(map(len, sides)) > 1:
        picks = [evenly_spaced(len(side), _R0_GRID) for side in sides]
        x, y = np.meshgrid(*(side[pick] for side, pick in zip(sides, picks, strict=True)), indexing="ij")
        r0 = r0_by_run(model, {names[0]: x.ravel(), names[1]: y.ravel()}).reshape(x.shape)
        r0[np.isnan(found[np.ix_(*picks)])] = np.nan
        if (r0 < 1).any() and (r0 > 1).any():
            line = axes.contour(x, y, r0, [1], colors="white", linestyles="--", linewidths=1.4)
            for label in axes.clabel(line, fmt={1: "R0 = 1"}, fontsize=10):
                label.set_path_effects([withStroke(linewidth=2, foreground=INK)])


def _edges(middles: Floats) -> Floats:
    """The edges of the cells that have these middles."""
    if is_geometric(middles):
        return np.exp(_halfway(np.log(middles)))
    return _halfway(middles) if len(middles) > 1 else middles[0] + np.array([-0.05, 0.05]) * (abs(middles[0]) or 1)


def _halfway(middles: Floats) -> Floats:
    padded = np.concatenate([[2 * middles[0] - middles[1]], middles, [2 * middles[-1] - middles[-2]]])
    return (padded[1:] + padded[:-1]) / 2


def _table(summary: SweepSummary) -> "pd.DataFrame":
    """The runs as a table. One with a row for each run gains a column for an outcome that it would lack."""
    table = summary.sweep.to_pandas()
    if not summary.sweep.has_courses and _kind(summary.sweep.model, summary.outcome) is None:
        table[summary.outcome.text] = summary.values
    return table


def _section(summary: SweepSummary) -> Section:
    warnings = [Paragraph(text, caution=True) for text in (*summary.sweep.warnings, *_rising_warnings(summary))]
    return Section("The sweep", [*warnings, Picture(sweep_figure(summary), f"{len(summary.sweep):,} runs.")])


VIEW = View(
    title="The sweep",
    summarise=_summarise,
    json=sweep_json,
    blocks=sweep_blocks,
    figure=sweep_figure,
    table=_table,
    warnings=_rising_warnings,
    report=_section,
)
