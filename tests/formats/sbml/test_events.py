"""SBML's events, against closed forms and a plain interpreter of the standard's rules."""

import math
import warnings

import pytest
from formats.sbml.documents import formula, moving, sbml
from hypothesis import given, settings, strategies as st

import kermack as km


def with_events(events, **parts):
    """A document in which `A` grows at rate 1 from 0. An event is its trigger, its assignments and its options."""

    def options(model):
        for element, (_, _, own) in zip(model.getListOfEvents(), events, strict=True):
            element.setUseValuesFromTriggerTime(own.get("old", True))
            element.getTrigger().setPersistent(own.get("persistent", True))
            element.getTrigger().setInitialValue(own.get("initial", False))
            if "priority" in own:
                formula(element.createPriority(), str(own["priority"]))
            if own.get("delay"):
                formula(element.createDelay(), str(own["delay"]))

    parts["parameters"] = {"x": 0, "y": 0, "T": 3, **parts.get("parameters", {})}
    return sbml({"A": 0}, reactions=[({"A": 1}, "1")], events=[e[:2] for e in events], change=options, **parts)


def last(text, until=10, **values):
    model = km.parse(text).set(values)
    path = km.simulate(model, until, until)
    return {**model.values, **{name: path[name][-1] for name in (*model.compartments, *model.event_parameters)}}


FIRINGS = {
    "time == 2 || time == 4": [2, 4],
    "time == T && A > 1": [3],
    "!(time != 2) || xor(time == 5, A > 7)": [2, 5, 7],
    "piecewise(time == 2, time < 4, time == 6)": [2, 6],
    "time != 2": [0, 2],
    "2*time - 1 == 4": [2.5],
    "time >= T && time <= 3": [3],
    "time > T && time <= 3": [],
    "time == -1": [],
    "floor(time/2) == 2": [4],
    "A == 4.5": [4.5],
    "abs(A - 5) == 0 || !(time - 6)": [5, 6],
    "A == 0": [0],
    "cos(time) == 0": [math.pi / 2, 3 * math.pi / 2, 5 * math.pi / 2],
    "flag > 0": [8],
}


def test_a_trigger_that_holds_for_an_instant_fires():
    names = [(f"n{i}", f"s{i}") for i in range(len(FIRINGS))]
    events = [(test, {n: f"{n} + 1", s: f"{s} + time"}, {}) for test, (n, s) in zip(FIRINGS, names, strict=True)]
    parameters = dict.fromkeys([name for pair in names for name in pair] + ["flag"], 0)
    found = last(with_events(events, parameters=parameters, rules={"flag": "piecewise(1, time == 8, 0)"}))
    for (test, times), (count, total) in zip(FIRINGS.items(), names, strict=True):
        assert (found[count], found[total]) == pytest.approx((len(times), sum(times)), abs=1e-6), test


def test_a_jump_across_a_level_does_not_meet_it():
    events = [("time >= 2", {"A": "6", "T": "1"}, {}), ("A == 5 || time == T", {"x": "1"}, {})]
    assert last(with_events(events))["x"] == 0


def test_a_value_that_is_turned_back_at_a_level_meets_it_once():
    text = with_events([("y == 0", {"x": "x + 1", "v": "-v"}, {})], parameters={"y": 2, "v": -1}, rules={"y'": "v"})
    found = last(text)
    assert (found["x"], found["y"]) == pytest.approx((1, 8))


def test_an_assignment_sees_the_very_time_of_its_event():
    assert last(with_events([("time >= 2", {"x": "piecewise(1, time == 2, 5, time > 2, 9)"}, {})]))["x"] == 1


@pytest.mark.parametrize("test", ["==", "!="])
def test_an_equality_on_what_drifts_and_jumps_is_refused(test):
    with pytest.raises(km.InputError, match="in the event `e0`, its trigger tests equality"):
        km.parse(with_events([(f"A > 1 && rem(time, 7) {test} 3", {"x": "1"}, {})]))


def test_telling_the_parts_of_a_cycle_apart_is_no_equality():
    events = [("xor(time - 4*floor(time/4) > 3, A > 5)", {"x": "x + time"}, {})]
    assert last(with_events(events))["x"] == pytest.approx(3 + 5 + 8)


@pytest.mark.parametrize(("persistent", "old", "expected"), [(True, True, 1), (True, False, 11), (False, True, 0)])
def test_events_that_fire_together_on_different_triggers(persistent, old, expected):
    second = {"priority": 1, "persistent": persistent, "old": old}
    events = [("5 < A && y < 1", {"x": "y + 1"}, second), ("A > 5", {"y": "10"}, {"priority": 2})]
    assert last(with_events(events))["x"] == expected


def test_new_values_can_bring_events_together_or_arm_one():
    events = [("time >= 5", {"y": "10"}, {}), ("time >= T", {"x": "y + 1"}, {"initial": True})]
    assert [last(with_events(events), T=time)["x"] for time in (5, 6)] == [1, 11]
    assert [last(with_events(events, parameters={"T": 0}), T=time)["x"] for time in (0, 6)] == [0, 11]


def test_a_delayed_concentration_fills_the_volume_of_its_own_moment():
    text = with_events([("time >= 2", {"A": "T"}, {"delay": 3})], rules={"room'": "1"})
    assert last(text)["A"] == pytest.approx(3 * 6 + 5)


def test_equal_priorities_are_warned_of_unless_the_events_cannot_meet():
    def tied(time):
        return with_events(
            [("time >= 2", {"x": "1"}, {"priority": 1}), (f"time >= {time}", {"x": "2"}, {"priority": 1})]
        )

    with pytest.warns(km.KermackWarning, match="`e0` and the event `e1` have equal priority"):
        km.parse(tied("T"))
    with warnings.catch_warnings(action="error"):
        km.parse(tied("4"))


@pytest.mark.parametrize("run", [km.simulate, lambda model, until: km.ensemble(model, runs=2, until=until, seed=1)])
def test_a_firing_that_cannot_be_held_stops_the_run(run):
    model = km.parse(moving("A", events=[("sin(3*time) > 0.5", {"A": "A + 10"})], delay="3"))
    with pytest.raises(km.InputError, match=r"t = 2\.268.*`e0` has fired.*again during its delay"):
        run(model, 10)


def interpreted(events, until):
    """The last values by the standard's rules, where all happens at or just after a whole time; None for a second
    firing before the first has acted."""
    state, pending = {"x": 0, "y": 0, "T": 3}, []
    held = [own["initial"] for _, _, own in events]

    def value(text, time):
        return eval(text.replace("&&", "and").replace("||", "or"), {"time": time}, state)  # noqa: S307

    def assigned(changes, time):
        return {name: value(text, time) for name, text in changes.items()}

    for time in (half / 2 for half in range(2 * until + 2)):
        while True:
            for i, (test, changes, own) in enumerate(events):
                was, held[i] = held[i], bool(value(test, time))
                if held[i] and not was:
                    if any(firing[1] == i for firing in pending):
                        return None
                    pending.append((own["priority"], i, time + own["delay"], assigned(changes, time)))
                if not (held[i] or own["persistent"]):
                    pending = [firing for firing in pending if firing[1] != i]
            if not (due := [firing for firing in pending if firing[2] <= time]):
                break
            pending.remove(first := max(due))
            _, changes, own = events[first[1]]
            state |= first[3] if own["old"] else assigned(changes, time)
    return state


CLOCKS = st.builds("time {} {}".format, st.sampled_from(["==", ">=", "<"]), st.sampled_from(["0", "2", "3", "T"]))
TESTS = CLOCKS | st.sampled_from(["x > 0", "y == 0", "x <= y"])
EVENTS = st.tuples(
    CLOCKS | st.builds("({}) {} ({})".format, CLOCKS, st.sampled_from(["&&", "||"]), TESTS),
    st.sampled_from([{"x": "x + y + 1"}, {"y": "2*y + x + 1"}, {"x": "y + 2", "y": "x"}, {"T": "T + 2", "x": "x + 1"}]),
    st.fixed_dictionaries(
        {
            "old": st.booleans(),
            "persistent": st.booleans(),
            "initial": st.booleans(),
            "delay": st.sampled_from([0, 0, 1]),
        }
    ),
)


@settings(max_examples=3)
@given(st.lists(EVENTS, min_size=2, max_size=4), st.permutations(range(4)))
def test_random_events_follow_the_standard(drawn, priorities):
    events = [
        (test, changes, {**own, "priority": p}) for (test, changes, own), p in zip(drawn, priorities, strict=False)
    ]
    if (expected := interpreted(events, 7)) is None:
        with pytest.raises(km.InputError, match="waits"):
            last(with_events(events), 7.5)
    else:
        found = last(with_events(events), 7.5)
        assert {name: found[name] for name in "xy"} == {name: expected[name] for name in "xy"}
