"""Kernels compiled for other systems call only what those are known to have. An unknown symbol ends the process."""

import ctypes
import struct
import sys

import llvmlite.binding as llvm
import numpy as np
import pytest

import kermack as km
from kermack.engine.codegen import jit
from kermack.engine.codegen.compiler import DRAFT, compile_for
from kermack.engine.ode import iteration_matrix
from kermack.engine.ode.kernel import write_kernel
from kermack.engine.system import State, System
from kermack.expressions import Name, Weighted
from kermack.simulation.lowering import lower

MODEL = "S -> I : b*S*I\nI -> R : I\nb = 0.02\nS(0) = 99\nI(0) = 1"
WINDOWS = {name for names in jit.WINDOWS_RUNTIME.values() for name in names}
MACOS = {f"_{name}" for name in (*jit.C_RUNTIME, "bzero", "__bzero", "memset_pattern16")}  # all in libSystem


def linked(size=32):
    """A linear System whose matrix is full in its first rows and sparse in the rest."""
    rng, names = np.random.default_rng(0), tuple(Name(f"x{i}") for i in range(size))
    matrix = rng.random((size, size)) * (rng.random((size, size)) < np.where(np.arange(size) < 24, 1, 0.1)[:, None])
    return System(
        tuple(State(x.name, Weighted(tuple(row), names)) for x, row in zip(names, matrix.tolist(), strict=True))
    )


@pytest.fixture(scope="module")
def kernels():
    """The IR of each kind of kernel. That of `links` has matrix products, sparse and dense LU, and the series."""
    from kermack.engine.ode import solver
    from kermack.engine.stochastic import sampler
    from kermack.simulation.stochastic import lowering

    texts, model = [], km.parse(MODEL)

    def keep(_, write):
        texts.append(write())
        raise NotImplementedError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "library", keep)
        patch.setattr(sampler, "library", keep)
        with pytest.raises(NotImplementedError):
            km.sweep(model, {"b": [0.01] * 40})
        for method in ("exact", "leap"):
            with pytest.raises(NotImplementedError):
                km.ensemble(model, runs=2, method=method)
        patch.setattr(lowering, "_MOST_RESCANNED", 0)
        for method in ("exact", "leap"):
            with pytest.raises(NotImplementedError):
                km.ensemble(km.parse(MODEL), runs=2, method=method)
        patch.setattr(iteration_matrix, "_LEAST_GAIN_BY_SERIES", 0)
        texts.append(write_kernel(linked(), "rodas5p", 1))
    steppers = {method: write_kernel(lower(model).system, method, 1) for method in ("switching", "scipy")}
    return steppers | dict(zip(("lanes", "exact", "leap", "incremental", "partitioned", "links"), texts, strict=True))


def undefined_symbols(code):
    """The names in the symbol table of a 64-bit ELF or Mach-O object that belong to no section."""
    if code.startswith(b"\x7fELF"):
        (first,), (count,) = struct.unpack_from("<Q", code, 40), struct.unpack_from("<H", code, 60)
        sections = [struct.unpack_from("<4xI16xQQI", code, first + 64 * i) for i in range(count)]
        _, table, size, link = next(section for section in sections if section[0] == 2)
        strings, symbols = sections[link][1], struct.iter_unpack("<I2xH16x", code[table : table + size])
    else:
        at = 32
        while (command := struct.unpack_from("<6I", code, at))[0] != 2:
            at += command[1]
        _, _, table, count, strings, _ = command
        symbols = struct.iter_unpack("<IxB10x", code[table : table + 16 * count])
    names = {code[strings + name :].partition(b"\0")[0].decode(): section for name, section in symbols}
    assert {"workspace", "_workspace"} & names.keys()
    return {name for name, section in names.items() if name and not section}


@pytest.mark.parametrize(
    ("triple", "processor", "code_model", "provided", "kinds"),
    [  # On Windows, llvmlite asks for ELF.
        ("x86_64-pc-windows-msvc-elf", "x86-64", "large", WINDOWS, ["lanes", "exact", "leap", "links", "scipy"]),
        ("aarch64-pc-windows-msvc-elf", "generic", "small", WINDOWS, ["lanes", "exact"]),
        (
            "arm64-apple-darwin",
            "apple-m1",
            "large",
            MACOS,
            ["leap", "incremental", "partitioned", "switching", "links"],
        ),
        ("x86_64-apple-darwin", "haswell", "large", MACOS, ["leap"]),
        ("aarch64-unknown-linux-gnu", "generic", "large", set(jit.C_RUNTIME), ["leap"]),
    ],
)
def test_every_undefined_symbol_is_provided(kernels, triple, processor, code_model, provided, kinds):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip(f"this llvmlite cannot compile for {triple}")
    machine = target.create_target_machine(cpu=processor, opt=2, jit=True, codemodel=code_model)
    called = set().union(*(undefined_symbols(compile_for(machine, kernels[kind])) for kind in kinds))
    if triple.startswith("x86"):
        unoptimised = target.create_target_machine(cpu=processor, opt=0, jit=True, codemodel=code_model)
        called |= undefined_symbols(compile_for(unoptimised, DRAFT + kernels["switching"]))
    assert called <= provided
    assert ("__chkstk" in called) == ("windows" in triple)  # frames exceed a page, so they must be probed there


def test_on_windows_the_symbols_are_registered(monkeypatch):
    exports = {"ntdll": {"__chkstk": 1}, "ucrtbase": dict.fromkeys(jit.C_RUNTIME, 2)}
    registered = {}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(ctypes, "CDLL", exports.get)
        patch.setattr(llvm, "add_symbol", registered.__setitem__)
        jit._prepare_process.__wrapped__()
    assert registered == exports["ntdll"] | exports["ucrtbase"]
