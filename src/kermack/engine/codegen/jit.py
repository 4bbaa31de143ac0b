"""The JIT compiler: from LLVM IR to functions that Python can call, with a cache of object code on disk."""

import contextlib
import ctypes
import dataclasses
import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from kermack.errors import KermackError
from kermack.expressions import Call, Lookup, Weighted
from kermack.files import whole_file

_MOST_CACHED_FILES = 2_000
_SOURCES = [Path(__file__).parents[2] / package for package in ("engine", "expressions")]
_lock = threading.Lock()  # LLVM's context serves one thread at a time
_loaded: dict[str, "Library"] = {}


class Library:
    """Loaded machine code, whose functions run with the GIL released. They need `workspace` doubles of scratch."""

    def __init__(self, object_code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        self._engine.finalize_object()
        self.workspace: int = self.function("workspace", ctypes.c_int64)()

    def function(self, name: str, returns: Any, *arguments: Any) -> Any:
        """The exported function of that name, with those ctypes for its result and its arguments."""
        return ctypes.CFUNCTYPE(returns, *arguments)(self._engine.get_function_address(name))


def library(subject: object, write: Callable[[], str]) -> Library:
    """The machine code of the IR that `write` returns, from memory or disk if it was compiled before.

    `subject` is the key in the cache, so it must hold all that the IR depends on besides the engine's source.
    """
    key = hashlib.sha256(_environment_digest() + _digest(subject, {})).hexdigest()[:40]
    with _lock:
        if key not in _loaded:
            object_code = _read_cache(key)
            if object_code is None:
                _write_cache(key, object_code := _compile(write()))
            _loaded[key] = Library(object_code)
        return _loaded[key]


def cache_folder() -> Path:
    """The folder of cached object code: `KERMACK_CACHE`, or the user's cache."""
    if chosen := os.environ.get("KERMACK_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("kermack", appauthor=False)


@cache
def _processor() -> tuple[str, str]:
    """The name and the features of this machine's processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every processor
        return llvm.get_host_cpu_name(), ""


def _machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _compile(text: str) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_unrolling = True, False, False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


@cache
def _environment_digest() -> bytes:
    """A hash of what all machine code depends on: the processor, LLVM, and the source of the engine and expressions."""
    source = b"".join(path.read_bytes() for package in _SOURCES for path in sorted(package.rglob("*.py")))
    machine = repr((_processor(), llvm.get_process_triple(), llvm.llvm_version_info))
    return hashlib.sha256(source + machine.encode()).digest()


def _digest(thing: Any, known: dict[int, tuple[Any, bytes]]) -> bytes:
    """A structural hash of `thing`, equal in every process. Shared subexpressions are hashed once, through `known`."""
    if id(thing) not in known:
        parts: Any = None
        if isinstance(thing, Call):
            parts = (thing.op, thing.args)
        elif isinstance(thing, Weighted):
            parts = ("weighted", repr(thing.weights), thing.args)
        elif isinstance(thing, Lookup):
            parts = ("lookup", repr((thing.knots, thing.values)), thing.args)
        elif dataclasses.is_dataclass(thing):
            parts = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
        elif isinstance(thing, tuple | list):
            parts = thing
        content = repr(thing).encode() if parts is None else b"(" + b"".join([_digest(p, known) for p in parts])
        known[id(thing)] = thing, hashlib.sha256(content).digest()
    return known[id(thing)][1]


def _checksum(key: str, object_code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + object_code).digest()


def _read_cache(key: str) -> bytes | None:
    """The cached object code, or None if it is missing or damaged."""
    try:
        content = (cache_folder() / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    return content[32:] if content[:32] == _checksum(key, content[32:]) else None


def _write_cache(key: str, object_code: bytes) -> None:
    """Store object code, and drop the older half of a full cache. A failure to write only costs time."""
    with contextlib.suppress(OSError, KermackError):
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with whole_file(folder / f"{key}.kernel") as scratch:
            scratch.write_bytes(_checksum(key, object_code) + object_code)
        kept = list(folder.glob("*.kernel"))
        if len(kept) > _MOST_CACHED_FILES:
            for old in sorted(kept, key=os.path.getmtime)[: len(kept) // 2]:
                old.unlink()
