"""The `kermack` command as a process of its own."""

import gc


def program() -> int:
    # SymPy, SciPy and matplotlib make 300,000 objects that live to the end. Searching them for garbage again and
    # again, and once more on leaving, would take a quarter of a short command's time.
    gc.set_threshold(500_000)
    from kermack.cli import main

    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(program())
