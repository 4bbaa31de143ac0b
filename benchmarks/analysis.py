"""How long the analysis takes over every catalogue model and preset, and how often it reaches a formula.

python benchmarks/analysis.py [FOLDER]

It ends with the CPU time of a whole `kermack analyse` process for each catalogue model. With a folder, it gives only
that, for the models in the folder.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.r0.reproduction_number import r0_number, r0_values


def catalogue() -> Iterator[tuple[str, km.Model]]:
    for name in sorted(f.name[:-4] for f in (files("kermack") / "catalogue").iterdir() if f.name.endswith(".epi")):
        model = km.load(name)
        yield name, model
        yield from ((f"{name} ({preset})", model.preset(preset)) for preset in model.presets)


def seconds(job, *arguments):
    began = time.process_time()
    return job(*arguments), time.process_time() - began


def summary(spent: dict[str, float]) -> str:
    slowest = ", ".join(f"{name} {spent[name]:.2f}" for name in sorted(spent, key=spent.get, reverse=True)[:4])
    return f"seconds of CPU: median {statistics.median(spent.values()):.2f}; slowest {slowest}"


def process_seconds(path: Path) -> float:
    """The CPU time of a process that analyses one model, in all its threads. Windows does not report it."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "kermack", "analyse", path], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def whole_processes(folder: Path):
    """Each model is analysed twice and the lesser time taken, so its machine code is cached."""
    spent = {path.stem: min(process_seconds(path) for _ in range(2)) for path in sorted(folder.glob("*.epi"))}
    print(f"{len(spent)} whole processes, {summary(spent)}" if spent else f"{folder} holds no .epi file")


def within_one_process():
    km.analyse(km.load("sis"))  # the imports are not the analysis
    runs = {name: seconds(km.analyse, model) for name, model in catalogue()}
    print(f"{len(runs)} analyses, {summary({name: spent for name, (_, spent) in runs.items()})}")
    r0s = [analysis.r0 for analysis, _ in runs.values() if analysis.r0.value is not None]
    endemic = [each for analysis, _ in runs.values() for each in analysis.equilibria if each.kind == "endemic"]
    for what, found in (("R0", r0s), ("endemic states", endemic)):
        print(f"{what}: a formula for {sum(each.formula is not None for each in found)} of {len(found)}")

    model = km.load("seir-vital")
    quick = min(seconds(lambda: (r0_number(model), numeric_equilibria(model)))[1] for _ in range(20))
    print(f"R0, equilibria and stability of seir-vital in numbers: {1e3 * quick:.0f} ms")
    _, spent = seconds(r0_values, model, {"beta": np.linspace(0.1, 1, 100_000)})
    print(f"R0 of seir-vital at 100,000 values: {spent:.2f} s")


if __name__ == "__main__":
    if not sys.argv[1:]:
        within_one_process()
    whole_processes(Path(sys.argv[1] if sys.argv[1:] else str(files("kermack") / "catalogue")))
