"""Reading a user's file however it was saved, and writing one whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kermack.errors import InputError, suggest

_FIRST_READ = 2**20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file, or an InputError if it cannot be read or exceeds `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(_FIRST_READ)  # as a read sets aside room for all that it is asked for
            if len(content) == _FIRST_READ:
                content += file.read(max(0, limit + 1 - _FIRST_READ))
    except FileNotFoundError:
        alike = [other.name for other in path.parent.glob("*") if other.suffix == path.suffix]
        raise InputError(f"there is no file {path}", cure=suggest(path.name, alike)) from None
    except (OSError, ValueError) as trouble:
        raise InputError(f"cannot read {path}: {getattr(trouble, 'strerror', None) or trouble}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return content


def decode(content: bytes, name: str) -> str:
    """`content` as text: by its byte-order mark, else as UTF-8, else in the likeliest code page."""
    encoding = next((encoding for encoding, marks in _MARKS.items() if content.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and content.count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(encoding, errors="replace")
        stray = text.count("\ufffd")
        if sum(not letter.isascii() for letter in text) <= 2 * stray:  # else it is that encoding, slightly damaged
            text = _from_code_page(content)
    if "\0" in text:
        raise InputError(f"{name} is not a text file", cure="Save it as plain text, in UTF-8.")
    return text


def _from_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents fit many code pages equally well; the commonest one settles a tie.
    matches = from_bytes(content)
    best = matches.best()
    if best is None or any("cp1252" in m.could_be_from_charset and m.chaos <= best.chaos + 0.1 for m in matches):
        return content.decode("cp1252", errors="replace")
    return str(best)


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An atomic write: yields a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {target}: it is not an ordinary file")
    real = target.resolve()
    scratch = real.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        scratch.replace(real)
    except OSError as trouble:
        raise InputError(f"cannot write {target}: {trouble.strerror or trouble}") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` atomically, as UTF-8 with Unix line ends."""
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
