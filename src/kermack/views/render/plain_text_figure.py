"""A matplotlib figure without mathtext, in which `$5 to $10` is a price and not a formula."""

from typing import Any

from matplotlib.axis import Axis
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FuncFormatter, LogFormatter

from kermack.text import printable
from kermack.views.render.style import rendered


class PlainTextFigure(Figure):
    """A figure whose text is made printable before it is drawn, and is no mathtext except on logarithmic axes."""

    def draw(self, renderer: Any) -> None:
        self._make_text_plain()
        super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        """Save the figure, running its layout engine directly: matplotlib would draw it all once only to do that."""
        engine = self.get_layout_engine()
        if engine:
            self._make_text_plain()
            engine.execute(self)
        self.set_layout_engine(None)
        try:
            super().savefig(*args, **kwargs)
        finally:
            self.set_layout_engine(engine)

    def _make_text_plain(self) -> None:
        parts = self.findobj()  # which makes the ticks
        for part in parts:
            if name := part.get_gid():  # its `id` in SVG
                part.set_gid(printable(name))
        for text in (part for part in parts if isinstance(part, Text)):
            text.set_text(printable(text.get_text()))
            text.set_parse_math(False)
            if text.get_wrap() and "$" in text.get_text():  # wrapping measures as mathtext whatever it is told
                text.set_wrap(False)
        for axis in (part for part in parts if isinstance(part, Axis)):
            # Ticks are labelled anew at each drawing, so it is their formatter that must change.
            if isinstance(axis.major.formatter, FixedFormatter | FuncFormatter | StrCategoryFormatter):
                labels = axis.major.formatter.format_ticks(places := list(axis.get_majorticklocs()))
                if (shown := list(map(printable, labels))) != labels:
                    axis.set_ticks(places, shown)
            # Only matplotlib's own powers of ten are formulas.
            for ticker, ticks in ((axis.major, axis.majorTicks), (axis.minor, axis.minorTicks)):
                for tick in ticks if isinstance(ticker.formatter, LogFormatter) else ():
                    tick.label1.set_parse_math(True)
                    tick.label2.set_parse_math(True)

    def _repr_png_(self) -> bytes:
        """The figure as PNG, so that a notebook shows it even where pyplot was never imported."""
        return rendered(self, "png", dpi=100)
