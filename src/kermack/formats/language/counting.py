"""The size of a model once its groups and ages are written out, counted before any of that work is done."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from math import prod

from kermack.errors import InputError, Place
from kermack.expressions import COMPARISONS, Call, Expr, Name, Number
from kermack.formats.language import ast
from kermack.formats.language.entries import Cover, cover_of, is_list
from kermack.formats.language.expansion import MOST_STEPS, Expander, too_many_steps
from kermack.formats.language.families import Domains, Families
from kermack.formats.language.indices import EVERY, split_name
from kermack.formats.language.names import MOST_COMPARTMENTS
from kermack.formats.language.sparsity import paired_variables
from kermack.formats.language.tables import Tabled
from kermack.model import Account, Event

MOST_ENTRIES = 250_000  # that one statement stands for
MOST_LINES = 1_000_000  # that all stand for
MOST_IN_TOTALS = 5_000_000  # terms in all the totals over groups

Sizes = Mapping[str, int]  # how many positions each variable runs through


def trigger_domains(event: Event, expander: Expander) -> Domains:
    """The sets that an event's times and condition run over. It acts apart in each of their groups."""
    families = expander.families
    free = {name for expr in (event.at, event.every, event.until, event.when) if expr for name in expander.free(expr)}
    return {name: families.domain(name, event.place) for name in sorted(free & families.axes.keys())}


def require_affordable(statements: list[ast.Statement], expander: Expander) -> None:
    """Raise an InputError if `statements` are sure to pass a limit when `expander` writes them out."""
    families, steps, lines = expander.families, _Steps(expander), 0
    if sum(map(families.size, families.compartments)) + _further_stages(statements, families) > MOST_COMPARTMENTS:
        raise InputError(f"this model has more than the limit of {MOST_COMPARTMENTS:,} compartments")
    ways = {stem: 2 ** sum(not axis.is_continuous for axis in axes) for stem, axes in families.shapes.items()}
    if sum(families.size(stem) * ways.get(stem, 0) for stem in families.compartments) > MOST_IN_TOTALS:
        cause = f"the totals over every choice of sets have more than the limit of {MOST_IN_TOTALS:,} terms"
        raise InputError(cause, cure="Give a compartment fewer sets, by joining some into one.")
    for statement in statements:
        for place, sizes, exprs in _copies(statement, expander, {}):
            lines += (count := prod(sizes.values()))
            if count > MOST_ENTRIES:
                raise InputError(f"this line stands for more than the limit of {MOST_ENTRIES:,} lines", place)
            if lines > MOST_LINES:
                raise InputError(f"up to here, the model stands for more than the limit of {MOST_LINES:,} lines", place)
            if isinstance(statement, ast.Move | Event):  # nobody moves beyond the last group, or to their own
                sizes = {variable: size - 1 for variable, size in sizes.items()}
            for expr in exprs:
                steps.add(expr, sizes)
            if steps.total > MOST_STEPS * 1.02:  # narrower lines may spare a few
                raise too_many_steps(place)


def _further_stages(statements: list[ast.Statement], families: Families) -> int:
    """The compartments that stages add, as far as that is plain before there is a model."""
    values = {value.name: value.expr for value in ast.of_kind(ast.ValueStatement, statements)}
    last = {split_name(stages.compartment)[0]: stages for stages in ast.of_kind(ast.Stages, statements)}
    found = 0
    for stem, stages in last.items():
        count = values.get(stages.count.name) if isinstance(stages.count, Name) else stages.count
        if isinstance(count, Number) and set(split_name(stages.compartment)[1]) <= families.axes.keys():
            found += families.size(stem) * (int(count.value) - 1)
    return found


def _sizes(domains: Domains) -> dict[str, int]:
    return {variable: len(positions) for variable, (_, positions) in domains.items()}


def _sizes_of(cover: Cover) -> dict[str, int]:
    return {variable: len(at) for variable, at in zip(cover.variables, cover.positions, strict=True) if variable}


def _copies(statement: object, expander: Expander, within: Sizes) -> Iterator[tuple[Place | None, Sizes, list[Expr]]]:
    """Each part of a statement that is copied: its place, its variables, and what is expanded in every copy."""
    families, entries = expander.families, expander.entries
    match statement:
        case ast.Move():
            domains = families.domains([statement.source, statement.target, *statement.among], statement.loops)
            sizes, pair = {**_sizes(domains), **within}, paired_variables(statement, domains, within)
            if pair and expander.sparsity.reads_table(statement.rate):
                links = sum(1 for _ in islice(expander.sparsity.links(statement, domains, pair, {}), MOST_ENTRIES + 1))
                yield statement.place, {"": links} | {v: size for v, size in sizes.items() if v not in domains}, []
            else:
                yield statement.place, sizes, [statement.rate]
        case ast.Equation():
            name = statement.compartment
            yield statement.place, _sizes(families.domains([name], statement.loops)), [statement.expr]
        case ast.Stages() | ast.History() | Account():
            subject = statement.per if isinstance(statement, Account) else statement.compartment
            yield statement.place, _sizes(families.domains([subject])), list(ast.expressions_in(statement))
        case ast.ValueStatement() if id(statement) not in entries.by_line:
            yield statement.place, {}, [statement.expr]
        case ast.ValueStatement() if not entries.is_inlined(cover := entries.by_line[id(statement)]):
            stem, _, suffix = split_name(statement.name)
            yield statement.place, _sizes_of(cover), [cover.value.expr] * (entries.prevailing(stem + suffix) is cover)
        case ast.Change() if split_name(statement.target)[1]:
            value = ast.ValueStatement(statement.target, statement.value, statement.place, loops=statement.loops)
            changed = cover_of(value, families)
            yield statement.place, {**_sizes_of(changed), **within}, [changed.value.expr]
        case Event():
            sizes = _sizes(trigger_domains(statement, expander))
            yield statement.place, sizes, [statement.when] if statement.when else []
            for action in statement.actions:
                yield from _copies(action, expander, sizes)


class _Steps:
    """A lower bound on the steps that an Expander takes: one for each node and each value of its free variables."""

    def __init__(self, expander: Expander) -> None:
        self.expander, self.total = expander, 0
        self._counted: dict[object, int] = {}

    def add(self, expr: Expr, sizes: Sizes) -> None:
        if (not expr.args and not isinstance(expr, Name | Tabled)) or is_list(expr):
            return
        if isinstance(expr, Call) and expr.op in (*COMPARISONS, "==", "!=", "and"):
            if not any(isinstance(side, Name) and side.name in sizes for side in expr.args):  # or it is just decided
                self._add_all(expr.args, sizes)
            return
        free = self.expander.free(expr)
        copies = prod(size for variable, size in sizes.items() if variable in free or EVERY in free)
        if not self._count(expr, copies):
            return
        match expr:
            case Name() | Call(op="sum") if self.expander.sparsity.reads_table(expr):
                pass  # only its links may be visited, and those are counted as they are
            case Name():
                self._add_members(expr, sizes, copies)
            case Call(op="sum" | "integral", args=(body, Name() as variable, Name() as domain)):
                terms = len(self.expander.families.domain(domain.name, domain.place)[1])
                inside = {**sizes, variable.name: terms}
                outside, weighing, inner = self.expander.sorted_factors(body, variable.name)
                if weighing and not self.expander.row_table(weighing, variable.name, inside):
                    self._count(("weights", expr), copies * terms)
                    inner += weighing
                self._add_all((*outside, *inner), inside)
            case Call() if expr.op not in ("sum", "label"):
                self._add_all(expr.args, sizes)

    def _add_all(self, exprs: Iterable[Expr], sizes: Sizes) -> None:
        for expr in exprs:
            self.add(expr, sizes)

    def _count(self, key: object, copies: int) -> bool:
        """Count `copies` of what `key` names, and return whether that is more than had been counted."""
        more = max(0, copies - self._counted.get(key, 0))
        self._counted[key] = self._counted.get(key, 0) + more
        self.total += more
        return more > 0

    def _add_members(self, node: Name, sizes: Sizes, copies: int) -> None:
        """Count the members of a total, and the formula of a name that is written out where it is used."""
        entries, (stem, indices, _) = self.expander.entries, split_name(node.name)
        axes = zip(indices, self.expander.families.shapes.get(stem, ()), strict=False)
        self._count(("members", node), copies * (prod(len(axis.labels) for i, axis in axes if i == EVERY) - 1))
        if stem in entries.inlined and (cover := entries.prevailing(stem)) and entries.is_inlined(cover):
            own, left = _sizes_of(cover), dict(sizes)
            pairs = zip(cover.variables, indices, strict=False)
            self.add(cover.value.expr, {v: min(own[v], left.pop(index, 1)) for v, index in pairs if v})
