"""Data files as their owners save them."""

import ast
import io
import re
import zipfile
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import kermack as km
from kermack.errors import in_terminal
from kermack.formats.data.grid import Upload
from kermack.formats.data.selection import ReadOptions
from kermack.formats.data.series import read_data

DAILY = km.load("sir")
DAYS = [date(2021, 3, 10) + timedelta(n) for n in range(6)]
VALUES = [3.0, 1250.5, 26.0, 0.25, 225.0, 98.0]


def read(content, column="cases", counted=True, model=DAILY, **reading):
    content = content.encode() if isinstance(content, str) else content
    return read_data(Upload("f.csv", content), [(column, counted)], model, ReadOptions(**reading))


def rows(data):
    (series,) = data.series
    return dict(zip(map(data.clock.label, series.end), series.values.tolist(), strict=True))


def workbook(sheets, stray=""):
    """The least that is an .xlsx file. `stray` is the address of one more cell."""

    def cell(address, value):
        inner = f't="inlineStr"><is><t>{value}</t></is>' if isinstance(value, str) else f"><v>{value}</v>"
        return f'<c r="{address}" {inner}</c>'

    file, numbered = io.BytesIO(), list(enumerate(sheets, 1))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="r{{0}}" Type="{kind}/{{1}}" Target="{{2}}"/>'
    with zipfile.ZipFile(file, "w") as parts:
        book = link.format(0, "officeDocument", "xl/workbook.xml")
        parts.writestr("_rels/.rels", f"<Relationships>{book}</Relationships>")
        listed = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in numbered)
        parts.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>')
        links = "".join(link.format(n, "worksheet", f"worksheets/{n}.xml") for n, _ in numbered)
        parts.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for n, name in numbered:
            lines = [
                [cell(f"{c}{r}", x) for c, x in zip("AB", row, strict=False)] for r, row in enumerate(sheets[name], 1)
            ]
            body = "".join(f"<row>{''.join(line)}</row>" for line in [*lines, [cell(stray, 1)] * bool(stray)])
            parts.writestr(f"xl/worksheets/{n}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
    return file.getvalue()


@settings(max_examples=150)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    spelling=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d/%m/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.sampled_from([("date", "cases"), ("DATE", "Cases"), (" Datum ", " cases (n) ")]),
    above=st.sampled_from([[], ["Fälle in Genève", ""], ["# saved on 3 May, 2021"]]),
    below=st.sampled_from([[], [("Total", "1603")], [(), ("Source: the ministry",)]]),
    order=st.permutations(range(6)),
    grouped=st.booleans(),
)
def test_an_untidy_file_reads_as_a_clean_one(encoding, marks, spelling, newline, header, above, below, order, grouped):
    separator, decimal = marks

    def number(value):
        return format(value, ",g" if grouped else "g").translate(str.maketrans(".,", ",." if decimal == "," else ".,"))

    table = [header, *((DAYS[i].strftime(spelling), number(VALUES[i])) for i in order), *below]
    lines = [separator.join(f'"{x}"' if separator in x else x for x in row) for row in table]
    data = read(newline.join([*above, *lines]).encode(encoding))
    assert rows(data) == dict(zip(map(str, DAYS), VALUES, strict=True))
    assert data.series[0].end.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("text", "reading", "expected"),
    [
        ("bin,month,day,year,cases\n1,07,01,1918,5\n2,07,02,1918,6", {}, ["1918-07-01", "1918-07-02"]),
        ("week,cases\n2020-W53,5\n2021-W01,6", {}, ["2021-01-03", "2021-01-10"]),
        ("MMWR year,MMWR week,cases\n2014,53,5\n2015,1,6", {}, ["2015-01-03", "2015-01-10"]),
        ("year,week,cases\n2024,40,5\n2024,41,6", {"weeks": "mmwr"}, ["2024-10-05", "2024-10-12"]),
        ("year,week,cases\n2024,40,5\n2024,41,6", {}, ["2024-10-06", "2024-10-13"]),
        ("month,cases\n2020-01,5\n2020-02,6", {}, ["2020-01-31", "2020-02-29"]),
        ("year,cases\n2000.0,5\n2000.25,6", {}, ["2000-01-01", "2000-04-01"]),
        ("date,cases\n44197,5\n44198,6", {}, ["2021-01-01", "2021-01-02"]),
        ("date,cases\n03/04/2021,5\n04/04/2021,6", {"dates": "dmy"}, ["2021-04-03", "2021-04-04"]),
        ("t,area,cases\n1,a,9\n1,b,5\n2,a,9\n2,b,6", {"where": {"Area": "B"}}, ["1", "2"]),
        ("t,area,cases\n1,a,2\n1,b,3\n2,a,2\n2,b,4", {"add": True}, ["1", "2"]),
        ("t,cases\n1,5\n2,NA\n3,6\n4,X", {}, ["1", "3"]),
        (
            "land,lat,1/21/20,1/22/20,1/23/20\na,4.5,1,1,1\nb,3.5,9,5,6",
            {"where": {"land": "b"}, "since": "2020-01-22"},
            ["2020-01-22", "2020-01-23"],
        ),
    ],
)
def test_the_ways_to_lay_out_a_series(text, reading, expected):
    assert rows(read(text, **reading)) == dict(zip(expected, [5, 6], strict=True))


@pytest.mark.parametrize(
    ("text", "reading", "told"),
    [
        ("date,cases\n03/04/2021,5\n04/04/2021,6", {}, "--dates dmy"),
        ("t;cases\n1;1.234\n2;5", {}, "--decimal"),
        ("t,area,cases\n1,a,9\n1,b,5", {}, '--where "area=a"'),
        ("t,cases\n1,5\n2,6\n3,seven\n4,8", {}, "line 4: `seven` is not a number"),
        ("t,cases\n1,5\n2,1,234\n3,6", {}, "line 3: this row has 3 cells"),
        ('t,cases\n1,"5\n2,6\n3,7', {}, "a quote opens"),
        ("t,case\n1,5\n2,6", {}, "Did you mean `case`"),
        ("t,cases\n1,5\n2,6", {"since": 9}, "Its rows run from 1 to 2"),
        ("", {}, "is empty"),
        ("t,cases\n1,2\n2,3\n1e308,4", {}, "beyond the limit"),
        ("t,cases\n1,2\n2,3\n3,3\n1e30,4", {}, "too far to tell rows apart"),
        ("t,cases\n1,2\n2,3", {"period": 1e-300}, "too far to tell rows apart"),
        ("year,week,cases\n2024,40,5\n2024,41,6", {"weeks": "mmwr", "to": "2015-W53"}, "2015 has no MMWR week 53"),
        (b"PK\x03\x04 and no more", {}, "cannot be read as a workbook"),
    ],
)
def test_what_cannot_be_read_gets_its_cause_or_its_flag(text, reading, told):
    with in_terminal(), pytest.raises(km.InputError, match=told):
        read(text, **reading)


def test_a_workbook_is_read_by_its_sheet():
    table = [("Weekly return",), (), ("date", "cases"), (44197, 5), (44198, 6.5), ("Total", 11.5)]
    book = workbook({"Notes": [("Read me",)], "North": table, "South": [("t", "cases"), (1, 2)]})
    assert rows(read(book, sheet="north")) == {"2021-01-01": 5, "2021-01-02": 6.5}
    with in_terminal(), pytest.raises(km.InputError, match="--sheet: North, South"):
        read(book)
    with pytest.raises(km.InputError, match="`sheet`: North, South"):
        read(book)


def test_a_stray_cell_in_the_far_corner_does_not_end_the_process():
    with pytest.raises(km.InputError, match="stray cells"):
        read(workbook({"A": [("t", "cases"), (1, 2)]}, stray="XFD1048576"))


def test_a_data_frame_may_have_its_dates_in_the_index():
    frame = pd.DataFrame({"cases": [5, None, 6]}, pd.date_range("2021-03-01", periods=3))
    assert rows(read_data(frame, [("cases", True)], DAILY, ReadOptions())) == {"2021-03-01": 5, "2021-03-03": 6}


def test_each_count_covers_its_own_period_after_a_late_start_or_a_gap():
    data = read("t,cases\n70,5\n77,9\n84,4\n98,3")
    assert data.series[0].begin.tolist() == [63, 70, 77, 91]
    assert "Read 4 rows" in data.summary()
    assert "No row for 91." in data.summary()


def test_dates_are_put_in_the_unit_of_the_model():
    text, weekly = "date,cases\n2021-03-07,5\n2021-03-14,6", km.load("plague-bombay")
    assert read(text, model=weekly).series[0].end.tolist() == [1, 2]
    assert read(text, start="2021-02-01").series[0].end.tolist() == [34, 41]


def test_running_totals_keep_the_first_row_and_report_a_fall():
    data = read("t,cases\n1,2\n2,5\n4,15\n5,14\n6,20", cumulative=True)
    assert rows(data) == {"1": 2, "2": 3, "4": 10, "6": 6}
    assert data.series[0].begin.tolist() == [0, 1, 2, 5]
    assert "falls at 5 (by 1)" in data.warnings[0]


def test_a_window_on_running_totals_leaves_out_what_came_before():
    assert rows(read("t,cases\n1,200\n2,205\n3,215", cumulative=True, since=2)) == {"2": 5, "3": 10}


def test_counts_that_never_fall_draw_a_warning():
    text = "t,cases\n1,2\n2,5\n3,15\n4,15\n5,20"
    assert "`cumulative=True`" in read(text).warnings[0]
    with in_terminal():
        assert "--cumulative" in read(text).warnings[0]
    assert not read(text, counted=False).warnings


PIECES = [*',;\t"\n#-./', "NA", "1e99", "1e-320", "9999-12-31", "0001-01-31", "2020-W53", "²", "Total", "sep=", "7"]


@settings(max_examples=150)
@given(
    st.sampled_from(["t,cases\n1,2\n2,3\n3,5", "date;cases\n2020-01-31;2\n2020-02-29;3", "k,2001,2002,2003\na,1,2,3"]),
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 10), st.sampled_from(PIECES)), max_size=3),
    st.booleans(),
)
def test_a_mangled_file_gives_sound_rows_or_a_message(text, edits, cumulative):
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    try:
        (series,) = read(text, cumulative=cumulative).series
    except km.InputError as error:
        assert error.cause
    else:
        assert np.isfinite(series.values).all()
        assert ((series.begin >= 0) & (series.begin < series.end)).all()


@pytest.mark.parametrize(
    "content",
    [
        "year,week,cases\n2023,51,5\n,52,9\n2024,1,7\n,2,8*\n",
        "year,month,day,cases\n2023,Dec,24,5\n,,31,9\n2024,Jan,7,7\n,,14,8\n",
        "Week beginning,cases\n2023-12-18,5\n2023-12-25,9\n2024-01-01,7\n2024-01-08,8\n",
        "period,cases\n18/12/23 - 24/12/23,5\n25/12/23 - 31/12/23,9\n1/1/24 - 7/1/24,7\n8/1/24 to 14/1/24,8\n",
    ],
)
def test_weeks_as_a_ministry_writes_them(content):
    assert rows(read(content)) == {"2023-12-24": 5, "2023-12-31": 9, "2024-01-07": 7, "2024-01-14": 8}


def test_a_year_is_not_carried_past_its_end():
    data = read("year,week,cases\n2023,51,5\n,52,9\n,1,7\n,2,8\n")
    assert rows(data) == {"2023-12-24": 5, "2023-12-31": 9}
    assert "lines 4, 5" in data.warnings[0]
    with pytest.raises(km.InputError, match="which year"):
        read("week,cases\n51,5\n52,9\n1,7\n2,8\n")


@pytest.mark.parametrize("word", ["", "Week "])
def test_weeks_taken_as_days_draw_a_warning(word):
    content = f"week,cases\n{word}1,5\n{word}2,9\n{word}3,7\n"
    assert "each week is taken as one day" in read(content).warnings[0]
    assert rows(weekly := read(content, model=km.load("flu-campaign"))) == {"1": 5, "2": 9, "3": 7}
    assert not weekly.warnings


def test_a_heading_over_several_columns_is_none_of_them():
    content = "day,Cases,,,Deaths\n,North,South,Both,\n1,2,3,5,0\n2,4,5,9,1\n3,3,4,7,0\n"
    assert rows(read(content, "both")) == {"1": 5, "2": 9, "3": 7}
    with pytest.raises(km.InputError, match="North, South, Both"):
        read(content)


def said(text, **options):
    """All that reading has to say: an error, or else its warnings and notes."""
    try:
        data = read(text, **options)
    except km.InputError as error:
        return str(error)
    return " ".join([*data.warnings, *data.notes])


EVENTFUL = km.parse("S -> I : S*I\nat 3: S -> I : 1")


@pytest.mark.parametrize(
    ("text", "options", "python", "terminal"),
    [
        ("date,cases\n03/04/2021,5\n04/04/2021,6", {}, "dates='dmy'", "`--dates dmy`"),
        ("t;cases\n1;1.234\n2;5", {}, "decimal=','", "`--decimal ,`"),
        ("t,area,cases\n1,a,9\n1,b,5", {}, "where={'area': 'a'}", 'as in --where "area=a" (a, b)'),
        ("t,cases\n1,9\n1,5", {}, "add=True", "with --sum."),
        ("year,week,cases\n2021,1,9\n2021,2,5", {"time": "year"}, "time=['YEAR', 'WEEK']", "all: --time YEAR,WEEK."),
        ("year,week,cases\n2021,1,9\n2021,2,5", {}, "weeks='mmwr'", "(or say --weeks mmwr)."),
        ("t,cases\n1,1\n2,2\n3,4\n4,5\n5,7", {}, "cumulative=True", "add --cumulative."),
        ("t,cases\n-2,3\n1,2\n4,4", {"model": EVENTFUL}, "since=0", "with --from 0,"),
        ("t,cases\n-2,3\n1,2\n4,4", {"model": EVENTFUL}, "start=-5", "with --start -5."),
        (
            "date,cases\n2021-03-01,3\n2021-03-02,2",
            {"start": "2021-03-01"},
            "start='2021-02-28'",
            "--start 2021-02-28.",
        ),
        ("t,cases\n1,900\n2,902\n3,904\n4,905", {"cumulative": True}, "since=2", "begin with --from 2."),
    ],
)
def test_a_cure_names_the_flag_or_an_argument_that_works(text, options, python, terminal):
    with in_terminal():
        assert terminal in said(text, **options)
    assert f"`{python}`" in said(text, **options) and "--" not in said(text, **options)
    name, _, value = python.partition("=")
    cured = {**options, name: ast.literal_eval(value)}
    assert read(text, **cured).observations and f"`{python}`" not in said(text, **cured)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"dates": "x"}, "dates"),
        ({"period": -1}, "period"),
        ({"since": "x"}, "since"),
        ({"to": 0}, "to"),
        ({"start": "x"}, "start"),
    ],
)
def test_fit_names_its_own_arguments(options, named):
    with pytest.raises(km.InputError, match=f"`{named}`") as caught:
        km.fit(DAILY, {"t": [1, 2, 3], "I": [1, 2, 3]}, observe={"I": "I"}, estimate=["beta"], **options)
    assert not re.search("--[a-z]", str(caught.value))
