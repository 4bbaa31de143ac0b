"""The `kermack` command as a process of its own."""

import gc
import os
import sys


def program() -> int:
    # SymPy, SciPy and matplotlib make 300,000 objects that live to the end. Searching them for garbage again and
    # again, and once more on leaving, would take a quarter of a short command's time.
    gc.set_threshold(500_000)
    # The idle threads of NumPy's and SciPy's OpenBLAS would each spin for 2²⁸ cycles, on loading and after every call.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    from kermack.cli import INTERRUPTED, main

    status = main()
    is_stuck = False
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            is_stuck = True
    # On leaving, Python would complain again of a full stream, or wait for a thread that is still compiling.
    if is_stuck or status == INTERRUPTED:
        os._exit(status)
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(program())
