from pathlib import Path

import pandas as pd
import pytest

CROWDING = "S -> I : beta*S*I*(1 + 4*I)\nI -> S : gamma*I\nbeta = 1\ngamma = 1\nS(0) = 0.9\nI(0) = 0.1\n"


def test_it_says_in_words_that_r0_below_one_is_not_enough(kermack):
    Path("m.epi").write_text(CROWDING)
    outcome = kermack("bifurcate", "m.epi", "--vary", "beta=1/10:2", "--plot", "f.svg", "--out", "t.csv")
    assert "backward. R0 < 1 is not enough: eradication needs beta below 0.64" in " ".join(outcome.out.split())
    assert "stroke-dasharray" in Path("f.svg").read_text()
    endemic = pd.read_csv("t.csv").query("kind == 'endemic'")
    assert (endemic["value"] * endemic["state.S"] * (1 + 4 * endemic["high"])).to_numpy() == pytest.approx(1, rel=1e-5)


def test_json_holds_the_points_and_the_shown_compartment(kermack):
    found = kermack("bifurcate", "sir-vital", "--vary", "beta=0.05:1", "--show", "S", "--json").json
    assert [(point["kind"], point["value"]) for point in found["points"]] == [("transcritical", pytest.approx(0.15))]
    assert min(found["branches"][1]["low"]) == pytest.approx(0.15)


def test_a_map_may_vary_the_number_of_stages(kermack):
    found = kermack("bifurcate", "sirs-stages", "--vary", "w=100:2500", "--vary", "n=1:3", "--plot", "m.png", "--json")
    assert [row["regimes"] for row in found.json["rows"]] == [["endemic"], ["endemic"], ["endemic", "oscillates"]]


def test_events_that_are_left_out_are_owned_up_to(kermack):
    Path("m.epi").write_text(CROWDING + "at 5: gamma = 2")
    assert "events are left out" in kermack("bifurcate", "m.epi", "--vary", "beta=2:3", "--json").json["notes"][0]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("sir-vital --vary bta=0:1", "`beta`"),
        ("sir-vital --vary beta=1:0", "must rise"),
        ("sir-vital --vary beta=0:1/0", "beta"),
        ("sir-vital --vary beta=1", "NAME=LO:HI"),
        ("sir-vital --vary beta=0:gama", "Did you mean `gamma`"),
        ("sir-vital --vary beta=0:0/0", "finite numbers"),
        ("sir-vital --vary beta=0.1,0.2", "are for `sweep`"),
        ("sir-vital --vary beta=0.1:1:log", "are for `sweep`"),
        ("sir-vital --vary beta=0:1:2.5", "whole number"),
        ("sir-vital --vary I=0:1", "I(0)"),
        ("sir-vital --vary beta=0:1 --vary beta=1:2", "twice"),
        ("sir-vital --vary beta=0:1 --vary mu=0:1 --vary gamma=0:1", "one or two"),
        ("sir-vital --vary beta=0:1 --show X", "no compartment `X`"),
        ("sir-vital --vary beta=0:1 --plot f.doc", ".png"),
        ("sir --vary beta=0:1 --show R", "only accumulates"),
        ("sirs-stages --vary n=1:5", "structure"),
        ("seir-seasonal --vary season=0:2", "bounds"),
        ("seir-seasonal --vary season=0:1 --cycles 5", "cycles"),
        ("seir-seasonal --vary season=0:1:100000 --starts 64", "limit"),
    ],
)
def test_bad_input_is_named(kermack, words, named):
    outcome = kermack("bifurcate", *words.split())
    assert (outcome.status, named in outcome.err) == (2, True), outcome.err
