"""The lowering of fixed stays to the engine's conveyors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from kermack.engine.system import Conveyor, Delay, State
from kermack.expressions import ZERO, Call, Expr, Name, add, call, multiply, rewrite, subtract
from kermack.model import Assignment, Event, Flow, Stay
from kermack.simulation.discontinuities import Discontinuities

UNDERFLOW = "<a stay underflowed>"
_MOST_HEIRS = 4


class LoweredStays:
    """A model's fixed stays as `conveyors`, whose states and registers are added to `parts`.

    A conveyor keeps its own books, so the model's are left idle: its exposures, and its events that release pulses.
    `rates` replace those of the flows at their positions.
    """

    def __init__(self, parts: Discontinuities) -> None:
        model = parts.model
        self.parts, self.conveyors = parts, dict[str, Conveyor]()
        self._first_with_hazard: dict[Expr, str] = {}
        self._entering: dict[str | None, list[int]] = defaultdict(list)
        self._leaving: dict[str | None, list[int]] = defaultdict(list)
        for position, flow in enumerate(model.flows if model.stays else ()):
            self._entering[flow.target].append(position)
            self._leaving[flow.source].append(position)
        self._ways_out = {stay.compartment: stay.flow for stay in model.stays}
        self.rates: dict[int, Expr] = {}
        for stay in model.stays:
            self.rates[stay.flow] = self._add(stay)
            if stay.exposure:
                self.rates |= dict.fromkeys(self._entering[stay.exposure] + self._leaving[stay.exposure], ZERO)

    def _add(self, stay: Stay) -> Expr:
        """Add the stay's conveyor, and return the rate at which it ends."""
        parts, name, place = self.parts, stay.compartment, self.parts.model.flows[stay.flow].place
        entered, lag = f"<entered {name}>", parts.lag_register(stay.duration, place)
        inflow: Expr = Name(f"<entering {name}>")
        outflow: Expr = self._delayed(entered, lag, is_derivative=True)
        exposure = mark = ""
        if stay.hazard != ZERO:
            first = self._first_with_hazard.setdefault(stay.hazard, name)  # stays with the same one share all this
            exposure, mark = f"<exposure {first}>", f"<mark {first}>"
            weight, survival = f"<weight {first}>", f"<survival {first} {lag}>"
            if first == name:
                parts.hidden += [State(exposure, parts.smooth(stay.hazard, place)), State(mark, ZERO)]
                parts.definitions[weight] = call("exp", subtract(Name(exposure), Name(mark)))
            if survival not in parts.definitions:
                parts.definitions[survival] = call("exp", subtract(self._delayed(mark, lag), Name(exposure)))
            inflow, outflow = multiply(inflow, Name(weight)), multiply(outflow, Name(survival))
        parts.hidden.append(State(entered, inflow))
        parts.registers[UNDERFLOW] = ZERO
        self.conveyors[name] = Conveyor(
            content=name,
            entered=entered,
            lag=lag,
            due=parts.register("due").name,
            rest=parts.register("rest").name,
            underflow=UNDERFLOW,
            heirs=tuple(islice(self._neighbours(name), _MOST_HEIRS)),
            exposure=exposure,
            mark=mark,
        )
        return outflow

    def _delayed(self, state: str, lag: str, is_derivative: bool = False) -> Name:
        self.parts.delays.append(Delay(f"<delayed {len(self.parts.delays)}>", state, lag, is_derivative))
        return Name(self.parts.delays[-1].register)

    def _neighbours(self, name: str) -> Iterator[str]:
        """The compartments without a stay that people pass between and `name`, those that its stay leads to first."""
        flows, seen, pending = self.parts.model.flows, set[str | None]([None]), list[str | None]([name])
        while pending:
            if (here := pending.pop()) is None or here in seen:
                continue
            seen.add(here)
            if here not in self._ways_out:
                yield here
                continue
            pending += [flows[p].source for p in self._entering[here]]
            pending += [flows[p].target for p in (*self._leaving[here], self._ways_out[here])]

    def define_inflows(self, rates: Sequence[Expr]) -> None:
        """Define what enters each stay, from the rate of each flow once those that run dry have been limited."""
        for name in self.conveyors:
            self.parts.definitions[f"<entering {name}>"] = add(*(rates[p] for p in self._entering[name]))

    def events(self) -> Iterator[Event]:
        """The model's events, with each pulse into a stay counted as entering it, and one release for each stay."""
        for event in self.parts.model.events:
            if event.ends_stay and event.at is None:
                continue
            own = self._release(event) if event.ends_stay else event
            yield replace(own, actions=tuple(map(self._counted, own.actions))) if self.conveyors else own

    def _counted(self, action: Flow | Assignment) -> Flow | Assignment:
        if isinstance(action, Assignment) or action.target not in self.conveyors:
            return action
        first, *others = (*action.names, self.conveyors[action.target].entered)
        return replace(action, name=first, by_group=tuple(others))

    def _release(self, event: Event) -> Event:
        """The event that releases those there at the start, made to release every cohort as it falls due."""
        release = event.actions[0]
        assert isinstance(release, Flow)
        conveyor = self.conveyors[release.source or ""]
        due, done = Name(conveyor.due), dict[Expr, Expr]()

        def moving_due(action: Flow | Assignment) -> Flow | Assignment:
            assert isinstance(action, Flow)
            return replace(action, rate=rewrite(action.rate, lambda node: due if node == release.rate else None, done))

        # Set anew, since subtracting a large cohort would round the rest away.
        left = Assignment(conveyor.content, add(Name(conveyor.rest), Name(conveyor.entered)))
        batches = [[*map(moving_due, batch)] for batch in event.batches]
        batches.append([left, Assignment(conveyor.due, ZERO)])
        return replace(event, at=None, when=Call(">", (call("abs", due), ZERO))).with_batches(batches)
