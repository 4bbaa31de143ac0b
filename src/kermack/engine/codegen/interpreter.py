"""A JobSchedule as tables of steps, which compiled code runs one at a time. It has instructions only for each shape."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from kermack.engine.codegen.arithmetic import compute
from kermack.engine.codegen.builder import INT32, Array, Operand, Value
from kermack.engine.codegen.matrix_product import sparse_dot
from kermack.engine.codegen.schedule import SCRATCH, Address, JobSchedule, Shape
from kermack.graphs import predecessors, reachable

_ROW = 0  # the first kind of step
_SLOWER = 8  # a step, than its share of the loops that evaluate everything


class Interpreter:
    """The writer of the code that runs chosen steps of a JobSchedule, whose intermediate values are at `places`.

    A step is known by its offset in a table, which has its kind, its target and then its operands. `steps` lists them
    all, and each needs only those with a lower offset.
    """

    def __init__(
        self, schedule: JobSchedule, places: Mapping[int, int], arrays: Mapping[str, Array], time: Value
    ) -> None:
        self.code, self.arrays, self.time = time.code, arrays, time
        self._table, self._numbers, self._weights, self._columns = (
            list[int](),
            list[float](),
            list[float](),
            list[int](),
        )
        self._kinds: dict[tuple[str, Shape], tuple[int, list[str]]] = {}  # the number, and the arrays of the leaves
        self._reads: dict[Address, list[Address]] = {}
        self._step_for: dict[Address, int] = {}

        def add(kind: int, target: Address, operands: Iterable[int], reads: list[Address]) -> None:
            self._step_for[target], self._reads[target] = len(self._table), reads
            self._table += kind, place(target), *operands

        def place(leaf: Address | float) -> int:
            if isinstance(leaf, tuple):
                return places[leaf[1]] if leaf[0] == SCRATCH else leaf[1]
            self._numbers.append(leaf)
            return len(self._numbers) - 1

        for level in schedule.levels:
            for key, jobs in schedule.jobs[level].items():
                sources = [leaf[0] if isinstance(leaf, tuple) else "number" for leaf in jobs[0][1:]]
                kind, _ = self._kinds.setdefault(key, (len(self._kinds) + 1, sources))
                for target, *leaves in jobs:
                    add(kind, target, map(place, leaves), [leaf for leaf in leaves if isinstance(leaf, tuple)])
            for row in schedule.rows[level]:
                slot, weights, columns = row.without_zeros()
                ends = len(self._weights), len(self._weights) + len(weights)
                add(_ROW, (SCRATCH, slot), ends, [(SCRATCH, column) for column in columns])
                self._weights += weights
                self._columns += [places[column] for column in columns]
        self.steps = list(self._step_for.values())

    def needed_for(self, target: Address) -> list[int]:
        """The steps that give the value at `target`, in order."""
        return sorted(self._step_for[each] for each in reachable([target], self._reads) if each in self._step_for)

    def affected_by(self, changed: Address) -> list[int] | None:
        """The steps whose values depend on that at `changed`, in order; or None if it is quicker to do everything."""
        reached, pending, budget = set[Address](), [changed], len(self._table) + len(self._weights)
        while pending:
            for reader in self._readers.get(pending.pop(), ()):
                if reader not in reached:
                    reached.add(reader)
                    pending.append(reader)
                    if (budget := budget - _SLOWER * (2 + len(self._reads[reader]))) < 0:
                        return None
        return sorted(map(self._step_for.__getitem__, reached))

    def results(self, steps: Iterable[int]) -> list[int]:
        """The places in `out` that these steps write."""
        return [self._table[step + 1] for step in steps if self._table[step] in self._final_kinds]

    @cached_property
    def _final_kinds(self) -> set[int]:
        return {kind for (array, _), (kind, _) in self._kinds.items() if array != SCRATCH}

    @cached_property
    def _readers(self) -> dict[Address, list[Address]]:
        return predecessors(self._reads)

    def write_one_of(self, programs: Sequence[Sequence[int]], which: Operand) -> None:
        """Emit a loop that runs the steps in `programs[which]`."""
        code, scratch = self.code, self.arrays[SCRATCH]
        arrays = {**self.arrays, "number": code.table(self._numbers)}
        for offset in code.each_of(programs, which):
            step = code.table(self._table, INT32).from_(offset)
            own, target = step[0], step[1]
            with code.when(own.equals(_ROW)):
                weights, columns = code.table(self._weights), code.table(self._columns, INT32)
                scratch[target] = sparse_dot(weights, columns, step[2], step[3], scratch)
            for (array, shape), (kind, sources) in self._kinds.items():
                with code.when(own.equals(kind)):
                    leaves = (arrays[source][step[i]] for i, source in enumerate(sources, start=2))
                    arrays[array][target] = compute(code, shape, leaves.__next__, self.time)
