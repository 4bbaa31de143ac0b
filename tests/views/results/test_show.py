import runpy
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest
from awkward import LARGE, STRUCTURED
from hypothesis import given, strategies as st

import kermack as km
from kermack.formats.loading import catalogue_names
from kermack.views import diagram
from kermack.views.results import model_equations


def equations(model):
    return dict(line.as_text() for line in model_equations.equations(model))


def assert_readable(model):
    """Every flow has an arrow from its box to its box, which runs through no box or label, and along no other."""
    layout = diagram.layout_of(model)
    boxes = {box.name: set(box.cells()) for box in layout.boxes}
    labels = [(route.at[0] + i, route.at[1]) for route in layout.routes for i in range(len(route.spelled))]
    solid = Counter([*labels, *(cell for cells in boxes.values() for cell in cells)])
    steps = Counter(frozenset(step) for route in layout.routes for step in pairwise(route.cells))
    assert max(solid.values()) == max(steps.values()) == 1
    assert {route.arrow for route in layout.routes} | set(layout.keyed.values()) == set(diagram.arrows(model))
    for route in layout.routes:
        for end, cell in ((route.arrow.source, route.cells[0]), (route.arrow.target, route.cells[-1])):
            assert cell in boxes[end] if end else cell not in solid
        assert solid.keys().isdisjoint(route.cells[1:-1])
        assert all(abs(a - x) + abs(b - y) == 1 for (a, b), (x, y) in pairwise(route.cells))
    return layout


def test_every_catalogue_diagram_is_readable_and_whole():
    for model in [*map(km.load, catalogue_names()), km.parse(LARGE), km.parse(STRUCTURED)]:
        assert len(assert_readable(model).routes) == len(diagram.arrows(model)), model.name


ENDS = st.sampled_from(["", *"ABCDEF"])


@given(st.sets(st.tuples(ENDS, ENDS).filter(lambda ends: ends[0] != ends[1]), min_size=1, max_size=12))
def test_any_diagram_is_readable(flows):
    model = km.parse("\n".join(f"{a} -> {b} : 0.5{f'*{a}' * bool(a)}" for a, b in sorted(flows)))
    assert_readable(model)
    assert {(arrow.source or "", arrow.target or "") for arrow in diagram.arrows(model)} == flows


def test_the_printed_equations_are_the_same_model(kermack):
    shown = kermack("show", "spanish-flu", "--json").json
    values = [f"{name} = {one['value']!r}" for name, one in shown["parameters"].items()]
    values += [f"{name}(0) = {value!r}" for name, value in shown["start"].items()]
    again = km.parse("\n".join([*shown["equations"], *values]))
    assert km.simulate(again, 72).final == pytest.approx(km.simulate(km.load("spanish-flu")).final, rel=1e-6)


def test_groups_get_one_equation_and_ages_a_partial_one():
    assert equations(km.load("sir-groups"))["dR[age]/dt"] == "gamma*I[age]"
    aged = equations(km.load("infection-age"))
    assert aged["dI/dt + dI/da"] == "-gamma*I(t, a)"
    assert aged["I(t, 0)"] == "S*integral(infectiousness(a)*I(t, a) for a)"
    assert aged["dR/dt"] == "integral(gamma*I(t, a) for a) + I(t, tau)"


def test_a_flow_for_one_group_is_not_shown_as_if_for_all():
    found = equations(km.parse("groups g: a, b\nS[g] -> I[g] : 2 each\nS[a] -> : 3 each\nS[g](0) = 1"))
    assert (found["dS[a]/dt"], found["dS[b]/dt"]) == ("-2*S[a] - 3*S[a]", "-2*S[b]")


def test_a_saved_text_keeps_the_preset_and_the_values(kermack):
    assert kermack("show", "seir", "--preset", "mild", "--set", "beta=0.9", "--out", "mine.epi").status == 0
    assert km.load("mine.epi").values == km.load("seir").preset("mild").set(beta=0.9).values


def test_show_draws_the_diagram_in_the_terminal_and_in_a_file(kermack):
    shown = kermack("show", "sir", "--plot", "d.svg").out
    assert "│  S  │" in shown
    assert "dR/dt = gamma*I" in shown
    assert "<svg" in Path("d.svg").read_text()
    assert r"\frac{dR}{dt} &= \gamma\,I" in kermack("show", "sir", "--latex").out


def test_a_model_too_large_to_draw_says_so(kermack):
    Path("m.epi").write_text("\n".join(f"X{i} -> X{i + 1} : 1 each" for i in range(70)))
    assert "at most 60 compartments" in kermack("show", "m.epi").out
    assert kermack("show", "m.epi", "--plot", "d.png").status == 2
    assert not Path("d.png").exists()


def test_list_finds_models_by_a_word(kermack):
    assert [model["name"] for model in kermack("list", "GENEVA", "--json").json["models"]] == ["spanish-flu"]


def test_the_catalogue_page_is_fresh():
    script = runpy.run_path(str(Path(__file__).parents[3] / "docs" / "write_catalogue.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run: python docs/write_catalogue.py"


def test_a_notebook_is_told_how_python_gives_the_equations_that_are_left_out():
    count = model_equations.MOST_LINES + 5
    model = km.parse("\n".join(f"X{i} -> : 0.5*X{i}\nX{i}(0) = 1" for i in range(count)))
    page = model._repr_html_()
    assert "5 more are left out" in page and "to_dict" in page and "--latex" not in page
    assert model.to_dict()["latex"].count("{dt}") == count
