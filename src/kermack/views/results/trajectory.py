"""The view of one deterministic run. Figures and blocks are imported late, so that `run --json` starts quickly."""

from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from kermack.analysis.epidemic.run_summary import RunSummary
from kermack.model import Model, roles
from kermack.simulation.by_age import by_age
from kermack.simulation.results import reported
from kermack.simulation.trajectory import Trajectory
from kermack.views import labelling
from kermack.views.render.colours import colours
from kermack.views.render.output import has_unicode, readable, width
from kermack.views.render.style import Figure, amount_label, save, time_label
from kermack.views.render.words import listed, on_or_at, title_of, when
from kermack.views.view import View

if TYPE_CHECKING:
    from kermack.analysis.results.r0 import R0
    from kermack.views.render.blocks import Section, TerminalBlock

VISIBLE = 1 / 6
"""A curve that stays below this share of an axis is hard to read on it."""

_LEVEL = 1e-6  # a peak no further than this above the end is only the accuracy of the run


def trajectory_json(run: RunSummary, show: Sequence[str] = ()) -> dict[str, Any]:
    """The run as JSON. `show` may name definitions, which are otherwise left out."""
    path = run.path
    model, names = path.model, reported(path.model)
    others = {name: path[name] for name in show if name not in (*names, *model.flow_names)}
    return {
        "model": model.name,
        "time_unit": model.time_unit or None,
        "time": path.time,
        "compartments": {name: path[name] for name in names},
        "flows": path.flows,
        **({"shown": others} if others else {}),
        "peak": {name: {"time": path.peak[name].time, "value": path.peak[name].value} for name in names},
        "final": {name: path[name][-1] for name in names},
        "total": path.total,
        "infections": path.infections if model.new_infections else None,
        "warnings": path.warnings,
        **({"grid_error": run.grid_error} if model.ages else {}),
    }


def has_peak(path: Trajectory, name: str) -> bool:
    """Whether the compartment is ever higher than at both ends of the run."""
    return bool(path.peak[name].value > max(path[name][0], path[name][-1]) * (1 + _LEVEL))


def moment(model: Model, time: float) -> str:
    """A time in words, such as `day 23.4`, with its date where the model has a calendar."""
    if model.start_date and model.days_per_unit:
        days = time * model.days_per_unit
        if days < (model.start_date.max - model.start_date).days:
            return f"{when(model, time)} ({model.start_date + timedelta(days)})"
    return when(model, time)


def r0_sentence(r0: "R0") -> str:
    """R0 in words, with the reproduction number at the start where that differs."""
    if r0.value is None:
        return f"There is no R0: {r0.reason}."
    words = f"R0 = {readable(r0.value, 3 if abs(r0.value - 1) > 0.02 else 6)}"
    if r0.at_start is not None and abs(r0.at_start - r0.value) > 0.01 * r0.value:
        words += f", and R at the start is {readable(r0.at_start, 3)}"
    if r0.contradiction:
        return f"{words}. {r0.contradiction} {r0.note}".strip()
    verdict = "neither grow nor die out" if abs(r0.value - 1) < 1e-9 else "spread" if r0.value > 1 else "die out"
    return f"{words}. Where there is no disease yet, a few cases {verdict}. {r0.note}".strip()


def trajectory_sentences(path: Trajectory) -> list[str]:
    """Sentences on the peak of the leading compartment, and on the totals of the named flows."""
    model, name = path.model, roles.lead(path.model)
    who, first, last, end = (
        labelling.described(model, name),
        path[name][0],
        path[name][-1],
        moment(model, path.time[-1]),
    )
    if has_peak(path, name):
        peak, at = path.peak[name], on_or_at(model)
        words = f"{who} peaks at {readable(peak.value)} {at} {moment(model, peak.time)}, and ends at {readable(last)}."
    elif first == last:
        words = f"{who} starts and ends at {readable(first)}, and is never higher."
    else:
        words = f"{who} {'rises' if last > first else 'falls'} from {readable(first)} to {readable(last)} by {end}."
    return [words, *_totals_sentence(path, end)]


def _totals_sentence(path: Trajectory, end: str) -> list[str]:
    model = path.model
    own = {model.flows[position].name for position in model.counted_infections}
    others = {model.flows[position].name for position in {*model.new_infections} - {*model.counted_infections}}
    infecting = own - others
    totals = {
        name: f"{readable(path.total[name])} {name}{' in several hosts' if name in own & others else ''}"
        for name in labelling.counted(model)
    }
    parts = [totals[name] for name in totals if name in infecting and path.total[name] < path.infections * (1 - _LEVEL)]
    counts = [text for name, text in totals.items() if name not in infecting]
    if model.new_infections:
        is_share = model.unit.startswith(("share", "fraction")) and abs(roles.population(model) - 1) < 1e-3
        infections = f"{readable(path.infections)} new infections{' a head' if is_share else ''}{roles.among(model)}"
        counts.insert(0, f"{infections} ({listed(parts, most=4)})" if parts else infections)
    return [f"By {end} there have been {listed(counts, most=6)}."] if counts else []


def trajectory_table(path: Trajectory) -> tuple[list[str], list[list[str]]]:
    """The header, and for each compartment a row with its meaning, start, peak and end."""
    model = path.model
    names = labelling.tabulated(model)
    names.sort(key=lambda name: (model.overview.index(roles.whole(model, name)), name not in model.overview))
    rows = []
    for name in names:
        top = path.peak[name]
        peak = [readable(top.value), readable(top.time, 3)] if has_peak(path, name) else ["", ""]
        meaning = labelling.meaning(model, name) if name in model.overview else ""
        rows.append([name, meaning, readable(path[name][0]), *peak, readable(path[name][-1])])
    return ["", "", "start", "peak", model.time_unit or "at", "end"], rows


def trajectory_blocks(run: RunSummary, show: Sequence[str] = (), log: bool = False) -> list["TerminalBlock"]:
    """R0, the peak and the totals in words, a chart, and a table with a sparkline for each compartment."""
    from rich.text import Text

    from kermack.views.render.blocks import BLANK, Paragraph, TextTable
    from kermack.views.render.terminal_chart import curves_chart, sparkline
    from kermack.views.results.ages import grid_sentence

    path, model, palette = run.path, run.path.model, colours(run.path.model)
    names = show or _default_curves(path, log)
    drawn = path if set(names) & set(model.flow_names) else run.smooth  # a flow is counted by the rows asked for
    curves, label = {name: drawn[name] for name in names}, amount_label(model, listed(names))
    header, rows = trajectory_table(path)
    cells: Sequence[Sequence[str | Text]] = rows
    if width() >= 76:
        length, fine = 12 if width() < 100 else 24, has_unicode()
        cells = [[*row, Text(sparkline(run.smooth[row[0]], length, fine), palette[row[0]])] for row in rows]
        header.append("")
    left_out = len(model.overview) - labelling.MOST_LISTED
    notes = [f"... and {left_out:,} more. --out saves them all."] if left_out > 0 else []
    notes += [grid_sentence(model, run.grid_error)] if model.ages else []
    return [
        Paragraph(title_of(model), style="bold"),
        *map(Paragraph, ([r0_sentence(run.r0)] if run.r0 else []) + trajectory_sentences(path)),
        curves_chart(drawn.time, curves, palette, time_label(model), label, log),
        BLANK,
        TextTable(header, cells, left=2),
        *(Paragraph(note, style="dim") for note in notes),
    ]


def _default_curves(path: Trajectory, log: bool) -> list[str]:
    """The compartments to chart by default: the leading one, and those of its host that can be read on its axis."""
    model, lead = path.model, roles.lead(path.model)
    own = model.first_host.compartments
    names = roles.gathered(model, own) if roles.has_other_carriers(model) else list(model.overview)
    if log:
        infected = set(model.infected)
        return [name for name in names if not infected.isdisjoint(model.parts(name))][:6] or names[:6]
    top = path.peak[lead].value
    near = [name for name in names if VISIBLE * top <= path.peak[name].value <= top / VISIBLE or not top]
    return [name for name in dict.fromkeys([*names, lead]) if name in (lead, *near[:5])]


def _figure(run: RunSummary, *, show: Sequence[str] = (), log: bool = False) -> Figure:
    from kermack.views.results.trajectory_figure import trajectory_figure

    return trajectory_figure(run.path, labelling.known_names(run.path.model, show), log, run.smooth)


def _section(run: RunSummary, smoothed: bool = True) -> "Section":
    from kermack.views.results.trajectory_figure import trajectory_section

    return trajectory_section(run.path, run.smooth if smoothed else None)


def _save_surface(run: RunSummary, path: str, show: Sequence[str] = ()) -> None:
    from kermack.views.results.ages import surface_figure

    save(surface_figure(by_age(run.path), show, title_of(run.path.model)), path)


VIEW = View(
    title="The course",
    summarise=RunSummary,
    json=trajectory_json,
    blocks=trajectory_blocks,
    figure=_figure,
    table=lambda run, show=(): run.path.to_pandas().assign(**{name: run.path[name] for name in show}),
    report=_section,
    notebook=lambda run: _section(run, smoothed=False).blocks,
    files={"surface": _save_surface},
)
