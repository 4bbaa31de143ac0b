"""A whole process, from its start to the first SEIR run."""

import tempfile
from pathlib import Path

from field.measure import process_seconds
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
    """Rows of a label, seconds and a note."""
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
            yield label, process_seconds(arguments, folder, cold), ""
