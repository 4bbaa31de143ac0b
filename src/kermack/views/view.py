"""The `View`, which lists every way to show one type of result, and the `Presentation` of one result through it."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from kermack.errors import InputError, suggest, warn
from kermack.model import Model
from kermack.views.render.destinations import check_destination
from kermack.views.render.output import strict
from kermack.views.render.style import Figure, save
from kermack.views.render.words import title_of

if TYPE_CHECKING:
    import pandas as pd

    from kermack.views.render.blocks import Block, Section, TerminalBlock


@dataclass(frozen=True)
class View:
    """Every way to show one type of result.

    Each function takes the result, or what `summarise` makes of it, and then whichever options it names: `show`, `log`,
    the figure's `title` and so on. The keyword-only options of `summarise` and `figure` are those of `result.plot()`.
    """

    title: str | Callable[[Any], str]  # of the report's section
    json: Callable[..., Mapping[str, Any]]
    blocks: Callable[..., Sequence["TerminalBlock"]]
    figure: Callable[..., Figure]
    caption: Callable[[Any], str] = lambda _: ""
    references: Callable[[Any], Sequence[str]] = lambda _: ()
    warnings: Callable[[Any], Sequence[str]] = (
        lambda _: ()
    )  # that the blocks give, and a figure or JSON alone would not
    model: Callable[[Any], Model | None] = lambda result: getattr(result, "model", None)  # titles the figure
    summarise: Callable[..., Any] = lambda result: result  # from `analysis`, for what must be computed first
    table: Callable[..., "pd.DataFrame"] = lambda result: result.to_pandas()
    report: Callable[..., "Section | list[Section]"] | None = None  # where the blocks and the figure will not do
    notebook: Callable[..., Sequence["Block | Section"]] | None = None  # where the section's blocks will not do
    files: Mapping[str, Callable[..., None]] = field(default_factory=dict)  # writers to a `path`, by flag


class Presentation:
    """One result with its view, and the options that the view's functions may name."""

    def __init__(self, view: View, result: Any, options: Mapping[str, Any]) -> None:
        self.view, self.result, self.options = view, result, dict(options)

    @cached_property
    def _summary(self) -> Any:
        return self.view.summarise(self.result, **_named_by(self.view.summarise, self.options))

    def _call(self, function: Callable[..., Any], **options: Any) -> Any:
        return function(self._summary, **_named_by(function, self.options | options))

    def json(self) -> dict[str, Any]:
        """The result in strict JSON types."""
        return strict(self._call(self.view.json))

    def blocks(self) -> Sequence["TerminalBlock"]:
        """What the terminal prints."""
        return self._call(self.view.blocks)

    def table(self) -> "pd.DataFrame":
        """What `--out` writes."""
        return self._call(self.view.table)

    def figure(self) -> Figure:
        """What `--plot` draws."""
        model = self.view.model(self.result)
        return self._call(self.view.figure, title=title_of(model) if model else "")

    def write(self, flag: str, path: str) -> None:
        """Write one of the view's own `files`."""
        self._call(self.view.files[flag], path=path)

    def sections(self) -> list["Section"]:
        """The result's part of a report: by default its opening paragraphs, warnings, figure and tables."""
        from kermack.views.render.blocks import Block, Paragraph, Picture, Section

        if self.view.report:
            found = self._call(self.view.report)
            return found if isinstance(found, list) else [found]
        view, blocks = self.view, [block for block in self.blocks() if isinstance(block, Block)]
        picture = Picture(self._call(view.figure, title=""), view.caption(self._summary))
        opening = next((i for i, block in enumerate(blocks) if not isinstance(block, Paragraph)), len(blocks))
        warnings = [Paragraph(text, caution=True) for text in self.result.warnings]
        summary = [block.text for block in blocks[:1] if isinstance(block, Paragraph)]
        parts = [*blocks[:opening], *warnings, picture, *blocks[opening:]]
        title = view.title if isinstance(view.title, str) else view.title(self._summary)
        return [Section(title, parts, summary, view.references(self._summary))]

    def html(self) -> str | None:
        """What a notebook shows. None leaves it to show the plain `repr`."""
        from kermack.views.render.html import notebook_html

        parts = self._call(self.view.notebook) if self.view.notebook else self.sections()[0].blocks
        return notebook_html(parts) if parts else None

    def plot(self, path: str | os.PathLike[str] | None) -> Figure:
        """The figure for a Python caller, which is also saved if there is a `path`."""
        check_destination(path, "figure")
        self._check("plot", self.view.figure, self.view.summarise)
        figure = self.figure()
        if path is not None:
            save(figure, path)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """The JSON for a Python caller."""
        self._check("to_dict", self.view.summarise)
        return self.json()

    def _check(self, method: str, *functions: Callable[..., Any]) -> None:
        """Refuse an option that none of the `functions` takes by keyword, and issue the view's warnings."""
        signatures = map(inspect.signature, functions)
        known = [name for each in signatures for name, one in each.parameters.items() if one.kind is one.KEYWORD_ONLY]
        if unknown := [name for name in self.options if name not in known]:
            cause = f"`{type(self.result).__name__}.{method}` has no option `{unknown[0][:80]}`"
            raise InputError(cause, cure=suggest(unknown[0], known) or "It has no options.")
        warn(self.view.warnings(self._summary))


def _named_by(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `options` that `function` names after its first argument."""
    return {name: options[name] for name in list(inspect.signature(function).parameters)[1:] if name in options}
