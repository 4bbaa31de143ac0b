"""W7: a whole process, to the first result of W1."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from field.tools import sbml_of
from field.workloads import SEIR, groups, single

KERMACK = "import kermack as km; km.simulate(km.load('seir.epi'), 365, 1)"
ODEINT = """
import numpy as np
from scipy.integrate import odeint
def rates(y, t):
    infections, onsets, recoveries = 0.5*y[0]*y[2]/1e6, y[1]/3, y[2]/5
    return -infections, infections - onsets, onsets - recoveries, recoveries
odeint(rates, [1e6 - 10, 0, 10, 0], np.arange(366.0))
"""
ROADRUNNER = "import roadrunner; roadrunner.RoadRunner('seir.xml').simulate(0, 365, 366)"


def start_up(peers):
    """Labels and seconds. Cold means an empty cache of machine code; Python's own files are compiled."""
    command = ["-m", "kermack", "run", "seir", "--json"]
    entries = [
        ("Kermack, cached", ["-c", KERMACK], False),
        ("Kermack, cold", ["-c", KERMACK], True),
        ("`kermack run seir --json`, cached", command, False),
        ("`kermack run seir --json`, cold", command, True),
        ("1,000 states in 250 groups, cold", ["-c", KERMACK.replace("seir", "large")], True),
        ("SciPy odeint", ["-c", ODEINT], False),
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "seir.epi").write_text(SEIR)
        for name, text in {**groups(250).files, "large.epi": groups(250).text}.items():
            Path(folder, name).write_text(text)
        if peers:
            Path(folder, "seir.xml").write_text(sbml_of(single()))
            entries.append(("libroadrunner", ["-c", ROADRUNNER], False))
        for label, arguments, cold in entries:
            taken = []
            for _ in range(5):
                cache = tempfile.mkdtemp(dir=folder) if cold else folder
                options = {"cwd": folder, "env": {**os.environ, "KERMACK_CACHE": cache}, "capture_output": True}
                began = time.perf_counter()
                subprocess.run([sys.executable, *arguments], check=True, **options)
                taken.append(time.perf_counter() - began)
            yield label, min(taken)
