"""An expression over groups or ages, written out for one of them."""

import math
import operator
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import product
from typing import Any

from kermack.arrays import Floats
from kermack.errors import InputError, Place
from kermack.expressions import COMPARISONS, ONE, ZERO, Call, Expr, Name, Number, evaluate, summands
from kermack.expressions.algebra import add, call, multiply, number, subtract
from kermack.expressions.operators import OPERATORS
from kermack.formats.data.numbers import as_number
from kermack.formats.language.entries import Cover, Entries
from kermack.formats.language.families import Families
from kermack.formats.language.indices import EVERY, Axis, Bindings, join_name, label_of, locate, shifted, split_name
from kermack.formats.language.sparsity import Sparsity, Support
from kermack.formats.language.tables import Tabled
from kermack.model.products import cancelled, factors_of, reciprocal, total, weighted

MOST_STEPS = 500_000
_PRICE_ON_LINKS = 1 / 8  # of a step, where a table and not a formula decides how many there are
_SPARSE_BELOW = 1 / 4  # the share of nonzeros under which a row of weights leaves out its zeros
_MOST_KINDS_OF_WEIGHT = 6
_TESTS = {op: OPERATORS[op].function for op in COMPARISONS} | {"==": operator.eq, "!=": operator.ne}


def too_many_steps(place: Place | None) -> InputError:
    cure = "Use fewer groups or cells, or read the largest matrix straight from a table."
    return InputError(f"written out, this model has more than {MOST_STEPS:,} operations", place, cure)


class Expander:
    """A memoised expander of indexed expressions into plain ones.

    In an expression, a compartment with a continuous age is a density: the people in a cell over its width.
    """

    def __init__(self, families: Families, entries: Entries) -> None:
        self.families, self.entries = families, entries
        self.sparsity = Sparsity(families, entries)
        self.place: Place | None = None  # of the statement in hand
        self.tables: dict[Tabled, tuple[str, tuple[Axis, ...]]] = {}  # with the name that each one fills
        self.not_contacts: set[str] = set()  # matrices of travel, and those that are read the other way round
        self._cover: Cover | None = None
        self._free: dict[Expr, frozenset[str]] = {}
        self._done: dict[Any, Any] = {}
        self._steps, self._price = 0.0, 1.0

    def expand(self, expr: Expr, bound: Bindings) -> Expr:
        """`expr` written out for the `bound` indices."""
        if not expr.args and not isinstance(expr, Name | Tabled):
            return expr
        key = self._key(expr, bound)
        if (done := self._done.get(key)) is None:
            self._spend(1)
            done = self._done[key] = self._expand(expr, bound)
        return done

    @contextmanager
    def priced(self, is_sparse: bool) -> Iterator[None]:
        """A stretch of work whose steps count less towards the limit, if it visits only the links of a table."""
        outer = self._price
        self._price = _PRICE_ON_LINKS if is_sparse else outer
        yield
        self._price = outer

    def entry(self, cover: Cover, entry: Sequence[int], within: Bindings | None = None) -> Expr:
        """The expanded value that a line gives to one `entry`."""
        outer, self._cover = self._cover, cover
        expr = self.expand(cover.expression(entry), {**(within or {}), **cover.bound(entry)})
        self._cover = outer
        return expr

    def free(self, expr: Expr) -> frozenset[str]:
        """The free variables of `expr`: every word that could be an index. A table runs over all of them."""
        if (found := self._free.get(expr)) is None:
            if isinstance(expr, Name):
                stem, indices, _ = split_name(expr.name)
                found = frozenset(shifted(index)[0] for index in indices or (stem,))
            elif isinstance(expr, Call) and expr.op in ("sum", "integral") and expr.args[1:]:
                found = self.free(expr.args[0]) - expr.args[1].names
            else:
                found = frozenset([EVERY] if isinstance(expr, Tabled) else ()).union(*map(self.free, expr.args))
            self._free[expr] = found
        return found

    def _key(self, expr: Expr, bound: Bindings) -> tuple[Any, ...]:
        free = self.free(expr)
        return expr, *bound, *[at if v in free or EVERY in free else at[0] for v, at in bound.items()]

    def _spend(self, steps: int) -> None:
        self._steps += steps * self._price
        if self._steps > MOST_STEPS:
            raise too_many_steps(self.place)

    def _expand(self, expr: Expr, bound: Bindings) -> Expr:
        match expr:
            case Call(op="*" | "+" | "neg" | "inv"):
                pass  # the usual kinds, which need none of the tests below
            case Name():
                return self._name(expr, bound)
            case Tabled():
                return self._tabled(expr, bound)
            case Call(op="sum", args=(Name() as whole,)):
                stem, indices, suffix = split_name(whole.name)
                if indices or stem not in self.families.shapes:
                    raise InputError("`sum` takes a name that has groups, or an expression and a `for`", whole.place)
                every = [EVERY] * len(self.families.shapes[stem])
                return self._name(Name(join_name(stem, every, suffix), whole.place), {})
            case Call(op="sum" | "integral", args=(body, Name() as variable, Name() as domain)):
                axis, positions = self.families.domain(domain.name, domain.place)
                if axis.is_continuous != (expr.op == "integral"):
                    raise InputError("`sum` is for groups, and `integral` for a continuous age", domain.place)
                visited = _visited(positions, self.sparsity.support(body, variable.name, axis, bound))
                with self.priced(is_sparse=visited is not positions):
                    return self._sum(body, variable.name, axis, visited, bound)
            case Call(op="lag", args=(Name() as past, delay)):
                return Call("lag", (self.expand(past, bound), self.expand(delay, bound)))
            case Call() if expr.op in (*_TESTS, "and", "if"):
                if (decided := self._decided(expr, bound)) is not None:
                    return decided
        if not isinstance(expr, Call) or expr.op == "label":
            return expr
        args = tuple([self.expand(arg, bound) for arg in expr.args])
        return expr if args == expr.args else _folded(call(expr.op, *args))

    def _name(self, node: Name, bound: Bindings) -> Expr:
        stem, indices, suffix = split_name(node.name)
        if (
            table := self.entries.whole_tables.get(stem + suffix)
        ) and table in self.tables:  # the quick way, once it has been read
            axes, at = self.families.shapes[stem], [bound.get(index, (None, 0)) for index in indices]
            if (*[axis for axis, _ in at],) == axes:
                return number(table.array(axes).item(*[position for _, position in at]))
        if not indices and node.name in bound:
            if stem not in self.families.declared:
                return _index_value(node, *bound[stem])
            if bound[stem][0].is_continuous:
                raise InputError(f"`{stem}` names both an age and something else", node.place, "Rename one of them.")
        if not indices and stem not in self.families.shapes:
            if stem in self.families.axes:
                locate(stem, self.families.axes[stem], bound, node.place)
            return node
        indices = indices or self._all_of(node, bound)
        axes = self.families.shape(join_name(stem, indices, suffix), node.place)
        choices: list[Sequence[int | None]] = [
            range(len(axis.labels)) if index == EVERY else [locate(index, axis, bound, node.place)]
            for index, axis in zip(indices, axes, strict=True)
        ]
        if indices.count(EVERY) == 1 and stem + suffix in self.entries.inlined and [None] not in choices:
            line = tuple(None if index == EVERY else own[0] for index, own in zip(indices, choices, strict=True))
            place = indices.index(EVERY)
            choices[place] = _visited(range(len(axes[place].labels)), self.sparsity.of_line(stem, line))
        self._spend(math.prod(map(len, choices)) - 1)
        members = [self._member(node, axes, entry) for entry in product(*choices) if None not in entry]
        widths = [(axis.width, index == EVERY) for index, axis in zip(indices, axes, strict=True) if axis.width]
        if stem in self.families.compartments:
            scale = [reciprocal(width) for width, is_summed in widths if not is_summed]
        else:
            scale = [width for width, is_summed in widths if is_summed]
        return multiply(total(members), *scale) if scale else total(members)

    def _all_of(self, node: Name, bound: Bindings) -> tuple[str, ...]:
        """The indices of a bare compartment, which is its total, except where that is more likely a forgotten index."""
        stem, _, suffix = split_name(node.name)
        axes = self.families.shapes[stem]
        if stem not in self.families.compartments or any(axis in axes for axis, _ in bound.values()):
            one = join_name(stem, [axis.name for axis in axes], suffix)
            cure = f"Write `{one}` for each one, or `sum({node.name})` for the total."
            raise InputError(f"`{stem}` runs over `{axes[0].name}`", node.place, cure)
        return (EVERY,) * len(axes)

    def _member(self, node: Name, axes: tuple[Axis, ...], entry: Any) -> Expr:
        stem, _, suffix = split_name(node.name)
        if stem + suffix in self.entries.inlined:
            covers = self.entries.covering(stem, entry)
            if covers and self.entries.is_inlined(covers[0]):
                return self.entry(covers[0], entry)
        labels = (axis.labels[at] for axis, at in zip(axes, entry, strict=True))
        return Name(join_name(stem, labels, suffix), node.place)

    def _tabled(self, table: Tabled, bound: Bindings) -> Expr:
        cover = self._cover
        if cover is None or not cover.running or any(cover.axes[i].is_continuous for i in cover.running):
            cure = 'Write `N[age] = table("people.csv")`. For a rate over time, use `series`.'
            raise InputError("a table gives a value to each group of a name", table.place, cure)
        axes = tuple(cover.axes[i] for i in cover.running)
        self.tables[table] = split_name(cover.value.name)[0], axes
        return number(table.array(axes)[tuple(bound[str(cover.variables[i])][1] for i in cover.running)])

    def _sum(self, body: Expr, variable: str, axis: Axis, positions: Sequence[int], bound: Bindings) -> Expr:
        """The sum of `body` over `variable`.

        Its factors are sorted into constants, weights and terms, so that the rows of a matrix can share their terms.
        """
        outside, weighing, inner = self.sorted_factors(body, variable)
        self.not_contacts |= {stem for stem, own, _ in map(split_name, body.names) if own[1:] and own[0] == variable}
        first = {**bound, variable: (axis, positions[0])}
        term = Call("*", tuple(inner))
        key = ("terms", positions if isinstance(positions, range) else tuple(positions), *self._key(term, first))
        if key not in self._done:
            self._spend(len(positions))
            self._done[key] = tuple([self._term(term, {**bound, variable: (axis, at)}, axis) for at in positions])
        terms, scale = self._done[key], [self.expand(factor, first) for factor in outside]
        if not weighing:
            return multiply(*scale, total(terms))
        if (row := self._table_row(weighing, variable, first)) is not None:
            return multiply(*scale, weighted(row[positions].tolist(), terms))
        self._spend(len(positions))
        weights = [multiply(*[self.expand(f, {**bound, variable: (axis, at)}) for f in weighing]) for at in positions]
        return multiply(*scale, _combined(weights, terms))

    def _term(self, term: Call, bound: Bindings, axis: Axis) -> Expr:
        """One term of a sum along `axis`, which sparse rows share though each has its own choice of terms."""
        if (key := ("term", axis, *self._key(term, bound))) not in self._done:
            self._done[key] = cancelled(multiply(*[self.expand(f, bound) for f in term.args], axis.width or ONE))
        return self._done[key]

    def sorted_factors(self, body: Expr, variable: str) -> tuple[list[Expr], list[Expr], list[Expr]]:
        """The factors of a sum's `body`: those that `variable` leaves constant, the weights and the terms."""
        outside: list[Expr] = []
        weighing: list[Expr] = []
        inner: list[Expr] = []
        for factor in factors_of(body):
            moves = not {variable, EVERY}.isdisjoint(self.free(factor))
            (outside if not moves else weighing if self._is_weight(factor) else inner).append(factor)
        return outside, weighing, inner

    def row_table(self, weighing: list[Expr], variable: str, bound: Collection[str]) -> Tabled | None:
        """The table of which the weights are one row or column, which is quick to read, if they are."""
        if len(weighing) != 1 or not isinstance(node := weighing[0], Name):
            return None
        stem, indices, _ = split_name(node.name)
        is_row = indices.count(variable) == 1 and all(index in bound for index in indices)
        return self.entries.whole_tables.get(stem) if is_row else None

    def _is_weight(self, factor: Expr) -> bool:
        stems = [stem for stem, indices, _ in map(split_name, factor.names) if indices]
        return all(stem in self.entries.inlined for stem in stems)

    def _table_row(self, weighing: list[Expr], variable: str, bound: Bindings) -> Floats | None:
        """The weights as numbers, if they have a `row_table`."""
        if not (table := self.row_table(weighing, variable, bound)) or not isinstance(node := weighing[0], Name):
            return None
        stem, indices, _ = split_name(node.name)
        self.expand(node, bound)  # finds any mistake in its indices
        where = tuple(slice(None) if index == variable else bound[index][1] for index in indices)
        return table.array(self.families.shapes[stem])[where]

    def _decided(self, test: Call, bound: Bindings) -> Expr | None:
        """`test` worked out for the `bound` indices, or None if it does not depend on them.

        A comparison of groups is 1 or 0, and one of an age is the share of the cell that passes.
        """
        if test.op == "if":
            share = self._share(test.args[0], bound)
            return share and _mixed(share, self.expand(test.args[1], bound), self.expand(test.args[2], bound))
        if test.op in _TESTS:
            for own, other in (test.args, test.args[::-1]):
                if isinstance(own, Name) and own.name in bound and not bound[own.name][0].is_continuous:
                    axis, at = bound[own.name]
                    if (there := _position(other, axis, bound, test.op)) is not None:
                        return number(_TESTS[test.op](*((at, there) if own is test.args[0] else (there, at))))
            if test.op in ("==", "!="):
                left, right = (self.expand(arg, bound) for arg in test.args)
                if isinstance(left, Number) and isinstance(right, Number):
                    return number(_TESTS[test.op](left.value, right.value))
        return self._share(test, bound)

    def _share(self, test: Expr, bound: Bindings) -> Expr | None:
        """The share of the bound age cell in which `test` holds, or None if it is no test of one age.

        An edge that falls inside a cell keeps the scheme's order this way, and results change smoothly as it moves.
        """
        ages = [name for name in self.free(test) if name in bound and bound[name][0].is_continuous]
        if len(ages) != 1 or not isinstance(test, Call):
            return None
        (axis, cell), age = bound[ages[0]], Name(ages[0])
        assert axis.low is not None and axis.width is not None
        lower: list[Expr] = []
        upper: list[Expr] = []
        others: list[Expr] = []
        for part in test.args if test.op == "and" else (test,):
            if age.name not in self.free(part):
                others.append(call("if", self.expand(part, bound), ONE, ZERO))
                continue
            if not isinstance(part, Call) or part.op[0] not in "<>" or age not in part.args:
                return None
            edge = part.args[part.args[0] == age]
            if age.name in self.free(edge):
                return None
            in_cells = cancelled(multiply(subtract(self.expand(edge, bound), axis.low), reciprocal(axis.width)))
            (upper if (part.op[0] == "<") == (part.args[0] == age) else lower).append(subtract(in_cells, number(cell)))
        inside = subtract(_extreme("min", *upper, ONE), _extreme("max", *lower, ZERO))
        return multiply(_extreme("max", ZERO, inside), *others)


def _visited(positions: Sequence[int], support: Support) -> Sequence[int]:
    """The `positions` that a sum runs through: those in the `support` of its body if they are few, and else all.

    One at least is visited, so that a mistake shows.
    """
    if support is None or len(support) >= _SPARSE_BELOW * len(positions):
        return positions
    return [at for at in sorted(support) if at in positions] or positions[:1]


def _index_value(node: Name, axis: Axis, position: int) -> Expr:
    """The number that an index variable stands for: the middle of an age cell, or the label of a numbered group."""
    if axis.low is not None and axis.width is not None:
        return add(axis.low, multiply(Number(position + Fraction(1, 2)), axis.width))
    value = as_number(axis.labels[position])
    if value is None:
        cure = f"Give each group a value, `x[{axis.name}] = ...`, or compare it: `{node.name} == {axis.labels[0]}`."
        raise InputError(f"`{node.name}` stands for a group, which is not a number", node.place, cure)
    return number(value)


def _position(node: Expr, axis: Axis, bound: Bindings, op: str) -> int | None:
    """The position of the group that `node` names, or None.

    Groups compare in declared order, unless they are numbers.
    """
    match node:
        case Call(op="label", args=(Name() as quoted,)):
            return axis.position(label_of(quoted.name), quoted.place)
        case Name() if all(as_number(label) is not None for label in (axis.labels[0], axis.labels[-1])):
            return None
        case Name() if node.name in bound:
            return bound[node.name][1] if bound[node.name][0] is axis else None
        case Name():
            return axis.position(node.name, node.place)
    return None


def _extreme(op: str, *args: Expr) -> Expr:
    if all(isinstance(arg, Number) for arg in args):
        return Number((min if op == "min" else max)(arg.value for arg in args if isinstance(arg, Number)))
    return Call(op, args)


def _mixed(share: Expr, then: Expr, otherwise: Expr) -> Expr:
    """The average of two branches over a cell, of which `share` takes the first."""
    mixed = add(multiply(share, then), multiply(subtract(ONE, share), otherwise))
    if isinstance(share, Number):
        return mixed
    # The branch that is not taken may be no number at all.
    return call("if", call(">=", share, ONE), then, call("if", call("<=", share, ZERO), otherwise, mixed))


def _folded(expr: Expr) -> Expr:
    """`expr` as a number, if it has no names and is finite."""
    if expr.names or not expr.args:
        return expr
    value = float(evaluate(expr, {}))
    return number(value) if math.isfinite(value) else expr


def _combined(weights: list[Expr], terms: tuple[Expr, ...]) -> Expr:
    """The sum of `weights` times `terms`. A weight such as `2 + 3*open` splits into a row of numbers for each part."""
    rows: dict[Expr, list[float]] = {}
    for at, weight in enumerate(weights):
        for part in summands(weight):
            factors = factors_of(part)
            size = math.prod(float(factor.value) for factor in factors if isinstance(factor, Number))
            kind = multiply(*(factor for factor in factors if not isinstance(factor, Number)))
            if part != ZERO:
                rows.setdefault(kind, [0.0] * len(terms))[at] += size
        is_finite = all(math.isfinite(row[at]) for row in rows.values())
        if not is_finite or len(rows) > min(_MOST_KINDS_OF_WEIGHT, len(terms) - 1):
            return total([multiply(weight, term) for weight, term in zip(weights, terms, strict=True)])
    return add(*(multiply(kind, weighted(row, terms)) for kind, row in rows.items()))
