"""Turns of phrase that the views share."""

from collections.abc import Iterable

from kermack.expressions import to_text
from kermack.model import Model
from kermack.model.model import DAYS_IN
from kermack.views.render.output import readable


def plural(time_unit: str) -> str:
    return f"{time_unit}s" if time_unit in DAYS_IN or time_unit in ("generation", "step", "decade") else time_unit


def listed(items: Iterable[str], last: str = "and", most: int = 12) -> str:
    """`E, A and I`; a long list ends in how many more there are."""
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def when(model: Model, time: float) -> str:
    """`day 23.4`, or `t = 23.4` where no unit is stated."""
    return f"{model.time_unit or 't ='} {readable(time, 3)}"


def duration(model: Model, time: float) -> str:
    """`2 years`, or `2 units of time` where none is stated."""
    number = readable(time, 3)
    if number == "1":
        return f"1 {model.time_unit or 'unit of time'}"
    return f"{number} {plural(model.time_unit) or 'units of time'}"


def title_of(model: Model) -> str:
    """With the presets and values that were laid on top."""
    edits = [edit if isinstance(edit, str) else f"{edit[0]} = {to_text(edit[1])[:24]}" for edit in model.edits]
    shown = [*edits[:3], "..."] if len(edits) > 4 else edits
    return printable((model.title or model.name) + (f" ({', '.join(shown)})" if shown else ""))


def printable(text: str) -> str:
    """Without the control characters by which text could steer a terminal, or spoil a page."""
    return "".join(c if c == "\n" or c.isprintable() else " " for c in text)
