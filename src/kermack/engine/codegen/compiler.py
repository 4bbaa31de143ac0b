"""LLVM IR to object code, in this process or in one that can be interrupted.

The second process runs this file as a script, so it imports nothing of Kermack.
"""

import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

DRAFT = "; draft\n"
"""The first line of IR that is not to be optimised. It compiles in a fifth of the time, and runs slower."""

_MARK = b"\0object code\0"
_INTERRUPTED = (-signal.SIGINT, 0xC000013A)  # a process's status after Ctrl-C, on POSIX and on Windows


@cache
def processor() -> tuple[str, str]:
    """The name and the features of this machine's processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every processor
        return llvm.get_host_cpu_name(), ""


def can_draft() -> bool:
    """Whether drafts are safe here. For arm64 LLVM makes them with another back end, which aborts for Windows."""
    return llvm.get_process_triple().startswith("x86")


def vector_registers() -> tuple[int, int]:
    """The doubles that one of this processor's vector registers holds, and the number of those registers."""
    features = processor()[1].split(",")
    if not llvm.get_process_triple().startswith("x86"):
        return 2, 32
    return (8, 32) if "+avx512f" in features else (4, 16) if "+avx" in features else (2, 16)


def host_machine(is_draft: bool = False) -> Any:
    """A new LLVM target machine for this processor."""
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=0 if is_draft else 2, jit=True)


def compile_for(machine: Any, text: str) -> bytes:
    """The object code of the IR in `text`, for an LLVM target machine."""
    # A context keeps every constant that it has met, so each module has its own.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if not text.startswith(DRAFT):
            _optimise(module, machine)
        return machine.emit_object(module)


def _optimise(module: Any, machine: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_unrolling = True, False, False
    with llvm.create_pass_builder(machine, tuning) as builder, builder.getModulePassManager() as passes:
        passes.run(module, builder)
        # In llvmlite, ObjectRef's empty `_dispose` hides the one that frees the passes: a megabyte or more.
        if dispose := getattr(super(llvm.ffi.ObjectRef, passes), "_dispose", None):
            dispose()
            passes.detach()


def compile_in_subprocess(text: str) -> bytes | None:
    """The object code for this machine, or None where no second process can make it.

    A call into LLVM cannot be interrupted, but a process can be killed.
    """
    if not Path(sys.executable or "").name.lower().startswith("python"):  # an application that embeds Python
        return None
    try:
        done = subprocess.run([sys.executable, "-P", __file__], input=text.encode(), capture_output=True)
    except OSError:
        return None
    if done.returncode in _INTERRUPTED:
        raise KeyboardInterrupt
    # Python's start-up files may have printed something first.
    return None if done.returncode else done.stdout.partition(_MARK)[2] or None


if __name__ == "__main__":
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    given = sys.stdin.buffer.read().decode()
    sys.stdout.buffer.write(_MARK + compile_for(host_machine(given.startswith(DRAFT)), given))
