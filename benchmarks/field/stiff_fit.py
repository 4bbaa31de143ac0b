"""A least-squares fit of the stiff model, beside SciPy's."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

import kermack as km
from field.measure import process_seconds, seconds
from field.workloads import stiff


def stiff_fits():
    """Rows of a label, seconds and the estimates. Kermack's times include its many starts and its intervals."""
    work, days = stiff(), np.arange(101.0)

    def infected(values):
        return odeint(work.rates, work.start, days, (tuple(values),), tfirst=True, rtol=1e-8)[1:, 1]

    observed = np.abs(infected([0.42, 0.17]) + np.random.default_rng(4).normal(0, 1000, 100))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stiff.epi").write_text(work.text)
        data = Path(folder, "data.csv")
        data.write_text("day,ill\n" + "".join(f"{day:g},{ill}\n" for day, ill in zip(days[1:], observed, strict=True)))
        model, asked = km.parse(work.text), {"observe": {"I": "ill"}, "estimate": work.varied, "noise": "normal"}
        jobs = {
            "Kermack": lambda: [found.value for found in km.fit(model, data, **asked).estimates.values()],
            "least_squares around odeint": lambda: least_squares(lambda p: infected(p) - observed, work.values[0]).x,
        }
        for label, job in jobs.items():
            yield label, seconds(job, 1), "beta {:.6f}, gamma {:.6f}".format(*job())
        flags = ["--observe", "I=ill", "--estimate", "beta,gamma", "--noise", "normal"]
        command = ["-m", "kermack", "fit", "stiff.epi", data, *flags]
        for label, cold in (("cached", False), ("cold", True)):
            yield f"`kermack fit`, {label}", process_seconds(command, folder, cold, repeats=3), ""
