"""Random flow models, each with rates of its own in plain Python to compare against."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st
from scipy.integrate import solve_ivp

import kermack as km
from kermack.analysis.equilibria.find import numeric_equilibria
from kermack.analysis.r0.reproduction_number import r0_number, r0_values

SIZE = 1000.0


@dataclass
class Drawn:
    """A flow is (source, target, the names that multiply, the names that are added up to divide)."""

    names: list
    flows: list
    values: dict

    def text(self, as_equations=False):
        rates = ["*".join(top) + (f"/({' + '.join(below)})" if below else "") for _, _, top, below in self.flows]
        pairs = list(zip(self.flows, rates, strict=True))
        lines = [f"{source or ''} -> {target or ''} : {rate}" for (source, target, *_), rate in pairs]
        if as_equations:
            terms = {
                x: [("-" if flow[0] == x else "+") + rate for flow, rate in pairs if x in flow[:2]] for x in self.names
            }
            lines = [f"{name}' = {' '.join(parts).lstrip('+')}" for name, parts in terms.items()]
        lines += [f"{name} = {value!r}" for name, value in self.values.items()]
        return "\n".join([*lines, "S(0) = N - 1", "I1(0) = 1"])

    def rates(self, x):
        known, change = {**self.values, **dict(zip(self.names, x, strict=True))}, dict.fromkeys([*self.names, None], 0)
        for source, target, top, below in self.flows:
            rate = math.prod(known[name] for name in top) / (sum(known[name] for name in below) if below else 1)
            change[source] -= rate
            change[target] += rate
        return np.array([change[name] for name in self.names])

    def eigenvalues(self, x):
        steps = 1e-30j * np.eye(len(x))
        return np.linalg.eigvals(np.array([self.rates(x + step).imag / 1e-30 for step in steps]).T)

    def vector(self, state):
        return np.array([state[name] for name in self.names])


@st.composite
def flow_models(draw, most_stages=4, births=True):
    values, flows = {"N": SIZE}, []

    def rate(low=0.02, high=2.0):
        name = f"k{len(values)}"
        values[name] = round(low * (high / low) ** (draw(st.integers(0, 997)) / 997), 6)
        return name

    stages = [f"I{i + 1}" for i in range(draw(st.integers(1, most_stages)))]
    has_vaccine = births and draw(st.booleans())
    names = ["S", *stages, "R", *["V"] * has_vaccine]
    divisor = draw(st.sampled_from([["N"], names]))
    for stage in stages:
        if stage == stages[-1] or draw(st.booleans()):
            flows.append(
                ("S", draw(st.sampled_from(stages[:2])) if flows else "I1", [rate(0.05, 5), "S", stage], divisor)
            )
    flows += [(a, b, [rate(), a], []) for a, b in zip(stages, [*stages[1:], "R"], strict=True)]
    if len(stages) > 1 and draw(st.booleans()):
        flows.append((stages[-1], "I1", [rate(), stages[-1]], []))
    if births:
        death = rate(0.001, 0.1)
        flows += [(None, "S", [death, "N"], []), *((name, None, [death, name], []) for name in names)]
        extras = [("R", "S"), (stages[-1], "S"), (stages[-1], None), *[("V", "S")] * has_vaccine]
        flows += [(a, b, [rate(0.002, 0.5), a], []) for a, b in extras if draw(st.booleans())]
    if has_vaccine:
        flows += [("S", "V", [rate(0.002, 0.5), "S"], []), ("V", "I1", [rate(0.01, 1), "V", stages[-1]], divisor)]
    return Drawn(names, flows, values)


@given(flow_models())
@settings(max_examples=25)
def test_r0_is_above_one_exactly_when_the_disease_free_state_is_unstable(drawn):
    model = km.parse(drawn.text())
    r0, free = r0_number(model), numeric_equilibria(model)[0]
    assume(abs(r0.value - 1) > 1e-6)
    rightmost = drawn.eigenvalues(drawn.vector(free.state)).real.max()
    assert free.kind == "disease-free"
    assert (r0.value > 1) == (rightmost > 0) == (not free.stable) == (r0.growth_rate > 0)


@given(flow_models())
@settings(max_examples=25)
def test_reported_equilibria_zero_the_rates(drawn):
    model = km.parse(drawn.text())
    found = numeric_equilibria(model)
    for equilibrium in found:
        x = drawn.vector(equilibrium.state)
        assert (x >= 0).all()
        assert abs(drawn.rates(x)).max() < 1e-9 * SIZE
        assert equilibrium.stable in (None, bool(drawn.eigenvalues(x).real.max() < 0))
    count, spreads = sum(each.kind == "endemic" for each in found), r0_number(model).value > 1 + 1e-9
    assert count >= spreads
    # With one strain, endemic states come in pairs, but for the one that leaves the disease-free state at R0 = 1.
    if not any(flow[:2] == ("S", "I2") for flow in drawn.flows):
        assert count % 2 == spreads


@given(flow_models())
@settings(max_examples=15)
def test_equations_give_the_r0_of_flows(drawn):
    as_flows, as_equations = (r0_number(km.parse(drawn.text(form))).value for form in (False, True))
    assert as_equations == pytest.approx(as_flows, rel=1e-9)


@given(flow_models(), st.integers(0, 99))
@settings(max_examples=10)
def test_r0_over_arrays_is_r0_one_at_a_time(drawn, seed):
    model, random = km.parse(drawn.text()), np.random.default_rng(seed)
    varied = {name: value * random.uniform(0.2, 5, 4) for name, value in drawn.values.items()}
    singly = [r0_number(model.set({name: column[i] for name, column in varied.items()})).value for i in range(4)]
    assert r0_values(model, varied) == pytest.approx(singly, rel=1e-9)


@given(flow_models(most_stages=2))
@settings(max_examples=3)
def test_formulas_hold_far_from_the_values_they_were_derived_at(drawn):
    analysis = km.analyse(km.parse(drawn.text()))
    far = {name: value * (1.5 + 0.37 * i) for i, (name, value) in enumerate(drawn.values.items())}
    given = {name: float(value.subs(far)) for name, value in analysis.r0.assuming.items()}
    other = Drawn(drawn.names, drawn.flows, far | given)
    r0 = float(analysis.r0.formula.subs(other.values))
    assert r0 == pytest.approx(r0_number(km.parse(other.text())).value, rel=1e-9)
    for equilibrium in (each for each in analysis.equilibria if each.formula and not each.root):
        x = np.array([float(equilibrium.formula[name].subs({**other.values, "R0": r0})) for name in drawn.names])
        assert abs(other.rates(x)).max() < 1e-8 * abs(x).max()
        if equilibrium.condition is not None:
            assert bool(equilibrium.condition.subs({**other.values, "R0": r0})) == (x >= 0).all()


@given(flow_models(most_stages=3, births=False))
@settings(max_examples=2)
def test_a_closed_epidemic_ends_where_scipy_ends(drawn):
    model = km.parse(drawn.text())
    start = drawn.vector(model.start)
    end = solve_ivp(lambda _, x: drawn.rates(x), (0, 1e6), start, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    assert drawn.vector(km.analyse(model).final_state) == pytest.approx(end, abs=1e-6 * SIZE)
