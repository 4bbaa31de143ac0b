"""Every mistake is an error that shows its line. In each case the wrong line is the last."""

import pytest

import kermack as km

SIR = "S -> I : beta*S*I as infections\nI -> R : gamma*I\nbeta = 1\ngamma = 0.5\nS(0) = 0.9\nI(0) = 0.1\n"
GROUPS = (
    "groups age: young, old\ngroups town: north, south\nS[age] -> I[age] : k*S[age] as cases\nk = 1\nN[age] = 3, 4\n"
)
AGES = "ages a: 0 to 10 in 8 cells\nS[a] -> I[a] : k each\nk = 1\n"

SYNTAX = {
    "x = (1 + 2": "never closed",
    "x = 1 + 2)": "never opened",
    "x = 1 +": "ends too soon",
    "x = 2 beta": "To multiply, write `*`",
    "x = 5%": "as a share",
    "x = 0,5": "no commas",
    "x = [1]": "round ones",
    "x = 1 @ 2": "`@` cannot stand here",
    "x = 1e999": "out of range",
    'x = "one"': "text in quotes",
    "x = beta == 1": "compares only groups",
    "x = __import__('os')": "cannot stand here",
    "x = " + "(" * 60 + "1" + ")" * 60: "nested more than 50",
    "x = " + "-" * 200 + "1": "nested more than 100",
    "x = " + "1+" * 11_000 + "1": "longer than 20,000",
    "x = exp": "is a function",
    "x = exp(1, 2)": "takes 1 argument, not 2",
    "x = min(1)": "2 arguments or more",
    "x = ln(2)": "Write `log`",
    "x = beta(1 + 2)": "`beta*(...)`",
    "x = sum(1, 2)": "takes one expression",
    "x = exp(1 for b in age)": "belongs in `sum`",
    "x = integral(beta)": "needs its age",
    "x = sum(beta)": "needs groups",
    "t = 1": "taken by the language",
    "2 = x": "a name must stand here",
    "x + y = 2": "plain name",
    "I(1) = 2": "only a start at time 0",
    "R -> S -> I : 1": "cannot stand here",
    "R -> S": "has no rate",
    "-> : 1": "one end at least",
    "-> S : 1 each": "this flow has none",
    "S, I -> : 1": "need `each`",
    "S -> S : 1": "stands twice",
    "X'(x) = 1": "is in `t`",
    "dX/dt = 1 in [0, 1]": "no bounds",
    "S + 0.5*I -> R : 1": "whole multiples",
    "S + I -> I + S : 1": "changes nothing",
    "S + I -> 2*I : 1 each": "neither commas nor `each`",
    "S + Q -> R + Q : 1": "`Q` is not defined",
    "at 1: 2*S -> I : 1": "cannot be a pulse",
}
MEANING = {
    "R -> S : gama*R": "Did you mean `gamma`?",
    "R -> S : betaR": "`betaR` is not defined",
    "x = x + 1": "circular definition",
    "beta = 2": "given twice",
    "S = 1": "is a compartment",
    "i(0) = 1": "Did you mean `I`?",
    "x = Q(0)": "`Q` is not a compartment",
    "R(0) = -1": "cannot start negative",
    "R(0) = I": "write `I(0)`",
    "x = 0/0": "not a finite number",
    "x = 10^400": "not a finite number",
    "x = 2 in [0, 1]": "outside its bounds",
    "x = 2 in [3, 1]": "from low to high",
    "x = 2 in [0, beta]": "plain numbers",
    "x = infections": "count of a flow",
    "R -> S : R as beta": "already names something else",
    "R' = 1": "both flows and an equation",
    "x = during(I, 2)": "ends of `during`",
    "titel: x": "Did you mean `title`?",
    "title:": "nothing after it",
    "format: 2": "A newer Kermack",
    "until: -1": "positive time",
    "until: I": "changes with time",
    "start: soon": "not a date",
    "x = 2020-03-01": "needs the model's own start",
    "time: generation\nstart: 2020-01-01\nx = 2020-03-01": "calendar unit",
    "infected: J": "not a compartment",
    "signed: J": "not a compartment",
    "new: infection": "Did you mean `infections`?",
    "infected: R\nnew: infections": "must lead into an infected",
    "cases: nothing": "named flow or a compartment",
    "cost care: 1 per J": "named flow or a compartment",
    "spending set_up: 1 at I": "time of a payment",
    "[a/b]": "preset's name",
    "[a]\n[a]": "already a preset",
    "[a]\nbeat = 1": "Did you mean `beta`?",
    "[a]\ntime: week": "cannot change `time`",
    "at I: beta = 1": "time of an event",
    "when I: beta = 1": "needs a comparison",
    "at 1: beat = 1": "`beat` is not defined",
    "at 1: beta = 1 in [0, 2]": "cannot set bounds",
    "N = S + I\nat 1: N = 1": "is a definition",
    'x = series("none.csv", "x")': "none.csv",
    "x = series(beta)": "not a function",
}
TIMING = {
    "x = I(t - S)": "a delay cannot depend on `S`",
    "x = beta(t - 1)": "has no past",
    "history J: 1": "not a compartment",
    "history I: S": "a history cannot depend",
    "history I": "not how `history` is written",
    "R -> S after I": "length of a stay",
    "R -> S after 0": "positive time",
    "R -> S after 1\nR -> I after 2": "already has a fixed stay",
    "A -> A after 1": "stands twice",
    "R -> S after 1\nR -> : 3": "must be a multiple of `R`",
    "R -> S after 1\n2*R -> : R": "reaction cannot take",
    "R -> S after 1\nat 2: R -> : R/2": "can only add to it",
    "at 1: gamma = 2\nR -> S after gamma": "which an event sets",
    "R -> S after 1\nstages R: 2": "cannot have stages",
    "signed: I\nstages I: 2": "is signed",
    "stages J: 2": "not a compartment",
    "stages I: 2.5": "whole number from 1 to 1,000",
    "stages I: 1e9": "whole number from 1 to 1,000",
    "stages I: S": "number of stages cannot depend",
    "at 1: beta = 2\nstages I: beta": "which an event sets",
    "stages R: 2": "nobody leaves `R`",
    "stages I -> S: 2": "no flow leads from `I` to `S`",
    "stages exp: 2": "taken by the language",
    "stages I: 2\nat 1: I = 0": "Use a pulse",
    "x[age] = 1": "which groups `x` has",
    "x = beta[young]": "not defined",
}
OVER_GROUPS = {
    "groups sex: f, f": "stands twice",
    "groups sex: f, , m": "cannot be called",
    "groups sex: 1 to 99999": "from 1 to 5,000",
    "groups k: x, y": "already names something else",
    "groups x, y: a": "not how `groups` is written",
    "x = N[yong]": "Did you mean `young`?",
    "x = N[age]": "does not run over `age`",
    "x = N": "`sum(N)` for the total",
    "x = k[young]": "has no groups",
    "x = N[young, old]": "Write `N[age]`",
    "x[town] = N[town]": "this place is for `age`",
    "x[age] = I": "Write `I[age]` for each one",
    "x[age] = age": "not a number",
    "x[age] = 1, 2, 3": "3 values for 2 groups",
    "x[age, town] = 1, 2": "one set of groups",
    "x[age+1] = 1": "unshifted",
    "x[age, age] = N[age]": "not clear which `age`",
    "x = 1 for b in age": "must stand on the left",
    "x = sum(k)": "a name that has groups",
    "x = sum(N[b] for b in ages)": "Did you mean `age`?",
    "x = sum(N[b] for b in [baby])": "none of the sets",
    "x = integral(N[b] for b in age)": "`sum` is for groups",
    "x[young, town] = 1\nx[age, north] = 2": "given twice",
    "x[young] = 1\nI[age] -> : x[age] each": "`x[old]` is not defined",
    "I -> : k*I[young]": "runs over `age`",
    "cost care: 1 per cases[young, old]": "counted by age",
    "X[age]' = 1\nX[old]' = 2": "second equation",
}
OVER_AGES = {
    "ages b: 5 to 1": "from low to high",
    "ages b: 0 to 1 in 3 cells": "from 8 to 2,000",
    "ages b: 0 to I": "not a plain parameter",
    "ages b: 100": "not how `ages` is written",
    "S[] -> R : 1": "cannot stand for the age",
    "x = S[3]": "cannot stand for the age",
    "x[a] = S[a+1]": "cannot be shifted",
    "x = S[a]": "`integral(... for a)`",
    "I[a] -> S[a] after 2": "cannot be joined with a continuous age",
    "stages I: 2": "only flows and a start",
    "at 1: I[a] = 0": "Use a pulse",
    "I[end] -> R\nI[end] -> D": "already have a way out",
}
CASES = [
    pytest.param(sound + wrong, words, id=wrong[:40])
    for sound, cases in ((SIR, SYNTAX | MEANING | TIMING), (GROUPS, OVER_GROUPS), (AGES, OVER_AGES))
    for wrong, words in cases.items()
]


@pytest.mark.parametrize(("text", "words"), CASES)
def test_a_mistake_shows_its_line(text, words):
    with pytest.raises(km.InputError) as caught:
        km.parse(text)
    assert words in str(caught.value)
    assert str(caught.value).startswith(f"model, line {len(text.splitlines())}: ")


def test_an_error_names_the_place_the_cause_and_the_cure(tmp_path, kermack):
    (tmp_path / "flu.epi").write_text("gamma = 1\nI(0) = 1\n\nI -> R : gama * I\n")
    outcome = kermack("run", "flu.epi")
    assert outcome.status == 2
    told = "flu.epi, line 4: `gama` is not defined\n    I -> R : gama * I\n             ^^^^\nDid you mean `gamma`?"
    assert told in outcome.err


def test_the_caret_follows_a_statement_onto_its_next_line():
    with pytest.raises(km.InputError, match="line 3") as caught:
        km.parse("X' = 1\n  + 2\n  + oops")
    assert (caught.value.place.column, caught.value.place.width) == (4, 4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no compartments"),
        ("# nothing\nbeta = 1", "has no compartments"),
        (
            "x = y\ny = z\nz = x\nX' = x",
            "`x` needs `y` needs `z` needs `x`|`z` needs `x` needs `y`|`y` needs `z` needs",
        ),
        ("A -> B after 1\nB -> A after 1", "in a circle"),
        ("".join(f"A{i} -> A{i + 1} after 1\n" for i in range(30)), "follow one another"),
        ("groups a: 1 to 200\ngroups b: 1 to 200\n-> X[a, b] : 1", "20,000 compartments"),
        ("groups a: 1 to 30\nX[a] -> : 1 each\nstages X: 1000", "20,000 compartments"),
        ("groups a: 1 to 600\nX[a] -> X[b] : 1 each for b in a", "250,000 lines"),
        ("X' = 1\nd0 = X\n" + "".join(f"d{i + 1} = sin(d{i})\n" for i in range(300)), "200 levels"),
        ("X' = 1\nd0 = X\n" + "".join(f"d{i + 1} = d{i} + d{i}\n" for i in range(60)), "1,000,000 terms"),
        ("X' = 1\nd0 = X\n" + "".join(f"d{i + 1} = d{i}(t - 1)\n" for i in range(9)), "4 nested lags"),
        ("#" * 2_000_001, "longer than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_the_whole(text, words):
    with pytest.raises(km.InputError, match=words):
        km.parse(text)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: km.load("siir"), "Did you mean `sir`"),
        (lambda: km.load("missing.epi"), "missing.epi"),
        (lambda: km.load("S -> I : 1"), "kermack.parse"),
        (lambda: km.load(3), "catalogue name or a path"),
        (lambda: km.parse(b"X' = 1"), "takes a model's text"),
        (lambda: km.load("sir").preset("mil"), "Did you mean `mild`"),
        (lambda: km.load("sir").set(bta=1), "Did you mean `beta`"),
        (lambda: km.load("sir").set(I=1), r"starting value is `I\(0\)`"),
        (lambda: km.load("sir").set(beta=float("nan")), "finite number"),
        (lambda: km.load("sir").set(I0=-1), "cannot start negative"),
        (lambda: km.load("sirs-stages").set(n=0), "whole number"),
        (lambda: km.load("sirs-stages").set({"R(0)": -1}), r"`R\(0\)` is -1"),
        (lambda: km.load("sirs-delay").set(w=-1), "positive time"),
        (lambda: km.load("sir-groups").set({"N[chld]": 1}), "Did you mean `child`"),
        (lambda: km.load("sir-groups").set(N=1), "runs over `age`"),
        (lambda: km.load("infection-age").set(tau=0), "from low to high|not a finite"),
    ],
)
def test_a_mistake_in_python(attempt, words):
    with pytest.raises(km.InputError, match=words):
        attempt()
