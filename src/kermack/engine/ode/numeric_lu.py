"""The code that computes the factors of a `SymbolicLU`, and solves with them.

A small factorisation is written out, so that it stays in registers. A larger one is a few loops over tables.

Without row exchanges a pivot can be too small, or all rounding error. Its reciprocal is then NaN, and so is the
solution, which rejects the step. A shorter step cures it, for as the shift grows the diagonal comes to dominate.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from kermack.engine.codegen.builder import DOUBLE, FOUR, INT32, POINTER, Array, Operand, Unit, Value
from kermack.engine.codegen.matrix_product import table_records
from kermack.engine.ode.pivot_order import TILE
from kermack.engine.ode.stepper import StepState
from kermack.engine.ode.symbolic_lu import SymbolicLU

_MOST_WRITTEN_OUT = 1_200  # multiplications
_BAND = 4 * TILE  # rows of a dense block that stay in the cache while the rows above them stream past
_LEAST_PIVOT = 1e-5  # of a state, as a share of the shift
_MOST_CANCELLATION = 1e14  # by which a pivot may magnify rounding errors


def is_written_out(lu: SymbolicLU) -> bool:
    """Whether the factorisation is small enough to need no loops."""
    work = len(lu.terms) + lu.sparse_updates + sum(step.stop - step.first + 1 for step in lu.substitutions)
    return not lu.dense_blocks and work <= _MOST_WRITTEN_OUT


class NumericLU:
    """The factors in a kernel, with the calls that compute and use them."""

    def __init__(self, step: StepState, lu: SymbolicLU) -> None:
        self.code, self._entries = step.code, step.array(lu.size)
        self._unknowns, self._cancellation = step.array(len(lu.order)), step.array(len(lu.order))
        self._factorise, self._solve = _Factorisation(step.code.unit, lu).code, _Substitutions(step.code.unit, lu).code

    def factorise(self, shift: Value, partials: Array) -> None:
        self.code.call(self._factorise, shift, partials, self._entries, self._unknowns, self._cancellation)

    def solve(self, x: Array) -> None:
        self.code.call(self._solve, x, self._entries, self._unknowns)


class _Writer:
    """The writer of one function. Where that is written out, tables and scratch arrays are lists in Python."""

    def __init__(self, unit: Unit, lu: SymbolicLU, name: str, *arguments: Any) -> None:
        self.lu, self.written_out, self.code = lu, is_written_out(lu), unit.function(name, *arguments)
        self.code.function.attributes.add("alwaysinline" if unit.unrolled else "noinline")
        for argument in self.code.function.args:
            if argument.type == POINTER:
                argument.add_attribute("noalias")
        self.columns = self.table(lu.columns)
        self.is_state = self.table([int(unknown < lu.states) for unknown in lu.order])

    def table(self, values: Sequence[Any], kind: Any = INT32) -> Any:
        return values if self.written_out else self.code.table(values, kind)

    def span(self, first: Operand, stop: Operand) -> Iterator[Operand]:
        if self.written_out:
            yield from range(first, stop)
        else:
            with self.code.count(first, stop) as index:
                yield index

    def records(self, records: Sequence[Sequence[int]]) -> Iterator[Sequence[Operand]]:
        """A loop over tuples of integers."""
        if self.written_out:
            yield from records
        elif records:
            yield from table_records(self.code, records)

    def if_state(self, i: Operand, then: Value, otherwise: float) -> Value:
        """One value if row i is that of a state, and another if it is that of an auxiliary unknown."""
        if self.written_out:
            return then if self.is_state[i] else self.code.real(otherwise)
        return self.code.select(self.is_state[i] > 0, then, otherwise)


class _Factorisation(_Writer):
    """The writer of `factorise(shift, partials, entries, row, cancellation)`, row by row. The last two are scratch.

    `row` holds the row in hand by column. `cancellation` has for each pivot the factor by which it magnifies rounding:
    the largest of its terms, each times the factor of the pivot that it came by, over the pivot itself.
    """

    def __init__(self, unit: Unit, lu: SymbolicLU) -> None:
        super().__init__(unit, lu, "factorise", unit.real, *[POINTER] * 4)
        code, (self.shift, *pointers) = self.code, self.code.arguments
        partials, stored, row, cancellation = map(code.view, pointers)
        self.entries: Any = stored.from_(lu.dense_size)
        if self.written_out:
            self.entries = [code.real(-0.0)] * lu.size  # adding to -0 takes no instruction
        self.row: Any = {} if self.written_out else row
        self.cancellation: Any = {} if self.written_out else cancellation
        self.first, self.pivot, self.stop = map(self.table, zip(*lu.rows, strict=True))

        self._assemble(partials)
        for (i,) in self.records([(i,) for i in lu.sparse_rows]):
            self._sparse_row(i)
        for start, size, position in self.records(lu.dense_blocks):
            self._dense_block(start, size, stored.from_(position + lu.dense_size))
        for p in range(lu.size if self.written_out else 0):
            stored[p] = self.entries[p]
        code.ret()

    def _assemble(self, partials: Array) -> None:
        entries, (positions, numbers, weights) = self.entries, zip(*self.lu.terms, strict=True)
        for p in () if self.written_out else self.span(-self.lu.dense_size, len(self.lu.columns)):
            entries[p] = 0.0
        position, number, weight = self.table(positions), self.table(numbers), self.table(weights, DOUBLE)
        for term in self.span(0, len(positions)):
            entries[position[term]] += partials[number[term]] * weight[term]

    def _eliminate(self, i: Operand) -> Value:
        """Take the earlier sparse rows from row i, in `row`, and return the largest term of its pivot."""
        code, row, entries, columns = self.code, self.row, self.entries, self.columns
        for p in self.span(self.first[i], self.stop[i]):
            row[columns[p]] = entries[p]
        row[i] += self.if_state(i, self.shift, 1.0)
        largest = code.variable(abs(row[i]))
        for p in self.span(self.first[i], self.pivot[i]):
            k, before = columns[p], row[i]
            entries[p] = multiplier = row[k]
            for q in self.span(self.pivot[k] + 1, self.stop[k]):
                row[columns[q]] -= multiplier * entries[q]
            if row[i] is not before:
                largest.set(code.maximum(abs(row[i] - before) * self.cancellation[k], largest))
        return largest.get()

    def _reciprocal(self, i: Operand, pivot: Value, largest: Value) -> Value:
        """The reciprocal of the pivot of row i, or NaN if that is unsafe."""
        least = largest * (1 / _MOST_CANCELLATION) + self.if_state(i, self.shift * _LEAST_PIVOT, 0.0)
        reciprocal = self.code.select(abs(pivot) > least, 1.0 / pivot, math.nan)
        self.cancellation[i] = largest * abs(reciprocal)
        return reciprocal

    def _sparse_row(self, i: Operand) -> None:
        largest = self._eliminate(i)
        self.entries[self.pivot[i]] = reciprocal = self._reciprocal(i, self.row[i], largest)
        for p in self.span(self.pivot[i] + 1, self.stop[i]):
            self.entries[p] = self.row[self.columns[p]] * reciprocal

    def _dense_block(self, start: Value, size: Value, block: Array) -> None:
        """Take the sparse rows from those of the block, and factorise it in tiles."""
        code, cancellation = self.code, self.cancellation.from_(start)
        for i in self.span(0, size):
            dense, row = block.from_(i * size), self.row.from_(start)
            for j in self.span(0, size):
                row[j] = dense[j]
            cancellation[i] = self._eliminate(start + i)  # until its pivot is known
            for j in self.span(0, size):
                dense[j] = row[j]
        with code.count(0, size, _BAND) as band:
            end = code.minimum(band + _BAND, size)
            with code.count(0, end, TILE) as left:
                for i in self.span(code.maximum(left, band), left + TILE):
                    self._dense_row(start, size, block, i, left)
                with code.count(code.maximum(left + TILE, band), end, TILE) as top:
                    self._update(block.from_(top * size + left), block.from_(left * (size + 1)), size - left, size)

    def _dense_row(self, start: Value, size: Value, block: Array, i: Value, top: Value) -> None:
        """Finish row i of a dense block, from which all the rows before `top` have been taken."""
        code, dense, cancellation = self.code, block.from_(i * size), self.cancellation.from_(start)
        for k in self.span(top, i):
            multiplier, above = dense[k], block.from_(k * size)
            for j in self.span(k + 1, size):
                dense[j] -= multiplier * above[j]
        largest = code.variable(cancellation[i])
        for k in self.span(0, i):
            largest.set(code.maximum(abs(dense[k] * block[k * size + i]) * cancellation[k], largest))
        dense[i] = reciprocal = self._reciprocal(start + i, dense[i], largest.get())
        for j in self.span(i + 1, size):
            dense[j] *= reciprocal

    def _update(self, tile: Array, diagonal: Array, width: Value, stride: Value) -> None:
        """Finish a tile of L, and take its multiples of the rows of U that begin at `diagonal` from its own rows."""
        code = self.code
        rows, above = ([corner.from_(stride * r) for r in range(TILE)] for corner in (tile, diagonal))
        multipliers: list[list[Value]] = [[] for _ in rows]
        for row, own in zip(rows, multipliers, strict=True):
            for j in range(TILE):
                own.append(_less_products(row[j], own, [above[k][j] for k in range(j)]))
                row[j] = own[j]
        # With one lane the vector runs along the rows; with several it runs across the lanes.
        kind, step = (FOUR, 4) if code.lanes == 1 else (None, 1)
        with code.count(TILE, width, step) as at:
            column = [row.from_(at, kind)[0] for row in above]
            for row, own in zip(rows, multipliers, strict=True):
                part = row.from_(at, kind)
                part[0] = _less_products(part[0], own, column)


def _less_products(total: Value, left: Sequence[Value], right: Sequence[Value]) -> Value:
    for a, b in zip(left, right, strict=True):
        total = total - a * b
    return total


class _Substitutions(_Writer):
    """The writer of `solve(x, entries, z)`. `z` is scratch for all the unknowns, in the order of the factors."""

    def __init__(self, unit: Unit, lu: SymbolicLU) -> None:
        super().__init__(unit, lu, "solve", *[POINTER] * 3)
        x, stored, scratch = map(self.code.view, self.code.arguments)
        z: Any = {} if self.written_out else scratch
        sources = self.table([min(unknown, lu.states - 1) for unknown in lu.order])
        places = self.table(sorted(range(len(lu.order)), key=lu.order.__getitem__))
        for i in self.span(0, len(lu.order)):
            z[i] = self.if_state(i, x[sources[i]], 0.0)
        (self._in_registers if self.written_out else self._in_loops)(z, stored.from_(lu.dense_size))
        for i in self.span(0, lu.states):
            x[i] = z[places[i]]
        self.code.ret()

    def _in_registers(self, z: dict[int, Value], entries: Array) -> None:
        """Each unknown waits one multiplication for the last before it: that comes last, and is scaled beforehand."""
        ready = [0] * len(z)
        for target, scale, first, stop, offset, is_run in self.lu.substitutions:
            columns = {p: offset + (p if is_run else self.columns[p]) for p in range(first, stop)}
            total = z[target] * entries[scale] if scale else z[target]
            for p, j in sorted(columns.items(), key=lambda item: ready[item[1]]):
                total = total - (entries[p] * entries[scale] if scale else entries[p]) * z[j]
                ready[target] = max(ready[target], ready[j]) + 1
            z[target] = total

    def _in_loops(self, z: Array, entries: Array) -> None:
        code = self.code
        for target, scale, first, stop, offset, is_run in self.records(self.lu.substitutions):
            total, known = code.variable(z[target]), z.from_(offset)
            with code.ir.if_else((is_run > 0).raw) as (run, scattered):
                with run, code.count(first, stop) as p:
                    total.set(total.plus_any_order(-entries[p] * known[p]))
                with scattered, code.count(first, stop) as p:
                    total.set(total - entries[p] * known[self.columns[p]])
            z[target] = total * entries[scale]
