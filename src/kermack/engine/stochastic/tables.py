"""A contact network as the arrays that `network.py` reads."""

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.engine.stochastic.process import MOST_BINS, GraphTable, Node

_BIN_RATIO = 1.2  # wider bins are found sooner, but more of the edges drawn from them do not exist


class Adjacency:
    """A graph in compressed sparse rows, with its nodes binned by the total weight of their edges.

    All runs share it. Weights are held in multiples of `unit`, so that sums of the bins' ceilings are exact.
    """

    def __init__(self, starts: NDArray[np.int32], neighbours: NDArray[np.int32], weights: Floats | None) -> None:
        self.starts, self.neighbours, self.size = starts, neighbours, len(starts) - 1
        degrees = np.diff(starts)
        self.unit, self.sums, strengths = 1.0, np.zeros(0), degrees
        if weights is not None:
            sums, joined = _running_sums(weights, starts, degrees), degrees > 0
            self.unit = float(sums[starts[1:][joined] - 1].sum()) / 2.0**48
            self.sums, strengths = sums / self.unit, np.zeros(self.size)
            strengths[joined] = np.ceil(self.sums[starts[1:][joined] - 1])
        ceilings = _ceilings(np.unique(strengths))
        bins = np.searchsorted(ceilings, strengths)
        counts = np.bincount(bins)
        order = np.argsort(-counts * ceilings, kind="stable")  # the likeliest first
        self.bins, self.ceilings = np.argsort(order).astype(np.int32)[bins], ceilings[order]
        self.bin_starts = (np.cumsum(counts[order]) - counts[order]).astype(np.int32)


class Tables:
    """The arrays of `GraphTable` for one thread. They must be kept for as long as `addresses` is in use."""

    def __init__(self, graph: Adjacency, pinned: NDArray[np.int32], pools: int, has_waits: bool) -> None:
        nodes = np.zeros((graph.size + 1, len(Node)), np.int32)
        nodes[:, Node.FIRST_EDGE] = graph.starts
        self.marks = nodes[:-1, Node.MARKS]  # how often a channel that `marks` has fired on each node
        clocks = (graph.size + pools + 1) * has_waits
        self._arrays: dict[GraphTable, NDArray[np.generic]] = {
            GraphTable.SIZES: np.array([graph.size, len(graph.sums)], np.int64),
            GraphTable.NEIGHBOURS: graph.neighbours,
            GraphTable.WEIGHTS: graph.sums,
            GraphTable.BINS: graph.bins,
            GraphTable.BIN_STARTS: graph.bin_starts,
            GraphTable.CEILINGS: graph.ceilings,
            GraphTable.PINNED: pinned,
            GraphTable.NODES: nodes,
            GraphTable.MEMBERS: np.empty((pools + 1) * graph.size, np.int32),
            GraphTable.COUNTS: np.empty((pools + 1) * MOST_BINS),
            GraphTable.LINKS: np.empty(2 * clocks, np.int32),
            GraphTable.DUE: np.empty(clocks),
        }
        self.addresses = np.array([self._arrays[table].ctypes.data for table in GraphTable], np.uintp)


def _running_sums(weights: Floats, starts: NDArray[np.int32], degrees: NDArray[np.int32]) -> Floats:
    """The cumulative weights within each node's edges. One sum over all would lose a light edge after heavy ones."""
    sums, order = np.empty(len(weights)), np.argsort(degrees, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(degrees[order])) + 1):
        edges = starts[alike][:, None] + np.arange(degrees[alike[0]], dtype=np.int32)
        sums[edges] = np.cumsum(weights[edges], axis=1)
    return sums


def _ceilings(strengths: Floats) -> Floats:
    """The upper limits of the bins: some of the sorted `strengths`, such that each has one not far above it."""
    ratio = max(_BIN_RATIO, (strengths[-1] / strengths[strengths > 0][0]) ** (1 / (MOST_BINS - 3)))
    ceilings, first = [], 0
    while first < len(strengths):
        first = int(np.searchsorted(strengths, strengths[first] * ratio, side="right"))
        ceilings.append(strengths[first - 1])
    return np.array(ceilings, float)
