"""What can go wrong, and how it is told: the place, the cause and the cure."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from kermack.text import printable

_SHOWN_WIDTH = 100


@dataclass(frozen=True)
class Place:
    """A stretch of one line of a file. Lines count from 1, columns from 0."""

    file: str
    line: int
    text: str
    column: int = 0
    width: int = 0

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file

    def excerpt(self) -> str:
        first = max(len(self.text) - len(self.text.lstrip()), self.column - _SHOWN_WIDTH + 20)
        shown = printable(self.text[first : first + _SHOWN_WIDTH].rstrip()).replace("\n", " ")
        caret = " " * (self.column - first) + "^" * min(self.width, _SHOWN_WIDTH)
        return f"    {shown}\n    {caret}" if self.width else f"    {shown}"


class KermackError(Exception):
    """Any failure that Kermack can explain.

    Attributes
    ----------
    cause : str
        What is wrong.
    place : Place or None
        Its `file` and `line`, where it lies in a file.
    cure : str
        What to do about it, if that is known.
    """

    def __init__(self, cause: str, place: Place | None = None, cure: str = "") -> None:
        super().__init__(cause, place, cure)
        self.cause, self.place, self.cure = cause, place, cure

    def __str__(self) -> str:
        message = f"{self.place}: {self.cause}\n{self.place.excerpt()}" if self.place else self.cause
        return printable(f"{message}\n{self.cure}" if self.cure else message)


class InputError(KermackError, ValueError):
    """A model, a file or an argument is wrong."""


class ComputationError(KermackError, RuntimeError):
    """The input is sound, but no trustworthy answer was reached."""


class KermackWarning(UserWarning):
    """An answer stands, but needs a caution."""


_is_terminal = False


@contextmanager
def in_terminal() -> Iterator[None]:
    """Within this, messages name the command's flags. It holds for all threads, since any of them may raise."""
    global _is_terminal
    before, _is_terminal = _is_terminal, True
    try:
        yield
    finally:
        _is_terminal = before


def argument(python: str, flag: str) -> str:
    """An option as a message names it: `argument("`base='none'`", "`--base none`")`, for Python or for the terminal."""
    return flag if _is_terminal else python


def tell(message: str) -> None:
    """Print a message on standard error. If that is full or closed, the work goes on without it."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)


def announce(message: str) -> None:
    """Tell a command's user what the wait is for. A Python caller is told nothing."""
    if _is_terminal:
        tell(message)


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a `KermackWarning`, at the line that called the public function."""
    for message in messages:
        warnings.warn(printable(message), KermackWarning, stacklevel=3)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that a mistyped one most likely stands for, if any is close."""
    known = list(known)
    same_letters = [other for other in known if other.lower() == name.lower()]
    swapped = [other for other in known if len(other) == len(name) and sorted(other) == sorted(name)]
    near = same_letters or swapped or difflib.get_close_matches(name[:100], known, n=1, cutoff=0.6)
    return near[0] if near else None


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for a mistyped name: the nearest known one, or else a few of them."""
    if (near := nearest(name, known := list(known))) is not None:
        return f"Did you mean `{near}`?"
    return f"Known here: {', '.join(known[:12])}{', ...' if len(known) > 12 else '.'}" if known else ""


def environment_failure(fault: BaseException) -> str | None:
    """What the machine lacked or refused, if `fault` or its cause is a failure of that kind and not of Kermack."""
    if isinstance(fault, MemoryError):
        return "this needs more memory than the machine has, or allows"
    if isinstance(fault, OSError):
        return f"{fault.filename}: {fault.strerror}" if fault.filename else fault.strerror or str(fault)
    if isinstance(fault, RuntimeError) and "start new thread" in str(fault):
        return "the system allows no more threads, or has no memory for them"
    if isinstance(fault, ImportError) and not (fault.name or "").startswith("kermack"):
        return f"a library could not be loaded: {fault!s:.300}"
    return environment_failure(fault.__cause__) if fault.__cause__ else None


def explanation(fault: Exception) -> str:
    """Any exception in words, which say whether the input, the machine or Kermack is to blame."""
    if isinstance(fault, KermackError):
        return str(fault)
    if cause := environment_failure(fault):
        return f"Kermack could not go on: {cause}"
    return f"Kermack failed, through a fault of its own: {fault!r:.300}\nSet KERMACK_DEBUG=1 to see where."


def require(module: str, package: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or give the line that installs it."""
    try:
        return import_module(module)
    except (ImportError, OSError) as trouble:
        if isinstance(trouble, ModuleNotFoundError) and (trouble.name or module).split(".")[0] == module.split(".")[0]:
            cure = f"Install it with: python -m pip install {package}"
            raise InputError(f"{purpose} needs {package}, which is not installed", cure=cure) from trouble
        cause = f"{purpose} needs {package}, which could not start: {environment_failure(trouble)}"
        if isinstance(trouble, ImportError):
            raise InputError(cause, cure=f"Mend it with: python -m pip install -U {package}") from trouble
        cure = "If that is its cache, point XDG_CACHE_HOME or HOME at a folder that you can write to."
        raise ComputationError(cause, cure=cure if trouble.filename else "") from trouble
