"""The flow diagram, for terminal and figure, with a layout of its own so that it needs no Graphviz."""

from kermack.errors import InputError
from kermack.model import Model
from kermack.views.diagram.graph import MOST_BOXES, arrows, structure
from kermack.views.diagram.lines import as_lines
from kermack.views.diagram.placing import place
from kermack.views.diagram.routing import Layout, lay_out
from kermack.views.render.blocks import BLANK, Chart, Paragraph, TerminalBlock
from kermack.views.render.colours import colours
from kermack.views.render.output import has_unicode, width
from kermack.views.render.style import Figure
from kermack.views.render.symbols import pretty

MOST_ARROWS = 200
_ACROSS_A_PAGE = 116


def obstacle(model: Model) -> str:
    """The reason why the model is too large for a diagram, or an empty string."""
    if len(model.overview) > MOST_BOXES or len(arrows(model)) > MOST_ARROWS:
        return f"A diagram is drawn for at most {MOST_BOXES} compartments and {MOST_ARROWS} flows, groups aside."
    return ""


def layout_of(model: Model, room: int = _ACROSS_A_PAGE, fine: bool = True) -> Layout:
    """The diagram's layout, at most `room` characters wide if possible, and in ASCII without `fine`.

    To make it narrower, long rates give way to keys, and then columns to rows.
    """
    if why := obstacle(model):
        raise InputError(why)
    flows, notes = arrows(model), {name: structure(model, name) for name in model.overview}
    links = list(dict.fromkeys((arrow.source, arrow.target) for arrow in flows if arrow.source and arrow.target))
    spell = pretty if fine else str
    for columns in range(max(2, min(6, room // 15)), 1, -1):
        positions = place(model.overview, links, columns)
        for longest in (28, 16, 9):
            layout = lay_out(notes, positions, flows, longest, spell)
            left, _, right, _ = layout.bounds
            if right - left < room or (len(notes) > 24 and longest < 28):
                return layout
    return layout


def diagram_figure(model: Model) -> Figure:
    """The flow diagram as a matplotlib figure."""
    from kermack.views.diagram.drawing import draw  # which imports matplotlib

    return draw(layout_of(model), colours(model))


def diagram_blocks(model: Model) -> list[TerminalBlock]:
    """The diagram in characters, with the key to its long rates; or why the terminal cannot show it."""
    if why := obstacle(model):
        return [BLANK, Paragraph(why, style="dim")]
    fine = has_unicode()
    layout = layout_of(model, width(), fine)
    lines = as_lines(layout, colours(model), fine)
    if len(lines[0]) > width():
        why = "The diagram is too wide for this terminal. Save it with --plot diagram.png."
        return [BLANK, Paragraph(why, style="dim")]
    drawn = {route.text for route in layout.routes}
    keys = [
        f"{key} = {arrow.rate}" if key in drawn else f"{arrow.source or ''} -> {arrow.target or ''} : {arrow.rate}"
        for key, arrow in layout.keyed.items()
    ]
    return [Chart(lines), *(Paragraph(pretty(text) if fine else text) for text in keys)]


def caption(model: Model) -> str:
    """The figure's caption, which explains each kind of arrow that the diagram has."""
    flows = arrows(model)
    sentences = {
        "Each arrow carries its whole flow.": True,
        "New infections are in red.": any(arrow.infects for arrow in flows),
        "A dotted arrow fills its end without emptying its start.": any(arrow.kind == "yield" for arrow in flows),
        "A dashed arrow is an event, with the number that it moves.": any(arrow.kind == "event" for arrow in flows),
    }
    return " ".join(text for text, holds in sentences.items() if holds)
