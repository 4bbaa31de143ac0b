"""Writes the archive of pickles that `test_compat.py` opens. Run it under the release that is to be recorded.

Beside each pickle stands the table that the release itself made of it.
"""

import contextlib
import pickle
import tempfile
import warnings
import zipfile
from pathlib import Path

import pandas as pd

import kermack as km

SCHOOL = Path(__file__).resolve().parents[2] / "examples" / "boarding-school.csv"
FILES = {"edges.csv": "a b\nb c\nc d\nd a\n", "contacts.csv": ",young,old\nyoung,2,1\nold,1,3\n"}
GROUPS = """
groups age: young, old
stages I: n
S[age] -> I[age] : beta*S[age]*sum(C[age,j]*I[j] for j in age)/1000 as infections
I[age] -> R[age] : gamma*I[age]
at 20: beta = 0.2
C[age,age] = table("contacts.csv")
beta = 0.3
gamma = 0.25
n = 2
S[age](0) = 495
I[age](0) = 5
[mild]
gamma = 0.5
"""


class Portable(pickle.Pickler):
    """Leaves out the folder in which a model was read."""

    def reducer_override(self, thing):
        return (type(thing), (".",)) if isinstance(thing, Path) else NotImplemented


def catalogued(name):
    """Read from its text, so that the pickle names no file."""
    return km.parse(km.load(name).text)


def results():
    school, campaign = catalogued("sir").set(N=763, I0=1), catalogued("flu-campaign")
    vital, aged = catalogued("sir-vital"), catalogued("sir-age").regridded(0.05)
    ranges = {"beta": "5%", "gamma": "5%"}

    def fit(**options):
        return km.fit(school, "school.csv", observe={"I": "in_bed"}, estimate="beta,gamma", **options)

    return {
        "model": km.parse(GROUPS),
        "trajectory": km.simulate(school),
        "delayed_trajectory": km.simulate(catalogued("sirs-delay"), 100),
        "age_trajectory": km.by_age(km.simulate(aged, 10, 5)),
        "sweep": km.sweep(school, {"beta": [1, 2]}, until=20),
        "ensemble": km.ensemble(school, runs=10, until=20, seed=1),
        "network_ensemble": km.ensemble(school.set(N=4), runs=3, until=9, seed=1, network=km.network("edges.csv")),
        "outbreak": km.outbreak(km.ensemble(school, runs=50, seed=1)),
        "endemic": km.analyse(vital, critical=["beta"], lyapunov="S - S_star*log(S) + I - I_star*log(I)"),
        "closed": km.analyse(school, attack_rate=0.3),
        "logistic": km.analyse(catalogued("sis")),
        "no_r0": km.analyse(km.parse("A -> B : A\nA(0) = 1")),
        "aged": km.analyse(aged),
        "diagram": km.bifurcate(vital, {"beta": (0.01, 2)}),
        "regimes": km.bifurcate(vital, {"beta": (0.01, 2), "gamma": (0.05, 0.5)}),
        "fit": fit(),
        "fit_profile": fit(intervals="profile"),
        "fit_bootstrap": fit(intervals="bootstrap", samples=100),
        "fit_posterior": fit(intervals="posterior", samples=100),
        "fit_abc": fit(stochastic=True, samples=100),
        "forecast": fit().forecast(2),
        "comparison": km.compare(campaign, base="none"),
        "stochastic_comparison": km.compare(school, "beta=0.5", stochastic=True, runs=20, seed=1),
        "decision": km.decide(campaign, {"doses": (0, 30000)}, minimise="doses", where="peak(I) < 400"),
        "tornado": km.sensitivity(campaign, "return_ratio", base="none"),
        "prcc": km.sensitivity(campaign, "peak(I)", vary=ranges, method="prcc", runs=40),
        "uncertainty": km.uncertainty(campaign, ranges, base="none", runs=30),
        "search": km.search(campaign, "R0 > 1", vary=ranges, runs=30),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(__file__).resolve().with_name(f"{km.__version__}.zip")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in {**FILES, "school.csv": SCHOOL.read_text()}.items():
            Path(name).write_text(text)
        made = results()
    with zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive:
        for name, result in made.items():
            with archive.open(f"{name}.pickle", "w") as file:
                Portable(file).dump(result)
            if hasattr(result, "to_pandas"):
                archive.writestr(f"{name}.csv", result.to_pandas().to_csv())
            if name.startswith("fit"):
                archive.writestr(f"{name}.draws.csv", pd.DataFrame(result.draws(5)).to_csv())
                if name != "fit_abc":
                    archive.writestr(f"{name}.forecast.csv", result.forecast(2).to_pandas().to_csv())
