"""A decision in words, JSON and a figure."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np

from kermack.policy.optimisation import Answer, Decision
from kermack.views.render.blocks import Block, Paragraph, table_of
from kermack.views.render.colours import BLUE, FAINT, GREY, INK, RED
from kermack.views.render.style import Figure, new_figure, plain_numbers, styled
from kermack.views.render.words import brief, listed
from kermack.views.results.policy.blocks import shown
from kermack.views.results.policy.comparison import comparison_json, verdict
from kermack.views.results.policy.drawing import finish
from kermack.views.view import View

_MOST_PANELS = 3


def decision_json(result: Decision) -> dict[str, Any]:
    """The decision as JSON. The first answer's values stand at the top as well."""
    return {
        "goal": result.goal,
        "target": result.target,
        "where": result.condition,
        "ranges": {one.name: [one.low, one.high] for one in result.ranges},
        "values": result.answers[0].values if result.answers else None,
        "answers": [vars(answer) for answer in result.answers],
        "comparison": result.comparison and comparison_json(result.comparison),
        "warnings": result.warnings,
    }


def _values(result: Decision, answer: Answer) -> str:
    model, words = result.model, []
    for one in result.ranges:
        value, dated = answer.values[one.name], ""
        if one.is_date and model.start_date and model.days_per_unit:
            dated = f" ({model.start_date + timedelta(days=value * model.days_per_unit + 1e-6)})"
        words.append(f"`{one.name}` = {shown(value, 5 if abs(value) < 1000 else 4)}{dated}")
    return listed(words)


def _sentences(result: Decision) -> Iterator[str]:
    within = listed(f"`{one.name}` from {shown(one.low)} to {shown(one.high)}" for one in result.ranges)
    allowed = f" with `{result.condition}`" if result.condition else ""
    if not result.answers:
        sought = f"`{result.target}` holds nowhere" if result.goal == "solve" else "Nothing will do"
        sought = "There is no break-even" if result.is_break_even else sought
        yield f"{sought}{allowed}, among {len(result.allowed):,} values tried for {within}."
    for answer in result.answers:
        values = _values(result, answer)
        if result.goal != "solve":
            best = "highest" if result.goal == "maximise" else "lowest"
            if list(answer.values) == [result.target]:
                yield f"The {best} value{allowed} is {values}."
            else:
                reached = shown(answer.outcomes.get(result.target, np.nan))
                yield f"`{result.target}` is {best}{allowed} at {values}, where it is {reached}."
        elif result.is_break_even and not answer.jumps:
            yield f"The break-even is at {values}. The policy pays just {'above' if answer.rises else 'below'} that."
        else:
            how = "jumps past" if answer.jumps else "rises through" if answer.rises else "falls through"
            yield f"`{result.sides[0]}` {how} `{result.sides[-1]}` at {values}."
        if answer.edges:
            edges = listed(f"`{name}`" for name in answer.edges)
            yield f"That is an end of the range of {edges}, so a wider range may do better."


def decision_blocks(result: Decision) -> list[Block]:
    blocks: list[Block] = [Paragraph(" ".join(_sentences(result)))]
    if result.comparison:
        blocks.append(Paragraph(verdict(result.comparison, result.comparison.scenarios[0], "that choice")))
    rows = [
        [name, *(_rounded(one.outcomes.get(name, np.nan), most - least) for one in result.answers[:4]), least, most]
        for name, (least, most) in result.extents().items()
    ]
    answers = [f"answer {i + 1}" if len(result.answers) > 1 else "answer" for i in range(len(result.answers[:4]))]
    return [*blocks, table_of(["", *answers, "least tried", "most tried"], rows)]


def _rounded(value: float, scale: float) -> float:
    return 0.0 if abs(value) < 1e-7 * scale else value


def _caption(result: Decision) -> str:
    barred = f" Grey marks where `{result.condition}` fails." if result.condition else ""
    return f"The values that were scanned, with the answer in red.{barred}"


@styled
def decision_figure(result: Decision, title: str = "") -> Figure:
    """The outcomes along the one parameter that was scanned, or a scatter plot of the first two."""
    if len(result.ranges) > 1:
        return _cloud(result, title)
    ((name, x),) = result.scan.items()
    panels = [[side for side in result.sides if side != name]] if result.target != name else []
    panels += [[label] for label in result.scanned if label not in result.sides]
    panels = panels[:_MOST_PANELS] or [[name]]
    figure = new_figure(8, 1.8 + 2.4 * len(panels), title)
    for axes, labels in zip(figure.subplots(len(panels), squeeze=False, sharex=True)[:, 0], panels, strict=True):
        for label, colour, dash in zip(labels, (BLUE, GREY), ("-", "--"), strict=False):
            axes.plot(x, result.scanned[label], dash, color=colour, label=brief(label))
        if result.condition:
            whole_height = axes.get_xaxis_transform()
            axes.fill_between(x, 0, 1, ~result.allowed, color=FAINT, alpha=0.7, linewidth=0, transform=whole_height)
        for answer in result.answers:
            axes.axvline(answer.values[name], color=RED, linewidth=1)
            point = answer.values[name], answer.outcomes.get(labels[0], np.nan)
            axes.plot(*point, "o", color=RED)
            axes.annotate(
                shown(point[0], 4), point, (7, 7), textcoords="offset points", color=INK, annotation_clip=False
            )
        axes.set_xlim(x[0], x[-1])
        axes.margins(y=0.1)
        finish(axes, name, brief(labels[0], 40))
        axes.label_outer()
    return figure


def _cloud(result: Decision, title: str) -> Figure:
    (x_name, x), (y_name, y) = list(result.scan.items())[:2]
    figure, allowed = new_figure(8, 5.2, title), result.allowed
    axes = figure.subplots()
    axes.scatter(x[~allowed], y[~allowed], 14, color=FAINT, linewidths=0, rasterized=True)
    if allowed.any():
        dots = axes.scatter(
            x[allowed], y[allowed], 22, result.scanned[result.target][allowed], linewidths=0, rasterized=True
        )
        plain_numbers(figure.colorbar(dots, label=brief(result.target, 40)).ax.yaxis)
    for answer in result.answers:
        axes.plot(answer.values[x_name], answer.values[y_name], "*", color=RED, markersize=18, markeredgecolor="white")
    axes.grid(False)
    finish(axes, x_name, y_name)
    return figure


DECISION = View("The decision", json=decision_json, blocks=decision_blocks, figure=decision_figure, caption=_caption)
