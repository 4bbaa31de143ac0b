"""The JIT compiler: from LLVM IR to functions that Python can call, with a cache of object code on disk."""

import ctypes
import dataclasses
import hashlib
import sys
import threading
from array import array
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from kermack.disk_cache import read_cache, write_cache
from kermack.engine.codegen.compiler import DRAFT, compile_for, compile_in_subprocess, host_machine, processor
from kermack.errors import announce
from kermack.expressions import Call, Lookup, Name, Weighted

C_RUNTIME = ("floor", "memcpy", "memmove", "memset")
"""The C functions that LLVM calls in place of a loop, or of an instruction that the processor lacks."""

WINDOWS_RUNTIME = {"ucrtbase": C_RUNTIME, "ntdll": ("__chkstk",)}
"""Where Windows keeps them, and the probe that a stack frame larger than a page must call there."""

_LONG_IR = 20_000  # lines: about a second of LLVM. A table is one line, and takes next to none
_MOST_LOADED = 64
_SOURCES = [Path(__file__).parents[2] / package for package in ("engine", "expressions")]
_lock = threading.Lock()  # LLVM's context serves one thread at a time
_loaded: dict[str, "Library"] = {}  # the most recently used last


class Library:
    """Loaded machine code, whose functions run with the GIL released. They need `workspace` doubles of scratch.

    The code is freed once nothing holds the Library or any of its functions.
    """

    def __init__(self, object_code: bytes) -> None:
        _prepare_process()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        self._engine.finalize_object()
        self.workspace: int = self.function("workspace", ctypes.c_int64)()

    def function(self, name: str, returns: Any, *arguments: Any) -> Any:
        """The exported function of that name, with those ctypes for its result and its arguments."""
        function: Any = ctypes.CFUNCTYPE(returns, *arguments)(self._engine.get_function_address(name))
        function.engine = self._engine
        return function


def library(subject: object, write: Callable[[], str]) -> Library:
    """The machine code of the IR that `write` returns, from memory or disk if it was compiled before.

    `subject` is the key in the cache, so it must hold all that the IR depends on besides the engine's source.
    """
    key = hashlib.sha256(_environment_digest() + _digest(subject, {})).hexdigest()[:40]
    with _lock:
        if (code := _loaded.pop(key, None)) is None:
            object_code = read_cache(f"{key}.kernel")
            if object_code is None:
                write_cache(f"{key}.kernel", object_code := _compile(write()))
            code = Library(object_code)
        _loaded[key] = code
        if len(_loaded) > _MOST_LOADED:
            del _loaded[next(iter(_loaded))]
        return code


def _compile(text: str) -> bytes:
    is_draft = text.startswith(DRAFT)
    if text.count("\n") >= _LONG_IR * (4 if is_draft else 1):
        announce("Compiling the model, which takes a while the first time.")
        if object_code := compile_in_subprocess(text):
            return object_code
    return compile_for(host_machine(is_draft), text)


@cache
def _prepare_process() -> None:
    """Check that this process may run new machine code, and give LLVM the functions which that code calls."""
    llvm.check_jit_execution()
    if sys.platform == "win32":  # elsewhere there is one C library, in which LLVM finds them
        for dll, names in WINDOWS_RUNTIME.items():
            for name in names:
                llvm.add_symbol(name, ctypes.cast(ctypes.CDLL(dll)[name], ctypes.c_void_p).value)


@cache
def _environment_digest() -> bytes:
    """A hash of what all machine code depends on: the processor, LLVM, and the source of the engine and expressions."""
    source = b"".join(path.read_bytes() for package in _SOURCES for path in sorted(package.rglob("*.py")))
    machine = repr((processor(), llvm.get_process_triple(), llvm.llvm_version_info))
    return hashlib.sha256(source + machine.encode()).digest()


def _digest(thing: Any, known: dict[int, tuple[Any, bytes]]) -> bytes:
    """A structural hash of `thing`, equal in every process. Shared subexpressions are hashed once, through `known`."""
    if isinstance(thing, Name | str | int | float):  # most of what there is, and shorter than a hash
        return b"<%a>" % thing.name if isinstance(thing, Name) else b"[%a]" % thing
    if id(thing) not in known:
        parts: Any = None
        if isinstance(thing, Call):
            parts = (thing.op, thing.args)
        elif isinstance(thing, Weighted):
            parts = ("weighted", array("d", thing.weights).tobytes().hex(), thing.args)
        elif isinstance(thing, Lookup):
            parts = ("lookup", repr((thing.knots, thing.values)), thing.args)
        elif dataclasses.is_dataclass(thing):
            parts = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
        elif isinstance(thing, tuple | list):
            parts = thing
        content = repr(thing).encode() if parts is None else b"(" + b"".join([_digest(p, known) for p in parts])
        known[id(thing)] = thing, b"#" + hashlib.sha256(content).digest()
    return known[id(thing)][1]
