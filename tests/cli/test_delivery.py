"""How commands check, write and name their files."""

from pathlib import Path

import pytest

FIT = ("fit", "sir", "data.csv", "--observe", "I=x", "--estimate", "beta")


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ((*FIT, "--out", "./data.csv"), "would replace the data"),
        ((*FIT, "--out", "a.csv", "--draws", "./a.csv"), "--out and --draws name the same file"),
        ((*FIT, "--save", "a.csv"), "cannot save a model"),
        (("uncertainty", "sir", "--draws", "data.csv", "--out", "data.csv"), "would replace the draws"),
        (("run", "no-such-model", "--plot", "nowhere/a.png"), "there is no folder"),
        (("run", "sir", "--out", "a.csv", "--surface", "a.png"), "no continuous age"),
    ],
)
def test_a_refused_file_leaves_the_folder_as_it_was(kermack, words, named):
    Path("data.csv").write_text("t,x\n1,2\n")
    outcome = kermack(*words)
    assert outcome.status == 2 and named in outcome.err and not outcome.out
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("data.csv", "t,x\n1,2\n")]


def test_files_are_named_after_words_but_not_after_json_or_text(kermack):
    assert kermack("show", "sis", "--out", "a.epi").out.endswith("\n\nSaved a.epi.\n")
    assert kermack("show", "sis", "--out", "b.epi", "--text").out == kermack("show", "sis", "--text").out
    assert kermack("show", "sis", "--out", "c.epi", "--json").json == kermack("show", "sis", "--json").json
    assert Path("a.epi").read_text() == Path("b.epi").read_text() == Path("c.epi").read_text()
