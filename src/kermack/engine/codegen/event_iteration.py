"""The loop that tests a System's rules in rounds until none is due, for one rule can set off another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from kermack.engine.codegen.builder import DOUBLE, Operand, Value, Variable
from kermack.engine.system import MOST_ROUNDS, Rule
from kermack.expressions import Expr

_MOST_WRITTEN_OUT = 64  # tests and assignments together

Action = Callable[[str, Expr], tuple[Any, int, Sequence[Expr]]]
"""A function that gives an assignment's kind, its place, and its arguments, whose number depends on the kind alone."""

Effect = tuple[Any, Operand, list[Value], Value]
"""An assignment's kind and place, the values of its arguments, and the lanes in which it is made."""


@dataclass(frozen=True)
class EventIteration:
    """The writer of that loop. A few rules are written out, and many are read from tables.

    `value` evaluates one expression. `indexed`, where tables may be used, turns expressions into a function of their
    number.
    """

    rules: Sequence[Rule]
    action: Action
    value: Callable[[Expr], Value]
    indexed: Callable[[Sequence[Expr]], Callable[[Operand], Value]] | None

    def assignments(self, firing: Variable, eligible: Callable[[], Value], last: Variable) -> Iterator[Effect]:
        """Write the loop, and yield wherever the caller must write the effect of an assignment.

        `firing` holds the lanes to begin with, and in the end those that never came to rest. `eligible` gives those of
        them that take part in a round. `last` is set to the number of each rule that fires, counted from 1.
        """
        code, size = firing.code, sum(1 + len(rule.assignments) for rule in self.rules)
        is_long = self.indexed and size > _MOST_WRITTEN_OUT and not code.unit.unrolled
        rounds = code.variable(code.integer(0))
        with code.loop() as only_while:
            only_while(code.any(firing) & (rounds < MOST_ROUNDS + 2 * len(self.rules)))
            rounds.set(rounds + 1)
            lanes = eligible()
            firing.set(code.truth(False))
            yield from (self._from_tables if is_long else self._written_out)(lanes, firing, last)

    def _written_out(self, lanes: Value, firing: Variable, last: Variable) -> Iterator[Effect]:
        for number, rule in enumerate(self.rules, start=1):
            due = (lanes & ~firing if rule.waits else lanes) & (self.value(rule.test) > 0)
            with firing.code.when(due):
                for assignment in rule.assignments:
                    kind, place, arguments = self.action(*assignment)
                    yield kind, place, [self.value(argument) for argument in arguments], due
                last.set(number, where=due)
                firing.set(firing | due)

    def _from_tables(self, lanes: Value, firing: Variable, last: Variable) -> Iterator[Effect]:
        assert self.indexed
        code, rules = firing.code, self.rules
        actions = [self.action(*assignment) for rule in rules for assignment in rule.assignments]
        value = self.indexed([*(rule.test for rule in rules), *(x for _, _, arguments in actions for x in arguments)])
        firsts = [*accumulate((len(arguments) for _, _, arguments in actions), initial=len(rules))]
        starts = [0, *accumulate(len(rule.assignments) for rule in rules)]
        counts = {kind: len(arguments) for kind, _, arguments in actions}
        kinds = {kind: k for k, kind in enumerate(counts)}
        with code.count(0, len(rules)) as n:
            waits = code.real(code.table([rule.waits for rule in rules])[n]) > 0
            due = lanes & ~(waits & firing) & (value(n) > 0)
            with code.when(due):
                with code.count(code.index(starts, n), code.index(starts, n + 1)) as a:
                    own = code.index([kinds[kind] for kind, _, _ in actions], a)
                    place, first = code.index([place for _, place, _ in actions], a), code.index(firsts, a)
                    for kind, k in kinds.items():
                        with code.when(own.equals(k)):
                            yield kind, place, [value(first + i) for i in range(counts[kind])], due
                last.set(code.real((n + 1).convert("sitofp", DOUBLE)), where=due)
                firing.set(firing | due)
