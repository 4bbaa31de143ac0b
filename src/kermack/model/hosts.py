"""Hosts: the sets of compartments that one individual can pass through, read from the flows.

Compartments are of one host if a flow joins them, or if they are groups, stages or ages of one compartment. Equations
can hide a move as a loss here and a gain there, so each gain from outside is held against the losses that could be its
other half. What is gained with no such loss is produced: an infected compartment that is only produced is shed.
Slow shedding and lumped progression have the same equations, so a choice between them is told as a guess.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from kermack.expressions import COMPARISONS, DELAYS, Call, Expr, Name, Weighted, divisors, evaluate, walk
from kermack.expressions.dependencies import dependencies
from kermack.model.parts import Flow, Host, family_name
from kermack.model.products import factors_of, per_head

if TYPE_CHECKING:
    from kermack.model.model import Model

_SETS_OF_HOSTS = ("species", "host", "hosts")  # the groups of any other set are parts of one population


def infer_hosts(model: "Model", declared: Mapping[str, Iterable[str]] | None = None) -> tuple[tuple[Host, ...], str]:
    """The `declared` hosts and then the others, those with cases first; and a warning of any guess at what is shed."""
    infected = set(model.infected)

    def host(members: Iterable[str], name: str = "") -> Host:
        inside = set(members)
        ordered = tuple(each for each in model.compartments if each in inside)
        return Host(ordered, tuple(each for each in ordered if each in infected), name)

    named = [host(members, "" if name.isdigit() else name) for name, members in (declared or {}).items()]
    taken = model.delay_helpers.union(*(each.compartments for each in named))
    rest = [name for name in model.compartments if name not in taken]
    partition = _Partition(model, rest)
    found = partition.hosts(has_other=bool(named)) if infected else []
    if not named and not found:
        found = [[name for name in rest if name not in model.signed]]
    entries = {model.flows[position].target for position in model.new_infections}
    hosts = (*named, *sorted(map(host, found), key=lambda each: entries.isdisjoint(each.infected)))
    doubtful = [name for name in partition.doubtful if name not in partition.in_head_counts]
    return hosts, _warning(model, hosts, doubtful[0]) if doubtful else ""


def _warning(model: "Model", hosts: Sequence[Host], name: str) -> str:
    owner = next((host for host in hosts if name in host.compartments), None)
    taken = "holds infected individuals, and not what they shed" if owner else "is shed, and so left out of counts"
    members = list(dict.fromkeys(map(family_name, (owner or hosts[0]).compartments)))
    return (
        f"It was a guess that `{family_name(name)}` {taken}. To settle it, list the compartments that an individual "
        f"passes through, in a line such as `host people: {', '.join(members[:12])}`."
    )


class _Partition:
    """A partition of the compartments `names`, made coarser by each move that is found."""

    def __init__(self, model: "Model", names: Sequence[str]) -> None:
        self.model, self.infected = model, frozenset(model.infected)
        self.part = {name: [name] for name in names}  # the members of a part share one list
        self.doubtful: list[str] = []  # those that could as well be shed as not
        self._factors: dict[Expr | int, frozenset[str]] = {}

    def hosts(self, has_other: bool) -> list[list[str]]:
        """The parts that are hosts. `has_other` says that there is a declared one besides."""
        for members in _families(self.model, self.part):
            self.join(*members)
        for flow in (*self.flows, *self.model.pulses):
            if self.part.get(flow.source or "") is not self.part.get(flow.target or ""):
                self.join(flow.source, flow.target)
        self.doubtful += self.entered_by_numbers()
        if len(self.parts()) == 1 and not has_other:
            return self.parts()
        self.join_hidden_moves()
        caught = [flow.target for flow in self.flows if self.is_infection(flow)]
        if not caught and not has_other:  # every rate is linear, so only the new infections tell cases from shedding
            new = [self.model.flows[position] for position in self.model.new_infections]
            caught = [flow.target for flow in new]
            if not any(flow.names for flow in new) and self.are_lone(self.model.infected):
                shed = (name for name in self.model.infected if name not in caught and name in self.part)
                self.doubtful += [name for name in shed if not self.is_dose(name)]
        entered = {id(self.part[name]) for name in caught if name in self.part}
        return [part for part in self.parts() if id(part) in entered]

    def parts(self) -> list[list[str]]:
        return list({id(part): part for part in self.part.values()}.values())

    def join(self, *names: str | None) -> None:
        parts = {id(self.part[name]): self.part[name] for name in names if name and name in self.part}.values()
        largest = max(parts, key=len, default=[])
        for part in parts:
            if part is not largest:
                largest += part
                self.part.update(dict.fromkeys(part, largest))

    def join_hidden_moves(self) -> None:
        """Join the two ends of each move that is written as a loss and a gain, and then those who never move."""
        gains = [(flow.target, flow) for flow in self.flows if not flow.source and flow.target in self.part]
        for target, gain in gains:
            if target in self.infected and len(self.factors(gain.rate)) > 1:
                self.join(target, *(name for name in self.drawn_on(gain) if name not in self.infected))
                self.join(target, *self.pooled_with(gain))
        hosts = {flow.target for flow in self.flows if self.is_infection(flow)}
        # One group stands for all that a line was expanded over.
        moves = {
            (id(self.part[source]), id(self.part[target]), family_name(source), self.stems(gain)): (source, gain)
            for target, gain in gains
            for source in self.drawn_on(gain)
        }
        pending, count = [(source, gain.target or "", gain) for source, gain in moves.values()], math.inf
        while len(pending) < count:  # a move out of a compartment shows that the gain into it is one too
            count, unjoined = len(pending), []
            for source, target, gain in pending:
                ends = self.part[source], self.part[target]
                if ends[0] is not ends[1] and any(map(hosts.isdisjoint, ends)):
                    if self.is_move(source, gain):
                        self.join(source, target)
                    else:
                        unjoined.append((source, target, gain))
            pending = unjoined
        # What is left is taken as shed, unless it explains all of a loss but the deaths.
        for source, target in [(start, end) for start, end, gain in pending if self.is_move(start, gain) is None]:
            self.doubtful.append(target)
            onward = [other.rate for start, _, other in pending if start == source]
            if self.leaves_only_deaths(source, onward) or (len(onward) > 1 and not self.unexplained(source, onward)):
                self.join(source, target)
        for part in self.parts():
            if hosts.isdisjoint(part) and (member := next(filter(hosts.__contains__, self.counted_with(part)), None)):
                self.doubtful += part[:1] if self.infected.issuperset(part) and not self.multiplies(part[0]) else []
                self.join(part[0], member)

    def is_infection(self, flow: Flow) -> bool:
        """Whether the infected make `flow` infect someone, who may be of a pool that was eliminated."""
        if flow.target not in self.part or self.infected.isdisjoint(factors := self.factors(flow.rate)):
            return False
        if flow.source:
            return flow.source not in self.infected
        part = self.part[flow.target or ""]
        if flow.target not in self.infected or flow.rate not in self.new_rates:
            return False
        if all(self.part.get(name) is part for name in factors):  # as bacteria multiply, or cases among the eliminated
            return family_name(flow.target or "") not in self.produced
        return not factors <= self.infected or any(self.part.get(name) is part for name in factors)

    def drawn_on(self, gain: Flow) -> list[str]:
        """The compartments of other parts that lose at a rate with the same factors as `gain`."""
        factors, own = self.factors(gain.rate), self.part[gain.target or ""]
        sources = sorted(name for name in factors if self.part.get(name, own) is not own)
        return [name for name in sources if any(factors <= self.factors(loss.rate) for loss in self.losses[name])]

    def pooled_with(self, gain: Flow) -> Iterator[str]:
        """The infected who come out of the same eliminated pool as the target of `gain`: the J of `N - I - J`."""
        for factor in factors_of(gain.rate):
            pool = self.model.definitions.get(factor.name, factor) if isinstance(factor, Name) else factor
            terms = pool.args if isinstance(pool, Call) and pool.op == "+" else ()
            taken = [term.args[0] for term in terms if isinstance(term, Call) and term.op == "neg"]
            if gain.target in (names := self.infected & {each.name for each in taken if isinstance(each, Name)}):
                yield from sorted(names)

    def is_move(self, source: str, gain: Flow) -> bool | None:
        """Whether those whom `gain` brings are those whom `source` loses. None if they could as well be shed."""
        model, factors, target = self.model, self.factors(gain.rate), gain.target or ""
        if len(factors) > 1:  # a predator or an immune cell multiplies on what it kills
            if source not in self.infected:  # and a host on what it eats, whether the eater is ill or well
                return factors.isdisjoint(self.part[target])
            return target not in factors and not self.acts(target)
        background = self.death_rates(
            name for name in self.part[source] if name != source and name not in self.infected
        )
        losses = [loss.rate for loss in self.losses[source] if self.factors(loss.rate) == factors]
        losses = [rate for rate in losses if per_head(rate, source, model.definitions) not in background]
        gained, lost = (sum(evaluate(rate, self.values) for rate in rates) for rates in ([gain.rate], losses))
        if not losses or not gained <= lost * (1 + 1e-9):
            return False
        own, theirs = self.constants(gain.rate), self.constants(*losses)
        if own & theirs:  # a share of the loss, unless it is multiplied by a yield
            return all(model.values[name] <= 1 for name in gain.rate.names & own - theirs)
        if not gain.recovered or not gained:
            return False
        if source not in self.infected or not self.acts(target):
            return bool(own)  # `C' = I` only adds up
        if target not in self.infected or not self.infected.issuperset(self.part[target]):
            return target in self.infected
        is_linear = source not in (per_head(gain.rate, source, model.definitions) or gain.rate).names
        # A saturating effect is no proof of a dose, since incidence may saturate in the infectious too.
        return None if is_linear and not self.is_culture(target) else False

    def entered_by_numbers(self) -> Iterator[str]:
        """The last infected stages that are entered only because a bare number fits within a larger loss."""
        left = {flow.source for flow in self.flows if flow.target}
        for flow in self.flows:
            source, target = flow.source or "", flow.target or ""
            if flow.recovered and flow.rate.names == {source} and target not in left and target in self.part:
                is_stage = {source, target} <= self.infected and source in self.part
                if is_stage and self.unexplained(source) and not self.leaves_only_deaths(source):
                    yield target

    def unexplained(self, name: str, gains: Iterable[Expr] = ()) -> float:
        """The rate per head at which `name` loses to the outside, beyond these `gains` elsewhere."""
        lost = sum(evaluate(loss.rate, self.values) for loss in self.losses[name] if self.factors(loss.rate) == {name})
        rest = float(lost - sum(evaluate(rate, self.values) for rate in gains))
        return rest if abs(rest) > 1e-9 * lost else 0.0

    def leaves_only_deaths(self, name: str, gains: Iterable[Expr] = ()) -> bool:
        """Whether, beyond these `gains`, `name` loses just what an uninfected compartment does."""
        rest = self.unexplained(name, gains)
        return any(math.isclose(rest, rate, rel_tol=1e-6) for rate in self.mortalities)

    def are_lone(self, names: Iterable[str]) -> bool:
        """Whether nobody moves into or out of any of `names`, but between its groups."""
        parts = {id(part): part for part in map(self.part.get, names)}
        return all(len(set(map(family_name, part or ()))) == 1 for part in parts.values())

    def acts(self, name: str) -> bool:
        """Whether `name` bears on any flow that does not leave it, other than in a head count or as a parent."""
        flows = (flow for flow in self.flows if flow.source or self.infected & {flow.target, name})
        pending, seen = [flow.rate for flow in flows if flow.source != name], set()
        while pending:
            if (node := pending.pop()) not in seen and not self.is_head_count(node):
                seen.add(node)
                pending += [self.model.definitions.get(node.name, node)] if isinstance(node, Name) else node.args
        return Name(name) in seen

    def is_head_count(self, expr: Expr) -> bool:
        """Whether `expr` is a plain sum of infected and uninfected compartments, as N is."""
        is_sum = isinstance(expr, Call) and expr.op == "+" and all(isinstance(arg, Name) for arg in expr.args)
        return is_sum and 0 < len(self.factors(expr) & self.infected) < len(self.factors(expr))

    def multiplies(self, name: str) -> bool:
        return any(self.factors(gain.rate) == {name} for gain in self.gains[name])

    def is_culture(self, name: str) -> bool:
        """Whether `name` multiplies, or follows its source as in `W' = k*(I - W)`."""
        gains = [gain.rate for gain in self.gains[name]]
        decay = self.constants(*(loss.rate for loss in self.losses[name]))
        return self.multiplies(name) or bool(decay and any(decay <= self.constants(rate) for rate in gains))

    def is_dose(self, name: str) -> bool:
        """Whether `name` is a culture, or its effect saturates as in `B/(K + B)`."""
        return self.is_culture(name) or frozenset([name]) in self.divided_by

    def counted_with(self, part: list[str]) -> Iterator[str]:
        """The compartments of the parts with which `part` shares a total such as N, or a rate of death."""
        for summed in map(self.factors, self.head_counts):
            others = sorted(name for name in summed.difference(part) if name in self.part)
            if not summed.isdisjoint(part) and 0 < len(self.infected.intersection(others)) < len(others):
                yield from others
        is_total = any(not self.factors(loss.rate) <= {name} for name in part for loss in self.losses[name])
        gains = {self.stems(f): f for f in self.flows if not f.source and self.part.get(f.target or "") is part}
        if not is_total and all(map(self.is_birth, gains.values())):
            names = {family_name(name): name for name in reversed(part)}.values()
            deaths = self.death_rates(name for name in names if name in self.infected or not self.acts(name))
            for other in self.parts():
                if deaths & self.death_rates(name for name in other if name not in self.infected):
                    yield from other

    def is_birth(self, gain: Flow) -> bool:
        """Whether `gain` is slow enough for births: no faster than the turnover of the infected who bring it about."""
        parents = self.factors(gain.rate) & self.infected - {gain.target}
        turnover = sum(evaluate(flow.rate, self.values) for flow in self.flows if flow.source in parents)
        return not parents or (gain.target in self.infected and evaluate(gain.rate, self.values) <= turnover)

    def death_rates(self, names: Iterable[str]) -> set[Expr]:
        """The rates per head at which these compartments lose to the outside."""
        rates = (per_head(loss.rate, name, self.model.definitions) for name in names for loss in self.losses[name])
        return set(filter(None, rates))

    def factors(self, expr: Expr) -> frozenset[str]:
        """The compartments that `expr` reads, outside its divisors and its tests."""
        key = id(expr.args) if isinstance(expr, Weighted) else expr  # the rows of a matrix share their terms
        if key not in self._factors:
            if isinstance(expr, Name) and expr.name in self.model.definitions:
                found = self.factors(self.model.definitions[expr.name])
            elif isinstance(expr, Name):
                found = expr.names if expr.name in self.model.starts else frozenset()
            elif isinstance(expr, Call) and expr.op in ("inv", *COMPARISONS):
                found = frozenset()
            else:
                args = expr.args[:1] if isinstance(expr, Call) and expr.op in DELAYS else expr.args
                found = frozenset().union(*map(self.factors, args))
            self._factors[key] = found
        return self._factors[key]

    def stems(self, flow: Flow) -> frozenset[str]:
        return frozenset(map(family_name, flow.rate.names))

    def constants(self, *rates: Expr) -> frozenset[str]:
        """The parameters on which `rates` depend."""
        return self.model.ancestors(dependencies(self.model.definitions, (n for rate in rates for n in rate.names)))

    @cached_property
    def flows(self) -> list[Flow]:
        """The model's flows, but a cell that bursts does not become one of its virions."""
        flows = self.model.flows
        bursts = {(f.reaction, f.target) for f in flows if f.reaction and not f.source and f.target in self.infected}
        return [
            replace(f, target=None) if f.source in self.infected and (f.reaction, f.target) in bursts else f
            for f in flows
        ]

    @cached_property
    def losses(self) -> Mapping[str, list[Flow]]:
        """The flows from each compartment to the outside."""
        return _by_end((flow.source, flow) for flow in self.flows if not flow.target)

    @cached_property
    def gains(self) -> Mapping[str, list[Flow]]:
        """The flows into each compartment from the outside."""
        return _by_end((flow.target, flow) for flow in self.flows if not flow.source)

    @cached_property
    def divided_by(self) -> set[frozenset[str]]:
        return set(map(self.factors, divisors(*self.model.expressions())))

    @cached_property
    def produced(self) -> set[str]:
        """The families that gain from outside in proportion to one other infected compartment."""
        gains = ((flow.target, self.factors(flow.rate)) for flow in self.flows if flow.target and not flow.source)
        return {family_name(name) for name, by in gains if len(by) == 1 and name not in by and by <= self.infected}

    @cached_property
    def mortalities(self) -> set[float]:
        return {self.unexplained(name) for name in self.part if name not in self.infected} - {0.0}

    @cached_property
    def head_counts(self) -> list[Expr]:
        return list(filter(self.is_head_count, walk(*self.model.expressions())))

    @cached_property
    def in_head_counts(self) -> frozenset[str]:
        return frozenset[str]().union(*map(self.factors, self.head_counts))

    @cached_property
    def new_rates(self) -> set[Expr]:
        return {self.model.flows[position].rate for position in self.model.new_infections}

    @cached_property
    def values(self) -> Mapping[str, float]:
        return self.model.at(dict.fromkeys(self.model.compartments, 1.0))


def _by_end(flows: Iterable[tuple[str | None, Flow]]) -> Mapping[str, list[Flow]]:
    found = defaultdict(list)
    for end, flow in flows:
        if end:
            found[end].append(flow)
    return found


def _families(model: "Model", names: Iterable[str]) -> Iterator[list[str]]:
    """The groups, stages and ages of each compartment, species by species."""
    families = defaultdict(list)
    for name in names:
        families[family_name(name)].append(name)
    species = [set(model.groups[name]) for name in _SETS_OF_HOSTS if name in model.groups]
    for members in families.values():
        labels = [name.partition("[")[2].rpartition("]")[0].split(",") for name in members] if species else []
        column = next((column for column in zip(*labels, strict=False) if set(column) in species), [""] * len(members))
        for label in dict.fromkeys(column):
            yield [name for name, own in zip(members, column, strict=True) if own == label]
