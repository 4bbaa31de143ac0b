"""A graph in the form that the engine walks: each node's edges side by side."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.errors import InputError, warn
from kermack.formats.data.edges import MOST_EDGES, MOST_NODES, Edges, numbered, read_edges


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Node `i` can infect `neighbours[starts[i]:starts[i + 1]]`. Make one with `network`."""

    nodes: Sequence[Any]
    directed: bool
    name: str
    warnings: tuple[str, ...]
    _starts: NDArray[np.int32]
    _neighbours: NDArray[np.int32]
    _weights: Floats | None
    _kept: dict[Any, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def edges(self) -> int:
        return len(self._neighbours) // (1 if self.directed else 2)

    @property
    def weighted(self) -> bool:
        return self._weights is not None

    @property
    def mean_degree(self) -> float:
        """The edges that leave a node, on average."""
        return len(self._neighbours) / len(self)

    @cached_property
    def mean_strength(self) -> float:
        """The total weight of the edges that leave a node, on average."""
        return self.mean_degree if self._weights is None else float(self._weights.sum()) / len(self)

    def __repr__(self) -> str:
        return f"<Network of {len(self):,} nodes and {self.edges:,} {'directed ' * self.directed}edges>"


def network(source: Any, *, directed: bool | None = None, weight: str | None = "weight") -> Network:
    """Prepare a NetworkX graph, an edge-list file, or an array with a row `from, to[, weight]` for each edge.

    A graph knows whether it is `directed`; the others are undirected unless told. `weight` names a graph's attribute,
    and None leaves out the weights of any source.
    """
    name = ""
    if isinstance(source, Network):
        if directed not in (None, source.directed):
            raise InputError("this network is already prepared, and its direction cannot be changed")
        return source
    if isinstance(source, str | os.PathLike):
        edges, name = read_edges(source, weight is not None), Path(source).name
    elif hasattr(source, "adjacency") and hasattr(source, "is_directed"):
        if directed not in (None, source.is_directed()):
            cure = "Convert it first, with its `to_directed` or `to_undirected`."
            raise InputError(f"this graph is {'not ' * (not source.is_directed())}directed", cure=cure)
        return _prepared(_of_graph(source, weight), source.is_directed(), "", both_ways_listed=True)
    else:
        edges = _of_rows(source, weight is not None)
    return _prepared(edges, bool(directed), name, both_ways_listed=False)


def _of_graph(graph: Any, weight: str | None) -> Edges:
    nodes, around = list(graph), [neighbours for _, neighbours in graph.adjacency()]
    sources = np.repeat(np.arange(len(nodes), dtype=np.int32), list(map(len, around)))
    ends: Any = chain.from_iterable(around)
    if nodes != list(range(len(nodes))):
        ends = map({node: i for i, node in enumerate(nodes)}.__getitem__, ends)
    targets = np.fromiter(ends, np.int32, len(sources))

    def attributes() -> Any:
        return chain.from_iterable(neighbours.values() for neighbours in around)

    try:
        if graph.is_multigraph():
            each = (sum(float(edge.get(weight, 1)) for edge in parallel.values()) for parallel in attributes())
        elif weight is not None and any(attributes()):
            each = (float(edge.get(weight, 1)) for edge in attributes())
        else:
            return Edges(nodes, sources, targets, None)
        return Edges(nodes, sources, targets, np.fromiter(each, float, len(sources)))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"an edge's `{weight}` is not a number: {error}") from None


def _of_rows(source: Any, weighted: bool) -> Edges:
    cure = "Give a NetworkX graph, the path of an edge list, or rows of `from, to` with perhaps a weight."
    try:
        rows = np.asarray(source)
        if rows.dtype.kind not in "iuf":
            rows = np.asarray(source, dtype=object)
        if rows.ndim != 2 or rows.shape[1] not in (2, 3):
            raise ValueError
        return numbered(rows[:, :2], rows[:, 2].astype(float) if weighted and rows.shape[1] == 3 else None)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{source!r:.60} is not a network", cure=cure) from None


def _prepared(edges: Edges, directed: bool, name: str, both_ways_listed: bool) -> Network:
    from scipy import sparse

    nodes, sources, targets, weights, doubts = edges
    if len(nodes) > MOST_NODES or len(sources) > MOST_EDGES:
        raise InputError(f"a network may have at most {MOST_NODES:,} nodes and {MOST_EDGES:,} edges")
    if weights is not None and not (is_sound := (weights >= 0) & (weights < 1e100)).all():
        k = int(is_sound.argmin())
        edge = f"the edge from {nodes[sources[k]]!r:.40} to {nodes[targets[k]]!r:.40}"
        raise InputError(f"{edge} has the weight {weights[k]:g}", cure="A weight must be finite and not negative.")
    told = list(doubts)
    if loops := np.count_nonzero(sources == targets):
        told.append(f"{loops:,} edges from a node to itself were left out.")
    if not (kept := (sources != targets) & (True if weights is None else weights > 0)).all():
        sources, targets, weights = sources[kept], targets[kept], None if weights is None else weights[kept]
    if not len(sources):
        raise InputError(f"{name or 'the network'} has no edge between two nodes")
    data = np.ones(len(sources), bool) if weights is None else weights
    if is_mirrored := not (directed or both_ways_listed):
        sources, targets, data = np.append(sources, targets), np.append(targets, sources), np.tile(data, 2)
    matrix = sparse.csr_array((data, (sources, targets)), shape=(len(nodes), len(nodes)))
    if repeats := (len(sources) - matrix.nnz) // (1 + is_mirrored):
        fate = "each counts once" if weights is None else "their weights were added"
        told.append(f"{repeats:,} edges repeat an earlier one{', either way round' * is_mirrored}; {fate}.")
    warn(told)
    arrays = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)
    is_weighted = weights is not None and bool((matrix.data != 1).any())
    return Network(nodes, directed, name, tuple(told), *arrays, matrix.data if is_weighted else None)
