"""The handlers of the live page's requests. Each carries its whole model, so pages do not disturb one another."""

import base64
import binascii
import json
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kermack.analysis.epidemic.final_size import is_closed
from kermack.analysis.equilibria.find import r0_and_equilibria
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats
from kermack.errors import InputError
from kermack.formats.data.grid import Upload
from kermack.formats.data.selection import ReadOptions
from kermack.formats.data.series import read_data
from kermack.formats.data.table import read_table
from kermack.formats.language.statements import Surroundings
from kermack.formats.loading import CATALOGUE, MOST_BYTES, catalogue_names, load, read_model
from kermack.formats.writing import model_text
from kermack.model import Model
from kermack.model.transforms.without_delays import without_delays
from kermack.simulation import simulate
from kermack.simulation.runner import Runner
from kermack.simulation.settings import numbers, positive
from kermack.views import live

T = TypeVar("T")

ROWS = 500
OPENED = ""
"""The `source` of the model that the command was given. Any other is a name in the catalogue."""


class Request(dict[str, Any]):
    """The JSON object of one request, whose fields are checked as they are read."""

    @classmethod
    def read(cls, body: bytes) -> "Request":
        try:
            fields = json.loads(body)
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise InputError("a request must be a JSON object")
        return cls(fields)

    def field(self, name: str, kind: type[T]) -> T:
        """The field `name`, which must be of this `kind`; that type's empty value if it is absent."""
        value = self.get(name) or kind()
        if not isinstance(value, kind):
            raise InputError(f"`{name}` must be a {kind.__name__}, not {value!r:.40}")
        return value


class Handlers:
    """The actions that the live page can ask for, by name. `opened` is the model that the command was given."""

    def __init__(self, opened: Model) -> None:
        self.opened, self._drawing = opened, threading.Lock()  # matplotlib's style is global
        actions = (self.start, self.text, self.controls, self.course, self.answers, self.columns, self.points)
        self.actions: dict[str, Callable[[Request], Any]] = {a.__name__: a for a in (*actions, self.download)}

    def start(self, _: Request) -> dict[str, Any]:
        """The catalogue's names, and which model the page opens with."""
        known = self.opened.folder == CATALOGUE and not self.opened.edits
        return {
            "catalogue": catalogue_names(),
            "source": self.opened.name if known else OPENED,
            "own": self.opened.name,
        }

    def text(self, request: Request) -> dict[str, Any]:
        source = self._source(request)
        return {"text": load(source).text if source else model_text(self.opened)}

    def controls(self, request: Request) -> dict[str, Any]:
        """The sliders and curves of the request's model."""
        return live.controls(self._written(request), self._written(Request(request, preset="")).presets)

    def course(self, request: Request) -> dict[str, Any]:
        """A run at the sliders' values, with a flow's counts over the periods of any overlaid data."""
        model, until = self._chosen(request)
        reply = live.course(simulate(model, until, until / ROWS))
        if observed := Request(request.field("observed", dict)):
            begin, end = (numbers(side, observed.get(side)) for side in ("begin", "end"))
            reply["matched"] = _matched(model, observed.field("name", str), begin, end)
        return reply

    def answers(self, request: Request) -> dict[str, Any]:
        """R0 and the equilibria at the sliders' values."""
        model, _ = self._chosen(request)
        (r0, found), field = r0_and_equilibria(model), VectorField(without_delays(model))
        is_steady = not field.changes_with_time and not model.user_events
        return live.answers(model, r0, found, is_steady, is_closed(field))

    def columns(self, request: Request) -> dict[str, Any]:
        """The names of an uploaded table's columns."""
        return {"columns": read_table(_upload(request)).names}

    def points(self, request: Request) -> dict[str, Any]:
        """One column of an uploaded table, to lay over a curve."""
        model, name = self._written(request), request.field("name", str)
        column, _, value = request.field("where", str).partition("=")
        reading = ReadOptions(
            time=request.field("time", str) or None,
            where={column.strip(): value.strip()} if column.strip() else {},
            cumulative=request.field("cumulative", bool),
            dates=request.field("dates", str) or None,
        )
        wanted = request.field("column", str), name in model.flow_names
        return live.points(name, read_data(_upload(request), [wanted], model, reading))

    def download(self, request: Request) -> bytes:
        """The model's text, its figure or its report, as a file's content."""
        (model, until), what = self._chosen(request), request.field("what", str)
        if what == "model":
            return model_text(model).encode()
        with self._drawing:
            if what == "figure":
                from kermack.views.render.style import rendered
                from kermack.views.results.trajectory_figure import trajectory_figure

                path, smooth = simulate(model, until), simulate(model, until, until / ROWS)
                return rendered(trajectory_figure(path, log=request.field("log", bool), smooth=smooth), "png")
            if what == "report":
                from kermack.reporting import report

                return report(model, until=until).encode()
        raise InputError(f"there is no download `{what[:40]}`")

    def _source(self, request: Request) -> str:
        source = request.field("source", str)
        if source != OPENED and source not in catalogue_names():
            raise InputError(f"`{source[:80]}` is not in the catalogue")
        return source

    def _written(self, request: Request) -> Model:
        """The model in the request's text, under its preset."""
        source, text = self._source(request), request.field("text", str)
        if len(text) > MOST_BYTES:
            raise InputError(f"the text is larger than the limit of {MOST_BYTES / 1e6:g} MB")
        folder = CATALOGUE if source else self.opened.folder or Path()
        return _parsed(text, f"{source or self.opened.name}.epi", folder, request.field("preset", str))

    def _chosen(self, request: Request) -> tuple[Model, float]:
        """The request's model with the sliders' values, and the end of the run."""
        model, values = self._written(request), request.field("values", dict)
        return model.set(values) if values else model, positive("until", request.get("until", model.until))


@lru_cache(maxsize=16)
def _parsed(text: str, file: str, folder: Path, preset: str) -> Model:
    if preset:
        return _parsed(text, file, folder, "").preset(preset)
    return read_model(text, file, Surroundings(folder, confined=True))


def _upload(request: Request) -> Upload:
    try:
        return Upload(request.field("file", str), base64.b64decode(request.field("content", str), validate=True))
    except (binascii.Error, ValueError):
        raise InputError("a file's `content` must be in base 64") from None


def _matched(model: Model, name: str, begin: Floats, end: Floats) -> Floats:
    """A named flow's count over each of the data's own periods."""
    times = np.unique(np.concatenate([[0.0], begin, end]))
    if name not in model.flow_names or len(begin) != len(end) or times[0] < 0 or not 0 < times[-1] < np.inf:
        raise InputError(f"the data's periods cannot be matched with a flow `{name[:80]}`", cure="Overlay it anew.")
    so_far = Runner(model, times).many({})[name][0].cumsum()
    return so_far[times.searchsorted(end)] - so_far[times.searchsorted(begin)]
