"""Groups, against the same equations written with NumPy."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.formats.language import counting
from kermack.formats.language.build import statements_of
from kermack.formats.language.expansion import Expander
from kermack.formats.language.index_expansion import Expanded


def by_group(path, name, labels):
    return np.array([path[f"{name}[{label}]"] for label in labels])


@pytest.mark.parametrize("count", [3, 37])
def test_a_contact_matrix_follows_scipy(tmp_path, count):
    random, labels = np.random.default_rng(count), range(1, count + 1)
    contacts, people = random.uniform(0, 8 / count, (count, count)), random.uniform(100, 1000, count)
    rows = [f"{i},{','.join(map(str, row))}" for i, row in zip(labels, contacts, strict=True)]
    (tmp_path / "c.csv").write_text("\n".join([f"g,{','.join(map(str, labels))}", *reversed(rows)]))
    text = f"""groups g: 1 to {count}
        C[g, g] = table("c.csv")
        N[g] = {", ".join(map(str, people))}
        S[g] -> I[g] : 0.1*S[g]*sum(C[g, b]*I[b]/N[b] for b in g) as cases
        I[g] -> R[g] : 0.2 each
        I[g](0) = 1
        S[g](0) = N[g] - 1"""
    model = km.parse(text, folder=tmp_path)

    def rates(_, y):
        new = 0.1 * y[:count] * (contacts @ (y[count:] / people))
        return np.concatenate([-new, new - 0.2 * y[count:]])

    path = km.simulate(model, 60, 10)
    exact = solve_ivp(rates, (0, 60), np.r_[people - 1, np.ones(count)], t_eval=path.time, rtol=1e-10, atol=1e-10).y
    np.testing.assert_allclose(by_group(path, "I", labels), exact[count:], rtol=1e-5)
    np.testing.assert_allclose(path["S"], exact[:count].sum(0), rtol=1e-5)
    np.testing.assert_allclose(by_group(path, "cases", labels)[:, 1:], -np.diff(exact[:count]), atol=1e-2)
    assert r0_number(model).value == pytest.approx(abs(np.linalg.eigvals(contacts)).max() / 2)


@pytest.mark.parametrize(("presets", "school"), [((), 10), (("schools-closed",), 3)])
def test_r0_of_the_catalogues_groups_is_the_spectral_radius(presets, school):
    model = km.load("sir-groups")
    model = model.preset(*presets) if presets else model
    contacts = [[school, 4.5, 0.4], [1.5, 8, 1], [0.4, 3, 2.5]]
    assert r0_number(model).value == pytest.approx(0.035 / 0.2 * abs(np.linalg.eigvals(contacts)).max())


def test_ageing_and_travel_over_two_sets():
    text = """groups age: young, old
        groups town: north, south
        X[age, town] -> X[age+1, town] : 0.1 each
        X[age, town] -> X[age, to] : M[town, to] each for to in town
        M[north, town] = 0, 0.3
        M[south, town] = 0.2, 0
        X[young, north](0) = 100"""
    rates = np.kron([[-0.1, 0], [0.1, 0]], np.eye(2)) + np.kron(np.eye(2), [[-0.3, 0.2], [0.3, -0.2]])
    exact, final = expm(5 * rates)[:, 0] * 100, km.simulate(km.parse(text), 5).final
    names = ["X[young,north]", "X[young,south]", "X[old,north]", "X[old,south]", "X[old,*]", "X[*,south]", "X"]
    assert [final[name] for name in names] == pytest.approx([*exact, sum(exact[2:]), sum(exact[1::2]), 100], rel=1e-5)


def test_a_narrower_line_counts_over_a_wider_one_and_a_later_edit_over_both():
    model = km.parse("groups g: a, b, c\nX[g] -> : 1 each\nk[b] = 2\nk[g] = 1 + 2*(g > b)\nX[g](0) = k[g]")
    assert list(model.start.values()) == [1, 2, 3]
    assert list(model.set({"k[a]": 7}).start.values()) == [7, 2, 3]
    assert list(model.set({"k[a]": 7}).set({"k[g]": 5}).start.values()) == [5, 5, 5]


def test_a_pulse_over_groups_sees_one_state():
    text = """groups g: a, b, c
        at 1: S[h] -> V[h] : 30*S[h]/(S[a] + S[c]) for h in [a, c]
        S[g](0) = 100, 50, 200"""
    final = km.simulate(km.parse(text), 2).final
    assert [final[name] for name in ("V[a]", "V[b]", "V[c]", "S")] == pytest.approx([10, 0, 20, 320])


def test_a_trigger_over_groups_acts_in_each_apart():
    text = "groups g: a, b\n-> X[g] : k[g]\nk[g] = 1, 2\nwhen X[g] > 4: k[g] = 0"
    path = km.simulate(km.parse(text), 6, 3)
    np.testing.assert_allclose(by_group(path, "X", "ab"), [[0, 3, 4], [0, 4, 4]], atol=1e-6)


def test_a_growing_mseir_has_the_shares_of_mseir():
    heads, shares = km.simulate(km.load("mseir-growing")), km.simulate(km.load("mseir"))
    for name in "MSEIR":
        np.testing.assert_allclose(heads[name] / heads["N"], shares[name], atol=1e-5)
    np.testing.assert_allclose(heads["N"], 1e6 * np.exp((1 / 50 - 1 / 70) * heads.time), rtol=1e-6)


def with_groups(line, more=""):
    return km.parse(f"groups g: {line}\nn = 3\n-> X[g] : 1\n{more}")


@pytest.mark.parametrize(
    ("line", "labels"),
    [
        ("1 to n", range(1, 4)),
        ("n to max(n, 2)*2 - 1", range(3, 6)),
        ("1 TO 1e2", range(1, 101)),
        ("0 to 80 by 5", range(0, 81, 5)),
        ("-2 to 2", range(-2, 3)),
        ("0-4, 5-17, 65+", ["0-4", "5-17", "65+"]),
        ("0 to 4, 5 to 17", ["0_to_4", "5_to_17"]),
        ("0, 1 to 4, 5 to 9", ["0", "1_to_4", "5_to_9"]),
        ("New York, Trinidad and Tobago", ["New_York", "Trinidad_and_Tobago"]),
        ('"1 to 5"', ["1_to_5"]),
        ("all", ["all"]),
        ("0..4, 5..9", ["0..4", "5..9"]),
        ("home to work by bus, up to n", ["home_to_work_by_bus", "up_to_n"]),
        ("65+", ["65+"]),
    ],
)
def test_groups_are_read_as_meant(line, labels):
    model = with_groups(line)
    assert model.groups["g"] == tuple(map(str, labels)) and not model.warnings


@pytest.mark.parametrize(
    "line",
    [
        *("0-4", "1–5", "20", "n", "New York", "Stoke-on-Trent", "Isle of Man", "65 and over", "all (by age)", "a/b"),
        *("mother to child", "18 to 64 years", "18 to 65+", "1to5", "0, 1-4, 10-14", "a, b, and c"),
    ],
)
def test_what_may_well_be_one_label_opens_with_a_warning_that_quotes_end(line):
    with pytest.warns(km.KermackWarning, match="line 1: `.*` was read as one group of `g`.*commas.*1 to 20.*quotes"):
        model = with_groups(line)
    quoted = with_groups(", ".join(f'"{label}"' for label in line.split(", ")))
    assert len(model.groups["g"]) == line.count(",") + 1 and model.groups == quoted.groups and not quoted.warnings


def test_words_are_the_ends_of_a_range_if_they_are_parameters():
    model = with_groups("low to high", "low = 2\nhigh = 4")
    assert model.groups["g"] == ("2", "3", "4") and not model.warnings
    assert model.set(high=3).groups["g"] == ("2", "3")


@pytest.mark.parametrize(
    "line",
    [
        *("1:5", "a b c", "1..5", "1:n", "a; b", "a/b/c", "range(5)", '"a" "b"', "[1 to 5]", "1 to m", "a to e"),
        *("5 to 1", "1 to 2.5", "0 to 9 by 0", "age1 to age5", "1 to 5 step 2", "1 thru 5", "1 to 1,000"),
        *("1 to 5, 7", "1, 2, …, 9", "a, b; c", "a, b, etc", "range(1, 5)", "1 to n, rest", "0 to 80 by 5, 85+"),
    ],
)
def test_what_may_be_meant_as_several_groups_is_not_taken_for_one(line):
    with pytest.raises(km.InputError, match="Part the labels with commas"):
        with_groups(line)


def test_the_number_of_groups_follows_its_parameter():
    model = km.parse("groups g: 1 to n\nn = 3\n-> X[g] : g\n[wide]\nn = 5")
    assert [len(one.compartments) for one in (model.set(n=4), model.preset("wide"))] == [4, 5]
    final = km.sweep(model, {"n": [2, 3, 6]}, until=1).final
    np.testing.assert_allclose([final["X"], final["X[3]"]], [[3, 6, 21], [np.nan, 3, 3]])
    with pytest.raises(km.InputError, match="the number of groups cannot depend on `n`"):
        with_groups("1 to n", "at 1: n = 4")


def test_a_blank_label_in_a_table_is_no_group_and_a_mark_for_one_is_warned_of(tmp_path):
    def read(blank):
        (tmp_path / "n.csv").write_text(f"g,people\na,1\n{blank},2\nNone,3\n")
        return km.parse('groups g: table("n.csv")\n-> X[g] : 1', folder=tmp_path)

    with pytest.raises(km.InputError, match=r"n\.csv, line 3: a label is missing"):
        read("")
    for mark in ("nan", "N/A", "null"):
        with pytest.warns(km.KermackWarning, match=f"`{mark}` was read as a group"):
            assert read(mark).groups["g"] == ("a", mark, "None")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("C[g, g] = 1\nX[g] -> : sum(C[g, b]*X[b] for b in g)", "500,000 operations"),
        ("groups h: 1 to 5000\nC[h, h] = 1\nX[h] -> : sum(C[h, b]*X[b] for b in h)", "500,000 operations"),
        ("X[g]' = sum(exp(-abs(g - b))*X[b] for b in g)", "500,000 operations"),
        ("k[g] = sum(X[b]/(1 + X[g]*X[b]) for b in g)\n-> X[g] : k[g]", "500,000 operations"),
        ("-> X[g] : 1\ncost c: sum(g*b for b in g) per X[g]", "500,000 operations"),
        ("ages a: 0 to 1 in 2000 cells\nK[a, b] = a*b for b in a\n-> P[a] : integral(K[a, b] for b in a)", "500,000"),
        ("C[g, g] = 1\n-> X[g] : if(C[g, *] > 1, 1, 2)", "500,000 operations"),
        ("X[g] -> : 1 each\nstages X: n\nn = 30", "20,000 compartments"),
        ("-> X[g] : 1\nX[g] -> X[b] : 1 each for b in g", "250,000 lines"),
        ("-> X[g] : k[g]\nk[g] = 1\nwhen X[g] > 1: k[b] = 0 for b in g", "250,000 lines"),
        ("groups h: 1 to 240\n-> X : 1\n" + "".join(f"{k}[g, h] = 1\n" for k in "pqrsu"), "1,000,000 lines"),
        ("".join(f"groups {s}: x, y\n" for s in "abcdefhijklm") + "-> X[a,b,c,d,e,f,h,i,j,k,l,m] : 1", "totals"),
    ],
)
def test_a_model_that_is_too_large_is_refused_before_it_is_built(text, told, monkeypatch):
    monkeypatch.delattr(Expander, "expand")
    with pytest.raises(km.InputError, match=told):
        km.parse(f"groups g: 1 to 1000\n{text}")


FACTORS = ["C[g, b]", "C[b, g]", "C[b, b]", "k[b]", "X[b]", "X[g]", "(g == b)", "if(g < b, X[b], 2)", "(C[g, *] > b)"]


@settings(max_examples=12)
@given(st.lists(st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3), min_size=1, max_size=3), st.booleans())
def test_counting_refuses_nothing_that_could_be_built(sums, shifts):
    rate = " + ".join(f"sum({'*'.join(factors)} for b in g)" for factors in sums)
    text = f"groups g: 1 to 6\nC[g, b] = 1/(g + b) for b in g\nk[g] = g\nX[g] -> X[g+1] : {rate}"
    statements = statements_of(km.parse(text if shifts else text.replace("X[g+1]", "")))
    taken = Expanded(statements, 1).expander._steps
    with patch.object(counting, "MOST_STEPS", taken):
        assert Expanded(statements, 1).expander._steps == taken
