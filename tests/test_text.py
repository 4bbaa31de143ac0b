"""Control characters in a user's text reach no terminal and no file."""

import unicodedata
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, strategies as st

import kermack as km
from kermack.errors import warn
from kermack.text import printable
from kermack.views.render.style import new_figure, rendered

NASTY = "\x1b[2J\x07\x08\x7f\x9b\u202e\uffff"
MODEL = f"""title: T{NASTY}
unit: u{NASTY}
time: d{NASTY}
S -> I : beta*S*I/1000 as infections  # {NASTY}
I -> R : 0.2*I
beta = 0.5  # {NASTY}
S(0) = 999
I(0) = 1"""


def controls(text):
    return set(text) & set(NASTY).difference("[2J")


@given(st.text(st.characters(max_codepoint=0x206F) | st.characters(categories=["Cs", "Cn", "Lo"])))
def test_any_text_becomes_valid_xml_and_keeps_its_letters(text):
    shown = printable(text)
    element = ElementTree.Element("a", b=shown)
    assert ElementTree.fromstring(ElementTree.tostring(element, "utf-8")).get("b") == shown
    for before, after in zip(text, shown, strict=True):
        assert after == "\n" or unicodedata.category(after) != "Cc"
        assert after == before or (after == " " and unicodedata.category(before)[0] in "CZ")


def test_joiners_and_wide_spaces_are_spelling():
    assert printable(text := "می\u200cرود 東京\u3000都 1\xa0000") == text


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (("run", "m.epi", "--plot", "a.svg"), 0),
        (("compare", "m.epi", "--scenario", "L\x1b\x07\x9b: beta=0.3", "--out", "a.csv", "--plot", "a.svg"), 0),
        (("convert", "m.epi"), 0),
        (("show", "m.epi", "--latex"), 0),
        (("fit", "m.epi", "d.csv", "--observe", "I=y", "--estimate", "beta"), 2),
        (("run", f"{NASTY}.epi"), 2),
        (("run", "sir", f"--{NASTY}"), 2),
    ],
)
def test_commands_print_and_write_none(kermack, words, status):
    Path("m.epi").write_text(MODEL, encoding="utf-8")
    Path("d.csv").write_text(f"t,x{NASTY}\n1,2\n2,3\n3,5\n", encoding="utf-8")
    outcome = kermack(*words)
    assert outcome.status == status and not controls(outcome.out + outcome.err)
    for path in Path().glob("a.*"):
        assert not controls(path.read_text(encoding="utf-8"))
        assert path.suffix != ".svg" or len(ElementTree.parse(path).getroot())


def test_ticks_legends_and_ids_of_any_figure():
    left, right = (figure := new_figure()).subplots(1, 2)
    left.barh([NASTY, "b"], [1, 2], label=NASTY, gid=NASTY)
    left.legend()
    right.set_yticks([0], [NASTY])
    assert not controls(rendered(figure, "svg").decode())


def test_a_python_caller_meets_none(tmp_path):
    (file := tmp_path / "[2J\x9b\u202e.epi").write_text(MODEL, encoding="utf-8")
    model = km.load(file)
    assert "[2J" in repr(model) and not controls(repr(model) + model._repr_html_())
    with pytest.warns(km.KermackWarning, match=r"^ \[2J +$"):
        warn([NASTY])
