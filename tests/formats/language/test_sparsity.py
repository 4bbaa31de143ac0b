"""Flows and sums over tables of many regions, against NumPy's matrix products."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.linalg import expm

import kermack as km
from kermack.expressions import evaluate, walk
from kermack.formats.language import counting
from kermack.formats.language.build import statements_of
from kermack.formats.language.index_expansion import Expanded
from kermack.model.draining import draining_flows

pytestmark = pytest.mark.filterwarnings("ignore:.*may be transposed")

TRAVEL = "X[g] -> X[b] : M[g, b] each for b in g"


def drawn(size, links, seed=0):
    """A matrix with so many links in each row."""
    rng, matrix = np.random.default_rng(seed), np.zeros((size, size))
    for row in matrix:
        row[rng.choice(size, links, replace=False)] = rng.uniform(0.1, 1, links)
    return matrix


def read(folder, matrix, text, function="table"):
    labels = [f"r{i}" for i in range(len(matrix))]
    square = [["g", *labels], *([label, *map(str, row)] for label, row in zip(labels, matrix.tolist(), strict=True))]
    listed = [["from", "to", "m"], *([f"r{i}", f"r{j}", str(matrix[i, j])] for i, j in np.argwhere(matrix))]
    (folder / "m.csv").write_text("\n".join(map(",".join, square if function == "table" else listed)))
    return km.parse(f'groups g: {", ".join(labels)}\nM[g, g] = {function}("m.csv")\nk = 2\n{text}', folder=folder)


def moved(hazards, x):
    return x @ hazards - hazards.sum(1) * x


# Each text with the rates of change that it means, at t = 1.
SPELLINGS = {
    TRAVEL: moved,
    "X[b] -> X[g] : M[b, g]*X[b] for b in g": moved,
    "X[g] -> X[b] : M[b, g] each as trips for b in g": lambda m, x: moved(m.T, x),
    "X[g] -> X[b] : k*M[g, b]*X[g]/X[b] for b in g": lambda m, x: moved(2 * m / x, x),
    "X[g] -> X[b] : (M[g, b] + M[b, g])*sin(t) each for b in g": lambda m, x: moved((m + m.T) * np.sin(1), x),
    "X[g] -> X[b] : M[g, b] + 1 each for b in g": lambda m, x: moved(m + 1, x),
    "X[g] -> X[b] : exp(M[g, b]) each for b in g": lambda m, x: moved(np.exp(m), x),
    "X[g] -> X[b] : if(M[g, b] > 0, k, 0) each for b in g": lambda m, x: moved(2.0 * (m > 0), x),
    "X[g] -> X[b] : if(M[g, b] >= 0, k, 0) each for b in g": lambda m, x: moved(2 + 0 * m, x),
    "X[g] -> X[b] : if(t < 0, M[g, b], M[b, g]^2) each for b in g": lambda m, x: moved(m.T**2, x),
    "X[g] -> X[b] : M[g, b]^0 each for b in g": lambda m, x: moved(m**0, x),
    "W[g, b] = k*M[b, g] for b in g\nX[g] -> X[b] : W[g, b] each for b in g": lambda m, x: moved(2 * m.T, x),
    f"M[g, r0] = k\n{TRAVEL}": lambda m, x: moved(np.where(np.arange(len(m)) == 0, 2, m), x),
    "X[g]' = sum(M[b, g]*X[b] for b in g) - M[g, *]*X[g]": moved,
    "X[g]' = sum(M[b, g]*X[b] - M[g, b]*X[g] for b in g)": moved,
    "-> X[g] : sum(M[g, b]*X[b]/(k + X[b]) for b in g)": lambda m, x: m @ (x / (2 + x)),
    "-> X[g] : sum(M[g, b]*M[c, b]*X[c] for b in g for c in g)": lambda m, x: m @ m.T @ x,
    "-> X[g] : sum(M[g, b]*X[b] for b in [r1, r0])": lambda m, x: m[:, :2] @ x[:2],
}


@pytest.mark.parametrize("text", SPELLINGS)
@settings(max_examples=3)
@given(st.sampled_from([(9, 1), (9, 2), (3, 1), (4, 4)]), st.integers(0, 99), st.sampled_from(["table", "links"]))
def test_every_spelling_means_its_matrix_product(tmp_path_factory, text, shape, seed, function):
    matrix, x = drawn(*shape, seed), np.linspace(1, 2, shape[0])
    model = read(tmp_path_factory.mktemp("m"), matrix, text, function)
    values = model.at(dict(zip(model.compartments, x, strict=True)), 1.0)
    found = [evaluate(expr, values) for expr in model.equations.values()]
    assert found == pytest.approx(SPELLINGS[text](matrix, x), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("text", [TRAVEL, "-> X[g] : sum(M[g, b]*X[b]/k for b in g)", "X[g] -> : M[g, *] each"])
def test_the_work_of_reading_follows_the_links(tmp_path, text):
    def sizes(regions):
        model = read(tmp_path, drawn(regions, 8), text)
        edges = sum(len(node.args) for node in walk(*model.expressions()))
        return np.array([len(model.flows), edges, Expanded(statements_of(model), 1).expander._steps])

    assert (sizes(120) < 3.3 * sizes(40)).all()


def test_the_limit_on_lines_counts_links(tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "MOST_ENTRIES", 200)
    assert len(read(tmp_path, drawn(40, 3), TRAVEL).flows) <= 160
    with pytest.raises(km.InputError, match="limit of 200 lines"):
        read(tmp_path, drawn(40, 6), TRAVEL)


def test_a_pair_without_a_link_can_be_given_one(tmp_path):
    matrix = np.diag([0.5, 0.25, 0.125], 1)
    model = pickle.loads(pickle.dumps(read(tmp_path, matrix, f"{TRAVEL}\nX[r0](0) = 1", "links")))
    run = km.simulate(model.set({"M[r2,r0]": 0.75}), until=3)
    matrix[2, 0] = 0.75
    exact = expm(3 * (matrix - np.diag(matrix.sum(1))))[0]
    assert [run[name][-1] for name in model.compartments] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("matrix", [np.diag([1.0, 1, 1, 1], 1), np.diag([1.0, 0, 0, 1], -1), np.zeros((5, 5))])
def test_regions_that_travel_does_not_join_keep_their_infected_and_their_counts(tmp_path, matrix):
    local = "S[g] -> I[g] : S[g]*I[g]\nI[g] -> R[g] : k each\nR[g] -> S[g] : k each\n"
    model = read(tmp_path, matrix, local + "I[g] -> I[b] : M[g, b] each as trips for b in g")
    assert model.infected == model.totals["I"]
    assert set(model.flow_names) == {"trips", *(f"trips[r{i}]" for i in range(5))}
    assert len(model.hosts) == 1
    assert not draining_flows(model)


@pytest.mark.parametrize(
    "travel", ["sum(M[b, g]*X[b] for b in g) - M[g, *]*X[g]", "sum(M[b, g]*X[b] - M[g, b]*X[g] for b in g)"]
)
def test_travel_in_equations_is_not_taken_for_infected_births(tmp_path, travel):
    local = {"S": "k*(S[g] + I[g]) - S[g]*I[g] - k*S[g]", "I": "S[g]*I[g] - k*I[g]"}
    text = "\n".join(f"{name}[g]' = {own} + {travel.replace('X', name)}" for name, own in local.items())
    model = read(tmp_path, drawn(8, 8) * (1 - np.eye(8)), text)
    assert [str(model.flows[p]) for p in model.new_infections] == [f"S[r{i}] -> I[r{i}]" for i in range(8)]


def matrix_of(folder, content, groups="a, b, c", more=""):
    (folder / "m.csv").write_text(content)
    text = f'groups g: {groups}\nM[g, g] = links("m.csv"{more})\n-> X[g, b] : M[g, b] for b in g'
    model = km.parse(text, folder=folder)
    return {name[2:-1]: rate for name, expr in model.equations.items() if (rate := evaluate(expr, {}))}


@pytest.mark.parametrize(
    ("content", "groups", "more", "expected"),
    [
        ("from,to,n\na,b,1\na,c,2\n", "a, b, c", "", {"a,b": 1, "a,c": 2}),
        ("To town,From town,n\na,b,1\nc,b,2\nTotal,,3\n", "a, b, c", "", {"b,a": 1, "b,c": 2}),
        ("a,b,1\nc,b,2\n", "a, b, c", "", {"a,b": 1, "c,b": 2}),
        ("Trips\n\nn;origin;g\n0,5;A;b\n0,25;a;C\nSource: a survey\n", "a, b, c", "", {"a,b": 0.5, "a,c": 0.25}),
        (",i,j,n\n1,1,2,3\n2,1,3,1\n3,2,1,2\n", "1 to 3", "", {"1,2": 3, "1,3": 1, "2,1": 2}),
        ("from,to,car,rail\na,b,1,2\nb,a,3,0\n", "a, b, c", ', "rail"', {"a,b": 2}),
        *(
            (f"{header},n\na,b,2\n", "a, b, c", "", {"b,a": 2})
            for header in ("town_to,town_from", "ToTown,FromTown", "dst,src", "town,origin")
        ),
        ("town,total town,n\na,b,2\n", "a, b, c", "", {"a,b": 2}),
    ],
)
def test_a_list_of_links_is_read_from_origin_to_destination(tmp_path, content, groups, more, expected):
    assert matrix_of(tmp_path, content, groups, more) == expected


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("from,to,n\n1,2,1\n2,3,1\n1,9,2\n", "line 4: `9` is not a group"),
        ("from,to,n\n1,2,1\n1,2,2\n", "line 3: `1, 2` has a second row"),
        ("from,to,n\n1,2,1\n1,3,\n2,3,1\n", "line 3: a value is missing"),
        ("from,to,n\nAyr,2,0.5\n", "line 2: `Ayr` is not a group"),
        ("id,from,to,n\n1,1,2,1\n2,2,3,1\n", "2 columns of numbers"),
        ("g,1,2,3\n1,0,0.1,0\n2,0,0,0.2\n3,0,0,0\n", "no further column of the groups"),
    ],
)
def test_a_mistake_in_a_list_of_links_is_named(tmp_path, content, told):
    with pytest.raises(km.InputError, match=told):
        matrix_of(tmp_path, content, "1 to 3")


@pytest.mark.parametrize("rows", ["a,c,\na,b,1\nb,c,1", "a,b,1\nb,c,1\na,c,NA", "a,b,1\na,c\nb,c,1"])
def test_a_link_without_a_value_is_not_taken_for_a_note(tmp_path, rows):
    with pytest.raises(km.InputError, match="a value is missing"):
        matrix_of(tmp_path, f"from,to,n\n{rows}\n")


def test_a_table_that_lacks_a_pair_is_refused_and_points_to_links(tmp_path):
    (tmp_path / "m.csv").write_text("from,to,n\na,b,1\nb,a,1\na,a,0\n")
    with pytest.raises(km.InputError, match=r"(?s)no row for `b, b`.*`links`"):
        km.parse(f'groups g: a, b\nM[g, g] = table("m.csv")\n{TRAVEL}', folder=tmp_path)


def test_a_table_of_travel_need_not_be_reciprocal(tmp_path):
    matrix, starts = np.array([[0, 1.0], [0.01, 0]]), "\nX[r0](0) = 1000\nX[r1](0) = 10"
    assert not read(tmp_path, matrix, TRAVEL + starts).warnings
    assert "transposed" in read(tmp_path, matrix, "X[g] -> : sum(M[g, b]*X[b] for b in g) each" + starts).warnings[0]
