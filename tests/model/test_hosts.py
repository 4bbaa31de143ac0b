"""Hosts: their inference, and the lines that declare them."""

import pickle
import re

import pytest
from hypothesis import given, settings, strategies as st

import kermack as km
from kermack.formats.writing import model_text
from kermack.model import roles
from kermack.model.transforms.without_delays import without_delays


def parsed(text: str) -> km.Model:
    """A model from lines and values that are set apart by semicolons."""
    text = (
        re.sub(r"(\w)\(0\)", rf"\1[{grouped[1]}](0)", text) if (grouped := re.search(r"groups (\w+)", text)) else text
    )
    return km.parse(text.replace("; ", "\n"))


def hosts_of(model: km.Model) -> str:
    """The hosts and then what is shed, as `I S | Iv Sv / B`."""
    hosts = " | ".join(" ".join(sorted(roles.gathered(model, host.compartments))) for host in model.hosts)
    return f"{hosts} / {' '.join(roles.gathered(model, model.shed))}" if model.shed else hosts


VALUES = "; b = 0.5; g = 0.2; k = 0.25; s = 0.21; m = 0.01; d = 0.3; e = 10; p = 0.4; K = 100; S(0) = 100; I(0) = 1"
SI = "S' = -b*S*I; I' = b*S*I - g*I; "
VECTOR = "S -> I : b*S*Iv; I -> R : g*I; Sv -> Iv : b*Sv*I; -> Sv : d*K; Sv, Iv -> : d each; Sv(0) = 50"
SPECIES = (
    "groups {0}: x, y; S[i] -> I[i] : b*S[i]*sum(I[j] for j in {0}) for i in {0}; I[i] -> R[i] : g each for i in {0}"
)
CASES = {
    "a vector": (VECTOR, "I R S | Iv Sv"),
    "shedding": ("S -> I : b*S*B; I -> R : g*I; -> B : s*I; B -> : d*B", "I R S / B"),
    "shedding beyond any loss": ("S' = -b*S*B; I' = b*S*B - g*I; B' = e*I - d*B", "I S / B"),
    "bacteria that multiply": ("S' = -b*S*B; I' = b*S*B - g*I; B' = s*B*(1 - B/K) + e*I - d*B", "I S / B"),
    "water on its own scale": ("S' = -b*S*W; I' = b*S*W - g*I; R' = g*I; W' = m*(I - W)", "I R S / W"),
    "lumped progression": ("S' = -b*S*I; E' = b*S*I - k*E; I' = s*E - g*I; R' = m*I", "E I R S"),
    "lumped beside contact": ("S' = -b*S*(E + I); E' = b*S*(E + I) - k*E; I' = s*E - g*I; R' = m*I", "E I R S"),
    "lumped and saturated": ("S' = -f*S; E' = f*S - k*E; I' = s*E - g*I; R' = m*I; f = b*I/(1 + I)", "E I R S"),
    "lumped, in the total": ("S' = -b*S*I/N; E' = b*S*I/N - k*E; I' = s*E - g*I; N = S + E + I", "E I S"),
    "virus that is added up": ("S' = -b*S*V; I' = b*S*V - g*I; V' = e*I - e*V; C' = V", "I S / V"),
    "a rate that is a sum": ("S' = -b*S*I; E' = b*S*I - q*E; I' = s*E - g*I; q = s + m", "E I S"),
    "lumped recovery": ("S' = -b*S*I; I' = b*S*I - k*I; R' = g*I", "I R S"),
    "a move in two lines": ("S -> E : b*S*I; E -> : k*E; -> I : k*E; I -> : g*I", "E I S"),
    "infection in two lines": ("S -> : b*S*I; -> I : p*b*S*I; I -> : g*I", "I S"),
    "the dead": (SI + "R' = (1 - p)*g*I; D' = p*g*I", "D I R S"),
    "a counter, last": (SI + "C' = b*S*I", "I S"),
    "a counter, first": ("C' = b*S*I; " + SI + "R' = g*I", "I R S"),
    "a counter of onsets": ("C' = k*E; S' = -b*S*I; E' = b*S*I - k*E; I' = k*E - g*I", "E I S"),
    "a total as a state": ("S' = K - b*S*I/N - m*S; I' = b*S*I/N - (m + d)*I; N' = K - m*N - d*I; N(0) = 101", "I S"),
    "immune from birth": ("S' = p*K - b*S*I - m*S; I' = b*S*I - (g + m)*I; V' = (1 - p)*K - m*V", "I S V"),
    "immune in the total": ("S' = -b*S*I/(S + I + V); I' = b*S*I/(S + I + V) - g*I; V' = -m*V", "I S V"),
    "lumped juveniles": ("J' = d*(S + I) - k*J; S' = s*J - b*S*I - m*S; I' = b*S*I - g*I", "I J S"),
    "virus": ("S' = K - m*S - b*S*V; I' = b*S*V - g*I; V' = e*g*I - d*V", "I S / V"),
    "absorbed virus": ("V' = e*I - d*V - b*S*V; S' = K - b*S*V; I' = b*S*V - g*I; infected: I, V", "I S / V"),
    "a burst": ("V + S -> I : b*S*V; I -> 50*V : g*I; V -> : d*V; infected: I, V", "I S / V"),
    "interferon": ("S' = -b*S*V - p*F*S; I' = b*S*V - g*I; V' = e*I - d*V; F' = s/2*I - k*F", "I S / V"),
    "a predator": ("S' = K - b*S*I; I' = b*S*I - g*I - d*I*P; P' = p*d*I*P - k*P; P(0) = 1", "I S"),
    "food": ("A' = K - d*A*(S + I); S' = p*d*A*S + p*d*A*I - m*S - b*S*I; I' = b*S*I - g*I; infected: I", "I S"),
    "strains of an eliminated pool": ("I' = b*I*(1 - I - S) - g*I; S' = k*S*(1 - I - S) - d*S", "I S"),
    "awareness": ("S' = -b*S*I/(1 + M); I' = b*S*I/(1 + M) - g*I; M' = m*I - d*M", "I S"),
    "no susceptible": ("I' = b*(1 - I)*S - g*I; S' = d*(1 - S)*I - k*S", "I | S"),
    "a signed variable": (SI + "X' = cos(t) - X; signed: X", "I S"),
    "a fixed stay": (VECTOR.replace(": g*I", "after 5; I -> : m*R*I"), "I R S | Iv Sv"),
    "stages": (VECTOR + "; stages I: 3", "I R S | Iv Sv"),
    "groups": (SPECIES.format("patch"), "I R S"),
    "species": (SPECIES.format("species"), "I[x] R[x] S[x] | I[y] R[y] S[y]"),
    "a pulse between patches": (VECTOR + "; at 3: S -> Sv : 1", "I Iv R S Sv"),
    "no infection": ("S -> I : g*S; X -> : g*X", "I S X"),
}


@pytest.mark.parametrize("case", CASES)
def test_hosts_are_inferred(case):
    text, wanted = CASES[case]
    model = parsed(text + VALUES)
    assert (hosts_of(model), model.warnings) == (wanted, ())


GUESSES = {
    "slow release of virus": ("S' = -b*S*V; I' = b*S*V - k*I; V' = m*I - d*V", "I S / V", "V"),
    "after an eclipse": ("S' = -b*S*V; E' = b*S*V - d*E; I' = d*E - k*I; V' = m*I - d*V", "E I S / V", "V"),
    "slow shedding beside contact": ("S' = -b*S*(I + B); I' = b*S*(I + B) - g*I; B' = m*I - d*B", "I S / B", "B"),
    "slow shedding with a dose": ("S' = -b*S*B/(K + B); I' = b*S*B/(K + B) - g*I; B' = m*I - d*B", "I S / B", "B"),
    "a dose and no susceptible": ("B' = m*I - d*B; I' = b*B/(K + B) - g*I; S' = 0", "I / B", "B"),
    "all but the deaths move on": ("S' = K - b*S*I - m*S; E' = b*S*I - s*E; I' = g*E - d*I", "E I S", "I"),
    "saturated incidence": ("S' = K - b*S*I/(1 + I) - m*S; E' = b*S*I/(1 + I) - s*E; I' = g*E - d*I", "E I S", "I"),
    "born infected": ("S' = K - b*S*P - m*S; I' = b*S*P - (g + m)*I; R' = g*I; P' = p*g*I - (m + d)*P", "I P R S", "P"),
    "bare numbers": ("S' = -S*V; I' = S*V - 4*I; V' = 0.012*I - 3*V", "I S V", "V"),
    "all linear": ("I' = b*V - g*I; V' = e*I - d*V; S' = 0", "I / V", "V"),
}


@pytest.mark.parametrize("case", GUESSES)
def test_a_guess_at_what_is_shed_is_told_until_a_host_line_settles_it(case):
    text, wanted, doubtful = GUESSES[case]
    with pytest.warns(km.KermackWarning, match=f"guess that `{doubtful}`") as told:
        model = parsed(text + VALUES)
    assert hosts_of(model) == wanted
    settled = parsed(f"{str(told[0].message).split('`')[-2]}; {text}{VALUES}")
    assert (hosts_of(settled), settled.warnings) == (wanted, ())


def test_bare_numbers_that_leave_only_the_deaths_are_no_guess():
    model = parsed("S' = 1 - S*I - 0.01*S; E' = S*I - 0.21*E; I' = 0.2*E - 0.5*I; S(0) = 1")
    assert (hosts_of(model), model.warnings) == ("E I S", ())


@pytest.mark.parametrize(
    "command", ["sweep g=0.1:0.2:2", "uncertainty g=0.1:0.2 --runs 10", "sensitivity g=0.1:0.2 --outcome infections"]
)
def test_many_runs_say_which_host_they_count(command, tmp_path, kermack):
    (tmp_path / "one.epi").write_text(f"host people: S, I, R; {VECTOR}{VALUES}; until: 1".replace("; ", "\n"))
    name, *flags = command.split()
    assert "are those among people" in " ".join(kermack(name, "one.epi", "--vary", *flags).out.split())


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(CASES)), st.randoms(use_true_random=False))
def test_the_order_of_lines_changes_only_which_host_is_first(case, random):
    text, wanted = CASES[case]
    lines = (text + VALUES).split("; ")
    random.shuffle(lines)
    found = hosts_of(parsed("; ".join(lines)))
    assert sorted(found.split(" | ")) == sorted(wanted.split(" | "))


def test_a_transform_and_an_old_pickle_have_hosts():
    model = parsed(CASES["a fixed stay"][0] + VALUES)
    state = model.__getstate__()
    del state["hosts"]
    old = km.Model.__new__(km.Model)
    old.__setstate__(pickle.loads(pickle.dumps(state)))
    assert hosts_of(old) == hosts_of(without_delays(model)) == "I R S | Iv Sv"


def test_declared_hosts_come_first_and_the_rest_are_inferred():
    model = parsed(f"host mosquitoes: Sv, Iv; {VECTOR}{VALUES}")
    assert (hosts_of(model), [host.name for host in model.hosts]) == ("Iv Sv | I R S", ["mosquitoes", ""])
    assert hosts_of(parsed(f"host people: S, I, R, Sv, Iv; {VECTOR}{VALUES}")) == "I Iv R S Sv"
    assert hosts_of(parsed(f"host people: S, E; {CASES['lumped progression'][0]}{VALUES}")) == "E S / I"


def test_a_preset_replaces_a_host_and_the_text_keeps_it():
    model = parsed(f"host all: S, I, R; {VECTOR}{VALUES}; [one]; host all: S, I, R, Sv, Iv").preset("one")
    assert hosts_of(km.parse(model_text(model))) == "I Iv R S Sv"


def test_host_is_still_free_as_a_name():
    assert km.parse("host -> I : host*I\nhost(0) = 3\nI(0) = 1").first_host.compartments == ("host", "I")


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("host people: S, J", "`J` is not a compartment"),
        ("host a: S, I; host b: I, R", "`I` is already in the host `a`"),
        ("host a: S, I; host a: Sv", "given twice"),
        ("hosts: S, I", "host people: S, I, R"),
        ("host a:", "nothing after it"),
        ("host a: S", "none of `a` is infected"),
    ],
)
def test_a_wrong_host_line_is_refused(lines, words):
    with pytest.raises(km.InputError, match=words):
        parsed(f"{lines}; {VECTOR}{VALUES}")


def test_a_flow_out_of_a_declared_host_is_warned_of():
    with pytest.warns(km.KermackWarning, match="`I -> R` moves individuals"):
        parsed(f"host people: S, I; {VECTOR}{VALUES}")


@pytest.mark.parametrize("case", ["groups", "lumped progression", "virus", "a vector"])
def test_hosts_survive_sbml(case, tmp_path, kermack):
    text = CASES[case][0].replace(VECTOR, f"host mosquitoes: Sv, Iv; {VECTOR}")
    (tmp_path / "one.epi").write_text(model_text(model := parsed(text + VALUES)))
    assert kermack("convert", "one.epi", "--out", "one.xml").status == 0
    sizes = [[(host.name, len(host.compartments)) for host in each.hosts] for each in (model, km.load("one.xml"))]
    assert sizes[0] == sizes[1]


def test_a_first_case_who_recovers_while_vectors_carry_on_is_no_trough():
    text = (
        "S -> I : 0.2*S*Iv/1000; I -> R : 0.2*I; R -> S : w*R; Sv -> Iv : 0.2*Sv*I/1000; Iv -> Sv : 0.1*Iv; w = 0.001"
    )
    model = parsed(f"{text}; S(0) = 999; I(0) = 1; Sv(0) = 2000")
    early = km.simulate(model, 100, 0.5)
    assert early["I"][:20].min() < 0.9 and not early.warnings
    assert "could have ended there" in km.simulate(model, 3000).warnings[0]
