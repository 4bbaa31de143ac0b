"""Standard output and standard error, as a command writes to them."""

import codecs
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO


@contextmanager
def standard_streams() -> Iterator[None]:
    """Within this, redirected output is UTF-8, a closed stream takes anything, and a failure names standard output."""
    with ExitStack() as stack:
        out, err = (x or stack.enter_context(open(os.devnull, "w")) for x in (sys.stdout, sys.stderr))
        for stream in (out, err):
            _choose_encoding(stream)
        with redirect_stdout(_NamedOutput(out)), redirect_stderr(err):  # type: ignore[type-var]
            yield


def _choose_encoding(stream: TextIO) -> None:
    if not hasattr(stream, "reconfigure"):
        return
    if stream.isatty():  # a console that lacks a sign shows `?` in its place
        stream.reconfigure(errors="replace")
    elif codecs.lookup(stream.encoding).name == "ascii":  # which asks for plain drawings, and is a part of UTF-8
        codecs.register_error("kermack.utf-8", _as_utf_8)
        stream.reconfigure(errors="kermack.utf-8")
    else:
        stream.reconfigure(encoding="utf-8", errors="replace")


def _as_utf_8(error: Any) -> tuple[bytes, int]:
    return error.object[error.start : error.end].encode(errors="replace"), error.end


class _NamedOutput:
    """Standard output, whose OSErrors carry its name as those of a file do."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        return self._named(self._stream.write, text)

    def flush(self) -> None:
        self._named(self._stream.flush)

    @staticmethod
    def _named(method: Callable[..., Any], *arguments: str) -> Any:
        try:
            return method(*arguments)
        except OSError as trouble:
            trouble.filename = "standard output"
            raise
