"""A figure in which text is text: `$5 to $10` is a price, not a formula."""

from typing import Any

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter

from kermack.views.render.style import rendered


class LiteralFigure(Figure):
    def draw(self, renderer: Any) -> None:
        self._take_literally()
        super().draw(renderer)

    def savefig(self, *args: Any, **named: Any) -> None:  # type: ignore[override]
        """Laid out directly: matplotlib would draw it all once only to do that."""
        engine = self.get_layout_engine()
        if engine:
            self._take_literally()
            engine.execute(self)
        self.set_layout_engine(None)
        try:
            super().savefig(*args, **named)
        finally:
            self.set_layout_engine(engine)

    def _take_literally(self) -> None:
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
        """A notebook shows it even where pyplot was never imported."""
        return rendered(self, "png", dpi=100)
