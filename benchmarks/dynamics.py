"""How long `kermack bifurcate` takes as a whole command, with its figure, compiling from nothing.

python benchmarks/dynamics.py [WORD]     only the cases that hold the word
"""

import os
import subprocess
import sys
import tempfile
import time

CASES = {
    "sir-vital --vary beta=0.05:1": 5,
    "sirc --vary beta=100:1500": 5,
    "hiv-therapy --vary protease=0:1": 5,
    "spanish-flu --vary beta=1:10": 5,
    "seirs-nonlinear --vary beta=1:50": 5,
    "sirs-stages --vary w=100:2500": 5,
    "sirs-delay --vary w=5:60": 5,
    "sir-age --vary beta=10:400": 5,
    "bovine-tb --vary r_c=0:8": 5,
    "seir-seasonal --vary season=0:0.3": 5,
    "seir-seasonal --vary season=0:0.3:1000 --cycles 500": 10,
    "sirs-stages --vary w=100:2500 --vary n=1:8": None,
    "seir-seasonal --vary season=0:0.3 --vary beta=200:2000": None,
}
"""With the seconds that each should stay under."""


def seconds(case: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "kermack", "bifurcate", *case.split(), "--plot", f"{folder}/figure.png"]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"KERMACK_CACHE": folder})
        return time.perf_counter() - began


if __name__ == "__main__":
    print(f"{'kermack bifurcate':58} seconds  target")
    for case, target in CASES.items():
        if all(word in case for word in sys.argv[1:]):
            print(f"{case:58} {seconds(case):7.1f}  {target or '':>6}", flush=True)
