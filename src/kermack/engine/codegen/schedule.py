"""The order in which expressions are evaluated, with those of one shape together so that they can share their code."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

from kermack.expressions import Call, Expr, Lookup, Name, Number, Weighted
from kermack.expressions.dependencies import dependencies
from kermack.expressions.nodes import weight_and_term

SCRATCH = "scratch"
_LISTS = ("+", "min", "max", "and", "or")  # the operators that may have an argument for each neighbour of a region
_MOST_ARGUMENTS = 16
_MOST_LISTS, _FEWEST_IRREGULAR = 16, 1000  # shapes; leaves

Address = tuple[str, int]  # the name of an array, and a place in it
Shape = tuple[Any, ...]  # an expression with its leaves taken out
Job = list[Any]  # the address of the result, and then the leaves: addresses and numbers


class MatrixRow(NamedTuple):
    """A weighted sum of the scratch values at `columns`, which goes to `target`."""

    target: int
    weights: Sequence[float]
    columns: Sequence[int]

    def without_zeros(self) -> "MatrixRow":
        if all(self.weights):
            return self
        return MatrixRow(self.target, list(filter(None, self.weights)), list(compress(self.columns, self.weights)))


class JobSchedule:
    """The work of evaluating expressions into the array `out`, and once each the definitions that they need.

    A level's `jobs` need only earlier levels, and its `rows` also its jobs. Intermediate values are numbered in the
    array `SCRATCH`, up to `size`. A sum of more than `longest` terms is a row, and any other such list a tree. `lists`
    has the shapes of those that are left as they are.
    """

    def __init__(
        self, definitions: Mapping[str, Expr], addresses: Mapping[str, Address], exprs: Sequence[Expr], longest: float
    ) -> None:
        self.addresses, self.longest, self.size, self.lists = addresses, longest, 0, set[Shape]()
        self.jobs: dict[int, dict[tuple[str, Shape], list[Job]]] = defaultdict(lambda: defaultdict(list))
        self.rows: dict[int, list[MatrixRow]] = defaultdict(list)
        self._slots: dict[Expr | str, tuple[int, int]] = {}  # the number and the level of each intermediate value
        self._columns: dict[int, tuple[Sequence[Expr], Sequence[int], int]] = {}  # by the identity of shared terms
        self._held = {name for name, (array, _) in addresses.items() if array == "held"}

        read = {name for expr in exprs for name in expr.names if name in definitions}
        for name in filter(dependencies(definitions, read).__contains__, definitions if read else ()):
            self._slots[name] = self._slot(definitions[name], is_shared=False)
        for place, expr in enumerate(exprs):
            self._add(("out", place), expr)

    @property
    def levels(self) -> list[int]:
        return sorted({*self.jobs, *self.rows})

    def _slot(self, expr: Expr, is_shared: bool = True) -> tuple[int, int]:
        """The number and level of the intermediate value that holds `expr`."""
        if isinstance(expr, Name) and expr.name in self._slots:
            return self._slots[expr.name]
        if is_shared and (found := self._slots.get(expr)):
            return found
        slot, self.size = self.size, self.size + 1
        found = slot, self._add((SCRATCH, slot), expr)
        if is_shared:
            self._slots[expr] = found
        return found

    def _add(self, target: Address, expr: Expr) -> int:
        """Schedule the evaluation of `expr` into `target`, and return its level."""
        job: Job = [target]
        after = [0]
        shape = self._shape(expr, job, after)
        self.jobs[level := max(after)][target[0], shape].append(job)
        return level

    def _shape(self, expr: Expr, job: Job, after: list[int]) -> Shape:
        """The shape of `expr`. Its leaves are appended to `job`, and the levels that it must wait for to `after`."""
        match expr:
            case Name(name="t"):
                return ("t",)
            case Name(name=name) if name not in self._slots:
                job.append(self.addresses[name])
                return ("leaf", job[-1][0])
            case Number():
                job.append(float(expr.value))
                return ("leaf", "number")
            case Name():
                return _read(self._slot(expr), job, after)
            case Weighted():
                return _read(self._row(expr), job, after)
            case Lookup():
                return ("lookup", expr.knots, expr.values, self._shape(expr.args[0], job, after))
            case Call(op="^", args=(base, Number(value=n))) if n.denominator == 1 and abs(n) <= 64:
                return ("whole power", int(n), self._shape(base, job, after))
            case Call(op="*"):  # what is held goes first, so that its product is worked out once
                factors = sorted(expr.args, key=lambda factor: not factor.names <= self._held)
                return ("*", *[self._shape(factor, job, after) for factor in factors])
        assert isinstance(expr, Call)
        if expr.op not in _LISTS or len(expr.args) <= self.longest:
            shape = (expr.op, *[self._shape(arg, job, after) for arg in expr.args])
            if expr.op in _LISTS and len(expr.args) > 2:
                self.lists.add(shape)
            return shape
        if expr.op == "+":
            return _read(self._row(expr), job, after)
        slots = [self._slot(arg) for arg in expr.args]
        while len(slots) > 1:
            slots += slots[-1:] * (-len(slots) % _MOST_ARGUMENTS)  # an argument that is repeated changes nothing
            slots = [
                self._joined(expr.op, slots[i : i + _MOST_ARGUMENTS]) for i in range(0, len(slots), _MOST_ARGUMENTS)
            ]
        return _read(slots[0], job, after)

    def _joined(self, op: str, slots: Sequence[tuple[int, int]]) -> tuple[int, int]:
        """The intermediate value that is the operator applied to others."""
        job: Job = [(SCRATCH, self.size)]
        after, self.size = [0], self.size + 1
        shape = (op, *[_read(slot, job, after) for slot in slots])
        self.jobs[max(after)][SCRATCH, shape].append(job)
        return job[0][1], max(after)

    def _row(self, expr: Expr) -> tuple[int, int]:
        """The intermediate value of a Weighted node or a long sum."""
        if found := self._slots.get(key := Call("row", (expr,))):
            return found
        if isinstance(expr, Weighted):
            weights, terms = expr.weights, expr.args
        else:
            weights, terms = zip(*map(weight_and_term, expr.args), strict=True)
        if id(terms) not in self._columns:
            columns, levels = zip(*map(self._slot, terms), strict=True)
            self._columns[id(terms)] = terms, columns, max(levels)
        _, slots, level = self._columns[id(terms)]
        self.rows[level].append(MatrixRow(self.size, weights, slots))
        self._slots[key], self.size = (self.size, level), self.size + 1
        return self._slots[key]


def schedule_for_loops(
    definitions: Mapping[str, Expr], addresses: Mapping[str, Address], exprs: Sequence[Expr]
) -> JobSchedule:
    """A JobSchedule with few shapes. Where short sums come in many, as over an irregular network, they are rows too."""
    schedule = JobSchedule(definitions, addresses, exprs, _MOST_ARGUMENTS)
    leaves = (len(job) for level in schedule.jobs.values() for jobs in level.values() for job in jobs)
    is_irregular = len(schedule.lists) > _MOST_LISTS and sum(leaves) >= _FEWEST_IRREGULAR
    return JobSchedule(definitions, addresses, exprs, 2) if is_irregular else schedule


def _read(slot: tuple[int, int], job: Job, after: list[int]) -> Shape:
    job.append((SCRATCH, slot[0]))
    after.append(slot[1] + 1)
    return ("leaf", SCRATCH)
