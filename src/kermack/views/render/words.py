"""Turns of phrase that the views share."""

from collections.abc import Iterable

from kermack.expressions import to_text
from kermack.model import Model
from kermack.model.model import DAYS_IN
from kermack.text import printable
from kermack.views.render.output import readable


def plural(time_unit: str) -> str:
    """The plural of a known unit of time; any other unit as it is."""
    return f"{time_unit}s" if time_unit in DAYS_IN or time_unit in ("generation", "step", "decade") else time_unit


def listed(items: Iterable[str], last: str = "and", most: int = 12) -> str:
    """Items as a list in prose, such as `E, A and I`. A long list ends in how many more there are."""
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def when(model: Model, time: float) -> str:
    """A time in words: `day 23.4`, or `t = 23.4` where no unit is stated."""
    return f"{model.time_unit or 't ='} {readable(time, 3)}"


def on_or_at(model: Model) -> str:
    """The preposition for `when`: `on day 3`, but `at week 3`."""
    return "on" if model.time_unit == "day" else "at"


def duration(model: Model, time: float) -> str:
    """A length of time in words: `2 years`, or `2 units of time` where no unit is stated."""
    number = readable(time, 3)
    if number == "1":
        return f"1 {model.time_unit or 'unit of time'}"
    return f"{number} {plural(model.time_unit) or 'units of time'}"


def per_time(model: Model) -> str:
    """The unit of a rate: `per day`, or `per unit of time` where no unit is stated."""
    return f"per {model.time_unit or 'unit of time'}"


def title_of(model: Model) -> str:
    """The model's title, followed by the presets and values that were laid on top."""
    edits = [edit if isinstance(edit, str) else f"{edit[0]} = {to_text(edit[1])[:24]}" for edit in model.edits]
    shown = [*edits[:3], "..."] if len(edits) > 4 else edits
    return printable((model.title or model.name) + (f" ({', '.join(shown)})" if shown else ""))


def brief(text: str, most: int = 28) -> str:
    """A label cut to `most` letters. A leading `_` gets a space, or matplotlib would leave it out of a legend."""
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("_", " _", text.startswith("_"))
