"""One run: as JSON, in words, and in the terminal."""

import warnings
from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from kermack.errors import KermackWarning
from kermack.model import Model
from kermack.simulation.results import reported
from kermack.simulation.trajectory import Trajectory, simulate
from kermack.views import roles
from kermack.views.render.colours import colours
from kermack.views.render.console import has_unicode, print_table, say, width
from kermack.views.render.output import readable
from kermack.views.render.style import amount_label, time_label
from kermack.views.render.terminal_chart import print_chart, sparkline
from kermack.views.render.words import listed, title_of, when

if TYPE_CHECKING:
    from kermack.analysis.results.r0 import R0

MOST_LISTED = 40
VISIBLE = 1 / 6
"""A curve that stays below this share of an axis is hard to read on it."""

_LEVEL = 1e-6  # a peak no further than this above the end is only the accuracy of the run


def smoothed(path: Trajectory, **settings: Any) -> Trajectory:
    """The same run with rows enough to draw. A fixed-step method keeps its corners."""
    rows = 600 if len(path.model.compartments) > 50 else 2000
    if len(path.time) > rows / 2 or settings.get("step"):
        return path
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KermackWarning)  # the run itself has told them
        return simulate(path.model, path.time[-1], path.time[-1] / rows, **settings)


def course_json(path: Trajectory, also: Sequence[str] = ()) -> dict[str, Any]:
    """`also` may name definitions, which are otherwise left out."""
    model, names = path.model, reported(path.model)
    others = {name: path[name] for name in also if name not in (*names, *model.flow_names)}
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
    }


def has_peak(path: Trajectory, name: str) -> bool:
    """Whether it is ever higher than at both ends of the run."""
    return bool(path.peak[name].value > max(path[name][0], path[name][-1]) * (1 + _LEVEL))


def moment(model: Model, time: float) -> str:
    """`day 23.4`, with its date where the model has a calendar."""
    if model.start_date and model.days_per_unit:
        days = time * model.days_per_unit
        if days < (model.start_date.max - model.start_date).days:
            return f"{when(model, time)} ({model.start_date + timedelta(days)})"
    return when(model, time)


def r0_sentence(r0: "R0") -> str:
    if r0.value is None:
        return f"There is no R0: {r0.reason}."
    told = f"R0 = {readable(r0.value, 3 if abs(r0.value - 1) > 0.02 else 6)}"
    if r0.at_start is not None and abs(r0.at_start - r0.value) > 0.01 * r0.value:
        told += f", and R at the start is {readable(r0.at_start, 3)}"
    verdict = "neither grow nor die out" if abs(r0.value - 1) < 1e-9 else "spread" if r0.value > 1 else "die out"
    return f"{told}. Where there is no disease yet, a few cases {verdict}. {r0.note}".strip()


def course_sentences(path: Trajectory) -> list[str]:
    """The peak and the totals."""
    model, name = path.model, roles.lead(path.model)
    who, first, last, end = roles.described(model, name), path[name][0], path[name][-1], moment(model, path.time[-1])
    if has_peak(path, name):
        peak, at = path.peak[name], "on" if model.time_unit == "day" else "at"
        told = f"{who} peaks at {readable(peak.value)} {at} {moment(model, peak.time)}, and ends at {readable(last)}."
    elif first == last:
        told = f"{who} starts and ends at {readable(first)}, and is never higher."
    else:
        told = f"{who} {'rises' if last > first else 'falls'} from {readable(first)} to {readable(last)} by {end}."
    return [told, *_totals_sentence(path, end)]


def _totals_sentence(path: Trajectory, end: str) -> list[str]:
    model = path.model
    infecting = {model.flows[position].name for position in model.new_infections}
    totals = {name: f"{readable(path.total[name])} {name}" for name in roles.counted(model)}
    parts = [totals[name] for name in totals if name in infecting and path.total[name] < path.infections * (1 - _LEVEL)]
    counts = [text for name, text in totals.items() if name not in infecting]
    if model.new_infections:
        each = " a head" * (model.unit.startswith(("share", "fraction")) and abs(sum(model.start.values()) - 1) < 1e-3)
        counts.insert(
            0, f"{readable(path.infections)} new infections{each}" + f" ({listed(parts, most=4)})" * bool(parts)
        )
    return [f"By {end} there have been {listed(counts, most=6)}."] if counts else []


def course_table(path: Trajectory) -> tuple[list[str], list[list[str]]]:
    model = path.model
    names = list(reported(model) if len(reported(model)) <= MOST_LISTED // 2 else model.overview[:MOST_LISTED])
    names.sort(key=lambda name: (model.overview.index(roles.whole(model, name)), name not in model.overview))
    rows = []
    for name in names:
        peak = (
            [readable(path.peak[name].value), readable(path.peak[name].time, 3)] if has_peak(path, name) else ["", ""]
        )
        meaning = roles.meaning(model, name) if name in model.overview else ""
        rows.append([name, meaning, readable(path[name][0]), *peak, readable(path[name][-1])])
    return ["", "", "start", "peak", model.time_unit or "at", "end"], rows


def print_course(
    path: Trajectory,
    opening: Sequence[str] = (),
    show: Sequence[str] = (),
    log: bool = False,
    smooth: Trajectory | None = None,
) -> None:
    from rich.text import Text

    model, palette = path.model, colours(path.model)
    say(title_of(model), "bold")
    for sentence in (*opening, *course_sentences(path)):
        say(sentence)
    names = show or _beside_the_lead(path, log)
    say()
    say(amount_label(model, listed(names)), "dim")
    smooth = smooth or path
    drawn = path if set(names) & set(model.flow_names) else smooth  # a flow is counted by the rows asked for
    print_chart(drawn.time, {name: drawn[name] for name in names}, palette, time_label(model), log)
    say()
    header, rows = course_table(path)
    length, fine = 12 if width() < 100 else 24, has_unicode()
    lines = [[Text(sparkline(smooth[row[0]], length, fine), palette[row[0]])] * (width() >= 76) for row in rows]
    print_table(header + [""] * len(lines[0]), [[*row, *line] for row, line in zip(rows, lines, strict=True)], left=2)
    if len(model.overview) > MOST_LISTED:
        say(f"... and {len(model.overview) - MOST_LISTED:,} more. --out saves them all.", "dim")


def _beside_the_lead(path: Trajectory, log: bool) -> list[str]:
    """The compartments that can be read on the same axis as the one that people ask about."""
    model, lead = path.model, roles.lead(path.model)
    if log:
        return roles.infected(model)[:6] or list(model.overview[:6])
    top = path.peak[lead].value
    near = [name for name in model.overview if VISIBLE * top <= path.peak[name].value <= top / VISIBLE or not top]
    chosen = {lead, *near[:5]}
    return [name for name in model.overview if name in chosen]
