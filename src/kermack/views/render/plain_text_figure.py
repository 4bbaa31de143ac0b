"""A matplotlib figure without mathtext, in which `$5 to $10` is a price and not a formula."""

from typing import Any

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter

from kermack.views.render.style import rendered


class PlainTextFigure(Figure):
    """A figure that turns mathtext off before it is drawn, except in the tick labels of logarithmic axes."""

    def draw(self, renderer: Any) -> None:
        self._disable_mathtext()
        super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        """Save the figure, running its layout engine directly: matplotlib would draw it all once only to do that."""
        engine = self.get_layout_engine()
        if engine:
            self._disable_mathtext()
            engine.execute(self)
        self.set_layout_engine(None)
        try:
            super().savefig(*args, **kwargs)
        finally:
            self.set_layout_engine(engine)

    def _disable_mathtext(self) -> None:
        parts = self.findobj()  # which makes the ticks
        for text in (part for part in parts if isinstance(part, Text)):
            text.set_parse_math(False)
            if text.get_wrap() and "$" in text.get_text():  # wrapping measures as mathtext whatever it is told
                text.set_wrap(False)
        # Only matplotlib's own powers of ten are formulas.
        for axis in (part for part in parts if isinstance(part, Axis)):
            for ticker, ticks in ((axis.major, axis.majorTicks), (axis.minor, axis.minorTicks)):
                for tick in ticks if isinstance(ticker.formatter, LogFormatter) else ():
                    tick.label1.set_parse_math(True)
                    tick.label2.set_parse_math(True)

    def _repr_png_(self) -> bytes:
        """The figure as PNG, so that a notebook shows it even where pyplot was never imported."""
        return rendered(self, "png", dpi=100)
