import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import kermack as km
from kermack.views.render.colours import colours
from kermack.views.render.terminal_chart import chart


def sir_peak(r0, people=1e6, first=10):
    return people * (1 - (1 + np.log(r0 * (people - first) / people)) / r0)


def test_run_tells_r0_and_the_exact_peak_whatever_the_rows(kermack):
    told = kermack("run", "sir", "--every", "20").out
    assert "R0 = 3." in told
    assert f"peaks at {sir_peak(3):,.0f}" in told


def test_the_table_and_the_json_agree_and_flows_are_counts(kermack):
    run = kermack("run", "sir", "--every", "7", "--json", "--out", "r.csv").json
    table = pd.read_csv("r.csv")
    assert table["I"].tolist() == pytest.approx(run["compartments"]["I"], rel=1e-14)
    assert run["flows"]["infections"] == pytest.approx([0, *-np.diff(table["S"])], abs=1e-2)


def test_euler_is_the_method_that_courses_teach(kermack):
    run = kermack("run", "sir", "--method", "euler", "--step", "1", "--until", "1", "--every", "1", "--json").json
    assert run["compartments"]["I"][1] == pytest.approx(10 + 999_990 * 10 / 1e6 - 10 / 3)


@pytest.mark.parametrize(("ending", "opening"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figures_are_saved_by_their_ending(kermack, ending, opening):
    assert kermack("run", "sir", "--show", "I", "--log", "--plot", f"f.{ending}").status == 0
    assert Path(f"f.{ending}").read_bytes().startswith(opening)


def test_a_seed_repeats_the_runs_by_chance(kermack):
    words = "run", "sir", "--set", "N=200", "--stochastic", "--runs", "5", "--json", "--seed"
    assert kermack(*words, 1).json == kermack(*words, 1).json != kermack(*words, 2).json


def test_json_needs_no_heavy_library_and_a_plain_console_gets_ascii():
    script = """if True:
        import sys
        from kermack.cli import main
        main(["run", "sir", "--json"])
        assert not {"sympy", "scipy", "pandas", "matplotlib"} & sys.modules.keys()
        main(["run", "sir"]), main(["show", "sir"])"""
    done = subprocess.run(
        [sys.executable, "-c", script], env={**os.environ, "PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"|  S  |" in done.stdout
    assert b"?" not in done.stdout


def test_a_chart_loses_no_spike_between_its_columns():
    x = np.arange(10_000.0)
    top = chart(x, {"I": 1.0 * (x == 4321)}, {}, "t", False, 60, False)[0]
    assert "*" in "".join(text for text, _ in top)


def test_a_compartment_has_one_colour_in_every_model():
    assert len({colours(km.load(name))["I"] for name in ("sir", "spanish-flu", "sir-groups", "sir-age")}) == 1


def test_a_grid_has_the_peaks_and_final_sizes_of_the_closed_forms(kermack):
    words = "--vary", "beta=0.8:1.6:3:log", "--vary", "gamma=1/3,0.5", "--until", "400", "--outcome", "R0"
    many = kermack("sweep", "sir", *words, "--summary", "--json", "--out", "s.csv").json
    r0 = np.outer([0.8, 0.8 * math.sqrt(2), 1.6], [3, 2]).ravel()
    assert many["r0"] == pytest.approx(r0)
    assert many["peak"]["I"]["value"] == pytest.approx(sir_peak(r0), rel=1e-6)
    assert many["final"]["S"] == pytest.approx(-1e6 * lambertw(-0.99999 * r0 * np.exp(-r0)).real / r0, rel=1e-5)
    assert "compartments" not in many
    assert len(pd.read_csv("s.csv")) == 6


def test_a_heat_map_has_the_first_thing_across_and_the_threshold_where_r0_is_one():
    model, betas, gammas = km.load("sir"), np.linspace(1, 0.2, 9), np.linspace(0.3, 0.6, 4)
    many = km.sweep(model, {"beta": betas, "gamma": gammas}, grid=True, summary=True)
    cells, threshold = many.plot(outcome="r0").axes[0].collections
    assert cells.get_array().data == pytest.approx(betas[::-1] / gammas[:, None])
    across, up = threshold.get_paths()[0].vertices.T
    assert across == pytest.approx(up, abs=0.02)


def test_a_failed_run_is_marked_and_the_rest_are_drawn(kermack):
    outcome = kermack("sweep", "sir", "--vary", "I0=-5,10,20", "--plot", "s.png")
    assert outcome.status == 0
    assert "failed" in outcome.out
    assert "1 of 3 runs failed" in outcome.err
    assert Path("s.png").exists()


def test_a_peak_cut_short_by_the_horizon_is_told(kermack):
    assert "In 1 of the runs I is highest at the very end" in kermack("sweep", "sir", "--vary", "beta=0.4,1").out


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("run sir --plot f.jpg", ".png"),
        ("run sir --out nowhere/r.csv", "no folder"),
        ("run sir --show i", "Did you mean `I`"),
        ("run sir --stochastic --rtol 1e-3", "not for runs by chance"),
        ("sweep sir --vary beta", "NAME=LO:HI:COUNT"),
        ("sweep sir --vary beta=0.1:1:0.1", "not the step"),
        ("sweep sir --vary beta=0:1:5:log", "positive"),
        ("sweep sir --vary beta=1/0,2", "finite"),
        ("sweep sir --vary beta=1,,2", "finite"),
        ("sweep sir --vary bta=1,2", "Did you mean `beta`"),
        ("sweep sir --vary beta=1,2 --vary beta=3,4", "twice"),
        ("sweep sir --vary beta=0:1:1e5 --vary gamma=0:1:1e5", "limit"),
        ("sweep sir --vary beta=1,2 --outcome total(infectons)", "`infections`"),
        ("sweep sir --vary beta=1,2 --vary gamma=1,2 --vary N=20,30 --plot s.png", "one or two"),
        ("phase sir --axes S,S", "different"),
        ("phase sir --axes I", "does not decide"),
        ("phase sir --axes S,X", "not a compartment"),
        ("report sir -o r.pdf", ".tex"),
        ("report sir --estimate beta", "--data"),
        ("report sir --until -1", "positive"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(kermack, words, told):
    outcome = kermack(*words.split())
    assert (outcome.status, outcome.out, os.listdir()) == (2, "", [])
    assert told in outcome.err


def test_a_run_over_ages_tells_its_grid_error_and_draws_a_surface(kermack):
    Path("m.epi").write_text("ages a: 0 to 4 in 16 cells\n-> X[0] : 1\nX[a] -> : 1 each\nuntil: 8")
    run = kermack("run", "m.epi", "--surface", "s.png", "--json").json
    assert run["final"]["X"] == pytest.approx(1 - math.exp(-4), rel=0.01)
    assert 0 < run["grid_error"]["X"] < 0.02
    assert Path("s.png").exists()
