"""Every result has a view, and gives Python the figure and the JSON that its command gives."""

import json
import pickle
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import kermack as km
from kermack.analysis.epidemic.phase_portrait import phase
from kermack.display import Displayed
from kermack.fitting import rank
from kermack.policy.comparison_set import compare_across
from kermack.views.registry import VIEWS, present
from kermack.views.render.output import strict
from kermack.views.render.style import evenly_spaced
from kermack.views.view import View

SCHOOL = str(Path(__file__).parents[2] / "examples" / "boarding-school.csv")
DECAY = "A -> : k*A\nk = 0.5\nA(0) = 100\nuntil: 4"


def small_sir():
    return km.load("sir").set({"N": 200, "I0": 2})


def school_fit(estimate="beta,gamma"):
    return km.fit(km.load("sir").set({"N": 763, "I0": 1}), SCHOOL, observe={"I": "in_bed"}, estimate=estimate)


def leaves(kind):
    return [leaf for child in kind.__subclasses__() for leaf in leaves(child)] or [kind]


def test_each_row_names_a_type_and_a_view_and_no_displayed_type_lacks_one():
    for name in km.__all__:
        getattr(km, name)
    types = tuple(resolve_name(f"kermack.{address}") for address in VIEWS)
    assert all(isinstance(resolve_name(f"kermack.views.results.{view}"), View) for view in VIEWS.values())
    assert [kind for kind in leaves(Displayed) if not issubclass(kind, types)] == []


def test_a_view_is_chosen_by_type_and_not_by_name():
    model = km.parse(DECAY)
    derived = type("Mine", (km.Model,), {})
    assert present(object.__new__(derived)).view is present(model).view
    with pytest.raises(TypeError, match="no view"):
        present(type("Model", (), {})())


@pytest.mark.parametrize(
    ("words", "make", "options"),
    [
        ("show sis", lambda: km.load("sis"), {}),
        ("run sis --show I --log", lambda: km.simulate(km.load("sis")), {"show": "I", "log": True}),
        (
            "run sis --method euler --step 1 --every 10",
            lambda: km.simulate(km.load("sis"), every=10, method="euler", step=1),
            {},
        ),
        (
            "run sir --set N=200 --set I0=2 --stochastic --runs 9 --seed 1 --show I",
            lambda: km.ensemble(small_sir(), runs=9, seed=1),
            {"show": ["I"]},
        ),
        ("sweep sis --vary beta=1,2,4", lambda: km.sweep(km.load("sis"), {"beta": [1, 2, 4]}), {}),
        ("phase sis --starts 1", lambda: phase(km.load("sis"), starts=1), {}),
        (
            "bifurcate sis --vary beta=0.1:1 --linear",
            lambda: km.bifurcate(km.load("sis"), {"beta": (0.1, 1)}),
            {"log": False},
        ),
        (
            "compare flu-campaign --base none --across season-2009",
            lambda: compare_across(km.load("flu-campaign"), ["season-2009"], "none"),
            {},
        ),
    ],
)
def test_python_gives_the_commands_json_and_figure(kermack, words, make, options):
    printed, result = kermack(*words.split(), "--json", "--plot", "command.svg").json, make()
    assert result.to_dict() == printed
    result.plot(Path("python.svg"), **options)
    assert Path("python.svg").read_bytes() == Path("command.svg").read_bytes()


def test_a_run_is_drawn_with_more_rows_only_if_they_are_the_same_solution():
    model = km.parse(DECAY)
    time, level = km.simulate(model, every=1).plot().axes[0].lines[0].get_data()
    assert len(time) > 1000 and level == pytest.approx(100 * np.exp(-time / 2), rel=1e-4)
    time, level = (
        pickle.loads(pickle.dumps(km.simulate(model, every=1, method="euler", step=1)))
        .plot()
        .axes[0]
        .lines[0]
        .get_data()
    )
    assert level.tolist() == [100, 50, 25, 12.5, 6.25]


def test_a_fit_its_forecast_and_a_ranking_draw_their_own_numbers():
    fit, other = school_fit(), school_fit("beta,gamma,I0")
    forecast = fit.forecast(3)
    (series,) = forecast.to_dict()["forecast"]
    assert series["date"] == ["1978-02-05", "1978-02-06", "1978-02-07"]
    assert forecast.plot().axes[0].lines[0].get_ydata().tolist() == series["value"]
    assert fit.plot(forecast=3).axes[0].lines[1].get_ydata()[-1] == pytest.approx(series["value"][-1])
    assert [label.get_text() for label in fit.forecast(1).plot().axes[0].get_xticklabels()] == ["1978-02-05"]

    ranking, odds = rank({"two": fit, "three": other}), np.exp(abs(fit.aic - other.aic) / 2)
    assert [bar.get_width() for bar in ranking.plot().axes[0].patches] == pytest.approx(
        [100 * odds / (1 + odds), 100 / (1 + odds)]
    )
    assert {row["model"] for row in ranking.to_dict()["models"]} == {"two", "three"}
    assert all("<table" in one._repr_html_() for one in (forecast, ranking))


def test_an_analysis_draws_the_elasticities_and_eigenvalues_of_the_sis_model():
    model = km.parse("S -> I : beta*S*I\nI -> S : gamma*I\nbeta = 3\ngamma = 1\nS(0) = 0.9\nI(0) = 0.1")
    over_time, elasticities, eigenvalues = km.analyse(model, algebra=False).plot().axes
    assert over_time.lines[1].get_ydata()[[0, -1]] == pytest.approx([2.7, 1], rel=1e-3)
    assert sorted(bar.get_width() for bar in elasticities.patches) == pytest.approx([-1, 1])
    assert [line.get_xdata()[0] for line in eigenvalues.lines[1:]] == pytest.approx([2, -2])


def test_an_outbreak_is_drawn_beside_its_branching_process():
    many = km.ensemble(km.parse("S -> I : 2*S*I/200\nI -> R : I\nS(0) = 199\nI(0) = 1"), runs=50, seed=1)
    outbreak = km.outbreak(many, 20)
    widths = [bar.get_width() for bar in outbreak.plot().axes[0].patches]
    assert widths == pytest.approx([100 * np.mean(many.infections >= 20), 50, 50], rel=0.01)
    assert km.outbreak(many).to_dict().items() <= many.to_dict()["outbreak"].items()
    assert f"{widths[0]:.0f}% major" in many.plot(major=20).axes[-3].get_title("left")


def test_a_run_over_age_is_drawn_as_a_surface():
    course = km.by_age(km.simulate(km.load("sir-age"), until=2))
    (mesh,) = course.plot(show="I").axes[0].collections
    assert np.array_equal(mesh.get_array().T, course.to_dict()["densities"]["I"])
    assert "<img" in course._repr_html_()
    with pytest.raises(km.InputError, match="does not run over"):
        course.plot(show="X")


@pytest.mark.parametrize(
    ("draw", "named"),
    [
        (lambda sir: km.simulate(sir).plot(logs=True), "no option `logs`\nDid you mean `log`"),
        (lambda sir: km.simulate(sir).plot(solver={}), "no option `solver`"),
        (lambda sir: sir.plot(log=True), "`Model.plot` has no option `log`\nIt has no options"),
        (lambda sir: km.simulate(sir).plot(show="i"), "Did you mean `I`"),
        (lambda sir: km.simulate(sir).plot(show=3), "definition `3`"),
        (lambda sir: sir.plot("diagram.bmp"), r"\.png, \.svg or \.pdf"),
        (lambda sir: sir.plot(True), "name of a file"),
        (lambda sir: km.sweep(sir, {"beta": [1, 2]}).plot(outcome="most"), "`most` is neither an outcome nor"),
        (lambda sir: km.simulate(sir).to_dict(log=True), "`Trajectory.to_dict` has no option `log`"),
        (lambda sir: km.report("sir"), "`report` takes a Model"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_a_cure(draw, named):
    with pytest.raises(km.InputError, match=named):
        draw(km.load("sir"))


def test_paired_runs_are_drawn_against_each_thing_varied():
    many = km.sweep(km.parse(DECAY), {"k": [0.5, 1], "A(0)": [1, 2]})
    left = [np.exp(-2), 2 * np.exp(-4)]
    assert many.to_dict()["final"]["A"] == pytest.approx(left, rel=1e-4)
    assert many.to_dict(outcome="2*final(A)")["outcome"]["values"] == pytest.approx(2 * np.array(left), rel=1e-4)
    for axes, varied in zip(many.plot(outcome="final(A)").axes, ([0.5, 1], [1, 2]), strict=True):
        assert np.asarray(axes.collections[0].get_offsets()) == pytest.approx(np.transpose([varied, left]), rel=1e-4)


def test_a_peak_that_is_cut_off_is_told_in_python_too():
    many = km.sweep(km.load("sir"), {"beta": [0.4, 0.5]}, until=5)
    for show in (many.plot, many.to_dict):
        with pytest.warns(km.KermackWarning, match=r"In 2 of the runs I is highest at the very end.*`until`"):
            show(outcome="peak(I)")
    assert "highest at the very end" in many._repr_html_()


def test_the_table_of_summaries_holds_an_outcome_that_was_not_recorded(kermack):
    Path("decay.epi").write_text(DECAY)
    kermack("sweep", "decay.epi", "--vary", "k=0.5,1", "--outcome", "total(A)", "--summary", "--out", "runs.csv")
    k = np.array([0.5, 1])
    start = km.parse(DECAY).start["A"]
    assert list(pd.read_csv("runs.csv")["total(A)"]) == pytest.approx(start * (1 - np.exp(-4 * k)) / k, rel=1e-6)


@given(
    st.recursive(st.floats() | st.text(), lambda x: st.tuples(x, x) | st.dictionaries(st.integers(), x), max_leaves=6)
)
def test_strict_values_survive_json_unchanged(value):
    assert json.loads(json.dumps(strict(value), allow_nan=False)) == strict(value)


@given(st.integers(1, 500), st.integers(2, 60))
def test_evenly_spaced_positions_reach_both_ends(count, most):
    positions = evenly_spaced(count, most)
    assert len(positions) == min(count, most) and positions[[0, -1]].tolist() == [0, count - 1]
    assert count == 1 or np.ptp(np.diff(positions)) <= 1
