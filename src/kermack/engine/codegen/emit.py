"""The expression emitter: from expression trees to instructions.

In a large system, expressions of one shape become a loop, and weighted sums a matrix product.
"""

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from kermack.engine.codegen.arithmetic import compute
from kermack.engine.codegen.builder import INT32, Array, Code, Operand, Value
from kermack.engine.codegen.interpreter import Interpreter
from kermack.engine.codegen.matrix_product import MatrixProduct
from kermack.engine.codegen.schedule import SCRATCH, Address, Job, JobSchedule, Shape, schedule_for_loops
from kermack.expressions import Expr

_FEWEST_IN_LOOP = 4
_MOST_STRIDED_LOOPS, _FEWEST_IN_STRIDED_LOOP = 4, 16
_MOST_LEVELS = 16  # a longer chain, as of regions that each wait for the one before, is interpreted


@dataclass(frozen=True)
class Emitter:
    """The writer of the code that evaluates expressions. `addresses` gives each name's place in `arrays`."""

    code: Code
    time: Value
    arrays: Mapping[str, Array]
    workspace: Array
    addresses: Mapping[str, Address]
    definitions: Mapping[str, Expr]

    def value(self, expr: Expr) -> Value:
        """The value of one expression."""
        out = self.code.array(1, self.workspace)
        self.store([expr], out)
        return out[0]

    def store(self, exprs: Sequence[Expr], out: Array) -> None:
        """Evaluate the expressions into `out`, and once each the definitions that they need."""
        Evaluation(self, exprs, out).write()


class Evaluation:
    """The writer of the code that evaluates expressions into `out`, by way of one scratch array.

    The results of one loop are side by side there, so that the loops which read them run in step.
    """

    def __init__(self, emitter: Emitter, exprs: Sequence[Expr], out: Array) -> None:
        self.code = code = emitter.code
        self.time = emitter.time
        given = emitter.definitions, emitter.addresses, exprs
        self.schedule = schedule = JobSchedule(*given, math.inf) if code.unit.unrolled else schedule_for_loops(*given)
        self.size, self.places, self.products = 0, dict[int, int](), dict[int, MatrixProduct]()
        for level in schedule.levels:
            for (array, shape), jobs in schedule.jobs[level].items():
                if array == SCRATCH:
                    jobs.sort(key=operator.itemgetter(1 if shape[0] == "leaf" else 0))  # a copy keeps its order
                    self.places.update((job[0][1], self._reserve(1)) for job in jobs)
            self.products[level] = MatrixProduct(code, schedule.rows[level], self.places, self._reserve)
        self.arrays = {**emitter.arrays, "out": out, SCRATCH: code.array(self.size, emitter.workspace)}

    def _reserve(self, count: int) -> int:
        self.size += count
        return self.size - count

    def write(self) -> None:
        """Emit the evaluation of everything."""
        schedule = self.schedule
        if len(schedule.levels) > _MOST_LEVELS and not self.code.unit.unrolled:
            self.interpreter.write_one_of([self.interpreter.steps], 0)
            return
        for level in schedule.levels:
            for (_, shape), jobs in schedule.jobs[level].items():
                placed = self._placed(jobs)
                for piece in [placed] if self.code.unit.unrolled else _pieces(placed):
                    self._write(shape, piece)
            self.products[level].write(self.arrays[SCRATCH])

    @cached_property
    def interpreter(self) -> Interpreter:
        """The same work as tables, of which any part can be done."""
        return Interpreter(self.schedule, self.places, self.arrays, self.time)

    def _placed(self, jobs: Sequence[Job]) -> list[Job]:
        """The jobs, with each intermediate value's place for its number."""
        columns = [
            [(SCRATCH, self.places[slot]) for _, slot in column] if _array_of(column[0]) == SCRATCH else column
            for column in zip(*jobs, strict=True)
        ]
        return list(map(list, zip(*columns, strict=True)))

    def _write(self, shape: Shape, jobs: Sequence[Job]) -> None:
        code, arrays, (target, *leaves) = self.code, self.arrays, zip(*jobs, strict=True)
        for i in code.each(range(len(jobs))):
            values = (
                arrays[leaf[0][0]][_index(code, leaf, i)] if isinstance(leaf[0], tuple) else code.entry(leaf, i)
                for leaf in leaves
            )
            arrays[target[0][0]][_index(code, target, i)] = compute(code, shape, values.__next__, self.time)


def _array_of(leaf: Any) -> str | None:
    return leaf[0] if isinstance(leaf, tuple) else None


def _pieces(jobs: Sequence[Job]) -> Iterator[Sequence[Job]]:
    """The jobs cut into loops. A few long stretches with evenly spaced addresses get their own, which vectorise."""
    places = [[leaf[1] for leaf in job if isinstance(leaf, tuple)] for job in jobs]
    strides = [list(map(operator.sub, after, before)) for before, after in pairwise(places)]
    starts = [0]
    for i in range(2, len(jobs)):
        if i - starts[-1] >= 2 and strides[i - 1] != strides[i - 2]:
            starts.append(i)
    stretches = [range(*ends) for ends in pairwise([*starts, len(jobs)])]
    long = [stretch for stretch in stretches if len(stretch) >= _FEWEST_IN_STRIDED_LOOP]
    long = long if len(long) <= _MOST_STRIDED_LOOPS and 2 * sum(map(len, long)) > len(jobs) else []
    yield from (jobs[stretch.start : stretch.stop] for stretch in long)
    rest = [jobs[i] for stretch in stretches if stretch not in long for i in stretch]
    yield from [rest] if len(rest) >= _FEWEST_IN_LOOP else ([job] for job in rest)


def _index(code: Code, addresses: Sequence[Address], i: Operand) -> Operand:
    """The position of `addresses[i]` in its array: by a stride if they are evenly spaced, else from a table."""
    if isinstance(i, int):
        return addresses[i][1]
    places = [place for _, place in addresses]
    stride = places[1] - places[0]
    if all(place == places[0] + stride * n for n, place in enumerate(places)):
        return i * stride + places[0] if stride else places[0]
    return code.table(places, INT32)[i]
