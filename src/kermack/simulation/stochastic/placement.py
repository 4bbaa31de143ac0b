"""The placement of a model's individuals on the nodes of a network."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.engine.stochastic.process import Process
from kermack.engine.stochastic.tables import Adjacency, Tables
from kermack.errors import InputError, suggest
from kermack.expressions import Number
from kermack.model import Model, start_name
from kermack.simulation.stochastic.contacts import PER_EDGE
from kermack.simulation.stochastic.network import Network, network
from kermack.simulation.stochastic.reactions import pools_of


@dataclass(frozen=True)
class Placement:
    """A network, with the nodes whose first compartment is given and the scale of contact rates along its edges."""

    network: Network
    pinned: NDArray[np.int32]  # each node's first pool, or -1 where chance decides
    per_edge: float  # what a contact's coefficient is multiplied by, to give its rate along an edge of weight 1

    @property
    def adjacency(self) -> Adjacency:
        network = self.network
        if Adjacency not in network._kept:
            network._kept[Adjacency] = Adjacency(network._starts, network._neighbours, network._weights)
        return network._kept[Adjacency]

    @property
    def inputs(self) -> dict[str, float]:
        return {PER_EDGE: self.per_edge * self.adjacency.unit}

    def tables(self, process: Process) -> Tables:
        """Fresh working tables for one thread's runs."""
        return Tables(self.adjacency, self.pinned, process.pools, bool(process.waits))


def placed(model: Model, source: Any, start: Any, per_edge: bool) -> tuple[Model, Placement, tuple[str, ...]]:
    """The model sized to the network `source`, its placement there, and any warnings.

    Unless a coefficient is the rate `per_edge`, the edges share out the contacts that people had when well mixed.
    """
    graph = network(source)
    model, warnings = _sized(model, len(graph))
    factor = 1.0 if per_edge else (len(graph) - 1) / graph.mean_strength
    return model, Placement(graph, _pinned(model, graph, pools_of(model), start), factor), warnings


def _sized(model: Model, nodes: int) -> tuple[Model, tuple[str, ...]]:
    """The model with one individual for each node, and a warning if its population parameter was set to get that."""

    def people(model: Model) -> float:
        return sum(model.values[start_name(name)] for name in pools_of(model))

    if abs(people(model) - nodes) < 1e-6:
        return model, ()
    chosen = {edit[0] for edit in model.edits if not isinstance(edit, str)}
    behind = model.ancestors(map(start_name, model.compartments))
    for name, parameter in model.parameters.items():
        is_size = isinstance(parameter.value, Number) and abs(model.values[name] - people(model)) < 1e-6
        if is_size and name in behind and name not in chosen:
            resized = model.set({name: nodes})
            if abs(people(resized) - nodes) < 1e-6:
                return resized, (f"`{name}` was set to {nodes:,}, the number of nodes.",)
    cause = f"the model starts with {people(model):,.12g} people, but the network has {nodes:,} nodes"
    raise InputError(cause, cure="Set the starting values so that they add up to the number of nodes.")


def _pinned(model: Model, network: Network, pools: tuple[str, ...], start: Any) -> NDArray[np.int32]:
    """The index in `pools` of the compartment that `start` gives each node; -1 where it gives none."""
    pinned = np.full(len(network), -1, np.int32)
    if start is None:
        return pinned
    if not hasattr(start, "items"):
        raise InputError(f'`start` must give nodes their compartments, as in `{{0: "I"}}`, not {start!r:.40}')
    # A node may be named by its text, as it must be on a command line.
    numbers = {str(node): i for i, node in enumerate(network.nodes)} | {n: i for i, n in enumerate(network.nodes)}
    for node, name in start.items():
        if node not in numbers:
            raise InputError(f"the network has no node {node!r:.40}")
        first = model.parts(name)[0] if isinstance(name, str) and name in model.shown else name
        if first not in pools:
            raise InputError(f"`{name}` is not a compartment to start in", cure=suggest(str(name), model.shown))
        pinned[numbers[node]] = pools.index(first)
    for pool, count in Counter(pinned[pinned >= 0].tolist()).items():
        if count > (room := round(model.values[name := start_name(pools[pool])])):
            cause = f"{count:,} nodes are to start in `{pools[pool]}`, but `{name}` is {room:,}"
            raise InputError(cause, cure=f"Set `{name}` to {count:,} or more.")
    return pinned
