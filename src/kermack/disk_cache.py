"""The cache on disk of what is slow to make: machine code, and the parser's tables. A failure only costs time."""

import contextlib
import hashlib
import os
from pathlib import Path

from kermack.errors import KermackError
from kermack.files import whole_file

_MOST_CACHED_FILES, _MOST_CACHED_BYTES = 2_000, 200_000_000
_SUFFIXES = (".kernel", ".parser")  # no other file of the folder is ever deleted


def cache_folder() -> Path:
    """The folder of the cache: `KERMACK_CACHE`, or the user's cache."""
    if chosen := os.environ.get("KERMACK_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("kermack", appauthor=False)


def read_cache(name: str) -> bytes | None:
    """The content cached under a file name, or None if it is missing or damaged. The file's time records this use."""
    content = b""
    with contextlib.suppress(OSError):
        content = (path := cache_folder() / name).read_bytes()
        os.utime(path)
    return content[32:] if content[:32] == _checksum(name, content[32:]) else None


def write_cache(name: str, content: bytes) -> None:
    """Store content, and drop the least recently used beyond the cache's limits."""
    with contextlib.suppress(OSError, KermackError):
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with whole_file(folder / name) as scratch:
            scratch.write_bytes(_checksum(name, content) + content)
        files, size = [file for file in os.scandir(folder) if file.name.endswith(_SUFFIXES)], 0
        for newer, file in enumerate(sorted(files, key=lambda file: -file.stat().st_mtime)):
            size += file.stat().st_size
            if newer >= _MOST_CACHED_FILES or (newer and size > _MOST_CACHED_BYTES):
                os.unlink(file)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
