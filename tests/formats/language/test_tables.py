"""Numbers from files: by group, and over time."""

import warnings

import numpy as np
import pytest

import kermack as km
from kermack.expressions import evaluate

MIXING = """groups age: child, adult, old
C[age, age] = table("c.csv")
N[age] = table("n.csv")
-> X[age] : sum(C[age, b]*N[b] for b in age)
X[age](0) = N[age]
"""
CONTACTS = "age,child,adult,old\nchild,9,6,1\nadult,2,8,1.5\nold,2,9,3\n"
PEOPLE = "age,people\nchild,20\nadult,60\nold,10\n"


@pytest.fixture
def read(tmp_path):
    def model(text=MIXING, **files):
        for name, content in ({"c": CONTACTS, "n": PEOPLE} | files).items():
            (tmp_path / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return km.parse(text, folder=tmp_path)

    return model


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"c": ",old,Child,adult\nadult,1.5,2,8\nold,3,2,9\nchild,1,9,6", "n": "old,10\nchild,20\nadult,60"},
        {"c": CONTACTS.replace(",", ";").replace(".", ",").encode("utf-16")},
        {"c": '"child","adult","old"\n"child",9,6,1\n"adult",2,8,1.5\n"old",2,9,3'},
        {"c": "from,to,n\n" + "".join(
            f"{a},{b},{CONTACTS.split()[i + 1].split(',')[j + 1]}\n"
            for j, b in enumerate(["child", "adult", "old"])
            for i, a in enumerate(["child", "adult", "old"])
        )},
        {"c": "child,adult,age,old,source\n9,6,child,1,x\n2,8,adult,1.5,y\n2,9,old,3,z"},
        {"c": ",age,child,adult,old\n0,child,9,6,1\n1,adult,2,8,1.5\n2,old,2,9,3"},
        {"n": "child,adult,old\n20,60,10"},
        {"n": "Census\n\n" + PEOPLE + "Total,90\n"},
    ],
)  # fmt: skip
def test_tables_are_matched_by_label(read, files):
    model = read(**files)
    assert [evaluate(flow.rate, model.values) for flow in model.flows] == [550, 535, 610]


def test_ten_or_more_numbered_groups_keep_their_values(read):
    table = "g,n\n" + "".join(f"{i},{i * i}\n" for i in sorted(range(1, 13), key=str))
    model = read('groups g: 1 to 12\nX[g] -> : 1 each\nX[g](0) = table("n.csv")', n=table)
    assert list(model.start.items()) == [(f"X[{i}]", i * i) for i in range(1, 13)]


def test_groups_can_come_from_a_table(read):
    text = 'groups age: table("n.csv")\nX[age] -> : 1 each\nX[age](0) = table("n.csv", "b")'
    assert read(text, n="age,a,b\n0-4,1,2\n75+,3,4").start == {"X[0-4]": 2, "X[75+]": 4}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"n": "age,n\nchild,1\nadult,2"}, "no row for `old`"),
        ({"n": PEOPLE + "baby,3"}, "`baby` is not a group of `age`"),
        ({"n": PEOPLE + "old,3"}, "`old` has a second row"),
        ({"n": PEOPLE.replace("60", "")}, "missing|no row for `adult`"),
        ({"n": PEOPLE.replace("60", "many")}, "many"),
        ({"n": PEOPLE.replace("60", "60%")}, "percentage"),
        ({"n": "age,a,b\nchild,1,2\nadult,1,2\nold,1,2"}, "2 columns of numbers"),
        ({"n": "20\n60\n10"}, "no labels"),
        ({"n": ""}, "n.csv"),
        ({"c": "9,6,1\n2,8,1\n2,9,3"}, "names no group"),
        ({"c": "age,child,adult\nchild,9,6\nadult,2,8\nold,2,9"}, "no column for `old`"),
        ({"c": CONTACTS.replace("adult,old", "adult,adult")}, "`adult` has a second column"),
        ({"c": CONTACTS.replace("\nold", "\nolds")}, "Did you mean `old`"),
    ],
)
def test_a_wrong_table_is_named(read, files, words):
    with pytest.raises(km.InputError, match=words):
        read(**files)


def test_a_transposed_matrix_draws_a_warning(read):
    transposed = "age,child,adult,old\nchild,9,2,2\nadult,6,8,9\nold,1,1.5,3"
    with pytest.warns(km.KermackWarning, match="c.csv may be transposed"):
        model = read(c=transposed)
    assert "may be transposed" in model.warnings[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read()
        read(MIXING.replace("C[age, b]", "C[b, age]"), c=transposed)


SERIES = '-> X : k\nk = series("k.csv", "rate"{})\n'


def test_a_series_holds_each_value_until_the_next(read):
    path = km.simulate(read(SERIES.format(""), k="t,rate\n500.01,1\n2,1\n500,700\n"), 1000, 1000)
    assert path.final["X"] == pytest.approx(999.99 + 7)


def test_a_linear_series_is_level_beyond_its_ends(read):
    path = km.simulate(read(SERIES.format(', "linear"'), k="t,rate\n1,2\n3,6\n4,0\n"), 6, 0.5)
    np.testing.assert_allclose(path["k"], np.interp(path.time, [1, 3, 4], [2, 6, 0]), atol=1e-12)
    assert path.final["X"] == pytest.approx(2 + 8 + 3)


@pytest.mark.parametrize(
    ("first", "second", "day"),
    [("2024-01-01", "2024-01-15", 14), ("2024-W01", "2024-W03", 14), ("2024-01", "2024-03", 60)],
)
def test_a_dated_value_holds_from_the_start_of_its_period(read, first, second, day):
    model = read("start: 2024-01-01\ntime: week\n" + SERIES.format(""), k=f"date,rate\n{first},1\n{second},2\n")
    assert [model.at({"X": 0}, (day + shift) / 7)["k"] for shift in (-0.01, 0.01)] == [1, 2]


@pytest.mark.parametrize(
    ("more", "table", "words"),
    [
        ("", "t,rate\n1,2\n1,3", "already given on line 2"),
        ("", "t,rate\n1,2\n2,NA\n3,1", "missing entry"),
        ("", "t,rates\n1,2\n2,3", "Did you mean `rates`"),
        ("", "rate\n1\n2", "no column of times"),
        ("", "date,rate\n2024-01-01,1\n2024-01-20,1", "model's own start"),
        ("", "date,rate\n45292,1\n45306,2", "as a spreadsheet stores them"),
        (', "smooth"', "t,rate\n1,2", "`steps` or is `linear`"),
    ],
)
def test_a_wrong_series_is_named(read, more, table, words):
    with pytest.raises(km.InputError, match=words):
        read(SERIES.format(more), k=table)


@pytest.mark.parametrize(
    "table",
    [
        "day,t,rate\n5,0,1\n6,10,2",  # the name that the language promises
        "x,day,rate\n0,5,1\n10,6,2",  # or else the first column
        "region,day,rate\nnorth,0,1\nnorth,10,2",  # or else, where that holds no time, as for data
    ],
)
def test_the_time_column_of_a_series(read, table):
    model = read(SERIES.format(""), k=table)
    assert [model.at({"X": 0}, time)["k"] for time in (9.9, 10)] == [1, 2]


def test_a_series_does_not_guess_between_columns(read):
    with pytest.raises(km.InputError, match="`north` is not a date"):
        read(SERIES.format(""), k="region,day,week,rate\nnorth,0,1,1\nnorth,10,2,2")


@pytest.mark.parametrize(
    "header", ["g,people", "g,People (thousands)", "Year,2020\ng,people", "Census,by group\ng,people"]
)
def test_a_column_is_named_as_in_data(read, header):
    text = 'groups g: a, all\nX[g] -> : 1 each\nX[g](0) = table("n.csv", "people")'
    assert read(text, n=f"{header}\na,1\nall,2").start == {"X[a]": 1, "X[all]": 2}


def test_a_matrix_may_have_numbers_for_labels(read):
    text = 'groups g: 1 to 2\nC[g, g] = table("c.csv")\n-> X[g] : C[g, 2]'
    model = read(text, c="# from, to, count\n,1,2\n1,5,6\n2,7,8")
    assert [evaluate(flow.rate, model.values) for flow in model.flows] == [6, 8]
