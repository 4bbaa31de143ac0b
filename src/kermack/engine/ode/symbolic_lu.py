"""The symbolic LU factorisation of an iteration matrix: its blocks, and the layout of their factors.

The matrix is put in block triangular form, and only the diagonal blocks are factorised. Equal ones, such as those of a
model and of its sensitivities, share their factors. All pivots are on the diagonal, since lanes cannot pivot apart.
The factors are Crout's: L has the pivots, whose reciprocals are stored, and U has ones on its diagonal.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import count, groupby
from typing import NamedTuple

from kermack.engine.ode.jacobian import Term
from kermack.engine.ode.pivot_order import elimination
from kermack.graphs import strong_components

_FEWEST_IN_RUN = 16


class FactorRow(NamedTuple):
    """A row to factorise, by positions among the entries: L from `first`, the pivot at `pivot`, and U up to `stop`.

    A row of a dense block has only its sparse part of L here, so that `pivot` and `stop` both mark the end of that.
    """

    first: int = 0
    pivot: int = 0
    stop: int = 0


class DenseBlock(NamedTuple):
    """The last `size` rows of a diagonal block, from `row` on, which are stored in full from `position` on."""

    row: int
    size: int
    position: int


class Substitution(NamedTuple):
    """One step of a solve: z[target] = (z[target] - the sum of entries[p] * z[column(p)]) * entries[scale].

    p goes from `first` up to `stop`. Its column is `offset` plus `columns[p]`, or in a run plus p itself.
    """

    target: int
    scale: int
    first: int
    stop: int
    offset: int
    is_run: bool


def _diagonal_blocks(rows: Sequence[Sequence[Term]]) -> list[list[int]]:
    """The unknowns of each irreducible block, in an order in which a block reads only earlier ones."""
    reads = {i: [j for j, _, _ in row] for i, row in enumerate(rows)}
    blocks = [sorted(block) for block in strong_components(reads, reads)]
    block_of = {i: number for number, block in enumerate(blocks) for i in block}
    needs = {number: {block_of[j] for i in block for j in reads[i]} - {number} for number, block in enumerate(blocks)}
    return [blocks[number] for number in TopologicalSorter(needs).static_order()]


_Stretch = tuple[int, int, int, bool]  # the last four fields of a Substitution


class _Factors(NamedTuple):
    """The factors of a diagonal block that begins at row `origin`: by row, the pivot and the stretches of L and U."""

    order: list[int]
    origin: int
    pivots: list[int]
    lower: list[list[_Stretch]]
    upper: list[list[_Stretch]]


class SymbolicLU:
    """The tables from which the factors of [[shift*I - A, -B], [-C, I - D]] are computed and used. See `Jacobian`.

    `matrix` has the Jacobian's rows, of which the first are those of so many `states`.
    Row and column i stand for the unknown `order[i]`. The entry at position 0 is 1. Sparse entries follow it, with
    their `columns`, and `dense_size` dense ones precede it. `terms` fill the entries, but for the shift and the ones of
    the diagonal: each is a position, a partial and a weight. Then the `sparse_rows` are factorised in turn, and then
    the `dense_blocks`, with `sparse_updates` and `dense_updates` multiplications. The `substitutions` solve.
    """

    def __init__(self, matrix: Sequence[Sequence[Term]], states: int) -> None:
        self.states = states
        self.order: list[int] = []
        self.rows = [FactorRow()] * len(matrix)
        self.columns = [0]
        self.terms: list[Term] = [(0, 0, 1.0)]
        self.sparse_rows: list[int] = []
        self.dense_blocks: list[DenseBlock] = []
        self.substitutions: list[Substitution] = []
        self.dense_size = self.sparse_updates = self.dense_updates = 0

        distinct: dict[object, _Factors] = {}
        places: dict[int, int] = {}
        for block in _diagonal_blocks(matrix):
            local, origin = {j: number for number, j in enumerate(block)}, len(self.order)
            pattern = tuple(tuple(sorted((local[j], p, w) for j, p, w in matrix[i] if j in local)) for i in block)
            key = pattern, sum(i < states for i in block)
            factors = distinct.get(key) or distinct.setdefault(key, self._factorise(pattern, origin))
            self.order += [block[k] for k in factors.order]
            places.update(zip(self.order[origin:], count(origin)))
            for row, pivot, lower in zip(count(origin), factors.pivots, factors.lower):
                outside = [(places[j], p, w) for j, p, w in matrix[self.order[row]] if j not in local]
                positions = self._allocate(sorted({j for j, _, _ in outside}))
                self.terms += [(positions[j], p, -w) for j, p, w in outside]
                earlier = self._stretches(len(self.columns) - len(positions), len(self.columns))
                self._substitute(row, pivot, earlier + _moved(lower, origin - factors.origin))
            for row, upper in reversed(list(enumerate(factors.upper, origin))):
                self._substitute(row, 0, _moved(upper, origin - factors.origin))

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.dense_size + len(self.columns)

    def _allocate(self, columns: Sequence[int]) -> dict[int, int]:
        """The positions of new sparse entries in those columns."""
        self.columns += columns
        return dict(zip(columns, count(len(self.columns) - len(columns))))

    def _factorise(self, pattern: Sequence[Sequence[Term]], origin: int) -> _Factors:
        """Lay out the factors of a diagonal block."""
        order, lower, upper, size = elimination([[j for j, _, _ in row] for row in pattern])
        places, start = dict(zip(order, count(origin))), origin + len(upper)
        factors = _Factors(order, origin, [], [], [])
        if size:
            self.dense_size += size**2
            self.dense_updates += size**3 // 3
            self.dense_blocks.append(DenseBlock(start, size, -self.dense_size))
        for number, k in enumerate(order):
            row, first = origin + number, len(self.columns)
            own = [number, *upper[number]] if row < start else []
            positions = self._allocate([origin + j for j in lower[number] + own])
            _, pivot, stop = self.rows[row] = FactorRow(first, first + len(lower[number]), len(self.columns))
            self.sparse_updates += sum(len(upper[j]) for j in lower[number])
            factors.lower.append(self._stretches(first, pivot))
            factors.upper.append(self._stretches(pivot + 1, stop))
            zero = (row - start) * size - self.dense_size - start  # where column 0 would be in a dense row
            if row < start:
                self.sparse_rows.append(row)
            else:
                pivot = zero + row
                factors.lower[-1].append((zero + start, pivot, -zero, True))
                factors.upper[-1].append((pivot + 1, zero + start + size, -zero, True))
            factors.pivots.append(pivot)
            self.terms += [(positions.get(places[j], zero + places[j]), p, -w) for j, p, w in pattern[k]]
        return factors

    def _stretches(self, first: int, stop: int) -> list[_Stretch]:
        """Those sparse entries, cut into long runs of neighbouring columns and what lies between."""
        stretches: list[_Stretch] = []
        for offset, positions in groupby(range(first, stop), lambda p: self.columns[p] - p):
            if len(run := list(positions)) >= _FEWEST_IN_RUN:
                stretches += [(first, run[0], 0, False), (run[0], run[-1] + 1, offset, True)]
                first = run[-1] + 1
        return [*stretches, (first, stop, 0, False)]

    def _substitute(self, target: int, scale: int, stretches: list[_Stretch]) -> None:
        """Add the steps that take the stretches from one unknown, and then scale it."""
        stretches = [stretch for stretch in stretches if stretch[0] < stretch[1]] or [(0, 0, 0, False)] * bool(scale)
        self.substitutions += [Substitution(target, 0, *stretch) for stretch in stretches[:-1]]
        self.substitutions += [Substitution(target, scale, *stretch) for stretch in stretches[-1:]]


def _moved(stretches: list[_Stretch], distance: int) -> list[_Stretch]:
    """The stretches, for a copy of their block that many rows further on."""
    return [(first, stop, offset + distance, is_run) for first, stop, offset, is_run in stretches]
