"""Refusing a file that cannot be written, before the work that would fill it."""

import os
from collections.abc import Sequence
from pathlib import Path

from kermack.errors import InputError
from kermack.views.render.words import listed

_ENDINGS = {
    "figure": (".png", ".svg", ".pdf"),
    "table": (".csv", ".tsv"),
    "report": (".html", ".htm", ".tex"),
    "model": (".epi",),
}


def check_destination(path: str | os.PathLike[str] | None, kind: str, endings: Sequence[str] = ()) -> None:
    """Raise an InputError unless a `kind` of file can be written to `path`. `endings` replace that kind's own."""
    if path is None:
        return
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"cannot save a {kind} as {path!r:.60}", cure="Give the name of a file.")
    target, endings = Path(path), endings or _ENDINGS[kind]
    if os.path.isdir(target):
        raise InputError(f"cannot write {target}: it is a folder")
    if target.suffix.lower() not in endings:
        raise InputError(f"cannot save a {kind} as {target}", cure=f"End the name in {listed(endings, 'or')}.")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder is read-only")
