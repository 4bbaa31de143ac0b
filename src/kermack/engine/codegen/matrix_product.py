"""A constant matrix times a vector, in dense panels or compressed sparse rows. Only tables grow with the matrix."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby

import numpy as np
from llvmlite import ir

from kermack.arrays import Floats
from kermack.engine.codegen.builder import DOUBLE, INT, INT32, Array, Code, Value
from kermack.engine.codegen.compiler import vector_registers
from kermack.engine.codegen.schedule import MatrixRow
from kermack.graphs import connected_components

_SHORTEST_RUN = 16
_FASTEST_CACHE = 32_768  # bytes; a larger table is multiplied only as fast as it can be fetched


class MatrixProduct:
    """The writer of the code for the rows of one level of a `JobSchedule`.

    `places` gives where each intermediate value is in the scratch array. The rows' own are added to it, from
    `reserve`, which returns the first of so many new places.
    """

    def __init__(
        self, code: Code, rows: Iterable[MatrixRow], places: dict[int, int], reserve: Callable[[int], int]
    ) -> None:
        self.code, self.reserve, lanes = code, reserve, code.lanes
        self.runs: dict[tuple[int, int], int] = {}  # the place of the sum of each stretch of the scratch array
        self.panels: dict[int, list[tuple[int, Sequence[int], bytes]]] = defaultdict(list)  # by their height
        width, registers = vector_registers()
        # With one lane a vector runs down the rows; with several it runs across the lanes.
        self.rows_in_part = width if lanes == 1 else 1
        most_parts = registers * 5 // 8 if lanes == 1 else max(2, min(8, registers * width // (2 * lanes)))

        shared: dict[int, Sequence[int]] = {}
        placed = []
        for target, weights, columns in rows:
            if id(columns) not in shared:
                shared[id(columns)] = tuple([places[column] for column in columns])
            row = MatrixRow(target, weights, shared[id(columns)]).without_zeros()
            placed.append(row if code.unit.unrolled else self._with_runs_summed(row))
        for block in () if code.unit.unrolled else _blocks(placed):
            parts = -(-len(block) // self.rows_in_part)
            height = -(-parts // -(-parts // most_parts)) * self.rows_in_part
            for top in range(0, len(block), height):
                self._try_panel(block[top : top + height], height, places, 1.0 if lanes == 1 else 0.5)
        sparse = [row for row in placed if row.target not in places]
        places.update((row.target, reserve(1)) for row in sparse)
        # In order of length, so that the end of each row is predicted.
        self.sparse = sorted((row._replace(target=places[row.target]) for row in sparse), key=lambda r: len(r.weights))

    def _with_runs_summed(self, row: MatrixRow) -> MatrixRow:
        """The row with each stretch of neighbours of equal weight as one term, as in a total over groups."""
        if len(row.weights) < _SHORTEST_RUN or len(row.weights) < _SHORTEST_RUN * len(set(row.weights)) / 2:
            return row
        weights, columns = [], []
        entries = enumerate(sorted(zip(row.weights, row.columns, strict=True)))
        for (weight, _), stretch in groupby(entries, lambda entry: (entry[1][0], entry[1][1] - entry[0])):
            run = [column for _, (_, column) in stretch]
            if len(run) >= _SHORTEST_RUN:
                ends = run[0], run[-1] + 1
                run = [self.runs[ends] if ends in self.runs else self.runs.setdefault(ends, self.reserve(1))]
            columns += run
            weights += [weight] * len(run)
        return MatrixRow(row.target, weights, columns)

    def _try_panel(self, rows: Sequence[MatrixRow], height: int, places: dict[int, int], cost: float) -> None:
        """Keep the rows as a dense panel if that is quicker. A vector in it costs `cost` entries of sparse rows."""
        columns = sorted(set().union(*{id(row.columns): row.columns for row in rows}.values()))
        if sum(len(row.weights) for row in rows) <= len(columns) * max(2.0, cost * height / self.rows_in_part):
            return
        weights, first, positions = np.zeros((len(columns), height)), self.reserve(height), np.array(columns)
        for r, row in enumerate(rows):
            np.add.at(weights[:, r], positions.searchsorted(row.columns), row.weights)
            places[row.target] = first + r
        self.panels[height].append((first, columns, weights.tobytes()))

    def write(self, scratch: Array) -> None:
        """Emit the product, whose terms and results are in `scratch`."""
        code = self.code
        if code.unit.unrolled:
            for target, weights, columns in self.sparse:
                terms = [weight * scratch[column] for weight, column in zip(weights, columns, strict=True)]
                scratch[target] = reduce(operator.add, terms) if terms else 0.0
            return
        if self.runs:
            self._write_runs(code, scratch)
        for height, panels in self.panels.items():
            self._write_panels(code, scratch, height, panels)
        if self.sparse:
            self._write_sparse(code, scratch)

    def _write_runs(self, code: Code, scratch: Array) -> None:
        for first, stop, target in table_records(code, [(*ends, target) for ends, target in self.runs.items()]):
            total = code.variable(0.0)
            with code.count(first, stop) as j:
                total.set(total.plus_any_order(scratch[j]))
            scratch[target] = total

    def _write_panels(
        self, code: Code, scratch: Array, height: int, panels: Sequence[tuple[int, Sequence[int], bytes]]
    ) -> None:
        """Emit panels of one height, whose sums stay in registers while the terms stream past."""
        offsets: dict[bytes, int] = {}  # equal panels, as of the same contacts in each region, share their weights
        records, columns, size = [], list[int](), 0
        for place, own, weights in panels:
            if weights not in offsets:
                offsets[weights], size = size, size + len(own)
            records.append((len(columns), len(own), offsets[weights], place))
            columns += own
        content, parts = b"".join(offsets), height // self.rows_in_part
        is_large = code.lanes == 1 and len(content) > _FASTEST_CACHE
        packed = _packed(np.frombuffer(content).reshape(-1, parts, self.rows_in_part)) if is_large else None
        table = Array(code, code.unit.data(packed[0] if packed else content), DOUBLE)
        kind = ir.VectorType(DOUBLE, self.rows_in_part) if code.lanes == 1 else code.unit.real
        stored = (parts + 1) // 2 * self.rows_in_part if packed else height
        for first, width, offset, target in table_records(code, records):
            sums = [code.variable(Value(code, code.cast(0.0, kind))) for _ in range(parts)]
            with code.count(0, width) as j:
                term = Value(code, code.cast(scratch[code.table(columns, INT32)[first + j]], kind))
                column = table.from_((offset + j) * stored, kind if code.lanes == 1 else DOUBLE)
                for part, total in enumerate(sums):
                    total.set(total + (_unpacked(column, part) if packed else column[part]) * term)
            for part, total in enumerate(sums):
                scratch.from_(target, kind)[part] = total * packed[1] if packed else total

    def _write_sparse(self, code: Code, scratch: Array) -> None:
        weights = code.table([weight for row in self.sparse for weight in row.weights])
        columns = code.table([column for row in self.sparse for column in row.columns], INT32)
        k = code.variable(code.integer(0))
        for length, target in table_records(code, [(len(row.weights), row.target) for row in self.sparse]):
            scratch[target] = sparse_dot(weights, columns, k.get(), k + length, scratch)
            k.set(k + length)


def sparse_dot(weights: Array, columns: Array, first: Value, stop: Value, terms: Array) -> Value:
    """The sum of `weights[k] * terms[columns[k]]` for k from `first` up to `stop`."""
    total = terms.code.variable(0.0)
    with terms.code.count(first, stop) as k:
        total.set(total + weights[k] * terms[columns[k]])
    return total.get()


def _packed(weights: Floats) -> tuple[bytes, float] | None:
    """Weights [column, part, row] in half the room, and their unit; or None unless that loses nothing.

    A table that is typed to six digits holds small multiples of a power of ten. As doubles, the lower half of their
    bits is 0, so two parts share one vector. Converting from 32-bit numbers would cost all that the room saves.
    """
    places = min(max(math.floor(math.log10(2**21) - math.log10(abs(weights).max())), 0), 22)
    multiples = np.rint(weights * 10.0**places)
    bits = np.pad(multiples, ((0, 0), (0, weights.shape[1] % 2), (0, 0))).view(np.uint64)
    if (bits << np.uint64(32)).any() or not np.array_equal(multiples / 10.0**places, weights):
        return None
    return (bits[:, ::2] | bits[:, 1::2] >> np.uint64(32)).tobytes(), 1 / 10.0**places


def _unpacked(column: Array, part: int) -> Value:
    bits = column[part // 2].convert("bitcast", INT)
    return (bits << 32 if part % 2 else bits & -(2**32)).convert("bitcast", DOUBLE)


def table_records(code: Code, records: Sequence[Sequence[int]]) -> Iterator[list[Value]]:
    """`for fields in table_records(...)` writes its body once, in a loop over a table of these records."""
    table, width = code.table([field for record in records for field in record], INT32), len(records[0])
    with code.count(0, len(records) * width, width) as first:
        yield [table[first + field] for field in range(width)]


def _blocks(rows: Sequence[MatrixRow]) -> Iterable[list[MatrixRow]]:
    """The rows, split into the connected sets of those that share terms."""
    joined = connected_components({id(row.columns): row.columns for row in rows}.values())
    blocks = defaultdict(list)
    for row in rows:
        if row.columns:
            blocks[id(joined[row.columns[0]])].append(row)
    return blocks.values()
