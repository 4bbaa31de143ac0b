"""How every figure looks, and how it is saved. Matplotlib is imported on first use, and pyplot never."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Indices
from kermack.errors import warn
from kermack.files import whole_file
from kermack.model import Model
from kermack.views.render.colours import FAINT, GREY, INK, PALETTE
from kermack.views.render.destinations import check_destination
from kermack.views.render.words import plural

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
else:  # so that any view can name these types without importing matplotlib, which is slow
    Axes = Axis = Figure = Any

_WIDER_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS", "Hiragino Sans")
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SETTINGS: dict[str, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # nothing stands above the axes, and looking for it is slow
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "lines.linewidth": 1.9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "image.cmap": "viridis",
    "figure.titlesize": 13,
    "figure.titleweight": "bold",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "kermack",
}


@cache
def font_families() -> list[str]:
    """The fonts to try: matplotlib's own, and then the installed ones that have letters it lacks."""
    from matplotlib import font_manager

    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]


@contextmanager
def _in_style() -> Iterator[None]:
    from matplotlib import cycler, rc_context  # type: ignore[attr-defined]

    settings: Any = _SETTINGS | {"font.family": font_families(), "axes.prop_cycle": cycler(color=PALETTE)}
    with rc_context(settings):
        yield


styled = _in_style()
"""A decorator for a function that draws, so that it does so in Kermack's style and leaves the user's own alone."""


def evenly_spaced(count: int, most: int) -> Indices:
    """The positions of at most `most` of `count` things, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def new_figure(width: float = 8.0, height: float = 4.5, title: str = "") -> Figure:
    """An empty figure of this size in inches, with constrained layout. Add axes with its `subplots`."""
    from kermack.views.render.plain_text_figure import PlainTextFigure

    figure = PlainTextFigure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title[:200], x=0.012, ha="left", wrap=True)
    return figure


def time_label(model: Model) -> str:
    """The label of a time axis, with the model's unit and start date."""
    since = f" from {model.start_date.isoformat()}" if model.start_date else ""
    return f"Time ({plural(model.time_unit or 'day')}{since})" if model.time_unit or since else "Time"


def amount_label(model: Model, what: str = "") -> str:
    """The label of an axis of amounts: `Infected (people)`, or the unit alone."""
    if what:
        return f"{what} ({model.unit})" if model.unit else what
    return model.unit[:1].upper() + model.unit[1:] or "Size"


def plain_numbers(axis: Axis) -> None:
    """Make the ticks read 20,000 and 0.003, with no factor hidden in a corner. Call it after setting the scale."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        few_decades = low > 0 and high < 150 * low
        digits = "2357" if high < 12 * low else "25"
        some = FuncFormatter(lambda value, _: tick_text(value) if f"{value:e}"[0] in digits else "")
        axis.set_minor_formatter(some if few_decades else NullFormatter())


def tick_text(value: float) -> str:
    """A number as a tick shows it: `20,000`, `0.003` or `1e-9`."""
    text = f"{value + 0.0:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e9 else f"{value:.5e}"
    digits, _, power = text.partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(power)}" if power else text


def label_axes(axes: Axes, model: Model, what: str = "") -> None:
    """Give a plot over time its units on both axes, and plain numbers."""
    axes.set(xlabel=time_label(model), ylabel=amount_label(model, what))
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)


def time_axis(axes: Axes, is_dated: bool, label: str) -> None:
    """Mark the x axis with dates; or else with plain numbers, and the `label`."""
    from matplotlib import dates

    if is_dated:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=4, maxticks=9))
        months = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M", "%H:%M:%S"]
        formatter = dates.ConciseDateFormatter(locator, formats=months, zero_formats=months, show_offset=False)
        axes.xaxis.set_major_formatter(formatter)
    else:
        axes.set_xlabel(label)
        plain_numbers(axes.xaxis)


@contextmanager
def one_glyph_warning() -> Iterator[None]:
    """Give one warning in all for the glyphs that no font has, in place of one from matplotlib for each."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    if any("missing from" in str(warning.message) for warning in caught):
        _warn_of_missing_glyphs()


@cache
def _warn_of_missing_glyphs() -> None:
    warn(["Some letters in the figure are in no installed font, and are drawn as boxes."])


@styled
def rendered(figure: Figure, form: str, dpi: int = 150) -> bytes:
    """The bytes of the figure as a `png`, `svg` or `pdf` file, which are the same each time."""
    content = io.BytesIO()
    with one_glyph_warning():
        figure.savefig(content, format=form, dpi=dpi, facecolor="white", metadata=_UNDATED.get(form))
    return content.getvalue()


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure as PNG, SVG or PDF, by the ending of `path`; whole or not at all."""
    check_destination(path, "figure")
    content = rendered(figure, Path(path).suffix[1:].lower())
    with whole_file(path) as scratch:
        scratch.write_bytes(content)
