"""`kermack fit`, and what it writes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.views.results.fit import fit_figure

SCHOOL = Path(__file__).parents[2] / "examples" / "boarding-school.csv"
FLAGS = "--set", "N=763", "--set", "I0=1", "--observe", "I=in_bed", "--estimate", "beta,gamma"


def test_the_json_holds_the_published_fit_and_the_files_agree_with_it(kermack):
    files = "--save", "f.epi", "--out", "o.csv", "--draws", "d.csv", "--report", "r.html", "--forecast", 2
    found = kermack("fit", "sir", SCHOOL, *FLAGS, "--noise", "normal", *files, "--json").json
    assert found["r0"]["value"] == pytest.approx(1.669 / 0.4434, rel=1e-3)
    assert found["observations"] == 14
    assert "Read 14 rows" in Path("r.html").read_text(encoding="utf-8")
    assert found["forecast"][0]["date"] == ["1978-02-05", "1978-02-06"]
    run = kermack("run", "f.epi", "--until", 16, "--every", 1, "--json").json
    assert pd.read_csv("o.csv")["value"].tolist() == pytest.approx(run["compartments"]["I"][1:], rel=1e-5)
    beta = found["estimates"]["beta"]
    assert pd.read_csv("d.csv")["beta"].between(beta["low"], beta["high"]).mean() == pytest.approx(0.95, abs=0.02)


def test_models_are_ranked_by_aic(kermack):
    words = "fit", "sir", SCHOOL, *FLAGS, "--noise", "normal", "--against", "sir=beta"
    best, other = kermack(*words, "--json").json["models"]
    assert (list(best["estimates"]), list(other["estimates"])) == (["beta", "gamma"], ["beta"])
    assert other["weight"] / best["weight"] == pytest.approx(np.exp((best["aic"] - other["aic"]) / 2))
    printed = kermack(*words).out
    assert "Read 14 rows" in printed
    assert f"{other['aic']:.2f}" in printed


def test_the_data_is_never_written_over(kermack):
    shutil.copy(SCHOOL, "cases.csv")
    assert kermack("fit", "sir", "cases.csv", *FLAGS, "--out", "./cases.csv").status == 2
    assert Path("cases.csv").read_bytes() == SCHOOL.read_bytes()


def test_weekly_counts_are_drawn_against_weekly_counts_on_their_dates():
    data = {"date": ["2021-03-07", "2021-03-14", "2021-03-21", "2021-04-04"], "cases": [14, 28, 42, 70]}
    model = km.parse("-> X : rate as cases\nrate = 1")
    fit = km.fit(model, data, observe="cases", estimate="rate", noise="poisson", cumulative=True)
    dots, curve = fit_figure(fit).axes[0].lines
    assert np.datetime_as_string(curve.get_xdata(), "D").tolist() == data["date"]
    assert [*dots.get_ydata(), *curve.get_ydata()] == pytest.approx([14] * 8, rel=1e-3)
