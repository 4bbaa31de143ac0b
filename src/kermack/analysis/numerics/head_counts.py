"""The conserved totals of heads in a large model, from the graph of who moves where.

A connected population may keep its size. Where it drains into several closed classes, as by one-way travel, each of
those may keep the number that will end in it. These are only candidates, and the rates decide.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kermack.analysis.numerics.matrices import MOST_DENSE, block, finite
from kermack.analysis.numerics.sparse_solver import SparseSolver, lu
from kermack.analysis.numerics.vector_field import VectorField
from kermack.arrays import Floats, Indices, Mask


def head_counts(
    field: VectorField, moving: Indices, state: Floats, rates: Floats, turnover: Floats
) -> tuple[Any, Indices]:
    """The totals as sparse rows, and their dependent compartments, as in `Reduced`.

    `state` is generic. `rates` and `turnover` are those of the compartments `moving` in a stack of such states.
    """

    def are_conserved(weights: Any) -> Mask:
        return (abs(weights @ rates.T) <= 1e-13 * abs(weights) @ turnover.T).all(1)

    links, populations = block(finite(field.jacobian(state)), moving, moving).tocoo(), field.populations[moving]
    is_move = (populations[links.row] == populations[links.col]) & (links.data != 0)
    into, out_of = links.row[is_move], links.col[is_move]
    moves = sparse.csr_array((links.data[is_move], (into, out_of)), links.shape)
    parts, classes = (connected_components(moves, connection=kind)[1] for kind in ("weak", "strong"))
    classes[np.isin(classes, classes[out_of[classes[into] != classes[out_of]]])] = -1  # those that are not closed
    heads = sparse.csr_array((np.ones(len(parts)), (parts, np.arange(len(parts)))))
    order = np.lexsort((-moving, field.is_infected[moving]))
    firsts, ends = (order[np.unique(labels[order], return_index=True)[1]] for labels in (parts, classes))
    ends = ends[classes[ends] >= 0]
    ends = ends[np.bincount(parts[ends])[parts[ends]] > 1]
    fates = heads[:0]
    if len(ends):  # one random combination of them is tried first, since there may be thousands
        ends = ends[are_conserved(heads * _random_harmonic(moves, classes, np.isin(parts, parts[ends])))[parts[ends]]]
    if len(ends):
        fates = _absorption(moves, parts, classes, ends)
        is_kept = ~np.isin(parts[ends], parts[ends[~are_conserved(fates)]])
        fates, ends = fates[is_kept], ends[is_kept]
    is_whole = are_conserved(heads) & ~np.isin(np.arange(len(firsts)), parts[ends])
    totals, dependent = sparse.vstack([fates, heads[is_whole]], "csr"), moving[np.append(ends, firsts[is_whole])]
    totals = sparse.csr_array((totals.data, moving[totals.indices], totals.indptr), (len(dependent), len(field.names)))
    return totals[np.argsort(dependent)], np.sort(dependent)


def _random_harmonic(moves: Any, classes: Indices, is_wanted: Mask) -> Floats:
    """Weights that are random by closed class, and such that no move out of a wanted compartment changes their sum."""
    weights = np.random.default_rng(0).uniform(1, 2, len(classes))[classes] * (classes >= 0)
    if len(passing := np.flatnonzero(is_wanted & (classes < 0))):
        with suppress(np.linalg.LinAlgError):
            weights[passing] = SparseSolver(block(moves, passing, passing).T)(-(weights @ moves)[passing])
    return weights


def _absorption(moves: Any, parts: Indices, classes: Indices, ends: Indices) -> Any:
    """Entry (k, j) is the chance that one who is in j ends in the closed class of `ends[k]`.

    Different parts share the right-hand sides of one linear system.
    """
    counts, by_part = np.bincount(parts[ends], minlength=len(parts)), np.argsort(parts[ends], kind="stable")
    starts, places = np.cumsum(counts) - counts, np.zeros(len(parts), int)  # of each closed class within its part
    places[classes[ends[by_part]]] = np.arange(len(ends)) - starts[parts[ends[by_part]]]
    members, passing = (np.flatnonzero((counts[parts] > 0) & is_kind) for is_kind in (classes >= 0, classes < 0))
    columns, chances = places[classes[members]], np.ones(len(members))
    if 0 < len(passing) * counts.max() <= MOST_DENSE**2:
        known = sparse.csr_array((chances, (members, columns)), (len(parts), counts.max()))
        with suppress(np.linalg.LinAlgError):
            solved = lu(block(moves, passing, passing).T).solve(-(moves[:, passing].T @ known).toarray())
            i, k = np.nonzero(abs(solved) > 1e-15)
            members, columns, chances = (
                np.append(members, passing[i]),
                np.append(columns, k),
                np.append(chances, solved[i, k]),
            )
    return sparse.csr_array((chances, (by_part[starts[parts[members]] + columns], members)), (len(ends), len(parts)))
