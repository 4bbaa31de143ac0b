"""Contact networks, in the compressed sparse row form that the engine walks."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.errors import InputError, warn
from kermack.formats.data.edges import MOST_EDGES, MOST_NODES, Edges, is_nameless, numbered, read_edges

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A contact network prepared for `ensemble`, as `network` returns it. `len(result)` is the number of nodes.

    Attributes
    ----------
    nodes : sequence
        The labels of the nodes.
    edges : int
        The number of edges.
    directed : bool
        Whether infection passes only from an edge's first node to its second.
    weighted : bool
        Whether any edge has a weight other than 1.
    mean_degree : float
        The mean number of edges that leave a node.
    mean_strength : float
        The mean total weight of the edges that leave a node.
    name : str
        The name of the file that it was read from, if any.
    warnings : tuple of str
        Cautions about the edges, such as loops that were left out.
    """

    nodes: Sequence[Any]
    directed: bool
    name: str
    warnings: tuple[str, ...]
    _starts: NDArray[np.int32]  # node i can infect `_neighbours[_starts[i] : _starts[i + 1]]`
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

    def to_pandas(self) -> "pd.DataFrame":
        """A DataFrame with the columns `from`, `to` and `weight`, and a row for each edge."""
        import pandas as pd

        sources, nodes = np.repeat(np.arange(len(self)), np.diff(self._starts)), pd.Series(self.nodes).to_numpy()
        weights = 1.0 if self._weights is None else self._weights
        table = pd.DataFrame({"from": nodes[sources], "to": nodes[self._neighbours], "weight": weights})
        return table if self.directed else table[sources < self._neighbours].reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<Network of {len(self):,} nodes and {self.edges:,} {'directed edges' if self.directed else 'edges'}>"


def network(source: Any, *, directed: bool | None = None, weight: str | None = "weight") -> Network:
    """Prepare a contact network once, for use in many calls of `ensemble`.

    Parameters
    ----------
    source : networkx.Graph, path, array_like or Network
        A NetworkX graph, an edge-list file, or an array with a row `from, to[, weight]` for each edge.
    directed : bool, optional
        Whether infection passes only from an edge's first node. A graph knows this itself, and other sources are
        undirected by default.
    weight : str or None, default "weight"
        The attribute of a graph's edges that holds their weights. None leaves out the weights of any source.

    Returns
    -------
    Network
        The network, without edges from a node to itself, and with repeated edges merged.

    Raises
    ------
    InputError
        If the source is no network, has no edges or too many, lacks a node's name, or has a weight that is negative or
        not finite.

    Examples
    --------
    >>> import kermack as km
    >>> ring = km.network([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> len(ring), ring.edges, ring.mean_degree
    (4, 4, 2.0)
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
            raise InputError(f"this graph is {'' if source.is_directed() else 'not '}directed", cure=cure)
        return _prepared(_of_graph(source, weight), source.is_directed(), "", both_ways_listed=True)
    else:
        edges = _of_rows(source, weight is not None)
    return _prepared(edges, bool(directed), name, both_ways_listed=False)


def _of_graph(graph: Any, weight: str | None) -> Edges:
    """The edges of a NetworkX graph, both ways if it is undirected. The weights of parallel edges are added."""
    nodes, around = list(graph), [neighbours for _, neighbours in graph.adjacency()]
    sources = np.repeat(np.arange(len(nodes), dtype=np.int32), list(map(len, around)))
    ends: Any = chain.from_iterable(around)
    if nodes != list(range(len(nodes))):
        for node in filter(is_nameless, nodes):
            cause = f"a node of this graph has a missing value, {node!r}, for its name"
            raise InputError(cause, cure="Leave out the edges with a blank name before making the graph.")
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
    """The edges of an array with a row `from, to[, weight]` for each."""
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
    """The Network of some edges, without loops and edges of weight 0, and with repeated edges merged."""
    from scipy import sparse

    nodes, sources, targets, weights, of_reading = edges
    if len(nodes) > MOST_NODES or len(sources) > MOST_EDGES:
        raise InputError(f"a network may have at most {MOST_NODES:,} nodes and {MOST_EDGES:,} edges")
    if weights is not None and not (is_sound := (weights >= 0) & (weights < 1e100)).all():
        k = int(is_sound.argmin())
        edge = f"the edge from {nodes[sources[k]]!r:.40} to {nodes[targets[k]]!r:.40}"
        raise InputError(f"{edge} has the weight {weights[k]:g}", cure="A weight must be finite and not negative.")
    warnings = list(of_reading)
    if loops := np.count_nonzero(sources == targets):
        warnings.append(f"{loops:,} edges from a node to itself were left out.")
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
        warnings.append(
            f"{repeats:,} edges repeat an earlier one{', either way round' if is_mirrored else ''}; {fate}."
        )
    warn(warnings)
    return Network(
        nodes=nodes,
        directed=directed,
        name=name,
        warnings=tuple(warnings),
        _starts=matrix.indptr.astype(np.int32, copy=False),
        _neighbours=matrix.indices.astype(np.int32, copy=False),
        _weights=matrix.data if weights is not None and (matrix.data != 1).any() else None,
    )
