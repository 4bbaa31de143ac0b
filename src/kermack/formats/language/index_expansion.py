"""Statements over groups and ages, expanded into plain ones."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from kermack.errors import InputError, Place
from kermack.expressions import ZERO, Expr, Name, Number, multiply
from kermack.formats.language import ast
from kermack.formats.language.counting import require_affordable, trigger_domains
from kermack.formats.language.entries import Cover, Entries, cover_of
from kermack.formats.language.expansion import Expander
from kermack.formats.language.families import Domains, Families, bindings
from kermack.formats.language.indices import EVERY, Axis, Bindings, join_name, locate, shifted, split_name, total_name
from kermack.formats.language.sparsity import on_ring, paired_variables, without_idle
from kermack.model import Account, Assignment, Event, Flow, family_name, is_indexed
from kermack.model.products import cancelled


class Expanded:
    """A model's `statements`, with one copy for each group and age cell. `fineness` multiplies the number of cells.

    `compartments`, `totals` and `hidden` are as on the Model.
    """

    def __init__(self, statements: list[ast.Statement], fineness: float) -> None:
        self.families = families = Families(statements, fineness)  # also finds the groups that were never declared
        actions = [action for event in ast.of_kind(Event, statements) for action in event.actions]
        assigned = {split_name(change.target)[0] for change in ast.of_kind(ast.Change, actions)}
        self.entries = Entries(ast.of_kind(ast.ValueStatement, statements), assigned, families)
        self.expander = Expander(families, self.entries)
        self.totals: dict[str, tuple[str, ...]] = {}
        self.hidden: dict[str, str] = {}
        self._counters: dict[str, tuple[Axis, ...]] = {}
        self._counted: dict[tuple[str, str | None], tuple[str, ...]] = {}
        if not families.axes:
            self.statements, self.compartments = statements, ast.compartments_in(statements)
            return
        require_affordable(statements, self.expander)
        members = (join_name(stem, labels) for stem in families.compartments for labels in families.members(stem))
        self.statements, self.compartments = [], tuple(members)
        for stem in families.compartments:
            self._add_totals(stem)
        # Accounts come last, when the groups of each counted flow are known.
        for statement in sorted(statements, key=lambda statement: isinstance(statement, Account | ast.Setting)):
            self.expander.place = statement.place
            self.statements.extend(self._expand(statement))

    def _add_totals(self, stem: str) -> None:
        axes, totals = self.families.shapes.get(stem, ()), defaultdict(list)
        for labels in self.families.members(stem) if axes else ():
            name = join_name(stem, labels)
            reported = _reported_names(stem, axes, labels)
            for view in reported:
                if view != name:
                    totals[view].append(name)
            if name not in reported:
                self.hidden[name] = reported[-1]
        self.totals |= {name: tuple(totals[name]) for name in sorted(totals, key=lambda name: name != stem)}

    def _expand(self, statement: ast.Statement) -> Iterator[ast.Statement]:
        expand, domains = self.expander.expand, self.families.domains
        match statement:
            case ast.Move():
                yield from self._moves(statement, {})
            case ast.ValueStatement() if is_indexed(statement.name):
                yield from self._values(statement)
            case ast.ValueStatement():
                _refuse_loops(statement)
                yield replace(statement, expr=expand(statement.expr, {}))
            case ast.Equation() | ast.History():
                loops = statement.loops if isinstance(statement, ast.Equation) else ()
                for name, bound in self._each(statement.compartment, loops, statement.place):
                    yield replace(statement, compartment=name, expr=expand(statement.expr, bound))
            case ast.Stages():
                for name, bound in self._each(statement.compartment, (), statement.place):
                    yield replace(statement, compartment=name, count=expand(statement.count, bound))
            case Event():
                yield from self._event(statement)
            case Account():
                for bound in bindings(domains([statement.per])):
                    yield self._account(statement, bound)
            case ast.Setting():
                yield self._setting(statement)
            case ast.Ages() | ast.Groups():
                yield statement

    def _each(self, name: str, loops: tuple[ast.Loop, ...], place: Place) -> Iterator[tuple[str, Bindings]]:
        stem, indices, _ = split_name(name)
        axes = self.families.shapes.get(stem, ())
        if any(axis.is_continuous for axis in axes):
            raise InputError(f"`{stem}` has a continuous age, so it takes only flows and a start", place)
        name = name if indices else join_name(stem, [axis.name for axis in axes])
        for bound in bindings(self.families.domains([name], loops)):
            if member := self._member(name, bound, place):
                yield member, bound

    def _member(self, name: str, bound: Bindings, place: Place | None, edge: str = "") -> str | None:
        """The member that `name` means at `bound`, or None off the end of a set.

        `edge` is the end of an age, `0` or `end`, that may stand here.
        """
        stem, indices, _ = split_name(name)
        if not indices:
            return name
        axes = self._counters.get(stem) or self.families.shape(name, place)
        if len(axes) != len(indices):
            raise InputError(f"`{stem}` is counted by {', '.join(axis.name for axis in axes)}", place)
        labels = []
        for index, axis in zip(indices, axes, strict=True):
            if edge and index == edge and (axis.is_continuous or edge == EVERY):
                labels.append({"0": axis.labels[0], "end": axis.labels[-1], EVERY: EVERY}[edge])
            elif (position := locate(index, axis, bound, place)) is not None:
                labels.append(axis.labels[position])
            else:
                return None
        return total_name(stem, labels)

    def _members(self, name: str | None, place: Place | None, edge: str) -> Callable[[Bindings], str | None]:
        """`_member` as a function of the bindings, which works out each member once."""
        found: dict[object, str | None] = {}
        variables = [shifted(index)[0] for index in split_name(name or "")[1]]

        def member(bound: Bindings) -> str | None:
            if (key := (*map(bound.get, variables),)) not in found:
                found[key] = name and self._member(name, bound, place, edge)
            return found[key]

        return member

    def _moves(self, move: ast.Move, within: Bindings) -> list[Flow]:
        """The flows of one line. Over pairs of groups, a pair whose rate is 0 has none."""
        domains = self.families.domains([move.source, move.target, *move.among], move.loops)
        if move.kind == "stay" and any(axis.is_continuous for axis, _ in domains.values()):
            raise InputError("a fixed stay cannot be joined with a continuous age", move.place)
        if not (pair := paired_variables(move, domains, within)):
            return [flow for flow, _ in self._flows(move, domains, bindings(domains, within))]
        if family_name(move.source or "") == family_name(move.target or ""):
            self.expander.not_contacts |= set(map(family_name, move.rate.names))
        sparsity = self.expander.sparsity
        with self.expander.priced(sparsity.reads_table(move.rate)):
            flows = self._flows(move, domains, sparsity.links(move, domains, pair, within))
            return without_idle([flow for flow, bound in flows if flow.rate is not ZERO or on_ring(pair, bound)])

    def _flows(self, move: ast.Move, domains: Domains, chosen: Iterator[Bindings]) -> Iterator[tuple[Flow, Bindings]]:
        """The flow at each of the `chosen` bindings: a Move only if there is more to check or to do."""
        source_at = self._members(move.source, move.place, "end" if move.kind == "outlet" else "")
        target_at = self._members(move.target, move.place, "0")
        widths = [axis.width for axis, _ in domains.values() if axis.width]
        for bound in chosen:
            source, target = source_at(bound), target_at(bound)
            among = [self._member(name, bound, move.place, "0") for name in move.among] if move.among else []
            is_off_the_end = (move.source and not source) or (move.target and not target) or None in among
            if is_off_the_end or (source and source == target):
                continue  # there is no group after the last, and nobody travels to where they are
            rate = self.expander.expand(move.rate, bound)
            if move.kind == "outlet":
                rate = Name(self._ending(move))
            elif widths:
                rate = cancelled(multiply(rate, *widths))
            if isinstance(rate, Number) and not rate.value:
                rate = ZERO
            counted = move.name and (self._by_group(move.name, target) or self._by_group(move.name, source))
            reaction = move.reaction and join_name(move.reaction, (axis.labels[at] for axis, at in bound.values()))
            parts = source, target, rate, move.name, move.place, counted or (), reaction, move.multiple
            if move.kind == "rate" and not among:
                yield Flow(*parts), bound
            else:
                yield ast.Move(*parts, kind=move.kind, among=tuple(filter(None, among))), bound

    def _ending(self, outlet: ast.Move) -> str:
        """The age at whose end an outlet lies."""
        stem, indices, _ = split_name(outlet.source or "")
        ends = [a.name for i, a in zip(indices, self.families.shapes[stem], strict=True) if i == "end" and a.width]
        if len(ends) != 1:
            raise InputError("this flow has no rate", outlet.place, "Only a flow from the `end` of one age needs none.")
        return ends[0]

    def _by_group(self, counter: str, end: str | None) -> tuple[str, ...]:
        """The further names under which a flow is counted by the groups of one `end`, if that has any."""
        if (counter, end) not in self._counted:
            stem, labels, _ = split_name(end or "")
            pairs = [pair for pair in zip(self.families.shapes.get(stem, ()), labels, strict=True) if not pair[0].width]
            self._counted[counter, end] = ()
            if pairs:
                axes, own = zip(*pairs, strict=True)
                self._counters.setdefault(counter, axes)
                self._counted[counter, end] = tuple(_reported_names(counter, axes, own)[1:])
        return self._counted[counter, end]

    def _values(self, value: ast.ValueStatement) -> Iterator[ast.ValueStatement]:
        stem, _, suffix = split_name(value.name)
        cover = self.entries.by_line[id(value)]
        if self.entries.is_inlined(cover):
            self.expander.entry(cover, [along[0] for along in cover.positions])  # a mistake shows even if it is unused
            return
        for name, entry in self._entries(cover):
            covers = self.entries.covering(stem + suffix, entry)
            if covers[0] is cover:
                bounds = next((other.value.bounds for other in covers if other.value.bounds), None)
                description = next((other.value.description for other in covers if other.value.description), "")
                expr = self._in_cell(cover, entry)
                yield ast.ValueStatement(name, expr, value.place, bounds, description=description)

    def _entries(self, cover: Cover) -> Iterator[tuple[str, tuple[int, ...]]]:
        stem, _, suffix = split_name(cover.value.name)
        domains = {str(i): pair for i, pair in enumerate(zip(cover.axes, cover.positions, strict=True))}
        for bound in bindings(domains):
            labels = (axis.labels[at] for axis, at in bound.values())
            yield join_name(stem, labels, suffix), tuple(at for _, at in bound.values())

    def _in_cell(self, cover: Cover, entry: tuple[int, ...]) -> Expr:
        """The value of one entry, with a compartment's density turned into the people in its age cell."""
        expr, widths = self.expander.entry(cover, entry), [axis.width for axis in cover.axes if axis.width]
        is_people = split_name(cover.value.name)[0] in self.families.compartments
        return cancelled(multiply(expr, *widths)) if widths and is_people else expr

    def _event(self, event: Event) -> Iterator[Event]:
        triggers = {key: expr for key in ("at", "every", "until", "when") if (expr := getattr(event, key)) is not None}
        for bound in bindings(trigger_domains(event, self.expander)):
            batches = [[part for action in batch for part in self._actions(action, bound)] for batch in event.batches]
            times: dict[str, Any] = {key: self.expander.expand(expr, bound) for key, expr in triggers.items()}
            yield replace(event, **times).with_batches(batches)

    def _actions(self, action: Flow | Assignment, within: Bindings) -> Iterator[Flow | Assignment]:
        if isinstance(action, ast.Move):
            yield from self._moves(action, within)
            return
        assert isinstance(action, ast.Change)
        stem, indices, _ = split_name(action.target)
        if not indices:
            _refuse_loops(action)
            yield replace(action, value=self.expander.expand(action.value, within))
            return
        value = ast.ValueStatement(action.target, action.value, action.place, loops=action.loops)
        cover = cover_of(value, self.families)
        if any(axis.is_continuous for axis in cover.axes):
            raise InputError(f"an event cannot set `{stem}`, which has a continuous age", action.place, "Use a pulse.")
        along = zip(cover.variables, cover.positions, strict=True)
        own = [[at for at in (within[v][1],) if at in places] if v and v in within else places for v, places in along]
        for name, entry in self._entries(replace(cover, positions=tuple(own))):
            yield ast.Change(name, self.expander.entry(cover, entry, within), action.place)

    def _account(self, account: Account, bound: Bindings) -> Account:
        amount, at = self.expander.expand(account.amount, bound), account.at and self.expander.expand(account.at, bound)
        per = account.per and self._member(account.per, bound, account.place, EVERY)
        name = join_name(account.name, [axis.labels[position] for axis, position in bound.values()])
        if account.per and not per:
            raise InputError("a shifted group cannot stand here", account.place)
        return replace(account, name=name, amount=amount, per=per, at=at)

    def _setting(self, setting: ast.Setting) -> ast.Setting:
        if setting.key in ast.VALUED_SETTINGS:
            return replace(setting, items=(self.expander.expand(setting.items[0], {}),))
        names = [(split_name(item.name), item.place) for item in ast.of_kind(Name, setting.items)]
        whole = [(stem, [EVERY if i in self.families.axes else i for i in own], at) for (stem, own, _), at in names]
        return replace(setting, items=tuple(Name(total_name(stem, own), at) for stem, own, at in whole))


def _reported_names(stem: str, axes: tuple[Axis, ...], labels: tuple[str, ...]) -> list[str]:
    """The names under which one member is reported, from the whole down to its own groups. Ages are always summed."""
    choices = [(EVERY,) if axis.is_continuous else (EVERY, label) for axis, label in zip(axes, labels, strict=True)]
    return [total_name(stem, chosen) for chosen in product(*choices)]


def _refuse_loops(statement: ast.ValueStatement | ast.Change) -> None:
    for loop in statement.loops:
        cause = f"`{loop.variable}` must stand on the left"
        raise InputError(cause, loop.place, "To add up, write `sum(... for ...)`.")
