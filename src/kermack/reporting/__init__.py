"""All that is known of a model, on one page or in one LaTeX document."""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from kermack.errors import InputError
from kermack.files import whole_file, write_text
from kermack.model import Model, require_model
from kermack.reporting.contents import policy_sections, report_sections
from kermack.reporting.documents import document, page
from kermack.views.render.blocks import Section
from kermack.views.render.destinations import check_destination
from kermack.views.render.style import Figure, rendered


def report(model: Model, path: str | os.PathLike[str] | None = None, *, until: float | None = None) -> str:
    """Set all that is known of a model on one page: its diagram, equations, run, analysis and phase portrait.

    A model with costs is also compared with doing nothing. A part that cannot be computed says why, with a warning, and
    spoils no other.

    Parameters
    ----------
    model : Model
        The model to report on.
    path : str or os.PathLike, optional
        Also write the report here: as HTML if the name ends in ``.html`` or ``.htm``, and as LaTeX if it ends in
        ``.tex``. LaTeX's figures go into a folder beside the file.
    until : float, optional
        The end of the run. By default the model's own `until`.

    Returns
    -------
    str
        The HTML page, which needs no script and no network; or the LaTeX, if that was written.

    Raises
    ------
    InputError
        If `model` is not a `Model`, or `path` cannot be written.

    Examples
    --------
    >>> import kermack as km
    >>> page = km.report(km.parse("A -> : 0.5*A\\nA(0) = 100"), "decay.html", until=10)
    >>> "<h2>The course</h2>" in page
    True
    """
    require_model(model, "report")
    check_destination(path, "report")
    sections = report_sections(model, until, policy_sections(model, until))
    return page(model, sections) if path is None else save_report(path, model, sections)


def save_report(path: str | os.PathLike[str], model: Model, sections: Sequence[Section]) -> str:
    """Write just these sections, as LaTeX if `path` ends in .tex or else as HTML, and return the text."""
    target = Path(path)
    if target.suffix.lower() == ".tex":
        return _save_latex(target, model, sections)
    write_text(target, text := page(model, sections))
    return text


def _save_latex(target: Path, model: Model, sections: Sequence[Section]) -> str:
    """Write the LaTeX document, and its figures as PDFs in a folder beside it: all of them, or none."""
    folder = target.with_name(f"{re.sub('[^A-Za-z0-9-]+', '-', target.stem).strip('-') or 'report'}-figures")
    figures: dict[str, bytes] = {}

    def keep(figure: Figure) -> str:
        # Named by content, so that a part already pasted into a thesis keeps the figure that it was written for.
        content = rendered(figure, "pdf")
        name = f"{len(figures) + 1}-{hashlib.sha256(content).hexdigest()[:8]}.pdf"
        figures[name] = content
        return f"{folder.name}/{name}"

    text = document(model, sections, keep)
    with ExitStack() as undo:
        if figures and not folder.is_dir():
            try:
                folder.mkdir()
            except OSError as trouble:
                raise InputError(f"cannot make the folder {folder} for the figures: {trouble.strerror}") from None
            undo.callback(folder.rmdir)
        for name, content in figures.items():
            if not (folder / name).exists():
                undo.callback((folder / name).unlink, missing_ok=True)
            with whole_file(folder / name) as scratch:
                scratch.write_bytes(content)
        write_text(target, text)
        undo.pop_all()
    return text
