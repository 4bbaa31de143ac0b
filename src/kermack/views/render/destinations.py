"""Refusing a file that cannot be written, before the work that would fill it."""

import os
from collections.abc import Sequence
from pathlib import Path

from kermack.errors import InputError
from kermack.views.render.words import listed


def check_destination(path: str | os.PathLike[str] | None, endings: Sequence[str], what: str) -> None:
    if path is None:
        return
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {target}: it is a folder")
    if target.suffix.lower() not in endings:
        raise InputError(f"cannot save {what} as {target}", cure=f"End the name in {listed(endings, 'or')}.")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder is read-only")
