"""`kermack sweep`."""

from typing import Annotated, Any

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Every, Plot, Scheduler, SolverFlags, Text, Threads, Until, flag, varied_number
from kermack.cli.options import CommonFlags, ModelName, split_pair
from kermack.errors import InputError

_FORM = "NAME=LO:HI:COUNT, with :log for equal ratios, or NAME=A,B,C"
_MOST_VALUES = 10_000_000


def command(
    model: ModelName,
    vary: Annotated[
        list[str],
        flag("--vary", "NAME=LO:HI:COUNT", "Add :log for equal ratios, or list A,B,C. Repeat for a grid."),
    ],
    outcome: Annotated[
        Text,
        flag("--outcome", "OUTCOME", "What to draw: peak(I), peak_time(I), final(R), a flow, infections or R0."),
    ] = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="Keep only peaks, ends and totals, not the courses.")
    ] = False,
    until: Until = None,
    every: Every = None,
    out: Annotated[Text, flag("--out", "F.csv", "Write every row; with --summary, a row for each run.")] = None,
    plot: Plot = None,
    *,
    solver: SolverFlags,
    threads: Threads = None,
    scheduler: Scheduler = None,
    common: CommonFlags,
) -> None:
    """Run a model for many values at once.

    Try: kermack sweep sir --vary beta=0.3:1:50 --plot sweep.png
    """
    from kermack.simulation import sweep
    from kermack.views.render.progress import progress_bar
    from kermack.views.results.sweep import measure_of, require_drawable

    delivery, axes = Delivery(common.json, out=out, plot=plot), _axes(vary)
    if plot:
        require_drawable(len(axes))
    subject = common.open(model)
    drawn = measure_of(subject, outcome or "")
    keeps_courses = not summary and bool(out or common.json or (plot and len(axes) == 1))
    if (
        keeps_courses
        and not (out or common.json or every or solver.step)
        and drawn.kind != "total"
        and all(len(x) <= 2000 for x in axes.values())
    ):
        every = (until or subject.until) / 500  # only the figure needs rows
    how = {"threads": threads, "scheduler": scheduler, **solver._asdict()}
    with progress_bar("Runs") as tick:
        many = sweep(subject, axes, until, every, grid=True, summary=not keeps_courses, progress=tick, **how)
    delivery.give(many, outcome=outcome or "")


def _axes(given: list[str]) -> dict[str, Any]:
    axes = {}
    for text in given:
        name, values = split_pair(text, "--vary", _FORM)
        if name in axes:
            raise InputError(f"`{name}` is varied twice")
        axes[name] = _values(name, values)
    return axes


def _values(name: str, text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return np.array([varied_number(name, part, _FORM) for part in text.split(",")])
    parts = [part.strip() for part in text.split(":")]
    is_log = parts[-1] == "log"
    if len(parts) - is_log not in (2, 3):
        raise InputError(f"--vary takes {_FORM}, not `{name}={text[:80]}`")
    low, high, count = (*(varied_number(name, part, _FORM) for part in parts[: len(parts) - is_log]), 50.0)[:3]
    if count != round(count) or not 2 <= count <= _MOST_VALUES:
        cure = "It is how many values to take, not the step between them."
        raise InputError(
            f"the count in `{name}={text[:80]}` must be a whole number from 2 to {_MOST_VALUES:,}", cure=cure
        )
    if is_log and min(low, high) <= 0:
        raise InputError(f"equal ratios need positive ends, and `{name}` has {min(low, high):g}")
    values = (np.geomspace if is_log else np.linspace)(low, high, int(count))
    return np.array([float(f"{x:.14g}") for x in values]) if count <= 10_000 else values  # 0.3, not 0.30000000000000004
