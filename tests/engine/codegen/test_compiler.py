"""What compiling costs in memory and in patience."""

import ctypes
import gc
import os
import signal
import subprocess
import sys
import threading
import weakref

import pytest

from kermack import disk_cache
from kermack.engine.codegen import compiler, jit
from kermack.errors import in_terminal
from kermack.simulation import threads

IR = "define i64 @workspace() {{ ret i64 {} }}"


def constant(number):
    return jit.library(("constant", number), lambda: IR.format(number))


@pytest.fixture(autouse=True)
def empty_caches(monkeypatch, tmp_path):
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path))
    monkeypatch.setattr(jit, "_loaded", {})


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_levels_off():
    script = f"""if True:
        import mmap
        from kermack.engine.codegen import jit
        for i in range(160):
            jit.library(i, lambda: {IR!r}.format(i))
            if i in (79, 159):
                print(int(open("/proc/self/statm").read().split()[1]) * mmap.PAGESIZE)"""
    before, after = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert after - before < 80 * 15_000


def test_code_is_freed_only_when_nothing_holds_it(monkeypatch):
    monkeypatch.setattr(jit, "_MOST_LOADED", 2)
    function = constant(7).function("workspace", ctypes.c_int64)
    held, dropped, in_use = (weakref.ref(constant(number)._engine) for number in (7, 8, 9))
    for number in range(10, 14):
        assert (constant(number).workspace, constant(9).workspace) == (number, 9)
    gc.collect()
    assert dropped() is None and in_use() is constant(9)._engine and held() is not None and function() == 7


@pytest.mark.parametrize("limit", ["_MOST_CACHED_FILES", "_MOST_CACHED_BYTES"])
def test_the_cache_on_disk_keeps_what_was_used_last(monkeypatch, tmp_path, limit):
    monkeypatch.setattr(disk_cache, limit, 3 if "FILES" in limit else 3 * (32 + 100))
    for age, key in enumerate("abc"):
        disk_cache.write_cache(f"{key}.kernel", bytes(100))
        os.utime(tmp_path / f"{key}.kernel", (age, age))
    assert disk_cache.read_cache("a.kernel") == bytes(100)
    disk_cache.write_cache("d.kernel", bytes(100))
    assert sorted(file.stem for file in tmp_path.iterdir()) == ["a", "c", "d"]


def test_a_long_compilation_is_announced_and_done_in_another_process(monkeypatch, capsys):
    monkeypatch.setattr(jit, "_LONG_IR", 0)
    monkeypatch.setattr(jit, "compile_for", None)
    with in_terminal():
        assert constant(5).workspace == 5
    assert capsys.readouterr().err.startswith("Compiling")


@pytest.mark.parametrize("executable", ["", "/nowhere/python", "/an/application"])
def test_without_another_process_it_is_done_here(monkeypatch, capsys, executable):
    monkeypatch.setattr(jit, "_LONG_IR", 0)
    monkeypatch.setattr(sys, "executable", executable)
    assert constant(6).workspace == 6 and not capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
@pytest.mark.parametrize("whom", ["os.getppid()", "os.getpid()"])
def test_ctrl_c_ends_a_compilation_that_would_never_end(monkeypatch, tmp_path, whom):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    (endless := tmp_path / "endless.py").write_text(
        f"import os, sys, time; sys.stdin.read(); os.kill({whom}, 2); time.sleep(600)"
    )
    monkeypatch.setattr(compiler, "__file__", str(endless))
    monkeypatch.setattr(jit, "_LONG_IR", 0)
    with pytest.raises(KeyboardInterrupt):
        constant(1)
    monkeypatch.setattr(jit, "_LONG_IR", 1000)
    assert constant(1).workspace == 1


def test_ctrl_c_does_not_wait_for_a_thread_that_is_compiling(monkeypatch):
    monkeypatch.setattr(threads, "_GRACE", 0.01)
    begun, released, busy = threading.Event(), threading.Event(), []

    def work(is_long, _):
        if is_long:
            busy.append(threading.current_thread())
            begun.set()
            released.wait(60)

    def interrupt(_):
        begun.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.on_threads(work, [False, True], 2, interrupt)
    assert busy[0].is_alive()
    released.set()
    busy[0].join()
