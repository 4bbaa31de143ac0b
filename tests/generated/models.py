"""Random models of the kinds that papers hold, which know their own infected, new infections and hosts.

They are built in SymPy, so that `spellings` can write each in many ways and `oracle` can solve it without Kermack.
"""

import math
from dataclasses import dataclass, field
from random import Random

import sympy as sp

SIZE = 1000.0  # of each population, roughly
BIRTHS = ("closed", "constant", "balanced", "logistic", "crowding", "saturating", "juveniles")


@dataclass
class Flow:
    """`new` marks a new infection. With a `stay`, the rate is that of the ordinary model with the same mean."""

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    new: bool = False
    stay: sp.Symbol | None = None


@dataclass
class Drawn:
    """A model. Each of `hosts` lists its susceptible first; `units` holds each parameter's powers of time and size."""

    random: Random
    features: set = field(default_factory=set)
    flows: list = field(default_factory=list)
    start: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)
    units: dict = field(default_factory=dict)
    definitions: dict = field(default_factory=dict)
    hosts: list = field(default_factory=list)
    infected: list = field(default_factory=list)
    contacts: list = field(default_factory=list)  # the parameters that the new infections are proportional to
    interventions: list = field(default_factory=list)
    computed: dict = field(default_factory=dict)  # the text that stands for a value which the oracle sets

    def has(self, feature, chance=0.5):
        if found := self.random.random() < chance:
            self.features.add(feature)
        return found

    def one_of(self, *features):
        self.features.add(feature := self.random.choice(features))
        return feature

    def between(self, low, high):
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.4g}")

    def parameter(self, stem, low, high, time=-1, size=0):
        name = sp.Symbol(f"{stem}{len(self.values)}")
        self.values[name], self.units[name] = self.between(low, high), (time, size)
        return name

    def contact(self, size=0):
        self.contacts.append(name := self.parameter("beta", 0.1 * SIZE**size, SIZE**size, size=size))
        return name

    def compartment(self, name, start=0.0, infected=False):
        self.start[symbol := sp.Symbol(name)] = start
        self.infected += [symbol] * infected
        return symbol

    def flow(self, source, target, rate, new=False):
        self.flows.append(Flow(source, target, rate, new))

    def move(self, source, target, low, high):
        self.flow(source, target, self.parameter("k", low, high) * source)

    def total(self, name, members):
        self.definitions[symbol := sp.Symbol(name)] = sp.Add(*members)
        return symbol


def draw(random, stays=0.0, births=BIRTHS):
    """People with one disease, which may also pass through water, a vector or from a reservoir."""
    drawn = Drawn(random)
    S, I = drawn.compartment("S", drawn.between(0.1 * SIZE, 2 * SIZE)), drawn.compartment("I", 1.0, infected=True)
    people, entry, sources = [S, I], I, I
    if drawn.has("latent"):
        people.append(entry := drawn.compartment("E", infected=True))
    relapses = drawn.has("relapse", 0.15)
    people.append(R := drawn.compartment("R", infected=relapses))
    if entry != I and drawn.has("asymptomatic", 0.3):
        people.append(A := drawn.compartment("A", infected=True))
        sigma, p = drawn.parameter("sigma", 0.1, 1), drawn.parameter("p", 0.2, 0.8, time=0)
        drawn.flow(entry, I, p * sigma * entry)
        drawn.flow(entry, A, (1 - p) * sigma * entry)
        drawn.move(A, R, 0.1, 0.5)
        sources += drawn.parameter("weight", 0.2, 0.9, time=0) * A
    elif entry != I:
        drawn.move(entry, I, 0.1, 1)
    drawn.move(I, R, 0.1, 0.5)
    if relapses:
        drawn.move(R, I, 0.005, 0.05)
    if drawn.has("waning", 0.4) and not relapses:
        drawn.move(R, S, 0.005, 0.1)
    traced = drawn.has("tracing", 0.25)
    people += [Q := drawn.compartment("Q", infected=relapses)] if traced else []
    vaccine = drawn.has("vaccine", 0.4)
    people += [V := drawn.compartment("V")] if vaccine else []
    strain = drawn.has("second strain", 0.15)
    people += [I2 := drawn.compartment("I2", random.choice([0.0, 1.0]), infected=True)] if strain else []
    N = drawn.total("N", people)
    drawn.hosts.append(people)

    force = _direct(drawn, sources, S, N) if drawn.has("direct", 0.7) else sp.S.Zero
    if drawn.has("vector", 0.3):
        force += _vector(drawn, sources, N)
    if drawn.has("water", 0.25 if force else 1):
        force += _water(drawn, sources)
    if drawn.has("reservoir", 0.15):
        force += _reservoir(drawn)
    if drawn.has("fear", 0.15):  # of the recovered, who have seen the disease
        force *= 1 - drawn.parameter("fear", 0.1, 0.9, time=0) * R / N
    if drawn.has("named force", 0.3):
        drawn.definitions[sp.Symbol("force")], force = force, sp.Symbol("force")
    drawn.flow(S, entry, force * S, new=True)

    if strain:
        drawn.flow(S, I2, drawn.contact() * S * I2 / N, new=True)
        drawn.move(I2, S, 0.1, 0.5)
    if vaccine:
        drawn.move(S, V, 0.005, 0.1)
        drawn.move(V, S, 0.005, 0.1)
        if drawn.has("leaky"):
            drawn.flow(V, entry, drawn.parameter("leak", 0.05, 0.6, time=0) * force * V, new=True)
    if traced:
        drawn.flow(I, Q, drawn.parameter("trace", 0.2, 3) * (I + Q) * I / N)
        drawn.move(Q, R, 0.05, 0.3)
    births = drawn.one_of(*(kind for kind in births if kind != "closed" or not relapses))  # else R0 is infinite
    if births != "closed":
        _demography(drawn, people, N, births, drawn.parameter("mu", 0.002, 0.03))
    if births == "balanced" and drawn.has("vertical"):
        born, share = drawn.flows.pop(), drawn.parameter("share", 0.05, 0.9, time=0)
        drawn.flow(None, S, born.rate / N * (N - share * I))
        drawn.flow(None, entry, born.rate / N * share * I, new=True)
    if births not in ("closed", "balanced") and drawn.has("fatal", 0.4):
        drawn.move(I, None, 0.002, 0.03)
    if drawn.has("stay", stays):
        _fix_a_stay(drawn)
    return drawn


def _direct(drawn, sources, S, N):
    kind = drawn.one_of("mass action", "frequency", "saturated", "caution", "Beddington")
    if kind == "frequency":
        return drawn.contact() * sources / N
    force, a = drawn.contact(size=-1) * sources, drawn.parameter("a", 0.5 / SIZE, 5 / SIZE, time=0, size=-1)
    brakes = {"saturated": 1 / (1 + a * sources), "caution": sp.exp(-a * sources), "Beddington": 1 / (1 + a * S)}
    return force * brakes.get(kind, 1)


def _water(drawn, sources):
    W = drawn.compartment("W", infected=True)
    drawn.flow(None, W, drawn.parameter("shed", 1, 100) * sources)
    drawn.move(W, None, 0.1, 1)
    if drawn.has("dose response"):
        return drawn.contact() * W / (drawn.parameter("dose", 10 * SIZE, 100 * SIZE, time=0, size=1) + W)
    return drawn.contact(size=-1) * W / 50


def _vector(drawn, sources, people):
    S, I = drawn.compartment("Sv", drawn.between(0.3 * SIZE, 3 * SIZE)), drawn.compartment("Iv", infected=True)
    members, entry = [S, I], I
    if drawn.has("incubation"):
        members.append(entry := drawn.compartment("Ev", infected=True))
        drawn.move(entry, I, 0.05, 0.3)
    drawn.hosts.append(members)
    drawn.flow(S, entry, drawn.contact() * S * sources / people, new=True)
    births = drawn.one_of("constant", "balanced", "logistic", "juveniles")
    _demography(drawn, members, drawn.total("Nv", members), births, drawn.parameter("mu", 0.03, 0.2))
    return drawn.contact() * I / people


def _reservoir(drawn):
    S, I = drawn.compartment("Sr", drawn.between(0.3 * SIZE, 3 * SIZE)), drawn.compartment("Ir", 1.0, infected=True)
    drawn.hosts.append(members := [S, I])
    drawn.flow(S, I, drawn.contact(size=-1) * S * I, new=True)
    drawn.move(I, S, 0.1, 0.5)
    if drawn.has("predator", 0.4):  # it lives on the sick alone
        X, kills = drawn.compartment("X", 1.0), drawn.parameter("kills", 0.05 / SIZE, 0.5 / SIZE, size=-1)
        drawn.flow(I, None, kills * I * X)
        drawn.flow(None, X, drawn.parameter("gain", 0.2, 0.9, time=0) * kills * I * X)
        drawn.move(X, None, 0.02, 0.2)
    births = drawn.one_of("constant", "logistic")
    _demography(drawn, members, drawn.total("Nr", members), births, drawn.parameter("mu", 0.01, 0.1))
    return drawn.contact(size=-1) * I / 10


def _demography(drawn, members, N, kind, mu):
    """Deaths at the rate `mu`, and births that hold the population near SIZE."""
    S, death = members[0], drawn.values[mu]
    if kind == "constant":
        births = drawn.parameter("births", 0.5 * death * SIZE, 2 * death * SIZE, size=1)
    elif kind == "balanced":
        births = mu * N
    else:
        r, K = drawn.parameter("r", 3 * death, 8 * death), drawn.parameter("K", 2.5 * SIZE, 4 * SIZE, time=0, size=1)
        births = {"crowding": r * N, "saturating": r * N / (1 + N / K)}.get(kind, r * N * (1 - N / K))
        drawn.start[S] = min(drawn.start[S], 0.6 * drawn.values[K])
    for name in members:
        drawn.flow(name, None, (mu + r * N / K if kind == "crowding" else mu) * name)
    if kind == "juveniles":
        members.append(J := drawn.compartment(f"J{S.name[1:]}", drawn.random.choice([0.0, 0.05 * SIZE])))
        drawn.move(J, S, 3 * death, 10 * death)
        drawn.flow(J, None, mu * J)
    drawn.flow(None, members[-1] if kind == "juveniles" else S, births)


def _fix_a_stay(drawn):
    """Give one of the compartments of the disease a fixed length, if its other exits are at a constant rate."""
    candidates = []
    for flow in drawn.flows:
        if flow.source and flow.target and flow.source.name[0] in "EIR" and not flow.new:
            others = [each for each in drawn.flows if each.source == flow.source and each is not flow]
            hazard = sp.Add(*(each.rate / flow.source for each in others))
            if hazard.free_symbols <= drawn.values.keys() and not any(each.target for each in others):
                candidates.append((flow, hazard))
    if candidates:
        flow, hazard = drawn.random.choice(candidates)
        mean = float((flow.source / flow.rate).subs(drawn.values))
        flow.stay = drawn.parameter("days", mean, mean, time=1)
        flow.rate = flow.source * (hazard / (sp.exp(hazard * flow.stay) - 1) if hazard else 1 / flow.stay)
