"""Comparisons against SciPy, closed forms and a published case."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import kermack as km
from kermack.policy.comparison_set import compare_across
from kermack.policy.cost_effectiveness import frontier

FLU = km.load("flu-campaign")
PER_CASE = 1.5 + 0.84 * 2 * 20 + 0.84 * 0.06 * 110


def flu_cases(doses, first=38, frozen=False):
    """The campaign by SciPy, beside the season without it. `frozen` keeps that season's risk."""

    def rates(t, y, pace):
        s0, i0, s, i, _ = y
        infections = 2 / 89765 * s * (i0 if frozen else i)
        return [-2 / 89765 * s0 * i0, (2 / 89765 * s0 - 2) * i0, -infections - pace, infections - 2 * i, infections]

    y = [1e5 - first, first] * 2 + [first]
    for span, pace in (((0, 9), 0), ((9, 18), doses / 9), ((18, 52), 0)):
        y = solve_ivp(rates, span, y, "DOP853", args=(pace,), rtol=1e-11, atol=1e-9).y[:, -1]
    return y[-1]


def test_the_published_campaign(kermack):
    found = kermack("compare", "flu-campaign", "--base", "none", "--scenario", "spain", "--json").json
    averted = flu_cases(0) - flu_cases(4400)
    assert [found[key] for key in ("averted", "saving", "spending")] == approx([averted, averted * PER_CASE, 154_000])
    assert found["return_ratio"] == approx(1.399, abs=5e-4)
    assert (found["base"]["cases"], found["scenarios"][1]["cases"]) == approx((20_020.1, 8_812), abs=0.1)
    static = found["static"]
    assert (static["base_cases"], static["cases"], static["averted"]) == approx((20_000, 19_120, 880))
    assert static["saving"] == approx(880 * PER_CASE)
    assert found["herd_protection"] == approx(averted - 880)
    assert found["scenarios"][1]["static"]["cases"] == approx(17_320)
    saved = {
        name: due - found["scenarios"][0]["accounts"]["cost"][name]
        for name, due in found["base"]["accounts"]["cost"].items()
    }
    assert saved == approx({"administration": 1.5 * averted, "doctor": 33.6 * averted, "emergency": 5.544 * averted})


def test_charging_for_every_injection():
    assert km.compare(FLU.set(price=35 / 0.67), "none").return_ratio == approx(0.94, abs=0.005)


def test_each_season_has_a_base_of_its_own(kermack):
    seasons = ("--across", "season-2010", "--across", "season-2009")
    found = kermack("compare", "flu-campaign", "--base", "none", *seasons, "--json").json["across"]
    expected = [flu_cases(0, first) - flu_cases(doses, first) for doses, first in ((4400, 38), (5530, 11), (4700, 86))]
    assert [one["averted"] for one in found] == approx(expected)


def test_seasons_from_python():
    found = compare_across(FLU, "season-2010", "none")
    averted = flu_cases(0, 11) - flu_cases(5530, 11)
    assert found["season-2010"].averted == approx(averted) and found.warnings == ()
    assert found.to_pandas().loc["season-2010", "averted"].iloc[1] == approx(averted)
    with pytest.raises(km.InputError, match="Did you mean `season-2010`"):
        found["season-201"]


def test_a_season_given_as_a_scenario_draws_a_warning():
    assert "starts with 11 infected" in km.compare(FLU, "none", ["season-2010"]).warnings[0]


@pytest.mark.parametrize(
    ("call", "python", "words", "flag"),
    [
        (lambda: km.sensitivity(FLU, "averted"), "`base='none'`", "sensitivity --outcome averted", "`--base none`"),
        (lambda: km.search(FLU, "R0 > 1"), "`vary={'beta': '20%'}`", "search --where R0>1", "`--vary beta=20%`"),
        (lambda: km.decide(FLU, "beta"), "`vary={'beta': (low, high)}`", "decide --vary beta", "beta=LO:HI"),
    ],
)
def test_a_cure_names_the_argument_in_python_and_the_flag_in_the_terminal(kermack, call, python, words, flag):
    with pytest.raises(km.InputError) as raised:
        call()
    assert python in raised.value.cure and "--" not in raised.value.cure
    assert flag in " ".join(kermack(*words.split(), "flu-campaign").err.split())


@pytest.mark.parametrize("name", ["compare", "decide", "search", "sensitivity"])
def test_a_name_in_place_of_a_model_is_explained(name):
    with pytest.raises(km.InputError, match=f"`{name}` takes a Model"):
        getattr(km, name)("sir", "beta")


def test_without_a_declaration_the_static_model_keeps_the_bases_risk():
    found = km.compare(km.parse(FLU.text.replace("protected: vaccinations", "")), "none")
    assert found.static.method == "frozen"
    assert found.static.averted == approx(flu_cases(0) - flu_cases(4400, frozen=True))


def test_the_static_and_dynamic_answers_agree_where_nobody_infects_anybody():
    text = "S -> I : h*S*(S + I + V)/N as new\nN = S + I + V\nat 2: S -> V : v*S\nh = 0.1\nv = 0.5\nS(0) = 100\n"
    found = km.compare(km.parse(text + "infected: I\nnew: new\nuntil: 10"), "v=0")
    assert [found.averted, found.static.averted] == approx([50 * (math.exp(-0.2) - math.exp(-1))] * 2)


def test_discounting_of_flows_stays_pulses_and_single_payments():
    model = km.parse("""
        time: year
        until: 10
        discount: r
        A -> B : k*A as moves
        every 2 from 1: -> C : 5 as gifts
        cost moving: 3 per moves
        qaly waiting: 0.2 per A
        cost crowding: A per A
        spending giving: 7 per gifts
        spending building: 100 at 4
        spending looking: A at 4
        spending never: 100 at 11
        k = 0.3
        r = 0.05
        A(0) = 1000
    """)
    r = math.log(1.05)

    def integral(rate):
        return (1 - math.exp(-10 * (rate + r))) / (rate + r)

    assert {
        name: due for (_, name), due in km.compare(model, "k=0").scenarios[0].option.totals.accounts.items()
    } == approx(
        {
            "moving": 3 * 300 * integral(0.3),
            "waiting": 200 * integral(0.3),
            "crowding": 1e6 * integral(0.6),
            "giving": sum(35 / 1.05**year for year in (1, 3, 5, 7, 9)),
            "building": 100 / 1.05**4,
            "looking": 1000 * math.exp(-1.2) / 1.05**4,
            "never": 0,
        }
    )


@pytest.mark.parametrize("giving", ["S -> V : n as doses", "every 1: S -> V : n as doses"])
def test_nobody_pays_for_doses_that_found_no_taker(giving):
    found = km.compare(km.parse(f"{giving}\nspending v: p per doses\np = 2 + 0*t\nn = 500\nS(0) = 1200"), "n=0")
    assert found.spending == approx(2400)
    assert "`S`" in found.warnings[0]


def test_a_price_that_an_event_changes():
    model = km.parse(
        "-> V : n as doses\nspending v: p per doses\nat 4: list = 1\np = 2*list\nlist = 3\nn = 1\nuntil: 10"
    )
    assert km.compare(model, "n=0").spending == approx(4 * 6 + 6 * 2)


def test_groups_and_stages_change_nothing_when_they_are_alike():
    costs = "qaly ill: 0.01 per I\nspending v: 9 per doses\ndeaths: D\ndiscount: 0.03\nv = 0.3\nuntil: 300\n"
    plain = "S -> I : 0.4*S*I/1000\nI -> D : 0.2*I\nat 5: S -> V : v*S as doses\nS(0) = 990\nI(0) = 10\nstages I: 2\n"
    grouped = """
        groups g: a, b
        S[g] -> I[g] : 0.4*S[g]*sum(I[h] for h in g)/1000
        I[g] -> D[g] : 0.2*I[g]
        at 5: S[g] -> V[g] : v*S[g] as doses
        S[g](0) = 495
        I[g](0) = 5
        stages I: 2
    """
    one, other = (km.compare(km.parse(text + costs), "v=0") for text in (plain, grouped))
    for name in ("averted", "deaths_averted", "peak_averted", "qalys_gained", "spending", "herd_protection"):
        assert getattr(one, name) == approx(getattr(other, name)) and getattr(one, name) > 0
    assert one.deaths_averted == approx(one.averted)


def test_a_model_with_delays_says_why_it_has_no_static_answer():
    model = km.parse("S -> I : b*S*I/1000\nI -> R after 4\nb = 0.3\nS(0) = 999\nI(0) = 1\nuntil: 40")
    found = km.compare(model, "b=0.6")
    assert found.averted == approx(km.simulate(model).final["S"] - km.simulate(model.set(b=0.6)).final["S"])
    assert found.static is None and "delays" in found.scenarios[0].no_static


def test_cases_that_are_only_put_off_draw_a_warning():
    sir = km.load("sir")
    assert "only put off" in km.compare(sir, scenarios="beta=0.55", until=50).warnings[0]
    assert km.compare(sir, scenarios="beta=0.55", until=400).warnings == ()


def test_a_scenario_that_changes_only_a_price_has_no_ratio_from_noise():
    found = km.compare(FLU, scenarios={"price": 40})
    assert (found.averted, found.spending) == (0, approx(22_000)) and math.isnan(found.cost_per_case)


def test_plain_and_extended_dominance():
    options = [("none", 0, 0), ("a", 100, 1), ("b", 150, 3), ("c", 200, 2), ("d", 350, 4)]
    found = {one.name: one for one in frontier(options)}
    assert [(found[name].status, found[name].against) for name in "ac"] == [
        ("extended", ("none", "b")),
        ("dominated", ("b",)),
    ]
    assert (found["b"].ratio, found["d"].ratio) == (50, 200)


def test_rounding_does_not_decide_dominance():
    assert frontier([("none", 0, 0), ("weak", 300 - 1e-10, 5), ("strong", 300, 11)])[-1].status == "dominated"


@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(-5, 5)), min_size=1, max_size=8), st.floats(0.01, 50))
def test_an_efficient_option_is_best_at_every_worth(points, worth):
    found = frontier([(str(i), *point) for i, point in enumerate(points)])
    efficient = [one for one in found if one.status == "efficient"]
    assert max(worth * one.effect - one.net_cost for one in efficient) == approx(max(worth * e - c for c, e in points))
    assert (np.diff([one.ratio for one in efficient[1:]]) >= -1e-9).all()


def test_a_comparison_pickles_and_tabulates():
    found = pickle.loads(pickle.dumps(km.compare(FLU, "none", ["spain", "early: start=2, stop=6"], worth=100)))
    assert found.best == "spain" and found["early"].spending == approx(154_000)
    assert found.to_pandas().loc["flu-campaign", "status"] == "dominated"


def test_runs_by_chance_from_the_command(kermack):
    found = kermack(
        "compare", "flu-campaign", "--base", "none", "--stochastic", "--runs", 40, "--seed", 1, "--json"
    ).json
    assert found["runs"] == 40 and found["spending"] == approx(154_000, rel=0.02)


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ((), "nothing to compare"),
        (("--base", "nonee"), "Did you mean `none`"),
        (("--base", "dose=0"), "Did you mean `doses`"),
        (("--base", "doses=-5"), "outside its bounds"),
        (("--base", ""), "a scenario is a preset"),
        (("--base", "none", "--worth", "nan"), "`worth` must be"),
        (("--base", "none", "--until", "0"), "`until` must be"),
        (("--base", "none", "--runs", "5"), "--stochastic"),
        (("--base", "none", "--plot", "missing/a.png"), "no folder"),
    ],
)
def test_bad_input(kermack, words, told):
    outcome = kermack("compare", "flu-campaign", *words)
    assert outcome.status == 2 and told in outcome.err


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("discount: 3", "0.03 for 3%"),
        ("cost x: 1/(v - v) at 1", "no finite"),
        ("discount: 0.1\ntime: tick", "calendar"),
    ],
)
def test_bad_costs(line, told):
    with pytest.raises(km.InputError, match=told):
        km.compare(km.parse(f"-> A : v\nv = 1\n{line}"), "v=0")


@pytest.mark.parametrize("given", [{"base": FLU.preset("none")}, {"scenarios": ["spain", FLU.set(doses=1)]}])
def test_a_whole_model_is_not_compared_across_settings_that_it_would_ignore(given):
    with pytest.raises(km.InputError, match="cannot be laid on each setting"):
        compare_across(FLU, "season-2010", **given)
