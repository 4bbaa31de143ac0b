"""The view of a phase portrait."""

from typing import Any

import numpy as np

from kermack.analysis.epidemic.phase_portrait import PhasePortrait
from kermack.views.render.blocks import Block, Paragraph, Picture, Section, TerminalBlock
from kermack.views.render.colours import BLUE, GREY
from kermack.views.render.output import attributes, has_unicode, readable
from kermack.views.render.style import amount_label
from kermack.views.render.terminal_chart import paths_chart
from kermack.views.render.words import listed, title_of
from kermack.views.results.phase_figure import kind_of, nullclines, phase_figure
from kermack.views.view import View


def caption(portrait: PhasePortrait) -> str:
    """A sentence on whether the axes form a closed system or a projection."""
    axes = listed(portrait.axes)
    if len(portrait.axes) == 1 and portrait.rates is not None:
        return f"{axes} decides its own change: it rises where the curve is above zero, and falls where it is below."
    if portrait.rates is not None:
        return f"{axes} decide their own change. Each stands still on its nullcline, and equilibria lie on both."
    if portrait.dimension is not None and portrait.dimension > len(portrait.axes):
        words = f"A projection from {portrait.dimension} dimensions onto {axes}, in which paths may cross"
        return words + (" and no nullcline is a curve." if len(portrait.axes) == 2 else ".")
    return f"Seen along {axes}."


def portrait_json(portrait: PhasePortrait) -> dict[str, Any]:
    def by_axis(points: Any) -> dict[str, Any]:
        return dict(zip(portrait.axes, points.T, strict=True))

    bounds = () if portrait.bounds is None else portrait.bounds
    return {
        "model": portrait.model.name,
        "axes": portrait.axes,
        "closed": portrait.rates is not None,
        "trajectories": [by_axis(path) for path in portrait.paths],
        "nullclines": {name: [by_axis(line) for line in lines] for name, lines in nullclines(portrait).items()},
        "region": [{"weights": by_axis(row[:-1]), "most": row[-1]} for row in bounds],
        "equilibria": [
            {"state": by_axis(mark.point), **attributes(mark.equilibrium, "kind", "stable", "shape")}
            for mark in portrait.marks
        ],
        "notes": portrait.notes,
    }


def portrait_blocks(portrait: PhasePortrait) -> list[TerminalBlock]:
    """The portrait in the terminal, which has room for two dimensions: the first axis and the last."""
    model, axes = portrait.model, portrait.axes
    signs = dict(zip((True, False, None), "●○◇" if has_unicode() else "@O?", strict=True))
    if portrait.grid is not None and portrait.rates is not None and len(axes) == 1:
        paths, label = [(np.column_stack([portrait.grid, portrait.rates]), BLUE)], f"d{axes[0]}/dt"
        marks = [(mark.point[0], 0.0, signs[mark.equilibrium.stable]) for mark in portrait.marks]
    else:
        paths = [(path[:, [0, -1]], GREY if i else BLUE) for i, path in enumerate(portrait.paths[:5])][::-1]
        marks = [(mark.point[0], mark.point[-1], signs[mark.equilibrium.stable]) for mark in portrait.marks]
        label = amount_label(model, axes[-1])
    blocks: list[TerminalBlock] = [Paragraph(title_of(model), style="bold"), Paragraph(caption(portrait))]
    blocks += [*map(Paragraph, portrait.notes), paths_chart(paths, marks, amount_label(model, axes[0]), label)]
    for mark in portrait.marks:
        state = ", ".join(f"{name} = {readable(value)}" for name, value in zip(axes, mark.point, strict=True))
        blocks.append(Paragraph(f"{signs[mark.equilibrium.stable]} {state}: {kind_of(mark.equilibrium)}"))
    return blocks


def phase_section(*portraits: PhasePortrait) -> Section:
    """A report's section with a figure for each portrait."""
    blocks: list[Block] = [Paragraph(note) for note in portraits[0].notes]
    blocks += [Picture(phase_figure(portrait, on_page=True), caption(portrait)) for portrait in portraits]
    return Section("Phase portrait", blocks)


VIEW = View("Phase portrait", portrait_json, portrait_blocks, phase_figure, report=phase_section)
