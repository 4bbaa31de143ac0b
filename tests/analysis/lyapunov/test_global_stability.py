import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.lyapunov import check_function, prove
from kermack.analysis.lyapunov.strategy import automatic_attempts, find_proof
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.global_stability import Unproved
from kermack.views.render.html import section_html
from kermack.views.results.analysis.global_stability import global_json, proof_lines, proof_section

VALUES = """
beta = 0.9
gamma = 0.2
mu = 0.02
sigma = 0.3
omega = 0.05
alpha = 0.07
B = 20
a = 0.01
p = 0.4
S(0) = 900
I(0) = 10
"""
COURSES = {
    "SIS": ("S -> I : {force}*I\nI -> S : gamma each", "S, I"),
    "SIR": ("S -> I : {force}*I\nI -> R : gamma each", "S, I, R"),
    "SEIR": ("S -> E : {force}*I\nE -> I : sigma each\nI -> R : gamma each", "S, E, I, R"),
    "stages": (
        "S -> I : {force}*(I + p*J + a*K)\nI -> J : sigma each\nJ -> K : alpha each\nK -> R : gamma each",
        "S, I, J, K, R",
    ),
}
SIR = "I -> R : gamma each\n-> S : B\nS, I, R -> : mu each\n"
TEXTBOOK = {
    "waning and deaths": SIR + "S -> I : beta*S*I/1000\nR -> S : omega each\nI -> : alpha each",
    "saturation": SIR + "S -> I : beta*S*I/(1 + a*I)/1000",
    "media": SIR + "S -> I : beta*exp(-a*I)*S*I/1000",
    "relapse": SIR + "S -> I : beta*S*I/1000\nR -> I : omega each",
    "leaky vaccine": SIR + "S -> I : beta*S*I/1000\nS -> V : a each\nV -> I : p*beta*V*I/1000\nV -> : mu each",
    "vector": SIR + "S -> I : beta*S*Y/N\nX -> Y : beta*X*I/N\n-> X : 300\nX, Y -> : sigma each\n"
    "N = S + I + R\nX(0) = 9",
    "standard with deaths": SIR + "S -> I : beta*S*I/N\nI -> : alpha each\nN = S + I + R",
    "two strains": SIR + "S -> I : beta*S*I/1000\nS -> J : p*beta*S*J/1000\nJ -> : sigma each\nJ(0) = 1",
    "many stages": SIR + "S -> I : beta*S*I/1000\nstages I: 10",
    "R eliminated": "S' = omega*(N - S - I) - beta*S*I/N\nI' = beta*S*I/N - gamma*I\nN = 1000",
    "vertical": "S -> I : beta*S*I/N\nI -> R : gamma each\n-> S : mu*N - p*mu*I\n-> I : p*mu*I\n"
    "S, I, R -> : mu each\nN = 910",
}
BISTABLE = """
S -> I : beta*S*I
I -> S : gamma each
S -> V : nu each
V -> S : theta each
V -> I : leak*beta*V*I
beta = 10
gamma = 1
nu = 0.3
theta = 0.01
leak = 0.05
S(0) = 0.99
I(0) = 0.01
"""


def vital(course, force, births="B"):
    flows, names = COURSES[course]
    total = names.replace(",", " +")
    return km.parse(f"{flows.format(force=force)}\n-> S : {births}\n{names} -> : mu each\nN = {total}{VALUES}")


def stable(model):
    equilibria = numeric_equilibria(model)
    return next(pair for pair in zip(equilibria, prove(model, equilibria), strict=True) if pair[0].stable)


def evaluated(formula, model, proof, x):
    """At each row of `x`, by SymPy's own substitution."""
    values = {**proof.values, **model.at(dict(zip(model.compartments, x.T, strict=True)))}
    symbols = sorted(formula.free_symbols, key=str)
    function = sp.lambdify(symbols, formula, "numpy", dummify=True)
    return np.broadcast_to(function(*(values[symbol.name] for symbol in symbols)), len(x))


def start_in_region(model, equilibrium, proof, random):
    """People are moved about within each population, so every total keeps its value at the equilibrium."""
    field = VectorField(model)
    star = field.vector(equilibrium.state)
    x = (star + 0.02 * field.scale) * random.uniform(0.2, 1.8, len(star))
    if equilibrium.kind == "disease-free":
        x = np.where(star > 0, star * random.uniform(0.5, 0.9), x)
    if proof.region:
        for members in (field.populations == label for label in set(field.populations)):
            moved = members & (star == 0) if equilibrium.kind == "disease-free" else members
            if moved.any():
                x[moved] *= (star[members].sum() - x[members & ~moved].sum()) / x[moved].sum()
    return x


def assert_sound(model, equilibrium, proof, seed=0):
    """Along a path from SciPy, V never rises, and its slope is the stated derivative."""
    field = VectorField(model)
    start = start_in_region(model, equilibrium, proof, np.random.default_rng(seed))
    times = np.linspace(0, 40, 21)
    x = solve_ivp(lambda _, x: field.rates(x), (0, 40), start, "DOP853", times, rtol=1e-9, atol=1e-30).y.T
    height = evaluated(proof.function, model, proof, x)
    assert height[-1] < height[0]
    assert (np.diff(height) <= 1e-7 * height[0]).all()
    slope = evaluated(proof.function, model, proof, x + 1e-30j * field.rates(x)).imag / 1e-30
    assert evaluated(proof.derivative, model, proof, x) == pytest.approx(slope, rel=1e-5, abs=1e-7 * abs(slope).max())


@pytest.mark.parametrize("course", COURSES)
@pytest.mark.parametrize("force", ["beta*S/1000", "beta*S/N"])
@pytest.mark.parametrize(("beta", "kind"), [(0.9, "endemic"), (0.03, "disease-free")])
def test_the_classical_models_are_proved_for_all_values(course, force, beta, kind):
    model = vital(course, force).set(beta=beta)
    equilibrium, verdict = stable(model)
    assert (equilibrium.kind, verdict.status) == (kind, "proved")
    assert verdict.proof.for_all_values
    assert_sound(model, equilibrium, verdict.proof)


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.parametrize("beta", [0.9, 0.02])
def test_textbook_models_are_proved(name, beta):
    model = km.parse(TEXTBOOK[name] + VALUES).set(beta=beta)
    equilibrium, verdict = stable(model)
    assert verdict.status == "proved", verdict.reason
    assert_sound(model, equilibrium, verdict.proof)


@pytest.mark.parametrize("name", ["sirs", "siphr", "vsirs", "criss-cross"])
def test_waning_hospitals_vaccines_and_two_sexes_are_proved_for_all_values(name):
    assert stable(km.load(name))[1].proof.for_all_values


def test_generated_squares_make_a_sound_proof():
    model = km.load("seirs").preset("half-infectious")
    equilibrium, verdict = stable(model)
    assert not verdict.proof.for_all_values
    assert_sound(model, equilibrium, verdict.proof)


def test_groups_get_their_weights_from_the_network():
    model = km.parse(
        "groups k: x, y, z, w\nS[k] -> I[k] : c[k]*S[k]*sum(I[b]/N[b] for b in k)\nI[k] -> R[k] : 0.2*I[k]\n"
        "-> S[k] : mu*N[k]\nS[k], I[k], R[k] -> : mu each\nN[k] = S[k] + I[k] + R[k]\nmu = 0.02\n"
        "c[x] = 0.1\nc[y] = 0.2\nc[z] = 0.3\nc[w] = 0.5\nS[k](0) = 1000\nI[k](0) = 1"
    )
    equilibrium, verdict = stable(model)
    assert verdict.proof.method == "network"
    assert_sound(model, equilibrium, verdict.proof)


@st.composite
def flow_models(draw):
    """A chain of infected compartments with random transmission, returns, deaths and saturation."""
    names = ["I", "J", "K"][: draw(st.integers(1, 3))]
    rates = st.integers(1, 40).map(lambda n: n / 50)
    force = " + ".join(f"{draw(rates)}*{name}" for name in names)
    lines = [f"S -> I : S*({force})/{draw(st.sampled_from(['1000', '10000', 'N']))}", "-> S : 50", "S(0) = 900"]
    lines += [f"{a} -> {b} : {draw(rates)} each" for a, b in zip(names, [*names[1:], "R"], strict=True)]
    extra = draw(st.sampled_from([None, "R -> S", "R -> I", f"{names[-1]} -> S", "S -> R", "I ->"]))
    lines += [f"{extra} : {draw(rates)} each"] if extra else []
    everyone = ["S", *names, "R"]
    return "\n".join([*lines, f"{', '.join(everyone)} -> : 0.05 each", f"N = {' + '.join(everyone)}", "I(0) = 1"])


@settings(max_examples=10)
@given(flow_models(), st.integers(0, 1000))
def test_a_proved_function_never_rises_along_a_path(text, seed):
    model = km.parse(text)
    equilibria = numeric_equilibria(model)
    for equilibrium, verdict in zip(equilibria, prove(model, equilibria), strict=True):
        if verdict.status == "proved":
            assert_sound(model, equilibrium, verdict.proof, seed)
        assert (verdict.status == "false") == (equilibrium.stable is False)


def test_a_bistable_model_is_false_and_the_search_alone_does_not_prove_it():
    model = km.parse(BISTABLE)
    equilibria = numeric_equilibria(model)
    assert [each.stable for each in equilibria] == [True, False, True]
    verdicts = prove(model, equilibria)
    assert {each.status for each in verdicts} == {"false"}
    assert "bistable" in verdicts[0].reason
    for equilibrium in (equilibria[0], equilibria[2]):
        with pytest.raises(Unproved):
            find_proof(model, equilibrium.state, equilibria[0].state, automatic_attempts)


def test_the_threshold_is_decided_exactly():
    model = km.load("sis").preset("threshold")
    equilibria = numeric_equilibria(model)
    assert prove(model, equilibria)[0].status == "proved"
    with pytest.raises(Unproved):
        find_proof(model.set(gamma="0.69999999999999"), equilibria[0].state, None, automatic_attempts)


@pytest.mark.parametrize(
    ("name", "values", "status", "words"),
    [
        ("sir", {"beta": 0.1}, "false", "continuum"),
        ("seir-seasonal", {}, "unknown", "time"),
        ("sirs-delay", {"w": 2}, "unknown", "delay"),
    ],
)
def test_what_cannot_be_proved_says_why(name, values, status, words):
    model = km.load(name).set(values)
    verdict = prove(model, numeric_equilibria(model))[-1]
    assert (verdict.status, verdict.proof) == (status, None)
    assert words in verdict.reason


def volterra(x):
    return f"({x} - {x}_star - {x}_star*log({x}/{x}_star))"


@pytest.mark.parametrize(
    ("name", "preset", "function", "status"),
    [
        ("seir-vital", None, f"{volterra('S')} + {volterra('E')} + (sigma + mu)/sigma*{volterra('I')}", "proved"),
        ("sirs", None, f"{volterra('I')} + beta/(2*gamma)*(R - R^*)^2", "proved"),
        ("seir-vital", "dies-out", "sigma*E + (sigma + mu)*I", "proved"),
        ("seir-vital", "dies-out", "I", "false"),
        ("sir-vital", None, f"{volterra('S')} + 2*{volterra('I')}", "false"),
        ("sir-vital", None, f"-{volterra('S')} - {volterra('I')}", "false"),
        ("sir-vital", "dies-out", "exp(I)", "unknown"),
        ("sir-vital", None, f"{volterra('S')} + 1.000000000000001*{volterra('I')}", "unknown"),
    ],
)
def test_a_function_of_ones_own(name, preset, function, status):
    model = km.load(name).preset(preset) if preset else km.load(name)
    check = check_function(model, numeric_equilibria(model), function)
    assert check.status == status, check.reason
    assert bool(check.witness) == (status == "false")


@pytest.mark.parametrize(
    ("function", "words"),
    [("I_str", "I_star"), ("t*I", "state alone"), ("abs(I)", "derivative"), ("mu", "no compartment")],
)
def test_a_bad_function_is_an_error(function, words):
    with pytest.raises(km.InputError, match=words):
        check_function(km.load("sir-vital"), (), function)


def test_the_views_give_the_whole_argument():
    model = km.load("vsirs")
    equilibria = numeric_equilibria(model)
    verdicts = prove(model, equilibria)
    assert "LaSalle" in " ".join(proof_lines(verdicts[1]))
    page = section_html(proof_section(equilibria, verdicts))
    assert all(part in page for part in ("The region", "The function", "Its derivative", "LaSalle", "<math"))
    assert check_function(model, equilibria, global_json(verdicts[1])["proof"]["function"]).status == "proved"
