"""The flags of the commands that simulate and draw."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kermack.errors import InputError, suggest

if TYPE_CHECKING:
    from kermack.model import Model


def flag(name: str, metavar: str, words: str, *short: str) -> Any:
    return typer.Option(name, *short, metavar=metavar, help=words, show_default=False)


Until = Annotated[float | None, flag("--until", "T", "When to stop; the model's own `until` unless given.")]
Every = Annotated[float | None, flag("--every", "DT", "The time between rows. It does not bear on the accuracy.")]
Plot = Annotated[str | None, flag("--plot", "F.png", "Save a figure: PNG, SVG or PDF.")]
Method = Annotated[
    str, flag("--method", "NAME", "auto, tsit5, dopri5, lsoda, radau, bdf; or euler or rk4 with --step.")
]
Step = Annotated[float | None, flag("--step", "H", "The fixed step of euler and rk4.")]
Rtol = Annotated[float | None, flag("--rtol", "X", "The relative tolerance, as in SciPy.")]
Atol = Annotated[float | None, flag("--atol", "X", "The absolute tolerance, as in SciPy.")]

_COMMA = re.compile(r",(?![^\[]*\])")  # but for one within `I[child,north]`


def split_list(given: Iterable[str] | None) -> list[str]:
    """What a repeatable flag lists, with commas between, spelled as the model would."""
    from kermack.formats.language.lines import plain

    return [part for text in given or () for part in _COMMA.split(plain(text).replace(" ", "")) if part]


def known_names(model: "Model", given: Iterable[str] | None) -> list[str]:
    """The compartments, totals, named flows and definitions that a flag lists."""
    known = dict.fromkeys((*model.shown, *model.totals, *model.compartments, *model.flow_names, *model.definitions))
    names = list(dict.fromkeys(split_list(given)))
    for name in names:
        if name not in known:
            cause = f"{model.name} has no compartment, named flow or definition `{name[:80]}`"
            raise InputError(cause, cure=suggest(name, known))
    return names


def tell_saved(*paths: str | None) -> None:
    from kermack.views.terminal import say
    from kermack.views.words import listed

    if any(paths):
        say()
        say(f"Saved {listed(filter(None, paths))}.", "dim")
