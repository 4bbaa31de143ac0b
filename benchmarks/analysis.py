"""How long the analysis takes over every catalogue model and preset, and how often it reaches a formula.

python benchmarks/analysis.py
"""

import statistics
import time
from collections.abc import Iterator
from importlib.resources import files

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


def main():
    km.analyse(km.load("sis"))  # the imports are not the analysis
    runs = {name: seconds(km.analyse, model) for name, model in catalogue()}
    times = sorted(((spent, name) for name, (_, spent) in runs.items()), reverse=True)
    print(f"{len(runs)} analyses, seconds of CPU: median {statistics.median(spent for spent, _ in times):.2f}")
    print("slowest:", ", ".join(f"{name} {spent:.1f}" for spent, name in times[:4]))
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
    main()
